"""Which route over a map a SETUP is given, at what rate, and why there is none."""

from collections.abc import Iterator

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.messages import Outlook, Setup
from qosnet.protocols.calls.rates import rate_for_delay
from qosnet.protocols.calls.route_map import Place, RouteMap, end
from qosnet.protocols.calls.route_search import Order, Query, Step, Total, best_route
from qosnet.protocols.routing.tspec import NEVER

_MARGIN = 1.5  # on the rate that estimates ask for. The CONNECT gives it back
# The hops that a route may be longer than it need be. Long routes fill a loaded network.
DETOUR = 1


def order_of(policy: str, setup: Setup) -> Order:
    """What a built-in `call_routing` prefers. Off its tables, `premium` takes the widest route."""
    if policy == "min_delay":
        return Order.DELAY
    is_widest = policy in ("widest", "shortest_widest", "premium")
    if is_widest or (policy == "auto" and setup.max_delay is not None):
        return Order.WIDTH
    return Order.HOPS


def counts_hops(query: Query) -> bool:
    return query.order is Order.HOPS and query.max_delay is None


def leaving(query: Query, delay: int, hops: int) -> Query:
    """With this much of the bounds kept for the rest of the route."""
    return replace(
        query,
        max_delay=None if query.max_delay is None else query.max_delay - delay,
        max_hops=None if query.max_hops is None else query.max_hops - hops,
    )


def hoping(query: Query, ahead: Outlook) -> Query:
    """What no route can fail and still serve the call."""
    return replace(leaving(query, ahead.least_delay, ahead.least_hops), hopeful=True)


def choose(
    chart: RouteMap, query: Query, goal: Place, ahead: Outlook, gate: Query | None
) -> list[Step] | None:
    """The policy's best of the routes that should fit; else the likeliest of those that may.

    A predictor's `gate` has bounds that the estimates must meet.
    """
    for each in _tries(chart, query, ahead, gate):
        if steps := best_route(chart, each, goal):
            if each.direct_within is not None and counts_hops(each):
                shortest = best_route(chart, replace(each, direct_within=None), goal) or steps
                if steps[-1].expected.hops > shortest[-1].expected.hops + DETOUR:
                    return shortest
            return steps
    return None


def direct_scope(chart: RouteMap) -> int:
    """The depth of the group that a direct route stays in."""
    return chart.top if chart.top or chart.holder is None else chart.holder[0]


def _tries(chart: RouteMap, query: Query, ahead: Outlook, gate: Query | None) -> Iterator[Query]:
    expected = trusting(query, ahead, gate)
    for scope in (direct_scope(chart), None):
        each = replace(expected, direct_within=scope)
        if query.order is Order.DELAY and query.least_rate < query.most_rate:
            yield replace(each, most_rate=query.least_rate)
            each = replace(each, order=Order.WIDTH)
        yield each
    yield last_resort(query, ahead, gate)


def trusting(query: Query, ahead: Outlook, gate: Query | None) -> Query:
    """What a route is expected to fit."""
    return _within(leaving(query, ahead.delay, ahead.hops), gate)


def last_resort(query: Query, ahead: Outlook, gate: Query | None) -> Query:
    """What a route may fit, with the likeliest first."""
    last = hoping(query, ahead)
    if query.max_delay is not None:
        last = replace(last, order=Order.DELAY)
    elif query.max_hops is not None:
        last = replace(last, order=Order.HOPS)
    if gate is not None:
        last = replace(_within(last, gate), hopeful=False)
    return last


def _within(query: Query, gate: Query | None) -> Query:
    if gate is None:
        return query
    return replace(
        query,
        max_delay=_least(query.max_delay, gate.max_delay),
        max_hops=_least(query.max_hops, gate.max_hops),
    )


def _least(first: int | None, second: int | None) -> int | None:
    return min((bound for bound in (first, second) if bound is not None), default=None)


def rate_for(setup: Setup, last: Step) -> int:
    """What a source reserves on a route: within its width, and with a margin for what is unsure."""
    expected, at_best = last.expected, last.at_best
    if expected == at_best:
        return _needed(setup, expected)
    if _needed(setup, expected) <= expected.width:
        return max(_needed(setup, expected), min(_with_margin(setup, expected), expected.width))
    # The estimates rule it out. If this fails, the crankback brings the truth.
    least = _needed(setup, at_best)
    most = expected.width if expected.width >= least else at_best.width
    return max(least, min(2 * _with_margin(setup, at_best), most))


def _needed(setup: Setup, cost: Total) -> int:
    return max(rate_for_delay(setup, cost.c, cost.delay), cost.least_rate)


def _with_margin(setup: Setup, cost: Total) -> int:
    """The token rate is not raised if it leaves the margin already."""
    if setup.max_delay is None:
        return 1
    for_delay = setup.tspec.rate_to_send(cost.c, setup.max_delay - cost.delay)
    return min(int(_MARGIN * for_delay), NEVER)


def cut_off(chart: RouteMap) -> bool:
    """Whether no links lead to the destination, full or not."""
    queue, seen = [chart.start], {chart.start}
    for place in queue:
        heads = {edge.head for edge in chart.edges(place)} - seen
        seen |= heads
        queue += (head for head in heads if not head.is_end)
    return end(None) not in seen


def why_not(chart: RouteMap, query: Query, goal: Place) -> str | None:
    """The first constraint that no route meets, if there is one."""
    free = replace(query, max_delay=None, max_hops=None, buffers=False, order=Order.HOPS)
    tests = [(causes.BANDWIDTH, free)]
    if query.max_hops is not None:
        tests.append((causes.HOPS, replace(free, max_hops=query.max_hops)))
    if query.max_delay is not None:
        quickest = replace(query, order=Order.DELAY)
        tests += [(causes.DELAY, replace(quickest, buffers=False)), (causes.BUFFER, quickest)]
    return next((cause for cause, test in tests if not best_route(chart, test, goal)), None)
