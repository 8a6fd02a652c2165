"""Signalling messages per second through one transit switch, beside a bare relay loop.

    python benchmarks/signalling.py

Three switch processes stand in a line on the loopback backend. The first keeps a window of calls
going to the last, each released as soon as it connects, so SETUP, CONNECT and RELEASE cross the
middle one. The bare loop receives, decodes, encodes and sends the same messages. Both rates are
for a second of that one process's CPU time, as the processes around it share the cores. Linux only.
"""

import argparse
import multiprocessing
import socket
import time
from collections.abc import Sequence
from pathlib import Path

import trio
from msgspec import structs

from qosnet.emulation.backends.loopback.backend import LoopbackBackend
from qosnet.emulation.core.backend import Plan
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.calls.messages import Connect, Release, Setup
from qosnet.protocols.core import wire
from qosnet.protocols.core.config import PortConfig, SwitchConfig
from qosnet.protocols.core.records import Event
from qosnet.protocols.registry import CODEC
from qosnet.topologies.loading import load

TRANSIT = 1


def cpu_s(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


class Caller:
    """Places another call for each that connects."""

    def __init__(self, calls: int, capture: bool) -> None:
        topology = load("grid:1x3", delay="0ms", capacity="100Gbps")
        ports = [
            PortConfig(number, link.capacity_bps, 0) for number, link in enumerate(topology.links)
        ]
        switches = tuple(
            SwitchConfig(node, str(node), tuple(ports[max(node - 1, 0) : node + 1]))
            for node in range(3)
        )
        self.backend = LoopbackBackend(Plan(topology, switches, 1, capture), self)
        self.calls = calls
        self.placed = self.connected = 0
        self.done = trio.Event()
        self.relayed: list[wire.Datagram] = []

    def place(self) -> None:
        if self.placed < self.calls:
            self.placed += 1
            self.backend.command(0, PlaceCall(f"c{self.placed}", 2, 1000, hold=1))

    def events(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, CallRejected):
                raise SystemExit(f"a call was rejected: {event}")
            if isinstance(event, CallAccepted):
                self.connected += 1
                self.place()
        if self.connected == self.calls:
            self.done.set()

    def datagram(self, time: int, link: int, sender: int, payload: bytes) -> None:
        if sender == TRANSIT:
            self.relayed.append(CODEC.decode(payload))

    async def settle(self) -> None:
        while True:
            await trio.sleep(0.05)
            states = await self.backend.ask(range(3), "status")
            if [len(state.adjacent) for state in states] == [1, 2, 1] and not any(
                state.busy or state.signalling for state in states
            ):
                return

    async def run(self, window: int) -> tuple[float, float]:
        """The transit switch's CPU time, and the time by the clock."""
        async with self.backend.running():
            await self.settle()
            pid = self.backend.pid(TRANSIT)
            before, began = cpu_s(pid), time.monotonic()
            for _ in range(window):
                self.place()
            await self.done.wait()
            took = time.monotonic() - began
            await self.settle()
            return cpu_s(pid) - before, took


def bare_loop(inward: socket.socket, outward: socket.socket) -> None:
    while True:
        outward.send(wire.encode(CODEC.decode(inward.recv(2048))))


def bare_cpu_s(datagrams: list[bytes], count: int) -> float:
    """The CPU time of relaying so many datagrams, with always some waiting."""
    sockets = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(4)]
    for each in sockets:
        each.bind(("127.0.0.1", 0))
    source, inward, outward, sink = sockets
    source.connect(inward.getsockname())
    outward.connect(sink.getsockname())
    relay = multiprocessing.get_context("fork").Process(target=bare_loop, args=(inward, outward))
    relay.start()
    try:
        waiting = 64
        before = cpu_s(relay.pid)
        for index in range(count + waiting):
            if index < count:
                source.send(datagrams[index % len(datagrams)])
            if index >= waiting:
                sink.recv(2048)
        return cpu_s(relay.pid) - before
    finally:
        relay.kill()
        for each in sockets:
            each.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=30_000)
    parser.add_argument("--windows", type=int, nargs="+", default=[1, 16, 128])
    options = parser.parse_args()
    print("calls at once | messages a datagram | switch: by CPU, by clock | bare loop | ratio")
    for window in options.windows:
        sample = Caller(2000, capture=True)
        trio.run(sample.run, window)
        singles = [
            wire.encode(structs.replace(datagram, messages=(message,)))
            for datagram in sample.relayed
            for message in datagram.messages
            if isinstance(message, Setup | Connect | Release)
        ]
        batch = len(singles) / sum(bool(datagram.messages) for datagram in sample.relayed)
        calls = min(options.calls, 2000 * window)
        count = 3 * calls
        cpu, took = trio.run(Caller(calls, capture=False).run, window)
        bare = bare_cpu_s(singles, count)
        print(
            f"{window:13} | {batch:19.1f} | {count / cpu:14,.0f}, {count / took:8,.0f} |"
            f" {count / bare:9,.0f} | {bare / cpu:5.2f}"
        )


if __name__ == "__main__":
    main()
