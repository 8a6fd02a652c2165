import math
import random
import statistics
from collections import Counter, defaultdict

import networkx as nx
import pytest

from qosnet.topologies import InputError, load
from qosnet.topologies.generators.premium import premium_graph
from qosnet.topologies.grouping import flatten, partition


def graph_of(topology):
    graph = nx.empty_graph(len(topology.nodes))
    graph.add_edges_from((link.a, link.b) for link in topology.links)
    return graph


def groups_of(topology):
    """Each group's path, with its children: each child's name and the node ids in it."""
    groups = defaultdict(lambda: defaultdict(list))
    for index, node in enumerate(topology.nodes):
        for depth, child in enumerate((*node.group, index)):
            groups[node.group[:depth]][child].append(index)
    return groups


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("line:5", nx.path_graph(5)),
        ("Ring:8", nx.cycle_graph(8)),
        ("grid:3X5", nx.grid_2d_graph(3, 5)),
        ("hypercube:4", nx.hypercube_graph(4)),
        ("chordal:12x3", nx.circulant_graph(12, [1, 3])),
        ("chordal-ring:8x4", nx.circulant_graph(8, [1, 4])),
        ("chordal:14x5,degree=3", nx.heawood_graph()),
    ],
)
def test_regular_networks_match_networkx(description, expected):
    topology = load(description)
    assert len(topology.links) == expected.number_of_edges()
    assert nx.is_isomorphic(graph_of(topology), expected)


def test_triangular_lattice():
    graph = graph_of(load("triangular:4x5"))
    assert sum(nx.triangles(graph).values()) == 3 * 2 * 3 * 4
    assert sum(degree == 6 for _, degree in graph.degree) == 2 * 3


def test_fat_tree():
    topology = load("fattree:6,hosts=true")
    graph = graph_of(topology)
    assert Counter(degree for _, degree in graph.degree) == {6: 45, 1: 54}
    assert topology.hosts() == list(range(45, 99))
    ends = topology.node_id("host0"), topology.node_id("host53")
    assert len(list(nx.all_shortest_paths(graph, *ends))) == 9


@pytest.mark.parametrize("description", ["waxman:40", "premium:12x4x5", "hierarchy:5x5"])
def test_random_networks_are_connected_and_follow_the_seed(description):
    topologies = [load(description, seed=seed) for seed in range(10)]
    assert all(nx.is_connected(graph_of(topology)) for topology in topologies)
    assert len({topology.links for topology in topologies}) == 10
    assert load(description, seed=3) == topologies[3]


def test_waxman_prefers_short_links():
    topology = load("waxman:200,degree=4")
    positions = [node.position for node in topology.nodes]
    assert graph_of(topology).number_of_edges() == 400
    linked = statistics.mean(math.dist(positions[k.a], positions[k.b]) for k in topology.links)
    assert linked < 0.85 * statistics.mean(map(math.dist, positions, positions[1:]))


@pytest.mark.parametrize(("reading", "least"), [("stated", 100), ("fitted", 20)])
def test_premium_capacities_span_their_range(reading, least):
    topology = premium_graph(200, 8, 5, reading, random.Random(1))
    capacities = [link.capacity_bps / 1e6 for link in topology.links]
    assert least <= min(capacities) < least + 10 and 490 < max(capacities) <= 500


@pytest.mark.parametrize("sizes", [(4, 4, 4), (8, 8, 8), (6, 5, 4, 6), (36, 10)])
def test_hierarchy_is_as_the_paper_describes(sizes):
    topology = load("hierarchy:" + "x".join(map(str, sizes)))
    graph = graph_of(topology)
    assert len(topology.nodes) == math.prod(sizes)
    for path, children in groups_of(topology).items():
        child_of = {node: child for child, nodes in children.items() for node in nodes}
        inside = graph.subgraph(child_of)
        assert len(children) == sizes[len(path)]
        assert sorted(child_of) == list(range(min(child_of), max(child_of) + 1))
        assert nx.is_connected(inside)
        between = sum(child_of[a] != child_of[b] for a, b in inside.edges)
        assert between == math.ceil(1.5 * len(children))
        borders = {child_of[node] for node, _ in nx.edge_boundary(graph, child_of)}
        assert len(borders) <= math.ceil(len(children) / 2)
    for link in topology.links:
        km = math.dist(topology.nodes[link.a].position, topology.nodes[link.b].position)
        assert link.delay_ns == pytest.approx(km / 200 * 1e6, abs=1)


@pytest.mark.parametrize(
    ("description", "words"),
    [
        ("grid:99999x99999", "too many nodes"),
        ("hypercube:" + "9" * 5000, "too many nodes"),
        ("hierarchy:99x99x99", "too many nodes"),
        ("hierarchy:4x4,links=999999999", "too many links"),
        ("hierarchy:4x4,links=0", "links"),
        ("hierarchy:4x4,scale=equl", "equal"),
        ("hierarchy:" + "1x" * 60 + "1", "nested too deeply"),
        ("waxman:9999,degree=9999", "too many links"),
        ("grid:4", "like grid:4x4"),
        ("ring:2", "at least 3"),
        ("waxman:9,degre=3", "did you mean 'degree'"),
        ("rng:8", "did you mean 'ring'"),
        ("germany50", "did you mean 'sndlib/germany50'"),
        ("sndlib/germny50", "did you mean 'sndlib/germany50'"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(description, words):
    with pytest.raises(InputError, match=words):
        load(description)


def test_capacity_delay_and_scale_replace_every_links():
    topology = load("grid:9x9", capacity="100Mbps..1Gbps", delay="2ms", scale=0.01, seed=2)
    capacities = [link.capacity_bps for link in topology.links]
    assert 10**6 <= min(capacities) < 2 * 10**6 and 9 * 10**6 < max(capacities) <= 10**7
    assert {link.delay_ns for link in topology.links} == {2_000_000}
    for option in ({"scale": 0}, {"scale": "nan"}, {"scale": 1e-12}, {"capacity": "0..1Gbps"}):
        with pytest.raises(InputError, match=f"^{next(iter(option))}: "):
            load("ring:3", **option)


@pytest.mark.parametrize("size", [2, 4, 8])
@pytest.mark.parametrize(
    ("refine", "count", "named"),
    [
        (False, 120, ("sndlib/germany50", "grid:12x12", "line:70", "hierarchy:3x3")),
        (True, 20, ("sndlib/polska", "grid:4x5", "line:17", "hierarchy:3x3")),
    ],
)
def test_partition_makes_connected_groups_of_bounded_size(size, refine, count, named):
    amounts = [round(count * share) for share in (0, 0.75, 1.25, 10 / 3)]
    sparse = (nx.gnm_random_graph(count, links, seed=links) for links in amounts)
    for source in (*named, *sparse):
        topology = partition(load(source), size, refine=refine)
        graph = graph_of(topology)
        assert len({len(node.group) for node in topology.nodes}) == 1
        assert flatten(topology) == flatten(load(source))
        assert partition(topology, size, refine=refine) == topology
        for path, children in groups_of(topology).items():
            child_of = {node: child for child, nodes in children.items() for node in nodes}
            parts = list(nx.connected_components(graph.subgraph(child_of)))
            assert len(parts) == 1 or not path
            assert all(len({child_of[node] for node in part}) <= size for part in parts)


def borders_of(topology, depth):
    group = [node.group[:depth] for node in topology.nodes]
    return {n for k in topology.links if group[k.a] != group[k.b] for n in (k.a, k.b)}


@pytest.mark.parametrize("seed", range(4))
def test_partition_finds_planted_groups_whatever_the_ids(seed):
    graph = nx.ring_of_cliques(6, 5)
    order = random.Random(seed).sample(list(graph), len(graph))
    shuffled = nx.empty_graph(order)
    shuffled.add_edges_from(graph.edges)
    topology = partition(load(shuffled), 6)
    assert len(borders_of(topology, 1)) == 12
    assert len({(int(node.name) // 5, node.group) for node in topology.nodes}) == 6


@pytest.mark.parametrize("source", ["sndlib/cost266", "grid:8x8", "fattree:6"])
def test_partition_has_fewer_borders_than_its_greedy_start(source):
    greedy, refined = (partition(load(source), 8, refine=refine) for refine in (False, True))
    assert len(borders_of(refined, 1)) <= 0.85 * len(borders_of(greedy, 1))


def test_partition_puts_hosts_with_their_switches_and_does_not_count_them():
    ring = [[f"s{n}", f"s{(n + 1) % 9}"] for n in range(9)]
    access = [[f"h{n}", f"s{n % 9}"] for n in range(27)]
    nodes = {h: {"kind": "host"} for h, _ in access} | {s: {} for s, _ in ring}
    topology = partition(load({"nodes": nodes, "links": ring + access}), 3)
    group = {node.name: node.group for node in topology.nodes}
    assert set(group.values()) == {("1",), ("2",), ("3",)}
    assert all(group[host] == group[switch] for host, switch in access)


def test_hierarchy_with_equal_scales_and_doubled_links():
    def delays(description):
        topology, found = load(description), defaultdict(list)
        for link in topology.links:
            a, b = (topology.nodes[end].group for end in (link.a, link.b))
            found[(a[:1] == b[:1]) + (a == b)].append(link.delay_ns)
        return [found[depth] for depth in range(3)]

    nested, equal = delays("hierarchy:8x8x8"), delays("hierarchy:8x8x8,scale=equal,links=2")
    assert statistics.fmean(nested[0]) > 15 * statistics.fmean(nested[2])
    assert [statistics.fmean(level) for level in equal] == pytest.approx([1e6] * 3, abs=1)
    assert [len(level) for level in equal] == [2 * 12, 2 * 8 * 12, 64 * 12]


def test_partition_fills_its_groups():
    assert len({node.group for node in partition(load("grid:8x8"), 8).nodes}) == 8


def test_partition_says_when_a_hub_forces_a_large_group():
    assert "up to 201 children" in partition(load(nx.star_graph(200)), 4).notes[-1]
