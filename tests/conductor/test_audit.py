"""Each counter is tripped by a fault planted in the switches."""

import random

import pytest
from scenarios import CLEAN, TWO_WAYS, call, sim

from qosnet.emulation.results.audit.routes import Walks, members
from qosnet.node.switch import Switch
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.tables import GroupRoute, Table
from qosnet.topologies import load


def tripped(result):
    assert not result.passed and result.summary["audit_findings"]
    return {key: count for key, count in result.summary["audit"].items() if count}


def plant_in_tables(monkeypatch, spoil):
    describe = Switch.describe

    def spoiled(switch, now, topic):
        answer = describe(switch, now, topic)
        if topic == "tables":
            own = set(range(len(answer.premium.nodes) + 1)) - set(answer.best_effort.nodes)
            spoil(min(own), answer)
        return answer

    monkeypatch.setattr(Switch, "describe", spoiled)


def plant_in_ledger(monkeypatch, spoil):
    start = Ledger.__init__

    def spoiled(ledger, context):
        start(ledger, context)
        spoil(ledger)

    monkeypatch.setattr(Ledger, "__init__", spoiled)


def test_a_skipped_release_is_a_leak_even_if_the_ledger_hides_it(monkeypatch):
    monkeypatch.setattr(Ledger, "free", lambda ledger, key: ledger.reservations.pop(key))
    assert tripped(sim(TWO_WAYS, call())) == {"leaked_reservations": 2}


def test_a_moment_of_overbooking_is_found(monkeypatch):
    plant_in_ledger(monkeypatch, lambda ledger: ledger.residual.update({0: 10**9}))
    calls = [call(destination="B", rate="60Mbps", hold="10ms")] * 2
    result = sim(TWO_WAYS, *calls, duration="1s")
    # The falsified ledgers are advertised too.
    assert tripped(result) == {"overbooked_links": 1, "stale_advertisements": 2}
    assert "from A to B held 120000000" in result.summary["audit_findings"][0]


def test_an_overdrawn_buffer_is_overbooking(monkeypatch):
    plant_in_ledger(monkeypatch, lambda ledger: setattr(ledger, "free_buffer", 10**9))
    topology = {"nodes": {"B": {"buffer": "30kB"}}, "links": [["A", "B"], ["B", "C"]]}
    result = sim(topology, *[call(burst="20kB", max_delay="1s")] * 2, duration="1s")
    assert tripped(result) == {"overbooked_links": 1, "stale_advertisements": 3}
    assert "buffer of B" in result.summary["audit_findings"][0]


def test_a_loop_is_found(monkeypatch):
    plant_in_tables(
        monkeypatch, lambda node, tables: node == 1 and tables.premium.nodes.update({2: 0})
    )
    assert tripped(sim("line:3")) == {"routing_loops": 2, "unreachable_pairs": 2}


def test_a_missing_route_is_found(monkeypatch):
    plant_in_tables(
        monkeypatch, lambda node, tables: node == 1 and tables.premium.nodes.update({2: 9})
    )
    assert tripped(sim("line:3")) == {"unreachable_pairs": 2}


def test_pairs_that_no_link_joins_are_not_counted():
    assert sim("line:5", {"at": "0s", "fail": {"node": "n2"}}).summary["audit"] == CLEAN


def test_routes_that_are_not_feed_forward_are_found(monkeypatch):
    assert sim("ring:6", protocols={"turns": "prohibition"}).passed
    monkeypatch.setattr("qosnet.protocols.routing.turns._METHODS", {"prohibition": lambda _: ()})
    result = sim("ring:6", protocols={"turns": "prohibition"})
    assert tripped(result) == {"routing_loops": 1}
    assert "not feed-forward" in result.summary["audit_findings"][0]


def test_calls_count_among_the_routes_in_use(monkeypatch):
    """In a triangle the tables make no turn, and calls that go round close the cycle."""
    monkeypatch.setattr("qosnet.protocols.routing.turns._METHODS", {"prohibition": lambda _: ()})
    events = []
    for a, b in (("n0", "n2"), ("n1", "n0"), ("n2", "n1")):
        events += [{"at": "0s", "occupy": {"link": [a, b], "rate": "1Gbps"}}, call("2s", a, b)]
    assert sim("ring:3", *events[::2], protocols={"turns": "prohibition"}).passed
    result = sim("ring:3", *events, protocols={"turns": "prohibition"})
    assert tripped(result) == {"routing_loops": 1}


@pytest.mark.parametrize("seed", range(40))
def test_walks_agree_with_following_each_packet(seed):
    rng, topology = random.Random(seed), load("waxman:7", seed=seed)
    live = {link for link in range(len(topology.links)) if rng.random() < 0.9}
    tables = {}
    for node in range(7):
        ports = [i for i, link in enumerate(topology.links) if node in (link.a, link.b)]
        rows = [{d: rng.choice(ports) for d in range(7) if rng.random() < 0.8} for _ in range(9)]
        groups = [GroupRoute(("g",), span, rng.choice(ports)) for span in (((1, 2),), ((2, 5),))]
        tables[node] = Table(rows[8], groups, dict(zip(ports[: seed % 4], rows, strict=False)))
    delivered, looping, turns = set(), set(), set()
    for source in range(7):
        for destination in range(7):
            node, hops = source, []
            while node != destination:
                port = tables[node].lookup(destination, hops[-1][0] if hops else None)
                if port not in live:
                    break
                turns.update((hop, (port, node)) for hop in hops[-1:])
                if (port, node) in hops:
                    looping.add((source, destination))
                    break
                hops.append((port, node))
                node = topology.links[port].a + topology.links[port].b - node
            else:
                delivered.add((source, destination))
    walks = Walks(topology, tables, live)
    for found, wanted in ((walks.delivered(), delivered), (walks.looping(), looping)):
        assert {(node, other) for node in found for other in members(found[node])} == wanted
    assert walks.turns() == turns
