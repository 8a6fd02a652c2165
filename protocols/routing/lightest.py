"""Searches for the lightest paths: WN-Dijkstra for any weight, and shortcuts for the built-ins.

WN-Dijkstra serves one destination, so a table costs a search for each. A shortcut gives the same
table, ties included, in one search forwards. It numbers the steps out of its origin, which are in
tie-breaking order, and labels each state that it reaches.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf
from typing import Any

from qosnet.protocols.routing import weights
from qosnet.protocols.routing.turnnet import StateGraph, Step
from qosnet.protocols.routing.weights import INVERSE, PathWeight

# weight × (number of first steps) + first step, so that one comparison also breaks the tie
Labels = dict[int, int]
Tree = list[Step | None]  # each state's step towards one destination


def wn_dijkstra(state_graph: StateGraph, destination: int, weight: PathWeight) -> Tree:
    """Every state's next step on its lightest path to the destination.

    A step always leads to a state that was settled earlier, so no weight can make a loop.
    """
    tree: Tree = [None] * len(state_graph.steps)
    settled = [False] * len(tree)
    best: list[Any] = [None] * len(tree)
    heap: list[tuple[Any, int]] = []
    prepend, steps_back = weight.prepend, state_graph.steps_back

    def relax(state: int, onward: Any) -> None:
        for before, arc in steps_back[state]:
            if settled[before]:
                continue
            total, rival = prepend(arc, onward), tree[before]
            if rival is None or total < best[before]:
                best[before], tree[before] = total, (state, arc)
                heappush(heap, (total, before))
            elif total == best[before] and (state, arc) < rival:
                tree[before] = (state, arc)

    ends = state_graph.states_at(destination)
    for state in ends:
        settled[state] = True
    try:
        for state in ends:
            relax(state, weight.empty)
        while heap:
            total, state = heappop(heap)
            if not settled[state]:
                settled[state] = True
                relax(state, total)
    except Exception as error:
        weight._blame(error)
    return tree


def _shortest(steps: list[list[Step]], origin: int) -> Labels:
    """Breadth first. The queue stays in order of label, so a state's first label is its best."""
    fan = len(steps[origin])
    labels = {origin: 0}
    queue = []
    for first, (state, _) in enumerate(steps[origin]):
        if state not in labels:
            labels[state] = first
            queue.append(state)
    for state in queue:
        label = labels[state] + fan
        for after, _ in steps[state]:
            if after not in labels:
                labels[after] = label
                queue.append(after)
    return labels


def _least_weight(steps: list[list[Step]], origin: int) -> Labels:
    """Dijkstra's algorithm."""
    fan = len(steps[origin])
    labels = {origin: 0}
    heap = sorted(
        (arc.weight * fan + first, state) for first, (state, arc) in enumerate(steps[origin])
    )
    while heap:
        label, state = heappop(heap)
        if state not in labels:
            labels[state] = label
            for after, arc in steps[state]:
                if after not in labels:
                    heappush(heap, (label + arc.weight * fan, after))
    return labels


def _widest_shortest(steps: list[list[Step]], origin: int) -> Labels:
    """Breadth first, with a width for each first step: a narrow link later on can tie them."""
    fan = len(steps[origin])
    labels = {origin: 0}
    layer: dict[int, dict[int, int]] = {}
    for first, (state, arc) in enumerate(steps[origin]):
        layer.setdefault(state, {})[first] = arc.capacity
    hop = max((arc.capacity for _, arc in steps[origin]), default=0)  # outweighs any width
    length = 0
    while layer:
        length += hop
        for state, widths in layer.items():
            labels[state] = min([(length - width) * fan + first for first, width in widths.items()])
        following: dict[int, dict[int, int]] = {}
        for state, widths in layer.items():
            for after, arc in steps[state]:
                if after not in labels:
                    known = following.setdefault(after, {})
                    for first, width in widths.items():
                        known[first] = max(known.get(first, 0), min(width, arc.capacity))
        layer = following
    return labels


def _bandwidth_inversion(steps: list[list[Step]], origin: int) -> Labels:
    """Dijkstra's algorithm. A unit of weight outweighs any number of hops."""
    fan = len(steps[origin])
    unit = fan * len(steps)
    labels = {origin: 0}
    heap = sorted(
        (INVERSE // arc.capacity * unit + first, state)
        for first, (state, arc) in enumerate(steps[origin])
    )
    while heap:
        label, state = heappop(heap)
        if state not in labels:
            labels[state] = label
            for after, arc in steps[state]:
                if after not in labels:
                    heappush(heap, (label + INVERSE // arc.capacity * unit + fan, after))
    return labels


def _enhanced_bandwidth_inversion(steps: list[list[Step]], origin: int) -> Labels:
    """In layers of hop count. More hops make the rest dearer, so they must come cheaper so far."""
    factor = len(steps[origin])
    best: list[Any] = [inf] * len(steps)
    best[origin] = 0
    labels = {origin: 0}
    layer: Labels = {}
    for first, (state, arc) in enumerate(steps[origin]):
        best[state] = layer[state] = min(best[state], INVERSE // arc.capacity * factor + first)
    while layer:
        labels.update(layer)
        factor *= 2
        following = {}
        for state, label in layer.items():
            for after, arc in steps[state]:
                rival = best[after]
                if label < rival:
                    total = label + INVERSE // arc.capacity * factor
                    if total < rival:
                        best[after] = following[after] = total
        layer = following
    return labels


# By exact type: a subclass may weigh differently.
SHORTCUTS: dict[type[PathWeight], Callable[[list[list[Step]], int], Labels]] = {
    weights.Shortest: _shortest,
    weights.LeastWeight: _least_weight,
    weights.WidestShortest: _widest_shortest,
    weights.BandwidthInversion: _bandwidth_inversion,
    weights.EnhancedBandwidthInversion: _enhanced_bandwidth_inversion,
    weights.Balanced: _enhanced_bandwidth_inversion,
}
