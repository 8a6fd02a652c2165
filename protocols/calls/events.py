"""What a switch reports about calls."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import Duration, LinkId, NodeId, Rate, Size, Time


class CallAccepted(Event):
    """CONNECT reached the source. `token` tells this route from branches that were given up."""

    call: str
    attempt: int  # from 1
    token: int
    offered: Time  # when this attempt began
    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    rate: Rate
    delay_bound: Duration | None
    crankbacks: int
    predicted_crankbacks: int
    signalling_hops: int
    # The way back of a two-way call.
    reply_path: tuple[NodeId, ...] = ()
    reply_links: tuple[LinkId, ...] = ()
    reply_rate: Rate | None = None
    reply_delay_bound: Duration | None = None

    @property
    def all_links(self) -> tuple[int, ...]:
        """Those that it needs, there and back."""
        return self.links + self.reply_links

    @property
    def routes(self) -> list[list[tuple[int, int]]]:
        """The way there, and any way back. A hop is a link and its sender."""
        ways = ((self.links, self.path), (self.reply_links, self.reply_path))
        return [list(zip(links, path, strict=False)) for links, path in ways if links]


class CallRejected(Event):
    """The source gave up. A call whose later attempt is rejected is dropped."""

    call: str
    attempt: int
    offered: Time
    cause: str
    crankbacks: int
    predicted_crankbacks: int
    signalling_hops: int


class CallReleased(Event):
    """A connected call ended, as told by the switch that began the release and by the source.

    With `restoring`, which only the source sets, the next attempt follows. If the call is
    released before that has an outcome, the source reports the same route again, as `normal`.
    """

    call: str
    attempt: int
    token: int
    cause: str
    restoring: bool = False


class CallRetimed(Event):
    """A link's delay changed, and the source keeps the call, with this bound."""

    call: str
    token: int
    delay_bound: Duration


class CallModified(Event):
    """The call's token rate is now `requested`, and its route holds `rate`."""

    call: str
    token: int
    requested: Rate
    rate: Rate
    delay_bound: Duration | None


class ModifyRejected(Event):
    """The call keeps the rate that it had."""

    call: str
    requested: Rate
    cause: str


class CallProtected(Event):
    """How much of a route is protected now, as its source knows. Hosts' links are left out.

    The route is the one of `attempt` that has these `links`.
    """

    call: str
    attempt: int
    is_reply: bool
    links: tuple[LinkId, ...]
    protected: tuple[LinkId, ...]
    bare: tuple[LinkId, ...]
    causes: tuple[str, ...]  # for each of `bare`
    backup_paths: tuple[tuple[NodeId, ...], ...]
    backup_links: tuple[tuple[LinkId, ...], ...]


class CallSwitched(Event):
    """This switch has put a route's traffic on its backup. It now takes `new_path`."""

    call: str
    attempt: int
    is_reply: bool
    links: tuple[LinkId, ...]
    new_path: tuple[NodeId, ...]
    new_links: tuple[LinkId, ...]
    delay_bound: Duration | None


class CallWaiting(Event):
    """A patient call found no route, and will keep trying. It is told once for each attempt."""

    call: str
    attempt: int
    cause: str


class Preempted(Event):
    """Unless it `was_up`, the call lost only a backup, or a SETUP that now cranks back."""

    call: str
    priority: int
    by: str
    by_priority: int
    link: LinkId
    was_up: bool


class CrankedBack(Event):
    """This switch could not carry a SETUP on. `link` is what the retry will avoid."""

    call: str
    attempt: int
    level: int
    link: LinkId
    cause: str
    predicted: bool


class Pinned(Event):
    """A connected call with a `flow_port` leaves this switch by `port`, until `Unpinned`.

    A route that crosses a switch twice gives two of these, with different `in_port`. A `key`
    that is pinned already has a new rate. For `flow_port` and `source_port`, 0 is any.
    """

    key: int  # of the reservation
    call: str
    source: NodeId
    destination: NodeId
    flow_port: int
    in_port: LinkId | None  # None at the source
    port: LinkId
    rate: Rate  # reserved
    token_rate: Rate
    burst: Size
    source_port: int = 0
    standby: bool = False  # packets take it only when the call's other pin cannot send them


class Unpinned(Event):
    key: int
