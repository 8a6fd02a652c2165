"""Guaranteed-service routing by capacity planes: the exact search, and the cached architecture.

The plane of a level holds the arcs with at least that much free. Within it a call can be served
at that level, which makes its delay a sum over the arcs. The widest plane that has a feasible
route gives the answer.
"""

from collections.abc import Iterator
from itertools import accumulate

from msgspec.structs import replace

from qosnet.protocols.routing.candidates import Candidates
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.guaranteed import Request, overdrawn
from qosnet.protocols.routing.search import Extend, Used, best_route, explore, first_to
from qosnet.protocols.routing.tspec import BIT_NS
from qosnet.protocols.routing.turnnet import StateGraph

REVISIT_BUDGET = 20_000  # partial routes tried in a plane, once a revisited switch has overflowed
_MISSES_BETWEEN_CHECKS = 16
_NO_BOUND = 10**30  # ns


def quickest(
    graph: Graph, request: Request, level: int, service_rate: int, buffers: bool = True
) -> list[Arc] | None:
    """The feasible route of least delay in one plane (the per-hop constrained shortest path).

    With `buffers` false, they are taken to be unlimited. A request for bandwidth alone has no
    queueing to bound, so only its fixed delays count.
    """
    source, destination, nodes = request.source, request.destination, graph.nodes
    if request.max_delay is None:

        def add_delay(delay: int, arc: Arc) -> int | None:
            return delay + nodes[arc.tail].d + arc.delay if arc.residual >= level else None

        return best_route(graph, source, destination, add_delay, 0, request.max_hops)

    tspec, burst, token_rate = request.tspec, request.burst, request.rate
    most_lag = request.max_delay * service_rate - tspec.backlog(service_rate)
    per_byte = service_rate * BIT_NS

    def add_lag(lag: int, arc: Arc) -> int | None:
        if arc.residual < level:
            return None
        node = nodes[arc.tail]
        lag += node.c * BIT_NS + (node.d + arc.delay) * service_rate
        if lag > most_lag:
            return None
        # What holds the token bucket alone holds it with any peak, and is quicker to tell.
        if buffers and token_rate * lag > (node.buffer - burst) * per_byte:
            return None if tspec.buffer_for_lag(lag, service_rate) > node.buffer else lag
        return lag

    route = best_route(graph, source, destination, add_lag, 0, request.max_hops)
    if route is not None and buffers and graph.prohibited:
        return _mind_revisits(graph, request, service_rate, add_lag, route)
    return route


def full_search(graph: Graph, request: Request, buffers: bool = True) -> list[Arc] | None:
    """The widest feasible route, with nothing cached. Ties go by delay, hops, then ids."""
    if request.max_delay is None or request.fixed_rate:
        # The rate is the same in every plane, so above an empty one all are empty.
        widest, level = None, request.rate
        while route := quickest(graph, request, level, request.rate, buffers):
            widest, level = route, min(arc.residual for arc in route) + 1
        return widest
    for level in _levels_from(graph, request.rate):
        if (route := quickest(graph, request, level, level, buffers)) is not None:
            return route
    return None


def select(graph: Graph, request: Request, buffers: bool = True) -> list[Arc] | None:
    """`full_search`'s route, from cached candidates wherever they can settle it."""
    if request.max_delay is None or request.fixed_rate:
        return full_search(graph, request, buffers)  # candidates assume service at their level
    if request.source not in graph.nodes:
        return None
    for level, route in _candidates(graph, request, request.max_delay):
        short_enough = request.max_hops is None or len(route) <= request.max_hops
        if short_enough and not (buffers and _overflowing(graph, request, level, route)):
            return route
        # A slower route in this plane may fit. Going on to narrower planes would lose "widest".
        if (exact := quickest(graph, request, level, level, buffers)) is not None:
            return exact
    return None


def least_delay(graph: Graph, request: Request, buffers: bool = True) -> int | None:
    """The tightest `max_delay`, in ns, with which the request could be served."""
    best = None
    for level in [request.rate] if request.fixed_rate else _levels_from(graph, request.rate):
        tighter = replace(request, max_delay=_NO_BOUND if best is None else best - 1)
        if route := quickest(graph, tighter, level, level, buffers):
            best = -(-(request.tspec.backlog(level) + _lags(graph, level, route)[-1]) // level)
    return best


def _candidates(graph: Graph, request: Request, max_delay: int) -> Iterator[tuple[int, list[Arc]]]:
    """Each level, widest first, whose candidate meets the bound, with that candidate."""
    destination, tspec = request.destination, request.tspec
    misses = 0
    for level, plane in graph.derived(Candidates).planes(graph, request):
        most_lag = max_delay * level - tspec.backlog(level)
        if destination not in plane.routes and plane.horizon <= most_lag:
            # No plane further down beats having every arc, and still this level's rate.
            misses += 1
            check = misses % _MISSES_BETWEEN_CHECKS == 0
            if check and not quickest(graph, request, request.rate, level, buffers=False):
                return
            plane.search_on(destination, most_lag)
        if destination in plane.routes:
            lag, trail = plane.routes[destination]
            if lag <= most_lag:
                yield level, [arc for _, arc in trail]


def _levels_from(graph: Graph, rate: int) -> list[int]:
    return sorted({arc.residual for arc in graph.arcs if arc.residual >= rate}, reverse=True)


def _lags(graph: Graph, service_rate: int, route: list[Arc]) -> list[int]:
    hops = ((graph.nodes[arc.tail], arc.delay) for arc in route)
    return list(accumulate(n.c * BIT_NS + (n.d + delay) * service_rate for n, delay in hops))


def _overflowing(graph: Graph, request: Request, service_rate: int, route: list[Arc]) -> list[int]:
    buffers = [
        request.tspec.buffer_for_lag(lag, service_rate) for lag in _lags(graph, service_rate, route)
    ]
    return overdrawn(graph, route, buffers)


def _mind_revisits(
    graph: Graph, request: Request, service_rate: int, add_lag: Extend, route: list[Arc] | None
) -> list[Arc] | None:
    """Search on while the route's visits to one switch together overflow its buffer.

    Each round also keeps count of the buffer used at the switches that overflowed so far.
    """
    watched: list[int] = []

    def spend(used: Used, lag: int, arc: Arc) -> Used | None:
        hops, *held = used
        if request.max_hops is not None:
            hops += 1
            if hops > request.max_hops:
                return None
        if arc.tail in watched:
            place = watched.index(arc.tail)
            held[place] += request.tspec.buffer_for_lag(lag, service_rate)
            if held[place] > graph.nodes[arc.tail].buffer:
                return None
        return hops, *held

    budget = iter(range(REVISIT_BUDGET))
    while route and (overflowing := _overflowing(graph, request, service_rate, route)):
        watched += overflowing
        unused = (0,) * (1 + len(watched))
        routes = explore(graph.derived(StateGraph), request.source, add_lag, 0, spend, unused)
        affordable = (found for _, found in zip(budget, routes, strict=False))
        route = first_to(request.destination, affordable)
    return route
