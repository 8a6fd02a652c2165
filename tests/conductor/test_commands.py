import json
import sys

import pytest
from scenarios import CLEAN, qosnet
from typer.testing import CliRunner

from qosnet.emulation import run
from qosnet.emulation.backends.choose import backend_class, mininet_obstacle
from qosnet.emulation.cli.bar import Bar
from qosnet.emulation.cli.example import EXAMPLES, example, is_sweep
from qosnet.emulation.cli.main import build
from qosnet.emulation.cli.verdict import print_summary
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies import InputError

SCENARIOS = [path.stem for path in sorted(EXAMPLES.glob("*.yaml")) if not is_sweep(path)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "demo"])
def test_each_example_runs_as_it_is_copied(name):
    """Those that need the data plane are only read here: its own tests run them."""
    example(name)
    try:
        read_scenario(f"{name}.yaml").check(backend_class("sim"))
    except EmulationError as error:
        assert "mininet" in str(error)
        return
    result = run(f"{name}.yaml", backend="sim")
    assert result.passed, result.summary


def test_example_lists_suggests_and_never_overwrites(tmp_path):
    listed = json.loads(CliRunner().invoke(build(["example"]), ["example", "--json"]).stdout)
    assert {entry["name"] for entry in listed} >= set(SCENARIOS)
    assert all(entry["description"] for entry in listed)
    with pytest.raises(InputError, match="did you mean 'failover'"):
        example("failovr")
    (tmp_path / "failover.yaml").write_text("mine")
    with pytest.raises(InputError, match="already here"):
        example("failover")
    assert (tmp_path / "failover.yaml").read_text() == "mine"


def test_the_demo_recovers_on_a_real_network(tmp_path):
    done = qosnet("demo")
    assert done.returncode == 0, done.stdout + done.stderr
    [folder] = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["backend"] == ("loopback" if mininet_obstacle() else "mininet")
    assert (summary["nodes"], summary["audit"]) == (50, CLEAN)
    assert summary["calls"]["restored"] and len(summary["convergence"]["after_events_s"]) == 4
    assert "fail switch Hannover" in done.stderr
    assert folder.name in done.stdout and len(done.stdout.splitlines()) < 25


def test_json_is_the_summary_and_a_missed_expectation_exits_with_1(tmp_path):
    arguments = "--backend", "sim", "--out", "o", "--json", "--capacity", "5Mbps"
    done = qosnet("run", "ring:3", *arguments, "--set", "expect.0=nodes == 4")
    assert done.returncode == 1
    assert json.loads(done.stdout) == json.loads((tmp_path / "o" / "summary.json").read_text())
    assert "5Mbps" in (tmp_path / "o" / "scenario.yaml").read_text()


@pytest.mark.parametrize(
    ("setting", "status"),
    [("duraton=1s", 2), ("events.0={at: 0s, exec: {node: n0, command: [env]}}", 3)],
)
def test_a_refusal_comes_before_anything_is_written(tmp_path, setting, status):
    done = qosnet("run", "line:2", "--backend", "sim", "--set", setting)
    assert (done.returncode, done.stdout) == (status, "")
    assert "Traceback" not in done.stderr and not any(tmp_path.iterdir())


def test_the_terminal_says_when_timing_is_not_to_be_trusted(capsys):
    summary = run("line:2", backend="sim").summary | {"timing_trusted": False, "lag_s": 0.4}
    summary["messages"]["kernel_drops"] = 7
    print_summary(summary, None)
    assert "not to be trusted: lag 400 ms, 7 datagrams dropped" in capsys.readouterr().out


def test_on_a_terminal_the_bar_moves_in_place_and_keeps_text_as_text(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bar = Bar()
    bar.show("[red]first", 1, 4)
    bar.show("second", 3, 4)
    bar.say("done")
    shown = capsys.readouterr().err
    assert "[red]first" in shown and "━" in shown
    assert "\n" not in shown[: shown.index("second")]
    assert shown.endswith("\x1b[2Kdone\n")
