"""Tells what a blocked SETUP needed and what there was, in the figures of this switch's own view.

Nothing goes by these events. They are for whoever asks why.
"""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from qosnet.protocols.calls import causes, stack
from qosnet.protocols.calls.findings import Room
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.calls.planner import Planner
from qosnet.protocols.calls.route_map import RouteMap, end
from qosnet.protocols.calls.route_search import Order, Query, Step, best_route
from qosnet.protocols.calls.stack import Blockage
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import LARGEST, Event
from qosnet.protocols.core.units import Duration, LinkId, NodeId, Rate, Size
from qosnet.protocols.routing import search
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.planes import least_delay

_Figures = dict[str, Any]
_NO_BOUND = LARGEST**3


class Shortfall(Event):
    """This switch found no `route`, or could not take the next `hop` of one that `planner` made.

    One pair of figures is given, or none. `link` from `tail`, or else `group`, is where it is
    tightest. With `is_quota`, the limit is that of `group`, and not the call's own. A need of
    `LARGEST` stands for any that is greater.
    """

    call: str
    attempt: int
    cause: str
    step: str
    is_retry: bool = False  # so some links were left out
    planner: NodeId | None = None
    link: LinkId | None = None
    tail: NodeId | None = None
    group: str | None = None
    is_quota: bool = False
    by_summaries: bool = False  # it planned by them alone, and so may have missed a route
    needed_rate: Rate | None = None
    free_rate: Rate | None = None
    needed_delay: Duration | None = None
    allowed_delay: Duration | None = None
    needed_hops: int | None = None
    allowed_hops: int | None = None
    needed_buffer: Size | None = None
    free_buffer: Size | None = None


def shortfall(
    context: Context, planner: Planner, leg: Leg, block: Blockage, room: Callable[[int], Room]
) -> Shortfall:
    """`room` tells what one of this switch's links has for the call."""
    setup = leg.setup
    is_given = bool(setup.route or setup.by_table)
    head = context.now, context.node, setup.call, setup.attempt, block.cause
    if (
        block.index is not None
        and block.link in context.ports
        and block.link == stack.next_link(leg.stack)
        and (is_given or not planner.lacks_dtl(leg))
    ):
        found = _capped(_of_hop(context, leg, block, room(block.link)))
        by = None if is_given else leg.stack[-1].originator
        return Shortfall(*head, "hop", planner=by, link=block.link, tail=context.node, **found)
    return Shortfall(*head, "route", bool(leg.cause), **_capped(_of_route(planner, leg, block)))


def _capped(figures: _Figures) -> _Figures:
    """A deep bucket at a low rate takes longer than an event can hold."""
    return {
        key: min(value, LARGEST) if key.startswith("needed_") else value
        for key, value in figures.items()
    }


def _of_hop(context: Context, leg: Leg, block: Blockage, room: Room) -> _Figures:
    setup, low, config = leg.setup, leg.stack[-1], context.config
    sums = setup.c_sum + config.c, setup.d_sum + config.d + context.ports[block.link].delay
    quota = {"is_quota": True, "group": ".".join(low.group)}
    if block.cause == causes.BANDWIDTH:
        return {"needed_rate": setup.rate, "free_rate": room.residual}
    if block.cause == causes.BUFFER:
        return {"needed_buffer": setup.tspec.buffer(*sums, setup.rate), "free_buffer": room.buffer}
    if block.cause == causes.DELAY:
        bound = setup.tspec.delay_bound(*sums, setup.rate)
        if not block.predicted:
            return {"needed_delay": bound, "allowed_delay": setup.max_delay}
        spent = low.spent + bound - stack.delay_so_far(setup)
        return {"needed_delay": spent, "allowed_delay": low.quota, **quota}
    if block.cause == causes.HOPS and block.predicted:
        return {"needed_hops": low.hops_spent + 1, "allowed_hops": low.hop_quota, **quota}
    if block.cause == causes.HOPS:
        return {"needed_hops": len(setup.links) + 1, "allowed_hops": setup.max_hops}
    return {}


def _of_route(planner: Planner, leg: Leg, block: Blockage) -> _Figures:
    if block.cause not in (causes.BANDWIDTH, causes.DELAY, causes.HOPS, causes.BUFFER):
        return {}
    if block.predicted and block.cause == causes.BANDWIDTH:
        return {}  # it looked ahead, beyond the group that its map holds
    setup, chart = leg.setup, planner.chart(leg)
    is_source = not leg.stack
    rate = setup.token_rate if is_source else setup.rate
    is_free = is_source and not (isinstance(leg.upstream, int) or leg.upstream.fixed_rate)
    refused = leg.search.refused_at_home if leg.search else set()
    refused = refused | (leg.retries[-1].excluded if leg.retries else set())
    if is_source and not planner.learns and not chart.has_groups:
        graph = chart.views[-1].graph
        graph = graph.without(refused) if refused else graph
        if found := _in_full_view(graph, chart.start.switch, setup, block.cause, is_free):
            return found
        if graph.prohibited or block.cause == causes.BANDWIDTH:
            return {}
    query = Query(
        setup,
        rate,
        LARGEST if is_free else rate,
        None,
        setup.max_hops,
        buffers=False,
        shunned_links={link for link, _ in refused} | (leg.search.shunned if leg.search else set()),
        shunned_switches=frozenset(setup.path),
    )
    queries = {
        causes.BUFFER: replace(query, max_delay=setup.max_delay),
        causes.DELAY: replace(query, max_delay=_NO_BOUND),
        causes.HOPS: replace(query, max_hops=None, order=Order.HOPS),
        causes.BANDWIDTH: replace(query, least_rate=0, max_hops=None, order=Order.WIDTH),
    }
    # With one limit lifted, a later one may still bar every route.
    for cause in list(queries)[list(queries).index(block.cause) :]:
        if steps := best_route(chart, queries[cause], end(stack.next_link(leg.stack))):
            break
    else:
        return {}
    if cause == causes.BANDWIDTH:
        found = {"needed_rate": rate, **_narrowest(chart, steps)}
    elif cause == causes.BUFFER:
        found = _least_buffer(queries[cause], steps)
    else:
        is_quota = block.predicted and cause == block.cause
        found = _too_far(planner, leg, cause, is_quota, queries[cause], steps)
    return found | {"by_summaries": chart.has_groups and not planner.learns}


def _in_full_view(graph: Graph, source: int, setup: Setup, cause: str, is_free: bool) -> _Figures:
    """What the graph tells faster than a map, or what only it knows: the prohibited turns."""
    rate, ends = setup.token_rate, (source, setup.destination)
    if cause == causes.BANDWIDTH:
        if arcs := search.best_route(
            graph, *ends, lambda cost, arc: max(cost, -arc.residual), -LARGEST
        ):
            arc = min(arcs, key=lambda arc: arc.residual)
            return {
                "needed_rate": rate,
                "free_rate": arc.residual,
                "link": arc.link,
                "tail": arc.tail,
            }
    elif cause == causes.HOPS:
        if arcs := search.best_route(
            graph, *ends, lambda n, arc: n + 1 if arc.residual >= rate else None
        ):
            return {"needed_hops": len(arcs), "allowed_hops": setup.max_hops}
    elif cause == causes.DELAY and graph.prohibited:
        terms = setup.burst, None, setup.max_hops, not is_free, setup.peak, setup.max_packet
        least = least_delay(graph, Request(source, setup.destination, rate, *terms), buffers=False)
        if least is not None:
            return {"needed_delay": least, "allowed_delay": setup.max_delay}
    return {}


def _narrowest(chart: RouteMap, steps: list[Step]) -> _Figures:
    width = steps[-1].expected.width
    edge = next(step.edge for step in steps if step.expected.width == width)
    if edge.exit and edge.exit.residual == width:
        return {"free_rate": width, "link": edge.exit.link, "tail": edge.exit.border}
    return {"free_rate": width, "group": chart.views[edge.tail.depth].nodes[edge.tail.node].label}


def _least_buffer(query: Query, steps: list[Step]) -> _Figures:
    """Even at the highest rate that the route allows, which needs the least."""
    setup, before = query.setup, (0, 0)
    rate = max(query.least_rate, min(steps[-1].expected.width, query.most_rate))
    for step in steps:
        for pinch in step.edge.inside.pinches:
            sums = setup.c_sum + before[0] + pinch.c, setup.d_sum + before[1] + pinch.delay
            if (needed := setup.tspec.buffer(*sums, rate)) > pinch.free:
                tail = step.edge.tail.switch
                return {"needed_buffer": needed, "free_buffer": pinch.free, "tail": tail}
        before = step.expected.c, step.expected.delay
    return {}


def _too_far(
    planner: Planner, leg: Leg, cause: str, is_quota: bool, query: Query, steps: list[Step]
) -> _Figures:
    setup, cost, ahead = leg.setup, steps[-1].expected, stack.outlook(leg.stack)
    is_delay = cause == causes.DELAY
    if is_quota and leg.stack:
        parent, (quota, hop_quota) = leg.stack[-1], planner.quotas(leg)
        figures = {"needed_hops": cost.hops, "allowed_hops": hop_quota}
        if is_delay:
            crossing = query.delay(cost) - stack.delay_so_far(setup)
            figures = {"needed_delay": crossing, "allowed_delay": quota}
        group = parent.names[parent.pointer] if parent.pointer < len(parent.names) else None
        return {"is_quota": True, "group": group, **figures}
    if is_delay:
        return {"needed_delay": query.delay(cost) + ahead.delay, "allowed_delay": setup.max_delay}
    return {
        "needed_hops": len(setup.links) + cost.hops + ahead.hops,
        "allowed_hops": setup.max_hops,
    }
