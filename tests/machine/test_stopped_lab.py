"""A lab whose processes are stopped or killed, or that has too many clients."""

import gc
import json
import os
import resource
import signal
import weakref
from contextlib import ExitStack, contextmanager

import pytest
from labs import user_in
from real_backends import wait_for

from qosnet.emulation import EmulationError, Lab
from qosnet.emulation.backends.choose import mininet_obstacle
from qosnet.emulation.backends.process import backend
from qosnet.emulation.lab.registry import Entry
from qosnet.node.kernel.machine import is_stopped, parent_of
from qosnet.node.process.sweeper import Sweeper


@contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        wait_for(lambda: is_stopped(pid))
        yield
    finally:
        if is_stopped(pid):
            os.kill(pid, signal.SIGCONT)


async def test_a_stopped_switch_is_marked_and_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(backend, "STOPPED_PATIENCE_S", 0)
    async with Lab("ring:3", backend="loopback") as lab:
        with stopped((await lab.show("nodes"))[1]["pid"]):
            assert [row["state"] for row in await lab.show("nodes")] == ["up", "silent", "up"]
            assert lab.silent == ["n1"]
            assert {row["node"] for row in await lab.show("routes")} == {"n0", "n2"}
            assert (await lab.call("n0", "n2", rate="1Mbps")).accepted
            for refused in (
                lambda: lab.show("routes", "n1"),
                lambda: lab.call("n1", "n2", rate="1Mbps"),
                lab.converge,
            ):
                with pytest.raises(EmulationError, match="'n1' is stopped; `kill -CONT"):
                    await refused()
            await lab.fail("n1")
        assert lab.silent == []
    assert lab.result.passed


async def test_a_stopped_switch_leaves_no_doubt_about_what_was_done(monkeypatch):
    monkeypatch.setattr(backend, "STOPPED_PATIENCE_S", 0)
    async with Lab("ring:4", backend="loopback") as lab:
        await lab.call("n0", "n1", rate="1Mbps", id="to-it")
        await lab.call("n2", "n3", rate="1Mbps", id="elsewhere")
        with stopped((await lab.show("nodes"))[1]["pid"]):
            assert await lab.release("elsewhere")
            with pytest.raises(EmulationError, match=r"^switch 'n1' is stopped"):
                await lab.release("to-it", by="destination")
            with pytest.raises(EmulationError, match=r"^the failure was applied, but switch 'n1'"):
                await lab.fail("n2", "n3")
        assert [row["id"] for row in await lab.show("calls")] == ["to-it"]
    assert lab.result.passed and len(lab.result.summary["convergence"]["events"]) == 1


def test_a_fault_that_the_supervisor_cannot_apply_is_not_recorded(tmp_path):
    if obstacle := mininet_obstacle():
        pytest.skip(obstacle)
    with user_in(tmp_path) as user:
        user.run("up", "ring:3", "--backend", "mininet", "--out", "out")
        supervisor = parent_of(parent_of(user.json("show", "nodes")[0]["pid"]))
        with stopped(supervisor):
            assert "supervisor is stopped" in user.run("fail", "n0", "n1", status=3).stderr
            assert {row["fault"] for row in user.json("show", "links")} == {None}
        os.kill(supervisor, signal.SIGKILL)
        wait_for(lambda: not user.processes())
        assert "supervisor ended unexpectedly" in user.run("show", "nodes", status=3).stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["status"], summary["convergence"]["events"]) == ("failed", [])
    assert "link_failed" not in (tmp_path / "out/events.jsonl").read_text()
    assert "fail" not in (tmp_path / "out/scenario.yaml").read_text()


def test_a_lab_outlives_too_many_clients_and_being_stopped(tmp_path):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (70, 70))

    with user_in(tmp_path) as user:
        user.run("up", "ring:3", "--backend", "sim", preexec_fn=few_files)
        entry = Entry(user.labs, "lab")
        with ExitStack() as crowd:
            for _ in range(100):
                crowd.enter_context(entry.connect())
            assert "commands at once" in user.run("show", "nodes", status=3).stderr
        assert len(user.json("show", "nodes")) == 3
        with stopped(entry.facts()["pid"]):
            assert "`kill -CONT" in user.run("fail", "n0", "n1", status=3).stderr
            summary = user.json("down")
    assert (summary["passed"], summary["convergence"]["events"]) == (True, [])


def test_a_switch_frees_ended_calls_long_before_the_collector_would():
    class Ended:
        def __init__(self):
            self.timer = self

    sweeper = Sweeper(0)
    gc.disable()
    try:
        ended = [weakref.ref(Ended()) for _ in range(2000)]
        sweeper.sweep_at_times(10**9)
        assert all(each() for each in ended)
        sweeper.sweep_at_times(11 * 10**9)
        assert not any(each() for each in ended)
    finally:
        gc.enable()
