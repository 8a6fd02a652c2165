"""The figures in a reason, against networkx and closed forms."""

import random
from pathlib import Path

import networkx as nx
import pytest
from scenarios import sim

from qosnet.emulation import Lab, run
from qosnet.emulation.core.sheets import read_sheet

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = {"defaults": {"capacity": "10Mbps", "delay": "5ms"}, "links": [["a", "b"], ["b", "c"]]}


def call(name="x", at="1s", **terms):
    return {"at": at, "call": {"id": name, "from": "a", "to": "c", "rate": "1Mbps", **terms}}


def reasons(*events, topology=LINE, name="x"):
    result = sim(topology, *events, duration="9s")
    rows = sorted((r for r in result.calls if r["id"] == name), key=lambda row: row["attempt"])
    return [row["reason"] for row in rows]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("turns", ["none", "tree"])
def test_the_widest_route_is_that_of_the_maximum_spanning_tree(seed, turns):
    graph, rng = nx.connected_watts_strogatz_graph(10, 4, 0.4, seed=seed), random.Random(seed)
    links = list(graph.edges)
    for link, rate in zip(links, rng.sample(range(10, 90), len(links)), strict=True):
        graph.edges[link]["weight"] = rate
    tree = nx.maximum_spanning_tree(graph)
    hops = nx.utils.pairwise(nx.shortest_path(tree, 0, 5))
    width = min(tree.edges[hop]["weight"] for hop in hops)
    listed = [
        {"endpoints": [f"n{a}", f"n{b}"], "capacity": f"{graph.edges[a, b]['weight']}Mbps"}
        for a, b in links
    ]
    event = {"at": "0s", "call": {"from": "n0", "to": "n5", "rate": "95Mbps"}}
    (row,) = sim({"links": listed}, event, protocols={"turns": turns}).calls
    named = graph.edges[links[row["blocked_link"]]]["weight"]
    assert named == width if turns == "none" else named <= width
    assert row["reason"].startswith(f"Needs 95 Mbps; the widest route has {named} Mbps, at n")


def test_delay_hops_and_buffer():
    # At the whole 10 Mbit/s: (22,000 + 2 × 1,500) B take 20 ms, and the links 10 ms.
    (late,) = reasons(call(burst="22kB", max_delay="25ms"))
    assert late == "The best route takes 30 ms, and the bound is 25 ms."
    (long,) = reasons(call(max_hops=1))
    assert long == "The best route takes 2 hops, and the limit is 1 hop."
    small = LINE | {"nodes": {"a": {}, "b": {"buffer": "10kB"}, "c": {}}}
    (deep,) = reasons(call(burst="22kB", max_delay="1s"), topology=small)
    assert "kB of buffer at b, which has 10 kB free." in deep


@pytest.mark.parametrize("turns", ["none", "tree"])
def test_the_least_bound_is_exact_however_far_off(turns):
    # (22,001 + 2 × 1,500) B at 10 Mbit/s, and 10 ms of links.
    event = call(burst="22001B", max_delay="1us")
    (row,) = sim(LINE, event, protocols={"turns": turns}).calls
    assert row["reason"] == "The best route takes 30 ms, and the bound is 1 us."


def test_a_figure_too_great_for_an_event_does_not_kill_the_switch():
    terms = {"rate": "1bps", "burst": "100GB", "max_delay": "1s", "fixed_rate": True}
    events = [call("given", "0s", route=["a", "b", "c"], **terms), call("free", "0s", **terms)]
    result = run({"topology": LINE, "events": events}, backend="loopback")
    assert {row["id"]: row["reason"] for row in result.calls} == {
        "given": "With a → b the route takes over two years, and the bound is 1 s.",
        "free": "The best route takes over two years, and the bound is 1 s.",
    }


@pytest.mark.parametrize("crankback", ["learn", "plain"])
@pytest.mark.parametrize("predictor", ["none", "linear"])
def test_refusals_among_real_peer_groups_have_figures(crankback, predictor):
    terms = [
        {"rate": "10Mbps"},
        {"rate": "1bps", "max_hops": 3},
        {"rate": "2Mbps", "burst": "10kB", "max_delay": "30ms", "max_hops": 1},
        {"rate": "5Mbps", "peak": "5Mbps", "burst": "1MB", "max_delay": "12ms", "priority": 3},
    ]
    result = sim(
        "sndlib/polska",
        capacity="10Mbps",
        duration="3s",
        protocols={"hierarchy": "auto", "group_size": 3}
        | {"crankback": crankback, "predictor": predictor},
        load=[{"calls": {"per_second": 15, "hold": "2s", **each}} for each in terms],
    )
    told = [row["reason"] for row in result.calls if row["outcome"] == "rejected"]
    bare = [reason for reason in told if not any(map(str.isdigit, reason))]
    assert len(told) > 50 and len(bare) <= len(told) // 50, bare
    assert not any("routing policy" in reason for reason in told)
    assert any("group by group" in reason for reason in told) == (crankback == "plain")


def test_a_full_route_among_peer_groups_has_nothing_free():
    groups = {"a": {"group": "x"}, "b": {"group": "x"}, "c": {"group": "y"}}
    (reason,) = reasons(
        call("filler", "0s", rate="10Mbps"),
        call(at="3s", max_delay="1s"),
        topology=LINE | {"nodes": groups},
    )
    assert reason.startswith("Needs 1 Mbps; the widest route has 0")


def test_figures_that_would_round_alike_are_given_whole():
    (reason,) = reasons(call(rate="10.001Mbps"))
    assert reason == "Needs 10.001Mbps; the widest route has 10Mbps, at a → b."


def test_a_stale_view_is_said_to_be_so_either_way():
    hidden = {"at": "0s", "occupy": {"link": ["b", "c"], "rate": "9.5Mbps", "silent": True}}
    assert reasons(hidden, call()) == [
        "Needs 1 Mbps; b → c has 500 kbps free. a had planned on a stale view of it."
    ]
    first = call("first", "0.1s", rate="8Mbps", hold="0.898s")
    first["call"] |= {"from": "b"}
    (reason,) = reasons(first, call(at="1.01s", rate="5Mbps"))
    assert reason == (
        "Needs 5 Mbps; the widest route has 2 Mbps, at b → c."
        " a's view was stale: that link had 10 Mbps."
    )


def test_the_failure_that_cut_a_call_and_why_it_was_not_tried_again():
    cut, dropped = reasons(call(), {"at": "2s", "fail": {"link": ["b", "c"], "silent": True}})
    assert cut.startswith("Link b–c failed silently, 3.") and cut.endswith("source tried again.")
    assert dropped.startswith("No working route leads from a to c: link b–c failed silently.")
    assert dropped.endswith("is not tried again.")
    assert reasons(call(hold="1s"), {"at": "1.99s", "fail": {"node": "b"}}) == [
        "Switch b failed. It was not tried again, as only 30 ms of its holding time was left."
    ]
    (orphan,) = reasons(call(), {"at": "2s", "fail": {"node": "a"}})
    assert orphan.startswith("Its source, a, went down")
    paused, *_ = reasons(call(), {"at": "2s", "pause": {"node": "b", "for": "6s"}})
    assert paused.startswith("Switch b paused, ")
    shrunk, _ = reasons(call(), {"at": "2s", "change": {"link": ["b", "c"], "capacity": "1kbps"}})
    assert "changed to 1 kbps" in shrunk


def test_a_preempted_call_names_its_better():
    cut, _ = reasons(call(rate="6Mbps"), call("urgent", "2s", rate="6Mbps", priority=1))
    assert cut.startswith("Call urgent, of priority 1, pre-empted its priority 7 at b → c.")


def test_a_quota_and_a_deflection(tmp_path):
    settings = {"protocols.max_crankbacks": 0}
    (row,) = run(EXAMPLES / "predicted-crankback.yaml", backend="sim", settings=settings).calls
    assert "D.1's share of the quota is 55.7 ms, and crossing it needs 60 ms." in row["reason"]
    run(EXAMPLES / "bypass.yaml", backend="sim", out=tmp_path)
    told = {row["id"]: row["reason"] for row in read_sheet(tmp_path / "bursts.csv")}
    assert told["planned"] == "" and told["refused"].startswith("S had no bypass for it")
    assert told["around"] == "S deflected it: it needs 20 Mbps, and S → I has 10 Mbps free."


async def test_a_lab_answers_with_the_reason():
    async with Lab({"topology": LINE}, backend="loopback") as lab:
        await lab.call("a", "b", rate="4Mbps")
        row = (await lab.call("a", "c", rate="9Mbps")).row
    assert row["reason"] == "Needs 9 Mbps; the widest route has 6 Mbps, at a → b."
    assert row["blocked_link"] == 0
