"""Two routes that share no link and no risk.

For links alone this is a flow of two units, as in Suurballe's and Bhandari's algorithms. Risks,
prohibited turns and bounds make it NP-hard. So the flow comes first, and a branching search after
it: whatever two routes share, one of them must do without.
"""

from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from math import inf

from qosnet.protocols.routing.graph import Arc, Graph

Hazard = int | str  # a link, or a shared-risk group
Route = Sequence[Arc]
Find = Callable[[Callable[[Arc], bool]], Route | None]
"""A route that meets the call's terms, of the arcs that pass the test."""

MOST_BRANCHES = 2000


def hazards_of(arc: Arc) -> tuple[Hazard, ...]:
    return arc.link, *arc.risks


def disjoint_pair(
    graph: Graph,
    ends: tuple[int, int],
    rate: int,
    finders: tuple[Find, Find],
    exempt: Container[int] = (),
) -> tuple[Route, Route] | None:
    """A route of each finder. `graph` has room wherever either has. Both may use `exempt` links."""

    def hazards(route: Iterable[Arc]) -> list[Hazard]:
        return [each for arc in route if arc.link not in exempt for each in hazards_of(arc)]

    def without(side: int, shunned: frozenset[Hazard]) -> Route | None:
        if (side, shunned) not in found:
            found[side, shunned] = finders[side](lambda arc: shunned.isdisjoint(hazards([arc])))
        return found[side, shunned]

    found: dict[tuple[int, frozenset[Hazard]], Route | None] = {}
    flow = _two_units(graph, ends, rate, exempt)
    if flow is None:
        return None
    for links in flow:
        first = finders[0](lambda arc: arc.link in links)  # noqa: B023
        if first and (second := without(1, frozenset(hazards(first)))):
            return first, second
    nothing: frozenset[Hazard] = frozenset()
    queue = deque([(nothing, nothing)])
    seen: set[tuple[frozenset[Hazard], ...]] = set()
    while queue and len(seen) < MOST_BRANCHES:
        mine, theirs = bans = queue.popleft()
        if bans in seen:
            continue
        seen.add(bans)
        first, second = without(0, mine), without(1, theirs)
        if not (first and second):
            continue
        if partner := without(1, frozenset(hazards(first))):
            return first, partner
        if partner := without(0, frozenset(hazards(second))):
            return partner, second
        shared = [each for each in dict.fromkeys(hazards(first)) if each in hazards(second)]
        choices = (
            [
                (a, b)
                for a, b in ((mine | {each}, theirs), (mine, theirs | {each}))
                if without(0, a) and without(1, b)
            ]
            for each in shared
        )
        fewest = min(choices, key=len)  # what neither can do without ends the branch at once
        queue.extend(fewest)
    return None


def _two_units(
    graph: Graph, ends: tuple[int, int], rate: int, exempt: Container[int]
) -> list[set[int]] | None:
    """The links of two routes with the fewest hops in all, the shorter first."""
    arcs = [arc for arc in graph.arcs if arc.residual >= rate]
    flow = [0] * len(arcs)
    for _ in range(2):
        steps = [
            (arc.tail, arc.head, index, 1)
            for index, arc in enumerate(arcs)
            if flow[index] < 1 + (arc.link in exempt)
        ]
        steps += [(arc.head, arc.tail, index, -1) for index, arc in enumerate(arcs) if flow[index]]
        path = list(_cheapest(steps, *ends))
        if not path:
            return None
        for index, change in path:
            flow[index] += change
    routes = []
    for _ in range(2):
        at, links = ends[0], set()
        while at != ends[1]:
            index = next(i for i, arc in enumerate(arcs) if flow[i] and arc.tail == at)
            flow[index] -= 1
            links.add(arcs[index].link)
            at = arcs[index].head
        routes.append(links)
    return sorted(routes, key=len)


def _cheapest(
    steps: list[tuple[int, int, int, int]], source: int, destination: int
) -> Iterator[tuple[int, int]]:
    """By Bellman and Ford, since to take flow back earns a hop. It yields from the end."""
    cost, last, changed = {source: 0}, {}, True
    while changed:
        changed = False
        for tail, head, index, change in steps:
            if tail in cost and cost[tail] + change < cost.get(head, inf):
                cost[head], last[head], changed = cost[tail] + change, (tail, index, change), True
    while destination in last:
        destination, index, change = last[destination]
        yield index, change
