"""Calls end when told to, come back when they can, and never wait for ever."""

import pytest
from scenarios import call, sim

from qosnet.protocols.link import channel


def release(at, by):
    return {"at": at, "release": {"id": "c1", "by": by}}


def fail(at, *ends, **manner):
    return {"at": at, "fail": {"link": list(ends), **manner}}


def fates(result):
    assert result.passed
    calls = result.summary["calls"]
    return calls["restored"], calls["dropped"]


def test_the_destination_releases_before_the_setup_has_come():
    result = sim(
        "ring:4", call("0s", "n0", "n2", id="c1"), release("1us", "destination"), duration="5s"
    )
    (row,) = result.calls
    assert (row["end_s"], row["end_cause"]) == (row["start_s"], "normal")


@pytest.mark.parametrize("by", ["source", "destination"])
@pytest.mark.parametrize("at", ["1s", "1.02s", "1.051s"], ids=["at once", "pause", "setup"])
def test_a_call_that_is_released_during_restoration_stays_down(by, at):
    events = call("0s", "n0", "n1", id="c1"), fail("1s", "n0", "n1"), release(at, by)
    result = sim("ring:4", *events, duration="5s")
    assert [row["end_s"] for row in result.calls] == [1]
    assert fates(result) == (0, 0)


@pytest.mark.parametrize("manner", [{}, {"silent": True}])
def test_a_release_that_dies_with_its_link_still_ends_the_call(manner):
    events = (
        call("0s", "n0", "n1", id="c1"),
        release("1s", "destination"),
        fail("1s", "n0", "n1", **manner),
    )
    result = sim("ring:4", *events, duration="10s")
    assert [row["end_s"] for row in result.calls] == [1]
    assert fates(result) == (0, 0)


@pytest.mark.parametrize("destination", ["n2", "host"])
def test_a_switch_that_restarts_still_ends_the_call_that_its_user_released(destination):
    links = [["n0", "n1"], ["n1", "n2"], ["n2", "host"]]
    topology = {"nodes": {"host": {"kind": "host"}, "n0": {}, "n1": {}, "n2": {}}, "links": links}
    events = (
        call("0s", "n0", destination, id="c1"),
        release("1s", "destination"),
        {"at": "1s", "fail": {"node": "n2"}},
        {"at": "1.001s", "restore": {"node": "n2"}},
    )
    result = sim(topology, *events, duration="10s")
    assert [row["end_s"] for row in result.calls] == [1]
    assert fates(result) == (0, 0)


@pytest.mark.parametrize("sources", [["A"], ["A", "X", "Y"]])
def test_a_full_channel_delays_restoration_and_drops_nothing(sources, monkeypatch):
    monkeypatch.setattr(channel, "FULL", 16)
    links = [["B", "C"], ["B", "D"], {"endpoints": ["D", "C"], "delay": "40ms"}]
    topology = {"links": [*links, *([source, "B"] for source in sources)]}
    terms = {"per_second": 400 / len(sources), "rate": "64kbps", "stop": "1s"}
    load = [{"calls": {"between": [source, "C"], **terms}} for source in sources]
    result = sim(topology, fail("1.5s", "B", "C"), load=load, duration="5s")
    accepted = result.summary["calls"]["accepted"]
    assert accepted > 300 and fates(result) == (accepted, 0)


def test_a_setup_with_no_answer_is_cranked_back_by_the_switch_next_to_the_fault():
    timers = {"hello": "20s", "setup": "2s"}
    links = [["A", "B"], ["B", "C"], ["B", "D"], ["D", "C"]]
    events = fail("0s", "B", "C", silent=True), call("1ms")
    (row,) = sim({"links": links}, *events, timers=timers, duration="3s").calls
    assert (row["path"], row["crankbacks"]) == (list("ABDC"), 1)
    assert row["setup_s"] == pytest.approx(2 * 3 / 4, abs=0.02)


def test_the_setup_timer_allows_for_a_long_route():
    topology = {"defaults": {"delay": "1s"}, "links": [["A", "B"], ["B", "C"]]}
    (row,) = sim(topology, call(), timers={"setup": "100ms"}, duration="5s").calls
    assert (row["outcome"], row["setup_s"]) == ("accepted", 4)


def test_a_restarted_entry_switch_with_no_view_yet_answers_a_setup_readably():
    groups = {"A": "a", "B": "b", "C": "b", "D": "b", "Z": "a"}
    topology = {
        "nodes": {name: {"group": group} for name, group in groups.items()},
        "links": [["A", "B"], ["B", "C"], ["B", "D"], ["A", "Z"], ["A", "Z"]],
    }
    events = (
        fail("0.95s", "A", "Z", index=0),  # so that the source holds its own view down
        fail("1s", "B", "D", silent=True),  # its first advertisement waits for this neighbour
        {"at": "1s", "fail": {"node": "B"}},
        {"at": "1.001s", "restore": {"node": "B"}},
        *(call(f"{1002 + 2 * step}ms", rate="1kbps") for step in range(10)),
    )
    result = sim(topology, *events, timers={"table_hold_down": "300ms"}, duration="3s")
    assert result.passed and result.summary["messages"]["malformed"] == 0


def test_a_call_whose_time_runs_out_in_the_queue_or_on_the_way_is_dropped_for_what_broke_it():
    # 64 are tried per millisecond, and all end half a millisecond after the first are.
    calls = [call("0s", "n0", "n1", rate="1kbps", hold="1048.5ms") for _ in range(70)]
    result = sim("ring:4", *calls, fail("1s", "n0", "n1"), delay="1ms", duration="2s")
    assert result.summary["calls"]["dropped_by_cause"] == {"link_down": 70}


def test_a_restoration_that_meets_a_second_failure_waits_for_the_new_turns():
    # The only detour that the old turns allow is silently dead.
    result = sim(
        "sndlib/nobel-germany",
        call("0s", "Karlsruhe", "Dortmund"),
        fail("1s", "Hannover", "Leipzig", silent=True),
        {"at": "3s", "fail": {"node": "Frankfurt"}},
        protocols={"turns": "prohibition"},
        capacity="100Mbps",
        duration="6s",
    )
    assert fates(result) == (1, 0)
    assert result.calls[-1]["crankbacks"] == 1 and "Berlin" in result.calls[-1]["path"]


def test_a_restoration_that_gets_no_answer_ends_with_the_holding_time():
    result = sim(
        "ring:4",
        call("0s", "n0", "n1", hold="2s"),
        fail("0.5s", "n2", "n3", silent=True),
        fail("1s", "n0", "n1"),
        {"at": "3s", "restore": {"link": ["n2", "n3"]}},
        delay="1ms",
        duration="6s",
    )
    assert fates(result) == (0, 1)
    last = result.calls[-1]
    assert last["cause"] == "link_down"
    assert last["offered_s"] + last["setup_s"] == pytest.approx(2.002)
