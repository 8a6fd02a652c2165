"""What any switch reports. Each protocol keeps its own events in its folder."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.tables import Tables
from qosnet.protocols.core.units import LinkId, Rate, Size


class Busy(Event):
    """Routing work began or ended: topology news unsent or unacknowledged, or tables pending.

    A switch is busy from its start, and says so.
    """

    busy: bool


class TablesChanged(Event):
    destinations: int


class TablesInUse(Event):
    """The new tables themselves. They are followed from outside, and too large to be logged."""

    tables: Tables


class Reserved(Event):
    """`key` is unique within one life of one switch."""

    key: int
    port: LinkId
    rate: Rate
    buffer: Size
    kind: str  # call, backup, spare, burst or background
    owner: str


class Freed(Event):
    key: int


class Shared(Event):
    """The leg of reservation `key` now needs `rate`, which its call's other legs there may hold.

    A backup needs it only while one of the links that it `protects` is down.
    """

    key: int
    port: LinkId
    rate: Rate
    call: str
    is_reply: bool
    protects: tuple[LinkId, ...]


class Resized(Event):
    """From here on, the ledger of an outgoing link keeps within this capacity."""

    port: LinkId
    capacity: Rate


class Grown(Event):
    """A reservation now holds this much, which is more than it did."""

    key: int
    rate: Rate
    buffer: Size


class Trimmed(Event):
    """A reservation now holds only this much."""

    key: int
    rate: Rate
    buffer: Size
