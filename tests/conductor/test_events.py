"""What each kind of event does, and what the rows and the summary then say."""

import pytest
from scenarios import CLEAN, TWO_WAYS, call, events_of, sim

from qosnet.emulation.backends.sim.backend import SimBackend, complete
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import place

SHORT, LONG = ["A", "B", "C"], ["A", "D", "E", "C"]
PARALLEL = {"links": [["A", "C"], ["A", "C"]]}


def columns(result, *names):
    assert result.summary["audit"] == CLEAN
    return [tuple(row[name] for name in names) for row in result.calls]


def test_a_row_has_the_times_of_the_signalling():
    [row] = sim(TWO_WAYS, call("1s", hold="2s"), duration="4s").calls
    assert (row["outcome"], row["path"], row["links"]) == ("accepted", SHORT, [0, 1])
    times = [row[key] for key in ("offered_s", "setup_s", "start_s", "end_s")]
    assert times == pytest.approx([1, 0.008, 1.008, 3.008])


@pytest.mark.parametrize("by", ["source", "destination"])
def test_either_end_releases(by):
    result = sim(TWO_WAYS, call(id="x"), {"at": "1s", "release": {"id": "x", "by": by}})
    assert columns(result, "end_s", "end_cause") == [(1, "normal")]


@pytest.mark.parametrize(
    ("failure", "noticed"),
    [
        ({"link": ["B", "C"]}, (0, 0.1)),
        ({"link": ["B", "C"], "silent": True}, (3, 4.1)),
        ({"link": ["B", "C"], "oneway": True}, (3, 5.1)),
        ({"link": ["C", "B"], "oneway": True}, (3, 5.1)),
        ({"node": "B"}, (0, 0.1)),
        ({"node": "B", "silent": True}, (3, 4.1)),
    ],
)
def test_a_failure_moves_the_call_and_the_run_waits_for_that(failure, noticed):
    result = sim(TWO_WAYS, call(), {"at": "1s", "fail": failure})
    assert columns(result, "attempt", "path") == [(1, SHORT), (2, LONG)]
    [after] = result.summary["convergence"]["after_events_s"]
    assert noticed[0] < after < noticed[1]
    assert 1 <= result.calls[0]["end_s"] <= (1 if "node" in failure else 1 + after)
    calls = result.summary["calls"]
    assert (calls["offered"], calls["accepted"], calls["restored"], calls["dropped"]) == (
        1,
        1,
        1,
        0,
    )


def test_a_one_way_failure_drops_only_what_the_first_node_sends(tmp_path):
    sim(TWO_WAYS, {"at": "0s", "fail": {"link": ["C", "B"], "oneway": True}}, out=tmp_path)
    lost = [e["node"] for e in events_of(tmp_path) if e["event"] == "adjacency" and not e["up"]]
    assert lost[0] == "B"


def test_calls_at_a_dead_switch_all_have_an_outcome():
    result = sim(
        TWO_WAYS,
        call(id="up"),
        call(id="in", source="C", destination="A"),
        call("999ms", id="pending"),
        {"at": "1s", "fail": {"node": "A"}},
        call("2s", id="late"),
        {"at": "3s", "restore": {"node": "A"}},
        call("4s", id="again"),
    )
    assert sorted(columns(result, "id", "attempt", "cause", "end_s"))[1:] == [
        ("in", 1, None, 1),
        ("in", 2, "unreachable", None),
        ("late", 1, "source_down", None),
        ("pending", 1, "source_down", None),
        ("up", 1, None, 1),
    ]
    assert (result.summary["calls"]["accepted"], result.summary["calls"]["dropped"]) == (3, 2)


def test_a_call_whose_path_died_before_connect_arrived_ends_as_it_starts():
    result = sim(TWO_WAYS, call(), {"at": "7ms", "fail": {"node": "C", "silent": True}})
    assert columns(result, "start_s", "end_s")[0] == (0.008, 0.008)


def test_index_picks_one_of_parallel_links_and_without_it_all_fail():
    one = sim(PARALLEL, {"at": "0s", "fail": {"link": ["C", "A"], "index": 0}}, call("1s"))
    assert columns(one, "links") == [([1],)]
    assert one.tables["forwarding"]["premium"]["A"] == {"local": {"C": 1}}
    both = sim(PARALLEL, {"at": "0s", "fail": {"link": ["C", "A"]}}, call("1s"))
    assert columns(both, "cause") == [("unreachable",)]


def test_random_failures_follow_the_seed_and_can_be_undone():
    def subjects(seed):
        events = [{"at": "1s", "fail": {key: "random"}} for key in ("node", "link")]
        events += [{"at": "2s", "restore": {key: "random"}} for key in ("node", "link")]
        result = sim("grid:3x3", *events, seed=seed)
        assert result.passed and len(result.tables["premium"]) == 9
        return [event["subject"] for event in result.summary["convergence"]["events"]]

    assert subjects(1) == subjects(1) != subjects(2)
    assert subjects(1)[:2] == subjects(1)[2:]


def test_failed_attempts_are_charged_for_what_they_held():
    full = {"link": ["B", "C"], "rate": "95Mbps", "silent": True}
    result = sim(TWO_WAYS, {"at": "0s", "occupy": full}, call("1s"), duration="2s")
    assert columns(result, "path", "crankbacks", "signalling_hops") == [(LONG, 1, 5)]
    # A held its link to B while SETUP went there and RELEASE came back.
    assert result.summary["calls"]["failed_attempts_bps_s"] == pytest.approx(10e6 * 0.004)


def test_background_load_is_one_way_and_outlives_a_restart():
    result = sim(
        TWO_WAYS,
        {"at": "0s", "occupy": {"link": ["B", "C"], "rate": "100Mbps"}},
        {"at": "1s", "fail": {"node": "B"}},
        {"at": "2s", "restore": {"node": "B"}},
        call("4s", hold="1s"),
        call("4s", "C", "A", hold="2s"),
        {"at": "7s", "occupy": {"link": ["B", "C"], "rate": 0}},
        call("9s"),
    )
    assert columns(result, "path") == [(LONG,), (SHORT[::-1],), (SHORT,)]


def test_impairments_are_applied_once_and_accounted_for():
    impair = {"link": "all", "loss": "20%", "duplicate": "10%", "jitter": "3ms"}
    load = {"per_second": 100, "rate": "20Mbps", "hold": "0.1s"}
    result = sim(TWO_WAYS, {"at": "0s", "impair": impair}, duration="5s", load=[{"calls": load}])
    messages = result.summary["messages"]
    sent, lost = messages["datagrams"], messages["dropped_by_cause"]["loss"]
    assert sent + messages["duplicated"] == messages["captured"] + messages["dropped"]
    assert lost / sent == pytest.approx(0.2, abs=0.02)
    assert messages["duplicated"] / (sent - lost) == pytest.approx(0.1, abs=0.02)
    assert result.passed


def test_total_loss_is_a_failure_and_nearly_total_loss_never_settles():
    def impair(loss):
        return {"at": "0s", "impair": {"link": ["B", "C"], "loss": loss}}

    assert sim(TWO_WAYS, impair("100%")).tables["best_effort"]["A"]["C"] == "D"
    with pytest.raises(EmulationError, match=r"did not settle within .* has no adjacency with"):
        sim(TWO_WAYS, impair("99.99%"), duration="10s")


def test_expectations_are_judged_in_their_units():
    met = [
        "calls.acceptance == 50%",
        "calls.rejected_by_cause.bandwidth == 1",
        "calls.rejected_by_cause.delay == 0",
        "call.c.1.setup_s <= 8ms",
        "call.c.1.rate_bps == 10Mbps",
        "call.c.1.path == [A, B, C]",
        "call.c.1.links != [1]",
        "call.c1.outcome == rejected",
        "convergence.after_events_s < 0.1",
        "timing_trusted == true",
    ]
    missed = ["calls.offered > 2", "call.c1.start_s < 9s", "convergence.after_events_s.1 < 1s"]
    events = call(id="c.1"), call(rate="1Gbps"), {"at": "1s", "fail": {"node": "E"}}
    result = sim(TWO_WAYS, *events, expect=met + missed)
    assert [v["expect"] for v in result.summary["expectations"] if not v["passed"]] == missed
    assert not result.passed


def test_events_can_be_played_live():
    scenario = read_scenario(TWO_WAYS)
    conductor, context = Conductor(scenario, SimBackend), scenario.parse_context()

    async def offer(rate):
        body = {"from": "A", "to": "C", "rate": rate}
        return await place(conductor, scenario.parse_action("call", body, context))

    async def session():
        async with conductor.running():
            await conductor.start()
            assert (await offer("1Gbps"))["cause"] == "bandwidth"
            assert (await offer("1Mbps"))["path"] == SHORT
            await conductor.play(scenario.parse_action("fail", {"node": "B"}, context))
            await conductor.converge(settled=True)
            assert conductor.tracker(Calls).row("c2")["path"] == LONG
            await conductor.finish()

    complete(session())
    assert conductor.result.passed
