"""What a crankback tells the originators that it passes, under `crankback: learn`."""

from msgspec import Struct

from qosnet.protocols.core.records import LARGEST, Natural, Unsigned
from qosnet.protocols.core.units import Duration, LinkId, NodeId, Rate, Size

_MOST_ROOMS = 64  # in one message


class Cost(Struct, frozen=True, array_like=True, gc=False):
    """What one path takes."""

    delay: Unsigned[Duration] = 0  # links and the switches' D
    c: Unsigned[Size] = 0  # the sum of the switches' C
    hops: Natural = 0
    width: Unsigned[Rate] = LARGEST


class Pinch(Struct, frozen=True, array_like=True, gc=False):
    """A buffer that may be too small, with the sums from the start of a way to the hop's end."""

    delay: Unsigned[Duration]
    c: Unsigned[Size]
    free: Unsigned[Size]


class Way(Struct, frozen=True, array_like=True, gc=False):
    """A path that may run through summaries. With no `at_best` all of it was seen in detail."""

    expected: Cost
    at_best: Cost | None = None
    pinches: tuple[Pinch, ...] = ()


class Passage(Struct, frozen=True, array_like=True, gc=False):
    """The ways across a group, from arriving at `entry` to being ready to leave by `link`.

    With no `link` they end at the call's destination. With no `ways` there is none with room.
    """

    depth: Natural  # of the scope in which the group is a logical node
    entry: Unsigned[NodeId]
    link: Unsigned[LinkId] | None
    ways: tuple[Way, ...]
    first_hand: bool = True  # told by `entry` itself


class Room(Struct, frozen=True, array_like=True, gc=False):
    """What a switch on the route really has free. A link that is closed to the call has nothing.

    The hops that took the call tell too, as they may have just advertised its reservation.
    """

    switch: Unsigned[NodeId]
    link: Unsigned[LinkId]
    residual: Unsigned[Rate]
    buffer: Unsigned[Size] = LARGEST


class Findings(Struct, frozen=True, omit_defaults=True, gc=False):
    rooms: tuple[Room, ...] = ()
    passages: tuple[Passage, ...] = ()
    least_rate: Unsigned[Rate] = 0  # that the route would need, up to and with the refused hop


class Lessons:
    """All that one switch has learnt during one attempt. It outranks the advertisements."""

    def __init__(self) -> None:
        # By the group's depth and entry, and then by the link out.
        self.passages: dict[tuple[int, int], dict[int | None, Passage]] = {}
        self.rooms: dict[tuple[int, int], Room] = {}  # by link and switch
        self.buffers: dict[int, int] = {}

    def take(self, findings: Findings) -> None:
        for room in findings.rooms:
            self.rooms.pop((room.link, room.switch), None)  # so that the latest come last
            self.rooms[room.link, room.switch] = room
            if room.buffer < LARGEST:
                self.buffers[room.switch] = room.buffer
        for passage in findings.passages:
            known = self.passages.setdefault((passage.depth, passage.entry), {})
            held = known.get(passage.link)
            if passage.first_hand or held is None or not held.first_hand:
                known[passage.link] = passage

    def latest_rooms(self) -> tuple[Room, ...]:
        return tuple(self.rooms.values())[-_MOST_ROOMS:]

    def residual(self, link: int, switch: int, advertised: int) -> int:
        room = self.rooms.get((link, switch))
        return advertised if room is None else room.residual
