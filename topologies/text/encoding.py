"""A file's text, however an editor or a spreadsheet saved it."""

import codecs
import io
import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.limits import MAX_FILE_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD = 200  # bytes
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or other Office file: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
}
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding=["']((?:iso|windows)[\w-]+)""", re.I)
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f]")
_NO_WIDTH = re.compile("[\u200b\ufeff]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_JOINERS = "\u200c\u200d"  # part of the spelling of Persian words, and of emoji


def printable(text: str) -> str:
    """Text that is safe on a terminal and in XML: anything unprintable becomes a space."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in _JOINERS else " " for c in text)
    return unicodedata.normalize("NFC", text)


def read_text(path: Path) -> str:
    """The text of a file, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {reason}") from None
    return decode_text(data, str(path))


def read_lines(path: Path) -> Iterator[str]:
    """As `read_text`, line by line, for a file of any length."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
            _refuse_archive(head, str(path))
            file.seek(0)
            encoding = _wide_encoding(head) or _narrow_encoding(file)
            file.seek(0)
            for line in io.TextIOWrapper(file, encoding):
                if _CONTROL.search(line := line.rstrip("\x00\x1a")):
                    raise InputError(f"{path}: is not a text file")
                yield _as_seen(line)
    except UnicodeError:
        raise InputError(f"{path}: is not valid {encoding}; save it as UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _narrow_encoding(file: BinaryIO) -> str:
    for encoding in ("utf-8", "cp1252"):
        file.seek(0)
        with suppress(UnicodeDecodeError):
            deque(codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), encoding), 0)
            return encoding
    return "latin-1"


def _refuse_archive(data: bytes, name: str) -> None:
    for magic, what in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{name}: is {what}")


def decode_text(data: bytes, name: str) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, or else Windows-1252 or Latin-1."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name}: too large: the limit is {MAX_FILE_BYTES // 10**6} MB")
    _refuse_archive(data, name)
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name}: is not valid {error.encoding} at byte {error.start}; save it as UTF-8"
        ) from None
    # Old tools end a file with Ctrl-Z, and BRITE's C++ version writes a NUL after its header.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if text.startswith("Topology:"):
        text = text.replace("\x00", "")
    if _CONTROL.search(text):
        raise InputError(f"{name}: is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _as_seen(text)


def _as_seen(text: str) -> str:
    """Undoes what copying from a page or a Mac adds unseen, so that names that look equal are."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _NO_WIDTH.sub("", _ODD_SPACE.sub(" ", text)))
    bare = text.strip()
    if bare.startswith("```") and bare.endswith("\n```"):
        return text[text.index("\n", text.index("```")) : text.rindex("```")]
    return text


def _wide_encoding(head: bytes) -> str | None:
    """The one that a byte-order mark, or every second byte being zero, gives away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else None


def _decode(data: bytes) -> str:
    if wide := _wide_encoding(data[:_HEAD]):
        return data.decode(wide)
    declared = _XML_ENCODING.match(data)
    for encoding in ("utf-8", declared[1].decode() if declared else "cp1252"):
        try:
            return data.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
    return data.decode("latin-1")
