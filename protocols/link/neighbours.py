"""Finds who is on each port, and carries the other protocols' messages to them.

An adjacency is up once each end has echoed the other's epoch. An end takes a new epoch whenever
its adjacency goes down, which makes the other end let go too, even after a one-way failure.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from random import Random
from typing import Any, Protocol

from msgspec import Raw, Struct

from qosnet.protocols.core import wire
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import LARGEST, Message
from qosnet.protocols.core.timers import Timer
from qosnet.protocols.link.channel import WINDOW, Channel, ack_delay
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.link.messages import Fragment, Hello
from qosnet.protocols.link.pacing import Pacing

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


class _Port(Struct):
    watch: Timer
    carrier: bool = True
    epoch: int = 0
    heard: int = 0  # the far end's epoch
    hello: Hello | None = None  # that came with it
    last_heard: int = 0
    direct: list[Raw] = []
    owes_ack: bool = False
    last_sent: int = 0  # a datagram of the adjacency


class Neighbours:
    # Set by the switch, once it knows its protocols. A receiver may raise MalformedError, before
    # it has changed anything.
    codec: wire.Codec
    receivers: Mapping[type, Callable[[int, Any], None]]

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
        self._pacing = Pacing(context.settings.timers)
        self._pacer = context.timers.new(self._release)
        self._ack_delay = ack_delay(context.settings.timers)
        self._acker = context.timers.new(self._acknowledge)
        self._lateness = 0
        config = context.config
        self._hellos = [wire.pack(Hello(config.name, config.group, x)) for x in (False, True)]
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
        self, ports: Iterable[int], key: Hashable, encoded: Raw, topology: bool, awaited: bool
    ) -> None:
        """Topology news goes at once. Load may wait for more, to share its datagrams."""
        now = self._context.now
        wait = 0 if topology else self._pacing.wait(now)
        for port in ports:
            channel = self.up[port].channel
            channel.advertise(key, encoded, topology, awaited)
            if not wait:
                channel.released = True
                self._dirty[port] = None
        if wait and self._pacer.due is None and now + wait < self._tick_due:
            self._pacer.set(now + wait)

    def hurry(self) -> None:
        """From now on, neither load nor its acknowledgements wait."""
        self._pacing.end()
        self._ack_delay = 0
        self._release()
        self._acknowledge()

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

    def receive(self, port: int, data: bytes) -> bool:
        """False if it was a hello or load, and left nothing to send."""
        state = self._ports[port]
        try:
            datagram = self.codec.decode(data)
        except wire.MalformedError:
            self.malformed += 1
            return False
        if not state.carrier:
            return False
        neighbour = self.up.get(port)
        if neighbour is not None and datagram.node != neighbour.node:
            self.malformed += 1
            return False
        if neighbour is None or datagram.epoch != state.heard or datagram.echo != state.epoch:
            neighbour = self._shake_hands(port, datagram)
            if neighbour is None:
                self.malformed += any(type(m) is wire.Unreadable for m in datagram.messages)
                return True
        state.last_heard = now = self._context.now
        channel, seq = neighbour.channel, datagram.seq
        if channel.acknowledged(datagram.ack, datagram.sack):
            self._dirty[port] = None
        if not seq:
            if datagram.messages:
                self._deliver(port, channel, datagram.messages)
            return bool(self._dirty) or any(type(m) is not Hello for m in datagram.messages)
        may_wait = (
            datagram.lazy and self._ack_delay and seq == channel.ack + 1 and not channel.early
        )
        if not may_wait or seq - channel.ack_sent >= WINDOW // 4:
            state.owes_ack = True
            self._dirty[port] = None
        elif self._tick_due > now + self._ack_delay and self._acker.due is None:
            self._acker.set(now + self._ack_delay)
        self._deliver(port, channel, channel.accept(seq, datagram.messages))
        return bool(self._dirty)

    def flush(self) -> tuple[list[tuple[int, bytes]], list[str]]:
        """The datagrams to send, with their ports, and the types of what they hold."""
        if not self._dirty:
            return [], []
        datagrams = []
        node, types, with_news = self._context.node, self._types, self.with_news
        for port in self._dirty:
            state, neighbour = self._ports[port], self.up.get(port)
            payloads: list[tuple[int, tuple[Raw, ...], bool]] = []
            ack = sack = 0
            if state.direct:
                payloads = [(0, batch, False) for batch in wire.batches(state.direct)]
                state.direct = []
            if neighbour:
                channel = neighbour.channel
                if state.owes_ack and not payloads:
                    channel.released = True  # a datagram goes anyway
                for segment in channel.take(types):
                    payloads.append((segment.seq, segment.messages, segment.lazy))
                if state.owes_ack and not payloads:
                    payloads.append((0, (), False))
                    types.append("ack")
                ack, sack = channel.ack, channel.sack if channel.early else 0
                if payloads:
                    channel.ack_sent, state.last_sent = ack, self._context.now
            if neighbour and neighbour.channel.topology_news:
                with_news.add(port)
            elif with_news:
                with_news.discard(port)
            state.owes_ack = False
            for seq, messages, lazy in payloads:
                datagram = wire.Datagram(
                    wire.VERSION, node, state.epoch, state.heard, seq, ack, sack, messages, lazy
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
        receivers = self.receivers
        for message in messages:
            whole = channel.reassemble(message) if type(message) is Fragment else message
            if receive := receivers.get(type(whole)):
                try:
                    receive(port, whole)
                except wire.MalformedError:
                    self.malformed += 1
            elif type(whole) is Hello:
                if whole.probe:
                    self._say_hello(port)
            elif type(whole) is wire.Unknown:
                self.unknown += 1
            elif whole is not None:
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
            self._queue_direct(port, self._hellos[probe], "hello")

    def _queue_direct(self, port: int, encoded: Raw, kind: str) -> None:
        self._ports[port].direct.append(encoded)
        self._types.append(kind)
        self._dirty[port] = None

    def _release(self) -> None:
        for port, neighbour in self.up.items():
            if neighbour.channel.has_advertisements:
                neighbour.channel.released = True
                self._dirty[port] = None

    def _acknowledge(self) -> None:
        for port, neighbour in self.up.items():
            if neighbour.channel.ack_sent != neighbour.channel.ack:
                self._ports[port].owes_ack = True
                self._dirty[port] = None

    def _schedule_tick(self, wait: int) -> None:
        self._tick_due = self._context.now + wait
        self._ticker.set(self._tick_due)

    def _tick(self) -> None:
        self._lateness = max(self._context.now - self._tick_due, self._lateness * 7 // 8)
        self._schedule_tick(self._intervals.hello)
        lately = self._context.now - min(self._intervals.hello, self._intervals.dead // 4) // 2
        for port, state in self._ports.items():
            if port in self.up and self.up[port].channel.stuck:
                self._reset(port)
            channel = self.up[port].channel if port in self.up else None
            # Any datagram of the adjacency shows that this end is alive.
            if channel is None:
                self._say_hello(port)
            elif channel.has_advertisements and channel.has_room:
                channel.released = True
                self._dirty[port] = None
            elif state.last_sent < lately or channel.ack_sent != channel.ack:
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
