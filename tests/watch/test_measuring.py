"""What the kernels' queues count, against iperf3, tshark and the flows' own ends."""

import json
import shutil
import subprocess
from statistics import fmean

import pytest
from real_backends import needs_mininet, until
from reports import runs_in
from scenarios import sim

from qosnet.emulation import EmulationError, Lab, run
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies.text.errors import InputError

LINE = {"defaults": {"capacity": "20Mbps", "delay": "2ms"}, "links": [["A", "B"], ["B", "C"]]}


@needs_mininet
@pytest.mark.alone
@pytest.mark.skipif(not all(map(shutil.which, ("iperf3", "tshark"))), reason="no iperf3 or tshark")
def test_samples_agree_with_iperf3_and_with_the_trace(tmp_path):
    def program(name, node, at, words):
        command = f"iperf3 -J {words}"
        return {"at": at, "exec": {"id": name, "node": node, "command": command, "timeout": "30s"}}

    events = [
        {"at": "0s", "call": {"id": "c", "from": "A", "to": "C", "rate": "6Mbps", "port": 5201}},
        program("udp-end", "C", "0s", "-s -1 -p 5201"),
        program("tcp-end", "C", "0s", "-s -1 -p 5202"),
        program("udp", "A", "0.3s", "-c C -p 5201 -u -b 5M -l 1400 -t 2"),
        program("tcp", "A", "0.3s", "-c C -p 5202 -C reno -t 2"),
    ]
    scenario = {"topology": LINE, "events": events, "duration": "2.2s", "warmup": "1s"}
    result = run(scenario | {"capture": "all"}, backend="mininet", out=tmp_path)
    rows = [row for row in read_sheet(tmp_path / "samples.csv") if row["from"] + row["to"] == "BC"]

    def sent(queue):
        found = (row for row in rows if row["class"] == queue)
        return sum(int(row["rate_bps"]) * float(row["interval_s"]) / 8 for row in found)

    def received(name):
        return json.loads((tmp_path / f"exec/{name}.txt").read_text())["end"]["sum_received"][
            "bytes"
        ]

    # iperf3 counts payload, and a queue whole frames.
    assert sent("call") == pytest.approx(received("udp-end") * 1442 / 1400, rel=0.05)
    assert sent("best_effort") == pytest.approx(received("tcp-end") * 1514 / 1448, rel=0.05)
    assert {row["call"] for row in rows if row["class"] == "call"} == {"c"}

    wanted = "frame.interface_id == 1 && ip.src == 10.0.0.1"
    fields = ["-T", "fields", "-e", "frame.len", "-e", "ip.proto"]
    command = ["tshark", "-r", tmp_path / "trace.pcapng", "-Y", wanted, *fields]
    frames = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert {protocol for _, protocol in frames} >= {"6", "17"}
    assert sent("all") == pytest.approx(sum(int(size) for size, _ in frames), rel=0.05)
    messages = result.summary["messages"]
    assert messages["captured"] + messages["dropped"] == messages["datagrams"]

    carried = [int(row["carried_bps"]) for row in read_sheet(tmp_path / "links.csv")]
    assert carried[0] == pytest.approx(20e6, rel=0.05) and 0 < carried[1] < 1e6
    (shown,) = runs_in(tmp_path / "report.html")
    assert shown["mean_carried"] == pytest.approx([rate / 20e6 for rate in carried], abs=1e-4)
    assert "c" in {queue["call"] for queue in shown["queues"]}
    assert [bool(program["output"]) for program in shown["programs"]] == [True] * 4


@needs_mininet
@pytest.mark.alone
async def test_flows_in_a_lab(tmp_path):
    async with Lab({"topology": LINE}, backend="mininet", out=tmp_path) as lab:
        with pytest.raises(EmulationError, match="no congestion control 'none'"):
            await lab.traffic("A", "C", protocol="tcp", congestion="none", id="tcp")
        await lab.traffic("A", "C", protocol="tcp", congestion="reno", id="tcp")
        flood = await lab.traffic("C", "B", rate="40Mbps", hold="0.5s", wait=True)

        async def is_full():
            rows = await lab.show("traffic", "A")
            return [row for row in rows if row["rate_bps"] > 19e6 and row["backlog_bytes"]]

        full = await until(is_full)
        assert {(row["from"], row["class"]) for row in full} == {("A", "all"), ("A", "best_effort")}
        tcp = await lab.stop_traffic("tcp")
    samples = list(read_sheet(tmp_path / "samples.csv"))
    back = [row for row in samples if (row["from"], row["class"]) == ("C", "all")]
    lost = flood["sent"] - flood["received"]
    # The flood shared its queue with TCP's acknowledgements.
    assert 100 < lost <= sum(int(row["dropped_packets"]) for row in back) < lost + tcp["sent"]
    assert 8e6 < tcp["goodput_bps"] < tcp["throughput_bps"] <= 20.5e6
    assert 0.008 < tcp["rtt_s"] <= tcp["rtt_max_s"] < 0.5
    readings = list(read_sheet(tmp_path / "tcp.csv"))
    assert fmean(float(row["rtt_s"]) for row in readings) == pytest.approx(tcp["rtt_s"], rel=0.01)
    assert max(int(row["cwnd_bytes"]) for row in readings) > 20e6 / 8 * 0.008
    again = read_scenario(tmp_path / "scenario.yaml").document["events"]
    assert again[-1]["stop_traffic"] == "tcp"


def test_where_nothing_is_measured_the_cells_are_empty_and_settings_are_refused(tmp_path):
    run({"topology": LINE}, backend="sim", out=tmp_path)
    assert {row["carried_bps"] for row in read_sheet(tmp_path / "links.csv")} == {""}
    for setting in ({"capture": "all"}, {"dataplane": {"sample_period": "1s"}}):
        with pytest.raises(EmulationError, match="needs the mininet backend"):
            sim(LINE, **setting)


@pytest.mark.parametrize(
    ("scenario", "error"),
    [
        ({"capture": "most"}, "expected true, false or all"),
        ({"dataplane": {"sample_period": "1ms"}}, "at least 10 ms"),
        ({"traffic": {"protocol": "tcp", "size": "100B"}}, "only a UDP flow"),
        ({"traffic": {"rate": "1Mbps", "congestion": "reno"}}, "only a TCP flow"),
    ],
)
def test_bad_input(scenario, error):
    if "traffic" in scenario:
        scenario = {
            "events": [{"at": "0s", "traffic": {"from": "A", "to": "C", **scenario["traffic"]}}]
        }
    with pytest.raises(InputError, match=error):
        read_scenario({"topology": LINE, **scenario})
