"""All of a switch's scopes as one graph: its own group in detail, and the others by their borders.

What crankbacks have taught stands in for what is advertised.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from qosnet.protocols.calls.findings import Cost, Lessons, Pinch, Way
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate import crossings
from qosnet.protocols.linkstate.messages import Crossing
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.tspec import TSpec

_OUTSIDE = -1


class Place(NamedTuple):
    """A switch, with the finest logical node that the map has for it."""

    depth: int
    node: int
    switch: int

    @property
    def is_end(self) -> bool:
        return self.depth == _OUTSIDE


def end(link: int | None) -> Place:
    """Where a link out of the map leads; with no link, the call's destination."""
    return Place(_OUTSIDE, -1 if link is None else link, -1)


class Exit(NamedTuple):
    """A link, as it leaves a logical node."""

    link: int
    border: int
    depth: int  # of the scope that it belongs to
    head: Place
    delay: int
    residual: int


class Edge(NamedTuple):
    """Some way inside a logical node, and then perhaps a link out of it."""

    tail: Place
    head: Place
    inside: Way
    exit: Exit | None = None


class RouteMap:
    """For one SETUP at one switch. It holds the switch's group of depth `top`, and no more."""

    def __init__(
        self,
        views: Sequence[View],
        top: int,
        setup: Setup,
        lessons: Lessons,
        residual: Callable[[int], int],
    ) -> None:
        self.views = views
        self.top = top
        self._setup = setup
        self._lessons = lessons
        self._own_residual = residual
        # No hop of a route that meets the bound needs more.
        self._ample_buffer = 0
        if setup.max_delay is not None:
            self._ample_buffer = TSpec(setup.token_rate, setup.burst).buffer(0, setup.max_delay, 1)
        self.start = Place(len(views) - 1, views[-1].me, views[-1].me)
        self.holder = self._find_holder()  # the destination's (depth, logical node)
        # The deepest scope in which no leader stands for this switch yet.
        self.leaderless = max((v.depth for v in views if v.me not in v.nodes), default=-1)
        self._exits: dict[tuple[int, int], list[Exit]] = {}
        self._edges: dict[Place, list[Edge]] = {}

    @property
    def has_groups(self) -> bool:
        """Whether any of it is known only from summaries."""
        return any(self.views[depth].nodes[node].summary for depth, node in self.nodes())

    def nodes(self) -> Iterator[tuple[int, int]]:
        """Each logical node, with its depth."""
        for view in self.views[self.top :]:
            for node in view.nodes:
                if node != view.me or view is self.views[-1]:
                    yield view.depth, node

    def exits(self, depth: int, node: int) -> list[Exit]:
        if (depth, node) not in self._exits:
            self._exits[depth, node] = list(self._find_exits(self.views[depth], node))
        return self._exits[depth, node]

    def edges(self, place: Place) -> list[Edge]:
        if place not in self._edges:
            self._edges[place] = list(self._find_edges(place))
        return self._edges[place]

    def borders(self) -> set[tuple[int, int]]:
        """The switches by which its logical nodes are entered, each with the node's depth."""
        return {(view.depth, at) for view in self.views[self.top :] for at in view.borders.values()}

    def ways_out(self) -> Iterator[tuple[Place, Exit]]:
        """Each link that leaves the map, with the place that it leaves from."""
        for depth, node in self.nodes():
            for way_out in self.exits(depth, node):
                if way_out.head.is_end:
                    yield Place(depth, node, way_out.border), way_out

    def _find_holder(self) -> tuple[int, int] | None:
        """It is above the destination's own group if that has split."""
        setup, own = self._setup, self.views[-1]
        for view in reversed(self.views[self.top :]):
            holder = view.holder(setup.destination, setup.group)
            if holder is not None and (holder != view.me or view is own):
                return view.depth, holder
        return None

    def _find_exits(self, view: View, node: int) -> Iterator[Exit]:
        if node not in view.nodes:
            return
        ad = view.nodes[node]
        links = [
            (a.link, view.borders.get((a.link, node), node), view.depth, a.delay, a.residual)
            for a in view.graph.out[node]
        ]
        links += [
            (s.link, s.border, s.depth, s.delay, s.residual)
            for s in ad.links
            if s.depth < view.depth
        ]
        for link, border, depth, delay, residual in links:
            head = self._far_end(link, depth, node if depth == view.depth else None)
            if head is None:
                continue
            residual = self._lessons.residual(link, border, residual)
            if border == self.start.switch:
                own = self._own_residual(link)
                residual = min(own, self._lessons.residual(link, border, own))
            yield Exit(link, border, depth, head, delay, residual)

    def _far_end(self, link: int, depth: int, tail: int | None) -> Place | None:
        if max(depth, self.top) <= self.leaderless:
            return None  # a DTL cannot name a group of ours that has no leader yet
        if depth < self.top:
            return end(link)
        view = self.views[depth]
        arc = view.graph.arc(link, view.me if tail is None else tail)
        node = arc.head if arc else None
        while node == view.me and view is not self.views[-1]:
            # Back into a group of our own, which the scope below shows in more detail.
            view = self.views[view.depth + 1]
            node = next((each for each in view.nodes if (link, each) in view.borders), None)
        if node is None:
            return None
        return Place(view.depth, node, view.borders.get((link, node), node))

    def _find_edges(self, place: Place) -> Iterator[Edge]:
        depth, node, switch = place
        view, setup = self.views[depth], self._setup
        if switch == setup.destination:
            yield Edge(place, end(None), Way(Cost()))
            return
        if node not in view.nodes:
            return
        ad, exits = view.nodes[node], self.exits(depth, node)
        if ad.summary is None:
            own = view.graph.nodes[node]
            cost, free = Cost(own.d, own.c), self._lessons.buffers.get(node, own.buffer)
            for way_out in exits:
                pinch = Pinch(min(own.d + way_out.delay, LARGEST), own.c, free)
                way = Way(cost, None, (pinch,) if free < self._ample_buffer else ())
                yield Edge(place, way_out.head, way, way_out)
            return
        learnt = self._lessons.passages.get((depth, switch), {})
        ways: Sequence[Way]
        if self.holder == (depth, node):
            if None in learnt:
                ways = learnt[None].ways
            else:
                named = crossings.ways_in(ad, switch, setup.destination)
                inward = named or (crossings.inward(ad, switch, setup.destination),)
                ways = [_estimate(x, hops=1) for x in inward]
            yield from (Edge(place, end(None), way) for way in ways)
        for way_out in exits:
            if way_out.link in learnt:
                ways = learnt[way_out.link].ways
            else:
                advertised = crossings.ways(ad, switch, way_out.border)
                ways = [_estimate(x, int(switch != way_out.border)) for x in advertised]
            yield from (Edge(place, way_out.head, way, way_out) for way in ways)


def _estimate(crossing: Crossing, hops: int) -> Way:
    """A summary may be wrong by any amount, so at best it takes nothing but `hops`."""
    return Way(Cost(crossing.delay, crossing.c, crossing.hops, crossing.width), Cost(hops=hops))
