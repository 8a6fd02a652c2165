"""Candidate paths: the part of guaranteed-service routing that does not depend on the request."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from math import inf

from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.search import Trail, explore
from qosnet.protocols.routing.tspec import BIT_NS
from qosnet.protocols.routing.turnnet import StateGraph

MOST_ROUTES = 100_000  # planes × nodes kept for one source, which bounds the memory


class Plane:
    """The quickest routes from one source over the arcs with `level` free, served at that level.

    The search is paused between requests, and has found every route with a lag below `horizon`.
    """

    def __init__(self, graph: Graph, source: int, level: int) -> None:
        nodes = graph.nodes

        def add_lag(lag: int, arc: Arc) -> int | None:
            if arc.residual < level:
                return None
            node = nodes[arc.tail]
            return lag + node.c * BIT_NS + (node.d + arc.delay) * level

        self.routes: dict[int, tuple[int, Trail]] = {}  # with their lag, by destination
        self.horizon: float = 0
        self._search = explore(graph.derived(StateGraph), source, add_lag)

    def search_on(self, destination: int, most_lag: int) -> None:
        """Until the destination is found, or is known to lie beyond `most_lag`."""
        routes = self.routes
        for node, lag, trail in self._search:
            if node not in routes:
                routes[node] = lag, trail
            if node == destination or lag > most_lag:
                self.horizon = lag
                return
        self.horizon = inf


class Candidates:
    """A graph's planes. Get it with `graph.derived(Candidates)`.

    A plane is made when a request first gets down to it. Changes of residual are looked at only
    when a request comes, and discard only the planes that they crossed.
    """

    def __init__(self, graph: Graph) -> None:
        self.planes_made = 0
        self._changes_seen = graph.residual_changes
        self._residuals = [arc.residual for arc in graph.arcs]
        self._levels = sorted(set(self._residuals))
        self._by_source: dict[int, dict[int, Plane]] = {}
        self._widths: dict[int, dict[int, int]] = {}

    def planes(self, graph: Graph, request: Request) -> Iterator[tuple[int, Plane]]:
        """Each plane that has the request's rate and joins its ends, the widest first."""
        if self._changes_seen != graph.residual_changes:
            self._update(graph)
        source = request.source
        if source not in self._widths:
            self._widths[source] = _widths_from(graph, source)
        width = self._widths[source].get(request.destination, 0)
        low, high = bisect_left(self._levels, request.rate), bisect_right(self._levels, width)
        kept = self._by_source.setdefault(source, {})
        for level in reversed(self._levels[low:high]):
            plane = kept.get(level)
            if plane is None:
                plane = Plane(graph, source, level)
                self.planes_made += 1
                if len(kept) * len(graph.nodes) < MOST_ROUTES:
                    kept[level] = plane
            yield level, plane

    def _update(self, graph: Graph) -> None:
        residuals = [arc.residual for arc in graph.arcs]
        stale = set(self._levels).difference(residuals)
        for old, new in zip(self._residuals, residuals, strict=True):
            if old != new:
                low, high = (bisect_right(self._levels, value) for value in sorted((old, new)))
                stale.update(self._levels[low:high])
        for planes in self._by_source.values():
            for level in stale.intersection(planes):
                del planes[level]
        self._changes_seen = graph.residual_changes
        self._residuals, self._levels = residuals, sorted(set(residuals))
        self._widths.clear()


def _widths_from(graph: Graph, source: int) -> dict[int, int]:
    """The bottleneck of the widest route to each node."""

    def narrow(narrowness: float, arc: Arc) -> float:
        return max(narrowness, -arc.residual)

    widths: dict[int, int] = {}
    for node, narrowness, _ in explore(graph.derived(StateGraph), source, narrow, -inf):
        widths.setdefault(node, -narrowness)
    return widths
