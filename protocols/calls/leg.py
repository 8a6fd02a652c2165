"""A switch's state for one passage of a SETUP through it."""

from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from qosnet.protocols.calls.findings import Findings, Lessons
from qosnet.protocols.calls.holdings import Hold
from qosnet.protocols.calls.messages import (
    Connect,
    DesignatedTransitList,
    Modified,
    Modify,
    Notify,
    Protect,
    Protected,
    Setup,
    Tally,
)
from qosnet.protocols.calls.states import LegState
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.core.timers import Timer


class Caller(Protocol):
    """Stands where a source's leg would have an upstream neighbour."""

    fixed_rate: bool
    least_rate: int  # to reserve

    def connected(self, connect: Connect, rate: int) -> None: ...

    def rejected(self, cause: str, tally: Tally) -> None: ...

    def released(self, cause: str) -> None: ...


class Standby(Protocol):
    """The backup that begins at a leg."""

    @property
    def is_ready(self) -> bool: ...

    def switch(self) -> None: ...

    def drop(self, cause: str) -> None: ...


class Watcher(Protocol):
    """Keeps a route protected, at its source."""

    def hear(self, message: Protected | Notify) -> None: ...

    def ask(self) -> None: ...

    def review(self) -> None: ...

    def close(self) -> None: ...


class Retries(Struct):
    """What the originator of one DTL has learnt from crankbacks."""

    count: int = 0
    excluded: set[tuple[int, int]] = set()  # (link, the logical node that it leaves)


class Search(Struct):
    """An originator's state under `crankback: learn`, for all the DTLs that it pushes."""

    lessons: Lessons
    retries: int = 0
    plan: object = None  # the latest
    blamed: dict[object, int] = {}  # by plan: the link at which it failed
    shunned: set[int] = set()  # links
    # Only at the source: the plan stays within its group of switches, or follows the tables.
    at_home: bool = False
    refused_at_home: set[tuple[int, int]] = set()  # (link, switch)
    insists: bool = False  # it takes whatever detours the entry switches find
    by_table: bool = False
    least_rate: int = 0  # what the tables' path is known to need, and to have
    most_rate: int = LARGEST


class PendingModify(Struct):
    """A MODIFY that has been passed on, and has no answer yet."""

    asked: Modify
    buffer_before: int
    tell: Callable[[Modified], None]


class Leg(Struct, eq=False):
    setup: Setup  # as it arrived: a retry starts from it again, which restores σ
    upstream: int | Caller  # the incoming port
    tally: Tally
    stack: list[DesignatedTransitList]  # the SETUP's DTLs, and then those pushed here
    state: LegState = LegState.NULL
    retries: list[Retries] = []  # for each DTL pushed here
    cause: str = ""  # of the latest crankback
    findings: Findings | None = None  # the same
    search: Search | None = None
    rate_tried: int = 0
    # Of the hop that was reserved last.
    onward: Setup | None = None
    id: int = 0
    port: int = 0
    key: int = 0  # in the ledger
    timer: Timer | None = None  # until the SETUP is answered
    token: int = 0  # from the CONNECT
    delay_bound: int | None = None  # the same; the source keeps it up to date
    modify: PendingModify | None = None
    after_modify: Callable[[], None] | None = None  # at the source: one that waits its turn
    reply: "Leg | None" = None  # at the destination of a two-way call: the way back
    # Only where the SETUP `shares`.
    hold: Hold | None = None
    first: Setup | None = None  # at the source: as it was before any planning
    connection: Connect | None = None
    protect: Protect | None = None  # passed on, and not answered yet
    fed_by: int | None = None  # at a backup's first switch: the port that its packets come in on
    detour: Standby | None = None
    guard: Watcher | None = None

    def start_again(self, setup: Setup) -> None:
        """At its source, once it holds nothing."""
        self.setup, self.stack, self.retries = setup, [], []
        self.cause, self.findings, self.search = "", None, None
