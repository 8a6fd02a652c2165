"""The messages of burst reservation.

A burst or virtual path is known by its source and a `token` that the source never repeats; the
name in `burst` is for people. A *vpi* names a virtual path on one link and is chosen by the
upstream end: it is even for the primary identifier, and one more for the secondary.
"""

from typing import Literal

from msgspec import Struct

from qosnet.protocols.core.records import Message
from qosnet.protocols.core.units import LinkId, NodeId, Rate

Form = Literal["long", "short", "unreserved"]

SECONDARY = 1
MAX_HOPS = 1024
MAX_BYPASSES = 256  # of one virtual path at one junction
MAX_PACKETS = 100_000
MAX_PACKET_SIZE = 1000


class LinkLoad(Struct, frozen=True, array_like=True, gc=False):
    link: LinkId
    node: NodeId  # at the far end
    capacity: Rate
    load: Rate  # reserved and unreserved; all of the capacity if the link has failed


class NeighbourLoad(Message):
    """The load of the sender's outgoing links. It is never passed on."""

    sequence: int
    links: tuple[LinkLoad, ...]


class Routed(Message):
    """A message that carries a source route: `links[i]` leads from `route[i]` to `route[i + 1]`.

    What lies before `hop` was really crossed, and is the way back.
    """

    burst: str
    token: int
    route: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    hop: int  # the receiver's place in the route
    destination: NodeId  # beyond the end of the route, if it is in another peer group
    bypasses: str = ""  # the type of each deflection so far: a, b or c
    planned: tuple[NodeId, ...] = ()  # the route as it would be with no deflection, if it differs


class BurstReserve(Routed, kw_only=True):
    """On a virtual path the tables give the way, and the route only records it."""

    rate: Rate
    short: bool = False  # on the fly: the data follows without waiting
    again: bool = False  # the source had no answer, so this copy goes by the reliable channel
    vpi: int | None = None
    vci: int = 0


class BurstAck(Routed):
    secondary: bool = False  # Ack′: the cells must use the secondary VPI
    again: bool = False


class BurstNack(Routed, kw_only=True):
    """The route ends at the switch that refused."""

    cause: str
    again: bool = False


class BurstData(Routed, kw_only=True):
    form: Form
    sequence: int
    payload: bytes


class BurstCell(Message):
    """Data on a virtual path. Only `vpi` and `vci` switch it; the rest is for the far end."""

    burst: str
    vpi: int
    vci: int
    source: NodeId
    token: int
    sequence: int
    payload: bytes


class Following(Message):
    """A message that goes the way that a reservation went."""

    burst: str
    source: NodeId
    token: int
    hop: int


class BurstRenew(Following):
    """Extends the lease."""


class BurstRelease(Following):
    pass


class Preparation(Struct, frozen=True, omit_defaults=True, gc=False):
    """Which bypasses the switches of a virtual path prepare."""

    least_load: float = 0.0  # only around links at least this full
    per_link: int | None = None  # at most so many at a junction


class PathSetup(Message):
    """Builds a virtual path. It reaches `route[hop]` by the primary route or by a bypass."""

    virtual_path: str
    token: int
    vpi: int
    route: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    hop: int
    destination: NodeId
    preparation: Preparation
    onward: LinkId | None = None  # to the middle switch of a bypass: its link to `route[hop]`


class PathConnect(Message):
    """The way from the sender to the end of the virtual path stands."""

    virtual_path: str
    vpi: int


class PathRelease(Message):
    virtual_path: str
    vpi: int
