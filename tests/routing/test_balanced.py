import random
from itertools import permutations
from statistics import mean

import pytest
from routing_oracle import is_route, random_graph

from qosnet.emulation.planning.bound import saturate_bound
from qosnet.emulation.planning.routes import graph_of, plan_routes
from qosnet.protocols.routing import balanced
from qosnet.protocols.routing.hop_by_hop import compute_table, final_trees, follow, refine_table
from qosnet.protocols.routing.saturation import saturation
from qosnet.protocols.routing.weights import Balanced, EnhancedBandwidthInversion
from qosnet.topologies import Link, Node, Topology, load
from qosnet.topologies.readers import hub

BALANCED, EBSP = Balanced(), EnhancedBandwidthInversion()


def finish(generator):
    """The generator's result, and how often it yielded."""
    pauses = 0
    while True:
        try:
            next(generator)
        except StopIteration as stop:
            return stop.value, pauses
        pauses += 1


def bandwidth(graph, weight):
    return saturation(graph, final_trees(graph, weight).values()).bandwidth


@pytest.mark.parametrize("turns", [False, True])
def test_switches_that_each_search_alone_agree_and_never_do_worse_than_ebsp(turns):
    rng = random.Random(1)
    better = 0
    for _ in range(60):
        graph = random_graph(rng, 14, turns)
        tables = {n: finish(refine_table(graph.without(()), n, BALANCED))[0] for n in graph.nodes}
        gain = bandwidth(graph, BALANCED) - bandwidth(graph, EBSP)
        assert gain >= 0
        better += gain > 0
        for source, destination in permutations(graph.nodes, 2):
            walk, at, port = [], source, None
            while (port := tables[at].lookup(destination, port)) is not None:
                walk.append(graph.arc(port, at))
                at = walk[-1].head
                assert len(walk) <= len(graph.arcs)
            assert (walk or None) == follow(graph, source, destination, BALANCED)
            assert bool(walk) == bool(follow(graph, source, destination, EBSP))
            assert not walk or is_route(graph, walk, source, destination)
    assert better > 15


def test_ebsp_serves_until_the_search_has_run_in_many_slices():
    graph = graph_of(load("sndlib/cost266", capacity="100Mbps..1Gbps"))

    def paths(weight):
        return [follow(graph, 0, destination, weight) for destination in graph.nodes]

    assert compute_table(graph, 0, BALANCED) == compute_table(graph, 0, EBSP)
    search = refine_table(graph, 0, BALANCED)
    next(search)
    assert paths(BALANCED) == paths(EBSP)
    table, pauses = finish(search)
    assert pauses > 50
    assert paths(BALANCED) != paths(EBSP)
    assert table.nodes == {path[-1].head: path[0].link for path in paths(BALANCED) if path}
    assert refine_table(graph, 0, EBSP) is None


def test_the_budget_bounds_the_work(monkeypatch):
    graph = graph_of(load("sndlib/cost266", capacity="100Mbps..1Gbps"))
    monkeypatch.setattr(balanced, "BUDGET", 50_000)
    _, pauses = finish(refine_table(graph, 0, BALANCED))
    assert pauses <= 50_000 // balanced.SLICE + 1
    assert bandwidth(graph, BALANCED) > bandwidth(graph, EBSP)
    monkeypatch.setattr(balanced, "BUDGET", 1_000)
    graph = graph.without(())
    assert refine_table(graph, 0, BALANCED) is None
    assert bandwidth(graph, BALANCED) == bandwidth(graph, EBSP)


def test_the_bound_equals_closed_forms():
    pytest.importorskip("scipy")
    assert saturate_bound(load("ring:8")) == pytest.approx(1e9 / 8)  # 16 flows cross 2 links
    assert saturate_bound(load("line:5")) == pytest.approx(1e9 / 6)
    assert saturate_bound(load("ring:8"), turns="tree") < 1e9 / 14
    nodes = tuple(map(Node, "abcde"))
    assert saturate_bound(
        Topology(nodes, (Link(0, 1, 3), Link(0, 1, 4), Link(2, 3, 9)))
    ) == pytest.approx(7)
    assert saturate_bound(Topology(nodes, ())) is None


def test_balanced_averages_nine_tenths_of_the_bound_on_sndlib_where_ebsp_gets_about_half():
    pytest.importorskip("scipy")
    ratios = {BALANCED: [], EBSP: []}
    for name in hub.names("sndlib"):
        topology = load(name, capacity="100Mbps..1Gbps")
        if len(topology.nodes) <= 50:
            bound = saturate_bound(topology)
            for weight, found in ratios.items():
                found.append(plan_routes(topology, weight).saturate_bandwidth_bps / bound)
    assert len(ratios[BALANCED]) > 20
    assert max(ratios[BALANCED]) <= 1 + 1e-6
    assert mean(ratios[BALANCED]) >= 0.9
    assert 0.4 < mean(ratios[EBSP]) < 0.6
