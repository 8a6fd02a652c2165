"""Loop-free alternates, against RFC 5286's inequality and every neighbour's own route."""

import json

import networkx as nx
import pytest
from kernel_rig import Rig, isolated
from msgspec.structs import replace
from real_backends import needs_mininet
from scenarios import sim
from typer.testing import CliRunner

from qosnet.emulation import plan_routes, run
from qosnet.emulation.cli.main import build
from qosnet.emulation.planning.alternates import alternate_coverage
from qosnet.protocols.core.tables import Table
from qosnet.topologies import load


def test_coverage_under_sp_is_at_least_that_of_the_inequality():
    topology = load("sndlib/germany50")
    names = [node.name for node in topology.nodes]
    graph = nx.Graph((names[link.a], names[link.b]) for link in topology.links)
    far, plan = dict(nx.all_pairs_shortest_path_length(graph)), plan_routes(topology, "sp")
    found = alternate_coverage(topology, "sp")
    for node in graph:
        for end, first in plan.tables[node].items():
            if any(far[n][end] < 1 + far[node][end] for n in graph[node] if n != first):
                assert end in found.tables[node]
    assert found.routes == 2450 and 0.8 < found.coverage < 1


@pytest.mark.parametrize("algorithm", ["sp", "ebsp", "wsp", "balanced"])
@pytest.mark.parametrize("seed", range(3))
def test_there_is_an_alternate_just_when_a_neighbour_does_not_send_back(algorithm, seed):
    topology = load("waxman:12,degree=3", seed=seed, capacity="10Mbps..1Gbps")
    names, plan = [node.name for node in topology.nodes], plan_routes(topology, algorithm)
    found = alternate_coverage(topology, algorithm).tables
    for node, around in zip(names, topology.neighbors(), strict=True):
        for end, first in plan.tables[node].items():
            others = {names[n] for n in around} - {first}
            safe = {n for n in others if n == end or node not in plan.path(n, end)}
            assert found[node].get(end) in (safe or {None})


@pytest.mark.parametrize("turns", ["none", "prohibition"])
def test_switches_hold_the_alternates_that_qosnet_route_counts(turns):
    arguments = ["route", "sndlib/polska", "--algorithm", "sp", "--turns", turns, "--alternates"]
    offline = json.loads(CliRunner().invoke(build(), [*arguments, "--json"]).stdout)["alternates"]
    result = sim("sndlib/polska", protocols={"alternates": True, "turns": turns}, duration="1s")
    held = [tables.best_effort.alternates.nodes for tables in result._tables.values()]
    assert sum(map(len, held)) == offline["protected"] > 0


@isolated
def test_the_kernel_takes_each_class_to_its_own_alternate_and_back():
    rig = Rig({"links": [["A", "B"], ["A", "C"], ["A", "D"]]})
    best_effort = Table({1: 0, 2: 0, 3: 0}, alternates=Table({1: 1, 2: 1}))
    rig.install(0, best_effort, replace(best_effort, alternates=Table({1: 2, 3: 2})))

    def ports():
        return [[rig.port_taken(0, end, tos) for end in (1, 2, 3)] for tos in ("", "tos 0xb8")]

    assert ports() == [[0, 0, 0]] * 2
    rig.set_link(0, False)
    assert ports() == [[1, 1, None], [2, None, 2]]
    rig.set_link(0, True)
    rig.kernels[0].carrier(0, True)
    assert ports() == [[0, 0, 0]] * 2
    rig.install(0, Table({1: 1}))
    assert "metric 1" not in "".join(x for x in rig.state(0) if "proto 113" in x)


@needs_mininet
@pytest.mark.alone
def test_a_flow_reports_its_outage_and_an_alternate_spares_it_the_wait_for_tables():
    def outage(alternates):
        flow = {"id": "f", "from": "n0", "to": "n1", "rate": "800kbps", "size": "100B"}
        events = [{"at": "0s", "traffic": flow | {"hold": "1.2s"}}]
        events += [{"at": "200ms", "fail": {"link": ["n0", "n1"], "silent": True, "for": "300ms"}}]
        if alternates:
            events[1] = {"at": "200ms", "fail": {"link": ["n0", "n1"]}}
        events += [{"at": "100ms", "pause": {"node": "n0", "for": "800ms"}}] * alternates
        scenario = {"topology": "ring:3", "protocols": {"alternates": alternates}, "events": events}
        return run(scenario, backend="mininet").summary["flows"]["f"]

    assert outage(False)["outage_s"] == pytest.approx(0.3, abs=0.1)
    # Its switch is paused, so only the kernel can have moved it.
    spared = outage(True)
    assert spared["outage_s"] < 0.1 and spared["loss"] < 0.05
