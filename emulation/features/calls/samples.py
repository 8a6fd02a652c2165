"""A few of the packets that one node got from another, which its kernel keeps until they are read.

A raw socket is given a copy of each packet until its small buffer is full, so watching costs next
to nothing, and takes nothing from the programs.
"""

import ctypes
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from qosnet.emulation.core.nodes import Nodes

_NAMES = {socket.IPPROTO_TCP: "TCP", socket.IPPROTO_UDP: "UDP", socket.IPPROTO_ICMP: "ICMP"}
_ATTACH_FILTER = 26
_BUFFER = 16_000
_HEADERS = 64
_SOURCE_ADDRESS = 12
# Classic BPF.
_LOAD_WORD, _LOAD_HEADER_LENGTH, _LOAD_PORT, _IF_EQUAL, _RETURN = 0x20, 0xB1, 0x48, 0x15, 0x06


class Packet(NamedTuple):
    protocol: str
    source_port: int | None
    port: int | None


class Sample:
    def __init__(self) -> None:
        self._sockets: list[socket.socket] = []

    async def open(
        self, nodes: Nodes, node: int, sender: str, port: int = 0, source_port: int = 0
    ) -> None:
        """Of what `node` gets from the address `sender`. A port of 0 is any."""
        for protocol in _NAMES:
            if protocol != socket.IPPROTO_ICMP or not (port or source_port):
                (raw,) = await nodes.open_sockets([node], socket.AF_INET, socket.SOCK_RAW, protocol)
                self._sockets.append(raw)
                raw.setblocking(False)
                raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
                _attach(raw, _program(sender, port, source_port))
                for _ in _drain(raw):  # these came before the filter
                    pass

    def read(self) -> list[Packet]:
        return [packet for raw in self._sockets for packet in _drain(raw)]

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()


def _drain(raw: socket.socket) -> Iterator[Packet]:
    with suppress(BlockingIOError):
        for _ in range(_BUFFER // _HEADERS):  # it ends even under a flood
            data = raw.recv(_HEADERS)
            ports = data[(data[0] & 0xF) * 4 :][:4]
            has_ports = raw.proto != socket.IPPROTO_ICMP and len(ports) == 4
            source_port, port = struct.unpack("!HH", ports) if has_ports else (None, None)
            yield Packet(_NAMES[raw.proto], source_port, port)


def _program(sender: str, port: int, source_port: int) -> list[tuple[int, int, int, int]]:
    tests = [(_LOAD_WORD, _SOURCE_ADDRESS, int.from_bytes(socket.inet_aton(sender)))]
    tests += [(_LOAD_PORT, at, value) for at, value in ((0, source_port), (2, port)) if value]
    program = [(_LOAD_HEADER_LENGTH, 0, 0, 0)]
    for done, (load, offset, value) in enumerate(tests, 1):
        program += [(load, 0, 0, offset), (_IF_EQUAL, 0, 2 * (len(tests) - done) + 1, value)]
    return [*program, (_RETURN, 0, 0, _HEADERS), (_RETURN, 0, 0, 0)]


def _attach(raw: socket.socket, program: list[tuple[int, int, int, int]]) -> None:
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    pointer = struct.pack("HP", len(program), ctypes.addressof(code))
    raw.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, pointer)
