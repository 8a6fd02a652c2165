"""The paper's analysis and simulation, against the real switches."""

import heapq
import random
from math import prod, sqrt

import networkx as nx
import pytest

from qosnet.emulation.backends.sim.backend import SimBackend, complete
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.bursts.events import BurstOffered
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.studies.bench import Bench, run_study
from qosnet.emulation.studies.bypass_bowtie import bow_tie, erlang_b, sharing_gain
from qosnet.emulation.studies.bypass_formulas import CASES, random_blocking, run_trials

P = 0.8


def case_of(equation):
    return next(case for case in CASES if case.equation == equation)


def walk(graph, route, deflections, eager, free):
    """Section 2 once more, on a graph. `free(a, b)` tells whether that link has room."""
    while len(route) > 1:
        here, ahead = route[0], route[1:3]
        first = free(here, ahead[0])
        if deflections and (not first or (eager and len(ahead) == 2 and not free(*ahead))):
            ends = [len(ahead)] if first else range(len(ahead), 0, -1)
            ways = (
                [here, *via, *route[end:]]
                for end in ends
                for via in [[], *([middle] for middle in graph[here])]
                if nx.is_path(graph, stops := [here, *via, route[end]])
                and all(map(free, stops, stops[1:]))
            )
            if way := next(ways, None):
                route, deflections, first = way, deflections - 1, True
        if not first:
            return False
        route = route[1:]
    return True


def situations(graph, case, eager, known):
    """Every way in which the links that matter can be free or full."""
    try:
        walk(graph, list(case.route), case.deflections, eager, lambda a, b: known[a, b])
    except KeyError as unknown:
        for is_free in (True, False):
            yield from situations(graph, case, eager, known | {unknown.args[0]: is_free})
    else:
        yield known


@pytest.mark.parametrize(
    ("equation", "bypass", "expected"),
    [
        ("1", "lazy", 0.65536),
        ("1", "eager", 0.7471104),
        ("5", "lazy", 0.671744),
        ("5", "eager", 0.82389238),
        ("6", "lazy", 0.76611584),
        ("7", "lazy", 0.671744),
        ("8", "lazy", 0.73465856),
        ("10", "lazy", 0.540672),
        ("13", "lazy", 0.49152),
        ("14, 15", "lazy", 0.589824),
    ],
)
def test_the_exact_chance_of_success(equation, bypass, expected):
    """The switches meet each situation once, with the links that should not matter at random."""
    case = case_of(equation)
    topology = case.topology()
    graph = nx.Graph((link.a, link.b, {"id": n}) for n, link in enumerate(topology.links))
    rng = random.Random(1)
    # A virtual path on the lattice has its one bypass a link in the upper of three rows.
    usable = graph.subgraph(range(10)) if case.preparation else graph
    every = list(situations(usable, case, bypass == "eager", {}))
    trials = (
        {
            (link, a)
            for a, b, link in graph.to_directed().edges(data="id")
            if not known.get((a, b), rng.random() < P)
        }
        for known in every
    )
    chances = [prod(P if free else 1 - P for free in known.values()) for known in every]
    outcomes = run_trials(case, bypass, trials)
    success = sum(chance for chance, won in zip(chances, outcomes, strict=True) if won)
    assert success == pytest.approx(expected, abs=1e-8)
    if bypass == "lazy":
        assert case.formula(P) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("case", [CASES[1], case_of("9")], ids=["1", "9"])
def test_virtual_paths_within_sampling_error(case):
    trials = 250
    expected = case.formula(P)
    success = sum(run_trials(case, "lazy", random_blocking(case, P, trials, 1))) / trials
    assert success == pytest.approx(expected, abs=3 * sqrt(expected * (1 - expected) / trials))


def test_closed_forms():
    assert case_of("9").formula(P) == pytest.approx(P**4 * (1 + P - P * P) ** 4)
    assert erlang_b(5, 5) == pytest.approx(0.284868, abs=1e-6)
    assert erlang_b(10, 10) == pytest.approx(0.214582, abs=1e-6)
    assert sharing_gain(1) == pytest.approx(1.098283, abs=1e-6)


def served(offers, servers, extra):
    """The arrivals that a loss system would serve, each for its hold and `extra`."""
    busy = []
    for offer in offers:
        while busy and busy[0] <= offer.time:
            heapq.heappop(busy)
        if len(busy) < servers:
            heapq.heappush(busy, offer.time + offer.hold + extra)
            yield offer


BOW_TIE = {
    0.5: [(0.930, 0.982), (0.915, 0.970)],
    1: [(0.715, 0.785), (0.684, 0.735)],
    2: [(0.436, 0.462), (0.408, 0.418)],
    5: [(0.191, 0.195), (0.178, 0.176)],
}


@pytest.mark.parametrize("bypass", ["off", "eager"])
@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("load", BOW_TIE)
def test_the_bow_tie(load, delay, bypass):
    """A short run is noisy, so the luck of its arrivals is taken out with a control variate.

    That is what an Erlang loss system makes of the same arrivals, less its known mean.
    """
    scenario = read_scenario(bow_tie(load, delay, bypass, bursts=2500, seed=1))
    conductor, offers = Conductor(scenario, SimBackend), []
    conductor.journal.watch(BurstOffered, offers.append)
    result = complete(conductor.run())
    assert result.passed
    pools = (
        [offers]
        if bypass == "eager"
        else [[o for o in offers if o.node == n] for n in {offer.node for offer in offers}]
    )
    servers, round_trip = 10 // len(pools), 4 * delay
    lucky = sum(
        offer.due - conductor.zero >= scenario.warmup
        for pool in pools
        for offer in served(pool, servers, round_trip * 10**6)
    )
    bursts = result.summary["bursts"]
    mean = 1 - erlang_b(servers, servers * load * (50 + round_trip) / 50)
    success = bursts["success"] - (lucky / bursts["offered"] - mean)
    assert success == pytest.approx(BOW_TIE[load][delay][bypass == "eager"], abs=0.015)
    assert bursts["success"] == pytest.approx(success, abs=0.04)


def test_the_study():
    findings = run_study("bypass", Bench(quick=True))
    assert [figure.name for figure in findings.figures] == [
        "formulas",
        "figure7",
        "figure8",
        "figure9",
    ]
    formulas, bow_tie = (table.records() for table in findings.tables)
    assert all(abs(row["lazy"] - row["paper"]) < 2 * row["error"] for row in formulas)
    assert all(2 <= row["hops"] <= 4 for row in bow_tie)
    assert bow_tie[0]["bypass"] > bow_tie[0]["plain"] > bow_tie[2]["plain"]
