"""Standard output and error, made safe once for every command.

Whatever is printed has its control characters spelled out, so that no file can drive the terminal.
Rich, which writes escape sequences of its own, goes past that: see `output.console`.
"""

import io
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any, TextIO

from qosnet.topologies.text.folding import fold

# C0 and C1 but for tabs and line ends, and those that reorder the text after them.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")


def escaped(text: str) -> str:
    """The spelling is JSON's, so JSON stays valid and means the same."""
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def wrapped(label: str, text: str) -> str:
    """For standard output. On a terminal, lines break between words and go on under the text."""
    width = _columns(sys.stdout)
    if width is None:
        return label + text
    return "\n".join(fold(text, width, label, " " * (len(label) if 2 * len(label) < width else 4)))


def _columns(stream: TextIO) -> int | None:
    try:
        return os.get_terminal_size(stream.fileno()).columns or None
    except (OSError, ValueError):
        return None  # it is no terminal, and grep wants whole lines


class _Stream:
    """A stream that fails at most once, and then discards.

    Without a name it never raises: a terminal that has hung up must not cost a run its results.
    """

    def __init__(self, stream: TextIO, name: str | None) -> None:
        self._stream = stream
        self._name = name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            _discard(self._stream.fileno())
            if self._name:
                raise OSError(error.errno, error.strerror, self._name) from None


class _Escaping(_Stream):
    @property
    def rich_proxied_file(self) -> _Stream:
        """Rich writes to this instead."""
        return _Stream(self._stream, self._name)

    def write(self, text: str) -> int:
        super().write(self._laid_out(escaped(text)))
        return len(text)

    def _laid_out(self, text: str) -> str:
        """Standard error has only sentences, so on a terminal all of it breaks between words."""
        if self._name or (width := _columns(self._stream)) is None:
            return text
        return "\n".join("\n".join(fold(line, width, indent="  ")) for line in text.split("\n"))


def guard_streams() -> None:
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # It was closed. Left so, the next file opened would get its number, and its output.
            _discard(descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w" if descriptor else "r", closefd=False))
    for name, label in (("stdout", "standard output"), ("stderr", None)):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names outlive an ASCII locale
            setattr(sys, name, _Escaping(stream, label))


def pass_controls() -> None:
    """For a command that hands the terminal to a user's own program, within this process."""
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), _Escaping):
            setattr(sys, name, stream.rich_proxied_file)


def _discard(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_RDWR)
    if null == descriptor:
        os.set_inheritable(null, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)
