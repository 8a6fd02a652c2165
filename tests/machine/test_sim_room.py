"""What `sim` refuses, warns of and stops, for want of memory or time."""

import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from qosnet.emulation import EmulationError, Lab, run
from qosnet.emulation.backends.sim import cost, memory
from qosnet.emulation.backends.sim.backend import SimBackend
from qosnet.emulation.cli import progress
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import conduct
from qosnet.node.switch import Switch

# Prints the estimate, and how much the process really grew. It writes no files, which costs least.
MEASURED = """
import json, sys
from qosnet.emulation.backends.sim.backend import SimBackend
from qosnet.emulation.backends.sim.cost import costs
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import conduct

def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024

conduct(read_scenario("line:2"), SimBackend)
scenario, before = read_scenario(json.loads(sys.argv[1])), peak()
conduct(scenario, SimBackend, keep_rows=False)
print(sum(part.memory for part in costs(scenario.size())), peak() - before)
"""


def loaded(duration, **calls):
    load = {"rate": "1kbps", "between": ["n0", "n2"]} | calls
    return {"topology": "line:3", "duration": duration, "load": [{"calls": load}]}


def check(source, **settings):
    return read_scenario(source, settings=settings).check(SimBackend)


@pytest.fixture
def room(monkeypatch):
    monkeypatch.setattr(cost, "room_to_grow", lambda: 400_000_000)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("source", ["ring:80", "hierarchy:5x5x5", loaded("1s", per_second=1500)])
def test_the_estimate_is_below_the_truth_and_not_far(source):
    said = subprocess.check_output([sys.executable, "-c", MEASURED, json.dumps(source)])
    estimate, truth = map(float, said.split())
    assert truth / 4 < estimate < truth


def test_a_network_that_cannot_fit_is_refused_and_the_remedy_works(room, tmp_path):
    with pytest.raises(EmulationError, match=r"400 MB are free.*protocols\.hierarchy=auto"):
        run("ring:1000", backend="sim", out=tmp_path / "out")
    assert not any(tmp_path.iterdir())
    assert check("ring:1000", **{"protocols.hierarchy": "auto"}) == []


def test_islands_do_not_know_each_other(room):
    links = [{"endpoints": [f"a{pair}", f"b{pair}"]} for pair in range(500)]
    assert check({"topology": {"links": links}}) == []


def test_a_load_is_judged_by_the_calls_that_it_holds(room):
    with pytest.raises(EmulationError, match=r"500,000 calls at once.*shorter hold"):
        check(loaded("50s", per_second=10_000))
    assert check(loaded("50s", per_second=10_000, hold="1s")) == []
    assert check(loaded("50s", per_second=10_000, rate="1Mbps")) == []  # the link holds 1,000


def test_hours_are_warned_of_with_their_cause(room):
    (warning,) = check(loaded("10000s", per_second=10_000, hold="1s"))
    assert "hours, mostly for 100,000,000 arrivals" in warning
    (warning,) = check({"topology": "ring:100", "duration": "10000000s"})
    assert "timers.hello" in warning


def test_a_lab_warns_of_hours(room):
    with pytest.warns(RuntimeWarning, match="hours, mostly for") as caught:
        Lab(loaded("10000s", per_second=10_000, hold="1s"), backend="sim")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("slowness", "forecasts"), [(100, []), (1800, ["4.9"])])
def test_hours_are_forecast_once_from_the_pace(slowness, forecasts, monkeypatch, capsys):
    wall = SimpleNamespace(monotonic=lambda: 1.0)
    monkeypatch.setattr(progress, "time", wall)
    shown = progress.Progress()

    def tick(conductor):
        if conductor.phase == "playing":
            wall.monotonic = lambda: 2 + conductor.now() / 1e9 * slowness
        shown.update(conductor)

    conduct(read_scenario({"topology": "line:2", "duration": "10s"}), SimBackend, on_tick=tick)
    assert re.findall(r"takes (\S+) more hours", capsys.readouterr().err) == forecasts


def test_a_run_that_outgrows_the_memory_ends_with_its_results(monkeypatch, tmp_path):
    left = iter(range(200_000_000, -1, -1_000_000))
    monkeypatch.setattr(memory, "room_to_grow", lambda: next(left))
    monkeypatch.setattr(memory, "_LOOK_S", 0)
    with pytest.raises(EmulationError, match="running out of memory, with 19 MB left: allow more"):
        run(loaded("10s", per_second=1000), backend="sim", out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "failed" and summary["calls"]["accepted"] > 0


def test_a_switch_without_memory_is_not_blamed(monkeypatch):
    monkeypatch.setattr(Switch, "receive", lambda *_: bytes(2**62))
    with pytest.raises(EmulationError, match=r"^sim ran out of memory: allow more"):
        run("ring:3", backend="sim")
