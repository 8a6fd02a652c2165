"""Saturate bandwidth: the most that each ordered pair of nodes can send at once, by the tables."""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from msgspec import Struct

from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.lightest import Tree


class Saturation(Struct, frozen=True):
    """The arc that fills first, and how the flows of all connected pairs travel."""

    bottleneck: Arc
    bottleneck_flows: int
    pairs: int
    hops: int  # of all the pairs together

    @property
    def bandwidth(self) -> Fraction:
        return Fraction(self.bottleneck.capacity, self.bottleneck_flows)


def saturation(graph: Graph, trees: Iterable[Tree]) -> Saturation | None:
    """What one flow for each ordered pair does to the arcs; None if no pair is connected."""
    load: Counter[tuple[int, int]] = Counter()
    pairs = 0
    for tree in trees:
        pairs += len(graph.nodes) - tree[: len(graph.nodes)].count(None)
        for step, flows in zip(tree, flows_in(tree, [1] * len(graph.nodes)), strict=True):
            if step is not None and flows:
                load[step[1].link, step[1].tail] += flows
    if not pairs:
        return None
    used = [(arc, flows) for arc in graph.arcs if (flows := load[arc.link, arc.tail])]
    bottleneck, flows = min(used, key=lambda pair: Fraction(pair[0].capacity, pair[1]))
    return Saturation(bottleneck, flows, pairs, load.total())


def flows_in(tree: Tree, sent: list[int]) -> list[int]:
    """What passes each state when the first states, which are the nodes, send that much."""
    flows = sent + [0] * (len(tree) - len(sent))
    feeders = [0] * len(tree)
    for step in tree:
        if step is not None:
            feeders[step[0]] += 1
    complete = [state for state, count in enumerate(feeders) if not count]
    for state in complete:
        if (step := tree[state]) is not None:
            after = step[0]
            flows[after] += flows[state]
            feeders[after] -= 1
            if not feeders[after]:
                complete.append(after)
    return flows
