"""The search for a backup route, which must agree with the routes that its call has already.

Packets carry no label, so a switch can tell a call's routes apart only by the link that they come
in on. Two routes that share an arc must therefore share all that follows it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from heapq import heappop, heappush
from itertools import pairwise

from qosnet.protocols.routing.graph import Arc, Graph

Hop = tuple[int, int]  # a link, and the node that sends on it


def onward_links(routes: Iterable[Sequence[Hop]]) -> dict[Hop, int]:
    """For each hop of these routes but the last, the link that must come next."""
    return {hop: link for route in routes for hop, (link, _) in pairwise(route)}


def best_backup(
    graph: Graph,
    ends: tuple[int, int],
    before: int | None,
    onward: Mapping[Hop, int],
    cost: Callable[[Arc], int | None],
    max_hops: int | None = None,
) -> list[Arc] | None:
    """The route of least cost, then of fewest hops, for packets that come from node `before`.

    `cost` gives None for an arc to shun. Only the first hop may turn back, and none if turns are
    prohibited.
    """
    source, destination = ends
    fewest: dict[Hop, int] = {}
    heap: list[tuple[int, int, tuple[Arc, ...]]] = [(0, 0, ())]
    while heap:
        total, hops, trail = heappop(heap)
        at, came_from, forced = source, before, None
        if trail:
            last = trail[-1]
            hop = last.link, last.tail
            if hop in fewest and (max_hops is None or fewest[hop] <= hops):
                continue
            fewest[hop] = hops
            at, came_from, forced = last.head, last.tail, onward.get(hop)
        if at == destination:
            return list(trail)
        for arc in graph.out.get(at, ()) if hops != max_hops else ():
            if forced not in (None, arc.link) or (came_from, at, arc.head) in graph.prohibited:
                continue
            if arc.head == came_from and (graph.prohibited or (trail and forced is None)):
                continue
            if (price := cost(arc)) is not None:
                heappush(heap, (total + price, hops + 1, (*trail, arc)))
    return None
