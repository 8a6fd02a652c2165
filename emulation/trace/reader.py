"""Reads the packets of a pcap or pcapng file as a stream, whoever wrote it."""

import gzip
import struct
import sys
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import NamedTuple, cast

from qosnet.emulation.trace import blocks
from qosnet.emulation.trace.source import CutShortError, Search, Source
from qosnet.topologies.text.errors import InputError

_SECOND = 10**9
_MAX_BLOCK_BYTES = 1 << 26
_MAX_ENTRIES = 1 << 20  # of interfaces or names
_SECTION = blocks.SECTION.to_bytes(4)
# A pcap file's first bytes -> its byte order, and the nanoseconds in a fraction of a second.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}

# Time in nanoseconds, link type, frame. A plain tuple, as a trace holds millions.
Packet = tuple[int, int, bytes]


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_ns: int


class Capture:
    """Iterate once. What the file says of itself is filled in before the packets that follow it."""

    def __init__(self, file: BufferedIOBase, name: str, *, live: bool = False) -> None:
        self.name = name
        self.live = live  # a pipe: whoever reads along should not wait for a full buffer
        self.zero_ns: int | None = None
        self.names: dict[bytes, str] = {}  # by IPv4 address
        self.cut_short = False
        self.frames = 0
        # For speed, packets in which this finds nothing may be left out, if the file has names.
        self.search: Search | None = None
        self._source = Source(file)
        self._read = self._source.take

    def __iter__(self) -> Iterator[Packet]:
        try:
            magic = self._magic()
            if magic == _SECTION:
                yield from self._pcapng()
            elif magic in _PCAP:
                yield from self._pcap(*_PCAP[magic])
            else:
                raise InputError(f"{self.name}: not a pcap or pcapng file")
        except (CutShortError, EOFError):
            self.cut_short = True
        except struct.error:
            raise self._damaged("a block is too short for its kind") from None
        except (zlib.error, gzip.BadGzipFile) as error:
            raise self._damaged(str(error)) from None

    def _magic(self) -> bytes:
        try:
            return self._read(4)
        except CutShortError:
            raise InputError(f"{self.name}: the file is empty, or nearly") from None

    def _damaged(self, what: str) -> InputError:
        return InputError(f"{self.name}: damaged after {self.frames} frames: {what}")

    def _pcap(self, order: str, tick_ns: int) -> Iterator[Packet]:
        link_type = struct.unpack(order + "16xI", self._read(20))[0] & 0xFFFF
        unpack = struct.Struct(order + "III4x").unpack
        while head := self._read(16, may_end=True):
            seconds, fraction, size = unpack(head)
            if size > _MAX_BLOCK_BYTES:
                raise self._damaged(f"a packet of {size} bytes")
            frame = self._read(size)
            self.frames += 1
            yield seconds * _SECOND + fraction * tick_ns, link_type, frame

    def _pcapng(self) -> Iterator[Packet]:
        head = _SECTION + self._read(4)
        while head:
            order = self._section(head)
            head = yield from self._blocks(order)

    def _section(self, head: bytes) -> str:
        """Reads a section's header, and returns its byte order."""
        mark = self._read(4)
        order = "<" if int.from_bytes(mark, "little") == blocks.BYTE_ORDER else ">"
        if struct.unpack(order + "I", mark)[0] != blocks.BYTE_ORDER:
            raise self._damaged("a section has no byte-order mark")
        body = self._body(head, struct.unpack(order + "4xI", head)[0], already=4)
        for code, value in _options(body[12:-4], order):
            note = blocks.read_section_note(value) if code == blocks.COMMENT else None
            if note is not None:
                version, self.zero_ns = note
                if version > blocks.FORMAT:
                    raise InputError(f"{self.name}: trace format {version} needs a newer qosnet")
        return order

    def _body(self, head: bytes, length: int, already: int = 0) -> bytes:
        """The rest of a block, with the copy of its length that ends it."""
        if not 12 + already <= length <= _MAX_BLOCK_BYTES or length % 4:
            raise self._damaged(f"a block of {length} bytes")
        body = self._read(length - 8 - already)
        if body[-4:] != head[4:]:
            raise self._damaged("the two lengths of a block differ")
        return body

    def _blocks(self, order: str) -> Generator[Packet, None, bytes]:
        """Reads one section. Returns the head of the next, or nothing at the end of the file."""
        interfaces: list[_Interface] = []
        unpack_head = struct.Struct(order + "II").unpack
        layouts = {
            blocks.PACKET: struct.Struct(order + "IIII4x").unpack_from,
            blocks.OBSOLETE_PACKET: struct.Struct(order + "H2xIII4x").unpack_from,
        }
        time = 0
        while head := self._read(8, may_end=True):
            kind, length = unpack_head(head)
            if kind == blocks.SECTION:
                break
            body = self._body(head, length)
            if kind in layouts:
                index, high, low, size = layouts[kind](body)
                if index >= len(interfaces) or size > len(body) - 24:
                    raise self._damaged("a packet does not fit its block or its interface")
                link_type, ticks_per_second, offset = interfaces[index]
                time = high << 32 | low
                if ticks_per_second != _SECOND or offset:
                    time = time * _SECOND // ticks_per_second + offset
                self.frames += 1
                yield time, link_type, body[20 : 20 + size]
                if self.search and self.names:
                    self.frames += self._source.skip_packets(order, self.search)
            elif kind == blocks.SIMPLE_PACKET and interfaces:  # it has no time of its own
                size = struct.unpack_from(order + "I", body)[0]
                self.frames += 1
                yield time, interfaces[0].link_type, body[4:-4][:size]
            elif kind == blocks.INTERFACE and len(interfaces) < _MAX_ENTRIES:
                interfaces.append(_interface(body, order))
            elif kind == blocks.NAME_RESOLUTION:
                for code, value in _options(body[:-4], order):
                    if code == blocks.NAME_IPV4 and len(self.names) < _MAX_ENTRIES:
                        name = value[4:260].partition(b"\0")[0]
                        self.names[value[:4]] = name.decode(errors="replace")
        return head


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 4 <= len(data):
        code, size = struct.unpack_from(order + "HH", data, start)
        if code == 0:
            return
        yield code, data[start + 4 : start + 4 + size]
        start += 4 + size + -size % 4


def _interface(body: bytes, order: str) -> _Interface:
    ticks_per_second, offset = 10**6, 0
    for code, value in _options(body[8:-4], order):
        if code == blocks.INTERFACE_RESOLUTION and value:
            ticks_per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == blocks.INTERFACE_OFFSET:
            offset = struct.unpack(order + "q", value)[0] * _SECOND
    return _Interface(struct.unpack_from(order + "H", body)[0], ticks_per_second, offset)


@contextmanager
def open_capture(path: Path) -> Iterator[Capture]:
    """A file, compressed with gzip or not. `-` is standard input."""
    with ExitStack() as stack:
        try:
            if str(path) == "-":
                file, name = cast(BufferedReader, sys.stdin.buffer), "standard input"
            else:
                file, name = stack.enter_context(path.open("rb")), str(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        compressed = file.peek(2).startswith(b"\x1f\x8b")
        stream = gzip.GzipFile(fileobj=file) if compressed else file
        yield Capture(stream, name, live=not file.seekable())
