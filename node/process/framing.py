"""Typed values, and open files, between the processes of one run."""

import errno
import socket
import struct
from collections.abc import Sequence
from typing import Any

from msgspec import msgpack

_HEADER = struct.Struct("!II")  # the bytes of the value, and the descriptors that follow it
_DESCRIPTORS_AT_ONCE = 200  # Linux takes 253
_encode = msgpack.Encoder().encode


def framed(value: object, descriptors: int = 0) -> bytes:
    body = _encode(value)
    return _HEADER.pack(len(body), descriptors) + body


class Deframer:
    """Cuts a stream that carries no descriptors into its values."""

    def __init__(self, decoder: msgpack.Decoder[Any]) -> None:
        self._decode = decoder.decode
        self._pending = bytearray()

    def feed(self, data: bytes) -> list[Any]:
        pending = self._pending
        pending += data
        values = []
        start = 0
        while (body := start + _HEADER.size) <= len(pending):
            end = body + _HEADER.unpack_from(pending, start)[0]
            if end > len(pending):
                break
            values.append(self._decode(bytes(pending[body:end])))
            start = end
        del pending[:start]
        return values


def send(channel: socket.socket, value: object, descriptors: Sequence[int] = ()) -> None:
    channel.sendall(framed(value, len(descriptors)))
    for start in range(0, len(descriptors), _DESCRIPTORS_AT_ONCE):
        socket.send_fds(channel, [b"\0"], descriptors[start : start + _DESCRIPTORS_AT_ONCE])


def receive(channel: socket.socket, decoder: msgpack.Decoder[Any]) -> tuple[Any, list[int]]:
    """Block for one value and its descriptors. Raises EOFError if the other side has gone."""
    size, count = _HEADER.unpack(_read(channel, _HEADER.size))
    value = decoder.decode(_read(channel, size))
    descriptors: list[int] = []
    while len(descriptors) < count:
        data, more, flags, _ = socket.recv_fds(channel, 1, _DESCRIPTORS_AT_ONCE)
        descriptors += more
        if not data or flags & socket.MSG_CTRUNC:
            for descriptor in descriptors:
                socket.close(descriptor)
            raise OSError(errno.EMFILE, "Too many open files") if data else EOFError
    return value, descriptors


def _read(channel: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        more = channel.recv(size - len(data))
        if not more:
            raise EOFError
        data += more
    return bytes(data)
