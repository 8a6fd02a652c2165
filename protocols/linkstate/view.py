"""One scope as a switch sees it: the logical nodes that it can reach, and their links."""

from collections import Counter
from functools import cached_property
from operator import attrgetter

from qosnet.protocols.core.members import Members, contains
from qosnet.protocols.linkstate.messages import Advertisement, LinkState
from qosnet.protocols.routing.graph import ARC_FIGURES, Arc, Graph, Scheduler

_figures = attrgetter(*ARC_FIGURES)
_without_load = attrgetter("link", "tail", *(name for name in ARC_FIGURES if name != "residual"))


class View:
    """Built at each topology change, and then kept up with load. `me` is a logical node.

    A link counts only if both ends advertise it. So what a dead switch or a former leader left
    in the database is never reached. A host is among the `nodes`, on its switch's word. No arc
    leaves it, so no route passes through it.
    """

    def __init__(self, depth: int, me: int, database: dict[int, Advertisement]) -> None:
        self.depth = depth
        self.me = me
        self.nodes: dict[int, Advertisement] = {}
        self.ips: dict[int, tuple[int, ...]] = {}  # by host
        self.elsewhere: Members = ()  # listed by other logical nodes in the scopes above
        self.missing: set[int] = set()  # named by a reached node, and not heard from
        # No news is visibly on its way. Only then can a leader be elected without haste.
        self.complete = me in database and database[me].kind != "withdrawn"
        arcs = self._search(database) if self.complete else []
        schedulers = {node: Scheduler(ad.c, ad.d, ad.buffer) for node, ad in self.nodes.items()}
        turns = frozenset((a, node, c) for node, ad in self.nodes.items() for a, c in ad.turns)
        names = {node: ad.label for node, ad in self.nodes.items()}
        demands: Counter[tuple[int, int]] = Counter()
        for node, ad in self.nodes.items():
            for destination, volume in ad.demands:
                demands[node, destination] += volume
        self.graph = Graph(schedulers, arcs, turns, names, +demands)
        self.has_groups = any(ad.summary for ad in self.nodes.values())
        # All that the graph and the hop-by-hop tables depend on, apart from load.
        nodes = self.nodes.items()
        self.signature = (
            list(map(_without_load, arcs)),
            [(node, ad.c, ad.d, ad.summary and ad.summary.shape) for node, ad in nodes],
            [s.link for _, ad in nodes for s in ad.links if s.depth < depth] if depth else (),
            turns,
            demands,
            self.ips,
        )

    def _search(self, database: dict[int, Advertisement]) -> list[Arc]:
        depth, nodes = self.depth, self.nodes
        listed = {(s.link, origin): s.peer for origin, ad in database.items() for s in ad.links}
        nodes[self.me] = database[self.me]
        queue, arcs = [self.me], []
        for node in queue:
            for state in nodes[node].links:
                if state.depth != depth:
                    continue
                link, peer = state.link, state.peer
                if state.host:
                    if peer >= 0 and peer not in database:
                        arcs.append(Arc(link, node, peer, *_figures(state)))
                        self._add_host(state, nodes[node].scope)
                    continue
                if peer == node or listed.get((link, peer)) != node or listed[link, node] != peer:
                    self.complete = False
                    if peer >= 0 and peer not in database:
                        self.missing.add(peer)
                    continue
                arcs.append(Arc(link, node, peer, *_figures(state)))
                if peer not in nodes:
                    nodes[peer] = database[peer]
                    queue.append(peer)
        return arcs

    def _add_host(self, state: LinkState, scope: tuple[str, ...]) -> None:
        host = state.peer
        self.nodes[host] = Advertisement(host, 0, 0, 0, "host", (), scope, state.host)
        self.ips[host] = tuple(dict.fromkeys((*self.ips.get(host, ()), *state.ips)))

    @property
    def advertisers(self) -> dict[int, Advertisement]:
        """The nodes that are no hosts."""
        return {node: ad for node, ad in self.nodes.items() if node not in self.ips}

    @cached_property
    def borders(self) -> dict[tuple[int, int], int]:
        """The switch at which a link meets a logical node, by (link, node)."""
        ends = [(node, state) for node, ad in self.nodes.items() for state in ad.links]
        hosts = {(state.link, state.peer): state.peer for _, state in ends if state.host}
        return hosts | {(state.link, node): state.border for node, state in ends}

    def adopt(self, graph: Graph) -> None:
        """Take over the graph of an equal view, and with it all that was computed from it."""
        self.graph = graph
        for ad in list(self.nodes.values()):
            self.update_load(ad)

    def update_load(self, ad: Advertisement) -> None:
        held = self.nodes.get(ad.origin)
        if held is None or (held.boot, held.revision) != (ad.boot, ad.revision):
            return
        if [s.link for s in held.links] != [s.link for s in ad.links]:
            return
        self.nodes[ad.origin] = ad
        self.set_load(ad.origin, {state.link: state.residual for state in ad.links}, ad.buffer)

    def set_load(self, node: int, residuals: dict[int, int], buffer: int) -> None:
        graph = self.graph
        if graph.nodes[node].buffer != buffer:
            graph.set_buffer(node, buffer)
        for arc in graph.out[node]:
            residual = residuals.get(arc.link, 0)
            if arc.residual != residual:
                graph.set_residual(arc.link, node, residual)

    def link_state(self, node: int, link: int) -> LinkState | None:
        ad = self.nodes.get(node)
        return next((state for state in ad.links if state.link == link), None) if ad else None

    @cached_property
    def by_prefix(self) -> dict[str, int]:
        """For each child group, the instance that holds all those which no other lists.

        It is the one with the most links, which is likely to be the largest.
        """
        ads = sorted(self.nodes.values(), key=lambda ad: (len(ad.links), -ad.origin))
        return {ad.summary.group: ad.origin for ad in ads if ad.summary}

    @property
    def split_off(self) -> bool:
        """Whether another instance of our own group goes by its prefix."""
        ad = self.nodes.get(self.me)
        return bool(ad and ad.summary and self.by_prefix[ad.summary.group] != self.me)

    @cached_property
    def listed(self) -> dict[int, Members]:
        """The members of each instance that lists them."""
        summaries = ((node, ad.summary) for node, ad in sorted(self.nodes.items()) if ad.summary)
        return {node: summary.members for node, summary in summaries if summary.members}

    def prefix_holder(self, group: str) -> int | None:
        """An instance that lists its members has no others."""
        node = self.by_prefix.get(group)
        return None if node in self.listed else node

    def holder(self, switch: int, group: tuple[str, ...] = ()) -> int | None:
        """The logical node that is a switch, or holds it if it is alive. `group` is its path."""
        if switch in self.nodes and self.nodes[switch].summary is None:
            return switch
        if not self.has_groups:
            return None
        for node, members in self.listed.items():
            if contains(members, switch):
                return node
        ours = len(group) > self.depth and group[: self.depth] == self.nodes[self.me].scope
        if not ours or contains(self.elsewhere, switch):
            return None
        return self.prefix_holder(group[self.depth])
