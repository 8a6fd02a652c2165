"""What a switch reports about bursts."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import LinkId, NodeId, Rate


class BurstCourse(Event):
    """Where a burst went, and where it would have gone with no deflection."""

    burst: str
    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
    planned: tuple[NodeId, ...]
    bypasses: str  # the type of each deflection: a, b or c


class BurstDeflected(BurstCourse):
    """This switch rewrote a reservation's route. `path` includes what still lies ahead."""


class BurstObstructed(Event):
    """Why this switch took a `bypass` of that type, or with none refused a reservation.

    `link` leaves `tail`, which is this switch or the next. `free` is what this one knows of it.
    """

    burst: str
    cause: str  # bandwidth, link_down, turn; or narrower, than the preferred segment
    link: LinkId
    tail: NodeId
    rate: Rate
    free: Rate
    bypass: str


class BurstAccepted(BurstCourse):
    """A long burst's ACK reached its source, or a short one's reservation its destination."""


class BurstRejected(BurstCourse):
    """From the source. `path` ends at the switch that refused."""

    cause: str


class BurstDelivered(BurstCourse):
    """Packets that reached the destination since its last report.

    The way is that of the most deflected packet so far. Cells do not record theirs.
    """

    packets: int
    reordered: int  # arrived after a later one


class BurstEnded(Event):
    """The source has stopped sending."""

    burst: str
    packets: int
    cause: str


class PathOpened(Event):
    virtual_path: str


class BypassPrepared(Event):
    """This junction can now deflect the bursts of a virtual path along `path`."""

    virtual_path: str
    bypass: str
    path: tuple[NodeId, ...]
    links: tuple[LinkId, ...]
