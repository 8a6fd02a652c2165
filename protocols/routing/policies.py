"""How a source picks a call's route, and why it found none."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import inf

from msgspec.structs import replace

from qosnet.protocols.routing.fewest_hops import connected, widest_shortest
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.guaranteed import Request, allocate
from qosnet.protocols.routing.hop_by_hop import follow
from qosnet.protocols.routing.planes import quickest, select
from qosnet.protocols.routing.search import best_route
from qosnet.protocols.routing.turnnet import permits
from qosnet.protocols.routing.weights import PathWeight


class CallPolicy(ABC):
    """Picks routes for calls. Each switch has its own instance, and `premium` is its weight."""

    def __init__(self, premium: PathWeight) -> None:
        self.premium = premium

    @abstractmethod
    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        """The arcs from the request's source to its destination, or None to reject the call."""

    def cheapest(
        self, graph: Graph, request: Request, cost: Callable[[Arc], float | None]
    ) -> list[Arc] | None:
        """The route with the least sum of `cost`, which is not negative, or None to shun an arc.

        It has the request's rate free, and obeys prohibited turns and `max_hops`. `cost` is only
        asked about arcs with that rate free.
        """

        def extend(total: float, arc: Arc) -> float | None:
            price = cost(arc) if arc.residual >= request.rate else None
            if price is not None and not price >= 0:
                raise ValueError(f"{type(self).__name__} gave link {arc.link} a cost of {price}")
            return None if price is None else total + price

        return best_route(graph, request.source, request.destination, extend, 0, request.max_hops)


class Widest(CallPolicy):
    """The feasible route with the most bandwidth free."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        return select(graph, request)


class MinHop(CallPolicy):
    """The widest of the feasible routes with the fewest hops."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        shortest = widest_shortest(graph, request.source, request.destination, request.rate)
        if shortest is None or _too_long(shortest, request):
            return None
        if request.max_delay is None or allocate(graph, shortest, request):
            return shortest
        best = None
        while route := select(graph, request):
            best, request = route, replace(request, max_hops=len(route) - 1)
            if len(route) == len(shortest):
                break
        return best


class ShortestWidest(CallPolicy):
    """Of the feasible routes with the most bandwidth free, one with the fewest hops."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        ends, rate = (request.source, request.destination), request.rate

        def narrow(less: float, arc: Arc) -> float | None:
            return max(less, -arc.residual) if arc.residual >= rate else None

        if request.max_delay is None:
            widest = best_route(graph, *ends, narrow, -inf, request.max_hops)
            return widest and widest_shortest(graph, *ends, min(arc.residual for arc in widest))
        if not (found := select(graph, request)):
            return None
        width = min(arc.residual for arc in found)
        plane = graph.without({(arc.link, arc.tail) for arc in graph.arcs if arc.residual < width})
        return MinHop(self.premium).route(plane, request) or found


class ShortestDistance(CallPolicy):
    """The least sum of 1/free bandwidth; the widest route if that breaks the call's bound."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        rate = max(request.rate, 1)

        def extend(total: float, arc: Arc) -> float | None:
            return total + 1 / arc.residual if arc.residual >= rate else None

        route = best_route(graph, request.source, request.destination, extend, 0, request.max_hops)
        if route and request.max_delay is not None and not allocate(graph, route, request):
            return select(graph, request)
        return route


class MinDelay(CallPolicy):
    """The route of least delay at the requested rate; the widest if the call needs a higher one."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        route = quickest(graph, request, request.rate, request.rate)
        if route is None and request.max_delay is not None and not request.fixed_rate:
            return select(graph, request)
        return route


class Premium(CallPolicy):
    """The path of the premium tables; the widest route if that path breaks the call's bound.

    The tables have no second path for when a link is full, so then the call is rejected.
    """

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        path = follow(graph.cut_from or graph, request.source, request.destination, self.premium)
        if path is None:
            return None
        route = [arc for hop in path if (arc := graph.arc(hop.link, hop.tail)) is not None]
        if len(route) < len(path) or any(arc.residual < request.rate for arc in route):
            return None
        if _too_long(route, request) or allocate(graph, route, request) is None:
            return select(graph, request)
        return route


class Auto(MinHop):
    """The widest route for a call with a delay bound, else the fewest hops."""

    def route(self, graph: Graph, request: Request) -> Sequence[Arc] | None:
        if request.max_delay is None:
            return super().route(graph, request)
        return select(graph, request)


# Across peer groups these are an order on routes. Any other is asked about each scope in turn.
ORDERING_POLICIES: dict[str, type[CallPolicy]] = {
    "auto": Auto,
    "widest": Widest,
    "min_hop": MinHop,
    "min_delay": MinDelay,
    "premium": Premium,
}
CALL_POLICIES = ORDERING_POLICIES | {
    "shortest_widest": ShortestWidest,
    "shortest_distance": ShortestDistance,
}


def gentlest(
    policy: CallPolicy, graph: Graph, request: Request, free: Callable[[Arc], int]
) -> list[Arc] | None:
    """For a call that pre-empts, the route on which the least bandwidth must be taken from others.

    None if the policy has the last word: for a bound, the premium tables, or a user's own.
    """

    def extend(total: int, arc: Arc) -> int | None:
        return total + max(request.rate - free(arc), 0) if arc.residual >= request.rate else None

    is_built_in = type(policy) in CALL_POLICIES.values()
    if request.max_delay is not None or not is_built_in or type(policy) is Premium:
        return None
    return best_route(graph, request.source, request.destination, extend, 0, request.max_hops)


def why_not(graph: Graph, request: Request) -> str:
    """The first constraint that no route meets: unreachable, bandwidth, hops, delay or buffer.

    If a route meets them all, the policy passed it over for want of room on its own choice.
    """
    if not connected(graph, request.source, request.destination):
        return "unreachable"
    if request.max_delay is None and request.max_hops is None:
        return "bandwidth"
    shortest = widest_shortest(graph, request.source, request.destination, request.rate)
    if shortest is None:
        return "bandwidth"
    if _too_long(shortest, request):
        return "hops"
    if request.max_delay is None:
        return "bandwidth"
    if select(graph, request, buffers=False) is None:
        return "delay"
    return "buffer" if select(graph, request) is None else "bandwidth"


def fault_in(graph: Graph, route: Sequence[Arc], request: Request) -> str | None:
    """Why a plug-in's answer is no route for the request, if it is none. Room is not looked at."""
    if not isinstance(route, Sequence) or not all(isinstance(arc, Arc) for arc in route):
        return "it is not a list of arcs"
    at = request.source
    for arc in route:
        known = graph.arc(arc.link, arc.tail)
        if known is None or known.head != arc.head:
            return f"the graph has no link {arc.link} from node {arc.tail} to node {arc.head}"
        if arc.tail != at:
            return f"link {arc.link} does not leave node {at}, where the route had got to"
        if at == request.destination:
            return "it goes on past the destination"
        at = arc.head
    if at != request.destination:
        return f"it ends at node {at}, not at node {request.destination}"
    if len({(arc.link, arc.tail) for arc in route}) < len(route):
        return "it crosses a link twice in one direction"
    for first, second in pairwise(route):
        if graph.prohibited and not permits(graph, first, second):
            return f"it takes the prohibited turn {first.tail}, {first.head}, {second.head}"
    return f"it has more than {request.max_hops} hops" if _too_long(route, request) else None


def _too_long(route: Sequence[Arc], request: Request) -> bool:
    return request.max_hops is not None and len(route) > request.max_hops
