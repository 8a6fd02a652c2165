"""Call signalling. A `leg` is the id that the upstream end of a link gave one SETUP."""

from typing import Literal

from msgspec import Struct

from qosnet.protocols.calls.findings import Findings, Room
from qosnet.protocols.core.preemption import LOWEST, Priority
from qosnet.protocols.core.records import Message, Natural, NonZero, Unsigned
from qosnet.protocols.core.units import Duration, GroupPath, LinkId, NodeId, Rate, Size
from qosnet.protocols.routing.tspec import TSpec

ANY_PORT = 0
LAST_PORT = 65534  # the policy rules of Linux cannot match 65535
# As a `max_delay`: take the quickest route, and let the CONNECT tell what it takes.
ANY_DELAY = 10**15


class Tally(Struct, frozen=True, array_like=True, gc=False):
    """What an attempt has cost so far. It travels with the attempt, so the source can tell."""

    signalling_hops: Natural = 0
    crankbacks: Natural = 0
    predicted_crankbacks: Natural = 0


class Outlook(Struct, frozen=True, array_like=True, gc=False):
    """What the rest of a route takes at the SETUP's rate: as expected, and at the very least."""

    delay: Unsigned[Duration] = 0
    least_delay: Unsigned[Duration] = 0
    hops: Natural = 0
    least_hops: Natural = 0


class DesignatedTransitList(Struct, frozen=True, omit_defaults=True, gc=False):
    """The route across one peer group: `links[i]` leaves `nodes[i]`.

    The last node has a link only if the route goes on beyond the group.
    """

    level: Natural  # 1 is a group of switches
    originator: Unsigned[NodeId]
    nodes: tuple[Unsigned[NodeId], ...]
    links: tuple[LinkId, ...]
    pointer: Natural = 0
    group: GroupPath = ()
    names: tuple[str, ...] = ()  # of the nodes, where they are groups
    quota: Unsigned[Duration] | None = None  # α, for delay
    spent: Unsigned[Duration] = 0  # σ
    hop_quota: Natural | None = None
    hops_spent: Natural = 0
    ahead: tuple[Outlook, ...] = ()  # beyond each link


class Route(Struct, frozen=True, array_like=True, gc=False):
    """One that a call holds, as far as its destination."""

    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    rate: NonZero[Rate]

    @property
    def hops(self) -> list[tuple[int, int]]:
        """Each link, with the node that sends on it."""
        return list(zip(self.links, self.path, strict=False))


class TwoWay(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a destination must know to set up the way back."""

    rate: NonZero[Rate]  # the least to reserve
    group: GroupPath = ()  # the source's
    fixed_rate: bool = False
    retraces: bool = False  # it takes the links of the way there
    own: tuple[Route, ...] = ()  # the way back that the call is moving from


class ReplyRoute(Struct, frozen=True, omit_defaults=True, gc=False):
    """The way back of a two-way call, from its destination on."""

    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    rate: NonZero[Rate]
    delay_bound: Unsigned[Duration] | None = None


class Backup(Struct, frozen=True, omit_defaults=True, gc=False):
    """Marks the SETUP of a detour or a standby. It protects the links in the SETUP's `avoid`."""

    token: int  # of the route that it protects
    risks: tuple[str, ...] = ()  # of those links
    before: Unsigned[NodeId] | None = None  # the node that its packets come from
    at_risk: tuple[LinkId, ...] = ()  # later links of that route which share one of the risks


class Setup(Message):
    leg: Natural
    call: str
    attempt: Natural
    source: Unsigned[NodeId]
    destination: Unsigned[NodeId]
    rate: NonZero[Rate]  # to reserve
    token_rate: NonZero[Rate]
    stack: tuple[DesignatedTransitList, ...]  # the highest level first
    tally: Tally
    group: GroupPath = ()  # the destination's
    burst: Unsigned[Size] = 0
    max_delay: Unsigned[Duration] | None = None
    max_hops: Natural | None = None
    c_sum: Unsigned[Size] = 0
    d_sum: Unsigned[Duration] = 0
    flow_port: Natural | None = None
    # The switches and links crossed so far.
    path: tuple[NodeId, ...] = ()
    links: tuple[LinkId, ...] = ()
    serial: Natural = 0  # how many earlier calls had this id
    # The least that the hops so far need. If it is set, the CONNECT trims `rate` down to it.
    least_rate: Unsigned[Rate] = 0
    # The route's expected bottleneck: no group need be crossed by a wider way.
    width: Unsigned[Rate] | None = None
    # An entry switch that would make the route much longer than this cranks back.
    planned_hops: Natural | None = None
    rooms: tuple[Room, ...] = ()  # as the crankbacks of this attempt found them
    by_table: bool = False  # each switch adds the next link of its premium table to the one DTL
    peak: NonZero[Rate] | None = None
    max_packet: Unsigned[Size] = 0
    source_port: Natural = ANY_PORT  # of the traffic that rides it, if there is a `flow_port`
    two_way: TwoWay | None = None
    is_reply: bool = False  # the way back of a two-way call
    priority: Priority = LOWEST
    may_preempt: bool = False  # its source raises `preempts` if there is no room
    preempts: Priority = 0  # it may pre-empt this priority and the lower ones; with 0, none
    protect: Literal["local", "path"] | None = None
    shares: bool = False  # its call has a priority, or may have several legs on one link
    route: tuple[Unsigned[LinkId], ...] = ()  # the links still to cross, where they are prescribed
    avoid: tuple[LinkId, ...] = ()
    own: tuple[Route, ...] = ()  # its call's other routes, whose bandwidth it may share
    backup: Backup | None = None

    @property
    def tspec(self) -> TSpec:
        return TSpec(self.token_rate, self.burst, self.peak, self.max_packet)


class Connect(Message):
    leg: Natural
    call: str
    token: int
    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    tally: Tally
    delay_bound: Unsigned[Duration] | None = None
    rate: NonZero[Rate] | None = None  # to keep, where the SETUP let it be trimmed
    reply: ReplyRoute | None = None
    c_sum: Unsigned[Size] = 0  # for a SETUP with `ANY_DELAY`


class Modify(Message):
    """Asks each hop of a connected call to hold `rate`. With none, it asks for `least_rate`."""

    leg: Natural
    call: str
    token_rate: NonZero[Rate]
    rate: Unsigned[Rate] = 0
    least_rate: Unsigned[Rate] = 0  # that the buffers so far allow
    one_way: bool = False  # the way back of a two-way call stays as it is


class Modified(Message):
    """The answer to a MODIFY. With a `cause`, each hop goes back to what it held."""

    leg: Natural
    call: str
    cause: str | None = None
    # Of the whole route, for a MODIFY with no rate.
    least_rate: Unsigned[Rate] = 0
    c_sum: Unsigned[Size] = 0


class Retime(Message):
    """Tells a connected call's source that a link of its route has a new delay."""

    leg: Natural
    call: str
    by: Duration  # below 0 if it is shorter


class Protect(Message):
    """Asks the switches of a connected route for backups. It adds up their D as it goes."""

    leg: Natural
    call: str
    max_delay: Unsigned[Duration] | None = None
    d_sum: Unsigned[Duration] = 0


class Cover(Struct, frozen=True, omit_defaults=True, gc=False):
    """How one link of a route is protected. With a `cause` it is not."""

    link: LinkId
    risks: tuple[str, ...] = ()
    route: Route | None = None  # of the backup that begins here
    cause: str = ""
    rate: Unsigned[Rate] = 0  # at which a backup would meet the bound


class Protected(Message):
    """The answer to a PROTECT, for each link between switches from here on."""

    leg: Natural
    call: str
    covers: tuple[Cover, ...] = ()


class Notify(Message):
    """Tells a source that the backup of `link` is lost, or else that its traffic has `switched`."""

    leg: Natural
    call: str
    link: LinkId
    cause: str
    switched: bool = False


class Crankback(Struct, frozen=True, omit_defaults=True, gc=False):
    """Asks the originator of the DTL of `group` to avoid `link`, taken from logical `node`.

    With `findings` the originator plans by those, and may cross the link again.
    """

    level: Natural
    node: Unsigned[NodeId]
    link: Unsigned[LinkId]
    tally: Tally
    group: GroupPath = ()
    predicted: bool = False
    findings: Findings | None = None


class Release(Message):
    leg: Natural
    call: str
    cause: str
    forward: bool = False  # towards the destination
    crankback: Crankback | None = None
