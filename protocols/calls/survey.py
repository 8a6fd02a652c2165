"""What an entry switch tells a passing crankback of the group that it was asked to cross."""

from collections.abc import Iterator
from itertools import islice

from msgspec.structs import replace

from qosnet.protocols.calls.findings import Cost, Passage, Pinch, Way
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.calls.route_map import Edge, Place, RouteMap, end
from qosnet.protocols.calls.route_search import Order, Query, Route, Total, add_up, explore
from qosnet.protocols.core.records import LARGEST

_MOST_WAYS = 8  # for one passage
_MOST_PINCHES = 3  # for one way


def survey(chart: RouteMap, setup: Setup, exit_link: int | None, order: Order) -> list[Passage]:
    """From here to each link out; and in the destination's group, from each entry to there.

    The originator so learns of the other ways that it has across this group, too.
    """
    if chart.start.switch not in chart.views[-1].nodes:
        return []  # a switch that has just started has nothing to tell
    bounded = setup.max_delay is not None
    if bounded or setup.max_hops is not None:
        order = Order.DELAY if bounded else Order.HOPS
    # The call's bounds and buffers are left out, as it may come here again by a quicker way.
    query = Query(
        setup,
        setup.token_rate,
        LARGEST if setup.least_rate else setup.token_rate,
        LARGEST if bounded else None,
        None if setup.max_hops is None else LARGEST,
        order,
        buffers=False,
    )
    here, ways_out = chart.start.switch, list(chart.ways_out())
    ways: dict[tuple[int, int | None], list[Way]] = {(here, exit_link): []}
    ways |= {(here, way_out.link): [] for _, way_out in ways_out}
    entries = dict.fromkeys(place for place, _ in ways_out if chart.holder and place.switch != here)
    ways |= {(place.switch, None): [] for place in entries}
    for each in (query, replace(query, hopeful=True)) if chart.has_groups else (query,):
        routes = list(explore(chart.edges, chart.start, each))
        if any(route.edge and route.edge.inside.pinches for route in routes):
            routes += explore(chart.edges, chart.start, replace(each, buffers=True))
        for route in routes:
            if route.edge and route.place.is_end:
                link = route.edge.exit.link if route.edge.exit else None
                ways.setdefault((here, link), []).append(_as_one(route.edges(), each))
        for route in _towards_destination(chart, list(entries), each):
            ways[route.place.switch, None].append(_as_one(route.edges()[::-1], each))
    return [
        Passage(chart.top - 1, entry, link, _few(found, query), entry == here)
        for (entry, link), found in ways.items()
    ]


def _towards_destination(chart: RouteMap, entries: list[Place], query: Query) -> Iterator[Route]:
    """One search backwards serves all the entries."""
    goal = Place(0, -1, -1)  # an end would stop the search
    backwards: dict[Place, list[Edge]] = {goal: []}
    queue, seen = list(entries), set(entries)
    for place in queue:
        for edge in chart.edges(place):
            if edge.head.is_end and edge.head != end(None):
                continue
            head = goal if edge.head.is_end else edge.head
            # Backwards, its border is ahead, and must not count as left.
            link = edge.exit and edge.exit._replace(border=-1)
            backwards.setdefault(head, []).append(Edge(head, place, edge.inside, link))
            if head != goal and head not in seen:
                seen.add(head)
                queue.append(head)
    routes = explore(lambda place: backwards.get(place, ()), goal, query)
    return (route for route in routes if route.place in entries)


def _as_one(edges: list[Edge], query: Query) -> Way:
    """Less the link out of the map, whose width alone is kept: it is fresher than a summary's."""
    setup, steps = query.setup, add_up(edges, query)
    edge, expected, at_best = steps[-1]
    way_out = edge.exit if edge.head.is_end else None

    def inside(total: Total) -> Cost:
        delay, hops = (way_out.delay, 1) if way_out else (0, 0)
        figures = total.delay - delay, total.c, total.hops - hops, total.width
        return Cost(*(min(figure, LARGEST) for figure in figures))

    def spare(pinch: Pinch) -> int:
        return pinch.free - setup.tspec.buffer(pinch.c, pinch.delay, setup.rate)

    pinches = [
        Pinch(min(before.delay + each.delay, LARGEST), min(before.c + each.c, LARGEST), each.free)
        for before, edge in zip((Total(), *(step.at_best for step in steps)), edges, strict=False)
        for each in edge.inside.pinches
    ]
    tightest = tuple(sorted(pinches, key=spare)[:_MOST_PINCHES])
    return Way(inside(expected), None if at_best == expected else inside(at_best), tightest)


def _few(ways: list[Way], query: Query) -> tuple[Way, ...]:
    """The best in each measure, and then as many of the rest as there is room for."""
    ways = list(dict.fromkeys(ways))
    if len(ways) <= _MOST_WAYS:
        return tuple(ways)
    best = (
        ways[0],
        max(ways, key=lambda way: way.expected.width),
        min(ways, key=lambda way: way.expected.delay),
        min(ways, key=lambda way: (way.at_best or way.expected).hops),
        min(ways, key=lambda way: query.delay(way.at_best or way.expected)),
    )
    return tuple(islice(dict.fromkeys([*best, *ways]), _MOST_WAYS))
