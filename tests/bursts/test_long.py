import random
from itertools import pairwise

import networkx as nx
import pytest
from burst_rig import FIGURE_1, BurstRig, network
from rig import MBPS, MS

from qosnet.protocols.bursts.events import BurstAccepted
from qosnet.protocols.bursts.messages import BurstAck, BurstData, BurstNack, NeighbourLoad
from qosnet.protocols.core.commands import Occupy


@pytest.mark.parametrize(
    ("bypass", "full", "expected", "types"),
    [
        ("eager", "", "SID", ""),
        ("eager", "SI", "SD", "a"),
        ("eager", "SI SD", "SBD", "b"),
        ("eager", "SI SD BD", "SCID", "c"),
        ("eager", "SI SD SB CI", "bandwidth", ""),
        ("eager", "ID", "SD", "a"),
        ("eager", "ID SD", "SBD", "b"),
        ("eager", "ID SD SB", "bandwidth", ""),
        ("eager", "IS DI", "SID", ""),
        ("lazy", "SI", "SD", "a"),
        ("lazy", "ID", "SISD", "c"),
        ("off", "SI", "bandwidth", ""),
    ],
)
def test_bypass_types_in_the_papers_order(bypass, full, expected, types):
    rig = BurstRig(FIGURE_1, bypass=bypass)
    rig.fill(full, 90 * MBPS)
    assert rig.result("SID") == expected
    assert rig.outcome("b1").bypasses == types
    assert rig.names(rig.outcome("b1").planned) == list("SID")
    assert rig.held() == []


def test_eager_goes_on_when_only_the_second_link_is_blocked():
    rig = BurstRig("AB BC BX XC AY YB")
    rig.fill("BC")
    assert rig.result("ABC") == "ABXC"


def test_the_widest_bypass_of_a_type_is_taken():
    rig = BurstRig("SA AD SB BD SC CD")
    rig.fill("SA")
    rig.fill("BD", MBPS)
    assert rig.result("SAD") == "SCD"


def test_a_parallel_link_is_a_bypass():
    rig = BurstRig("AB AB BC")
    rig.fill("AB")
    assert rig.outcome(rig.send("ABC")).links == (1, 2)


def test_the_ack_and_the_data_take_the_rewritten_route():
    rig = BurstRig("AB BC BX XC")
    rig.fill("BC")
    began = rig.now
    name = rig.send("ABC", packets=3)
    assert rig.outcome(name).time - began == 6 * MS
    assert rig.held() == ["AB", "BX", "XC"]
    assert [(link, rig.names(ack.route)) for link, ack in rig.crossed(BurstAck)] == [
        (link, list("ABXC")) for link in ("CX", "XB", "BA")
    ]
    assert rig.packets(name) == (3, 3, 0)
    assert {link for link, _ in rig.crossed(BurstData)} == {"AB", "BX", "XC"}
    assert rig.held() == []


def test_a_nack_frees_what_was_reserved():
    rig = BurstRig("AB BC CD")
    rig.fill("CD")
    name = rig.send("ABCD")
    rig.run(2 * MS)
    assert rig.held() == ["AB", "BC"]
    assert rig.names(rig.outcome(name).path) == list("ABC")
    assert [link for link, _ in rig.crossed(BurstNack)] == ["CB", "BA"]
    assert rig.held() == []


def test_calls_and_bursts_share_the_ledger():
    rig = BurstRig("AB")
    rig.call("first", "A", "B", 50 * MBPS)
    assert rig.result("AB", rate=51 * MBPS) == "bandwidth"
    rig.outcome(rig.send("AB", 50 * MBPS, hold=500 * MS))
    assert rig.call("second", "A", "B", MBPS).cause == "bandwidth"


@pytest.mark.parametrize("limit", [0, 1, 2, 5])
def test_the_limit_ends_the_papers_loop(limit):
    """A and B each still believe that the other's link to C has room."""
    rig = BurstRig("AB BC AC", deflections=limit)
    rig.drop = lambda message: isinstance(message, NeighbourLoad)
    rig.fill("AC BC")
    assert rig.result("AC", rate=MBPS) == "bandwidth"
    assert rig.names(rig.outcome("b1").path) == list("ABABAB"[: limit + 1])
    assert rig.held() == []


@pytest.mark.parametrize("turn", ["ABX", "BXD", "XDE"])
@pytest.mark.parametrize("terms", [{}, {"form": "short"}, {"virtual_path": "v"}])
def test_a_bypass_makes_no_prohibited_turn(turn, terms):
    rig = BurstRig(network("AB BC CD DE BX XD BY YD", prohibited_turns=[list(turn)]))
    rig.open("ABCDE")
    rig.fill("BC")
    rig.fill("BY", 50 * MBPS)
    assert rig.result("ABCDE", **terms) == "ABYDE"
    rig.fill("BY")
    assert rig.result("ABCDE", **terms) == "bandwidth"


def test_a_given_route_may_not_make_a_prohibited_turn():
    rig = BurstRig(network("AB BC", prohibited_turns=[list("ABC")]))
    assert (rig.result("ABC"), rig.result("CBA")) == ("turn", "CBA")


def crowd(rig, seed, count):
    """Random bursts over random background load. Gives the accepted ones, with their ends."""
    rng, ends = random.Random(seed), {}
    for node, ports in enumerate(rig.ports):
        for port in ports:
            if rng.random() < 0.2:
                rig.command(node, Occupy(port, rig.topology.links[port].capacity_bps, True))
    for _ in range(count):
        rig.run(10 * MS)
        pair = rng.sample(range(len(rig.ports)), 2)
        ends[rig.send(pair, explicit=False, form=rng.choice(["long", "short"]))] = pair
    rig.settle()
    accepted = rig.of(BurstAccepted)
    for event in accepted:
        assert [event.path[0], event.path[-1]] == ends[event.burst]
        assert [event.planned[0], event.planned[-1]] == ends[event.burst]
        assert [rig.ports[a][link] for a, link in zip(event.path, event.links, strict=False)] == [
            *event.path[1:]
        ]
        assert nx.is_path(rig.live_graph(), event.planned)
    assert rig.held() == []
    return accepted


@pytest.mark.parametrize("method", ["prohibition", "updown"])
def test_deflected_routes_stay_feed_forward(method):
    rig = BurstRig("triangular:4x4", turns=method, deflections=3)
    accepted = crowd(rig, method, 200)
    assert sum(bool(event.bypasses) for event in accepted) > 20
    waits_for = nx.DiGraph()
    for event in accepted:
        waits_for.add_edges_from(pairwise(pairwise(event.path)))
    assert nx.is_directed_acyclic_graph(waits_for)


def test_bursts_cross_a_hierarchy():
    rig = BurstRig("hierarchy:3x3x4", deflections=2)
    accepted = crowd(rig, 1, 200)
    group = [node.group for node in rig.topology.nodes]
    far = [e for e in accepted if group[e.path[0]][0] != group[e.path[-1]][0]]
    assert len(far) > 20
    assert any(event.bypasses for event in far)


@pytest.mark.parametrize("terms", [{}, {"form": "short"}, {"virtual_path": "v"}])
def test_a_bypass_crosses_a_groups_border(terms):
    groups = {"A": "west", "B": "west", "X": "north", "C": "east", "D": "east"}
    nodes = {name: {"group": group} for name, group in groups.items()}
    rig = BurstRig(network("AB BC CD BX XC", nodes=nodes))
    rig.open("AD", explicit=False)
    rig.fill("BC")
    assert rig.result("AD", explicit=False, packets=4, **terms) == "ABXCD"
    assert rig.names(rig.outcome("b1").planned) == list("ABCD")
    assert rig.packets("b1") == (4, 4, 0)


def test_no_route():
    assert BurstRig("AB CD").result("AD", explicit=False) == "unreachable"
