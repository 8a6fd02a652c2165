"""Priorities, protection, patience, routes and classes, as a scenario asks for them."""

import json

import pytest
import trio
from real_backends import needs_mininet
from scenarios import CLEAN, TWO_WAYS, call, events_of, qosnet, sim

from qosnet.emulation import Lab, run
from qosnet.protocols.calls.holdings import _Account
from qosnet.topologies import InputError

ONE_LINK = {"defaults": {"capacity": "10Mbps", "delay": "1us"}, "links": [["A", "B"]]}
LINE = {"defaults": {"capacity": "100Mbps", "delay": "2ms"}, "links": [["A", "B"], ["B", "C"]]}
CUT = {"at": "1s", "fail": {"link": ["B", "C"]}}
GROUPS = {"nodes": {node: {"group": group.lower()} for group in ("AD", "BCE") for node in group}}
flat_and_in_groups = pytest.mark.parametrize(
    "topology", [TWO_WAYS, TWO_WAYS | GROUPS], ids=["flat", "groups"]
)


def lives(result, name):
    assert result.summary["audit"] == CLEAN
    rows = [row for row in result.calls if row["id"] == name]
    return [("".join(row["path"]), row["end_cause"] or row["cause"]) for row in rows]


def erlang_b(servers, offered):
    blocking = 1
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    return blocking


def test_the_top_priority_sees_erlang_b_as_if_it_were_alone():
    terms = {"rate": "2Mbps", "hold": "1s", "between": ["A", "B"]}
    loads = [
        {"calls": terms | {"class": "top", "priority": 0, "per_second": 4}},
        {"calls": terms | {"class": "rest", "per_second": 3}},
    ]
    summary = sim(ONE_LINK, load=loads, duration="900s", timers={"hello": "20s"}).summary
    top, rest = (summary["classes"][name] for name in ("top", "rest"))
    assert 1 - top["acceptance"] == pytest.approx(erlang_b(5, 4), abs=0.02)
    assert 1 - rest["acceptance"] == pytest.approx(erlang_b(5, 7), abs=0.04)
    assert top["preempted"] == 0 and rest["preempted"] == summary["calls"]["preempted"] > 300
    assert top.keys() == summary["calls"].keys() and summary["audit"] == CLEAN


@flat_and_in_groups
def test_a_call_preempts_only_when_no_route_is_free_and_its_victim_goes_elsewhere(topology):
    result = sim(
        topology,
        call(id="low", rate="30Mbps"),
        call(id="mid", rate="30Mbps", priority=4),
        call("2s", id="round", rate="60Mbps", priority=0),
        call("4s", id="high", rate="60Mbps", priority=1),
        call("6s", id="equal", rate="80Mbps", priority=1),
        duration="7s",
    )
    assert lives(result, "round") == [("ADEC", "normal")]
    assert lives(result, "high") == lives(result, "mid") == [("ABC", "normal")]
    assert lives(result, "low") == [("ABC", "preempted"), ("ADEC", "normal")]
    assert lives(result, "equal") == [("", "bandwidth")]
    calls = result.summary["calls"]
    assert (calls["preempted"], calls["hit"], calls["restored"]) == (1, 0, 1)
    assert {row["id"]: row["priority"] for row in result.calls}["mid"] == 4


def test_advertisements_lead_a_call_to_the_lowest_victims_with_no_crankback():
    result = sim(
        TWO_WAYS,
        call(id="mid", source="B", rate="100Mbps", priority=4),
        call(id="low", source="E", rate="100Mbps"),
        call("2s", id="high", priority=0),
        duration="3s",
    )
    assert lives(result, "high") == [("ADEC", "normal")]
    assert lives(result, "mid") == [("BC", "normal")]
    assert result.summary["calls"]["crankbacks"] == 0


def test_a_call_that_is_blocked_further_on_preempts_nobody():
    hidden = {"at": "0s", "occupy": {"link": ["B", "C"], "rate": "100Mbps", "silent": True}}
    low = call(id="low", destination="B", rate="100Mbps")
    result = sim(LINE, hidden, low, call("1s", id="high", priority=0), duration="2s")
    assert lives(result, "high") == [("", "bandwidth")]
    assert lives(result, "low") == [("AB", "normal")]


def test_a_link_that_shrinks_keeps_its_highest_priorities():
    shrink = {"at": "1s", "change": {"link": ["B", "C"], "capacity": "15Mbps"}}
    result = sim(LINE, call(id="old"), call("0.5s", id="high", priority=0), shrink, duration="2s")
    assert lives(result, "high") == [("ABC", "normal")]
    assert lives(result, "old")[0] == ("ABC", "link_changed")


def test_a_patient_call_outlasts_a_cut_and_is_dropped_only_when_its_time_is_up():
    result = sim(
        LINE,
        call(id="hasty"),
        call(id="patient", patient=True, **{"class": "Kept-up"}),
        call(id="brief", patient=True, hold="10s"),
        {"at": "1s", "fail": {"link": ["B", "C"], "for": "20s"}},
        duration="40s",
        expect=["classes.Kept-up.dropped == 0", "classes.Kept-up.availability > 49%"],
    )
    assert lives(result, "patient") == [("ABC", "link_down"), ("ABC", "normal")]
    outages = {row["id"]: row["outage_s"] for row in result.calls if row["attempt"] == 1}
    assert outages == pytest.approx({"hasty": 39, "patient": 20, "brief": 9}, abs=0.1)
    assert result.summary["calls"]["dropped"] == 2 and result.passed


def test_a_run_settles_though_patient_calls_still_wait_at_its_end():
    """A try takes 0.6 s to fail at B, so five calls in turn leave no pause."""
    line = LINE | {"defaults": {"capacity": "100Mbps", "delay": "300ms"}}
    calls = [call(id=f"c{n}", route=list("ABC"), patient=True) for n in range(5)]
    squeezes = [
        {
            "at": f"{2000 + 520 * n}ms",
            "change": {"link": ["B", "C"], "capacity": f"{45 - 10 * n}Mbps"},
        }
        for n in range(5)
    ]
    result = sim(line, *calls, *squeezes, duration="12s")
    assert lives(result, "c0")[0] == ("ABC", "link_changed")


def test_a_patient_victim_comes_back_when_there_is_room():
    high = call("1s", id="high", rate="100Mbps", priority=0, hold="5s")
    result = sim(LINE, call(id="low", patient=True), high, duration="12s")
    assert lives(result, "low") == [("ABC", "preempted"), ("ABC", "normal")]
    assert 5 < result.summary["calls"]["outage_s"] < 8.1


@flat_and_in_groups
def test_a_patient_call_moves_back_after_the_repair_with_no_outage(topology):
    result = sim(
        topology,
        call(id="stays"),
        call(id="returns", patient=True, two_way=True),
        call(id="protected", patient=True, protect="local"),
        {"at": "1s", "fail": {"link": ["A", "B"], "for": "1s"}},
        duration="5s",
    )
    assert lives(result, "stays") == [("ABC", "link_down"), ("ADEC", "normal")]
    assert lives(result, "returns") == [("ABC", "link_down"), ("ADEC", "moved"), ("ABC", "normal")]
    assert lives(result, "protected") == [("ABC", "moved"), ("ADEC", "moved"), ("ABC", "normal")]
    assert not any(row["outage_s"] for row in result.calls if row["end_cause"] == "moved")


@pytest.mark.parametrize("protect", ["none", "local", "path"])
def test_a_patient_call_moves_back_though_the_repair_comes_while_it_is_being_rerouted(protect):
    for length in range(36, 76, 4):
        cut = {"at": "1s", "fail": {"link": ["A", "B"], "for": f"{length}ms"}}
        result = sim(TWO_WAYS, call(id="c", patient=True, protect=protect), cut, duration="2s")
        assert lives(result, "c")[-1] == ("ABC", "normal"), length


def test_a_repair_that_comes_while_backups_are_being_signalled_leaves_no_link_bare():
    slow = TWO_WAYS | {"defaults": {"capacity": "100Mbps", "delay": "20ms"}}
    for moment in range(1040, 1160, 10):
        cut = {"at": "0s", "fail": {"link": ["A", "D"], "for": f"{moment}ms"}}
        result = sim(slow, cut, call(id="c", at="1s", protect="local"), duration="2s")
        assert [row["protected"] for row in result.calls] == [1], moment


def test_a_call_with_no_standby_moves_to_a_pair_that_a_repair_opens():
    """The shortest route, SABT, leaves no partner."""
    links = [list(link) for link in ("SA", "AB", "BT", "SC", "CD", "DB", "AE", "EF", "FT")]
    cut = {"at": "0s", "fail": {"link": ["E", "F"], "for": "2s"}}
    asked = call("1s", "S", "T", id="c", protect="path")
    result = sim(TWO_WAYS | {"links": links}, cut, asked, duration="3s")
    assert lives(result, "c")[0] == ("SABT", "moved")
    assert [row["protected"] for row in result.calls] == [0, 1]


@flat_and_in_groups
def test_an_explicit_route_is_kept_to_both_ways_at_the_least_rate_that_meets_the_bound(topology):
    terms = {"rate": "1kbps", "burst": "5500B", "max_delay": "26ms", "two_way": True}
    routed = {"at": "0s", "call": {"id": "c", "route": list("ADEC"), **terms}}
    result = sim(topology, routed, {"at": "1s", "fail": {"link": ["D", "E"]}}, duration="2s")
    assert lives(result, "c") == [("ADEC", "link_down"), ("", "link_down")]
    row = next(iter(result.calls))
    assert (row["reply_path"], row["rate_bps"]) == (list("CEDA"), 4_000_000)


def test_a_protected_call_on_an_explicit_route_stays_on_its_backup_until_the_repair():
    cut = {"at": "1s", "fail": {"link": ["B", "C"], "for": "3s"}}
    result = sim(TWO_WAYS, call(id="c", route=list("ABC"), protect="local"), cut, duration="6s")
    assert lives(result, "c") == [("ABC", "moved"), ("ABC", "normal")]
    assert 4 < next(iter(result.calls))["end_s"] < 4.2
    assert result.summary["calls"]["outage_s"] == 0


@pytest.mark.parametrize(("protect", "outage"), [("local", 0), ("path", 0.002)])
def test_calls_between_hosts_are_protected_from_switch_to_switch(protect, outage):
    hosts = {"nodes": {"g": {"kind": "host"}, "h": {"kind": "host"}}}
    topology = TWO_WAYS | hosts | {"links": [*TWO_WAYS["links"], ["g", "A"], ["h", "C"]]}
    result = sim(
        topology, call("0s", "g", "h", id="c", protect=protect, two_way=True), CUT, duration="2s"
    )
    assert lives(result, "c") == [("gABCh", "moved"), ("gADECh", "normal")]
    first, second = result.calls
    assert (first["protected"], first["outage_s"]) == (1, outage)
    assert (second["protected"], set(second["bare_causes"])) == (0, {"unreachable"})
    calls = result.summary["calls"]
    assert [calls[key] for key in ("hit", "switched", "moved", "underprotected")] == [1] * 4


@pytest.mark.parametrize("protect", ["local", "path"])
@pytest.mark.parametrize("grouped", [False, True], ids=["flat", "groups"])
def test_a_backup_reaches_a_host_with_two_links_by_that_of_the_route(protect, grouped):
    nodes = {"h": {"kind": "host"}} | (GROUPS["nodes"] if grouped else {})
    # A backup would be shorter by way of E.
    links = [*TWO_WAYS["links"], ["h", "C"], {"endpoints": ["h", "E"], "capacity": "8Mbps"}]
    asked = call("0s", "A", "h", id="c", rate="1Mbps", route=list("ABCh"), protect=protect)
    result = sim(TWO_WAYS | {"nodes": nodes, "links": links}, asked, CUT, duration="2s")
    (row,) = result.calls
    assert (row["protected"], row["backup_paths"][0]) == (1, list("ADECh"))
    assert row["outage_s"] < 0.01 and result.summary["audit"] == CLEAN


def test_a_route_to_a_host_takes_the_link_at_which_a_standby_can_end():
    links = [list(pair) for pair in ("AS", "Sh", "AB", "BC", "AD", "DC", "Ch")]
    topology = {"nodes": {"h": {"kind": "host"}}, "links": links}
    (row,) = sim(topology, call("0s", "A", "h", protect="path"), duration="1s").calls
    assert {"".join(row["path"]), "".join(*row["backup_paths"])} == {"ABCh", "ADCh"}


@pytest.mark.parametrize(
    ("protect", "failures", "outage"),
    [
        ("local", [CUT], 0),
        # The detour's own cut, and the restoration once B hears that it was released.
        ("local", [CUT, {"at": "1.2s", "fail": {"link": ["D", "E"], "for": "100ms"}}], 0.164),
        ("local", [{"at": "1s", "fail": {"link": ["B", "C"], "silent": True, "for": "0.4s"}}], 0.4),
        ("path", [CUT], 1.002),  # A hears only when B resumes
    ],
)
def test_a_paused_switch_turns_packets_aside_when_it_loses_carrier(protect, failures, outage):
    pause = {"at": "500ms", "pause": {"node": "B", "for": "1.5s"}}
    result = sim(TWO_WAYS, call(id="c", protect=protect), pause, *failures, duration="3s")
    calls = result.summary["calls"]
    assert (calls["hit"], calls["outage_s"]) == (1, pytest.approx(outage, abs=1e-6))


def test_a_silent_failure_is_an_outage_until_it_is_noticed():
    silent = {"at": "1.5s", "fail": {"link": ["B", "C"], "silent": True}}
    result = sim(TWO_WAYS, call(id="c", protect="local"), silent, duration="8s")
    assert lives(result, "c") == [("ABC", "moved"), ("ADEC", "normal")]
    assert 3 <= result.summary["calls"]["outage_s"] <= 4.01


def test_the_audit_sees_a_link_that_keeps_too_little_for_its_backups(monkeypatch):
    honest = _Account.needs
    halved = lambda self: ((working, spare // 2) for working, spare in honest(self))  # noqa: E731
    monkeypatch.setattr(_Account, "needs", halved)
    summary = sim(TWO_WAYS, call(protect="path"), duration="1s").summary
    assert summary["audit"]["overbooked_links"] == 3
    assert "need 10000000 when link 0 fails" in summary["audit_findings"][0]


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"priority": 8}, "at most 7"),
        ({"protect": "locale"}, "local"),
        ({"class": "a.b"}, "letters, digits"),
        ({"route": ["A", "C"]}, "no link"),
        ({"route": ["A", "B"]}, "must run from"),
        ({"route": ["A"]}, "at least 2"),
        ({"route": list("ABADEC")}, "twice"),
        ({"route": list("ADEC"), "max_hops": 2}, "3 hops"),
        ({"index": [0]}, "give one"),
    ],
)
def test_bad_terms_are_refused(terms, complaint):
    with pytest.raises(InputError, match=complaint):
        sim(TWO_WAYS, call(**terms))


def test_an_expectation_of_a_class_that_no_call_has_is_refused():
    with pytest.raises(InputError, match="voice"):
        sim(TWO_WAYS, call(**{"class": "voice"}), expect=["classes.vioce.hit == 0"])


async def test_a_lab_says_how_much_of_a_call_is_protected():
    async with Lab(TWO_WAYS, backend="sim") as lab:
        terms = {"protect": "local", "priority": 2, "call_class": "video", "patient": True}
        placed = await lab.call("A", "C", rate="1Mbps", route=["A", "B", "C"], **terms)
        assert placed.protected == 1
        await lab.fail("B", "C")
        await lab.converge()
        (row,) = await lab.show("calls")
        assert (row["state"], row["path"]) == ("on_backup", list("ABADEC"))
        assert (row["class"], row["priority"]) == ("video", 2)


async def test_a_lab_shows_the_terms_of_a_call_that_has_just_been_restored():
    async with Lab(TWO_WAYS, backend="loopback") as lab:
        await lab.call("A", "C", rate="1Mbps", call_class="video")
        await lab.fail("B", "C", wait=False)
        with trio.fail_after(30):
            rows = []
            while [(row["attempt"], row["state"]) for row in rows] != [(2, "connected")]:
                rows = await lab.show("calls")
        # It may have been connected between the question and the answer.
        assert (await lab.show("calls"))[0]["class"] == "video"


def test_a_trace_words_the_messages_of_protection(tmp_path):
    sim(TWO_WAYS, call(id="c", protect="local"), CUT, duration="2s", capture=True, out=tmp_path)
    text = qosnet("trace", tmp_path).stdout
    assert all(word in text for word in ("protect local", "backup", "PROTECTED", "switched"))
    (event,) = (each for each in events_of(tmp_path) if each["event"] == "call_switched")
    assert json.dumps(event["new_path"]) == json.dumps(list("ABADEC"))


@needs_mininet
def test_the_kernel_turns_packets_aside_while_the_switch_is_paused():
    """So no message can have done it. The way round goes back through the source."""
    flow = {"from": "A", "to": "C", "rate": "400kbps", "size": "100B", "hold": "1.6s"}
    events = [
        call(id="c", rate="1Mbps", protect="local"),
        {"at": "0.3s", "traffic": flow | {"id": "f", "call": "c"}},
        {"at": "0.6s", "pause": {"node": "B", "for": "0.7s"}},
        {"at": "0.8s", "fail": {"link": ["B", "C"]}},
    ]
    topology = TWO_WAYS | {"defaults": {"capacity": "100Mbps", "delay": "0ms"}}
    scenario = {"topology": topology, "events": events, "expect": ["flow.f.loss < 1%"]}
    result = run(scenario | {"duration": "2s"}, backend="mininet")
    assert lives(result, "c") == [("ABC", "moved"), ("ADEC", "normal")]
    assert result.passed, result.summary["expectations"]
