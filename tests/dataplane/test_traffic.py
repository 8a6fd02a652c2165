"""Whole runs with real traffic: the bundled examples, and flows and programs in scenarios."""

import re
from importlib.resources import files

import pytest
from kernel_rig import needs
from real_backends import needs_mininet

from qosnet.emulation import run
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.features.traffic.flows import Flows

pytestmark = [needs_mininet, needs("nsenter")]
alone = pytest.mark.alone


def example(name, out=None, **options):
    result = run(files("qosnet.examples") / f"{name}.yaml", backend="mininet", out=out, **options)
    assert result.passed, result.summary["expectations"]
    return result.summary


def play(topology, *events, out=None, **keys):
    timed = [{"at": at, kind: body} for at, kind, body in events]
    scenario = {"topology": topology, "capacity": "10Mbps", "events": timed, **keys}
    return run(scenario, backend="mininet", out=out)


def output(folder, name):
    return (folder / "exec" / f"{name}.txt").read_text()


@needs("traceroute")
def test_traceroute_follows_two_tables(tmp_path):
    example("two-tables", tmp_path)
    plain, ef = (re.findall(r"^ *\d+  (\S+)", output(tmp_path, n), re.M) for n in ("plain", "ef"))
    assert plain == ["Berlin"]
    assert ef == ["Koln", "Bad-Hersfeld", "Berlin"]


@alone
@needs("ping")
def test_a_running_ping_resumes(tmp_path):
    example("ping-failover", tmp_path)
    ttls = dict(re.findall(r"icmp_seq=(\d+) ttl=(\d+)", output(tmp_path, "ping")))
    assert (ttls["1"], ttls["10"]) == ("64", "62")
    assert len(ttls) >= 9


def iperf3_received(text):
    rate, prefix, lost, total = re.search(
        r"([\d.]+) ([KM])bits/sec .* (\d+)/(\d+) .* receiver", text
    ).groups()
    return float(rate) * {"K": 1e3, "M": 1e6}[prefix], int(lost) / int(total)


@alone
@needs("iperf3")
def test_a_call_protects_iperf3_from_a_flood(tmp_path):
    flows = example("protected-call", tmp_path)["flows"]
    assert all(flow["sent_bps"] > 19e6 for flow in flows.values())
    rate, loss = iperf3_received(output(tmp_path, "with"))
    assert rate >= 0.95 * 4e6
    assert loss < 0.001
    rate, loss = iperf3_received(output(tmp_path, "without"))
    assert rate < 0.7 * 4e6
    assert loss > 0.3


@alone
def test_a_guaranteed_flow_stays_within_its_bound(tmp_path):
    summary = example("delay-bound", tmp_path)
    flow, flood = summary["flows"]["guaranteed"], summary["flows"]["flood"]
    # Its bursts wait for the shaper, on top of 15 ms of links, and never for the flood.
    assert 0.015 <= flow["delay_min_s"] < 0.040 < flow["delay_max_s"] <= flow["delay_bound_s"]
    assert flood["delay_s"] > flow["delay_bound_s"]
    assert summary["dataplane"]["delay"] in ("netem", "relay")
    assert re.search(
        r"at most [\d.]+ ms, bound 100 ms", dict(Flows.describe(summary))["flow guaranteed"]
    )
    rows = {row["id"]: row for row in read_sheet(tmp_path / "flows.csv")}
    assert float(rows["guaranteed"]["delay_max_s"]) == flow["delay_max_s"]


def round_trips(text):
    """The least and the mean, in milliseconds."""
    return tuple(map(float, re.search(r"= ([\d.]+)/([\d.]+)/", text).groups()))


@alone
@needs("iperf3", "ping")
def test_tcp_bloats_a_long_queue(tmp_path):
    example("bufferbloat", tmp_path)
    assert 20 <= round_trips(output(tmp_path, "idle"))[0] < 21
    for packets in (20, 100, 400):
        _, mean = round_trips(output(tmp_path, f"ping-{packets}pkt"))
        assert 0.25 < (mean - 20) / (packets * 1.2) < 1.1  # Reno's window halves, and grows again


@alone
@needs("ping")
def test_ping_and_a_flooded_queue_show_the_figures_of_the_moment(tmp_path):
    def ping(at, name):
        command = "ping -q -c 6 -i 0.05 n4"
        return at, "exec", {"id": name, "node": "n0", "command": command, "timeout": "9s"}

    flood = {"id": "flood", "from": "n0", "to": "n1", "rate": "4Mbps", "hold": "2.5s"}
    slow = {"link": ["n0", "n1"], "capacity": "2Mbps", "delay": "20ms", "queue": "25pkt"}
    events = [ping("0s", "before"), ("1s", "change", slow | {"oneway": True})]
    events += [ping("1s", "after"), ("2s", "traffic", flood)]
    flow = play("line:5", *events, out=tmp_path, delay="3ms").summary["flows"]["flood"]
    assert 24 <= round_trips(output(tmp_path, "before"))[0] < 25.2
    assert 41 <= round_trips(output(tmp_path, "after"))[0] < 43
    assert flow["delay_s"] - 0.020 == pytest.approx(25 * 0.006, rel=0.1)
    assert flow["throughput_bps"] == pytest.approx(2e6, rel=0.05)


@alone
def test_the_inter_class_effect():
    sp = example("inter-class", settings={"protocols.premium": "sp"})["flows"]
    delays = [sp[f"best{load}"]["delay_s"] for load in (0, 3, 6, 9)]
    assert delays == sorted(delays)
    assert delays[-1] > 0.1
    # 1 Mbit/s is left for it, and 82 packets wait in the queue until the premium flow ends.
    assert sp["best9"]["loss"] == pytest.approx(1 - (83 + 82) / sp["best9"]["sent"], abs=0.1)
    assert sp["best9"]["loss"] > sp["best6"]["loss"] > sp["best3"]["loss"]
    ebsp = example("inter-class")["flows"]
    assert all(flow["loss"] == 0 and flow["delay_s"] < 0.01 for flow in ebsp.values())


@alone
def test_the_order_of_service_and_a_greedy_call():
    ends = {"from": "n0", "to": "n2"}

    def flow(name, rate, **keys):
        return "0s", "traffic", {"id": name, "rate": rate, "hold": "2s", **ends, **keys}

    result = play(
        "line:3",
        ("0s", "call", {"id": "meek", "rate": "3Mbps", **ends}),
        ("0s", "call", {"id": "greedy", "rate": "2Mbps", **ends}),
        flow("meek", "3Mbps", call="meek"),
        flow("greedy", "20Mbps", call="greedy"),
        flow("premium", "3Mbps", **{"class": "premium"}),
        flow("assured", "8Mbps", **{"class": "assured"}),
        flow("best", "8Mbps"),
        ("1s", "call", {"id": "late", "rate": "1kbps", **ends}),
    )
    flows = result.summary["flows"]
    assert flows["meek"]["loss"] == flows["premium"]["loss"] == 0
    assert flows["meek"]["delay_s"] < 0.01
    assert flows["greedy"]["throughput_bps"] == pytest.approx(2.1e6, rel=0.05)
    assert (flows["meek"]["conforming"], flows["greedy"]["conforming"]) == (True, False)
    assert flows["best"]["loss"] > 0.8 > flows["assured"]["loss"] > 0.5
    # Its SETUP passed the queues, which hold 100 ms.
    assert result.calls[-1]["id"] == "late"
    assert result.calls[-1]["setup_s"] < 0.08


@alone
def test_a_flow_follows_its_restored_call_and_a_rejected_call_gives_nothing():
    ends = {"from": "n0", "to": "n1"}
    flows = play(
        "ring:3",
        ("0s", "call", {"id": "c", "rate": "2Mbps", "port": 80, **ends}),
        ("0s", "call", {"id": "huge", "rate": "1Gbps", **ends}),
        ("0s", "call", {"id": "clash", "rate": "1Mbps", "port": 80, **ends}),
        ("0s", "traffic", {"id": "stowaway", "call": "clash", "rate": "120kbps", "hold": "0.1s"}),
        ("0s", "traffic", {"id": "flood", "from": "n2", "to": "n1", "rate": "20Mbps"}),
        ("0s", "traffic", {"id": "unlucky", "call": "huge", "rate": "1Mbps", "hold": "0.1s"}),
        ("0.3s", "fail", {"link": ["n0", "n1"]}),
        ("0.6s", "traffic", {"id": "f", "call": "c", "on": "60ms", "off": "140ms", "hold": "0.6s"}),
        ("0.6s", "traffic", {"id": "g", "call": "c", "rate": "120kbps", "hold": "0.6s"}),
        duration="1.4s",
    ).summary["flows"]
    assert (flows["f"]["sent"], flows["f"]["received"], flows["g"]["received"]) == (30, 30, 6)
    assert flows["f"]["delay_s"] < 0.05 < flows["flood"]["delay_s"]
    assert (flows["unlucky"]["class"], flows["unlucky"]["call"]) == ("best_effort", "huge")
    assert (flows["stowaway"]["class"], flows["stowaway"]["call"]) == ("call", "c")


def test_programs_end_in_time_and_keep_their_text(tmp_path):
    def program(name, command, **keys):
        return "0s", "exec", {"id": name, "node": "n0", "command": command, **keys}

    summary = play(
        "line:2",
        program("../text", ["echo", "$HOME; `x`"], timeout="30s"),
        program("fails", "sh -c 'sleep 0.5; exit 7'", timeout="30s"),
        program("endless", "sleep 600"),
        program("deaf", ["sh", "-c", "trap '' INT; sleep 600 & sleep 600"], timeout="0.3s"),
        out=tmp_path,
        duration="0s",
        capacity="1000Gbps",
    ).summary
    execs = summary["execs"]
    assert output(tmp_path, "..%2Ftext") == "$HOME; `x`\n"
    assert [row["interrupted"] for row in execs.values()] == [False, False, True, True]
    assert (execs["fails"]["status"], execs["endless"]["status"]) == (7, 130)
    assert "--scale" in summary["dataplane"]["warning"]
