"""The life and death of switch processes, and what is said when the machine falls behind."""

import os
import signal
import socket
from pathlib import Path

import pytest
import trio
from real_backends import converge, converged, make_backend, needs_mininet, on_both, until

from qosnet.emulation.backends.choose import choose_backend, mininet_obstacle
from qosnet.emulation.backends.process import resources
from qosnet.emulation.core import addresses
from qosnet.emulation.core.backend import LinkCondition
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import linux
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.config import MILLISECOND, SECOND, Intervals
from qosnet.protocols.core.events import Reserved
from qosnet.protocols.link.events import Adjacency
from qosnet.topologies.text.errors import InputError


@on_both
async def test_a_failed_switch_is_killed_and_returns_without_memory(name):
    async with converged(name, "ring:4") as backend:
        ports = [port.port for port in backend.plan.switches[1].ports]
        first = backend.pid(1)
        backend.command(1, Occupy(ports[0], 1000))
        await backend.kill(1)
        assert [event.node for event in backend.observer.of(Reserved)] == [1]
        assert backend.pid(1) is None
        with pytest.raises(ProcessLookupError):
            os.kill(first, 0)
        await backend.set_links(dict.fromkeys(ports, LinkCondition(carrier=False)))
        await converge(backend, dead=[1], down=ports)

        await backend.revive(1)
        await backend.set_links(dict.fromkeys(ports, LinkCondition()))
        await converge(backend)
        assert backend.pid(1) not in (None, first)
        assert await backend.ask([1], "ledger") == [[]]
    totals = await backend.statistics()
    assert totals.datagrams == totals.captured + sum(totals.drops.values())


@on_both
async def test_a_switch_that_is_killed_unasked_ends_the_run(name):
    with pytest.raises(EmulationError, match=r"switch .* died: signal 9"):
        async with converged(name, "ring:3") as backend:
            os.kill(backend.pid(2), signal.SIGKILL)
            await trio.sleep_forever()


@on_both
async def test_a_crash_is_reported_with_its_error(name, tmp_path):
    plugin = tmp_path / "broken.py"
    plugin.write_text("raise RuntimeError('out of cheese')\n")
    with pytest.raises(EmulationError, match=r"died: .*out of cheese"):
        async with make_backend(name, "ring:3", premium=f"{plugin}:Weight").running():
            await trio.sleep_forever()


async def test_the_callers_own_error_comes_out_as_it_is():
    with pytest.raises(KeyError):
        async with make_backend("loopback", "ring:3").running():
            raise KeyError


@needs_mininet
async def test_each_switch_has_its_own_node_and_the_caller_stays_outside(tmp_path, monkeypatch):
    def namespaces(pid):
        return {kind: os.readlink(f"/proc/{pid}/ns/{kind}") for kind in ("net", "mnt", "user")}

    before = namespaces("self"), os.listdir("/proc/self/fd"), Path("/etc/hosts").read_text()
    monkeypatch.chdir(tmp_path)
    async with converged("mininet", "ring:3") as backend:
        nets = [namespaces(backend.pid(node))["net"] for node in range(3)]
        assert len({*nets, before[0]["net"]}) == 4
        script = "readlink /proc/self/ns/net; pwd; cat /etc/hosts"
        seen = await backend.nodes.run(1, ["sh", "-c", script])
        assert seen.splitlines()[:2] == [nets[1], str(tmp_path)]
        assert addresses.node_address(2) in seen
        assert Path("/etc/hosts").read_text() == before[2]
        left_running = await trio.lowlevel.open_process([*backend.nodes.enter(0), "sleep", "600"])
        await backend.nodes.run(0, ["true"])
    with trio.fail_after(60):
        await left_running.wait()
    assert (namespaces("self"), os.listdir("/proc/self/fd")) == before[:2]


async def test_a_stalled_machine_is_admitted_and_kills_no_adjacency():
    timers = Intervals(hello=100 * MILLISECOND, dead=SECOND)
    async with converged("loopback", "ring:3", timers=timers) as backend:
        backend.begin_timing()
        await backend.ask([0], "status")
        since = backend.now()
        os.kill(backend.pid(0), signal.SIGSTOP)
        await backend.wait(since + 500 * MILLISECOND)
        os.kill(backend.pid(0), signal.SIGCONT)
    totals = await backend.statistics()
    assert totals.lag >= 300 * MILLISECOND
    assert not totals.timing_trusted
    assert all(event.up for event in backend.observer.of(Adjacency))


@pytest.mark.skipif(not linux.available(), reason="only Linux counts a socket's drops")
async def test_what_the_kernel_drops_is_counted():
    async with converged("loopback", "grid:1x2") as backend:
        os.kill(backend.pid(1), signal.SIGSTOP)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as flood:
            for _ in range(5000):
                flood.sendto(bytes(1400), backend._sockets[1].getsockname())
        os.kill(backend.pid(1), signal.SIGCONT)

        async def all_accounted_for():
            totals = await backend.statistics()
            return totals.kernel_drops + totals.malformed >= 5000

        await until(all_accounted_for)
    totals = await backend.statistics()
    assert totals.kernel_drops > 0
    assert not totals.timing_trusted


async def test_too_little_memory_is_refused_at_the_start(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 20_000_000)
    with pytest.raises(EmulationError, match=r"100 switch processes need about .* 20 MB are free"):
        async with make_backend("loopback", "grid:10x10").running():
            pytest.fail("it started")


async def test_without_linux_calls_auto_says_why_and_loopback_works(monkeypatch, request):
    monkeypatch.setenv("QOSNET_PORTABLE", "1")
    mininet_obstacle.cache_clear()
    request.addfinalizer(mininet_obstacle.cache_clear)
    assert choose_backend("auto")[1] == "Using the loopback backend: network namespaces need Linux."
    with pytest.raises(EmulationError, match="--backend loopback"):
        choose_backend("mininet")
    async with converged("auto", "ring:4") as backend:
        await backend.set_links({0: LinkCondition(carrier=False)})
        await converge(backend, down=[0])
        for descriptor in Path(f"/proc/{backend.pid(0)}/fd").glob("*"):
            assert "timerfd" not in os.readlink(descriptor)


def test_a_mistyped_backend_gets_a_suggestion():
    with pytest.raises(InputError, match="mininet"):
        choose_backend("minnet")
