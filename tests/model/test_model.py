"""The backend with no switches, against closed forms and against `sim`."""

import json
import tracemalloc
from importlib.resources import files

import pytest
from scenarios import call, qosnet

from qosnet.emulation import EmulationError, Lab, run
from qosnet.emulation.core.sheets import read_sheet
from qosnet.protocols.routing.policies import CALL_POLICIES

LINK = {"links": [{"endpoints": ["A", "B"], "capacity": "10Mbps", "delay": "0s"}]}
EXACT = {"advertise_change": "0%", "advertise_hold_down": "0s"}
EXAMPLES = files("qosnet.examples")


def on_link(*loads, **keys):
    load = [{"calls": {"between": ["A", "B"], "rate": "1Mbps", "hold": "1s"} | x} for x in loads]
    return run({"topology": LINK, "load": load, **keys}, backend="model").summary


def kaufman_roberts(units, classes):
    """The blocking of each (erlangs, size). With one of size 1, that is Erlang B."""
    weights = [1.0]
    for used in range(1, units + 1):
        weights.append(sum(a * b * weights[used - b] for a, b in classes if b <= used) / used)
    return [sum(weights[units - size + 1 :]) / sum(weights) for _, size in classes]


@pytest.mark.parametrize(
    "hold", ["1s", {"fixed": "1s"}, {"pareto": 2.5, "mean": "1s"}, {"lognormal": 1, "mean": "1s"}]
)
def test_a_link_blocks_as_erlang_b_says_whatever_the_holding_times(hold):
    calls = on_link({"per_second": 8, "hold": hold, "count": 20_000})["calls"]
    assert calls["offered"] == 20_000
    assert calls["blocking"] == pytest.approx(kaufman_roberts(10, [(8, 1)])[0], abs=0.012)
    assert calls["blocked_at_source"] == calls["rejected"]


def test_two_classes_block_as_kaufman_and_roberts_say():
    thin = {"class": "thin", "per_second": 4}
    wide = {"class": "wide", "per_second": 1, "rate": "3Mbps"}
    classes = on_link(thin, wide, duration="6000s")["classes"]
    found = [classes[name]["blocking"] for name in ("thin", "wide")]
    assert found == pytest.approx(kaufman_roberts(10, [(4, 1), (1, 3)]), abs=0.015)


def test_the_top_priority_sees_the_link_as_its_own():
    top = {"class": "top", "per_second": 8, "priority": 0}
    summary = on_link(top, {"class": "low", "per_second": 6}, duration="1500s", timers=EXACT)
    top, low = (summary["classes"][name] for name in ("top", "low"))
    assert top["blocking"] == pytest.approx(kaufman_roberts(10, [(8, 1)])[0], abs=0.015)
    assert top["preempted"] == 0 < low["preempted"] and summary["passed"]


def both(scenario, tmp_path=None):
    out = {name: tmp_path and tmp_path / name for name in ("model", "sim")}
    return [run(scenario | {"capture": False}, backend=name, out=out[name]) for name in out]


def polska(count=300, **keys):
    calls = {"utilisation": "130%", "rate": "2Mbps..9Mbps", "hold": "20s", "count": count}
    load = [{"calls": calls | keys.pop("calls", {})}, *keys.pop("load", ())]
    return {"topology": "sndlib/polska", "capacity": "20Mbps", "delay": "1us", "load": load} | keys


def routes(result):
    keys = ("id", "attempt", "cause", "path", "rate_bps", "delay_bound_s")
    return sorted([row[key] for key in keys] for row in result.calls)


@pytest.mark.parametrize("policy", CALL_POLICIES)
def test_with_exact_state_each_call_takes_the_route_that_switches_give_it(policy):
    model, sim = both(polska(150, timers=EXACT, protocols={"call_routing": policy}))
    assert routes(model) == routes(sim) and model.summary["calls"]["rejected"] > 10


def test_so_it_does_with_turns_bounds_and_a_users_rule():
    policy = f"{EXAMPLES / 'my_policy.py'}:TrunkReservation"
    for protocols in ({"turns": "prohibition"}, {"call_routing": policy}):
        bounded = {"burst": "5kB", "max_delay": "15ms"} if "turns" in protocols else {}
        model, sim = both(polska(150, timers=EXACT, protocols=protocols, calls=bounded))
        assert routes(model) == routes(sim)


@pytest.mark.parametrize("timers", [{"advertise_period": "30s"}, {"advertise_change": "60%"}])
def test_stale_state_blocks_calls_in_their_set_up_as_on_sim(timers):
    scenario = polska(700, timers=timers, protocols={"max_crankbacks": 0})
    model, sim = (result.summary["calls"] for result in both(scenario))
    assert model["blocking"] == pytest.approx(sim["blocking"], abs=0.03)
    assert model["blocked_in_setup"] == pytest.approx(sim["blocked_in_setup"], rel=0.3, abs=5)
    assert model["blocked_in_setup"] + model["blocked_at_source"] == model["rejected"]
    assert model["blocked_in_setup"] > 0


@pytest.mark.parametrize(
    ("timers", "at_source"),
    [
        ({"advertise_change": "100%"}, 1),
        ({"advertise_period": "100h", "refresh": "5min"}, 1),
        ({"advertise_period": "100h"}, 0),
    ],
)
def test_a_refresh_tells_of_load_as_on_sim(timers, at_source):
    events = [call("0s", "n1", "n2", rate="6Mbps"), call("301s", "n0", "n2", rate="6Mbps")]
    scenario = {"topology": "line:3", "capacity": "10Mbps", "events": events, "timers": timers}
    for result in both(scenario):
        calls = result.summary["calls"]
        assert (calls["rejected"], calls["blocked_at_source"]) == (1, at_source)


def test_a_setting_that_only_switches_read_is_named():
    keys = {"timers": {"setup": "1s", "restore": "1s"}, "protocols": {"best_effort": "igp"}}
    with pytest.warns(RuntimeWarning, match="^protocols.best_effort, timers.setup: no effect"):
        run({"topology": "ring:3"} | keys, backend="model")


@pytest.mark.parametrize("of", ["links", "nodes"])
def test_failures_priorities_and_loads_come_out_as_on_sim(of, tmp_path):
    failures = {"failures": {"of": of, "mtbf": "60s", "mttr": "3s"}}
    urgent = {"calls": {"per_second": 0.7, "rate": "5Mbps", "hold": "10s", "priority": 1}}
    scenario = polska(800, load=[failures, urgent], timers=EXACT, warmup="10s")
    model, sim = (result.summary for result in both(scenario, tmp_path))
    assert model["passed"] and model["failures"] == sim["failures"]
    # The runs drift apart once two calls are restored in another order, so only counts can agree.
    for key in ("accepted", "hit", "preempted", "restored", "dropped"):
        ours, theirs = model["calls"][key], sim["calls"][key]
        assert ours > 20 and abs(ours - theirs) < 2.5 * (ours + theirs) ** 0.5, key
    assert model["calls"]["availability"] == pytest.approx(sim["calls"]["availability"], abs=0.03)
    ours, theirs = (
        sum(int(row["mean_reserved_bps"]) for row in read_sheet(tmp_path / name / "links.csv"))
        for name in ("model", "sim")
    )
    assert ours == pytest.approx(theirs, rel=0.05)


@pytest.mark.parametrize("turns", ["prohibition", "updown", "tree"])
def test_prohibited_turns_outlive_switches_and_links_that_fail_together(turns):
    load = [{"failures": {"of": of, "mtbf": "40s", "mttr": "4s"}} for of in ("nodes", "links")]
    scenario = polska(load=load, calls={"utilisation": "30%"}, protocols={"turns": turns})
    summary = run(scenario, backend="model").summary
    assert summary["passed"] and summary["calls"]["offered"] == 300
    assert summary["failures"]["nodes"]["count"] > 20 and summary["calls"]["restored"] > 20


def test_scripted_calls_are_restored_released_and_judged():
    events = [
        call("0s", "n0", "n1", id='a "b", c'),
        call("0s", "n0", "n2", id="fixed", route=["n0", "n1", "n2"]),
        {"at": "1s", "fail": {"link": ["n0", "n1"]}},
        {"at": "3s", "release": "fixed"},
    ]
    expect = ["call.fixed.outage_s == 2s", "calls.restored == 1", "calls.dropped == 1"]
    scenario = {"topology": "ring:4", "events": events, "duration": "4s", "expect": expect}
    result = run(scenario, backend="model")
    assert result.passed
    rows = [row for row in result.calls if row["id"] != "fixed"]
    assert [(row["path"][1], row["outage_s"]) for row in rows] == [("n1", 0.05), ("n3", 0)]
    assert rows[0]["id"] == 'a "b", c'


@pytest.mark.parametrize(
    "keys",
    [
        {"topology": "hierarchy:2x2"},
        {"events": [call("0s", "n0", "n1", protect="local")]},
        {"events": [{"at": "0s", "fail": {"node": "n1", "silent": True}}]},
        {"events": [{"at": "0s", "change": {"link": "all", "delay": "1s"}}]},
        {"load": [{"bursts": {"per_second": 1, "rate": "1Mbps", "hold": "1s"}}]},
        {"load": [{"calls": {"per_second": 1, "rate": "1Mbps", "two_way": True}}]},
        {"expect": ["messages.datagrams > 0"]},
        {"expect": ["calls.setup_p50_s < 1s"]},
    ],
)
def test_what_needs_switches_is_refused_with_a_pointer_to_sim(keys):
    with pytest.raises(EmulationError, match=r"needs switches.*--backend sim"):
        run({"topology": "ring:3"} | keys, backend="model")


def test_its_folder_is_not_taken_for_a_protocol_run(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(polska(50)))
    done = qosnet("run", "s.json", "--backend", "model", "--out", "run", cwd=tmp_path)
    assert done.returncode == 0 and "no switch ran" in done.stdout
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary.keys().isdisjoint({"messages", "convergence"})
    assert "setup_p50_s" not in summary["calls"] and not (tmp_path / "run/trace.pcapng").exists()
    assert "--backend sim" in qosnet("report", "run", cwd=tmp_path).stderr
    with pytest.raises(EmulationError, match="sim"):
        Lab("ring:3", backend="model")


def test_memory_follows_the_calls_in_progress():
    def peak(count):
        tracemalloc.start()
        on_link({"per_second": 8, "count": count})
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(20_000) < 1.3 * peak(5000)
