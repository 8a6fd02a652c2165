"""Timed and overlapping failures, flaps, partitions, risks, pauses and random failures."""

import csv
import json

import pytest
from scenarios import CLEAN, call, events_of, on_every_backend, qosnet, sim

from qosnet.emulation import Lab, run
from qosnet.topologies import InputError

# A square, whose sides A-B and C-D share a duct.
SQUARE = {
    "links": [
        {"endpoints": ["A", "B"], "risks": ["duct"]},
        ["B", "C"],
        {"endpoints": ["C", "D"], "risks": ["duct"]},
        ["D", "A"],
    ]
}
AB, B, DUCT = {"link": ["A", "B"]}, {"node": "B"}, {"risk": "duct"}


def at(seconds, kind, target, **more):
    more = {key.rstrip("_"): value for key, value in more.items()}
    return {"at": f"{seconds}s", kind: target | more}


def downtimes(folder, kind="link"):
    with open(folder / "availability.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == kind]
    return {row["name"]: round(float(row["down_s"]), 6) for row in rows if float(row["down_s"])}


@pytest.mark.parametrize(
    ("events", "down"),
    [
        ([at(1, "fail", AB, for_="2s")], {"A–B": 2}),
        ([at(1, "fail", AB, for_="3s"), at(2, "fail", AB, for_="1s")], {"A–B": 3}),
        ([at(1, "fail", AB), at(2, "fail", AB), at(3, "restore", AB)], {"A–B": 2}),
        ([at(1, "fail", AB), at(2, "fail", AB, for_="1s"), at(5, "restore", AB)], {"A–B": 4}),
        ([at(1, "fail", AB), at(2, "fail", AB, for_="4s"), at(3, "restore", AB)], {"A–B": 5}),
        ([at(1, "fail", AB, for_="5s"), at(2, "restore", AB), at(4, "fail", AB)], {"A–B": 7}),
        ([at(1, "fail", DUCT), at(2, "fail", AB), at(3, "restore", DUCT)], {"A–B": 9, "C–D": 2}),
        ([at(1, "fail", DUCT, for_="2s"), at(2, "restore", AB)], {"A–B": 2, "C–D": 2}),
        ([at(1, "fail", DUCT), at(2, "restore", {"link": "all"})], {"A–B": 1, "C–D": 1}),
        (
            [at(1, "fail", {"risk": "random"}), at(2, "restore", {"risk": "all"})],
            {"A–B": 1, "C–D": 1},
        ),
        ([at(1, "fail", {"partition": ["A", "B"]}, for_="1s")], {"B–C": 1, "D–A": 1}),
        (
            [
                at(1, "fail", {"partition": ["A", "B"]}),
                at(3, "restore", {"partition": ["D", "C"]}),
            ],
            {"B–C": 2, "D–A": 2},
        ),
        ([at(1, "fail", {"partition": [["A"], ["B"]]})], {"A–B": 9, "B–C": 9, "D–A": 9}),
        ([at(1, "flap", AB, down="100ms", up="400ms", times=5)], {"A–B": 0.5}),
        (
            [at(1, "fail", {"node": "B"}, for_="3s"), at(2, "fail", {"node": "B"}, for_="1s")],
            {"A–B": 3, "B–C": 3},
        ),
    ],
)
def test_an_element_is_down_until_its_last_cause_ends(events, down, tmp_path):
    result = sim(SQUARE, *events, duration="10s", capture=False, out=tmp_path / "run")
    assert downtimes(tmp_path / "run") == down
    assert result.summary["audit"] == CLEAN
    mean = 1 - sum(down.values()) / 40
    assert result.summary["failures"]["links"]["availability"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("events", "notes", "repairs"),
    [
        ([at(1, "fail", AB), at(2, "restore", AB)], [], 1),
        ([at(2, "restore", AB)], ["link A–B had not failed, so nothing is restored"], 0),
        ([at(2, "restore", {"link": "all"})], [], 0),
        (
            [at(1, "fail", DUCT), at(2, "restore", AB), at(3, "fail", AB, for_="1s")],
            ["link A–B stays down because of risk duct"],
            0,
        ),
        (
            [at(1, "fail", DUCT), at(1, "fail", AB), at(2, "restore", DUCT)],
            ["link A–B stays down because of its own failure"],
            1,
        ),
        (
            [at(1, "fail", B), at(2, "restore", AB), at(3, "pause", B, for_="1s")],
            ["link A–B stays down because of switch B", "switch B has failed, so it is not paused"],
            0,
        ),
        ([at(1, "pause", B, for_="5s"), at(2, "restore", B)], [], 0),
    ],
)
def test_a_repair_that_brings_nothing_back_says_so_and_is_not_timed(events, notes, repairs):
    summary = sim(SQUARE, *events, duration="5s").summary
    assert summary.get("no_effect", []) == notes
    assert [each["event"] for each in summary["convergence"]["events"]].count("restore") == repairs


async def test_when_a_cut_ends_the_silent_failure_under_it_is_left():
    async with Lab({"topology": SQUARE}, backend="sim") as lab:
        await lab.fail("A", "B", silent=True)
        await lab.fail(risk="duct", for_="1s", wait=False)
        assert [row["fault"] for row in await lab.show("links")] == ["cut", None, "cut", None]
        await lab.sleep("2s")
        assert [row["fault"] for row in await lab.show("links")] == ["silent", None, None, None]
        await lab.flap(partition=["C"], down="10ms", up="20ms", times=3)
        await lab.pause("D", for_="1h", wait=False)
        await lab.restore()
        assert {row["state"] for row in await lab.show("links") + await lab.show("nodes")} == {"up"}
    assert lab.result.passed and lab.result.summary["failures"]["links"]["count"] == 8


def test_a_links_availability_agrees_with_mtbf_over_mtbf_plus_mttr(tmp_path):
    load = [{"failures": {"of": "links", "mtbf": "400ms", "mttr": "100ms"}}]
    result = sim("line:2", load=load, duration="1000s", capture=False)
    measured = result.summary["failures"]["links"]
    # 2,000 cycles: the standard deviation is 0.8 × 0.2 × sqrt(2 / 2000) = 0.005.
    assert measured["availability"] == pytest.approx(0.8, abs=0.015)
    assert measured["count"] == pytest.approx(2000, rel=0.06)


@pytest.mark.parametrize("of", ["links", "nodes", "risks"])
def test_one_seed_gives_the_same_failures_under_every_setting(of, tmp_path):
    def failures(name, seed=1, **keys):
        events = [at(n, "fail", {"link": "random"}, for_="300ms") for n in range(4)]
        events += [at(2, "flap", {"node": "random"}, down="50ms", up="1s", times=2)]
        load = [{"failures": {"of": of, "mtbf": "1s", "mttr": "200ms"}}]
        load += [{"calls": {"per_second": 10, "rate": "1Mbps", "hold": "1s"}}]
        sim(SQUARE, *events, load=load, duration="5s", seed=seed, out=tmp_path / name, **keys)
        lines = events_of(tmp_path / name)
        return [line for line in lines if line["event"].endswith(("_failed", "_restored"))]

    others = {"protocols": {"turns": "updown", "premium": "sp"}, "timers": {"hello": "100ms"}}
    first = failures("first")
    assert len(first) > 15 and first == failures("second", **others) != failures("third", 2)


@on_every_backend
def test_a_paused_switch_is_given_up_and_comes_back_with_its_memory(backend, tmp_path):
    events = [at(0.1, "pause", {"node": "B"}, for_="900ms"), call("200ms", "B", "D", id="late")]
    events += [at(1.3, "pause", {"node": "C"}, for_="1h")]
    scenario = {"topology": SQUARE, "events": events, "duration": "1.4s"}
    result = run(scenario | {"timers": {"hello": "100ms"}}, backend=backend, out=tmp_path / "run")
    lines = events_of(tmp_path / "run")
    times = {(x["event"], x["node"]): x["time_s"] for x in lines if x["event"].startswith("node_")}
    paused, resumed = times["node_paused", "B"], times["node_resumed", "B"]
    meanwhile = [
        x for x in lines if paused + 0.1 < x["time_s"] < resumed and x["event"] == "adjacency"
    ]
    assert {x["node"] for x in meanwhile} == {"A", "C"}
    assert result.passed and ("node_resumed", "C") in times
    assert result.summary["calls"]["offered"] == 1 and not result.summary["calls"]["unresolved"]


def test_the_summary_words_a_pause(tmp_path):
    scenario = {"topology": SQUARE, "events": [at(1, "pause", B, for_="1s")]}
    (tmp_path / "pause.json").write_text(json.dumps(scenario))
    told = qosnet("run", tmp_path / "pause.json", "--backend", "sim", "--out", tmp_path / "run")
    assert "after switch B paused" in told.stdout and "after switch B resumed" in told.stdout


def test_a_short_pause_only_delays_a_call_and_loses_none():
    events = [call("0s", "A", "B"), at(1, "pause", {"node": "B"}, for_="2s"), call("2s", "A", "B")]
    calls = sim(SQUARE, *events, duration="9s").calls
    assert [(row["outcome"], round(row["setup_s"])) for row in calls] == [
        ("accepted", 0),
        ("accepted", 1),
    ]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (at(0, "fail", {"risk": "ducts"}), "no link has the risk.*duct"),
        (at(0, "fail", AB | DUCT), "give either"),
        (at(0, "fail", DUCT, oneway=True), "one way"),
        (at(0, "fail", AB, for_="0s"), "more than zero"),
        (at(0, "fail", {"partition": list("ABCD")}), "cuts no link"),
        (at(0, "fail", {"partition": [["A"], ["A", "B"]]}), "two sides"),
        (at(0, "flap", AB, down="1s", up="1s"), "times"),
        (at(0, "pause", {"node": "A"}), "for"),
    ],
)
def test_bad_failures_are_refused(event, words):
    with pytest.raises(InputError, match=words):
        sim(SQUARE, event)
