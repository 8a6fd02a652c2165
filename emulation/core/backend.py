"""The one interface above which the conductor, load, audit and results are written.

Times are nanoseconds on the backend's one monotonic clock, which the switches use too.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from functools import cached_property
from typing import Any, ClassVar, Protocol

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.addresses import node_addresses, without_prefix
from qosnet.emulation.core.configs import port_config, with_ports
from qosnet.emulation.core.dataplane import DataPlaneFacts, DataPlaneSettings, Marking, Policed
from qosnet.emulation.core.engine import CallEngine
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.core.samples import LinkQueue
from qosnet.emulation.core.size import Size
from qosnet.node.kernel.counters import Counts
from qosnet.node.kernel.plan import Sharing
from qosnet.node.kernel.queues import Service
from qosnet.node.link_model import Impairment
from qosnet.node.output import Status
from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.records import Command, Event
from qosnet.topologies.model import Link, Topology


class LinkCondition(Struct, frozen=True):
    """What was done to a link."""

    carrier: bool = True
    ends: tuple[Impairment, Impairment] = (Impairment(), Impairment())  # a to b, and b to a


class Statistics(Struct):
    """Totals since the start, over every life of every switch."""

    datagrams: int = 0  # that the switches sent
    bytes: int = 0  # of those datagrams' payloads
    by_type: dict[str, int] = {}
    duplicated: int = 0
    drops: dict[str, int] = {}  # by cause. datagrams + duplicated = captured + drops
    captured: int = 0
    lag: int = 0  # how late the machine ran timers
    kernel_drops: int = 0  # that crossed a link, but found the switch's socket full
    malformed: int = 0  # datagrams and messages that switches dropped as malformed or foreign
    unknown: int = 0  # messages of protocols that their receiver does not run
    counters: dict[str, int] = {}  # of users' protocols, by PROTOCOL.COUNTER
    timing_trusted: bool = True
    ip_frames: dict[str, int] = {}  # `captured` and `missed`, if the trace takes IP traffic

    def add_life(self, status: Status) -> None:
        """Adds what one life of a switch counted itself."""
        self.malformed += status.malformed
        self.unknown += status.unknown
        for key, count in status.counters.items():
            self.counters[key] = self.counters.get(key, 0) + count


class Observer(Protocol):
    def events(self, events: Sequence[Event]) -> None:
        """In order for each switch; those of different switches may arrive out of order."""

    def datagram(self, time: int, link: int, sender: int, payload: bytes) -> None:
        """A datagram that crossed a link. Called only if the run captures."""

    def frame(self, time: int, link: int, frame: bytes) -> None:
        """Instead of `datagram`, where there are real Ethernet frames."""


class Plan(Struct, frozen=True):
    """What a backend builds. Each switch is handed its own configuration and nothing else."""

    topology: Topology
    switches: tuple[SwitchConfig, ...]  # by node id; only those of `topology.switches()` run
    seed: int
    capture: bool
    dataplane: DataPlaneSettings = DataPlaneSettings()
    ip_traffic: bool = True  # if there will be none, a backend need not prepare for it
    capture_ip: bool = False
    warmup: int = 0

    def with_links(self, changed: dict[int, Link]) -> "Plan":
        links = tuple(changed.get(n, link) for n, link in enumerate(self.topology.links))
        ports = {(e.a, n): port_config(n, e) for n, link in changed.items() for e in link.ends()}
        switches = tuple(with_ports(config, ports) for config in self.switches)
        return replace(self, topology=replace(self.topology, links=links), switches=switches)


class Backend(ABC):
    """Made as `Backend(plan, observer)`. A switch that dies unasked raises EmulationError."""

    name: ClassVar[str]  # for users to read: code goes by the capabilities
    # The clock moves only in `wait`. So a run needs no event loop, its events come in order, it
    # repeats exactly, and other runs on the machine do not disturb it.
    virtual_time: ClassVar[bool] = False
    # Nodes have a kernel that forwards IP packets and runs programs, and links carry frames.
    carries_ip: ClassVar[bool] = False
    # If not, it has an `engine`, or itself obeys commands and reports events. It is never asked
    # anything, has no routes to audit, and is always at rest.
    runs_switches: ClassVar[bool] = True

    nodes: Nodes | None = None  # while a network that carries IP is running
    engine: CallEngine | None = None  # takes the calls, in place of switches
    dataplane_facts: DataPlaneFacts | None = None  # once there is a data plane

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self.plan = plan
        self.observer = observer

    @classmethod
    def check_room(cls, size: Size) -> list[str]:
        """Raises EmulationError if this machine cannot hold that. Gives warnings otherwise."""
        return []

    @abstractmethod
    def running(self) -> AbstractAsyncContextManager[None]:
        """Build the network and start every switch; on leaving, nothing of it remains."""

    @abstractmethod
    def now(self) -> int: ...

    @abstractmethod
    async def wait(self, until: int) -> None:
        """Let the network run to that time. The observer is called meanwhile.

        One that has no switches may return sooner.
        """

    @abstractmethod
    def command(self, node: int, command: Command) -> None:
        """Hand a command to a live switch."""

    @abstractmethod
    async def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        """`Switch.describe(topic)` of each of these live switches.

        The observer has by then had every event that they reported before answering.
        """

    @abstractmethod
    async def kill(self, node: int) -> None:
        """End a switch at once. Its links' carrier is the caller's to set."""

    @abstractmethod
    async def revive(self, node: int) -> None:
        """Start a killed switch again, with no memory."""

    @abstractmethod
    async def set_links(self, conditions: dict[int, LinkCondition]) -> None: ...

    @abstractmethod
    async def statistics(self) -> Statistics:
        """After `running` has been left, nothing is under way and the totals add up exactly."""

    async def change_links(self, links: dict[int, Link]) -> None:
        """The links now have these figures. Live switches are the caller's to tell.

        A backend adds what its links do to datagrams and to IP traffic.
        """
        self.plan = self.plan.with_links(links)

    async def ask_those_awake(self, nodes: Sequence[int], topic: str) -> dict[int, Any]:
        """As `ask`, by node, and without waiting for those that turn out `silent`."""
        return dict(zip(nodes, await self.ask(nodes, topic), strict=True))

    async def misshaped_links(self) -> list[str]:
        """An account of each link end that is not shaped as it should be. No call may be up."""
        return []

    async def set_marks(self, marks: dict[str, Marking], guarded: bool) -> None:  # noqa: B027
        """These, by id, replace all others. If `guarded`, EF that they did not mark is demoted."""

    async def read_policers(self) -> dict[str, Policed]:
        """By mark. A policer lasts for as long as its mark has a rate and stays at its node."""
        return {}

    async def share(self, sharing: Sharing) -> None:
        """The classes now share every link so."""
        self.plan = replace(self.plan, dataplane=replace(self.plan.dataplane, sharing=sharing))

    async def read_classes(self, node: int | None) -> list[tuple[int, int, Service]]:
        """Each traffic class that a node, or every node, sends in, after the node and the link."""
        return []

    async def read_queues(self) -> tuple[dict[LinkQueue, Counts], int]:
        """The counters of the queues that have had IP traffic, and the CPU time that this took."""
        return {}, 0

    def silent(self) -> list[int]:
        """The live switches that were asked something, and are stopped or long overdue."""
        return []

    def check_ready(self, node: int | None = None) -> None:  # noqa: B027
        """Raises EmulationError if the network cannot be changed now, or that switch commanded."""

    def check_switches(self) -> None:  # noqa: B027
        """Call it often during a wait. Raises EmulationError if a switch stays stopped."""

    async def flush_capture(self) -> None:  # noqa: B027
        """Give the observer all that has crossed the links so far."""

    def begin_timing(self) -> None:  # noqa: B027
        """Count lag from now on: starting a network takes all that the machine has."""

    def late_frames(self) -> float | None:
        """The share of frames that a relay passed on late. Raises if that has died."""
        return None

    def address(self, node: int) -> str | None:
        """A node's IPv4 address now. A host may have given its own up."""
        return self._addresses[node]

    async def readdress(self, host: int, ips: Mapping[int, Sequence[str]], own: str | None) -> None:
        """A host answers for these addresses, by link. Give it `own` first, unless that is None."""
        first = own or next((ip for listed in ips.values() for ip in listed), None)
        self._addresses[host] = first and without_prefix(first)

    @cached_property
    def _addresses(self) -> list[str | None]:
        return list(node_addresses(self.plan.topology))

    async def silence(self, node: int, silent: bool) -> None:  # noqa: B027
        """A node that runs no switch has failed, and takes nothing in; or it is back."""

    def pid(self, node: int) -> int | None:
        return None


def without_switches(what: str, backend: type[Backend]) -> EmulationError:
    return EmulationError(f"{what} needs switches, and {backend.name} runs none; use --backend sim")
