"""Runs the loopback and mininet backends without a conductor, and looks for what a run left."""

import os
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
import trio

from qosnet.emulation.backends.choose import choose_backend, mininet_obstacle
from qosnet.emulation.core.backend import Plan
from qosnet.protocols.core.config import PortConfig, Settings, SwitchConfig
from qosnet.topologies.loading import load

PATIENCE_S = 60
needs_mininet = pytest.mark.skipif(bool(mininet_obstacle()), reason=str(mininet_obstacle()))
needs_proc = pytest.mark.skipif(not os.path.exists("/proc/self/environ"), reason="needs /proc")
on_both = pytest.mark.parametrize(
    "name", ["loopback", pytest.param("mininet", marks=needs_mininet)]
)


class Recorder:
    def __init__(self):
        self.seen = []
        self.datagrams = []
        self.frames = []

    def events(self, events):
        self.seen += events

    def datagram(self, time, link, sender, payload):
        self.datagrams.append((time, link, sender, payload))

    def frame(self, time, link, frame):
        self.frames.append((time, link, frame))

    def of(self, kind):
        return [event for event in self.seen if isinstance(event, kind)]


def make_backend(name, source, delay="1ms", capture=True, **settings):
    topology = load(source, delay=delay)
    switches = tuple(
        SwitchConfig(
            node=node,
            name=each.name,
            ports=tuple(
                PortConfig(number, link.capacity_bps, link.delay_ns)
                for number, link in enumerate(topology.links)
                if node in (link.a, link.b)
            ),
            settings=Settings(**settings),
        )
        for node, each in enumerate(topology.nodes)
    )
    return choose_backend(name)[0](Plan(topology, switches, 1, capture), Recorder())


@asynccontextmanager
async def converged(name, source, **options):
    backend = make_backend(name, source, **options)
    async with backend.running():
        await converge(backend)
        yield backend


async def until(condition):
    with trio.fail_after(PATIENCE_S):
        while not (result := await condition()):
            await trio.sleep(0.01)
    return result


async def converge(backend, dead=(), down=()):
    """Wait until the live switches are adjacent over just the live links, and idle."""
    topology = backend.plan.topology
    nodes = [node for node in range(len(topology.nodes)) if node not in dead]
    ports = [{p.port for p in backend.plan.switches[node].ports} - set(down) for node in nodes]

    async def done():
        first, second = [await backend.ask(nodes, "status") for _ in range(2)]
        return first == second and all(
            set(status.adjacent) == expected and not status.busy
            for status, expected in zip(first, ports, strict=True)
        )

    await until(done)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def marked_processes(mark):
    """The living processes that have this text in their environment."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            if mark.encode() in Path(f"/proc/{pid}/environ").read_bytes():
                found.append(int(pid))
    return found
