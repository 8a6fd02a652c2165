"""`Feature`, which adds to scenarios and results, and `Run`, which is all that it sees of a run.

They stand in one file because each is defined in terms of the other.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from msgspec import Struct

from qosnet.emulation.core.backend import Backend, Plan
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.events import Note
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.core.sheets import Row, Sheet
from qosnet.emulation.core.size import LoadSize
from qosnet.protocols.core.config import Settings
from qosnet.protocols.core.records import Command
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted

T = TypeVar("T", bound="Tracker")
# The rows of a topic of `qosnet show`, for one node or for all.
View = Callable[["Run", int | None], Awaitable[list[Row]]]


class Part(Struct, frozen=True):
    """A checked piece of a scenario, in ids, nanoseconds, bit/s and bytes."""

    # Written into the run folder's scenario beside what the user typed.
    defaults: ClassVar[Mapping[str, Any]] = {}
    sends_ip: ClassVar[bool] = False  # whether IP traffic may come of it

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        """Raises `value.error(...)` for anything wrong, so that nothing starts."""
        raise NotImplementedError

    def check(self, backend: type[Backend]) -> None:
        """Raises EmulationError if that backend, or this machine, cannot do it."""

    def needs_switches(self) -> str | None:
        """What of it a backend without switches cannot do: None for nothing, and blank for all."""
        return ""

    def notes(self) -> Iterable[str]:
        """What the user should know of it before a run, such as a term that does nothing."""
        return ()


class Action(Part, frozen=True):
    """An event without its time. Scenarios, workloads and labs play the same objects."""

    @property
    def lasts(self) -> int:
        """A scenario without a `duration` goes on for this long after the event."""
        return 0

    def revised(self, context: ParseContext) -> "Action":
        """As it stands once all events are read, since a later one may add to it."""
        return self

    async def play(self, run: "Run", time: int) -> None:
        """Begin it and return. `time` is when it was due, in scenario time."""
        raise NotImplementedError


class Workload(Part, frozen=True):
    """A stream of actions."""

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        """In order, each with its time since the start of this workload.

        Ids are `prefix` and a count. All randomness comes from `rng`.
        """
        raise NotImplementedError

    def length(self, rng: random.Random) -> int | None:
        """The time of the last of those actions, if it ends by itself."""
        return None

    def hand_over(self, run: "Run", actions: Iterator[tuple[int, Action]]) -> bool:
        """True if the backend takes them whole, so that they are not to be played one by one."""
        return False

    def size(self, topology: Topology, span: int) -> LoadSize:
        """What it comes to in that time, so that a run too large for the machine is not begun."""
        return LoadSize()


class Section(Part, frozen=True):
    """Settings under a top-level key of their own. An absent one is parsed from a blank value."""

    def adjust(self, topology: Topology) -> Topology:
        """The topology that the switches are given."""
        return topology

    def configure(self, plan: Plan) -> Plan:
        """What the backend is to build."""
        return plan


class Tracker:
    """A feature's state and results in one run. The methods are called in this order.

    It is made before the network is built: watch `run.journal` and open sheets in `__init__`.
    """

    # What `expect` and sweeps may name. These are dotted keys of the summary.
    summary_keys: ClassVar[tuple[str, ...]] = ()
    # Keys that hold counts by name, and leave out the names that were never counted.
    tallies: ClassVar[Mapping[str, Sequence[str]]] = {}
    # The last steps of those keys and `columns` that only a backend with switches can give.
    needing_switches: ClassVar[tuple[str, ...]] = ()
    # Keys that it adds to the summary's `audit`.
    audit_counters: ClassVar[tuple[str, ...]] = ()
    # The `columns` that `row` gives for an id claimed as `kind`, as in `flow.f1.loss`, and the
    # values of those that have only a few.
    kind: ClassVar[str] = ""
    columns: ClassVar[tuple[str, ...]] = ()
    choices: ClassVar[Mapping[str, Sequence[str]]] = {}

    def __init__(self, run: "Run") -> None:
        self.run = run

    def longest_wait(self) -> int:
        """Of its protocol's timers, so that the run waits long enough for the network to settle."""
        return 0

    def running(self) -> AbstractAsyncContextManager[None]:
        """Entered once the network is built, and left before it is taken down."""
        return nullcontext()

    async def start(self) -> None:
        """The network has converged for the first time, and time 0 is next."""

    def set_zero(self, zero: int) -> None:
        """The clock at time 0 is known."""

    def summary(self) -> dict[str, Any]:
        """Entries that the summary has all along. It is asked often, and once after `close`."""
        return {}

    def revived(self, node: int) -> None:
        """A switch has started again with no memory, and takes commands."""

    async def stop(self) -> None:
        """The scenario's duration is over, and the network is about to settle."""

    def routes(self) -> Iterable[Sequence[tuple[int, int]]]:
        """Those it has in use once settled, whose turns are audited. A hop is (link, sender)."""
        return ()

    async def audit(self) -> Iterable[tuple[str, str]]:
        """All has been released. For each fault, one of `audit_counters` and an account."""
        return ()

    def close(self) -> dict[str, Any]:
        """Write the last rows, and return entries for the summary. Also after an interruption."""
        return {}

    def passed(self) -> bool:
        """False fails the run, whatever the audit and the expectations say."""
        return True

    def row(self, name: str) -> Mapping[str, Any] | None:
        return None

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        """Labelled lines for the terminal's summary."""
        return []


class Feature(Struct, frozen=True):
    """All that one subject adds. Every run has one of each of its `trackers`."""

    events: dict[str, type[Action]] = {}  # by their key beside `at`
    workloads: dict[str, type[Workload]] = {}  # by their key in `load`
    sections: dict[str, type[Section]] = {}  # by their top-level key
    trackers: tuple[type[Tracker], ...] = ()
    views: dict[str, View] = {}  # by topic

    def __add__(self, other: "Feature") -> "Feature":
        """Both as one. Each name may be used only once."""
        return Feature(
            _joined(self.events, other.events),
            _joined(self.workloads, other.workloads),
            _joined(self.sections, other.sections),
            self.trackers + other.trackers,
            _joined(self.views, other.views),
        )


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    if shared := sorted(first.keys() & second.keys()):
        raise ValueError(f"two features declare {quoted(shared[0])}")
    return first | second


class TimedAction(Struct, frozen=True):
    at: int
    action: Action


class TimedWorkload(Struct, frozen=True):
    start: int
    stop: int | None
    workload: Workload


class BaseScenario(Struct, frozen=True):
    """What is to be played. Times are nanoseconds since the first convergence."""

    name: str
    topology: Topology  # with the peer groups in force
    seed: int
    duration: int
    warmup: int
    capture: bool
    settings: Settings
    events: tuple[TimedAction, ...]  # in the order of their times
    workloads: tuple[TimedWorkload, ...]
    sections: dict[str, Section]
    ids: dict[str, dict[str, object]]  # as in `ParseContext`
    capture_ip: bool  # in the trace, beside the protocol's datagrams

    def sends_ip(self) -> bool:
        parts = chain((e.action for e in self.events), (w.workload for w in self.workloads))
        return any(part.sends_ip for part in parts) or any(n.start for n in self.topology.nodes)


class Run(ABC):
    """Events carry the backend's `clock`. All other times are scenario time."""

    scenario: BaseScenario
    topology: Topology
    backend: Backend  # for its capabilities, and to act on links and nodes
    journal: Journal  # to watch and to record events
    zero: int  # the clock at time 0
    rng: random.Random  # shared by the scenario's events; a workload has its own
    path: Path | None  # of the run folder, if there is one

    def clock(self) -> int:
        return self.backend.now()

    def now(self) -> int:
        return self.backend.now() - self.zero

    def seconds(self, clock: int) -> float:
        """A time on the clock as the run folder gives it."""
        return (clock - self.zero) / 1e9

    def note(self, name: str, /, **details: object) -> None:
        """Add a line to events.jsonl."""
        self.journal.record(Note(self.clock(), -1, name, details))

    def live_nodes(self) -> list[int]:
        return [node for node in range(len(self.topology.nodes)) if self.alive(node)]

    def command(self, node: int, command: Command) -> None:
        """A failed switch hears nothing."""
        if self.alive(node):
            self.backend.command(node, command)

    async def ask(self, topic: str, node: int | None = None) -> dict[int, Any]:
        """What one switch, or each live one, says on a topic."""
        if node is not None and not self.alive(node):
            failed = self.topology.nodes[node]
            raise InputError(
                f"{noun_of(failed.kind)} {quoted(failed.name)} has failed; restore it first"
            )
        nodes = self.live_nodes() if node is None else [node]
        return dict(zip(nodes, await self.backend.ask(nodes, topic), strict=True))

    @abstractmethod
    def schedule(self, at: int, action: Action) -> None:
        """Have it played then, unless the scenario is over."""

    @abstractmethod
    def sheet(self, name: str, columns: Sequence[str]) -> Sheet:
        """A new CSV file of the run folder."""

    @abstractmethod
    def tracker(self, kind: type[T]) -> T: ...

    @abstractmethod
    def alive(self, node: int) -> bool: ...

    @abstractmethod
    def live_links(self) -> list[int]: ...

    @abstractmethod
    def reserved(self, node: int, link: int) -> int:
        """On the direction that leaves a node, by the events so far."""

    @abstractmethod
    def free(self, node: int, link: int) -> int:
        """The rest of that direction's capacity."""

    @abstractmethod
    def disturb(self, event: str, subject: str) -> None:
        """The network is about to be changed: time its convergence, under these words."""

    @abstractmethod
    def expect_node(self, node: int, alive: bool) -> None:
        """Say whether a switch can be commanded and asked."""

    @abstractmethod
    def expect_link(self, link: int, live: bool) -> None:
        """Say whether a converged network has an adjacency over a link."""


def need_ip(what: str, backend: type[Backend]) -> None:
    if not backend.carries_ip:
        raise EmulationError(
            f"{what} needs the mininet backend, and {backend.name} carries no IP traffic;"
            " `qosnet doctor` says whether this machine can run it"
        )
