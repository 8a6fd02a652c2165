"""Finds who is on each port, and carries the other protocols' messages to them.

An adjacency is up once each end has echoed the other's epoch. An end takes a new epoch whenever
its adjacency goes down, which makes the other end let go too, even after a one-way failure.
"""

from collections.abc import Hashable, Iterable
from functools import partial
from random import Random
from typing import Protocol

from msgspec import Raw, Struct

from qosnet.protocols.core import wire
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import LARGEST, Message
from qosnet.protocols.core.timers import Timer
from qosnet.protocols.link.channel import Channel
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.link.messages import Fragment, Hello

# On an overloaded machine a neighbour is late as well: wait this many times our own lateness.
_PATIENCE = 8


class Neighbour(Struct):
    node: int
    name: str
    group: tuple[str, ...]
    depth: int  # of the peer-group path that we share
    channel: Channel


class Listener(Protocol):
    def neighbour_up(self, port: int) -> None: ...

    def neighbour_down(self, port: int) -> None: ...

    def deliver(self, port: int, message: Message) -> None:
        """May raise MalformedError, before changing anything."""


class _Port(Struct):
    watch: Timer
    carrier: bool = True
    epoch: int = 0
    heard: int = 0  # the far end's epoch
    hello: Hello | None = None  # that came with it
    last_heard: int = 0
    direct: list[Raw] = []
    owes_ack: bool = False


class Neighbours:
    codec: wire.Codec  # set by the switch, once it knows its protocols

    def __init__(self, context: Context, listener: Listener) -> None:
        self._context = context
        self._listener = listener
        self._intervals = context.settings.timers
        self._ports = {
            port: _Port(context.timers.new(partial(self._watch, port)))
            for port in context.ports
            if port not in context.access_ports
        }
        self._dirty: dict[int, None] = {}  # an ordered set
        self._types: list[str] = []
        self._ticker = context.timers.new(self._tick)
        self._tick_due = 0
        self._lateness = 0
        self.up: dict[int, Neighbour] = {}
        self.with_news: set[int] = set()  # ports with topology news unacknowledged, as of `flush`
        self.malformed = 0
        self.unknown = 0  # messages of protocols that this switch does not run

    def start(self, down: Iterable[int]) -> None:
        context = self._context
        for port in down:
            self._ports[port].carrier = False
        for port, state in self._ports.items():
            # The time makes the epoch of a restarted switch newer than any that it used before.
            state.epoch = context.now + 1
            self._say_hello(port)
        phase = Random(f"hello {context.settings.seed} {context.node}").uniform(0.5, 1)
        self._schedule_tick(int(self._intervals.hello * phase))

    def resume(self) -> None:
        """After a pause, which says nothing of how late the neighbours run."""
        self._schedule_tick(max(0, self._tick_due - self._context.now))

    @property
    def all_up(self) -> bool:
        return len(self.up) == sum(state.carrier for state in self._ports.values())

    @property
    def grace(self) -> int:
        """How much longer to wait for others, given how late this switch and its machine run."""
        context = self._context
        return _PATIENCE * max(self._lateness, context.now - self._tick_due, context.machine_lag)

    def send(
        self, port: int, message: Message, topology: bool = False, awaited: bool = True
    ) -> None:
        self.up[port].channel.send(message, topology, awaited)
        self._dirty[port] = None

    def advertise(
        self, port: int, key: Hashable, encoded: Raw, topology: bool, awaited: bool
    ) -> None:
        self.up[port].channel.advertise(key, encoded, topology, awaited)
        self._dirty[port] = None

    def send_direct(self, port: int, message: Message, awaited: bool = True) -> None:
        """Send once, outside the channel. Only the channel can split what fits no datagram."""
        if port not in self.up:
            return
        encoded = wire.pack(message)
        if len(encoded) > wire.MAX_PAYLOAD:
            self.send(port, message, awaited=awaited)
        else:
            self._queue_direct(port, encoded, self.codec.tags[type(message)])

    def carrier(self, port: int, up: bool) -> None:
        state = self._ports[port]
        if state.carrier == up:
            return
        state.carrier = up
        if up:
            self._say_hello(port)
        else:
            self._reset(port)

    def receive(self, port: int, data: bytes) -> None:
        state = self._ports[port]
        try:
            datagram = self.codec.decode(data)
        except wire.MalformedError:
            self.malformed += 1
            return
        if not state.carrier:
            return
        neighbour = self.up.get(port)
        if neighbour is not None and datagram.node != neighbour.node:
            self.malformed += 1
            return
        if neighbour is None or datagram.epoch != state.heard or datagram.echo != state.epoch:
            neighbour = self._shake_hands(port, datagram)
            if neighbour is None:
                self.malformed += any(type(m) is wire.Unreadable for m in datagram.messages)
                return
        state.last_heard = self._context.now
        channel = neighbour.channel
        if not channel.idle:
            channel.acknowledged(datagram.ack, datagram.sack)
            self._dirty[port] = None
        if datagram.seq:
            state.owes_ack = True
            self._dirty[port] = None
            self._deliver(port, channel, channel.accept(datagram.seq, datagram.messages))
        else:
            self._deliver(port, channel, datagram.messages)

    def flush(self) -> tuple[list[tuple[int, bytes]], list[str]]:
        """The datagrams to send, with their ports, and the types of what they hold."""
        datagrams = []
        node, types = self._context.node, self._types
        for port in self._dirty:
            state = self._ports[port]
            payloads: list[tuple[int, tuple[Raw, ...]]] = []
            ack = sack = 0
            if state.direct:
                payloads += ((0, batch) for batch in wire.batches(state.direct))
                state.direct = []
            if neighbour := self.up.get(port):
                channel = neighbour.channel
                for segment in channel.take(types):
                    payloads.append((segment.seq, segment.messages))
                if state.owes_ack and not payloads:
                    payloads.append((0, ()))
                    types.append("ack")
                ack, sack = channel.ack, channel.sack
            if neighbour and neighbour.channel.topology_news:
                self.with_news.add(port)
            else:
                self.with_news.discard(port)
            state.owes_ack = False
            for seq, messages in payloads:
                datagram = wire.Datagram(
                    wire.VERSION, node, state.epoch, state.heard, seq, ack, sack, messages
                )
                datagrams.append((port, wire.encode(datagram)))
        self._dirty.clear()
        self._types = []
        return datagrams, types

    def describe(self) -> list[dict[str, object]]:
        rows: list[dict[str, object]] = []
        for port, state in self._ports.items():
            neighbour = self.up.get(port)
            waiting = "one_way" if state.hello else "silent"
            rows.append(
                {
                    "port": port,
                    "state": "up" if neighbour else waiting if state.carrier else "no_carrier",
                    "neighbour": neighbour.node if neighbour else None,
                    "name": neighbour.name if neighbour else None,
                    "group": ".".join(neighbour.group) if neighbour else None,
                    "silent_for": self._context.now - state.last_heard if neighbour else None,
                }
            )
        return rows

    def _deliver(self, port: int, channel: Channel, messages: Iterable[Message]) -> None:
        for message in messages:
            whole = channel.reassemble(message) if type(message) is Fragment else message
            if type(whole) is Hello:
                if whole.probe:
                    self._say_hello(port)
            elif type(whole) is wire.Unknown:
                self.unknown += 1
            elif type(whole) is wire.Unreadable or type(whole) is Fragment:
                self.malformed += 1
            elif whole is not None:
                try:
                    self._listener.deliver(port, whole)
                except wire.MalformedError:
                    self.malformed += 1

    def _shake_hands(self, port: int, datagram: wire.Datagram[Message]) -> Neighbour | None:
        """Take a datagram that belongs to no adjacency. It may complete one."""
        state, context = self._ports[port], self._context
        if datagram.node == context.node or not 0 <= datagram.node <= LARGEST:
            self.malformed += 1
            return None
        hello = next((m for m in datagram.messages if isinstance(m, Hello)), None)
        if hello and datagram.epoch > state.heard:
            self._reset(port)
            state.heard, state.hello, state.last_heard = datagram.epoch, hello, context.now
            self._say_hello(port)
        if state.hello is None or (datagram.epoch, datagram.echo) != (state.heard, state.epoch):
            return None
        group = state.hello.group
        pairs = enumerate(zip(group, context.config.group, strict=False))
        depth = next(
            (i for i, (a, b) in pairs if a != b), min(len(group), len(context.config.group))
        )
        channel = Channel(
            context, self.codec, context.ports[port].delay, partial(self._dirty.setdefault, port)
        )
        neighbour = Neighbour(datagram.node, state.hello.name, group, depth, channel)
        self.up[port] = neighbour
        context.emit(Adjacency(context.now, context.node, port, neighbour.node, up=True))
        self._listener.neighbour_up(port)
        return neighbour

    def _reset(self, port: int) -> None:
        state, context = self._ports[port], self._context
        state.heard, state.hello = 0, None
        state.watch.cancel()
        neighbour = self.up.pop(port, None)
        if neighbour is None:
            return
        neighbour.channel.close()
        state.epoch = max(state.epoch, context.now) + 1
        state.direct = []
        self._dirty[port] = None
        context.emit(Adjacency(context.now, context.node, port, neighbour.node, up=False))
        self._listener.neighbour_down(port)

    def _say_hello(self, port: int, probe: bool = False) -> None:
        if self._ports[port].carrier:
            config = self._context.config
            self._queue_direct(port, wire.pack(Hello(config.name, config.group, probe)), "hello")

    def _queue_direct(self, port: int, encoded: Raw, kind: str) -> None:
        self._ports[port].direct.append(encoded)
        self._types.append(kind)
        self._dirty[port] = None

    def _schedule_tick(self, wait: int) -> None:
        self._tick_due = self._context.now + wait
        self._ticker.set(self._tick_due)

    def _tick(self) -> None:
        self._lateness = max(self._context.now - self._tick_due, self._lateness * 7 // 8)
        self._schedule_tick(self._intervals.hello)
        for port, state in self._ports.items():
            if port in self.up and self.up[port].channel.stuck:
                self._reset(port)
            self._say_hello(port)
            if state.hello and state.watch.due is None:
                self._watch(port)

    def _watch(self, port: int) -> None:
        """Probe a quiet neighbour often, so that a few lost hellos do not pass for its death."""
        state, now, intervals = self._ports[port], self._context.now, self._intervals
        quiet = now - state.last_heard - self._context.machine_lag
        if quiet < min(intervals.hello * 3 // 2, intervals.dead // 2):
            return
        death = state.last_heard + intervals.dead + self.grace
        if now >= death:
            self._reset(port)
            self._say_hello(port)
        else:
            self._say_hello(port, probe=True)
            state.watch.set(min(death, now + intervals.hello // 4 + 1))
