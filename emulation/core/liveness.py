"""What really works, whether or not any switch knows it. It is followed through the events."""

from collections.abc import Callable, Iterable

from qosnet.emulation.core.events import (
    Impaired,
    LinkChanged,
    LinkFailed,
    LinkRestored,
    NodeFailed,
    NodeRestored,
)
from qosnet.emulation.core.journal import Journal
from qosnet.topologies.model import Link, Topology


def loses_all(link: Link) -> bool:
    """By its own figures, in either direction."""
    return 1 in (link.loss, link.reverse_loss)


class Liveness:
    """A link is dead if it has failed either way, loses everything, or ends at a dead switch.

    `changed` is told the time and the links that died or came back, even if there are none.
    """

    def __init__(
        self, topology: Topology, journal: Journal, changed: Callable[[int, list[int]], None]
    ) -> None:
        self._links = topology.links
        self._changed = changed
        self._failed: set[int] = set()
        self._lossy: set[int] = set()
        self.dead_nodes: set[int] = set()
        self.dead_links = {n for n, link in enumerate(self._links) if loses_all(link)}
        self._opaque = {  # by link and sender, the directions whose own loss is total
            (n, end.a) for n in self.dead_links for end in self._links[n].ends() if end.loss == 1
        }
        journal.watch(LinkFailed, self._link)
        journal.watch(LinkRestored, self._link)
        journal.watch(NodeFailed, self._node)
        journal.watch(NodeRestored, self._node)
        journal.watch(Impaired, self._impair)
        journal.watch(LinkChanged, self._change)

    def _link(self, event: LinkFailed | LinkRestored) -> None:
        (self._failed.add if isinstance(event, LinkFailed) else self._failed.discard)(event.link)
        self._review(event.time, [event.link])

    def _node(self, event: NodeFailed | NodeRestored) -> None:
        node = event.node
        (self.dead_nodes.add if isinstance(event, NodeFailed) else self.dead_nodes.discard)(node)
        self._review(event.time, (i for i, x in enumerate(self._links) if node in (x.a, x.b)))

    def _impair(self, event: Impaired) -> None:
        (self._lossy.update if event.loss >= 1 else self._lossy.difference_update)(event.links)
        self._review(event.time, event.links)

    def _change(self, event: LinkChanged) -> None:
        direction = event.link, event.endpoints[0]
        (self._opaque.add if event.loss == 1 else self._opaque.discard)(direction)
        self._review(event.time, [event.link])

    def _review(self, time: int, links: Iterable[int]) -> None:
        changed = [link for link in links if self._is_dead(link) != (link in self.dead_links)]
        self.dead_links.symmetric_difference_update(changed)
        self._changed(time, changed)

    def _is_dead(self, link: int) -> bool:
        ends = self._links[link]
        return (
            link in self._failed
            or link in self._lossy
            or not self._opaque.isdisjoint(((link, ends.a), (link, ends.b)))
            or not self.dead_nodes.isdisjoint((ends.a, ends.b))
        )
