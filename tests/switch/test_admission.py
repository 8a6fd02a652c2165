"""Admission rules, and the names that plug-ins see."""

import json
from collections import Counter

import pytest
from scenarios import events_of, on_every_backend

from qosnet.emulation import run
from qosnet.emulation.cli.example import EXAMPLES
from qosnet.emulation.planning.routes import graph_of
from qosnet.topologies import load

EXAMPLE = EXAMPLES / "my_policy.py"
MINE = """
import json, msgspec
from qosnet.protocols import Admission, CallPolicy

class Closed(Admission):
    at: str = ""
    log: str = ""

    def admit(self, request):
        if self.log:
            with open(self.log, "a") as file:
                file.write(json.dumps(msgspec.to_builtins(request)) + "\\n")
        return request.node_name + request.next_name not in self.at

class Around(CallPolicy):
    def route(self, graph, request):
        return self.cheapest(graph, request, lambda a: None if graph.names[a.head] == "B" else 1)
"""
LINKS = ["AB", "BD", "AC", "CE", "ED"]
GROUPS = {"A": "x", "B": "y", "C": "y", "E": "y", "D": "z"}


@pytest.fixture(autouse=True)
def beside_the_file(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


def topology(links, groups=None):
    return {
        "defaults": {"capacity": "10Mbps", "delay": "1ms"},
        "nodes": {node: {"group": group} for node, group in (groups or {}).items()},
        "links": [list(link) for link in links],
    }


def a_to_d(groups=None, backend="sim", **protocols):
    scenario = {
        "topology": topology([*LINKS, "BC"] if groups else LINKS, groups),
        "protocols": protocols,
        "duration": "300ms",
        "events": [{"at": "0s", "call": {"id": "c", "from": "A", "to": "D", "rate": "1Mbps"}}],
    }
    result = run(scenario, backend=backend)
    assert result.passed
    return result.calls[0]


@on_every_backend
def test_a_refusal_on_the_way_cranks_back(backend):
    call = a_to_d(backend=backend, admission="mine.py:Closed,at=BD")
    assert (call["path"], call["crankbacks"]) == (list("ACED"), 1)


@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize("closed", ["AB AC", "BD ED"])
def test_with_every_way_refused_the_cause_is_admission(closed, groups):
    call = a_to_d(groups, admission=f"mine.py:Closed,at={closed}")
    assert (call["outcome"], call["cause"]) == ("rejected", "admission")


def test_a_hierarchy_finds_the_way_round_a_refusal():
    assert a_to_d(GROUPS, admission="mine.py:Closed,at=BD")["path"][-3:] == list("CED")


@pytest.mark.parametrize(
    ("groups", "seen"),
    [
        (None, [("A", "B", 0, 2, "A", "D"), ("B", "D", 1, 2, "A", "D")]),
        (GROUPS, [("A", "B", 0, None, "A", None), ("B", "D", 1, None, "A", "D")]),
    ],
)
def test_each_hop_is_asked_once_and_told_what_its_switch_knows(groups, seen, tmp_path):
    a_to_d(groups, admission=f"mine.py:Closed,log={tmp_path / 'log'}")
    asked = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    keys = ("node_name", "next_name", "hops", "route_hops", "source_name", "destination_name")
    assert [tuple(request[key] for key in keys) for request in asked] == seen
    assert {(request["rate"], request["residual"]) for request in asked} == {(10**6, 10**7)}


def test_a_policy_sees_names_live_and_offline():
    assert a_to_d(call_routing="mine.py:Around")["path"] == list("ACED")
    ring = load("ring:3")
    names = graph_of(ring, "updown").without([(0, 0)]).names
    assert names == {number: node.name for number, node in enumerate(ring.nodes)}


def fullest_after_an_indirect_call(groups, protocols, out):
    scenario = {
        "topology": topology([*LINKS, "BC"], groups),
        "protocols": protocols,
        "duration": "1s",
        "capture": False,
        "load": [{"calls": {"per_second": 300, "rate": "1Mbps", "hold": "400ms"}}],
    }
    result = run(scenario, backend="sim", out=out)
    ends = {call["id"]: {call["source"], call["destination"]} for call in result.calls}
    links = [set(link) for link in scenario["topology"]["links"]]
    held, used, fullest = {}, Counter(), Counter()
    for event in events_of(out):
        if event["event"] == "reserved":
            arc = held[event["node"], event["key"]] = event["node"], event["link"]
            used[arc] += 1
            is_direct = ends[event["owner"]] == links[event["link"]]
            fullest[is_direct] = max(fullest[is_direct], used[arc])
        elif event["event"] == "freed":
            used[held.pop((event["node"], event["key"]))] -= 1
    assert fullest[True] == 10
    return fullest[False]


@pytest.mark.parametrize(
    ("groups", "protocols", "most"),
    [
        (None, {}, 10),
        (None, {"call_routing": f"{EXAMPLE}:TrunkReservation"}, 8),
        (GROUPS, {"call_routing": f"{EXAMPLE}:TrunkReservation"}, 8),
        (GROUPS, {"admission": f"{EXAMPLE}:Trunk,kept=40%"}, 6),
    ],
)
def test_the_example_holds_its_reserve_on_every_link(groups, protocols, most, tmp_path):
    assert fullest_after_an_indirect_call(groups, protocols, tmp_path / "out") == most


def test_trunk_reservation_blocks_as_its_birth_and_death_chain_does():
    """B-C has 5 circuits and keeps 2. It is offered 2 erlangs directly, and 2 by way of A."""
    weights = [1.0]
    for busy in range(5):
        weights.append(weights[-1] * (4 if busy < 3 else 2) / (busy + 1))
    calls = {"per_second": 200, "rate": "1Mbps", "hold": "10ms"}
    scenario = {
        "topology": {
            "defaults": {"delay": 0, "capacity": "1Gbps"},
            "links": [["A", "B"], {"endpoints": ["B", "C"], "capacity": "5Mbps"}],
        },
        "protocols": {"admission": f"{EXAMPLE}:Trunk,kept=40%"},
        "timers": {"advertise_hold_down": 0, "advertise_change": 0},
        "duration": "8s",
        "capture": False,
        "load": [{"calls": calls | {"between": [source, "C"]}} for source in "AB"],
    }
    rows = run(scenario, backend="sim").calls
    for source, full_from in (("A", 3), ("B", 5)):
        blocked = [row["outcome"] == "rejected" for row in rows if row["source"] == source]
        expected = sum(weights[full_from:]) / sum(weights)
        assert sum(blocked) / len(blocked) == pytest.approx(expected, abs=0.035)
