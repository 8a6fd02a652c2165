"""Whether links can be ordered so that every route crosses them in rising order."""

from collections.abc import Hashable, Iterable
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from operator import or_
from typing import TypeVar

from qosnet.protocols.routing.graph import Graph, Turn
from qosnet.protocols.routing.turns import all_turns, neighbours_of

Hop = tuple[int, int]  # tail and head: one direction of a link and of those parallel to it
_Link = TypeVar("_Link", bound=Hashable)


def find_cycle(turns: Iterable[tuple[_Link, _Link]]) -> list[_Link] | None:
    """Links that each feed the next, and the last the first, given (link, next link) pairs."""
    try:
        _sorter((), turns).prepare()
    except CycleError as error:
        cycle: list[_Link] = error.args[1]
        return cycle[:-1]
    return None


def permitted_turns(graph: Graph) -> list[tuple[Hop, Hop]]:
    turns = sorted(set(all_turns(neighbours_of(graph))) - graph.prohibited)
    return [((a, b), (b, c)) for a, b, c in turns]


def link_order(graph: Graph) -> list[Hop] | None:
    """An order in which every permitted turn goes forwards, or None if they leave a cycle."""
    hops = ((arc.tail, arc.head) for arc in graph.arcs)
    try:
        return list(_sorter(hops, permitted_turns(graph)).static_order())
    except CycleError:
        return None


def joins_all(graph: Graph, turns: frozenset[Turn]) -> bool:
    """Whether each switch reaches all the others, given turns that make the graph feed-forward."""
    around = {node: others for node, others in neighbours_of(graph).items() if others}
    prohibited, bits = turns | graph.prohibited, {node: 1 << n for n, node in enumerate(around)}
    onward = {
        (a, b): [(b, c) for c in around[b] if c != a and (a, b, c) not in prohibited]
        for a in around
        for b in around[a]
    }
    beyond: dict[Hop, int] = {}  # the switches that a route can reach from a hop
    for hop in TopologicalSorter(onward).static_order():
        beyond[hop] = reduce(or_, map(beyond.__getitem__, onward[hop]), bits[hop[1]])
    everyone = (1 << len(around)) - 1
    return all(reduce(or_, (beyond[a, b] for b in around[a]), bits[a]) == everyone for a in around)


def _sorter(
    links: Iterable[_Link], turns: Iterable[tuple[_Link, _Link]]
) -> TopologicalSorter[_Link]:
    sorter: TopologicalSorter[_Link] = TopologicalSorter()
    for link in links:
        sorter.add(link)
    for first, second in turns:
        sorter.add(second, first)
    return sorter
