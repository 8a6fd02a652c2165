import random
from itertools import combinations, pairwise, permutations

import networkx as nx
import pytest
from routing_oracle import graph_from, nodes_of, random_graph, walks

from qosnet.emulation.planning.routes import graph_of
from qosnet.protocols.routing.feedforward import find_cycle, link_order
from qosnet.protocols.routing.fewest_hops import hop_counts
from qosnet.protocols.routing.hop_by_hop import compute_table, follow
from qosnet.protocols.routing.search import best_route
from qosnet.protocols.routing.turns import prohibited_turns
from qosnet.protocols.routing.weights import Shortest
from qosnet.topologies import load
from qosnet.topologies.readers import hub

METHODS = ("prohibition", "updown", "tree")


def simple(graph):
    network = nx.Graph([(arc.tail, arc.head) for arc in graph.arcs])
    network.add_nodes_from(graph.nodes)
    return network


def check_feed_forward(plain, method, sources=None):
    """Judge the method's set with networkx alone, and return its prohibited fraction."""
    prohibited = prohibited_turns(plain, method)
    graph, network = plain.prohibiting(prohibited), simple(plain)
    turns = {(a, b, c) for b in network for a, c in permutations(network[b], 2)}
    assert prohibited <= turns
    dependencies = nx.DiGraph([((a, b), (b, c)) for a, b, c in turns - prohibited])
    dependencies.add_nodes_from(network.to_directed().edges)
    rank = {hop: place for place, hop in enumerate(link_order(graph))}
    assert set(rank) == set(dependencies)
    assert all(rank[first] < rank[second] for first, second in dependencies.edges)

    reaches = {}
    for hop in reversed(rank):
        reaches[hop] = {hop[1]}.union(*(reaches[later] for later in dependencies[hop]))
    for part in nx.connected_components(network):
        assert all({a}.union(*(reaches[a, b] for b in network[a])) == part for a in part)

    dependencies.add_edges_from((a, (a, b)) for a, b in rank)
    for source in sources or network:
        expected = {source: 0}
        if source in dependencies:
            for hop, count in nx.single_source_shortest_path_length(dependencies, source).items():
                if hop != source:
                    expected[hop[1]] = min(count, expected.get(hop[1], count))
        assert hop_counts(graph, source) == expected
        farthest = max(expected, key=expected.get)
        assert len(follow(graph, source, farthest, Shortest())) == expected[farthest]
    return len(prohibited) / max(len(turns), 1)


@pytest.mark.parametrize("collection", ["topozoo", "sndlib"])
def test_turn_prohibition_on_every_real_network(collection):
    names = hub.names(collection)
    assert len(names) > 20
    for name in names:
        graph = graph_of(load(name))
        sources = (0, len(graph.nodes) // 2, len(graph.nodes) - 1)
        assert check_feed_forward(graph, "prohibition", sources) <= 1 / 3, name


@pytest.mark.parametrize("method", METHODS)
def test_networks_with_parallel_links_and_several_components(method):
    rng = random.Random(1)
    split = 0
    for _ in range(300):
        graph = random_graph(rng, 12)
        split += not nx.is_connected(simple(graph))
        assert check_feed_forward(graph, method) <= (1 / 3 if method == "prohibition" else 1)
    assert split > 30


def test_turn_prohibition_on_every_graph_of_up_to_seven_nodes():
    for network in nx.graph_atlas_g()[3:]:
        graph = graph_from([(a, b, 1) for a, b in network.edges])
        assert check_feed_forward(graph, "prohibition", list(graph.nodes)[:1]) <= 1 / 3


def test_two_triangles_joined_by_a_path_stay_connected():
    """Node 0, on the path, is of least degree but a cut node."""
    pairs = [(1, 2), (2, 3), (3, 1), (1, 0), (0, 4), (4, 5), (5, 6), (6, 4)]
    check_feed_forward(graph_from([(a, b, 1) for a, b in pairs]), "prohibition")


def test_closed_forms():
    complete = graph_from([(a, b, 1) for a, b in combinations(range(7), 2)])
    assert check_feed_forward(complete, "prohibition") == pytest.approx(1 / 3)
    two_by_five = graph_from([(a, b, 1) for a in (0, 1) for b in range(2, 7)])
    assert check_feed_forward(two_by_five, "updown") == pytest.approx(2 / 5)


@pytest.mark.parametrize("method", METHODS)
def test_a_tree_with_parallel_links_needs_no_prohibition(method):
    graph = graph_from([(0, 1, 1), (0, 1, 1), (1, 2, 1)])
    assert prohibited_turns(graph, method) == frozenset()
    assert compute_table(graph, 1, Shortest()).lookup(2, in_port=1) == 2


def test_the_users_own_turns_are_added_to_the_methods():
    plain = graph_of(load("ring:5"))
    own = plain.prohibiting({(1, 2, 3)})
    assert prohibited_turns(own, "none") == {(1, 2, 3)}
    assert prohibited_turns(own, "updown") == prohibited_turns(plain, "updown") | {(1, 2, 3)}


def test_figure_1_of_the_paper():
    links = [(1, 3, 9, 1), (3, 4, 9, 1), (1, 2, 9, 2), (2, 3, 9, 2), (2, 4, 9, 4)]
    graph = graph_from(links, prohibited=[(1, 3, 4)])
    assert nodes_of(best_route(graph, 1, 4, lambda cost, arc: cost + arc.delay)) == [1, 2, 3, 4]


def test_a_route_revisits_a_node_and_makes_no_u_turn_even_over_a_parallel_link():
    pairs = [(0, 1), (1, 2), (1, 3), (1, 3), (3, 4), (4, 1)]
    graph = graph_from([(a, b, 1) for a, b in pairs], prohibited=[(0, 1, 2)])
    assert nodes_of(follow(graph, 0, 2, Shortest())) == [0, 1, 3, 4, 1, 2]


@pytest.mark.parametrize(
    ("empty", "extend"),
    [
        pytest.param(0, lambda cost, arc: cost + arc.delay, id="additive"),
        pytest.param(1, lambda cost, arc: cost * arc.capacity, id="multiplicative"),
        pytest.param(-99, lambda cost, arc: max(cost, -arc.residual), id="concave"),
    ],
)
def test_the_turnnet_conserves_each_kind_of_metric(empty, extend):
    def cost(walk):
        return extend(cost(walk[:-1]), walk[-1]) if walk else empty

    rng = random.Random(2)
    for _ in range(300):
        graph = random_graph(rng, turns=True)
        ends = rng.sample(list(graph.nodes), 2)
        every, route = walks(graph, *ends), best_route(graph, *ends, extend, empty)
        assert (route and cost(route)) == min(map(cost, every), default=None)


def test_a_cycle_is_found_in_the_order_that_traffic_takes():
    turns = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "b")]
    cycle = find_cycle(turns)
    assert sorted(cycle) == ["b", "c", "d"]
    assert set(pairwise([*cycle, cycle[0]])) <= set(turns)
    assert find_cycle(turns[:3]) is None
