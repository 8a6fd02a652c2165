"""Scoped flooding, leaders, summaries and hop-by-hop tables."""

import itertools
import random
import statistics

import networkx as nx
import pytest
from msgspec.structs import replace
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.linkstate.crossings import through
from qosnet.protocols.linkstate.messages import Advertisement
from qosnet.topologies import load
from qosnet.topologies.grouping import partition


def scattered(seed):
    """Groups of mixed depth, most of them given disconnected."""
    rng, topology = random.Random(seed), load("waxman:14", seed=seed, capacity="10Mbps..1Gbps")
    paths = [tuple(rng.choices("ab", k=rng.randrange(4))) for _ in topology.nodes]
    nodes = [replace(node, group=path) for node, path in zip(topology.nodes, paths, strict=True)]
    return replace(topology, nodes=tuple(nodes))


def check_leaders(rig):
    """In each connected part of each group, all name the highest priority, then lowest id."""
    graph, nodes = rig.live_graph(), rig.topology.nodes

    def priority(node, depth):
        given = nodes[node].leader_priority or (0,)
        return (*given, *given[-1:] * 9)[len(nodes[node].group) - depth]

    for node in rig.switches:
        for depth, row in enumerate(rig.ask(node, "hierarchy")):
            inside = [n for n in graph if nodes[n].group[:depth] == nodes[node].group[:depth]]
            part = nx.node_connected_component(graph.subgraph(inside), node)
            if len(part) > 1:
                assert row["leader"] == min((-priority(n, depth), n) for n in part)[1]


def test_a_switch_holds_its_group_in_detail_and_the_rest_in_summary():
    rig = Rig("hierarchy:2x3x4").settle()
    held = {row["name"] for row in rig.ask("2.3.1", "database")}
    assert held == {"1", "2", "2.1", "2.2", "2.3", "2.3.1", "2.3.2", "2.3.3", "2.3.4"}
    for sender, link, ad in rig.messages(Advertisement):
        assert rig.topology.nodes[rig.ports[sender][link]].group[: len(ad.scope)] == ad.scope


def test_leaders_are_elected_again_when_one_dies_and_when_it_returns():
    rig = Rig("hierarchy:3x3x3").settle()
    check_leaders(rig)
    for change in (rig.kill, rig.revive):
        change(0)
        rig.settle().check_tables()
        check_leaders(rig)
    assert [row["kind"] for row in rig.ask(26, "database") if row["origin"] == 1] == ["withdrawn"]


@pytest.mark.parametrize("seed", range(3))
def test_each_level_elects_by_its_own_priorities(seed):
    rng, topology = random.Random(seed), scattered(seed) if seed else load("hierarchy:2x3x3")
    draws = (tuple(rng.choices((0, 0, 1, 2), k=rng.randrange(4))) for _ in topology.nodes)
    nodes = (replace(n, leader_priority=p) for n, p in zip(topology.nodes, draws, strict=True))
    rig = Rig(replace(topology, nodes=tuple(nodes))).settle()
    check_leaders(rig)
    for depth in (0, -1):
        leader = rig.ask(min(rig.switches), "hierarchy")[depth]["leader"]
        for change in (rig.kill, rig.revive):
            change(leader)
            rig.settle().check_tables()
            check_leaders(rig)


@pytest.mark.parametrize("seed", range(8))
def test_parts_of_a_group_reach_each_other_through_the_others(seed):
    rig = Rig(scattered(seed), seed).settle()
    rig.check_tables()
    check_leaders(rig)
    for source, destination in itertools.permutations(range(14), 2):
        rig.place(f"{source}-{destination}", source, destination, rate=1000)
    assert rig.leaks() == []
    assert len(rig.of(CallAccepted)) == 14 * 13


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("aggregation", ["mesh", "average"])
@pytest.mark.parametrize("premium", ["sp", "wsp", "bsp", "ebsp", "balanced"])
def test_tables_reach_every_switch_without_loops(premium, aggregation, noise):
    seed = random.Random(f"{premium} {aggregation} {noise}").randrange(1000)
    topology = partition(load("waxman:30", seed=seed, capacity="10Mbps..1Gbps"), 4)
    rig = Rig(topology, seed, premium=premium, aggregation=aggregation, advertisement_noise=noise)
    rig.settle().check_tables()
    rig.kill(seed % 30)
    rig.settle().check_tables()


def latest_summaries(rig):
    found = rig.messages(Advertisement)
    ads = sorted((ad for *_, ad in found if ad.summary), key=lambda ad: ad.sequence)
    return {ad.label: ad for ad in ads}.values()


def distances(rig, ad):
    inside = rig.live_graph().subgraph(
        index for index, node in enumerate(rig.topology.nodes) if node.name.startswith(ad.label)
    )
    borders = sorted({state.border for state in ad.links})
    return [[nx.dijkstra_path_length(inside, a, b, "delay") for b in borders] for a in borders]


def advertised_distances(ad):
    borders = sorted({state.border for state in ad.links})
    return [[through(ad, a, b).delay for b in borders] for a in borders]


def test_summaries_of_a_group_of_switches_match_networkx():
    mesh, average = (Rig("hierarchy:5x8", aggregation=a).settle() for a in ("mesh", "average"))
    for ad in latest_summaries(mesh):
        assert advertised_distances(ad) == distances(mesh, ad)
    for ad in latest_summaries(average):
        pairs = [delay for row in distances(average, ad) for delay in row if delay]
        assert {x for row in advertised_distances(ad) for x in row} == {ad.summary.average.delay}
        assert ad.summary.average.delay == round(statistics.mean(pairs))
        assert ad.summary.average.variance == pytest.approx(statistics.pvariance(pairs))


def test_noise_has_the_relative_deviation_asked_for():
    noisy, true = (
        {
            span.link: span.delay
            for ad in latest_summaries(Rig("hierarchy:16x8", advertisement_noise=noise).settle())
            for span in ad.summary.spans
        }
        for noise in (0.2, 0)
    )
    ratios = [noisy[link] / delay for link, delay in true.items()]
    assert statistics.mean(ratios) == pytest.approx(1, abs=0.08)
    assert statistics.stdev(ratios) == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("seed", range(6))
def test_under_loss_and_crashes_every_call_ends_no_bound_breaks_and_nothing_leaks(seed):
    rng = random.Random(seed)
    rig = Rig(
        load("hierarchy:3x3x3", seed=seed, capacity="10Mbps..40Mbps"),
        seed,
        aggregation=("mesh", "average")[seed % 2],
        predictor=("none", "conv", "bound")[seed % 3],
        advertisement_noise=0.8,
    ).settle()
    rig.loss, rig.duplicate, rig.jitter = 0.2, 0.1, 5 * MS
    fragile = [0, *rng.sample(range(1, 27), 3)]
    sources = [node for node in range(27) if node not in fragile]
    bounds = {}
    for index in range(100):
        source = rng.choice(sources)
        bound = bounds[f"c{index}"] = rng.randrange(10, 80) * MS
        destination = rng.choice([node for node in range(27) if node != source])
        rig.place(f"c{index}", source, destination, 2 * MBPS, burst=3000, max_delay=bound)
        if index % 10 == 0:
            node = rng.choice(fragile)
            (rig.kill if node in rig.switches else rig.revive)(node)
        rig.run(rng.randrange(100) * MS)
    assert rig.leaks() == []
    assert {event.call for event in rig.of((CallAccepted, CallRejected))} == set(bounds)
    assert rig.of(CallAccepted)
    for call in rig.of(CallAccepted):
        links = sum(rig.topology.links[link].delay_ns for link in call.links)
        queueing = (3000 + 1500 * len(call.links)) * 8 * SECOND / call.rate
        assert links + queueing <= bounds[call.call]
