"""Routes across groups by a user's `CallPolicy`, which is asked once for each scope."""

from collections.abc import Sequence, Set

from msgspec.structs import replace

from qosnet.protocols.calls.route_choice import direct_scope
from qosnet.protocols.calls.route_map import RouteMap, end
from qosnet.protocols.calls.route_search import Query, Step, add_up, best_route, explore
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.graph import Graph, Scheduler
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.policies import CallPolicy
from qosnet.protocols.routing.tspec import BIT_NS


def route_by_policy(
    policy: CallPolicy, chart: RouteMap, queries: Sequence[Query], exit_link: int | None
) -> list[Step] | None:
    """It cannot see into groups, so its choice may not fit. `queries` go from sure to hopeful.

    It is then asked again without a link, and in the end offered just a route that fits.
    """
    shunned = frozenset(queries[0].shunned_links)
    first = _ask(policy, chart, queries[-1], exit_link, shunned)
    if first is None:
        return None
    for query in queries:
        links: list[int] | None = first
        without = shunned
        while links is not None:
            steps, misfit = _follow(chart, query, links, exit_link)
            if steps:
                return steps
            if misfit is None:
                break
            without |= {misfit}
            links = _ask(policy, chart, query, exit_link, without)
        if steps := _offer(policy, chart, query, exit_link):
            return steps
    return None


def _follow(
    chart: RouteMap, query: Query, links: list[int], exit_link: int | None
) -> tuple[list[Step] | None, int | None]:
    """The route over these links if it fits, or else the link at which it stops fitting."""
    along = replace(query, only_links={*links, exit_link} if exit_link is not None else links)
    crossed = set()
    for route in explore(chart.edges, chart.start, along):
        if route.place == end(exit_link):
            return add_up(route.edges(), along), None
        if route.edge and route.edge.exit:
            crossed.add(route.edge.exit.link)
    return None, next((link for link in links if link not in crossed), links[-1] if links else None)


def _offer(
    policy: CallPolicy, chart: RouteMap, query: Query, exit_link: int | None
) -> list[Step] | None:
    """Leaving links out one by one may cut off every route that fits."""
    direct = replace(query, direct_within=direct_scope(chart))
    steps = best_route(chart, direct, end(exit_link))
    if steps is None:
        return None
    others = {way_out.link for node in chart.nodes() for way_out in chart.exits(*node)}
    others -= {step.edge.exit.link for step in steps if step.edge.exit}
    return None if _ask(policy, chart, query, exit_link, others) is None else steps


def _ask(
    policy: CallPolicy, chart: RouteMap, query: Query, exit_link: int | None, shunned: Set[int]
) -> list[int] | None:
    """The links that it chooses, in the order of crossing."""
    while True:
        links, is_whole = _descend(policy, chart, query, exit_link, shunned)
        if is_whole or not links:
            return links if is_whole else None
        shunned = {*shunned, links[0]}  # it has no way to this link, but may have to another


def _descend(
    policy: CallPolicy, chart: RouteMap, query: Query, exit_link: int | None, shunned: Set[int]
) -> tuple[list[int], bool]:
    """Its links from the top scope down, and whether they reach back to this switch."""
    setup, links = query.setup, list[int]()
    delay, hops = setup.d_sum, len(setup.links) + (exit_link is not None)
    # The flow as a wire of the least rate passes it on, which has the same bound at any higher one.
    burst = -(-setup.tspec.backlog(query.least_rate) // BIT_NS)
    if exit_link is None and chart.holder is None:
        return links, False
    top, target = chart.holder if exit_link is None and chart.holder else (chart.top, None)
    for view in chart.views[top:]:
        if exit_link is not None:
            target = next((node for node in view.nodes if (exit_link, node) in view.borders), None)
        if target is None:
            return links, False
        if target == view.me:
            continue
        request = Request(
            source=view.me,
            destination=target,
            rate=query.least_rate,
            burst=burst + setup.c_sum,
            max_delay=None if query.max_delay is None else max(query.max_delay - delay, 0),
            max_hops=None if query.max_hops is None else max(query.max_hops - hops, 0),
            fixed_rate=query.least_rate == query.most_rate,
            peak=setup.peak and max(setup.peak, query.least_rate),
            max_packet=setup.max_packet + setup.c_sum if setup.peak else 0,
        )
        arcs = policy.route(_graph(chart, view, shunned), request)
        if not arcs:
            return links, False
        delay, hops = delay + sum(arc.delay for arc in arcs), hops + len(arcs)
        links, exit_link = [arc.link for arc in arcs] + links, arcs[0].link
    return links, True


def _graph(chart: RouteMap, view: View, shunned: Set[int]) -> Graph:
    """A group is a node that costs nothing. The residuals are the freshest that are known."""
    graph = view.graph
    nodes = graph.nodes | {
        node: Scheduler(0, 0, LARGEST) for node, ad in view.nodes.items() if ad.summary
    }
    arcs = [
        replace(arc, residual=way_out.residual)
        for node in view.nodes
        for way_out in chart.exits(view.depth, node)
        if way_out.link not in shunned and (arc := graph.arc(way_out.link, node))
    ]
    return Graph(nodes, arcs, graph.prohibited, graph.names)
