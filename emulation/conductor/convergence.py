"""Tells from outside when a network has converged, and how long that took."""

from collections.abc import Sequence

from qosnet.emulation.core.events import Converged, NodeFailed, NodeRestored
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.results.summary import Disturbance
from qosnet.node.output import Status
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.events import Busy, TablesChanged
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.linkstate.events import AdvertisementLapsed
from qosnet.topologies.model import Topology

# Reports from different processes arrive out of step, so a shorter quiet spell proves nothing.
_QUIET_SPELL = 200 * MILLISECOND


class Convergence:
    """A running picture from the switches' events, which `objection` confirms from their status."""

    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._topology = topology
        self._journal = journal
        self._ports: list[list[int]] = [[] for _ in topology.nodes]
        for index, link in enumerate(topology.links):
            # Any other link is judged by the status of the node that is no switch.
            if topology.nodes[link.a].is_switch and topology.nodes[link.b].is_switch:
                self._ports[link.a].append(index)
                self._ports[link.b].append(index)
        self._between_switches = {link for links in self._ports for link in links}
        self._live = set(range(len(topology.links)))
        self._adjacent: set[tuple[int, int]] = set()
        self._wrong = {(node, link) for node, links in enumerate(self._ports) for link in links}
        self._busy = set(topology.switches())
        self._died: dict[int, int] = {}
        self._last_news = 0
        self._open: list[Disturbance] = []
        self.disturbances: list[Disturbance] = []
        self.last_table_change = 0
        self.first_start: int | None = None  # of any switch
        self.lapses = 0
        journal.watch(Adjacency, self._adjacency, at_once=True)
        journal.watch(Busy, self._work, at_once=True)
        journal.watch(TablesChanged, self._tables, at_once=True)
        journal.watch(AdvertisementLapsed, self._lapse, at_once=True)
        journal.watch(NodeFailed, self._death, at_once=True)
        journal.watch(NodeRestored, self._revival, at_once=True)

    @property
    def is_quiet(self) -> bool:
        return not (self._wrong or self._busy)

    @property
    def quiet_switches(self) -> int:
        return len(self._ports) - len(self._busy.union(node for node, _ in self._wrong))

    def live_links(self) -> list[int]:
        return sorted(self._live)

    def expect(self, link: int, live: bool) -> None:
        (self._live.add if live else self._live.discard)(link)
        ends = self._topology.links[link]
        self._compare(ends.a, link)
        self._compare(ends.b, link)

    def disturb(self, now: int, event: str, subject: str) -> None:
        if self.is_quiet:
            self.conclude(now)
        self._last_news = now
        self._open.append(Disturbance(now, event, subject))
        self.disturbances.append(self._open[-1])

    def review(self, now: int) -> None:
        if self._open and self.is_quiet and now - self._last_news >= _QUIET_SPELL:
            self.conclude(now)

    def conclude(self, now: int) -> None:
        """The network has converged on all that was done to it."""
        for disturbance in self._open:
            disturbance.took = max(0, self.last_table_change - disturbance.time)
        if self._open:
            after = self._open[-1].took or 0
            events = tuple(f"{entry.event} {entry.subject}" for entry in self._open)
            self._open = []
            self._journal.record(Converged(now, after, events))

    def objection(self, nodes: Sequence[int], statuses: Sequence[Status], settled: bool) -> str:
        """Why these switches have not converged, or `settled`. Empty if they have."""
        for node, status in zip(nodes, statuses, strict=True):
            name = self._topology.nodes[node].name
            for link in self._ports[node]:
                if (link in status.adjacent) != (link in self._live):
                    ends = self._topology.links[link]
                    other = self._topology.nodes[ends.a + ends.b - node].name
                    if link in self._live:
                        return f"{name} has no adjacency with {other}"
                    return f"{name} still takes {other} for a neighbour"
            if status.busy_with:
                return f"{name} is still busy with {' and '.join(status.busy_with)}"
            if status.busy:
                return f"{name} is still sending news"
            if settled and status.signalling:
                return f"{name} is still signalling"
        return ""

    def _compare(self, node: int, link: int) -> None:
        if link not in self._between_switches:
            return
        is_wrong = ((node, link) in self._adjacent) != (link in self._live)
        (self._wrong.add if is_wrong else self._wrong.discard)((node, link))

    def _is_news(self, event: Adjacency | Busy) -> bool:
        """A killed switch's last reports may come in after word of its death."""
        if event.time <= self._died.get(event.node, -1):
            return False
        self._last_news = max(self._last_news, event.time)
        return True

    def _adjacency(self, event: Adjacency) -> None:
        if self._is_news(event):
            (self._adjacent.add if event.up else self._adjacent.discard)((event.node, event.port))
            self._compare(event.node, event.port)

    def _work(self, event: Busy) -> None:
        if self.first_start is None or event.time < self.first_start:
            self.first_start = event.time
        if self._is_news(event):
            (self._busy.add if event.busy else self._busy.discard)(event.node)

    def _tables(self, event: TablesChanged) -> None:
        self.last_table_change = max(self.last_table_change, event.time)

    def _lapse(self, _: AdvertisementLapsed) -> None:
        self.lapses += 1

    def _revival(self, event: NodeRestored) -> None:
        if self._topology.nodes[event.node].is_switch:
            self._busy.add(event.node)

    def _death(self, event: NodeFailed) -> None:
        self._died[event.node] = event.time
        self._busy.discard(event.node)
        for link in self._ports[event.node]:
            self._adjacent.discard((event.node, link))
            self._compare(event.node, link)
