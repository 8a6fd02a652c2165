"""How calls reach a backend that has no switches, and how their results come back.

Commands and events for each call would cost ten times its routing. So it takes whole streams of
calls, and gives one record for each attempt. Times are scenario time.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

from msgspec import Struct

from qosnet.protocols.core.preemption import LOWEST
from qosnet.protocols.routing.graph import Arc

SOURCE_DOWN = "source_down"  # a cause that no switch gives


class Offer(Struct, frozen=True):
    """What an engine reads of a call."""

    id: str
    source: int
    destination: int
    rate: int
    burst: int = 0
    max_delay: int | None = None
    max_hops: int | None = None
    fixed_rate: bool = False
    hold: int | None = None
    peak: int | None = None
    max_packet: int = 0
    priority: int = LOWEST
    call_class: str | None = None
    path: tuple[int, ...] = ()  # an explicit route
    links: tuple[int, ...] = ()
    terms: str = ""  # as JSON, those that calls.csv has no column for


class Crossed(Protocol):
    arc: Arc


class Attempt(Struct, gc=False, eq=False):
    """One try at a call, and the life of its route. Without a `route` it was rejected."""

    offer: Offer
    due: int  # when the call was first offered
    time: int
    number: int = 1
    route: tuple[Crossed, ...] = ()
    rate: int = 0
    delay_bound: int | None = None
    buffers: tuple[int, ...] = ()
    crankbacks: int = 0
    cause: str = ""  # of its rejection, or of its route's end
    blocked_link: int | None = None
    has_left: bool = False  # whether a SETUP would have left the source
    end: int | None = None
    outage: int = 0  # that followed
    was_hit: bool = False  # an earlier route of the call was
    is_refused: bool = False  # the attempt after it was rejected
    is_dropped: bool = False  # no attempt came after it, though the call had not ended


class CallEngine(Protocol):
    # Gets attempts once they will change no more.
    finished: Callable[[list[Attempt]], None]

    def offer(self, calls: Iterator[tuple[int, Offer]]) -> None:
        """They are in the order of their times, and are drawn as they come due."""

    def place(self, call: Offer) -> None: ...

    def release(self, name: str) -> None: ...

    def stop(self) -> None:
        """Offer no more, and end every call."""
