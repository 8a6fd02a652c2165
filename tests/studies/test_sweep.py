import json
import os
import signal
import sys
from pathlib import Path

import pytest
from real_backends import needs_proc
from scenarios import qosnet
from scipy import stats
from sweeps import LOADED, PATIENCE_S, QOSNET, rows_of, run_sweep, started, wait_for, write_sweep

from qosnet.emulation import run
from qosnet.emulation.cli.example import EXAMPLES
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.studies.sweep.cells import prepare, resume
from qosnet.emulation.studies.sweep.figures import figure_of
from qosnet.emulation.studies.sweep.reader import read_sweep
from qosnet.emulation.studies.sweep.results import Results
from qosnet.emulation.studies.sweep.store import open_store
from qosnet.topologies import InputError

POLICY, RATE = "protocols.call_routing", "load.0.calls.rate"
FAULTY = """
import os, pathlib, time
from qosnet.protocols import CallPolicy

class Plain(CallPolicy):
    def route(self, graph, request):
        print("routing")
        return self.cheapest(graph, request, lambda arc: 1)

class Raises(CallPolicy):
    def route(self, graph, request):
        return 1 / 0

class Crashes(CallPolicy):
    def route(self, graph, request):
        os._exit(7)

class Waits(Plain):
    def route(self, graph, request):
        if "STALL" in os.environ:
            pathlib.Path(os.environ["STALL"]).write_text(str(os.getpid()))
            time.sleep(600)
        return super().route(graph, request)
"""


def quietly(*_):
    pass


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    path = write_sweep(
        folder,
        seeds=3,
        set={"warmup": "100ms"},
        vary={POLICY: ["premium", "widest"], RATE: ["15Mbps", "5000kbps"]},
        baseline={POLICY: "premium"},
        plot={"y": ["calls.acceptance", "cpg"]},
    )
    done = qosnet("sweep", path.name, "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "runs: 12 of 12" in done.stderr
    return path, folder / "runs" / "sweep", json.loads(done.stdout)


def test_each_row_is_what_a_single_run_gives_and_calls_pair_by_id(grid):
    _, out, _ = grid
    rows = rows_of(out)
    assert len(rows) == 12

    def alone(row, policy):
        settings = {POLICY: policy, RATE: row[RATE], "warmup": "100ms"}
        result = run(LOADED, backend="sim", seed=int(row["seed"]), settings=settings)
        return result.summary, {c["id"]: c for c in result.calls if c["offered_s"] >= 0.1}

    for row in rows:
        summary, new = alone(row, row[POLICY])
        _, old = alone(row, "premium")
        assert float(row["calls.acceptance"]) == summary["calls"]["acceptance"]
        assert int(row["messages.datagrams"]) == summary["messages"]["datagrams"]
        assert int(row["paired_calls"]) == summary["calls"]["offered"]
        changes = [(old[name]["outcome"], new[name]["outcome"]) for name in old]
        assert int(row["lost_calls"]) == changes.count(("accepted", "rejected"))
        assert int(row["gained_calls"]) == changes.count(("rejected", "accepted"))
        same = [name for name in old if old[name]["outcome"] == new[name]["outcome"]]
        hops = [(old[name]["signalling_hops"], new[name]["signalling_hops"]) for name in same]
        total = sum(before for before, _ in hops)
        assert float(row["cpg"]) == 100 * sum(a - b for a, b in hops if a > b) / total
        assert float(row["fpl"]) == 100 * sum(b - a for a, b in hops if b > a) / total
    assert all(any(float(row[key]) for row in rows) for key in ("fpl", "lost_calls"))


def test_means_and_plots_carry_students_interval(grid):
    path, out, summary = grid
    wanted = {POLICY: "widest", RATE: "15Mbps"}
    samples = [float(r["calls.acceptance"]) for r in rows_of(out) if wanted.items() <= r.items()]
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    (found,) = [m["measures"] for m in summary["means"] if m["settings"] == wanted]
    expected = {"mean": (low + high) / 2, "ci95": (high - low) / 2, "runs": 3}
    assert found["calls.acceptance"] == pytest.approx(expected)

    sweep = read_sweep(path)
    cells = prepare(sweep, quietly)
    with open_store(out, path.name) as store:
        assert resume(cells, store) == 12
        figure = figure_of(sweep.plots[0], Results(sweep, cells, store))
    assert [panel.y_label[:4] for panel in figure.panels] == ["shar", "CPG ", "lost"]
    widest = figure.panels[0].series[1]
    assert (widest.label, widest.x) == ("widest", [5, 15])
    assert (widest.y[1], widest.errors[1]) == pytest.approx((expected["mean"], expected["ci95"]))
    assert (out / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "plot.pdf").read_bytes().startswith(b"%PDF")


def test_failed_cells_are_reported_and_the_others_kept(tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY)
    names = ["mine.py:Raises", "mine.py:Crashes", "=nonsense", "mine.py:Plain", "premium"]
    expect = {"expect": ["calls.acceptance > 0.99"]}
    path = write_sweep(tmp_path, vary={POLICY: names}, scenario=LOADED | expect)
    done = qosnet("sweep", path, "--out", tmp_path / "out", "--json", "-j", 1)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    raises, crashes, unknown, plain, _ = rows = rows_of(tmp_path / "out")
    assert [row["status"] for row in rows] == ["error"] * 3 + ["failed"] * 2
    assert "mine.py:Raises failed at line 12: ZeroDivisionError" in raises["problem"]
    assert "exited with status 7" in crashes["problem"]
    assert unknown[POLICY] == "'=nonsense" and "unknown value" in unknown["problem"]
    assert "expected calls.acceptance > 0.99" in plain["problem"] and plain["calls.acceptance"]
    assert len(json.loads(done.stdout)["problems"]) == 5
    kept = done.stderr.partition("for `qosnet run`: ")[2].splitlines()[0]
    with pytest.raises(EmulationError, match="Raises failed at line 12"):
        run(kept, backend="sim")


@needs_proc
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(tmp_path, how, capsys):
    (tmp_path / "mine.py").write_text(FAULTY)
    path = write_sweep(tmp_path, vary={POLICY: ["widest", "mine.py:Waits", "min_hop"]})
    out, stall, scratch = tmp_path / "out", tmp_path / "stall", tmp_path / "tmp"
    scratch.mkdir()
    # A shell starts background jobs with SIGINT ignored, and the tests may be one.
    program = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import runpy; "
    program += f"runpy.run_module({QOSNET[-1]!r}, run_name='__main__')"
    command = (sys.executable, "-c", program, "sweep", path, "--out", out, "-j", 1)
    with started(*command, log=tmp_path / "log", STALL=str(stall), TMPDIR=str(scratch)) as client:
        worker = int(wait_for(lambda: stall.exists() and stall.read_text()))
        with pytest.raises(InputError, match="another sweep is running"):
            run_sweep(path, out)
        client.send_signal(how)
        status = client.wait(PATIENCE_S)
    wait_for(lambda: not os.listdir(scratch) and not is_running(worker))
    if how == signal.SIGINT:
        assert status == 130
        assert [row["status"] for row in rows_of(out)] == ["passed", "pending", "pending"]
    (first,) = (out / "cells").iterdir()
    written = first.stat().st_mtime_ns
    assert run_sweep(path, out) == 0
    assert "resuming: 1 of 3" in capsys.readouterr().err
    assert first.stat().st_mtime_ns == written
    assert [row["status"] for row in rows_of(out)] == ["passed"] * 3


def is_running(pid):
    """A zombie, which a container's first process may never reap, has no command line."""
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    except OSError:
        return False


def test_resuming_reruns_what_was_edited_or_damaged(tmp_path):
    net, out = tmp_path / "net.yaml", tmp_path / "out"
    net.write_text("links: [[A, B], [B, C]]")
    path = write_sweep(tmp_path, vary={"topology": ["net.yaml", "ring:3", "ring:5"]})
    assert run_sweep(path, out) == 0
    net.write_text("links: [[A, B], [B, C], [C, D]]")
    (ring,) = [f for f in (out / "cells").iterdir() if '"nodes":5' in f.read_text()]
    ring.write_text(ring.read_text()[:50])
    assert run_sweep(path, out) == 0
    assert json.loads((out / "sweep.json").read_text())["resumed"] == 1
    assert [row["nodes"] for row in rows_of(out)] == ["4", "3", "5"]
    with pytest.raises(InputError, match=r"holds the results of sweep\.yaml"):
        run_sweep(write_sweep(tmp_path, "other.yaml"), out)
    with pytest.raises(InputError, match="is not empty"):
        run_sweep(path, tmp_path)


def test_a_baseline_off_the_grid_runs_once_for_each_seed(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "s.yaml").write_text(json.dumps(LOADED))
    (tmp_path / "mine.py").write_text(FAULTY)  # beside the sweep, not the scenario
    keys = {"vary": {POLICY: ["mine.py:Plain", "widest"]}, "baseline": {POLICY: "premium"}}
    sweep = read_sweep(write_sweep(tmp_path, scenario="lib/s.yaml", seeds="4..5", **keys))
    cells = prepare(sweep, quietly)
    assert [str(cell).removeprefix(f"{POLICY}=") for cell in cells if not cell.error] == [
        f"{name}, seed {seed}" for name in ("mine.py:Plain", "widest", "premium") for seed in (4, 5)
    ]


def test_a_sweep_runs_on_real_sockets(tmp_path):
    path = write_sweep(tmp_path, backend="loopback")
    assert run_sweep(path, tmp_path / "out") == 0
    (row,) = rows_of(tmp_path / "out")
    offered = run(LOADED, backend="sim").summary["calls"]["offered"]
    assert (row["backend"], int(row["calls.offered"])) == ("loopback", offered)


def test_the_example_is_a_sound_sweep():
    sweep = read_sweep(EXAMPLES / "compare-policies.yaml")
    cells = prepare(sweep, quietly)
    assert len({cell.digest for cell in cells if not cell.error}) == 45


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sedes": 3}, "did you mean 'seeds'"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": [1, 1]}, "each only once"),
        ({"seeds": "5..2"}, "at least 5"),
        ({"seeds": 60_000, "vary": {"delay": ["1ms", "2ms"]}}, "120,000 runs"),
        ({"format": 2}, "upgrade qosnet"),
        ({"backend": "simm"}, "did you mean 'sim'"),
        ({"scenario": "missing.yaml"}, "missing.yaml: no such file"),
        ({"vary": {"seed": [1, 2]}}, "under `seeds`"),
        ({"vary": {POLICY: "widest"}}, "expected a list"),
        ({"vary": {POLICY: []}}, "expected a list"),
        ({"vary": {POLICY: ["widest", "widest"]}}, "listed twice"),
        ({"vary": {"protocols.premum": ["sp", "ebsp"]}}, "did you mean 'premium'"),
        ({"baseline": "none"}, "say which setting"),
        ({"plot": {"y": "cpg"}}, "needs a `baseline`"),
        ({"plot": {"y": "calls.aceptance"}}, "did you mean 'calls.acceptance'"),
        ({"plot": {"x": "delay"}}, "is not under `vary`"),
        ({"plot": {"name": "../up"}}, "letters, digits"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        run_sweep(write_sweep(tmp_path, **keys), tmp_path / "out")
    assert "sweep.yaml" in str(refusal.value)
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(EmulationError, match="needs matplotlib: install the `studies` extra"):
        run_sweep(write_sweep(tmp_path, plot={}), tmp_path / "out")
