import csv
import gc
import json
import shutil
import signal
import sys
from itertools import pairwise
from pathlib import Path

import msgpack
import pytest
from scenarios import TWO_WAYS, call, events_of, payloads, qosnet, sim

from qosnet.emulation import run
from qosnet.emulation.backends.sim.backend import SimBackend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.core.summary_keys import SUMMARY_KEYS
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.results.calls import read_calls
from qosnet.emulation.runner.runs import conduct
from qosnet.emulation.view.page import write_report
from qosnet.node.switch import Switch
from qosnet.topologies import InputError

LOAD = [{"calls": {"per_second": 100, "rate": "5Mbps..40Mbps", "hold": "0.3s"}}]
ROUGH = {
    "topology": "hierarchy:3x3",
    "capacity": "50Mbps..200Mbps",
    "duration": "2s",
    "protocols": {"advertisement_noise": "20%", "predictor": "conv"},
    "events": [
        {"at": "0s", "impair": {"link": "all", "loss": "5%", "duplicate": "5%", "jitter": "1ms"}},
        {"at": "0.5s", "fail": {"node": "random"}},
        {"at": "1s", "fail": {"link": "random", "oneway": True}},
        {"at": "1.5s", "restore": {"node": "all"}},
    ],
    "load": [*LOAD, {"calls": {"utilisation": "5%", "rate": "5Mbps", "hold": "1s", "slack": 1.3}}],
}
REPEATED = ("calls.csv", "events.jsonl", "trace.pcapng", "summary.json", "tables.json")
PLUGIN = """
from qosnet.protocols.calls.predictors import Linear
class Mine(Linear): pass
"""


def test_a_seed_gives_the_same_bytes_in_any_process_and_from_the_folders_own_scenario(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(ROUGH))
    assert run(tmp_path / "s.json", backend="sim", out=tmp_path / "0").passed
    for source, salt in (("s.json", "1"), ("0/scenario.yaml", "2")):
        arguments = "run", source, "--backend", "sim", "--out", salt
        assert qosnet(*arguments, cwd=tmp_path, PYTHONHASHSEED=salt).returncode == 0
        for name in (*REPEATED, "scenario.yaml"):
            assert (tmp_path / salt / name).read_bytes() == (tmp_path / "0" / name).read_bytes()
    other = run(ROUGH, backend="sim", seed=2)
    assert other.calls != list(read_calls(tmp_path / "0" / "calls.csv"))


def test_the_files_agree_with_each_other(tmp_path):
    result = sim(duration="2s", load=LOAD, out=tmp_path)
    summary, rows, events = result.summary, result.calls, events_of(tmp_path)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert rows == sim(duration="2s", load=LOAD).calls
    decoded = [msgpack.unpackb(payload) for payload in payloads(tmp_path / "trace.pcapng")]
    assert len(decoded) == summary["messages"]["datagrams"]
    setups = [
        m for datagram in decoded for m in datagram.get("messages", ()) if m["type"] == "setup"
    ]
    assert len(setups) == summary["messages"]["by_type"]["setup"]
    times = [event["time_s"] for event in events]
    assert times == sorted(times) and (events[0]["event"], events[-1]["event"]) == ("start", "end")
    accepted = [row for row in rows if row["outcome"] == "accepted"]
    assert 0 < len(accepted) == summary["calls"]["accepted"] < len(rows)
    assert summary["calls"]["signalling_hops"] == sum(row["signalling_hops"] for row in rows)
    setups = sorted(row["setup_s"] for row in accepted)
    median = setups[(len(setups) - 1) // 2]
    assert summary["calls"]["setup_p50_s"] == pytest.approx(median, rel=0.005)
    for key in (*SUMMARY_KEYS, *Calls.summary_keys):
        section, _, name = key.rpartition(".")
        assert name in summary.get(section, summary)


def test_links_csv_has_the_mean_and_peak_of_each_direction(tmp_path):
    calls = call("1s", "A", "B", hold="996ms"), call("1.5s", "A", "B", rate="30Mbps")
    sim(TWO_WAYS, *calls, duration="3s", warmup="0.5s", out=tmp_path)
    rows = {(row["from"], row["to"]): row for row in read_sheet(tmp_path / "links.csv")}
    assert len(rows) == 10 and rows["B", "A"]["peak_reserved_bps"] == "0"
    assert int(rows["A", "B"]["peak_reserved_bps"]) == 40e6
    assert int(rows["A", "B"]["mean_reserved_bps"]) == (10e6 * 1 + 30e6 * 1.5) / 2.5


def test_names_are_no_formulas_and_come_back_exactly(tmp_path):
    names = ["=1+1", "'=x", "@a", '-2,"b"', "+Köln"]
    topology = {"links": [list(pair) for pair in pairwise(names)]}
    events = [call("0s", name, names[i - 1], id=name) for i, name in enumerate(names)]
    result = sim(topology, *events, out=tmp_path)
    for sheet in tmp_path.glob("*.csv"):
        cells = [cell for row in csv.reader(sheet.read_text().splitlines()) for cell in row]
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    assert sorted((row["id"], row["source"], row["path"][0]) for row in result.calls) == [
        (name,) * 3 for name in sorted(names)
    ]
    assert (
        read_scenario(tmp_path).events
        == read_scenario({"topology": topology, "events": events}).events
    )


def test_a_plug_in_travels_with_the_folder(tmp_path):
    (tmp_path / "work" / "lib").mkdir(parents=True)
    (tmp_path / "work" / "lib" / "mine.py").write_text(PLUGIN)
    scenario = tmp_path / "work" / "s.yaml"
    scenario.write_text("topology: ring:3\nprotocols: {predictor: 'lib/mine.py:Mine'}")
    run(scenario, backend="sim", out=tmp_path / "first")
    shutil.rmtree(tmp_path / "work")
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    assert read_scenario(moved).settings.predictor == f"{moved}/mine.py:Mine"
    assert run(moved, backend="sim").passed


def test_a_folder_that_holds_anything_is_left_alone(tmp_path):
    (tmp_path / ".notes").write_text("mine")
    for out in (tmp_path, tmp_path / ".notes"):
        with pytest.raises(InputError, match="name a new or empty folder"):
            sim(out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_run_leaves_readable_files(tmp_path, request):
    def interrupt(conductor):
        if conductor.now() > 1e9:
            signal.raise_signal(signal.SIGINT)
            deferred.append(True)

    deferred = []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    scenario = read_scenario({"topology": TWO_WAYS, "duration": "9s", "load": LOAD})
    with pytest.raises(KeyboardInterrupt):
        conduct(scenario, SimBackend, tmp_path, on_tick=interrupt)
    assert deferred == [True]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["passed"], summary["audit"]) == ("interrupted", False, None)
    rows = list(read_calls(tmp_path / "calls.csv"))
    assert len(rows) == summary["calls"]["accepted"] + summary["calls"]["rejected"] > 50
    assert any(row["start_s"] and row["end_s"] is None for row in rows)
    assert events_of(tmp_path)[-1]["status"] == "interrupted"
    assert len(list(payloads(tmp_path / "trace.pcapng"))) == summary["messages"]["captured"]


def test_a_switch_that_dies_ends_the_run_with_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr(Switch, "command", lambda *_: 1 / 0)
    with pytest.raises(EmulationError, match=r"(?s)switch A died.*ZeroDivisionError"):
        sim(TWO_WAYS, call(), out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "failed" and "ZeroDivisionError" in summary["error"]


def test_memory_follows_the_calls_in_progress(tmp_path):
    held = []

    def measure(conductor):
        if conductor.now() > 1e9 * (1 + 3 * len(held)):
            conductor.snapshot()
            gc.collect()
            held.append(sys.getallocatedblocks())

    load = [{"calls": {"per_second": 500, "rate": "20Mbps", "hold": "10ms"}}]
    scenario = read_scenario({"topology": "line:3", "duration": "4.2s", "load": load})
    conduct(scenario, SimBackend, tmp_path, on_tick=measure)
    assert held[1] - held[0] < 750  # half an object for each call in between


def test_a_folder_of_format_1_still_opens_and_runs(tmp_path):
    folder = Path(__file__).parent / "format-1"
    stored = json.loads((folder / "summary.json").read_text())
    result = run(folder, backend="sim")
    assert result.passed
    assert result.tables["premium"] == json.loads((folder / "tables.json").read_text())["premium"]
    offers = [
        sorted((row["id"], row["source"], row["offered_s"]) for row in rows if row["attempt"] == 1)
        for rows in (result.calls, read_calls(folder / "calls.csv"))
    ]
    assert offers[0] == offers[1] and len(offers[0]) == stored["calls"]["offered"]
    assert write_report(folder, tmp_path / "report.html").stat().st_size
    listed = qosnet("trace", folder / "trace.pcapng", "--call", "c1")
    assert listed.returncode == 0 and "crankback" in listed.stdout.lower()
