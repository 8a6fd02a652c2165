"""The widest of the shortest routes that have room: the hot path of calls for bandwidth."""

from math import inf

from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.turnnet import StateGraph


def widest_shortest(graph: Graph, source: int, destination: int, rate: int) -> list[Arc] | None:
    """Of the routes with `rate` free and the fewest hops, the one with the most free."""
    if source not in graph.nodes or destination not in graph.nodes:
        return None
    state_graph = graph.derived(StateGraph)
    # Mostly one of the empty network's shortest routes has room, and only those are looked at.
    route = _widest_along(state_graph, _empty_depths(graph, source), source, destination, rate)
    if route is None:
        depths = _depths(state_graph, source, rate, destination)
        route = _widest_along(state_graph, depths, source, destination, rate)
    return route


def connected(graph: Graph, source: int, destination: int) -> bool:
    """Whether any route exists, however full."""
    if source not in graph.nodes or destination not in graph.nodes:
        return False
    depths = _empty_depths(graph, source)
    return any(depths[state] >= 0 for state in graph.derived(StateGraph).states_at(destination))


def hop_counts(graph: Graph, source: int) -> dict[int, int]:
    """The fewest hops to each node that any route reaches, however full."""
    state_graph = graph.derived(StateGraph)
    counts: dict[int, int] = {}
    for node, depth in zip(
        state_graph.node_at, _depths(state_graph, source, None, None), strict=True
    ):
        if depth >= 0:
            counts[node] = min(depth, counts.get(node, depth))
    return counts


def _depths_by_source(graph: Graph) -> dict[int, list[int]]:
    return {}


def _empty_depths(graph: Graph, source: int) -> list[int]:
    known = graph.derived(_depths_by_source)
    if source not in known:
        known[source] = _depths(graph.derived(StateGraph), source, None, None)
    return known[source]


def _depths(
    state_graph: StateGraph, source: int, rate: int | None, stop_at: int | None
) -> list[int]:
    """Hops to each state over arcs with `rate` free; -1 where the search did not get."""
    depths = [-1] * len(state_graph.steps)
    queue = [state_graph.start[source]]
    depths[queue[0]] = 0
    for state in queue:
        if state_graph.node_at[state] == stop_at:
            break
        depth = depths[state] + 1
        for after, arc in state_graph.steps[state]:
            if depths[after] < 0 and (rate is None or arc.residual >= rate):
                depths[after] = depth
                queue.append(after)
    return depths


def _widest_along(
    state_graph: StateGraph, depths: list[int], source: int, destination: int, rate: int
) -> list[Arc] | None:
    """The widest route that goes one deeper at each hop, if it has `rate` free."""
    length = -1
    layer: dict[int, float] = {}
    for state in state_graph.states_at(destination):
        if depths[state] == length >= 0:
            layer[state] = inf
        elif depths[state] >= 0 and not 0 <= length < depths[state]:
            length, layer = depths[state], {state: inf}
    if not layer:
        return None
    # Backwards, how wide the rest of the way is from each state...
    layers = []
    steps_back = state_graph.steps_back
    for depth in range(length - 1, -1, -1):
        layers.append(layer)
        earlier: dict[int, float] = {}
        for state, onward in layer.items():
            for before, arc in steps_back[state]:
                if depths[before] == depth and arc.residual >= rate:
                    width = arc.residual if arc.residual < onward else onward
                    if width > earlier.get(before, -1):
                        earlier[before] = width
        if not earlier:
            return None
        layer = earlier
    # ...then forwards, the first step each time that keeps the whole width.
    state = state_graph.start[source]
    width = layer[state]
    route = []
    for layer in reversed(layers):
        for after, arc in state_graph.steps[state]:
            if after in layer and layer[after] >= width and arc.residual >= width:
                route.append(arc)
                state = after
                break
    return route
