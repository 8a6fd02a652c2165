"""Names the failures that are to blame, from what was really done to the network."""

from collections.abc import Iterable
from typing import NamedTuple

from qosnet.emulation.core.events import (
    Impaired,
    LinkChanged,
    LinkFailed,
    NodeFailed,
    NodePaused,
    NodeResumed,
)
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.liveness import Liveness
from qosnet.emulation.features.calls.wording import sentence, way
from qosnet.protocols.core.config import MILLISECOND
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.model import Topology
from qosnet.topologies.text.units import human_fraction, human_rate, human_time

_AT_ONCE = 100 * MILLISECOND
_MOST_NAMED = 3


class _Deed(NamedTuple):
    time: int
    text: str


class Culprits:
    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._topology = topology
        self._liveness = Liveness(topology, journal, lambda time, links: None)
        # The latest, by link. What befalls a node befalls all of its links.
        self._failures: dict[int, _Deed] = {}
        self._changes: dict[int, _Deed] = {}
        self._paused: set[int] = set()
        self._links_at: list[list[int]] = [[] for _ in topology.nodes]
        for number, link in enumerate(topology.links):
            self._links_at[link.a].append(number)
            self._links_at[link.b].append(number)
        journal.watch(LinkFailed, self._link_failed)
        journal.watch(NodeFailed, self._node_failed)
        journal.watch(NodePaused, self._node_paused)
        journal.watch(NodeResumed, lambda event: self._paused.discard(event.node))
        journal.watch(Impaired, self._impaired)
        journal.watch(LinkChanged, self._changed)

    def failure(self, links: Iterable[int], since: int, until: int) -> str | None:
        """What broke a route that was begun and ended at these times."""
        deeds = [(link, self._failures[link]) for link in links if link in self._failures]
        lasting = [deed for link, deed in deeds if self._is_out(link) and deed.time <= until]
        passed = [deed for _, deed in deeds if since <= deed.time <= until]
        lossy = [deed for _, deed in deeds if deed.text.endswith("packets")]
        if not (deed := min(lasting, default=None) or max(passed or lossy, default=None)):
            return None
        late = until - deed.time
        is_late = late > _AT_ONCE and deed not in lossy
        return sentence(deed.text + is_late * f", {human_time(late)} before that was noticed")

    def change(self, links: Iterable[int]) -> str | None:
        deed = max((self._changes[link] for link in links if link in self._changes), default=None)
        return deed and f"{deed.text}, and the call no longer fitted."

    def partition(self, source: int, destination: int) -> str | None:
        """What parts two nodes. None if they are joined, or were never."""
        nodes, links = self._topology.nodes, self._topology.links
        queue, reached = [source], {source}
        for node in queue:
            for link in () if node != source and nodes[node].is_host else self._links_at[node]:
                far = links[link].a + links[link].b - node
                if far not in reached and not self._is_out(link):
                    reached.add(far)
                    queue.append(far)
        if destination in reached:
            return None
        ends = self._links_at[destination]
        cut = (
            ends
            if all(map(self._is_out, ends))
            else [
                link
                for link in self._failures
                if (links[link].a in reached) != (links[link].b in reached)
            ]
        )
        texts = sorted({self._failures[link].text for link in cut if link in self._failures})
        more = f", and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
        named = f": {', '.join(texts[:_MOST_NAMED])}{more}" if texts else ""
        return (
            f"No working route leads from {nodes[source].name} to {nodes[destination].name}{named}."
        )

    def _is_out(self, link: int) -> bool:
        ends = self._topology.links[link]
        return link in self._liveness.dead_links or not self._paused.isdisjoint((ends.a, ends.b))

    def _name(self, link: int) -> str:
        ends, nodes = self._topology.links[link], self._topology.nodes
        risks = f" (in {', '.join(ends.risks)})" if ends.risks else ""
        return f"link {nodes[ends.a].name}–{nodes[ends.b].name}{risks}"

    def _link_failed(self, event: LinkFailed) -> None:
        how = " one way" if event.oneway else " silently" * event.silent
        self._failures[event.link] = _Deed(event.time, f"{self._name(event.link)} failed{how}")

    def _node_failed(self, event: NodeFailed) -> None:
        self._paused.discard(event.node)
        self._befell(event.time, event.node, "failed" + " silently" * event.silent)

    def _node_paused(self, event: NodePaused) -> None:
        self._paused.add(event.node)
        self._befell(event.time, event.node, "paused")

    def _befell(self, time: int, node: int, what: str) -> None:
        named = self._topology.nodes[node]
        deed = _Deed(time, f"{noun_of(named.kind)} {named.name} {what}")
        self._failures |= dict.fromkeys(self._links_at[node], deed)

    def _impaired(self, event: Impaired) -> None:
        for link in event.links:
            self._lose(event.time, link, event.loss)

    def _changed(self, event: LinkChanged) -> None:
        self._lose(event.time, event.link, event.loss)
        name = way(self._topology, event.link, event.endpoints[0])
        text = f"{name} changed to {human_rate(event.capacity)} and {human_time(event.delay)}"
        self._changes[event.link] = _Deed(event.time, text)

    def _lose(self, time: int, link: int, loss: float) -> None:
        """Enough lost hellos end an adjacency."""
        if loss:
            text = f"{self._name(link)} lost {human_fraction(loss)} of its packets"
            self._failures[link] = _Deed(time, text)
