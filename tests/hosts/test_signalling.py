"""Hosts as ends of calls and bursts, on every backend."""

import networkx as nx
import pytest
from typer.testing import CliRunner

from qosnet.emulation import Lab, plan_call, plan_routes, run
from qosnet.emulation.cli.main import build
from qosnet.topologies import InputError, load

H = {"kind": "host"}
# h3 has two switches, and would be the short way between them.
NETWORK = {
    "nodes": {"h1": H, "h2": H | {"ip": "192.168.7.9/24"}, "h3": H, **{s: {} for s in "ABCDE"}},
    "links": [
        {"endpoints": ["h1", "A"], "capacity": "10Mbps"},
        {"endpoints": ["h2", "D"], "capacity": "20Mbps"},
        *(["h3", "A"], ["h3", "D"], ["A", "B"], ["B", "C"], ["C", "D"], ["B", "E"], ["E", "C"]),
    ],
}


def call(name, source, destination, rate="1Mbps", at="0s", **more):
    return {"at": at, "call": {"id": name, "from": source, "to": destination, "rate": rate, **more}}


def play(*events, topology=NETWORK, backend="sim", out=None, **keys):
    result = run({"topology": topology, "events": list(events), **keys}, backend=backend, out=out)
    assert result.summary["passed"], result.summary
    return result


def paths(result):
    return {row["id"]: row["path"] for row in result.calls}


@pytest.mark.parametrize("backend", ["sim", "loopback"])
def test_access_links_are_reserved_and_hosts_pass_nothing_on(backend):
    result = play(
        call("first", "h1", "h2", "8Mbps"),
        call("uplink", "h1", "C", "3Mbps", at="200ms"),
        call("downlink", "B", "h2", "13Mbps", at="200ms"),
        call("back", "h2", "h1", "10Mbps", at="200ms"),
        backend=backend,
        duration="400ms",
        expect=[
            "call.back.outcome == accepted",
            "call.uplink.outcome == rejected",
            "call.downlink.outcome == rejected",
        ],
    )
    assert paths(result)["first"] == ["h1", *"ABCD", "h2"]


def test_offline_routes_agree_with_the_switches_and_networkx():
    topology = load(NETWORK)
    tables = play().tables["best_effort"]
    plan = plan_routes(topology, "sp")
    graph = nx.Graph((topology.nodes[k.a].name, topology.nodes[k.b].name) for k in topology.links)
    for switch in "ABCDE":
        assert tables[switch] == plan.tables[switch]
        for host in ("h1", "h2", "h3"):
            usable = graph.subgraph([*"ABCDE", host])
            assert len(plan.path(switch, host)) - 1 == nx.shortest_path_length(usable, switch, host)
    assert set(tables["h1"].values()) == {"A"}
    assert plan_call(topology, "h1", "h2", rate="1Mbps").path == ["h1", *"ABCD", "h2"]


def test_a_call_between_hosts_is_restored():
    play(
        call("c", "h1", "h2"),
        {"at": "1s", "fail": {"link": ["B", "C"]}},
        duration="2s",
        expect=["calls.restored == 1", "calls.dropped == 0"],
    )


@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.parametrize("victim", ["h1", "A"])
def test_a_call_ends_with_its_host_or_its_proxy_and_both_come_back(victim, silent):
    play(
        call("before", "h1", "h2", "10Mbps"),
        {"at": "1s", "fail": {"node": victim, "silent": silent}},
        call("meanwhile", "h1", "h2", at="2s"),
        {"at": "8s", "restore": {"node": victim}},
        call("after", "h1", "h2", "10Mbps", at="12s"),
        duration="13s",
        expect=[
            "calls.dropped == 1",
            "call.meanwhile.cause == source_down",
            "call.after.outcome == accepted",
        ],
    )


@pytest.mark.parametrize("fault", [{"link": ["h3", "A"]}, {"node": "A"}])
def test_a_host_with_two_switches_uses_the_one_that_is_left(fault):
    result = play(
        {"at": "0s", "fail": fault},
        call("out", "h3", "h2", at="1s"),
        call("in", "B", "h3", at="1s"),
        duration="2s",
    )
    assert paths(result) == {"out": ["h3", "D", "h2"], "in": [*"BCD", "h3"]}


def test_a_burst_and_background_load_use_the_uplink():
    burst = {"from": "h1", "to": "h2", "rate": "4Mbps", "hold": "100ms"}
    play(
        {"at": "0s", "burst": burst | {"id": "fits"}},
        {"at": "1s", "occupy": {"link": ["h1", "A"], "rate": "7Mbps"}},
        call("c", "h1", "h2", "4Mbps", at="2s"),
        duration="3s",
        expect=["burst.fits.outcome == accepted", "call.c.outcome == rejected"],
    )


def test_one_of_a_hosts_links_is_changed():
    play(
        call("before", "h3", "B", "8Mbps"),
        {"at": "1s", "change": {"link": ["h3", "A"], "capacity": "5Mbps"}},
        call("fits", "h3", "B", "5Mbps", at="9s"),
        duration="10s",
        expect=["calls.dropped == 1", "call.fits.outcome == accepted"],
    )


@pytest.mark.parametrize("topology", ["tree,3,3", "linear,12,2"])
def test_hosts_in_a_hierarchy_under_load_and_failures(topology):
    summary = play(
        {"at": "2s", "fail": {"node": "s3"}},
        {"at": "3s", "fail": {"node": "random"}},
        {"at": "4s", "restore": {"node": "all"}},
        topology=topology,
        protocols={"hierarchy": "auto", "group_size": 3},
        load=[{"calls": {"per_second": 20, "rate": "1Mbps", "hold": "1s"}}],
        duration="6s",
    ).summary
    assert summary["calls"]["accepted"] > 0.6 * summary["calls"]["offered"] > 50


def test_a_network_needs_no_switch():
    alone = {"nodes": {"h1": H, "h2": H}, "links": [["h1", "h2"]]}
    assert play(topology=alone).tables["best_effort"] == {"h1": {"h2": "h2"}, "h2": {"h1": "h1"}}


@pytest.mark.parametrize(
    ("nodes", "complaint"),
    [
        ({"h": H | {"ip": "10.128.0.1"}, "A": {}}, "number this network's links"),
        ({"h": H | {"ip": "10.64.0.2"}, "A": {}}, "number this network's nodes"),
        ({"h": H | {"group": "x"}, "A": {"group": "y"}}, "in different peer groups"),
    ],
)
def test_what_cannot_work_is_refused(nodes, complaint):
    with pytest.raises(InputError, match=complaint):
        play(topology={"nodes": nodes, "links": [["h", "A"]]})


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        (call("c", "pal", "A"), "no switch signals for 'pal'"),
        ({"burst": {"route": ["A", "h", "pal"], "rate": "1Mbps", "hold": "1s"}}, "'h' is a host"),
        ({"readdress": {"node": "A", "ip": "10.0.0.9"}}, "only a host"),
        ({"readdress": {"node": "h"}}, "give either ip"),
        ({"readdress": {"node": "pal", "ips": [], "link": 0}}, "a link of 'pal'"),
        ({"readdress": {"node": "h", "ip": "10.128.0.0"}}, "this network's links"),
    ],
)
def test_events_that_a_node_cannot_play_are_refused(event, complaint):
    network = {"nodes": {"h": H, "pal": H, "A": {}}, "links": [["h", "A"], ["h", "pal"]]}
    with pytest.raises(InputError, match=complaint):
        play({"at": "0s"} | event, topology=network)


def test_a_run_folder_keeps_its_hosts(tmp_path):
    play(call("c", "h2", "h1"), duration="1s", out=tmp_path)
    listing = CliRunner().invoke(build(["trace"]), ["trace", str(tmp_path)]).stdout
    assert "SETUP c, h2 → h1" in listing
    again = run(tmp_path, backend="sim")
    assert (again.summary["switches"], paths(again)["c"][0]) == (5, "h2")


async def test_a_lab_shows_both_ends_of_an_access_link():
    async with Lab(NETWORK, backend="sim") as lab:
        await lab.occupy("h1", "A", rate="2Mbps")
        await lab.fail("A")
        await lab.restore("A")
        assert (await lab.show("links", "h1"))[0]["background_bps"] == [2_000_000, 0]
        await lab.fail("h3", "D")

        async def neighbors(node):
            return [(row["neighbor"], row["state"]) for row in await lab.show("neighbors", node)]

        assert {row["node"] for row in await lab.show("database", "h1")} == {"A"}
        assert [row["seen_by"] for row in await lab.show("hierarchy", "h1")] == [["A"]]
        assert await neighbors("A") == [("h1", "up"), ("h3", "up"), ("B", "up")]
        assert await neighbors("h3") == [("A", "up"), (None, "no_carrier")]
