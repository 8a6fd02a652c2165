"""Calls under `crankback: learn`, against every simple path of the real network."""

import random
from fractions import Fraction
from itertools import accumulate, permutations
from math import ceil
from pathlib import Path

import networkx as nx
import pytest
from msgspec.structs import replace
from rig import MBPS, MS, SECOND, Rig
from scenarios import CLEAN, call, events_of, sim

from qosnet.emulation.features.registry import read_scenario
from qosnet.protocols.calls.commands import ReleaseCall
from qosnet.protocols.calls.events import CallAccepted
from qosnet.protocols.calls.messages import Release, Setup
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.config import Intervals
from qosnet.protocols.routing.policies import CALL_POLICIES
from qosnet.topologies import load
from qosnet.topologies.grouping import partition

EXAMPLE = Path(__file__).parents[2] / "examples" / "predicted-crankback.yaml"
QUIET = Intervals(hello=10**15, dead=4 * 10**15)


def uneven(seed):
    """Three levels of groups, in which widths, error terms and buffers all differ."""
    rng, topology = random.Random(seed), load("waxman:13", seed=seed, capacity="2Mbps..40Mbps")
    buffers, terms = [64_000_000, 64_000_000, 8000, 15_000], [0, 500, 1500]
    nodes = [
        replace(node, buffer_bytes=rng.choice(buffers), c_bytes=rng.choice(terms))
        for node in topology.nodes
    ]
    return partition(replace(topology, nodes=tuple(nodes)), 3)


def least_rate(topology, hops, rate, burst=0, max_delay=None, max_hops=None, fixed_rate=False):
    """For a path of (switch, link), by the closed forms. None if it cannot serve the call."""
    if max_hops is not None and len(hops) > max_hops:
        return None
    nodes, links = [topology.nodes[n] for n, _ in hops], [topology.links[k] for _, k in hops]
    needs = [rate]
    if max_delay is not None:
        bits = list(accumulate(8 * node.c_bytes for node in nodes))
        times = list(accumulate(Fraction(link.delay_ns, SECOND) for link in links))
        limits = [(8 * burst + bits[-1], Fraction(max_delay, SECOND) - times[-1])]
        for node, c, d in zip(nodes, bits, times, strict=True):
            limits.append((c, Fraction(8 * (node.buffer_bytes - burst), rate) - d))
        if any(time < 0 or (time == 0 and work) for work, time in limits):
            return None
        needs += [ceil(work / time) for work, time in limits if work]
    width = min(link.capacity_bps for link in links)
    return max(needs) if max(needs) <= min(width, rate if fixed_rate else width) else None


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        (1, {}),
        (2, {"call_routing": "min_hop"}),
        (3, {"call_routing": "min_delay", "advertisement_noise": 0.5}),
        (4, {"call_routing": "widest", "aggregation": "average"}),
        (5, {"aggregation": "average", "advertisement_noise": 0.5}),
    ],
)
def test_a_call_is_accepted_just_if_a_path_serves_it_and_keeps_the_least_rate(seed, settings):
    rng, rig = random.Random(seed), Rig(uneven(seed), seed, timers=QUIET, **settings).settle()
    graph, outcomes = rig.live_graph(), []
    for index in range(40):
        ends, rate = rng.sample(range(13), 2), rng.choice([1, 3, 10]) * MBPS
        terms = {}
        if rng.random() < 0.8:
            least = nx.dijkstra_path_length(graph, *ends, "delay")
            terms["max_delay"] = int(least * rng.uniform(1, 1.4)) + rng.randrange(12 * MS)
            terms |= {"burst": rng.choice([0, 3000]), "fixed_rate": rng.random() < 0.2}
        if rng.random() < 0.4:
            terms["max_hops"] = nx.shortest_path_length(graph, *ends) + rng.randrange(2)
        paths = nx.all_simple_edge_paths(graph, *ends)
        feasible = any(
            least_rate(rig.topology, [(a, link) for a, _, link in path], rate, **terms)
            for path in paths
        )
        outcome = rig.call(f"c{index}", *ends, rate, **terms)
        assert isinstance(outcome, CallAccepted) == feasible, (ends, rate, terms, outcome)
        outcomes.append((feasible, outcome.crankbacks > 0))
        if feasible:
            hops = list(zip(outcome.path, outcome.links, strict=False))
            assert outcome.rate == least_rate(rig.topology, hops, rate, **terms)
            assert (outcome.delay_bound or 0) <= terms.get("max_delay", 0)
            held = [entry.rate for node in rig.switches for entry in rig.ask(node, "ledger")]
            assert held == [outcome.rate] * len(hops)
            rig.command(ends[0], ReleaseCall(f"c{index}"))
        rig.run(3 * SECOND)  # for the advertisements of load
    assert {(True, False), (False, False), (False, True)} <= set(outcomes)
    assert (True, True) in outcomes or "advertisement_noise" not in settings
    assert rig.leaks() == []


def network(*links, **nodes):
    """`a1-b2` or `a1-b2 5ms 10Mbps`. A switch is in the group of its letter."""
    rows = [link.split() for link in links]
    names = sorted({name for row in rows for name in row[0].split("-")})
    return {
        "defaults": {"capacity": "100Mbps", "delay": "1ms", "c": 0},
        "nodes": {name: {"group": name[0]} | nodes.get(name, {}) for name in names},
        "links": [
            {"endpoints": ends.split("-"), **dict(zip(("delay", "capacity"), rest, strict=False))}
            for ends, *rest in rows
        ],
    }


def path_of(rig, *ends, **terms):
    outcome = rig.call(f"c{len(rig.events)}", *ends, **terms)
    return " ".join(rig.names(outcome.path)) if isinstance(outcome, CallAccepted) else outcome.cause


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, "s1 t1 t2"), ({"crankback": "plain"}, "delay"), ({"predictor": "linear"}, "delay")],
)
def test_a_guess_refuses_a_call_only_under_plain_or_a_predictor(settings, expected):
    rig = Rig(network("s1-t1", "t1-t2", "t1-t3 30ms", "t3-x1"), **settings).settle()
    assert path_of(rig, "s1", "t2", max_delay=10 * MS) == expected


def test_a_crankback_brings_the_real_cost_and_no_link_is_blamed():
    topology = read_scenario(EXAMPLE).topology
    plain, rig = (
        Rig(topology, aggregation="average", crankback=kind).settle() for kind in ("plain", "learn")
    )
    assert path_of(plain, "E.1.1", "A.1.2", max_delay=85 * MS) == "delay"
    assert path_of(rig, "E.1.1", "A.1.2", max_delay=85 * MS).startswith("E.1.1 B.1.1")
    entry, way_out = rig.id("D.1.1"), rig.link("D.1.2", "C.3.3")
    told = [release for sender, _, release in rig.messages(Release) if sender == entry]
    (passage,) = [
        each
        for each in told[0].crankback.findings.passages
        if (each.entry, each.link) == (entry, way_out)
    ]
    assert [way.expected.delay for way in passage.ways] == [59 * MS]
    assert not any(release.crankback.findings for *_, release in plain.messages(Release))


def test_a_call_leaves_its_group_only_when_nothing_inside_serves():
    rig = Rig(network("a1-a3 5ms", "a3-a4", "a4-a2", "a1-x1", "x1-a2")).settle()
    assert path_of(rig, "a1", "a2") == "a1 a3 a4 a2"
    assert path_of(rig, "a1", "a2", max_delay=3 * MS) == "a1 x1 a2"
    assert path_of(rig, "a1", "a2", max_hops=2) == "a1 x1 a2"
    rig.command("a4", Occupy(rig.link("a4", "a2"), 100 * MBPS, silent=True))
    assert path_of(rig, "a1", "a2") == "a1 x1 a2"


@pytest.mark.parametrize("policy", sorted(set(CALL_POLICIES) - {"premium"}))
def test_a_built_in_policy_leaves_a_group_that_has_no_room(policy):
    links = "s1-a1", "a1-a2", "a1-x1", "x1-a2"
    rig = Rig(network(*links), call_routing=policy).settle()
    rig.command("a1", Occupy(rig.link("a1", "a2"), 100 * MBPS, silent=True))
    assert path_of(rig, "a1", "a2") == "a1 x1 a2"
    assert path_of(rig, "s1", "a2") == "s1 a1 x1 a2"


@pytest.mark.parametrize("aggregation", ["mesh", "average"])
def test_a_call_enters_a_group_twice_only_when_nothing_else_serves(aggregation):
    links = "s1-b1", "b1-b2 20ms", "b1-x1", "x1-b2", "b2-t1"
    rig = Rig(network(*links), aggregation=aggregation).settle()
    assert path_of(rig, "s1", "t1", max_delay=30 * MS) == "s1 b1 b2 t1"
    assert path_of(rig, "s1", "t1", max_delay=5 * MS) == "s1 b1 x1 b2 t1"


def test_a_call_by_hops_enters_a_group_twice_to_save_two_hops():
    chain = "b1-b3", "b3-b4", "b4-b5", "b5-b2"
    rig = Rig(network("s1-b1", *chain, "b1-x1", "x1-b2", "b2-t1")).settle()
    assert path_of(rig, "s1", "t1") == "s1 b1 x1 b2 t1"


def test_a_long_detour_in_a_group_is_taken_only_if_the_source_has_no_shorter_way():
    chain = "b1-b3", "b3-b4", "b4-b5", "b5-b2"
    rig = Rig(network("s1-b1", "b1-b2", *chain, "b2-t1", "s1-c1", "c1-c2", "c2-c3", "c3-t1"))
    rig.settle().command("b1", Occupy(rig.link("b1", "b2"), 100 * MBPS, silent=True))
    assert path_of(rig, "s1", "t1") == "s1 c1 c2 c3 t1"
    rig.command("c1", Occupy(rig.link("c1", "c2"), 99 * MBPS, silent=True))
    assert path_of(rig, "s1", "t1") == "s1 b1 b3 b4 b5 b2 t1"


def test_the_rate_is_within_the_width_and_the_results_show_it_trimmed(tmp_path):
    topology = network("s1-t1 1ms 9Mbps", "t1-t2 10ms 9Mbps")
    placed = call("0s", "s1", "t2", rate="1Mbps", burst="10kB", max_delay="21ms")
    result = sim(topology, placed, out=tmp_path)
    assert result.summary["audit"] == CLEAN and result.summary["calls"]["accepted"] == 1
    events = events_of(tmp_path)
    assert max(e["rate_bps"] for e in events if e["event"] == "reserved") <= 9 * MBPS
    placed["call"]["max_delay"] = "31ms"
    sim(network("s1-t1", "t1-t2 10ms", "t2-x1"), placed, out=tmp_path / "wide")
    trims = [e for e in events_of(tmp_path / "wide") if e["event"] == "trimmed"]
    assert [e["rate_bps"] for e in trims] == [80_000 * 1000 // 20] * 2


@pytest.mark.parametrize("small", ["s1", "t1"])
def test_a_small_buffer_raises_the_rate(small):
    topology = network("s1-t1", "t1-t2", **{small: {"buffer": "2kB", "c": "1500B"}})
    outcome = Rig(topology).settle().call("c", "s1", "t2", burst=1500, max_delay=200 * MS)
    # 1500 B + 1 Mbit/s × (1500 B / R + D) = 2000 B
    assert outcome.rate == {"s1": 4 * MBPS, "t1": 6 * MBPS}[small]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"rate": 20 * MBPS}, "bandwidth"),
        ({"max_hops": 2}, "hops"),
        ({"max_delay": 6 * MS}, "delay"),
        ({"max_delay": 8 * MS, "burst": 1500}, "delay"),
        ({"max_delay": SECOND, "burst": 5000}, "buffer"),
    ],
)
def test_a_refusal_names_what_the_hidden_part_lacks(terms, cause):
    rig = Rig(network("s1-t1", "t1-t2 5ms", "t2-t3 1ms 10Mbps", t2={"buffer": "4kB"})).settle()
    assert path_of(rig, "s1", "t3", **terms) == cause
    assert rig.leaks() == []


def test_a_crankback_for_a_detour_does_not_blame_an_empty_network_for_bandwidth():
    rig = Rig(network("s1-t1", "t1-t2", "t2-t3", "t3-t4", "t4-t5")).settle()
    assert path_of(rig, "s1", "t5") == "s1 t1 t2 t3 t4 t5"
    assert [release.cause for *_, release in rig.messages(Release)] == ["detour"]


def test_the_link_to_a_host_is_no_detour():
    host = {"kind": "host"}
    topology = network("s9-s1", "s1-t1", "t1-t2", "t2-t9", s9=host, t9=host)
    (row,) = sim(topology, call("0s", "s9", "t9")).calls
    assert (row["path"], row["crankbacks"]) == (["s9", "s1", "t1", "t2", "t9"], 0)


def test_a_users_predictor_cranks_a_learning_call_back(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import Predictor\n"
        "class Mine(Predictor):\n"
        "    def allowance(self, quota, route, position):\n"
        "        return quota * self.threshold"
    )
    topology, order = (
        network("s1-b1", "b1-b2 9ms", "b2-t1"),
        call("0s", "s1", "t1", max_delay="20ms"),
    )
    for share, outcome in ((0.9, "accepted"), (0.3, "rejected")):
        protocols = {"predictor": f"{tmp_path}/mine.py:Mine", "threshold": share}
        (row,) = sim(topology, order, protocols=protocols).calls
        assert (row["outcome"], row["predicted_crankbacks"] > 0) == (outcome, share < 0.5)


@pytest.mark.parametrize(
    ("protocols", "is_idle"),
    [
        ({}, False),
        ({"hierarchy": "flat"}, True),
        ({"call_routing": "premium"}, True),
        ({"call_routing": "premium", "crankback": "plain"}, False),
    ],
)
def test_a_predictor_that_is_not_asked_is_noted(protocols, is_idle):
    scenario = {"topology": network("s1-t1"), "protocols": {"predictor": "linear"} | protocols}
    notes = read_scenario(scenario).topology.notes
    assert any(note.startswith("predictor:") for note in notes) == is_idle


THREE_WAYS = (
    *("s1-f1 9ms 10Mbps", "f1-t1 9ms 10Mbps"),
    *("s1-q1", "q1-q2 1ms 15Mbps", "q2-t1"),
    *("s1-w1", "w1-w2 5ms", "w2-w3 5ms", "w3-t1"),
)


@pytest.mark.parametrize("terms", [{}, {"max_delay": SECOND}, {"max_hops": 9}])
@pytest.mark.parametrize(
    ("policy", "by"), [("min_hop", "f1"), ("min_delay", "q1 q2"), ("widest", "w1 w2 w3")]
)
def test_the_policy_chooses_among_groups_with_any_bound(policy, by, terms):
    rig = Rig(network(*THREE_WAYS), call_routing=policy).settle()
    assert path_of(rig, "s1", "t1", **terms) == f"s1 {by} t1"


def test_a_users_policy_chooses_among_groups_and_is_asked_again_if_one_is_too_narrow(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import CallPolicy\n"
        "class Mine(CallPolicy):\n"
        "    def route(self, graph, request):\n"
        "        prices = {'f': None, 'w': 5}\n"
        "        return self.cheapest(graph, request, lambda a: prices.get(graph.names[a.head], 1))"
    )
    calls = [call("0s", "s1", "t1", rate=rate) for rate in ("1Mbps", "30Mbps")]
    protocols = {"call_routing": f"{tmp_path}/mine.py:Mine"}
    result = sim(network(*THREE_WAYS), *calls, protocols=protocols)
    assert sorted(row["path"][1] for row in result.calls) == ["q1", "w1"]


def fewest_hops(tmp_path, shunned=""):
    """A policy that knows nothing of groups."""
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import CallPolicy\n"
        "class Mine(CallPolicy):\n"
        "    def route(self, graph, request):\n"
        f"        cost = lambda arc: None if graph.names[arc.head] == {shunned!r} else 1\n"
        "        return self.cheapest(graph, request, cost)"
    )
    return {"call_routing": f"{tmp_path}/mine.py:Mine"}


def test_a_users_policy_that_finds_no_way_to_one_border_is_asked_for_another(tmp_path):
    topology = network("s1-s2 1ms 10Mbps", "s2-t1", "s1-x1", "x1-t1")
    result = sim(topology, call("0s", "s1", "t1", rate="20Mbps"), protocols=fewest_hops(tmp_path))
    assert [row["path"] for row in result.calls] == [["s1", "x1", "t1"]]


@pytest.mark.parametrize(("shunned", "path"), [("", "s1 b1 b2 c1 d1 t1"), ("c", "")])
def test_a_users_policy_is_offered_the_route_that_fits_and_may_refuse_it(tmp_path, shunned, path):
    # Its first choice stops fitting at the last link, which every route needs.
    slow = "s1-a1 4ms", "a1-d1 4ms", "d1-t1 4ms", "b2-c1", "c1-d1"
    topology = network("s1-b1", "b1-b2", *slow)
    order = call("0s", "s1", "t1", max_delay="10ms")
    result = sim(topology, order, protocols=fewest_hops(tmp_path, shunned))
    assert [row["path"] for row in result.calls] == [path.split()]


def test_premium_calls_take_the_path_of_the_premium_tables():
    topology = partition(load("waxman:13", capacity="10Mbps..1Gbps"), 3)
    rig = Rig(topology, call_routing="premium", timers=QUIET).settle()
    tables = {node: rig.ask(node, "tables").premium for node in rig.switches}
    for index, (source, destination) in enumerate(permutations(range(13), 2)):
        terms = {"burst": 3000, "max_delay": SECOND} if index % 2 else {}
        outcome = rig.call(f"c{index}", source, destination, 1000, **terms)
        assert outcome.links == tuple(tables[at].lookup(destination) for at in outcome.path[:-1])
    assert any(setup.by_table for *_, setup in rig.messages(Setup))


def test_a_premium_call_leaves_the_tables_for_its_bound_but_not_for_a_full_link():
    rig = Rig(network(*THREE_WAYS), call_routing="premium").settle()
    assert path_of(rig, "s1", "t1") == "s1 w1 w2 w3 t1"
    assert path_of(rig, "s1", "t1", burst=10_000, max_delay=13 * MS) == "s1 w1 w2 w3 t1"
    assert path_of(rig, "s1", "t1", max_delay=5 * MS) == "s1 q1 q2 t1"
    assert path_of(rig, "s1", "t1", max_hops=2) == "s1 f1 t1"
    rig.command("w2", Occupy(rig.link("w2", "w3"), 100 * MBPS, silent=True))
    assert path_of(rig, "s1", "t1") == "bandwidth"


@pytest.mark.parametrize("policy", ["auto", "premium"])
def test_hosts_call_across_groups(policy):
    host = {"kind": "host"}
    topology = network("a9-a1", "a1-a2 9ms", "a1-x1", "x1-a2", "a2-b1", "b1-b9", a9=host, b9=host)
    terms = {"rate": "1Mbps", "burst": "1kB", "max_delay": "6ms"}
    calls = call("0s", "a9", "b9", **terms), call("0s", "b9", "a9", **terms)
    result = sim(topology, *calls, protocols={"call_routing": policy})
    path = ["a9", "a1", "x1", "a2", "b1", "b9"]
    assert sorted(row["path"] for row in result.calls) == [path, path[::-1]]
    assert {row["rate_bps"] for row in result.calls} == {8 * MBPS}
    assert result.summary["audit"] == CLEAN


def test_a_dead_destination_is_unreachable_after_one_try():
    rig = Rig(network("s1-t1", "s1-t2", "t1-t2", "t2-t3")).settle()
    rig.kill("t3")
    outcome = rig.settle().call("c", "s1", "t3")
    assert (outcome.cause, outcome.crankbacks) == ("unreachable", 0)


def test_a_call_to_the_source_itself_is_refused_as_in_a_flat_network():
    assert path_of(Rig(network("s1-s2", "s2-t1")).settle(), "s1", "s1") == "unreachable"
