"""Hop-by-hop tables through peer groups."""

import itertools
import random
import statistics

import networkx as nx
import pytest
from msgspec.structs import replace
from rig import Rig

from qosnet.emulation import run
from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies import load
from qosnet.topologies.grouping import flatten, partition, with_groups

WEIGHTS = """
from qosnet.protocols import PathWeight

class Hops(PathWeight):
    def prepend(self, arc, weight):
        return weight + 1

class Wayward(PathWeight):
    '''Likes narrow links and goes by their ids, so that a summary is no guide to it.'''

    def prepend(self, arc, weight):
        return weight + 1 + arc.capacity * (arc.link * 7 % 5) ** 3
"""


@pytest.fixture
def weights(tmp_path):
    (tmp_path / "mine.py").write_text(WEIGHTS)
    return tmp_path / "mine.py"


def route(rig, tables, kind, source, target):
    nodes = [source]
    while nodes[-1] != target:
        nodes.append(rig.ports[nodes[-1]][getattr(tables[nodes[-1]], kind).lookup(target)])
    return nodes


def stretches(rig, kind):
    tables = {node: rig.ask(node, "tables") for node in rig.switches}
    least = dict(nx.all_pairs_shortest_path_length(rig.live_graph()))
    return {
        (a, b): (len(route(rig, tables, kind, a, b)) - 1) / least[a][b]
        for a, b in itertools.permutations(rig.switches, 2)
    }


def lopsided(seed):
    """Three levels, with links that differ by direction."""
    rng, topology = random.Random(seed), load("waxman:26", seed=seed, capacity="10Mbps..1Gbps")
    links = [replace(k, reverse_capacity_bps=rng.randrange(10**7, 10**9)) for k in topology.links]
    return partition(replace(topology, links=tuple(links)), 4)


@pytest.mark.parametrize("premium", ["sp", "wsp", "bsp", "ebsp", "Wayward"])
def test_tables_reach_all_without_loops_while_groups_split_and_join(premium, weights):
    seed = random.Random(premium).randrange(1000)
    rng, topology = random.Random(seed), lopsided(seed)
    rig = Rig(topology, seed, premium=premium if premium.islower() else f"{weights}:{premium}")
    rig.settle().check_tables()
    groups = [node.group for node in topology.nodes]
    inner = [i for i, k in enumerate(topology.links) if groups[k.a][0] == groups[k.b][0]]
    cuts = rng.sample(inner, 8)
    for links, up in ((cuts[:4], False), (cuts[4:], False), (cuts, True)):
        for link in links:
            rig.set_carrier(link, up)
        rig.settle().check_tables()
        listed = [ad for n in rig.switches for ad in rig.ask(n, "in_use") if ad.summary]
        assert any(ad.summary.members for ad in listed) != up


def test_routes_are_nearly_the_shortest_under_a_built_in_weight_and_a_users_own(weights):
    rig = Rig(partition(load("waxman:40", seed=3), 5), premium=f"{weights}:Hops").settle()
    for kind in ("best_effort", "premium"):
        assert statistics.mean(stretches(rig, kind).values()) < 1.1


def test_a_grid_loses_nothing_by_its_groups():
    rig = Rig(partition(load("grid:4x4"), 4)).settle()
    assert set(stretches(rig, "best_effort").values()) == {1}


def test_a_burst_takes_the_tables_route():
    topology = partition(load("waxman:20", seed=2), 4)
    names = [node.name for node in topology.nodes]
    pairs = random.Random(1).sample(list(itertools.permutations(names, 2)), 30)
    bursts = ({"from": a, "to": b, "rate": "1Mbps", "hold": "1ms"} for a, b in pairs)
    events = [{"at": "0s", "burst": burst | {"id": f"b{i}"}} for i, burst in enumerate(bursts)]
    tables = run({"topology": topology}, backend="sim").tables["best_effort"]
    expect = []
    for index, (source, destination) in enumerate(pairs):
        path = [source]
        while path[-1] != destination:
            path.append(tables[path[-1]][destination])
        expect.append(f"burst.b{index}.path == [{', '.join(path)}]")
    assert run({"topology": topology, "events": events, "expect": expect}, backend="sim").passed


def between_two_groups(narrow, **protocols):
    """The first hop from s to t: across N, whose inner link is `narrow`, or one hop longer."""
    names = ("s", "n1", "n2", "w1", "w2", "w3", "t")
    ways = (("s", "n1"), ("n2", "t"), ("s", "w1", "w2", "w3", "t"))
    links = [list(ends) for way in ways for ends in itertools.pairwise(way)]
    topology = {
        "nodes": {name: {"group": name[0].upper()} for name in names},
        "links": [*links, {"endpoints": ["n1", "n2"], **narrow}],
    }
    tables = run({"topology": topology, "protocols": protocols}, backend="sim").tables
    return [tables["premium"][a][b] for a, b in ("st", "ts")]


@pytest.mark.parametrize("aggregation", ["mesh", "average"])
def test_weights_see_the_links_inside_a_group_in_each_direction(aggregation):
    keys = {"aggregation": aggregation}
    assert between_two_groups({}, **keys) == ["n1", "n2"]
    for premium in ("ebsp", "bsp"):
        narrow = {"capacity": "1Mbps", "reverse": {"capacity": "1Gbps"}}
        assert between_two_groups(narrow, premium=premium, **keys) == ["w1", "n2"]
    assert between_two_groups({"reverse": {"weight": 3}}, premium="igp", **keys) == ["n1", "w3"]


def test_balanced_is_ebsp_among_groups_and_more_within_a_single_one():
    def premium(topology, weight):
        scenario = {"topology": topology, "protocols": {"premium": weight}}
        return run(scenario, backend="sim").tables["premium"]

    grouped = partition(load("waxman:16", capacity="100Mbps..1Gbps"), 8)
    assert premium(grouped, "balanced") == premium(grouped, "ebsp")
    scenario = read_scenario({"topology": grouped, "protocols": {"premium": "balanced"}})
    assert "it gives EBSP's routes" in scenario.topology.notes[-1]
    single = with_groups(grouped, [("all",)] * 16)
    assert premium(single, "balanced") == premium(flatten(grouped), "balanced")
    assert premium(single, "balanced") != premium(single, "ebsp")
