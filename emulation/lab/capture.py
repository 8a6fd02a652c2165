"""Follows links live, as pcapng. A slow reader loses frames, and never holds up the network."""

import io
import socket
import time
from bisect import bisect_right
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from math import inf
from operator import itemgetter

import trio

from qosnet.emulation.backends.mininet import tap
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.lab.tasks import beside
from qosnet.emulation.trace.pcapng import TraceWriter
from qosnet.protocols.core.config import MILLISECOND

Sink = Callable[[bytes], Awaitable[object]]

_BACKLOG_BYTES = 64_000_000
_SORTING_DELAY = 50 * MILLISECOND  # so that the frames of different nodes can be put in order
_REST_S = 0.002  # between two reads of a socket, which leaves time for the rest of the lab


@dataclass
class Capture:
    """How many frames a capture has written, and how many came too fast to be."""

    frames: int = 0
    missed: int = 0


class _Feed:
    """Takes frames as the run's trace does, and holds them until the sink is ready."""

    def __init__(self, conductor: Conductor, links: Collection[int]) -> None:
        self.counts = Capture()
        self._links = links
        self._since = conductor.backend.now()
        self._backlog = io.BytesIO()
        self._news = trio.Event()
        self._is_closed = False
        self._writer = TraceWriter(
            self._backlog,
            conductor.topology,
            zero_ns=conductor.zero,
            introduces=True,
            clock_offset_ns=0 if conductor.backend.virtual_time else time.time_ns() - self._since,
        )

    def datagram(self, time: int, link: int, sender: int, payload: bytes, /) -> None:
        if self._admits(time, link):
            self._writer.datagram(time, link, sender, payload)

    def frame(self, time: int, link: int, frame: bytes, /) -> None:
        if self._admits(time, link):
            self._writer.frame(time, link, frame)

    def close(self) -> None:
        self._is_closed = True
        self._news.set()

    async def pour(self, sink: Sink) -> None:
        while True:
            is_last, self._news = self._is_closed, trio.Event()
            self._writer.flush()
            if blocks := self._backlog.getvalue():
                self._backlog.seek(0)
                self._backlog.truncate()
                await sink(blocks)
            if is_last:
                return
            await self._news.wait()

    def _admits(self, time: int, link: int) -> bool:
        if link not in self._links or time < self._since:
            return False
        if self._backlog.tell() > _BACKLOG_BYTES:
            self.counts.missed += 1
            return False
        self.counts.frames += 1
        self._news.set()
        return True


@asynccontextmanager
async def capturing(
    conductor: Conductor, links: Collection[int], ip: bool, sink: Sink
) -> AsyncIterator[Capture]:
    feed, nodes = _Feed(conductor, links), conductor.backend.nodes
    source = _wires(conductor, nodes, links, ip, feed) if nodes else _datagrams(conductor, feed)
    async with beside(lambda: feed.pour(sink), feed.close), source:
        yield feed.counts


@asynccontextmanager
async def _datagrams(conductor: Conductor, feed: _Feed) -> AsyncIterator[None]:
    conductor.recorder.taps.append(feed)
    try:
        yield
        await conductor.backend.flush_capture()
    finally:
        conductor.recorder.taps.remove(feed)


@asynccontextmanager
async def _wires(
    conductor: Conductor, nodes: Nodes, links: Collection[int], ip: bool, feed: _Feed
) -> AsyncIterator[None]:
    """A packet socket at both ends of the links, which sees what arrives there."""
    every = conductor.topology.links
    ends = sorted({end for link in links for end in (every[link].a, every[link].b)})
    sockets = await nodes.open_sockets(ends, socket.AF_PACKET, socket.SOCK_RAW, tap.PROTOCOL)
    taps = tap.Taps(sockets, len(every), "all" if ip else "protocol")
    waiting: list[tuple[int, int, bytes]] = []
    scope = trio.CancelScope()

    def pass_on(until: float) -> None:
        waiting.sort(key=itemgetter(0))
        count = bisect_right(waiting, until, key=itemgetter(0))
        for frame in waiting[:count]:
            feed.frame(*frame)
        del waiting[:count]

    async def read(source: socket.socket) -> None:
        while True:
            await trio.lowlevel.wait_readable(source)
            waiting.extend(taps.read(source))
            await trio.sleep(_REST_S)

    async def follow() -> None:
        with scope:
            async with trio.open_nursery() as readers:
                for source in sockets:
                    readers.start_soon(read, source)
                while True:
                    await trio.sleep(_SORTING_DELAY / 1e9)
                    pass_on(conductor.backend.now() - _SORTING_DELAY)

    try:
        async with beside(follow, scope.cancel):
            yield
    finally:
        for source in sockets:
            waiting.extend(taps.read(source))
        pass_on(inf)
        feed.counts.missed += taps.missed()
        taps.close()
