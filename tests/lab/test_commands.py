"""The lab commands, each in a process of its own."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys

import pytest
from labs import QOSNET, user_in
from real_backends import needs_mininet, needs_proc, wait_for

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import checkup, registry
from qosnet.emulation.results.calls import COLUMNS
from qosnet.emulation.trace.reader import open_capture


@pytest.fixture
def user(tmp_path):
    with user_in(tmp_path) as user:
        yield user


def status_of(folder):
    return json.loads((folder / "summary.json").read_text())["status"]


def test_two_labs_keep_apart_and_to_their_owner(user):
    names = ["[red]A", "NO", "1.10"]
    links = [{"endpoints": pair} for pair in zip(names, [*names[1:], names[0]], strict=True)]
    (user.folder / "odd.json").write_text(json.dumps({"links": links}))
    user.run("up", "odd.json", "--backend", "sim", "--out", "first")
    assert "--name" in user.run("up", "ring:3", status=2).stderr
    other = user.json("up", "line:2", "--backend", "sim", "--name", "other")
    assert "lab, other" in user.run("show", "nodes", status=2).stderr
    assert stat.S_IMODE(user.labs.stat().st_mode) == 0o700
    assert stat.S_IMODE((user.labs / "lab.sock").stat().st_mode) == 0o600

    os.kill(other["pid"], signal.SIGTERM)
    wait_for(lambda: not (user.labs / "other.lab").exists())
    assert status_of(user.folder / other["folder"]) == "finished"

    row = user.json("call", "[red]A", "1.10", "--rate", "1Mbps")
    assert tuple(row) == COLUMNS and row["path"] == ["[red]A", "1.10"]
    assert "[red]A → 1.10" in user.run("show", "calls").stdout
    refusal = user.run("call", "NO", "1.10", "--rate", "1Mbps", "--max-delay", "5", status=2)
    assert "--max-delay: '5' has no unit" in refusal.stderr
    assert user.json("impair", "NO", "1.10", "--loss", "1%")[0]["loss"] == 0.01
    told = user.run("change", "NO", "1.10", "--queue", "20pkt", "--delay", "7ms", "--oneway").stdout
    assert "NO → 1.10: delay 7ms, queue 20pkt; converged" in told
    assert "→ 20pkt  ← auto" in user.run("show", "links").stdout
    assert "--queue: '9' is not" in user.run("change", "all", "--queue", "9", status=2).stderr
    needless = user.run("restore", "NO", "1.10")
    assert needless.stdout == "" and "link NO–1.10 had not failed" in needless.stderr
    assert user.json("restore", "NO", "1.10") == {"converged_s": 0}
    assert user.run("burst", *names, "--rate", "1Mbps", "--hold", "1000s").stdout == "b1\n"
    assert "b1" in user.run("show", "bypass").stdout
    assert "needs the mininet backend" in user.run("exec", "NO", "--", "true", status=3).stderr
    user.run("report", "first")
    assert status_of(user.folder / "first") == "running"
    assert user.json("down")["calls"]["accepted"] == 1
    assert list(user.labs.iterdir()) == []
    assert "no lab is up" in user.run("down", status=2).stderr


def test_a_lab_that_cannot_start_leaves_nothing(user):
    assert "missing.yaml" in user.run("up", "missing.yaml", status=2).stderr
    assert "cannot name a lab" in user.run("up", "ring:3", "--name", "../x", status=2).stderr
    assert [path.name for path in user.folder.rglob("*")] == ["labs"]


@needs_proc
def test_a_killed_lab_is_noticed_and_cleared(user):
    lab = user.json("up", "line:2", "--backend", "loopback", "--out", "run")
    os.kill(lab["pid"], signal.SIGKILL)
    wait_for(lambda: not user.processes())
    assert "it was killed" in user.run("show", "nodes", status=3).stderr
    assert list(user.labs.iterdir()) == []
    assert status_of(user.folder / "run") == "interrupted"


@needs_proc
def test_the_death_of_a_switch_is_told_and_frees_the_name(user):
    user.run("up", "line:2", "--backend", "loopback")
    os.kill(user.json("show", "nodes", "n1")[0]["pid"], signal.SIGKILL)
    wait_for(lambda: not user.processes())
    assert "switch 'n1' died" in user.run("up", "line:2", "--backend", "sim").stderr
    shutil.rmtree(user.labs)
    wait_for(lambda: not user.processes())  # as nobody could reach it any more


@needs_mininet
def test_programs_and_captures_in_a_real_network(user):
    assert "--scale" in user.run("up", "line:3", "--backend=mininet", "--capacity=1Tbps").stderr
    with user.start("capture", "n1", "n2", "--out", "live", stderr=subprocess.PIPE) as capture:
        assert b"capturing" in capture.stderr.readline()
        send = "import socket, sys; socket.socket(2, 2).sendto(b'marked', ('n2', 9)); sys.exit(5)"
        user.run("exec", "n0", "--", sys.executable, "-c", send, status=5)
        inside = user.run("shell", "n1", input=" ".join([*QOSNET, 'show nodes "$QOSNET_NODE"']))
        assert "10.0.0.2" in inside.stdout
        capture.send_signal(signal.SIGINT)
        assert capture.wait() == 0
    assert b"marked" in (user.folder / "live").read_bytes()
    with open_capture(user.folder / "live") as opened:
        assert list(opened) and not opened.cut_short
    assert "exists already" in user.run("capture", "--out", "live", status=2).stderr

    waiting = ("exec", "n2", "--", "sh", "-c", "echo ready; sleep 1000")
    with user.start(*waiting, stdout=subprocess.PIPE) as program:
        program.stdout.readline()
        user.run("down")
        assert program.wait() == 128 + signal.SIGKILL
    wait_for(lambda: not user.processes())


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_follows_a_capture_down_a_pipe(user):
    user.run("up", "line:3", "--backend", "sim", "--set", "timers.hello=50ms")
    with user.start("capture", "--link", "1", stdout=subprocess.PIPE) as capture:
        fields = ["-T", "fields", "-e", "frame.interface_name"]
        tshark = ["tshark", "-c", "3", "-r", "-", *fields]
        assert subprocess.check_output(tshark, stdin=capture.stdout).split() == [b"link1"] * 3
        capture.stdout.close()
        assert capture.wait() == 0
    assert user.json("down", "--now")["status"] == "interrupted"


def test_a_folder_that_others_can_enter_is_refused(tmp_path, monkeypatch):
    tmp_path.chmod(0o755)
    monkeypatch.setenv("QOSNET_LABS", str(tmp_path))
    with pytest.raises(EmulationError, match="mode 700"):
        registry.find(None)


def test_a_socket_may_have_a_long_path(tmp_path, monkeypatch):
    monkeypatch.setenv("QOSNET_LABS", str(tmp_path / ("deep" * 30)))
    entry, lock = registry.claim("lab")
    with open(lock), entry.listen() as listener, registry.find(None).connect() as connection:
        connection.sendall(b"x")
        with listener.accept()[0] as accepted:
            assert accepted.recv(1) == b"x"


def test_doctor_names_what_is_missing_and_the_remedy(user):
    user.environment |= {"QOSNET_PORTABLE": "1"}
    report = user.json("doctor")
    features = {entry["feature"]: entry for entry in report["features"]}
    assert report["auto"] == "loopback"
    assert features["sim"]["works"] and features["loopback"]["works"]
    assert not features["mininet"]["works"] and "docker" in features["mininet"]["remedy"]


def test_doctor_finds_the_setting_that_forbids_namespaces(tmp_path):
    setting = tmp_path / "proc/sys/kernel/apparmor_restrict_unprivileged_userns"
    setting.parent.mkdir(parents=True)
    setting.write_text("1\n")
    obstacle = "this user may not use namespaces"
    allow = "sysctl -w kernel.apparmor_restrict_unprivileged_userns=0"
    assert checkup.remedy_for(obstacle, tmp_path).endswith(allow)
    (tmp_path / ".dockerenv").touch()  # which the host's setting binds too
    remedy = checkup.remedy_for(obstacle, tmp_path)
    assert remedy.startswith(f"on the host, sudo {allow}; ") and "compose.yaml" in remedy


@pytest.mark.parametrize("module", ["veth", "sch_htb"])
def test_doctor_names_the_module_that_is_missing(module, tmp_path):
    assert checkup.remedy_for(f"the kernel lacks {module}", tmp_path).endswith(f"modprobe {module}")


def test_live_commands_load_neither_trio_nor_the_conductor():
    modules = ", ".join(f"qosnet.emulation.cli.{name}" for name in ("show", "inside", "capture"))
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"trio", "qosnet.emulation.conductor.conductor", "networkx"} & set(loaded)
