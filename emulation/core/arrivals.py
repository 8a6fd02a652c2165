"""What loads are made of: Poisson arrivals, exponential times and pairs of nodes.

Every draw takes the same count of numbers from `rng.random()`, the one method whose stream Python
keeps from release to release. So changing one setting of a load leaves its other draws alone.
"""

import random
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from math import log
from typing import Self

from msgspec import Struct

from qosnet.emulation.core.parsing import ParseContext
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.model import Topology, hops_from
from qosnet.topologies.text.documents import Value

MAX_PER_SECOND = 1e8
_SAMPLES = 8
_MOST_SOURCES = 1000  # that are searched for the mean length of a route


def exponential(rng: random.Random, mean: float) -> int:
    """A time of at least 1 ns."""
    return max(1, round(-mean * log(1 - rng.random())))


def poisson(rng: random.Random, per_second: float) -> Iterator[int]:
    """Times of arrival, without end unless the rate is zero."""
    time = 0
    while per_second > 0:
        time += exponential(rng, SECOND / per_second)
        yield time


def uniform(rng: random.Random, span: tuple[int, int]) -> int:
    return on_grid(*span)(rng.random())


def on_grid(low: int, high: int) -> Callable[[float], int]:
    """From a uniform number to one of at least 1,000 steps, so that the figure stays readable."""
    step: int = 10 ** max(0, len(str(high - low)) - 4)
    steps = (high - low) // step + 1
    return lambda chance: low + step * int(chance * steps)


def parse_per_second(value: Value) -> float:
    per_second = value.number()
    if per_second and not 1 / MAX_PER_SECOND <= per_second <= MAX_PER_SECOND:
        raise value.error(f"expected a number from 0 to {MAX_PER_SECOND:,.0f}")
    return per_second


def _hop_counter(topology: Topology) -> Callable[[int], dict[int, int]]:
    """From a source, the fewest hops to each node. No way leads through a host."""
    neighbors = topology.neighbors()
    onward = [[] if node.is_host else neighbors[n] for n, node in enumerate(topology.nodes)]
    return lambda source: hops_from(
        source, [*onward[:source], neighbors[source], *onward[source + 1 :]]
    )


class Pairs(Struct, frozen=True):
    """Where a load's traffic goes: between the weighted `pairs`, or between all if none."""

    nodes: int
    pairs: tuple[tuple[int, int], ...] = ()
    cumulative: tuple[float, ...] = ()
    among: tuple[int, ...] = ()  # the `nodes` that all pairs are of, unless that is every node

    @classmethod
    def parse(cls, value: Value | None, context: ParseContext) -> Self:
        """`uniform` (the default), `demands` or `[A, B]`."""
        topology = context.topology
        nodes = len(topology.nodes)
        if value is not None and value.is_list:
            return cls(nodes, (context.ends(*value.items(2)),), (1.0,))
        if value is None or value.choice(("uniform", "demands")) == "uniform":
            hosts = [host for host in topology.hosts() if topology.uplinks(host)]
            ends = hosts if len(hosts) > 1 else sorted(topology.switches() + hosts)
            if len(ends) < 2:
                raise (value or Value(None, path="load")).error("a load needs two nodes or more")
            return cls(len(ends), among=tuple(ends) if len(ends) < nodes else ())
        demands = [d for d in topology.demands if d.volume > 0 and d.source != d.destination]
        if not demands:
            raise value.error(
                "this topology has no demand matrix; name one with `demands: FILE`, or use uniform"
            )
        largest = max(demand.volume for demand in demands)
        return cls(
            nodes,
            tuple((demand.source, demand.destination) for demand in demands),
            tuple(accumulate(demand.volume / largest for demand in demands)),
        )

    def draw(self, rng: random.Random) -> tuple[int, int]:
        chance = rng.random()
        if self.pairs:
            index = bisect_right(self.cumulative, chance * self.cumulative[-1])
            return self.pairs[min(index, len(self.pairs) - 1)]
        source, other = divmod(int(chance * self.nodes * (self.nodes - 1)), self.nodes - 1)
        other += other >= source
        return (self.among[source], self.among[other]) if self.among else (source, other)

    def sampled_hops(self, topology: Topology) -> float:
        """A quick, rough `mean_hops`."""
        rng, hops_of = random.Random(0), _hop_counter(topology)
        pairs = [self.draw(rng) for _ in range(_SAMPLES)]
        return sum(hops_of(a).get(b, 0) for a, b in pairs) / _SAMPLES

    def mean_hops(self, topology: Topology) -> float:
        """Of the shortest routes. A pair with no route loads no link, and counts as none."""
        hops_of = _hop_counter(topology)
        if not self.pairs:
            ends = self.among or range(self.nodes)
            sources = ends[:: -(-self.nodes // _MOST_SOURCES)]
            reached = map(hops_of, sources)
            total = sum(hops.get(end, 0) for hops in reached for end in ends)
            return total / (len(sources) * (self.nodes - 1))
        weights: dict[int, list[tuple[int, float]]] = {}
        for (source, destination), upper, lower in zip(
            self.pairs, self.cumulative, (0.0, *self.cumulative), strict=False
        ):
            weights.setdefault(source, []).append((destination, upper - lower))
        weighted = 0.0
        for source, destinations in weights.items():
            hops = hops_of(source)
            for destination, weight in destinations:
                weighted += weight * hops.get(destination, 0)
        return weighted / self.cumulative[-1]
