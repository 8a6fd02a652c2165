"""Writes a network's datagrams as pcapng, with one interface a link."""

import struct
from socket import inet_aton
from typing import BinaryIO, NamedTuple

from qosnet.emulation.core import addresses
from qosnet.emulation.trace import blocks
from qosnet.topologies.model import Topology

_BUFFER_BYTES = 1 << 16
_MAX_TEXT_BYTES = 255
_NANOSECONDS = b"\x09"
_PACKET_HEAD = struct.Struct("<7I")
_LENGTH = struct.Struct("<I")
# The Ethernet header and the start of IPv4's; length; up to the checksum; the rest; UDP.
_HEADERS = struct.Struct("!16sH6sH12sHH")
_IP_MIDDLE = b"\x00\x00\x40\x00\x40\x11"  # no id, don't fragment, TTL 64, UDP
_IP_START = b"\x45\x00"
_UDP = 17
_UDP_PORTS, _OUR_PORTS = slice(34, 38), addresses.UDP_PORT.to_bytes(2) * 2
_NAMES_IN_A_COMMENT = 200
# From the start of the file to its note: the block's head, the section's, the option's.
_NOTE_OFFSET = 8 + 16 + 4


class _Direction(NamedTuple):
    """What all datagrams from one end of a link have in common."""

    start: bytes
    addresses_and_ports: bytes
    ip_sum: int
    udp_sum: int


class TraceWriter:
    """Only whole blocks reach the file, so it can be read at any moment, or after a kill.

    Times are on the run's clock. `clock_offset_ns` is added to each, to make it a time of day.
    `zero_ns` is the run's time 0; if it is not known yet, call `set_zero` when it is.
    A capture that begins late misses the messages that name the nodes. If it `introduces` them,
    its first datagram has their names in comments, where Wireshark's dissector can read them.
    """

    def __init__(
        self,
        file: BinaryIO,
        topology: Topology,
        *,
        zero_ns: int | None = None,
        clock_offset_ns: int = 0,
        introduces: bool = False,
    ) -> None:
        self._introduction = _introduction(topology) if introduces else b""
        self._file = file
        self._offset = clock_offset_ns
        self._links = topology.links
        self._directions: dict[tuple[int, int], _Direction] = {}
        self._buffer = bytearray(_section(None if zero_ns is None else zero_ns + clock_offset_ns))
        for link in range(len(topology.links)):
            self._buffer += _interface(topology, link)
        self._buffer += _names(topology)
        self.flush()

    def set_zero(self, zero_ns: int) -> None:
        """Note time 0 at the head of the file. A pipe cannot go back, and stays without it."""
        if self._file.seekable():
            end = self._file.tell()
            self._file.seek(_NOTE_OFFSET)
            self._file.write(blocks.section_note(zero_ns + self._offset))
            self._file.seek(end)
        self.flush()

    def datagram(self, time_ns: int, link: int, sender: int, payload: bytes) -> None:
        """Record a UDP payload, with the headers that it would have had on a veth."""
        direction = self._directions.get((link, sender))
        if direction is None:
            end = addresses.end_of(self._links[link], sender)
            direction = self._directions[link, sender] = _direction(link, end)
        start, addresses_and_ports, ip_sum, udp_sum = direction
        udp_length = len(payload) + 8
        ip_length = udp_length + 20
        # As 2^16 is 1 modulo 0xFFFF, the remainder of a number is the sum of its 16-bit words.
        words = int.from_bytes(payload) << 8 * (udp_length & 1)
        headers = _HEADERS.pack(
            start,
            ip_length,
            _IP_MIDDLE,
            -(ip_sum + ip_length) % 0xFFFF,
            addresses_and_ports,
            udp_length,
            0xFFFF - (udp_sum + 2 * udp_length + words % 0xFFFF) % 0xFFFF,
        )
        self.frame(time_ns, link, headers + payload)

    def frame(self, time_ns: int, link: int, frame: bytes) -> None:
        """Record an Ethernet frame as it is."""
        size = len(frame)
        padding = -size % 4
        options = b""
        if self._introduction and frame[_UDP_PORTS] == _OUR_PORTS:
            options, self._introduction = self._introduction, b""
        length = 32 + size + padding + len(options)
        time = time_ns + self._offset
        buffer = self._buffer
        buffer += _PACKET_HEAD.pack(
            blocks.PACKET, length, link, time >> 32, time & 0xFFFFFFFF, size, size
        )
        buffer += frame
        buffer += bytes(padding) + options + _LENGTH.pack(length)
        if len(buffer) >= _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        pending = memoryview(bytes(self._buffer))
        self._buffer.clear()
        while pending:  # an unbuffered pipe may take only a part
            pending = pending[self._file.write(pending) :]
        self._file.flush()


def _direction(link: int, end: int) -> _Direction:
    ethernet = addresses.end_mac(link, 1 - end) + addresses.end_mac(link, end) + b"\x08\x00"
    ends = b"".join(inet_aton(addresses.end_address(link, e)) for e in (end, 1 - end))
    ports = addresses.UDP_PORT.to_bytes(2) * 2
    return _Direction(
        ethernet + _IP_START,
        ends + ports,
        int.from_bytes(_IP_START + _IP_MIDDLE + ends) % 0xFFFF,
        (int.from_bytes(ends + ports) + _UDP) % 0xFFFF,
    )


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    length = _LENGTH.pack(len(body) + 12)
    return _LENGTH.pack(kind) + length + body + length


def _options(options: list[tuple[int, bytes]]) -> bytes:
    packed = (struct.pack("<HH", code, len(value)) + _padded(value) for code, value in options)
    return b"".join(packed) + bytes(4)


def _text(text: str) -> bytes:
    data = text.replace("\0", " ").encode(errors="replace")[:_MAX_TEXT_BYTES]
    return data.decode(errors="ignore").encode()


def _section(zero_ns: int | None) -> bytes:
    head = struct.pack("<IHHq", blocks.BYTE_ORDER, 1, 0, -1)
    note = (blocks.COMMENT, blocks.section_note(zero_ns))
    return _block(blocks.SECTION, head + _options([note, (blocks.SECTION_APPLICATION, b"qosnet")]))


def _interface(topology: Topology, link: int) -> bytes:
    a, b = topology.nodes[topology.links[link].a], topology.nodes[topology.links[link].b]
    options = [
        (blocks.INTERFACE_NAME, _text(addresses.interface_name(link))),
        (blocks.INTERFACE_DESCRIPTION, _text(f"{a.name} - {b.name}")),
        (blocks.INTERFACE_RESOLUTION, _NANOSECONDS),
    ]
    return _block(blocks.INTERFACE, struct.pack("<HHI", blocks.ETHERNET, 0, 0) + _options(options))


def _introduction(topology: Topology) -> bytes:
    lines = [b"%d %s" % (number, _text(node.name)) for number, node in enumerate(topology.nodes)]
    parts = (
        lines[at : at + _NAMES_IN_A_COMMENT] for at in range(0, len(lines), _NAMES_IN_A_COMMENT)
    )
    return _options([(blocks.COMMENT, b"\t".join([b"qosnet nodes", *part])) for part in parts])


def _names(topology: Topology) -> bytes:
    """Each node's name, for its own address and for those of its ends of links."""
    # A host is listed by its number too, which tells a reader of the trace its id.
    first = addresses.first_address(topology)
    owners = [(addresses.dotted(first + node), node) for node in range(len(topology.nodes))]
    owners += [(addresses.without_prefix(ip), n) for n, ip in addresses.host_ips(topology).items()]
    for index, link in enumerate(topology.links):
        owners += [
            (addresses.end_address(index, end), node) for end, node in enumerate((link.a, link.b))
        ]
    records = [
        (blocks.NAME_IPV4, inet_aton(address) + _text(topology.nodes[node].name) + b"\0")
        for address, node in owners
    ]
    return _block(blocks.NAME_RESOLUTION, _options(records))
