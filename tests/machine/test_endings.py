"""Runs that a signal, a full disk or a path that is not UTF-8 gets in the way of."""

import csv
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from scenarios import payloads

from qosnet.emulation.backends.choose import mininet_obstacle
from qosnet.emulation.cli.example import EXAMPLES

QOSNET = [sys.executable, "-m", "qosnet.emulation.cli.main"]
BUSY = """
topology: ring:4
duration: {}
load: [{{calls: {{per_second: 300, rate: 1Mbps, hold: 20ms}}}}]
"""
# The command, with signals that arrive just as one of its functions is called.
SIGNALLED = """
import signal, sys
from qosnet.emulation.backends.sim.network import VirtualNetwork
from qosnet.emulation.cli.main import main
from qosnet.emulation.results.folder import RunFolder
from qosnet.emulation.results.recorder import Recorder

owner, name = sys.argv.pop(1).split(".")
owner, numbers = globals()[owner], sys.argv.pop(1).split(",")
original = getattr(owner, name)

def signalled(*arguments):
    while numbers:
        signal.raise_signal(signal.Signals[numbers.pop(0)])
    return original(*arguments)

setattr(owner, name, signalled)
main()
"""


def command(folder, *arguments, before=QOSNET, **options):
    done = subprocess.run(
        [*before, *arguments], cwd=folder, capture_output=True, text=True, timeout=120, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def signalled(folder, where, signals, backend="sim", **options):
    (folder / "s.yaml").write_text(BUSY.format("100ms"))
    before = [sys.executable, "-c", SIGNALLED, where, signals]
    arguments = ("run", "s.yaml", "--backend", backend, "--out", "out")
    return command(folder, *arguments, before=before, **options)


@pytest.mark.parametrize(
    ("where", "signals", "backend", "has_report"),
    [
        ("VirtualNetwork.stop", "SIGTERM", "sim", True),
        ("Recorder.close", "SIGHUP,SIGHUP", "loopback", True),
        ("RunFolder.write_tables", "SIGINT,SIGINT,SIGINT", "sim", True),
        ("RunFolder.write_report", "SIGINT,SIGINT", "sim", False),
    ],
)
def test_a_signal_after_the_audit_keeps_the_verdict(tmp_path, where, signals, backend, has_report):
    done = signalled(tmp_path, where, signals, backend)
    assert (done.returncode, done.stdout.split()[-1]) == (0, "passed")
    assert summary_of(tmp_path / "out")["passed"]
    assert (tmp_path / "out/tables.json").exists()
    assert (tmp_path / "out/report.html").exists() == has_report
    assert ("qosnet report out" in done.stderr) != has_report


def test_a_hang_up_interrupts_a_run_unless_under_nohup(tmp_path):
    def start(on_hang_up):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        done = signalled(
            tmp_path,
            "VirtualNetwork.give",
            "SIGHUP,SIGHUP",
            preexec_fn=lambda: signal.signal(signal.SIGHUP, on_hang_up),
        )
        return done.returncode, summary_of(tmp_path / "out")["status"]

    assert start(signal.SIG_DFL) == (130, "interrupted")
    assert start(signal.SIG_IGN) == (0, "finished")


def test_a_long_convergence_shows_progress_and_heeds_sigterm(tmp_path):
    arguments = [*QOSNET, "run", "ring:500", "--backend", "sim", "--out", "out"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert any(line.startswith(("building", "converging")) for line in run.stderr)
            run.terminate()
            assert run.wait(60) == 130
        finally:
            run.kill()
    summary = summary_of(tmp_path / "out")
    assert (summary["status"], summary["convergence"]["initial_s"]) == ("interrupted", None)


def check_cut_short(done, folder, reason):
    assert done.returncode == 3
    path, said = done.stderr.splitlines()[-1].removeprefix("qosnet: ").split(": ")
    assert (Path(path).parent.name, said) == ("out", reason)
    summary = summary_of(folder)
    assert (summary["status"], summary["passed"]) == ("failed", False)
    assert summary["error"].endswith(reason)
    events = (folder / "events.jsonl").read_text()
    assert events.endswith("\n") and [json.loads(line) for line in events.splitlines()]
    for sheet in folder.glob("*.csv"):
        text = sheet.read_text()
        assert text.endswith("\n") and len(set(map(len, csv.reader(text.splitlines())))) == 1
    assert list(payloads(folder / "trace.pcapng"))
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(("backend", "duration"), [("sim", "1s"), ("loopback", "100s")])
def test_a_file_that_cannot_grow_ends_the_run_in_whole_lines(tmp_path, backend, duration):
    (tmp_path / "s.yaml").write_text(BUSY.format(duration))
    done = command(
        tmp_path,
        *("run", "s.yaml", "--backend", backend, "--out", "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    check_cut_short(done, tmp_path / "out", "File too large")


def test_a_full_disk_still_gets_the_final_status(tmp_path):
    if obstacle := mininet_obstacle():
        pytest.skip(obstacle)
    (tmp_path / "s.yaml").write_text(BUSY.format("1000s"))
    (tmp_path / "disk").mkdir()
    script = (
        'mount -t tmpfs -o size=400k none disk && "$@"; status=$?; cp -r disk/out .; exit $status'
    )
    before = ["unshare", "-rm", "sh", "-c", script, "sh", *QOSNET]
    done = command(
        tmp_path, "run", "s.yaml", "--backend", "sim", "--out", "disk/out", before=before
    )
    check_cut_short(done, tmp_path / "out", "No space left on device")


def test_paths_that_are_not_utf8_run_and_run_again(tmp_path):
    odd = os.fsdecode(b"caf\xe9")
    try:
        (here := tmp_path / odd).mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    shutil.copy(EXAMPLES / "my_weight.py", here / f"{odd}.py")
    (here / f"{odd}.txt").write_text("a b\nb c\n")
    plugin = f"protocols.premium={odd}.py:QuickAndFast"
    first = command(here, "run", f"{odd}.txt", "--backend", "sim", "--set", plugin, "--out", odd)
    assert first.returncode == 0 and (here / odd / "report.html").exists()
    assert command(here, "run", odd, "--backend", "sim").returncode == 0
