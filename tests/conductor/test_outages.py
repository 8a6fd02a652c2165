"""Calls that were hit, and their outages, against closed forms and a replay of the run's files."""

import random
from collections import defaultdict
from itertools import pairwise

import pytest
from scenarios import TWO_WAYS, call, events_of, on_every_backend, sim

from qosnet.emulation import run
from qosnet.emulation.cli.verdict import print_summary

LINE = {"defaults": {"delay": "2ms"}, "links": [["A", "B"], ["B", "C"]]}
UP = 0.008  # when a call from A to C by B is


def fail(at, *link, **how):
    return {"at": at, "fail": {"link": list(link), **how}}


def restore(at):
    return {"at": at, "restore": {"link": "all"}}


def outages(result):
    return [row["outage_s"] for row in result.calls]


@pytest.mark.parametrize(
    "failure",
    [
        fail("100ms", "B", "C", silent=True),
        fail("100ms", "B", "C", oneway=True),
        {"at": "100ms", "impair": {"link": ["B", "C"], "loss": "100%"}},
        {"at": "100ms", "fail": {"node": "B", "silent": True}},
    ],
)
def test_a_failure_that_no_switch_notices_in_time_lasts_to_the_calls_end(failure):
    result = sim(TWO_WAYS, call(hold="2s"), failure, duration="9s")
    calls = result.summary["calls"]
    assert (calls["hit"], calls["restored"], calls["dropped"]) == (1, 0, 0)
    assert outages(result) == [calls["outage_s"]] == [pytest.approx(UP + 2 - 0.1)]
    assert calls["availability"] == pytest.approx((0.1 - UP) / 2)


def test_a_link_that_comes_back_unnoticed_ends_the_outage_and_the_call_is_hit_once():
    blinks = fail("1s", "A", "B", silent=True), restore("1.2s")
    blinks += fail("5s", "B", "C", silent=True), restore("5.3s")
    result = sim(TWO_WAYS, call(hold="10s"), *blinks)
    assert outages(result) == [0.5] and result.summary["calls"]["hit"] == 1


def test_the_outage_is_charged_to_the_attempt_that_was_hit_and_expect_sees_the_whole():
    expect = ["call.c.outage_s > 1ms"]
    result = sim(TWO_WAYS, call(id="c", hold="3s"), fail("1s", "B", "C"), expect=expect)
    first, second = result.calls
    assert first["outage_s"] == pytest.approx(second["start_s"] - 1) and second["outage_s"] == 0
    assert result.passed and result.summary["expectations"][0]["value"] == first["outage_s"]


@pytest.mark.parametrize(
    "terms, later, until",
    [
        ({"hold": "3s"}, [], 3 + UP),
        ({"hold": "30s"}, [], 9),
        ({}, [], 9),
        ({}, [{"at": "4s", "release": "c"}], 4),
        ({}, [{"at": "4s", "release": {"id": "c", "by": "destination"}}], 4),
    ],
)
def test_a_dropped_call_is_out_until_it_would_have_ended(terms, later, until):
    result = sim(LINE, call(id="c", **terms), fail("1s", "B", "C"), *later, duration="9s")
    assert outages(result) == [pytest.approx(until - 1), None]
    assert result.summary["calls"]["dropped_by_cause"] == {"unreachable": 1}
    assert result.summary["calls"]["availability"] == pytest.approx((1 - UP) / (until - UP))


def test_a_link_that_dies_behind_the_connect_hits_the_call_from_its_start():
    result = sim(LINE, call(hold="1s"), fail("7ms", "B", "C", silent=True))
    assert outages(result) == [1] and result.summary["calls"]["availability"] == 0


def test_calls_elsewhere_or_over_or_of_the_warmup_are_not_counted():
    others = call("1s", "A", "D", hold="5s"), call("1s", hold="500ms")
    result = sim(TWO_WAYS, call(hold="5s"), *others, fail("2s", "B", "C"), warmup="1s")
    calls = result.summary["calls"]
    assert (calls["hit"], calls["outage_s"], calls["availability"]) == (0, 0, 1)
    assert sum(map(bool, outages(result))) == 1
    assert sim().summary["calls"]["availability"] is None


def test_the_terminal_says_why_calls_were_dropped(capsys):
    events = call(), call("0s", "B", "A"), {"at": "1s", "fail": {"node": "B"}}
    expect = ["calls.dropped_by_cause.source_down == 1", "calls.dropped_by_cause.delay == 0"]
    result = sim(LINE, *events, duration="2s", expect=expect)
    print_summary(result.summary, None)
    printed = capsys.readouterr().out
    assert result.passed
    assert "2 hit by failures; 2 s of outage, availability 49.8" in printed
    assert "dropped: 1 source_down, 1 unreachable" in printed


@on_every_backend
def test_every_backend_sees_a_silent_outage(backend):
    events = [call(id="c"), fail("300ms", "A", "B", silent=True), restore("500ms")]
    summary = run({"topology": LINE, "events": events}, backend=backend).summary
    failure, repair = (event["at_s"] for event in summary["convergence"]["events"])
    assert summary["calls"]["hit"] == 1
    assert summary["calls"]["outage_s"] == pytest.approx(repair - failure, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_outages_are_the_time_that_no_route_was_both_connected_and_whole(seed, tmp_path):
    rng, events = random.Random(seed), []
    for _ in range(10):
        at, kind = rng.uniform(0, 5), rng.choice(["link", "link", "node"])
        events.append({"at": f"{at:.3f}s", "fail": {kind: "random", "silent": rng.random() < 0.6}})
        events.append({"at": f"{at + rng.choice([0.01, 1, 4]):.3f}s", "restore": {kind: "random"}})
    calls = {"per_second": 15, "rate": "200Mbps", "hold": "4s"}
    result = sim("grid:3x3", *events, duration="9s", load=[{"calls": calls}], out=tmp_path)
    lines = events_of(tmp_path)
    holds = {line["call"]: line["hold_s"] for line in lines if line["event"] == "call_offered"}
    [settled] = [line["time_s"] for line in lines if line["event"] == "settled"]
    faults = [line for line in lines if line["event"].endswith(("_failed", "_restored"))]
    routes = defaultdict(list)
    for row in result.calls:
        if row["outcome"] == "accepted":
            routes[row["id"]].append(row)

    def works(row, time):
        down = {
            fault.get("node", fault.get("link")): fault["event"].endswith("failed")
            for fault in faults
            if fault["time_s"] <= time
        }
        is_whole = not any(map(down.get, (*row["path"], *row["links"])))
        return is_whole and row["start_s"] <= time < row["end_s"]

    hit = wanted = lost = 0
    for name, rows in routes.items():
        start = rows[0]["start_s"]
        end = min(start + holds[name], settled)
        times = {start, end, *(fault["time_s"] for fault in faults)}
        times |= {row[key] for row in rows for key in ("start_s", "end_s")}
        spells = pairwise(sorted(time for time in times if start <= time <= end))
        out = sum(b - a for a, b in spells if not any(works(row, (a + b) / 2) for row in rows))
        assert sum(row["outage_s"] for row in rows) == pytest.approx(out, abs=1e-7), name
        hit, wanted, lost = hit + (out > 1e-7), wanted + max(0, end - start), lost + out
    totals = result.summary["calls"]
    assert 10 < hit == totals["hit"] < len(routes)
    assert totals["outage_s"] == pytest.approx(lost)
    assert totals["availability"] == pytest.approx(1 - lost / wanted)
    assert sum(totals["dropped_by_cause"].values()) == totals["dropped"] > 0


@pytest.mark.parametrize("broken", [{"link": ["h1", "A"]}, {"node": "A"}, {"node": "h1"}])
def test_a_hosts_call_is_hit_when_it_loses_the_network(broken):
    hosts = {name: {"kind": "host"} for name in ("h1", "h2")}
    topology = {"nodes": hosts, "links": [["h1", "A"], ["A", "B"], ["B", "h2"]]}
    result = sim(topology, call("0s", "h1", "h2"), {"at": "1s", "fail": broken}, duration="3s")
    assert result.passed and result.summary["calls"]["hit"] == 1
    assert result.summary["calls"]["outage_s"] == pytest.approx(2)


def test_a_link_changed_to_lose_everything_hits_its_calls():
    changes = [
        {"at": at, "change": {"link": ["A", "B"], "loss": loss}}
        for at, loss in (("1s", "100%"), ("1.5s", "0%"))
    ]
    assert outages(sim(LINE, call(hold="3s"), *changes)) == [0.5]
