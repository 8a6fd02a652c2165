"""`qosnet bounds` on scenarios and Saihu files, against closed forms."""

import json
from itertools import pairwise, permutations
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qosnet.emulation import delay_bounds, plan_routes
from qosnet.emulation.cli.main import build
from qosnet.topologies import InputError, load

DEMO = Path(__file__).parents[3] / "shared" / "delay-bounds" / "saihu-demo.json"
C, FRAME = 1.25e6, 1514
T = 0.004 + 3 * FRAME / C


def flow(name, source, destination, rate="1Mbps", **keys):
    body = {"id": name, "from": source, "to": destination, "rate": rate, "burst": "3kB"}
    return {"traffic": body | {"class": "premium"} | {k.rstrip("_"): v for k, v in keys.items()}}


def mark(name, node, destination, **keys):
    return {"mark": {"id": name, "node": node, "to": destination, "rate": "1Mbps"} | keys}


def scenario(topology, *events, **keys):
    timed = [{"at": "0s"} | event for event in events]
    return {"topology": topology, "capacity": "10Mbps", "delay": "2ms", "events": timed, **keys}


def bounds(*arguments, **keys):
    return delay_bounds(scenario(*arguments, **keys))


def test_a_lone_flow_pays_its_burst_once_and_each_link_once():
    found = bounds("line:4", flow("f", "n0", "n3"))
    assert found.flows["f"].delay_s == pytest.approx(3000 / C + 3 * (T + 0.002))
    assert found.servers["n0 > n1 premium"].backlog_bytes == pytest.approx(3000 + C / 10 * T)


def test_calls_come_before_premium_and_premium_before_best_effort():
    call = {"call": {"from": "n0", "to": "n1", "rate": "4Mbps", "port": 80}}
    events = call, flow("ef", "n0", "n1"), flow("be", "n0", "n1", class_="best_effort")
    found = bounds("line:2", *events, flow("rider", "n0", "n1", port=80))
    left, waits = C - 1.05 * 500_000, C * T + 5000 + FRAME
    assert found.flows["ef"].delay_s == pytest.approx(0.002 + (waits + 3000) / left)
    assert found.flows["be"].delay_s == pytest.approx(0.002 + (waits + 6000) / (left - C / 10))
    assert found.unbounded == {"rider": "it rides a call"}


CALL = {"id": "c", "from": "n0", "to": "n1", "rate": "1Mbps", "port": 80}


@pytest.mark.parametrize(
    "events",
    [
        [{"call": CALL | {"hold": "1s"}}],
        [{"call": CALL, "at": "1s"}],
        [{"call": CALL}, {"release": "c", "at": "1s"}],
        [
            {"call": CALL},
            {"call": {"from": "n0", "to": "n1", "rate": "9.5Mbps", "priority": 0}, "at": "1s"},
        ],
    ],
)
def test_a_flow_counts_in_its_class_while_its_call_is_not_there(events):
    flows = flow("ef", "n0", "n1"), flow("r", "n0", "n1", port=80, burst="90kB", hold="2s")
    found = bounds("line:2", *flows, *events)
    assert found.flows["ef"].delay_s > 93_000 / C
    assert found.unbounded == {"r": "it rides a call for only part of its time"}


def test_a_flow_has_its_marks_bound_only_if_that_is_there_throughout():
    sent = flow("f", "n0", "n1", class_="best_effort", hold="2s")
    later = {"at": "1s"}
    found = bounds("line:2", sent, mark("m", "n0", "n1") | later)
    assert "only part of its time" in found.unbounded["f"]
    assert found.flows["f without m"].path == ["n0 > n1 best_effort"]
    demoted = mark("m", "n0", "n1", **{"class": "af1"}) | later
    found = bounds("line:2", sent, mark("m", "n0", "n1"), demoted)
    assert "f" in found.unbounded
    faster, other = mark("m", "n0", "n1", rate="2Mbps"), mark("n", "n0", "n1", port=9)
    found = bounds("line:2", sent, mark("m", "n0", "n1"), faster | later, other | later)
    assert found.flows["f"] == found.flows["m"] and not found.unbounded


def test_a_flow_beyond_its_mark_is_noted_and_names_do_not_clash():
    events = flow("f", "n0", "n1", "2Mbps"), flow("mark f", "n1", "n0", class_="af1")
    found = bounds("line:2", mark("f", "n0", "n1"), *events)
    assert set(found.flows) == {"f", "mark f", "mark mark f"}
    assert "'f' sends more than" in found.notes[-1]


def test_a_cap_on_premium_bounds_best_effort_whatever_premium_sends():
    events = flow("ef", "n0", "n1", spacing="poisson"), flow("be", "n0", "n1", class_="best_effort")
    with pytest.raises(InputError, match="nothing limits 'ef' at n0 > n1 premium"):
        bounds("line:2", *events)
    found = bounds("line:2", *events, dataplane={"premium_share": "30%"})
    assert list(found.unbounded) == ["ef"]
    assert found.flows["be"].delay_s == pytest.approx(
        0.002 + (C * T + 2 * FRAME + 3000) / (0.7 * C)
    )


def test_an_assured_class_keeps_its_weight_beside_a_flood():
    events = [flow("af1", "n0", "n1", class_="af1", spacing="poisson")]
    events += [flow("af4", "n0", "n1", "7Mbps", class_="af4")]
    found = bounds("line:2", *events, dataplane={"assured_weights": [1, 1, 2, 4]})
    assert found.servers["n0 > n1 af4"].utilisation == pytest.approx(7 / 8)


def test_a_hosts_flow_adds_its_own_link_to_its_marks_bound():
    topology = {"nodes": {"h": {"kind": "host"}}, "links": [["h", "A"], ["A", "B"]]}
    events = [mark("m", "A", "B", burst="6kB"), flow("f", "h", "B"), flow("rogue", "B", "A")]
    found = bounds(topology, *events)
    assert found.flows["m"].delay_s == pytest.approx(0.004 + 6000 / C + T + 0.002)
    assert found.flows["f"].delay_s == pytest.approx(
        found.flows["m"].delay_s + 3000 / C + T + 0.002
    )
    assert found.flows["rogue"].path == ["B > A best_effort"] and "rogue" in found.notes[-1]


@pytest.mark.parametrize("method", ["prohibition", "updown"])
def test_turns_break_a_cycle_and_the_flows_follow_the_tables(method):
    names = [f"n{n}" for n in range(5)]
    events = [flow(f"{a} {b}", a, b, "100kbps") for a, b in permutations(names, 2)]
    with pytest.raises(InputError, match=r"cycle.*n\d > n\d premium.*protocols.turns"):
        bounds("ring:5", *events)
    found = bounds("ring:5", *events, protocols={"turns": method})
    plan = plan_routes(load("ring:5"), "ebsp", turns=method)
    for a, b in permutations(names, 2):
        hops = [f"{x} > {y} premium" for x, y in pairwise(plan.path(a, b))]
        assert found.flows[f"{a} {b}"].path == hops


def test_the_fullest_link_is_named():
    events = [flow("f", "n0", "n2", "11Mbps"), flow("g", "n1", "n2", "2Mbps")]
    with pytest.raises(InputError, match=r"n1 > n2 premium is overloaded.*13 Mbps.*10 Mbps"):
        bounds("line:3", *events)
    narrow = {"links": [{"endpoints": ["n0", "n1"], "capacity": "2Mbps"}, ["n1", "n2"]]}
    narrow["defaults"] = {"capacity": "10Mbps"}
    lower = flow("ef", "n2", "n0"), flow("f", "n0", "n2", "11Mbps", class_="af1")
    found = delay_bounds({"topology": narrow, "events": [{"at": "0s"} | e for e in lower]})
    assert found.unbounded["f"].startswith("n0 > n1 assured is overloaded")
    with pytest.raises(InputError, match="nothing to bound"):
        delay_bounds("ring:3")


def test_an_export_reads_back_with_the_same_bounds(tmp_path):
    events = [mark("m", "n0", "n3"), mark("n", "n1", "n3"), flow("be", "n0", "n2", class_="af1")]
    source, export = tmp_path / "s.json", tmp_path / "saihu.json"
    source.write_text(json.dumps(scenario("line:4", *events)))

    def command(*arguments):
        return CliRunner().invoke(build(), ["bounds", *map(str, arguments), "--json"])

    ours = json.loads(command(source, "--export", export).stdout)
    again = json.loads(command(export).stdout)
    assert len(ours["flows"]) == 3 and not again["notes"]
    for name, bound in ours["flows"].items():
        assert again["flows"][name]["delay_s"] == pytest.approx(bound["delay_s"])
    assert "--force" in str(command(source, "--export", export).exception)


@pytest.mark.skipif(not DEMO.exists(), reason="needs Saihu's demo.json, which is not ours to ship")
def test_saihus_demo_is_bounded_as_tightly_as_published():
    found = {name: bound.delay_s * 1e6 for name, bound in delay_bounds(DEMO).flows.items()}
    assert found == pytest.approx({"f0": 80.05, "f1": 60.05, "f2": 49.28}, rel=0.001)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"path": ["t"]}, "'t'"),
        ({"arrival_curve": {"bursts": [1, 2], "rates": [1]}}, "rates"),
        ({"arrival_curve": {"bursts": ["1B"], "rates": ["9Gbps"]}}, "s is overloaded"),
    ],
)
def test_a_bad_saihu_file_is_refused(change, words):
    curve = {"bursts": ["1kB"], "rates": ["1Mbps"]}
    server = {"name": "s", "service_curve": {"latencies": ["1ms"], "rates": ["8Mbps"]}}
    good = {"name": "f", "path": ["s"], "arrival_curve": curve}
    assert delay_bounds({"flows": [good], "servers": [server]}).flows["f"].delay_s == 0.002
    with pytest.raises(InputError, match=words):
        delay_bounds({"flows": [good | change], "servers": [server]})


def saihu(latency="1ms", rate="8Mbps", network=None, server=None, **flow):
    curve = {"latencies": [latency], "rates": [rate]}
    arrival = {"bursts": ["1kB"], "rates": ["0bps"]}
    return delay_bounds(
        {
            "network": network or {},
            "servers": [{"name": "s", "service_curve": curve} | (server or {})],
            "flows": [{"name": "f", "path": ["s"], "arrival_curve": arrival} | flow],
        }
    )


@pytest.mark.parametrize(
    ("latency", "rate", "seconds"),
    [("2m", "60kBpm", 121), ("1ks", "8kbph", 4600), ("1mh", "500mBps", 2003.6)],
)
def test_saihus_units_are_read(latency, rate, seconds):
    assert saihu(latency, rate).flows["f"].delay_s == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate": "8mbps"}, "milli"),
        ({"network": {"analysis_option": ["IS"]}}, "no line shaping"),
        ({"server": {"capacity": "1Gbps"}}, "only with the analysis option IS"),
        ({"multicast": [{"path": ["s"], "burst": 1}]}, "'burst' under multicast"),
        ({"network": {"packetizer": True}, "max_packet_length": "2kB"}, "do not hold"),
    ],
)
def test_what_does_less_than_it_seems_to_in_a_saihu_file_is_noted(keys, words):
    (note,) = saihu(**keys).notes
    assert words in note


def test_a_cycle_in_a_saihu_file_points_to_turns():
    with pytest.raises(InputError, match=r"cycle.*s, s.*protocols.turns"):
        saihu(path=["s", "s"])
