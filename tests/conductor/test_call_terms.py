"""Peak rates, two-way calls and `modify`, in whole runs."""

import json
from itertools import accumulate

import pytest
from scenarios import TWO_WAYS, call, events_of, on_every_backend, qosnet, sim

from qosnet.emulation import run
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.lab.api import Lab
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.emulation.results.events import replay_events
from qosnet.topologies import InputError

VIDEO = {"rate": "2Mbps", "burst": "100kB", "max_packet": "1500B", "max_delay": "30ms"}
# The least rates over five hops of 1 ms with C = 1,500 B, from RFC 2212's bound by hand.
BY_PEAK = [({}, 34.4e6), ({"peak": "10Mbps"}, 8.56e6), ({"peak": "5Mbps"}, 4.816e6)]
ARRANGEMENTS = ["flat", "hosts", "learn", "plain"]


def five_hops(arrangement="flat", capacity="100Mbps", **node):
    names = "APQRSC"
    nodes = {name: {"c": "1500B", **node} for name in names}
    if arrangement in ("learn", "plain"):
        nodes = {name: nodes[name] | {"group": "xxyyzz"[i]} for i, name in enumerate(names)}
    if arrangement == "hosts":
        nodes |= {end: {"kind": "host"} for end in "AC"}
    links = [list(names[i : i + 2]) for i in range(5)]
    return {"defaults": {"capacity": capacity, "delay": "1ms"}, "nodes": nodes, "links": links}


def play(arrangement, *events, capacity="100Mbps", **keys):
    protocols = {"crankback": "plain"} if arrangement == "plain" else {}
    result = sim(five_hops(arrangement, capacity), *events, protocols=protocols, **keys)
    assert result.passed, result.summary["audit"]
    return result


def modify(at, rate, name="c1"):
    return {"at": at, "modify": {"id": name, "rate": rate}}


def occupy(a, b, rate, at="0s"):
    return {"at": at, "occupy": {"link": [a, b], "rate": rate, "silent": True}}


def causes(result):
    return [row["cause"] for row in result.summary["modifications"]]


@pytest.mark.parametrize(("peak", "rate"), BY_PEAK)
@pytest.mark.parametrize("arrangement", ["flat", "learn"])
def test_a_peak_lowers_the_reservation_to_that_of_rfc_2212(arrangement, peak, rate):
    (row,) = play(arrangement, call(**VIDEO, **peak)).calls
    assert row["rate_bps"] == pytest.approx(rate, rel=5e-4)
    assert 0.0299 < row["delay_bound_s"] <= 0.03


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_a_peak_lets_a_call_fit_where_it_would_not(arrangement):
    events = call(**VIDEO), call(**VIDEO, peak="5Mbps", two_way=True)
    rows = play(arrangement, *events, capacity="10Mbps").calls
    assert [row["outcome"] for row in rows] == ["rejected", "accepted"]


def test_qosnet_path_takes_a_peak(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(five_hops()))
    flags = [f"--{key.replace('_', '-')}={text}" for key, text in VIDEO.items()]
    command = ["path", tmp_path / "net.json", "A", "C", *flags, "--json"]
    plan = json.loads(qosnet(*command, "--peak", "5Mbps").stdout)
    assert plan["rate_bps"] == pytest.approx(4.816e6, rel=5e-4)
    assert max(plan["buffers_bytes"]) < 20_000
    assert "--peak: 1Mbps is below the rate" in qosnet(*command, "--peak", "1Mbps").stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [call(peak="9Mbps")]}, "peak: 9Mbps is below the rate"),
        ({"events": [call(burst="1kB", max_packet="1500B")]}, "max_packet: .* than the burst"),
        ({"events": [call(burst="1kB", max_packet="0B")]}, "max_packet: must be more"),
        ({"events": [call(port="all")]}, "port: expected a port from 1 to 65534, or any"),
        ({"events": [call(source_port=65535)]}, "source_port: expected a port"),
        ({"events": [call(peak="11Mbps"), modify("1s", "12Mbps")]}, "rate: .* above the peak"),
        ({"events": [modify("1s", "1Mbps")]}, "no earlier call"),
        (
            {"load": [{"calls": {"per_second": 1, "rate": "1Mbps..3Mbps", "peak": "2Mbps"}}]},
            "peak: 2Mbps is below the rate, 3Mbps",
        ),
    ],
)
def test_bad_terms_are_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        read_scenario({"topology": TWO_WAYS, "duration": "2s", **keys})


@pytest.mark.parametrize(
    ("terms", "noted"),
    [
        ({"max_delay": "9ms"}, ["burst"]),
        ({"max_delay": "9ms", "burst": "1500B"}, []),
        ({"max_delay": "9ms", "burst": "200B", "max_packet": "200B"}, []),
        ({"max_delay": "9ms", "burst": "9kB", "max_packet": "200B"}, ["max_packet"]),
        ({"peak": "20Mbps"}, ["peak"]),
        ({}, []),
    ],
)
def test_terms_that_mislead_are_noted_once(terms, noted):
    scenario = read_scenario(
        {"topology": "line:2", "events": [call("0s", "n0", "n1", **terms)] * 2}
    )
    assert [note.partition(":")[0] for note in scenario.topology.notes] == noted


def test_a_load_takes_a_peak_and_two_ways():
    def accepted(**terms):
        load = {"per_second": 40, "between": ["A", "C"], **VIDEO, **terms}
        return play("flat", load=[{"calls": load}], duration="2s").summary["calls"]["accepted"]

    # As many as fit in 100 Mbit/s, if they all go one way or all go both ways.
    assert accepted(two_way=True) == 2
    assert accepted(two_way=True, peak="5Mbps") == 20


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_a_two_way_call_is_accepted_or_rejected_as_one(arrangement):
    result = play(
        arrangement,
        occupy("R", "Q", "85Mbps"),
        call("1s", two_way=True),
        call("2s", two_way=True),
        call("3s", rate="90Mbps"),  # which fits only if the second has left nothing behind
    )
    rows = {row["id"]: row for row in result.calls}
    assert [rows[name]["cause"] for name in ("c1", "c2", "c3")] == [None, "bandwidth", None]
    assert rows["c1"]["reply_path"] == list("CSRQPA") and rows["c3"]["reply_path"] is None


@on_every_backend
def test_a_cut_of_the_way_back_alone_restores_both_ways(backend):
    events = [
        occupy("C", "B", "100Mbps"),
        call("50ms", two_way=True, port=80, source_port=81),
        occupy("C", "B", "0", at="200ms"),
        modify("200ms", "20Mbps"),
        {"at": "300ms", "fail": {"link": ["D", "E"]}},
    ]
    result = run({"topology": TWO_WAYS, "events": events, "duration": "600ms"}, backend=backend)
    assert result.passed and result.summary["calls"]["hit"] == 1
    first, second = result.calls
    assert (first["path"], first["reply_path"]) == (list("ABC"), list("CEDA"))
    assert (second["path"], second["reply_path"]) == (list("ABC"), list("CBA"))
    assert first["end_cause"] == "link_down" and first["outage_s"] > 0.05
    assert first["rate_bps"] == second["rate_bps"] == 20e6


@pytest.mark.parametrize("by", ["source", "destination"])
async def test_either_end_releases_both_ways(by):
    async with Lab(five_hops("hosts"), backend="sim") as lab:
        placed = await lab.call("A", "C", rate="60Mbps", two_way=True, port=80)
        (row,) = await lab.show("calls")
        assert row["reply_path"] == row["path"][::-1]
        assert not (await lab.call("C", "A", rate="60Mbps")).accepted
        with pytest.raises(InputError, match="carries that traffic"):
            await lab.call("C", "A", rate="1Mbps", source_port=80)
        assert await lab.release(placed.id, by=by)
        await lab.sleep("2s")
        assert (await lab.call("C", "A", rate="100Mbps", two_way=True, source_port=80)).accepted


def held_over_time(folder):
    """By switch and link: each rate that was reserved for a call, in order."""
    ports, held = {}, {}
    for event in events_of(folder):
        key = event.get("node"), event.get("key")
        if event["event"] == "reserved" and event["kind"] == "call":
            ports[key] = event["node"], event["link"]
        if key in ports and event["event"] in ("reserved", "grown", "trimmed", "freed"):
            held.setdefault(ports[key], []).append(event.get("rate_bps", 0) / 1e6)
    return held


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_modify_leaves_no_gap_and_keeps_the_old_rate_if_either_way_is_full(arrangement, tmp_path):
    result = play(
        arrangement,
        occupy("Q", "P", "50Mbps"),
        call(two_way=True),
        modify("0s", "30Mbps"),  # it waits for the CONNECT
        modify("1s", "60Mbps"),
        modify("1s", "5Mbps"),
        {"at": "2s", "release": "c1"},
        modify("3s", "6Mbps"),
        out=tmp_path,
    )
    assert causes(result) == [None, "bandwidth", None, "not_up"]
    assert [(row["requested_bps"], row["rate_bps"]) for row in result.calls] == [(5e6, 5e6)]
    # The way back is refused at its fourth link.
    tried, spared = [10, 30, 60, 30, 5, 0], [10, 30, 5, 0]
    assert sorted(held_over_time(tmp_path).values()) == [spared] * 2 + [tried] * 8


def test_the_audit_and_the_replay_follow_a_modification(tmp_path):
    events = call(), modify("1s", "70Mbps"), modify("2s", "20Mbps")
    play("flat", *events, out=tmp_path, duration="3s")
    topology, journal, steps = read_scenario(tmp_path).topology, Journal(in_order=True), []
    Reservations(topology, journal).observers.append(
        lambda _, node, link, step: link == 2 and steps.append(step)
    )
    replay_events(tmp_path / "events.jsonl", topology, journal)
    assert [rate for rate in accumulate(steps) if rate] == [10e6, 70e6, 20e6]


@pytest.mark.parametrize("buffer", ["64MB", "20kB"])
@pytest.mark.parametrize("arrangement", ["flat", "hosts", "learn"])
async def test_a_modified_call_holds_what_a_new_one_would(arrangement, buffer):
    async def held(first, *later):
        async with Lab(five_hops(arrangement, buffer=buffer), backend="sim") as lab:
            outcome = await lab.call("A", "C", **VIDEO | {"rate": first}, peak="8Mbps")
            for rate in later:
                outcome = await lab.modify(outcome.id, rate=rate)
            assert outcome.accepted
            return outcome.rate_bps, outcome.delay_bound_s

    assert await held("1Mbps", "7Mbps", "4Mbps") == await held("4Mbps") != await held("1Mbps")


def test_a_fixed_rate_is_not_lowered_below_what_its_bound_needs():
    terms = {"burst": "10kB", "max_delay": "20ms", "fixed_rate": True}
    result = play("flat", call(**terms), modify("1s", "5Mbps"), modify("2s", "9.5Mbps"))
    assert causes(result) == ["delay", None]
    assert next(iter(result.calls))["delay_bound_s"] == pytest.approx(17_500 * 8 / 9.5e6 + 0.005)


@pytest.mark.parametrize("after_ms", range(0, 18, 2))
def test_a_modification_that_a_failure_meets_takes_effect_all_the_same(after_ms):
    cut = {"at": f"{1000.5 + after_ms}ms", "fail": {"link": ["B", "C"]}}
    result = sim(TWO_WAYS, call(two_way=True), modify("1s", "40Mbps"), cut, duration="2s")
    assert result.passed and causes(result) == [None]
    assert list(result.calls)[-1]["rate_bps"] == 40e6
