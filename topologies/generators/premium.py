"""The random graphs on which the premium-routing paper compares SP, WSP, BSP and EBSP."""

import math
import random
from typing import Literal

from qosnet.topologies.generators.regular import require
from qosnet.topologies.model import Link, Node, Topology
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.limits import check_size

ParseContext = Literal["stated", "fitted"]

BASE_BPS = 100_000_000  # the paper's 100 units, as Mbit/s
_REDRAW_BUDGET = 500_000  # nodes, over all draws


def premium_graph(
    count: int, degree: int, variance: float, context: ParseContext, rng: random.Random
) -> Topology:
    """A connected graph with the paper's N nodes, maximum degree D and variance index c.

    `stated` follows the paper's text: each node draws a degree in [1, D] and gets random
    neighbours until it has that many, and capacities lie in [100, 100c]. That does not give the
    paper's Table I. `fitted` comes close to it: the degree is Binomial(N-1, D/(N-1)), and
    capacities lie in [100/c, 100c]. A graph that is not connected is drawn again.
    """
    require(count >= 2, "it needs at least 2 nodes")
    require(1 <= variance <= 1000, "the variance index must be from 1 to 1000")
    degree = min(degree, count - 1)
    check_size(count, count * degree)
    low = BASE_BPS if context == "stated" else BASE_BPS / variance
    nodes = tuple(Node(f"n{index}") for index in range(count))
    for _ in range(max(3, _REDRAW_BUDGET // count)):
        pairs = _draw_pairs(count, degree, context, rng)
        if len(pairs) < count - 1:
            continue
        links = tuple(
            Link(a, b, int(round(rng.uniform(low, BASE_BPS * variance), -3))) for a, b in pairs
        )
        topology = Topology(nodes, links)
        if len(topology.components()) == 1:
            return topology
    raise InputError("no connected graph came up; raise the degree")


def _draw_pairs(
    count: int, degree: int, context: ParseContext, rng: random.Random
) -> list[tuple[int, int]]:
    neighbors: list[set[int]] = [set() for _ in range(count)]
    for node, own in enumerate(neighbors):
        if context == "stated":
            wanted = rng.randint(1, degree)
        else:
            wanted = _binomial(count - 1, degree / (count - 1), rng)
        while len(own) < wanted:
            other = rng.randrange(count)
            if other != node:
                own.add(other)
                neighbors[other].add(node)
    return [(a, b) for a, own in enumerate(neighbors) for b in sorted(own) if a < b]


def _binomial(trials: int, chance: float, rng: random.Random) -> int:
    """Skips from one success to the next, so the cost follows the result and not the trials."""
    if chance >= 1:
        return trials
    successes = used = 0
    while True:
        used += 1 + int(math.log(1 - rng.random()) / math.log(1 - chance))
        if used > trials:
            return successes
        successes += 1
