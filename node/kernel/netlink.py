"""Netlink, packed by hand: a route costs microseconds, and no process is started."""

import os
import socket
import struct
from collections.abc import Collection, Iterator, Sequence

CREATE = 0x400
EXCLUSIVE = 0x200
REPLACE = 0x100

_ROUTE = 0  # the family
_REQUEST = 0x1
_DUMP = 0x300
_ERROR = 2
_DONE = 3
_SOL_NETLINK = 270
_EXTENDED_ACK = 11
_TYPE_MASK = 0x3FFF
# Few enough that an error for every one of them fits in the socket's buffer.
_BATCH = 96

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
u32 = struct.Struct("=I").pack


class KernelError(OSError):
    """The kernel refused a setting, or holds another than it was given."""

    def __str__(self) -> str:
        return str(self.strerror)


def request(kind: int, flags: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def text(value: str) -> bytes:
    return value.encode() + b"\0"


def ipv4(address: int) -> bytes:
    return address.to_bytes(4, "big")


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found, last = {}, len(data) - 4
    while offset <= last:
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        found[kind & _TYPE_MASK] = data[offset + 4 : offset + length]
        offset += _aligned(length) or 4
    return found


def messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each message in what a socket received."""
    offset = 0
    while offset + _HEADER.size <= len(data):
        length, kind, *_ = _HEADER.unpack_from(data, offset)
        yield kind, data[offset + _HEADER.size : offset + length]
        offset += _aligned(max(length, _HEADER.size))


def _aligned(length: int) -> int:
    return (length + 3) & ~3


def _refusal(body: bytes) -> KernelError:
    """An error message holds the number, the request, and perhaps the kernel's own words."""
    negated, echoed = struct.unpack_from("=iI", body)
    words = attributes(body, 4 + _aligned(echoed)).get(1, b"").rstrip(b"\0")
    return KernelError(-negated, words.decode(errors="replace") or os.strerror(-negated))


class Netlink:
    """A connection to the network namespace in which it, or an `opened` socket, was made."""

    def __init__(self, family: int = _ROUTE, opened: socket.socket | None = None) -> None:
        self.socket = opened or socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self.socket.setsockopt(_SOL_NETLINK, _EXTENDED_ACK, 1)

    def __enter__(self) -> "Netlink":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.socket.close()

    def execute(self, requests: Sequence[bytes], harmless: Collection[int] = ()) -> None:
        """Carry out the requests in order. Raises the first error that is not `harmless`."""
        for start in range(0, len(requests), _BATCH):
            # The kernel does the work inside send() and answers only to refuse.
            self.socket.send(b"".join(requests[start : start + _BATCH]))
            for error in self._refusals():
                if error.errno not in harmless:
                    raise error

    def dump(self, kind: int, body: bytes) -> list[bytes]:
        """The body of every message that answers a request to list things."""
        self.socket.send(request(kind, _DUMP, body))
        found: list[bytes] = []
        while True:
            for answer, data in messages(self.socket.recv(65536)):
                if answer == _DONE:
                    return found
                if answer == _ERROR:
                    raise _refusal(data)
                found.append(data)

    def _refusals(self) -> list[KernelError]:
        found: list[KernelError] = []
        while True:
            try:
                data = self.socket.recv(4096, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return found
            found += (_refusal(body) for kind, body in messages(data) if kind == _ERROR)
