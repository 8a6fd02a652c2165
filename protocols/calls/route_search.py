"""The search of a route map: bandwidth, delay, hops and buffers are all met together."""

from collections.abc import Callable, Collection, Iterable, Iterator
from enum import Enum
from heapq import heappop, heappush
from itertools import count
from operator import le
from typing import NamedTuple

from msgspec import Struct

from qosnet.protocols.calls.findings import Cost
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.calls.route_map import Edge, Place, RouteMap
from qosnet.protocols.core.records import LARGEST


class Order(Enum):
    HOPS = "the fewest hops, then the widest"
    WIDTH = "the widest, then the quickest"
    DELAY = "the quickest"


class Total(Cost, frozen=True, gc=False):
    """What a route takes from its start."""

    least_rate: int = 0  # below it, some buffer on the route is too small


class Query(Struct, frozen=True):
    """What a route must meet. The bounds count the hops behind the SETUP too."""

    setup: Setup
    least_rate: int
    most_rate: int
    max_delay: int | None
    max_hops: int | None
    order: Order = Order.DELAY
    hopeful: bool = False  # a route need only fit at best; it is still ranked as expected
    buffers: bool = True
    wide_enough: int = LARGEST  # routes that are wider count as equal
    # A direct route enters no logical node twice, and takes no link of a scope above this depth.
    direct_within: int | None = None
    shunned_links: Collection[int] = ()
    shunned_switches: Collection[int] = ()
    only_links: Collection[int] | None = None

    def delay(self, cost: Cost) -> int:
        """The call's bound after a path of this cost, served as fast as the path allows."""
        setup = self.setup
        # A search for the widest route ranks full ones too.
        rate = max(min(cost.width, self.most_rate), self.least_rate, 1)
        return setup.tspec.delay_bound(setup.c_sum + cost.c, setup.d_sum + cost.delay, rate)

    def fits(self, cost: Total) -> bool:
        return (
            max(self.least_rate, cost.least_rate) <= min(cost.width, self.most_rate)
            and (self.max_hops is None or len(self.setup.links) + cost.hops <= self.max_hops)
            and (self.max_delay is None or self.delay(cost) <= self.max_delay)
        )


class Step(NamedTuple):
    """An edge of a route, with the cost from the start to its end."""

    edge: Edge
    expected: Total
    at_best: Total


class Route(Struct, frozen=True, gc=False):
    """A path from the start to `place`. `counted` is what is held against the bounds."""

    place: Place
    expected: Total
    counted: Total
    edge: Edge | None = None
    before: "Route | None" = None
    entered: frozenset[int] = frozenset()  # logical nodes; kept only in a direct search

    def has_left(self, switch: int) -> bool:
        """A group may be entered twice, but not at a switch by which it was left."""
        route = self
        while route.edge is not None and route.before is not None:
            if route.edge.exit is not None and route.edge.exit.border == switch:
                return True
            route = route.before
        return False

    def edges(self) -> list[Edge]:
        edges, route = [], self
        while route.edge is not None and route.before is not None:
            edges.append(route.edge)
            route = route.before
        return edges[::-1]


def add_up(edges: Iterable[Edge], query: Query) -> list[Step]:
    steps, expected, at_best = [], Total(), Total()
    for edge in edges:
        expected = _add(expected, edge, edge.inside.expected, query)
        at_best = _add(at_best, edge, edge.inside.at_best or edge.inside.expected, query)
        steps.append(Step(edge, expected, at_best))
    return steps


def best_route(chart: RouteMap, query: Query, goal: Place) -> list[Step] | None:
    routes = explore(chart.edges, chart.start, query)
    return next((add_up(route.edges(), query) for route in routes if route.place == goal), None)


def explore(
    edges: Callable[[Place], Iterable[Edge]], start: Place, query: Query
) -> Iterator[Route]:
    """The routes that fit, best first.

    A worse route reaches a place again if it has used less of something that is limited.
    """
    rank, used = _ranking(query), _usage(query)
    reached: dict[Place, list[tuple[int, ...]]] = {}

    def is_beaten(place: Place, usage: tuple[int, ...]) -> bool:
        return any(all(map(le, other, usage)) for other in reached.get(place, ()))

    nothing, ties = Total(width=query.wide_enough), count()
    first = Route(start, nothing, nothing, entered=frozenset((start.node,)))
    heap: list[tuple[tuple[int, ...], int, Route]] = [((), next(ties), first)]
    while heap:
        route = heappop(heap)[2]
        usage = used(route.counted)
        if is_beaten(route.place, usage):
            continue
        reached.setdefault(route.place, []).append(usage)
        yield route
        if route.place.is_end:
            continue
        for edge in edges(route.place):
            # No edge gives anything back, so what is beaten now need not be added up.
            if not is_beaten(edge.head, usage) and (longer := _extend(route, edge, query)):
                heappush(heap, (rank(longer.expected), next(ties), longer))


def _extend(route: Route, edge: Edge, query: Query) -> Route | None:
    way, way_out, head, entered = edge.inside, edge.exit, edge.head, route.entered
    if head.switch in query.shunned_switches:
        return None
    if way_out is not None:
        if way_out.link in query.shunned_links:
            return None
        if query.only_links is not None and way_out.link not in query.only_links:
            return None
        if query.direct_within is not None and not head.is_end:
            if not query.direct_within <= way_out.depth == head.depth or head.node in entered:
                return None
            entered |= {head.node}
        elif not head.is_end and route.has_left(head.switch):
            return None
    inside = way.at_best if query.hopeful and way.at_best else way.expected
    counted = _add(route.counted, edge, inside, query)
    if not query.fits(counted):
        return None
    expected = _add(route.expected, edge, way.expected, query) if query.hopeful else counted
    return Route(head, expected, counted, edge, route, entered)


def _add(before: Total, edge: Edge, inside: Cost, query: Query) -> Total:
    way_out, setup, least_rate = edge.exit, query.setup, before.least_rate
    delay, c, hops = before.delay + inside.delay, before.c + inside.c, before.hops + inside.hops
    width = min(before.width, inside.width)
    if way_out is not None:
        delay, hops, width = delay + way_out.delay, hops + 1, min(width, way_out.residual)
    for pinch in edge.inside.pinches if query.buffers else ():
        sums = setup.c_sum + before.c + pinch.c, setup.d_sum + before.delay + pinch.delay
        least_rate = max(least_rate, setup.tspec.rate_for_buffer(*sums, pinch.free))
    return Total(delay, c, hops, width, least_rate)


def _ranking(query: Query) -> Callable[[Total], tuple[int, ...]]:
    # A call for bandwidth alone has no queueing to bound, so only its fixed delays count.
    delay = query.delay if query.setup.max_delay is not None else lambda cost: cost.delay
    if query.order is Order.HOPS:
        return lambda cost: (cost.hops, -cost.width, delay(cost))
    if query.order is Order.WIDTH:
        return lambda cost: (-cost.width, delay(cost), cost.hops)
    return lambda cost: (delay(cost), cost.hops)


def _usage(query: Query) -> Callable[[Total], tuple[int, ...]]:
    """What a route has used of each thing that a later hop may run short of."""
    hops = int(query.max_hops is not None)
    if query.max_delay is None:
        # Behind a later bottleneck the narrower route is as wide, and may be quicker.
        ties = int(query.order is Order.WIDTH)
        return lambda cost: (hops * cost.hops, ties * cost.delay)
    if query.least_rate == query.most_rate:
        return lambda cost: (hops * cost.hops, query.delay(cost))
    return lambda cost: (hops * cost.hops, cost.delay, cost.c, -cost.width, cost.least_rate)
