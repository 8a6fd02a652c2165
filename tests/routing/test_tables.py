import random
from fractions import Fraction
from itertools import pairwise, permutations

import networkx as nx
import pytest
from routing_oracle import IDEAL, graph_from, is_route, nodes_of, random_graph, walks

from qosnet.emulation.planning.routes import graph_of
from qosnet.protocols.core.tables import Table
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.hop_by_hop import compute_table, final_trees, follow, refine_table
from qosnet.protocols.routing.saturation import saturation
from qosnet.protocols.routing.turns import prohibited_turns
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight
from qosnet.topologies import load

DEFINITIONS = {
    "sp": len,
    "wsp": lambda walk: (len(walk), -min(arc.capacity for arc in walk)),
    "bsp": lambda walk: (sum(Fraction(1, arc.capacity) for arc in walk), len(walk)),
    "ebsp": lambda walk: sum(Fraction(2**hop, arc.capacity) for hop, arc in enumerate(walk)),
}
each_weight = pytest.mark.parametrize("name", DEFINITIONS)
with_and_without_turns = pytest.mark.parametrize("turns", [False, True])
EBSP = PATH_WEIGHTS["ebsp"]()


def without_shortcut(name):
    """A subclass is a plug-in, so it goes through WN-Dijkstra."""
    return type("PlugIn", (PATH_WEIGHTS[name],), {})()


def brute_force_row(graph, node, definition, arrived_by=None):
    row = {}
    for destination in set(graph.nodes) - {node}:
        if found := walks(graph, node, destination, arrived_by):
            row[destination] = min((definition(w), w[0].head, w[0].link) for w in found)[2]
    return row


@each_weight
@with_and_without_turns
def test_one_search_and_wn_dijkstra_both_equal_brute_force(name, turns):
    rng = random.Random(1)
    for _ in range(150):
        graph = random_graph(rng, 6, turns)
        node = rng.choice(list(graph.nodes))
        expected = Table(brute_force_row(graph, node, DEFINITIONS[name]))
        for arc in graph.arcs:
            if graph.prohibited and arc.head == node:
                expected.by_port[arc.link] = brute_force_row(graph, node, DEFINITIONS[name], arc)
        assert compute_table(graph, node, PATH_WEIGHTS[name]()) == expected
        assert compute_table(graph, node, without_shortcut(name)) == expected


@each_weight
@pytest.mark.parametrize("turns", ["none", "prohibition"])
@pytest.mark.parametrize("capacity", ["1Gbps", "10Mbps..10Gbps"])
def test_one_search_equals_wn_dijkstra_on_a_real_network(name, turns, capacity):
    graph = graph_of(load("sndlib/germany50", capacity=capacity), turns)
    for node in (0, 31):
        quick = compute_table(graph, node, PATH_WEIGHTS[name]())
        assert len(quick.nodes) == 49
        assert quick == compute_table(graph, node, without_shortcut(name))


@each_weight
@with_and_without_turns
def test_packets_take_the_path_that_follow_gives_and_load_links_as_counted(name, turns):
    rng = random.Random(2)
    weight = PATH_WEIGHTS[name]()
    for _ in range(40):
        graph = random_graph(rng, 8, turns)
        tables = {node: compute_table(graph, node, weight) for node in graph.nodes}
        crossed = []
        for source, destination in permutations(graph.nodes, 2):
            walk, at, port = [], source, None
            while (port := tables[at].lookup(destination, port)) is not None:
                walk.append(graph.arc(port, at))
                at = walk[-1].head
                assert len(walk) <= len(graph.arcs)
            assert (walk or None) == follow(graph, source, destination, weight)
            assert not walk or is_route(graph, walk, source, destination)
            crossed += walk
        least = min(Fraction(arc.capacity, crossed.count(arc)) for arc in crossed)
        found = saturation(graph, final_trees(graph, weight).values())
        assert (found.bandwidth, found.hops) == (least, len(crossed))


def test_ebsp_is_not_what_forward_dijkstra_finds():
    graph = graph_from([(0, 1, 6), (0, 3, 4), (1, 2, 2), (1, 3, 1)])
    assert nodes_of(follow(graph, 3, 2, EBSP)) == [3, 1, 2]
    assert compute_table(graph, 3, EBSP).nodes == {0: 1, 1: 1, 2: 3}


def test_ebsp_routes_are_asymmetric():
    graph = graph_from([(0, 1, 200), (0, 2, 100), (1, 2, 600)])
    assert nodes_of(follow(graph, 0, 2, EBSP)) == [0, 1, 2]
    assert nodes_of(follow(graph, 2, 0, EBSP)) == [2, 0]


def test_ebsp_keeps_the_first_hop_before_a_tail_that_would_overflow_a_float():
    tail = [(a, b, 10**9) for a, b in pairwise(range(1, 1100))]
    graph = graph_from([(0, 1, 10**9), (0, 1, 10**9 + 1), *tail])
    assert compute_table(graph, 0, EBSP).nodes[1099] == 1
    assert follow(graph, 0, 1099, EBSP)[0].link == 1


@each_weight
def test_the_order_of_nodes_and_arcs_changes_nothing(name):
    rng = random.Random(3)
    graph = graph_of(load("grid:4x4"))
    nodes = dict(rng.sample(list(graph.nodes.items()), 16))
    shuffled = Graph(nodes, rng.sample(graph.arcs, len(graph.arcs)))
    for method in ("none", "prohibition", "updown", "tree"):
        one, other = (g.prohibiting(prohibited_turns(g, method)) for g in (graph, shuffled))
        weight = PATH_WEIGHTS[name]()
        assert all(compute_table(one, n, weight) == compute_table(other, n, weight) for n in nodes)


def test_a_plug_in_weight_equals_networkx():
    class Delay(PathWeight):
        def prepend(self, arc, weight):
            return weight + arc.delay

    topology = load("sndlib/geant", delay="1ms..9ms")
    graph = graph_of(topology)
    reference = nx.Graph([(link.a, link.b, {"weight": link.delay_ns}) for link in topology.links])
    for destination, delay in nx.single_source_dijkstra_path_length(reference, 0).items():
        assert sum(arc.delay for arc in follow(graph, 0, destination, Delay())) == delay


def test_even_a_weight_that_breaks_the_rules_makes_no_loop():
    class Erratic(PathWeight):
        def prepend(self, arc, weight):
            return (7 * weight + arc.link) % 5 - 2

    graph = graph_of(load("grid:3x3"))
    tables = {node: compute_table(graph, node, Erratic()) for node in graph.nodes}
    for destination in graph.nodes:
        hops = [
            (n, graph.arc(t.nodes[destination], n).head)
            for n, t in tables.items()
            if n != destination
        ]
        assert nx.is_arborescence(nx.DiGraph(hops).reverse())


@each_weight
def test_lone_and_unknown_nodes_have_empty_tables(name):
    useless = [Arc(0, 1, 9, 5, 0, 5), Arc(1, 1, 1, 5, 0, 5), Arc(2, 1, 2, 0, 0, 0)]
    graph = Graph({1: IDEAL, 2: IDEAL}, useless)
    weight = PATH_WEIGHTS[name]()
    assert compute_table(graph, 1, weight) == compute_table(graph, 9, weight) == Table()
    assert follow(graph, 1, 2, weight) is follow(graph, 1, 9, weight) is None
    assert refine_table(graph, 1, weight) is None


def test_a_copy_is_independent():
    graph = graph_from([(0, 1, 10), (1, 2, 10)])
    copy = graph.without({(0, 1)})
    graph.set_residual(1, 1, 3)
    graph.set_buffer(1, 5)
    assert (graph.arc(1, 1).residual, graph.nodes[1].buffer) == (3, 5)
    assert (copy.arc(1, 1).residual, copy.nodes[1]) == (10, IDEAL)
    assert copy.arc(0, 1) is None and copy.arc(0, 0) is not None
