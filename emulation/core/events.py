"""What the conductor did. These join the switches' events in one stream."""

from typing import Any

from qosnet.protocols.core.preemption import LOWEST
from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import Duration, LinkId, NodeId, Rate, Size, Time


class CallOffered(Event):
    """`node` is the source. `due` is the time that the scenario gave it."""

    call: str
    destination: NodeId
    rate: Rate
    burst: Size
    max_delay: Duration | None
    max_hops: int | None
    due: Time
    hold: Duration | None = None
    peak: Rate | None = None
    priority: int = LOWEST
    protect: str = "none"
    call_class: str | None = None
    terms: str = ""


class NodeFailed(Event):
    """The switch is gone, and all that it held with it."""

    silent: bool


class ProxyLost(Event):
    """`node` is a host. No switch signals for it, or the one that did has failed."""


class NodeRestored(Event):
    pass


class NodePaused(Event):
    """The switch keeps its memory and its links, and does nothing."""


class NodeResumed(Event):
    pass


class RunEvent(Event, kw_only=True):
    """Of no one switch. It is made without `node`, and its line has none."""

    node: NodeId = -1


class Start(RunEvent):
    """The head of events.jsonl. `clock_ns` is the backend's clock at time 0."""

    format: int
    version: str
    backend: str
    seed: int
    clock_ns: int


class Converged(RunEvent):
    """`events` are the failures and repairs since the last time, and `after` is from the last."""

    after: Duration
    events: tuple[str, ...]


class ReleaseAsked(RunEvent):
    """Even of a call that is over, which would have lasted until now. It is not logged."""

    call: str


class LoadStopped(RunEvent):
    pass


class LinkEvent(RunEvent):
    """Where a direction matters, it is the one that leaves the first of the `endpoints`."""

    link: LinkId
    endpoints: tuple[NodeId, NodeId]


class LinkFailed(LinkEvent):
    silent: bool
    oneway: bool


class LinkRestored(LinkEvent):
    pass


class Occupied(LinkEvent):
    rate: Rate
    silent: bool


class LinkUsage(LinkEvent):
    """In place of every reservation, from a backend that has no switches. It comes at the end."""

    area: int  # rate × time since the warm-up
    peak: Rate
    left: Rate


class LinkChanged(LinkEvent):
    """All the figures that one direction now has."""

    capacity: Rate
    delay: Duration
    jitter: Duration
    loss: float
    queue: str
    weight: int


class Impaired(RunEvent):
    links: tuple[LinkId, ...]
    loss: float
    duplicate: float
    jitter: Duration


class Note(Event):
    """Anything else, already in the names and units of events.jsonl. `node` is not used."""

    name: str
    details: dict[str, Any]
