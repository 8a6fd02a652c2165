"""What is advertised comes back to the truth, whatever the timers and the groups."""

from itertools import pairwise

import pytest
from rig import MBPS, MS, SECOND, Rig
from scenarios import call, sim

from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.config import Intervals
from qosnet.protocols.linkstate.messages import Advertisement


def chain(*groups):
    names = ["A", *(f"B{i}" for i in range(1, len(groups) + 1)), "C"]
    return {
        "defaults": {"capacity": "100Mbps"},
        "nodes": {n: {"group": g} for n, g in zip(names, ["a", *groups, "c"], strict=True)},
        "links": [list(pair) for pair in pairwise(names)],
    }


def seen(rig, node, origin):
    return next(ad for ad in rig.ask(node, "in_use")[::-1] if ad.origin == rig.id(origin))


def issued(rig, origin):
    """When each of a switch's advertisements first left it."""
    times = {}
    for time, *rest in rig.datagrams:
        rig.datagrams, kept = [(time, *rest)], rig.datagrams
        for _, _, ad in rig.messages(Advertisement):
            if ad.origin == origin:
                times.setdefault(ad.sequence, time)
        rig.datagrams = kept
    return list(times.values())


@pytest.mark.parametrize("aggregation", ["mesh", "average"])
@pytest.mark.parametrize("groups", [("b", "b"), ("b.x", "b.x", "b.y"), ("b.x.p", "b.x.p", "b.y.q")])
def test_a_group_that_empties_in_small_steps_takes_a_full_call(groups, aggregation):
    result = sim(
        chain(*groups),
        call("0s", "B1", "B2", rate="50Mbps", hold="3s"),
        call("0s", "B1", "B2", rate="8Mbps", hold="6s"),
        call("12s", rate="100Mbps", id="full"),
        protocols={"aggregation": aggregation},
        expect=["call.full.outcome == accepted"],
    )
    assert result.passed


def test_a_refresh_tells_the_load_that_was_under_the_threshold():
    rig = Rig(chain("b", "b"), timers=Intervals(refresh=5 * SECOND)).settle()
    rig.command("B1", Occupy(rig.link("B1", "B2"), 4 * MBPS))
    rig.run(3 * SECOND)
    assert {state.residual for state in seen(rig, "B2", "B1").links} == {100 * MBPS}
    rig.run(8 * SECOND)
    assert {state.residual for state in seen(rig, "B2", "B1").links} == {96 * MBPS, 100 * MBPS}
    assert [span.used for span in seen(rig, "C", "B1").summary.spans] == [4 * MBPS]


@pytest.mark.parametrize("form", ["long", "short"])
def test_a_burst_that_is_over_refuses_no_call(form):
    burst = {"from": "B", "to": "C", "rate": "60Mbps", "hold": "10ms", "form": form}
    result = sim(
        {"defaults": {"capacity": "100Mbps"}, "links": [["A", "B"], ["B", "C"]]},
        {"at": "1s", "burst": burst},
        call("1.5s", rate="50Mbps"),
    )
    assert result.summary["calls"]["accepted"] == 1


def test_a_call_that_meets_a_burst_goes_round_it():
    links = [["A", "B"], ["B", "C"], ["A", "D"], ["D", "E"], ["E", "C"]]
    result = sim(
        {"defaults": {"capacity": "100Mbps"}, "links": links},
        {"at": "0s", "burst": {"from": "B", "to": "C", "rate": "60Mbps", "hold": "3s"}},
        call("2s", rate="50Mbps"),
    )
    assert result.summary["calls"]["accepted"] == 1


@pytest.mark.parametrize(
    "topology, refresh", [("line:2", "500ms"), ("ring:5", "100ms"), ("line:3", "5ms")]
)
def test_a_refresh_below_the_round_trip_settles(topology, refresh):
    result = sim(topology, call("0s", "n0", "n1"), delay="300ms", timers={"refresh": refresh})
    assert result.passed
    assert result.summary["calls"]["accepted"] == 1


def test_refreshes_are_out_of_step_never_late_and_follow_the_seed():
    def times(seed):
        rig = Rig("ring:4", seed, timers=Intervals(refresh=2 * SECOND)).settle()
        rig.run(10 * SECOND)
        return [issued(rig, node)[1:] for node in range(4)]

    first = times(1)
    assert len({time for row in first for time in row}) == sum(map(len, first)) >= 16
    assert all(1500 * MS <= b - a <= 2 * SECOND for row in first for a, b in pairwise(row))
    assert first == times(1) != times(2)


def test_hold_downs_that_begin_together_end_apart():
    rig = Rig("ring:4").settle()
    for rate in (300, 600):
        for node in range(4):
            rig.command(node, Occupy(min(rig.ports[node]), rate * MBPS))
    rig.run(2 * SECOND)
    waits = {issued(rig, node)[2] - issued(rig, node)[1] for node in range(4)}
    assert len(waits) == 4
    assert all(750 * MS <= wait <= SECOND for wait in waits)


@pytest.mark.parametrize("turns", ["none", "updown"])
@pytest.mark.parametrize("group", ["core", "west.core"])
def test_one_common_group_gives_the_flat_tables_under_prohibited_turns(group, turns):
    def tables(**node):
        topology = {
            "nodes": dict.fromkeys("abcde", node),
            "links": [list(pair) for pair in ("ab", "bc", "bd", "de", "eb")],
            "prohibited_turns": [list("abc")] if turns == "none" else [],
        }
        rig = Rig(topology, turns=turns).settle()
        return [rig.ask(name, "tables") for name in "abcde"]

    assert tables(group=group) == tables()
    assert tables()[1].best_effort.by_port
