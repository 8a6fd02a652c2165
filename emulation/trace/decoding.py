"""Turns a capture's packets into the messages that passed between switches."""

from collections.abc import Iterator
from dataclasses import dataclass
from socket import inet_ntoa

from msgspec import Struct

from qosnet.emulation.core import addresses
from qosnet.emulation.trace.channel import ChannelWatcher
from qosnet.emulation.trace.headers import LINK_TYPES, udp_in
from qosnet.emulation.trace.messages import AnyMessage, Malformed, messages_in, type_of
from qosnet.emulation.trace.reader import Capture
from qosnet.protocols.core import wire
from qosnet.protocols.core.records import Message
from qosnet.protocols.link.messages import Fragment, Hello
from qosnet.protocols.linkstate.messages import Advertisement
from qosnet.protocols.registry import CODEC

# What a datagram without messages, and one that cannot be decoded, are listed as.
ACK = "ack"
MALFORMED = "malformed"

_PORT = addresses.UDP_PORT.to_bytes(2)
_MAX_REMEMBERED = 1 << 18  # of directions or names, so that no file makes memory grow without end


class Passage(Struct, gc=False):
    """One message on one link. A datagram may hold several."""

    frame: int  # as Wireshark numbers them
    time_ns: int  # from the run's time 0, or else from the first packet
    link: int | None
    sender: int | None
    receiver: int | None
    type: str
    message: AnyMessage | None = None
    seq: int = 0
    ack: int = 0
    repeat: bool = False
    problem: str = ""


@dataclass(slots=True)
class _Direction:
    link: int | None
    sender: int | None
    receiver: int | None
    channel: ChannelWatcher | None = None


class Decoder:
    """Names come from the file where it has them, and else from hellos and advertisements."""

    def __init__(self, capture: Capture) -> None:
        self.capture = capture
        self.names: dict[int, str] = {}
        self.foreign = 0  # frames of other protocols
        self.unknown_link_type: int | None = None
        self._directions: dict[bytes, _Direction] = {}
        self._named_addresses = 0
        self._ids: dict[str, int] = {}

    def name(self, node: int | None) -> str:
        return "?" if node is None or node < 0 else self.names.get(node, f"#{node}")

    def passages(self) -> Iterator[Passage]:
        zero = None
        for time, link_type, frame in self.capture:
            if zero is None:
                zero = time if self.capture.zero_ns is None else self.capture.zero_ns
            udp = udp_in(link_type, frame)
            if udp is not None:
                yield from self._decode(time - zero, *udp)
                continue
            self.foreign += 1
            if link_type not in LINK_TYPES:
                self.unknown_link_type = link_type

    def _decode(
        self, time: int, source: bytes, destination: bytes, payload: bytes, whole: bool
    ) -> Iterator[Passage]:
        try:
            datagram = CODEC.decode(payload)
        except wire.MalformedError as error:
            # The loopback backend has no fixed port, so there a datagram is known by its start.
            if destination[4:] == _PORT or payload[1:9] == b"\xa1v\x01\xa4node":
                way = self._direction(source, destination)
                problem = str(error) if whole else "cut off by the capture's snapshot length"
                ends = way.link, way.sender, way.receiver
                yield Passage(self.capture.frames, time, *ends, MALFORMED, problem=problem)
            else:
                self.foreign += 1
            return
        way = self._direction(source, destination)
        if way.sender != datagram.node:
            way.sender = self._direction(destination, source).receiver = datagram.node
        messages, repeat = _follow(way, datagram, payload)
        head = self.capture.frames, time, way.link, way.sender, way.receiver
        numbers = datagram.seq, datagram.ack
        if not messages:
            yield Passage(*head, ACK, None, *numbers)
        for message in messages:
            if isinstance(message, Malformed):
                yield Passage(*head, MALFORMED, None, *numbers, repeat, message.problem)
                continue
            if isinstance(message, Hello):
                self._learn(datagram.node, message.name)
            elif isinstance(message, Advertisement) and message.kind == "switch":
                self._learn(message.origin, message.name)
            yield Passage(*head, type_of(message), message, *numbers, repeat)

    def _learn(self, node: int, name: str) -> None:
        if name and len(self.names) < _MAX_REMEMBERED:
            self.names[node] = name

    def _direction(self, source: bytes, destination: bytes) -> _Direction:
        way = self._directions.get(source + destination)
        if way is None:
            if len(self._directions) >= _MAX_REMEMBERED:
                self._directions.clear()
            self._read_names()
            end = addresses.end_at(inet_ntoa(destination[:4]))
            sender, receiver = (
                self._ids.get(self.capture.names.get(side[:4], ""))
                for side in (source, destination)
            )
            way = _Direction(None if end is None else end[0], sender, receiver)
            self._directions[source + destination] = way
        return way

    def _read_names(self) -> None:
        """Takes in the file's table of names, whenever it has doubled."""
        if len(self.capture.names) <= 2 * self._named_addresses:
            return
        self._named_addresses = len(self.capture.names)
        names = {inet_ntoa(key): name for key, name in self.capture.names.items() if len(key) == 4}
        for address, node in addresses.numbered_nodes(names).items():
            if name := names[address]:
                self._learn(node, name)
                self._ids[name] = node


def _follow(
    way: _Direction, datagram: wire.Datagram[Message], payload: bytes
) -> tuple[list[AnyMessage | Malformed], bool]:
    """A datagram's messages with those that its fragments complete, and whether it is a repeat."""
    messages = messages_in(datagram, payload)
    if not datagram.seq:
        return messages, False
    if way.channel is None or way.channel.epoch != datagram.epoch:
        way.channel = ChannelWatcher(datagram.epoch)
    if way.channel.is_repeat(datagram.seq):
        return messages, True
    fragments = [message for message in messages if isinstance(message, Fragment)]
    if fragments:
        messages += way.channel.reassemble(datagram.seq, fragments)
    return messages, False
