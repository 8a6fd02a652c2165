"""`qosnet run` as a whole process: however it ends, nothing of it remains."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import pytest
from real_backends import PATIENCE_S, marked_processes, needs_mininet, needs_proc, on_both, wait_for

from qosnet.node.kernel import linux

pytestmark = needs_proc

SCENARIO = """
topology: ring:4
duration: {duration}
load:
  - calls: {{per_second: 200, between: uniform, rate: 1Mbps, hold: 100ms}}
"""
CAP_NET_ADMIN, CAP_NET_RAW, CAP_SYS_ADMIN = 12, 13, 21
DROP_FROM_BOUNDING_SET = 24


class Run:
    def __init__(self, folder, backend, duration="600s", **options):
        self.mark = str(uuid.uuid4())
        self.out = folder / self.mark
        scenario = folder / f"{self.mark}.yaml"
        scenario.write_text(SCENARIO.format(duration=duration))
        command = [sys.executable, "-m", "qosnet.emulation.cli.main", "run", scenario]
        self.process = subprocess.Popen(
            [*command, "--backend", backend, "--out", self.out],
            env={**os.environ, "TEST_RUN": self.mark},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )

    def processes(self):
        return marked_processes(self.mark)

    def wait_for_calls(self):
        calls = self.out / "calls.csv"
        wait_for(lambda: calls.exists() and calls.read_text().count("accepted") > 3)

    def wait_for_switches(self):
        wait_for(lambda: len(self.processes()) >= 6)

    def finish(self):
        """The exit status and what it said, once every process of the run has gone."""
        _, errors = self.process.communicate(timeout=PATIENCE_S)
        wait_for(lambda: not self.processes())
        assert "Traceback" not in errors
        return self.process.returncode, errors

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture
def launch(tmp_path):
    runs = []

    def start(*arguments, **options):
        runs.append(Run(tmp_path, *arguments, **options))
        return runs[-1]

    yield start
    for run in runs:
        run.process.kill()
        run.process.communicate()


def host_state():
    settings = ["ipv4/ip_forward", "ipv4/conf/all/rp_filter", "ipv4/icmp_ratemask"]
    settings += ["core/rmem_max", "core/wmem_max", "ipv4/neigh/default/gc_thresh3"]
    files = ["/proc/net/route", "/proc/self/mountinfo", "/etc/hosts", "/proc/sys/fs/file-max"]
    files += [f"/proc/sys/net/{name}" for name in settings]
    return socket.if_nameindex(), {f: Path(f).read_text() for f in files if os.path.exists(f)}


def namespaces_of(pids):
    found = set()
    for pid in pids:
        with suppress(OSError):
            found.add(os.stat(f"/proc/{pid}/ns/net").st_ino)
    return found


def parent_of(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


@on_both
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_cut_short_leaves_only_a_readable_folder(name, ending, launch):
    before = host_state()
    run = launch(name)
    run.wait_for_calls()
    assert len(run.processes()) > 5
    assert len(namespaces_of(run.processes())) == (6 if name == "mininet" else 1)
    assert host_state() == before
    os.killpg(run.process.pid, ending)
    status, _ = run.finish()
    assert status != 0
    assert host_state() == before
    summary = run.summary()
    if ending == signal.SIGINT:
        assert summary["status"] == "interrupted"
        assert summary["messages"]["datagrams"] == summary["messages"]["captured"] > 0
    assert all(json.loads(line) for line in (run.out / "events.jsonl").read_text().splitlines())
    trace = [sys.executable, "-m", "qosnet.emulation.cli.main", "trace", run.out / "trace.pcapng"]
    assert "hello" in subprocess.check_output(trace, text=True).lower()


@on_both
@pytest.mark.parametrize(("ending", "processes"), [(signal.SIGKILL, 2), (signal.SIGINT, 4)])
def test_a_run_that_is_cut_short_while_it_starts_leaves_nothing(name, ending, processes, launch):
    run = launch(name)
    wait_for(lambda: len(run.processes()) >= processes)
    os.killpg(run.process.pid, ending)
    assert run.finish()[0] != 0


@needs_mininet
def test_the_loss_of_the_fork_server_ends_the_run(launch):
    run = launch("mininet")
    run.wait_for_switches()
    parents = [parent_of(pid) for pid in run.processes()]
    os.kill(max(parents, key=parents.count), signal.SIGKILL)
    status, errors = run.finish()
    assert status == 3
    assert "fork server ended unexpectedly" in errors


@on_both
def test_a_switch_that_dies_gives_status_3(name, launch):
    run = launch(name)
    run.wait_for_switches()
    parents = {pid: parent_of(pid) for pid in run.processes()}
    os.kill(min(parents.keys() - parents.values()), signal.SIGSEGV)
    status, errors = run.finish()
    assert status == 3
    assert "died: signal 11" in errors
    assert run.summary()["status"] == "failed"


@on_both
def test_two_runs_at_once_do_not_disturb_each_other(name, launch):
    doomed = launch(name)
    survivor = launch(name, duration="1s")
    doomed.wait_for_switches()
    wait_for(lambda: len(survivor.processes()) >= 6 or survivor.process.poll() is not None)
    doomed.process.kill()
    assert survivor.finish()[0] == 0
    summary = survivor.summary()
    assert summary["calls"]["acceptance"] == 1
    assert not any(summary["audit"].values())


@on_both
def test_too_few_descriptors_are_refused_at_the_start(name, launch):
    run = launch(name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)))
    status, errors = run.finish()
    assert status == 3
    assert "ulimit -n" in errors


@needs_mininet
@pytest.mark.skipif(os.geteuid() != 0, reason="every other test already runs without root")
def test_mininet_needs_no_privilege(launch):
    def give_up_privilege():
        # Out of the bounding set, these are gone at exec. Root's files stay readable.
        for capability in (CAP_NET_ADMIN, CAP_NET_RAW, CAP_SYS_ADMIN):
            linux.call("prctl", DROP_FROM_BOUNDING_SET, capability, 0, 0, 0)

    if subprocess.run(["unshare", "-Urn", "true"], preexec_fn=give_up_privilege).returncode:
        pytest.skip("user namespaces are not allowed here")
    run = launch("mininet", duration="1s", preexec_fn=give_up_privilege)
    run.wait_for_switches()
    assert len({os.readlink(f"/proc/{pid}/ns/user") for pid in run.processes()}) == 2
    assert run.finish()[0] == 0
