"""Section 4 of the bypass paper: a burst's chance when each link is free with probability p."""

import random
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from math import comb, sqrt
from typing import Any, NamedTuple

from qosnet.emulation.backends.sim.backend import SimBackend, complete
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.bursts.results import exchange_loads
from qosnet.emulation.features.registry import read_scenario
from qosnet.protocols.bursts.commands import OpenPath, SendBurst
from qosnet.protocols.bursts.events import BurstAccepted
from qosnet.protocols.bursts.messages import Preparation
from qosnet.protocols.core.commands import Occupy
from qosnet.topologies import Topology, load

Arc = tuple[int, int]  # a link, and the node that it leaves

_CAPACITY = 100_000_000
_STEP = 1000  # ns. Links have no delay, so each step of a trial is over at once.


def hypercube_once(p: float, hops: int) -> float:
    """Equation 1."""
    return p**hops * (1 + (hops - 1) * (1 - p))


def hypercube_unlimited(p: float, hops: int) -> float:
    """Equation 5, which solves the recurrence of equations 2 to 4."""
    root = sqrt(5 - 4 * p)
    return sum((1 + s / root) / 2 * (p * (1 + s * root) / 2) ** hops for s in (1, -1))


def lattice_once(p: float, hops: int) -> float:
    """Equation 6."""
    return p**hops * (1 + hops * (1 - p) * (1 - (1 - p * p) ** 2) / p)


def triangles(p: float, hops: int, bypassed: int, deflections: int) -> float:
    """Equation 11, of which 7 to 10 and 12 are cases: `bypassed` links lie in one triangle each."""
    return p**hops * sum(comb(bypassed, k) * ((1 - p) * p) ** k for k in range(deflections + 1))


def turns(p: float, hops: int, count: int, deflections: int) -> float:
    """Equation 14, of which 13 and 15 are cases."""
    return p**hops * sum(comb(count, k) * (1 - p) ** k for k in range(deflections + 1))


class Case(NamedTuple):
    equation: str
    network: str
    source: Any  # a topology
    route: tuple[int, ...]
    deflections: int
    formula: Callable[[float], float]
    preparation: Preparation | None = None  # for a virtual path

    @property
    def routing(self) -> str:
        return "source" if self.preparation is None else "virtual path"

    def topology(self) -> Topology:
        return load(self.source)


def _links(pairs: Iterable[tuple[int, int]]) -> dict[str, Any]:
    ends = [[str(a), str(b)] for a, b in pairs]
    nodes = sorted({int(name) for pair in ends for name in pair})
    return {"nodes": {str(node): {} for node in nodes}, "links": [{"endpoints": e} for e in ends]}


_CUBE = ("hypercube", "hypercube:4", (0, 1, 3, 7, 15))
_LATTICE = ("triangular lattice", "triangular:3x5", (5, 6, 7, 8, 9))
_LINE = (0, 1, 2, 3, 4)
_TRIANGLES = ("two triangles", _links([*pairwise(_LINE), (0, 5), (5, 1), (2, 6), (6, 3)]), _LINE)
_ONE_TURN = ("grid, one turn", "grid:3x3", (0, 1, 2, 5, 8))
_TWO_TURNS = ("grid, two turns", "grid:3x3", (0, 1, 4, 7, 8))
_CHORDAL = ("chordal ring, no turn", "chordal:12x3,degree=3", (0, 1, 2))
_ONE_EACH = Preparation(per_link=1)

CASES = (
    Case("1", *_CUBE, 1, lambda p: hypercube_once(p, 4)),
    Case("1", *_CUBE, 1, lambda p: hypercube_once(p, 4), Preparation()),
    Case("5", *_CUBE, 4, lambda p: hypercube_unlimited(p, 4)),
    Case("6", *_LATTICE, 1, lambda p: lattice_once(p, 4)),
    Case("7", *_LATTICE, 1, lambda p: triangles(p, 4, 4, 1), _ONE_EACH),
    Case("8", *_LATTICE, 2, lambda p: triangles(p, 4, 4, 2), _ONE_EACH),
    Case("9", *_LATTICE, 4, lambda p: triangles(p, 4, 4, 4), _ONE_EACH),
    Case("10", *_TRIANGLES, 1, lambda p: triangles(p, 4, 2, 1)),
    Case("11, 12", *_TRIANGLES, 2, lambda p: triangles(p, 4, 2, 2)),
    Case("13", *_ONE_TURN, 1, lambda p: turns(p, 4, 1, 1)),
    Case("14, 15", *_TWO_TURNS, 2, lambda p: turns(p, 4, 2, 2)),
    # Last: the paper claims equation 13 for chordal rings too, but a straight way has a bypass.
    Case("13", *_CHORDAL, 1, lambda p: turns(p, 2, 0, 1)),
)


def arcs_of(topology: Topology) -> list[Arc]:
    return [(index, end) for index, link in enumerate(topology.links) for end in (link.a, link.b)]


def random_blocking(case: Case, p: float, trials: int, seed: int) -> Iterator[set[Arc]]:
    """For each trial, the links that are full: each direction by itself, with probability 1 − p."""
    rng, arcs = random.Random(f"bypass {case.network} {seed}"), arcs_of(case.topology())
    for _ in range(trials):
        yield {arc for arc in arcs if rng.random() >= p}


def run_trials(case: Case, bypass: str, trials: Iterable[set[Arc]]) -> list[bool]:
    """Fill the links of each trial, and tell whether the real switches get a burst through."""
    scenario = read_scenario(
        {
            "topology": case.source,
            "capacity": f"{_CAPACITY}bps",
            "delay": "0s",
            "protocols": {"bypass": bypass, "deflections": case.deflections},
            "timers": {"load_hold_down": "0s"},
        }
    )
    return complete(_play(Conductor(scenario, SimBackend), case, trials))


async def _play(conductor: Conductor, case: Case, trials: Iterable[set[Arc]]) -> list[bool]:
    source, destination = case.route[0], case.route[-1]
    links = tuple(conductor.topology.links_between(*ends)[0] for ends in pairwise(case.route))
    burst = SendBurst("trial", destination, _CAPACITY // 10, _STEP // 2, case.route, links)
    accepted: list[BurstAccepted] = []
    conductor.journal.watch(BurstAccepted, accepted.append)
    outcomes = []
    async with conductor.running():
        await conductor.start()
        await exchange_loads(conductor)
        if case.preparation is not None:
            conductor.command(
                source, OpenPath("v", destination, case.route, links, case.preparation)
            )
            burst = SendBurst("trial", destination, burst.rate, burst.hold, virtual_path="v")
            await conductor.advance(conductor.now() + _STEP)
        full: set[Arc] = set()
        for blocked in trials:
            for link, node in sorted(full ^ blocked):
                rate = _CAPACITY if (link, node) in blocked else 0
                conductor.command(node, Occupy(link, rate, silent=True))
            full = blocked
            await conductor.advance(conductor.now() + _STEP)
            conductor.command(source, burst)
            await conductor.advance(conductor.now() + _STEP)
            outcomes.append(bool(accepted))
            accepted.clear()
    return outcomes
