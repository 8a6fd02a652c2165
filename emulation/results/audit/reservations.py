"""Every switch's ledger, recomputed from its reserve and free events."""

from collections.abc import Callable, Iterator
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.events import LinkChanged, LinkUsage, NodeFailed
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.results.audit.backups import BackupAudit
from qosnet.protocols.core.events import Freed, Grown, Reserved, Resized, Trimmed
from qosnet.topologies.model import Topology


class Usage(Struct, gc=False):
    """What is reserved on one direction of a link. `area` is rate × time, within the window."""

    capacity: int  # the latest
    limit: int  # what its switch may go by, which hears of a change a moment later
    worst: tuple[int, int] | None = None  # the rate and the limit, when most was overbooked
    rate: int = 0
    peak: int = 0
    area: float = 0
    since: float = 0

    def check(self) -> None:
        if self.rate - self.limit > (self.worst[0] - self.worst[1] if self.worst else 0):
            self.worst = self.rate, self.limit


class Reservations:
    """`usage` is by switch and link: each link's direction from `a`, then that from `b`.

    `observers` get each change: the time, the switch, the link, and the step in bit/s.
    """

    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._topology = topology
        self.held: list[dict[int, Reserved]] = [{} for _ in topology.nodes]
        self.usage = {
            (end.a, index): Usage(end.capacity_bps, end.capacity_bps)
            for index, link in enumerate(topology.links)
            for end in link.ends()
        }
        self.observers: list[Callable[[int, int, int, int], None]] = []
        self.resizes: list[tuple[int, int, int, int]] = []  # as `observers` get, of capacities
        self._buffers = [0] * len(topology.nodes)
        self._buffer_peaks = [0] * len(topology.nodes)
        self._window: tuple[float, float] = (inf, inf)
        self._backups = BackupAudit(topology, journal, self.held)
        journal.watch(Reserved, self._reserve)
        journal.watch(Trimmed, self._adjust)
        journal.watch(Grown, self._adjust)
        journal.watch(Freed, self._free)
        journal.watch(LinkChanged, self._link_changed)
        journal.watch(LinkUsage, self._sum_up)
        journal.watch(Resized, self._resized)
        journal.watch(NodeFailed, self._death)

    def measure_from(self, start: int) -> None:
        self._window = (start, inf)

    def measure_until(self, stop: int) -> None:
        self._window = (self._window[0], min(stop, self._window[1]))

    def free(self, node: int, link: int) -> int:
        usage = self.usage[node, link]
        return max(0, usage.capacity - usage.rate)

    def measured(self, start: int, stop: int) -> float:
        """How much of that time lies in the window."""
        return max(0, min(stop, self._window[1]) - max(start, self._window[0]))

    def mean(self, usage: Usage) -> float:
        """Over the window, once it has ended."""
        start, stop = self._window
        if not start < stop < inf:
            return 0.0
        self._change(usage, stop, 0)
        return usage.area / (stop - start)

    def overbooked(self) -> Iterator[str]:
        """Each direction of a link, and each buffer pool, that ever held more than it has."""
        nodes, links = self._topology.nodes, self._topology.links
        for (node, link), usage in self.usage.items():
            if usage.worst:
                other = nodes[links[link].a + links[link].b - node].name
                yield (
                    f"link {link} from {nodes[node].name} to {other} held {usage.worst[0]} bit/s"
                    f" of {usage.worst[1]}"
                )
        yield from self._backups.findings()
        for switch, peak in zip(nodes, self._buffer_peaks, strict=True):
            if peak > switch.buffer_bytes:
                yield f"the buffer of {switch.name} held {peak} bytes of {switch.buffer_bytes}"

    def _reserve(self, event: Reserved) -> None:
        node = event.node
        self.held[node][event.key] = event
        usage = self.usage[node, event.port]
        self._change(usage, event.time, event.rate)
        usage.peak = max(usage.peak, usage.rate)
        usage.check()
        if event.buffer:
            self._buffers[node] += event.buffer
            self._buffer_peaks[node] = max(self._buffer_peaks[node], self._buffers[node])
        for observer in self.observers:
            observer(event.time, node, event.port, event.rate)

    def _link_changed(self, event: LinkChanged) -> None:
        usage = self.usage[event.endpoints[0], event.link]
        step = event.capacity - usage.capacity
        self.resizes.append((event.time, event.endpoints[0], event.link, step))
        usage.capacity, usage.limit = event.capacity, max(usage.limit, event.capacity)

    def _sum_up(self, event: LinkUsage) -> None:
        node = event.endpoints[0]
        usage = self.usage[node, event.link]
        usage.area, usage.since = event.area, event.time
        usage.rate = usage.peak = event.peak
        usage.check()
        usage.rate = 0
        if event.left:
            self._reserve(
                Reserved(event.time, node, -event.link, event.link, event.left, 0, "call", "")
            )

    def _resized(self, event: Resized) -> None:
        usage = self.usage[event.node, event.port]
        usage.limit = event.capacity
        usage.check()

    def _adjust(self, event: Trimmed | Grown) -> None:
        if (entry := self.held[event.node].get(event.key)) is not None:
            self._free(Freed(event.time, event.node, event.key))
            self._reserve(replace(entry, time=event.time, rate=event.rate, buffer=event.buffer))

    def _free(self, event: Freed) -> None:
        if (entry := self.held[event.node].pop(event.key, None)) is not None:
            self._change(self.usage[event.node, entry.port], event.time, -entry.rate)
            self._buffers[event.node] -= entry.buffer
            for observer in self.observers:
                observer(event.time, event.node, entry.port, -entry.rate)

    def _death(self, event: NodeFailed) -> None:
        for key in list(self.held[event.node]):
            self._free(Freed(event.time, event.node, key))
        for host in self._topology.hosts():
            # What a host has reserved is in the ledger of its switch.
            lost = [link for link, switch in self._topology.uplinks(host) if switch == event.node]
            for key in [key for key, entry in self.held[host].items() if entry.port in lost]:
                self._free(Freed(event.time, host, key))

    def _change(self, usage: Usage, time: float, by: int) -> None:
        start, stop = self._window
        if time > start:
            time = min(time, stop)
            usage.area += usage.rate * max(0, time - max(usage.since, start))
            usage.since = time
        usage.rate += by
