"""What a switch remembers of the reservations that pass it."""

from collections import OrderedDict
from typing import TypeVar

from msgspec import Struct

from qosnet.protocols.bursts.events import BurstAccepted, BurstDeflected
from qosnet.protocols.bursts.messages import BurstAck, BurstNack, BurstReserve, Routed
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.timers import Timer
from qosnet.protocols.linkstate.messages import UNKNOWN

# The source, its token, and the place in the route: a deflected route may cross a switch twice.
HoldId = tuple[int, int, int]

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def hold_id(packet: Routed) -> HoldId:
    return (packet.route[0], packet.token, packet.hop)


def course(packet: Routed) -> tuple[str, tuple[int, ...], tuple[int, ...], tuple[int, ...], str]:
    """The fields of a `BurstCourse` event."""
    path, planned = (
        nodes[:-1] if nodes[-1] == UNKNOWN else nodes
        for nodes in (packet.route, packet.planned or packet.route)
    )
    return (packet.burst, path, packet.links[: len(path) - 1], planned, packet.bypasses)


def report(context: Context, kind: type[BurstAccepted | BurstDeflected], packet: Routed) -> None:
    context.emit(kind(context.now, context.node, *course(packet)))


class Hold(Struct):
    """One reservation at one switch. A short burst's is its entry in the BypassTable."""

    request: BurstReserve  # with the route chosen here, and this switch's `hop`
    in_port: int | None  # None at the source
    lease: Timer | None = None
    port: int | None = None  # where the request went on to
    key: int | None = None  # in the ledger; without one, the burst's packets are discarded
    answer: BurstAck | BurstNack | None = None
    renewed: bool = False


class Recent(OrderedDict[_Key, _Value]):
    """The latest few thousand entries, which is enough to recognise late copies of a packet."""

    def add(self, key: _Key, value: _Value) -> None:
        self[key] = value
        if len(self) > 2048:
            self.popitem(last=False)
