"""The forward search that routes calls, for any metric, with or without prohibited turns."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from operator import le
from typing import Any

from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.turnnet import StateGraph, Step

Trail = tuple[Step, ...]
Used = tuple[int, ...]
Extend = Callable[[Any, Arc], Any]
"""A route's cost after one more arc, never lower than before; None if it may not go there."""
Spend = Callable[[Used, Any, Arc], Used | None]
"""What a route has used of limited things, given its cost after that arc; None if too much."""


def explore(
    state_graph: StateGraph,
    source: int,
    extend: Extend,
    empty: Any = 0,
    spend: Spend | None = None,
    unused: Used = (),
) -> Iterator[tuple[int, Any, Trail]]:
    """Yield (node, cost, trail) for routes from the source: by cost, then hops, then ids.

    This is Dijkstra's algorithm, so each state is reached once. With `spend`, a dearer route
    reaches it again if it has used less of something than each route before it.
    """
    steps, node_at = state_graph.steps, state_graph.node_at
    reached: list[list[Used]] = [[] for _ in steps] if spend else []
    closed = [False] * len(steps)
    heap: list[tuple[Any, int, Trail, int, Used]] = [
        (empty, 0, (), state_graph.start[source], unused)
    ]
    while heap:
        cost, hops, trail, state, used = heappop(heap)
        if closed[state]:
            continue
        if spend is None:
            closed[state] = True
        elif any(all(map(le, earlier, used)) for earlier in reached[state]):
            continue
        else:
            reached[state].append(used)
        yield node_at[state], cost, trail
        for step in steps[state]:
            after, arc = step
            if closed[after] or (total := extend(cost, arc)) is None:
                continue
            now_used = spend(used, total, arc) if spend else used
            if now_used is not None:
                heappush(heap, (total, hops + 1, (*trail, step), after, now_used))


def best_route(
    graph: Graph,
    source: int,
    destination: int,
    extend: Extend,
    empty: Any = 0,
    max_hops: int | None = None,
) -> list[Arc] | None:
    """The route of least cost, whether `extend` adds, multiplies or takes an extreme."""
    if source not in graph.nodes or destination not in graph.nodes:
        return None
    state_graph = graph.derived(StateGraph)
    route = first_to(destination, explore(state_graph, source, extend, empty))
    if route is None or max_hops is None or len(route) <= max_hops:
        return route

    def count_hop(used: Used, cost: Any, arc: Arc) -> Used | None:
        return (used[0] + 1,) if used[0] < max_hops else None

    return first_to(destination, explore(state_graph, source, extend, empty, count_hop, (0,)))


def first_to(destination: int, routes: Iterator[tuple[int, Any, Trail]]) -> list[Arc] | None:
    for node, _, trail in routes:
        if node == destination:
            return [arc for _, arc in trail]
    return None
