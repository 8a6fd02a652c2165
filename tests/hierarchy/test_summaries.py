"""What a summary says of its group, and how little of it."""

import contextlib
import itertools
import random

import networkx as nx
import pytest
from msgspec.structs import replace
from rig import MBPS, SECOND, Rig

from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.wire import MalformedError
from qosnet.protocols.linkstate.crossings import ways
from qosnet.protocols.linkstate.messages import Advertisement, Child
from qosnet.protocols.linkstate.protocol import LinkStateRouting
from qosnet.protocols.linkstate.skeleton import MOST_CYCLES
from qosnet.topologies import Link, Node, Topology, load
from qosnet.topologies.grouping import partition


def watched(graph, borders, seed=1, children=1, **settings):
    """The graph as group G, whose borders are all joined to a last switch outside it."""
    rng, size = random.Random(seed), len(graph)
    nodes = [
        Node(str(n), ("G", str(n * children // size)), rng.choice((0, 1500)), rng.randrange(3))
        for n in range(size)
    ]
    ends = [*graph.edges, *((border, size) for border in borders)]
    links = [Link(a, b, rng.randint(1, 9) * MBPS, rng.randint(1, 999) * 1000) for a, b in ends]
    return Rig(Topology((*nodes, Node("out", ("O",))), tuple(links)), **settings).settle()


def summary_seen(rig):
    return next(ad for ad in rig.ask("out", "in_use") if ad.label == "G")


def paths(rig, graph, a, b, used=None):
    """(delay, C, hops, width) of every simple path, by brute force."""
    for path in nx.all_simple_paths(graph, a, b):
        nodes = [rig.topology.nodes[node] for node in path]
        hops = {hop: rig.topology.links[rig.link(*hop)] for hop in itertools.pairwise(path)}
        yield (
            sum(link.delay_ns for link in hops.values()) + sum(node.d_ns for node in nodes),
            sum(node.c_bytes for node in nodes),
            len(hops),
            min(link.capacity_bps - (used or {}).get(hop, 0) for hop, link in hops.items()),
        )


@pytest.mark.parametrize("seed", range(4))
def test_each_way_across_is_one_real_path_and_none_that_is_better_is_missing(seed):
    graph, borders = nx.cycle_graph(12), (0, 3, 7, 8)
    graph.add_edges_from(nx.gnm_random_graph(12, 5, seed).edges)
    rig = watched(graph, borders, seed, children=1 + seed % 3)
    used = {}
    for a, b in ((0, 1), (4, 3)):
        used[a, b] = rig.topology.links[rig.link(a, b)].capacity_bps * 9 // 10
        rig.command(a, Occupy(rig.link(a, b), used[a, b]))
    rig.run(5 * SECOND)
    for a, b in itertools.permutations(borders, 2):
        real = set(paths(rig, graph, a, b, used))
        said = {(x.delay, x.c, x.hops, x.width) for x in ways(summary_seen(rig), a, b)}
        assert said <= real
        for delay, _, hops, width in real:
            assert any(x[0] <= delay and x[2] <= hops and x[3] >= width for x in said)


def test_a_summary_grows_with_its_borders_and_not_with_its_group():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(7, 7))
    borders = (0, 6, 42, 48)
    rig = watched(graph, borders, children=7)
    ad = summary_seen(rig)
    assert len(ad.summary.spans) < 2 * len(borders) + 3 * MOST_CYCLES < len(graph.edges)
    assert not ad.summary.members
    for a, b in itertools.permutations(borders, 2):
        least = nx.dijkstra_path_length(rig.live_graph().subgraph(graph), a, b, "delay")
        assert least <= ways(ad, a, b)[0].delay < 1.2 * least
    assert len(summary_seen(watched(nx.path_graph(20), (0, 19))).summary.spans) == 1


def test_only_the_part_that_splits_off_lists_its_members():
    rig = watched(nx.path_graph(9), (0, 1, 2, 8), children=3)
    rig.set_carrier(rig.link(4, 5), False)
    rig.settle().check_tables()
    parts = [ad.summary.members for ad in rig.ask("out", "in_use") if ad.label == "G"]
    assert sorted(parts) == [(), ((5, 8),)]
    assert rig.call("across", 3, 5, rate=1000).path[-5:] == (9, 8, 7, 6, 5)
    assert rig.call("back", 5, 3, rate=1000).path[-1] == 3


@pytest.mark.parametrize("crankback", ["learn", "plain"])
def test_a_failure_off_the_ways_across_is_not_heard_of_outside(crankback):
    rig = watched(nx.star_graph(3), (1, 2), crankback=crankback)
    before = summary_seen(rig)
    rig.kill(3)
    assert summary_seen(rig.settle()) == before
    assert rig.call("dead", "out", 3, rate=1000).cause == "unreachable"
    assert rig.call("bounded", "out", 3, rate=1000, max_delay=SECOND).cause == "unreachable"


def test_a_top_summary_is_flooded_once_while_the_network_starts():
    rig = Rig(partition(load("waxman:40"), 5)).settle()
    top = [ad for *_, ad in rig.messages(Advertisement) if not ad.scope]
    assert {ad.sequence for ad in top} == {1}


def test_two_groups_do_not_wait_for_each_others_election_when_a_third_has_elected_first():
    groups = {"a1": "A.1", "a2": "A.1", "b1": "B.1", "b2": "B.1", "c": "C.1"}
    slow = [{"endpoints": ends, "delay": "30ms"} for ends in (["a1", "a2"], ["b1", "b2"])]
    nodes = {name: {"group": group} for name, group in groups.items()}
    rig = Rig({"nodes": nodes, "links": [*slow, ["a1", "b1"], ["a1", "c"], ["b1", "c"]]}).settle()
    assert rig.now < rig.settings.timers.hello / 2
    rig.check_tables()


def test_a_summary_that_contradicts_itself_stops_no_switch():
    rig = watched(nx.path_graph(6), (0, 5), children=3)
    ad = next(ad for ad in rig.ask(0, "in_use") if ad.label == "G.1")
    (span,) = ad.summary.spans
    for number, changes in enumerate(
        (
            {"spans": ()},
            {"spans": (replace(span, b=99), replace(span, b=span.a), replace(span, a=0, hops=9))},
            {"terms": (), "children": (Child("x", (99,)),), "members": ((7, 3),)},
            {"spans": (replace(span, hops=2**40),)},
        ),
        start=1,
    ):
        version = {"sequence": 1000 * number, "revision": 1000 * number}
        odd = replace(ad, summary=replace(ad.summary, **changes), **version)
        # First the leader of G acts on it. Then it reaches its origin, which outranks it.
        for node in (0, 1):
            with contextlib.suppress(MalformedError):
                rig.switches[node].protocol(LinkStateRouting).receive(rig.link(0, 1), odd)
            rig.command(node, Occupy(rig.link(0, 1), 0))  # polls it
            rig.settle()
        rig.check_tables()
