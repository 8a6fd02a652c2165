"""The bytes of a capture, read a chunk at a time."""

import struct
from bisect import bisect_left
from collections.abc import Callable
from io import BufferedIOBase

from qosnet.emulation.trace import blocks

# Gives the places of interest in some bytes.
Search = Callable[[bytes], list[int]]

_CHUNK_BYTES = 1 << 16
_LEAST_PACKET_BLOCK = 32
_UNPACK_HEAD = {order: struct.Struct(order + "II").unpack_from for order in "<>"}


class CutShortError(Exception):
    """The file ends in the middle of something."""


class Source:
    def __init__(self, file: BufferedIOBase) -> None:
        self._file = file
        self._data = b""
        self._at = 0
        self._hits: list[int] | None = None  # the places of interest in this chunk

    def take(self, size: int, *, may_end: bool = False) -> bytes:
        """With `may_end`, nothing at the end of the file."""
        if self._at + size > len(self._data):
            self._refill(size)
            if size > len(self._data) and (self._data or not may_end):
                raise CutShortError
        start, self._at = self._at, self._at + size
        return self._data[start : self._at]

    def _refill(self, size: int) -> None:
        """Takes what a pipe has, and waits for no more than is needed."""
        data = bytearray(self._data[self._at :])
        while len(data) < size and (chunk := self._file.read1(_CHUNK_BYTES)):
            data += chunk
        self._data, self._at, self._hits = bytes(data), 0, None

    def skip_packets(self, order: str, search: Search) -> int:
        """Passes over the pcapng packets at hand with nothing of interest, and says how many."""
        data, at, skipped = self._data, self._at, 0
        if self._hits is None:
            self._hits = sorted([len(data), *search(data)])
        limit = self._hits[bisect_left(self._hits, at)]
        unpack, last = _UNPACK_HEAD[order], limit - _LEAST_PACKET_BLOCK
        while at <= last:
            kind, length = unpack(data, at)
            if kind != blocks.PACKET or not _LEAST_PACKET_BLOCK <= length <= limit - at:
                break
            at += length
            skipped += 1
        self._at = at
        return skipped
