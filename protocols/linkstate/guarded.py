"""Routes through groups for a weight of which nothing is known.

A summary may make a group look lighter than its members find it, and then two groups can each
prefer the other. So each layer, from the destination's down, ranks its states in the order that
they were settled, and the layer below may lead a border only to an exit that ranks before that
border. Every real hop then lowers the rank, whatever the weight does.
"""

from collections.abc import Collection
from heapq import heappop, heappush
from typing import Any

from msgspec import Struct

from qosnet.protocols.linkstate.layers import Layers
from qosnet.protocols.routing.turnnet import Step
from qosnet.protocols.routing.weights import PathWeight

# The rank of the state at which the route leaves the layer, and then the place within the layer.
Rank = tuple[int, ...]


class _Route(Struct, gc=False):
    weight: Any
    rank: Rank
    step: Step | None


def first_step(
    layers: Layers, origin: int, depth: int, targets: Collection[int], weight: PathWeight
) -> Step | None:
    """From a state of the lowest layer towards the nearest of some states of layer `depth`."""
    try:
        ends = [(state, _Route(weight.empty, (), None)) for state in targets]
        routes = _search(layers, layers.extent[depth], ends, weight)
        for lower in range(depth + 1, len(layers.extent)):
            routes |= _descend(layers, lower, lower - depth, routes, weight)
    except Exception as error:
        weight._blame(error)
    return routes[origin].step if origin in routes else None


def _descend(
    layers: Layers, depth: int, length: int, above: dict[int, _Route], weight: PathWeight
) -> dict[int, _Route]:
    """One layer's routes. Ranks in the layer above have `length` parts."""
    exits = []
    for state in layers.extent[depth]:
        for after, arc in layers.steps[state]:
            if onward := above.get(after):
                rank = onward.rank + (-1,) * (length - len(onward.rank))
                exits.append(
                    (state, _Route(weight.prepend(arc, onward.weight), rank, (after, arc)))
                )
    coarse = layers.states[depth - 1]
    limits = {
        state: above[coarse[switch]].rank
        for switch, state in layers.states[depth].items()
        if coarse.get(switch) in above
    }
    while True:
        routes = _search(layers, layers.extent[depth], exits, weight)
        taken = ((routes[s].rank[:-1], limit) for s, limit in limits.items() if s in routes)
        worst = max((rank for rank, limit in taken if rank >= limit), default=None)
        if worst is None or all(route.rank >= worst for _, route in exits):
            return routes  # the exit that ranks first suits every border
        exits = [(state, route) for state, route in exits if route.rank != worst]


def _search(
    layers: Layers, extent: range, ends: list[tuple[int, _Route]], weight: PathWeight
) -> dict[int, _Route]:
    """WN-Dijkstra within one layer."""
    routes: dict[int, _Route] = {}
    heap: list[tuple[Any, Rank, int, Step | None]] = []
    for state, end in ends:
        if end.step is None:
            routes[state] = _Route(end.weight, (len(routes),), None)
        else:
            heappush(heap, (end.weight, end.rank, state, end.step))

    def relax(state: int, onward: Any, rank: Rank) -> None:
        for before, arc in layers.steps_back[state]:
            if before in extent and before not in routes:
                heappush(heap, (weight.prepend(arc, onward), rank, before, (state, arc)))

    for state, route in routes.items():
        relax(state, route.weight, ())
    while heap:
        total, rank, state, step = heappop(heap)
        if state not in routes:
            routes[state] = _Route(total, (*rank, len(routes)), step)
            relax(state, total, rank)
    return routes
