"""Drives one Switch with real sockets and the real clock, in a Trio process of its own."""

import selectors
import socket
import traceback
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from time import monotonic_ns
from typing import Any

import trio
from msgspec import Raw, msgpack

from qosnet.node.kernel import linux
from qosnet.node.kernel.carrier import CarrierWatch
from qosnet.node.kernel.installer import Installer
from qosnet.node.kernel.kernel import open_kernel
from qosnet.node.output import Status
from qosnet.node.plugins import PluginError, load_algorithms
from qosnet.node.process import control, framing
from qosnet.node.process.alarm import Alarm
from qosnet.node.process.run_queue import RunQueue
from qosnet.node.process.sweeper import Sweeper
from qosnet.node.process.transport import Transport
from qosnet.node.switch import Switch
from qosnet.node.watchdog import begin_real_time

_START = msgpack.Decoder(control.Start)
_ORDERS = msgpack.Decoder(control.Order)
_PASSIVE = (control.Go, control.Describe, control.Count, control.Halt)
_MOMENT = 2_000_000
_STALL = 5_000_000
_READS = 3


def live(conductor: socket.socket, sockets: Sequence[socket.socket], pid: int) -> None:
    """One life of a switch. It ends when it is killed, or when the conductor has gone."""
    with suppress(EOFError, ConnectionError):
        start, _ = framing.receive(conductor, _START)
        trio.run(Driver(start, conductor, sockets).run, pid)


def explain(error: BaseException) -> str:
    """An error in one line, with the place where it was raised."""
    if isinstance(error, PluginError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {place.filename}:{place.lineno})"


class Driver:
    """Waits on one selector for all inputs, takes all that are there, and then polls once."""

    def __init__(
        self, start: control.Start, conductor: socket.socket, sockets: Sequence[socket.socket]
    ) -> None:
        self._switch = Switch(start.config, load_algorithms(start.config.settings))
        self._node = start.config.node
        self._transport = Transport(start, sockets)
        self._kernel = (
            Installer(open_kernel(start.kernel, start.hosts), start.crowded)
            if start.kernel
            else None
        )
        self._run_queue = RunQueue() if start.crowded and linux.available() else None
        self._conductor = conductor
        self._orders = framing.Deframer(_ORDERS)
        self._questions: list[control.Describe | control.Count | control.Halt] = []
        self._by_type: Counter[str] = Counter()
        self._lag = control.Lag()
        self._lag_from = 0
        self._deadline: int | None = None  # the switch's
        self._wake: int | None = None  # the earlier of that and the transport's
        self._news = False  # the switch has had input since it was polled

        self._selector = selectors.DefaultSelector()
        watch = partial(self._selector.register, events=selectors.EVENT_READ)
        watch(conductor, data=(self._read_orders, self._on_orders))
        ports = self._transport.ports
        for number, port in ports.items():
            read = partial(self._transport.receive, port)
            watch(port.socket, data=(read, partial(self._on_datagrams, number)))
        self._alarm = Alarm() if linux.available() else None
        if self._alarm:
            watch(self._alarm, data=None)
        devices = {n: c.device for n, c in zip(ports, start.cables, strict=True) if c.device}
        self._unsubscribed: CarrierWatch | None = None
        if devices:
            carriers = CarrierWatch(devices)
            watch(carriers, data=(carriers.changes, self._on_carriers))
            # For each new route the kernel looks at every subscriber in every namespace. So a
            # crowd installs its first tables before it subscribes; no link fails until then.
            if start.crowded and start.life == 1:
                self._unsubscribed = carriers
            for number, up in carriers.state() if self._unsubscribed else carriers.subscribe():
                ports[number].carrier = up

    async def run(self, pid: int) -> None:
        framing.send(self._conductor, control.Ready(pid))
        await trio.lowlevel.wait_readable(self._conductor)
        down = [port.number for port in self._transport.ports.values() if not port.carrier]
        if self._kernel:
            for number in down:
                self._kernel.carrier(number, False)
        now = monotonic_ns()
        self._watch_run_queue(now)
        begin_real_time()
        self._switch.start(now, down)
        self._news = True
        sweeper = Sweeper(now)
        while True:
            self._step()
            sweeper.sweep_at_times(monotonic_ns())
            await self._wait()

    async def _wait(self) -> None:
        wake = min(filter(None, (self._deadline, self._transport.deadline)), default=None)
        if self._alarm and wake != self._wake:
            self._alarm.set(wake)
        self._wake = wake
        if self._alarm and wake is not None and wake - monotonic_ns() < _MOMENT:
            self._selector.select()  # a turn of Trio's loop would cost more than the work after it
        elif self._alarm or wake is None:
            await trio.lowlevel.wait_readable(self._selector.fileno())
        else:
            with trio.move_on_after(max(wake - monotonic_ns(), 0) / 1e9):
                await trio.lowlevel.wait_readable(self._selector.fileno())

    def _step(self) -> None:
        now = monotonic_ns()
        if self._wake is not None and self._lag_from <= self._wake <= now:
            self._lag.record(now - self._wake)
        self._transport.deliver(now)
        inputs = []
        # A process that was kept waiting while it read must read again. Otherwise it would run
        # its timers without the hellos that came meanwhile, and declare a neighbour dead.
        for _ in range(_READS):
            for key, _ in self._selector.select(0):
                if key.data:
                    read, handle = key.data
                    inputs.append((handle, read()))
            before, now = now, monotonic_ns()
            if now - before < _STALL:
                break
        self._watch_run_queue(now)
        for handle, items in inputs:
            handle(now, items)
        if self._news or (self._deadline is not None and self._deadline <= now):
            self._poll(now)
        self._report_captured()
        if self._questions:
            self._answer(now)

    def _watch_run_queue(self, now: int) -> None:
        if self._run_queue:
            self._switch.expect_lag(self._run_queue.measure(now))

    def _poll(self, now: int) -> None:
        output = self._switch.poll(now)
        self._news = False
        self._deadline = output.deadline
        if self._kernel:
            self._kernel.apply(output)
        if output.events:
            framing.send(self._conductor, control.Happened(output.events))
        if output.datagrams:
            self._by_type.update(output.types)
            self._transport.send(output.datagrams)

    def _report_captured(self) -> None:
        if self._transport.captured:
            framing.send(self._conductor, control.Transmitted(self._transport.captured))
            self._transport.captured.clear()

    def _on_datagrams(self, port: int, now: int, datagrams: list[bytes]) -> None:
        receive = self._switch.receive
        for data in datagrams:
            receive(now, port, data)
        self._news = True

    def _on_carriers(self, now: int, changes: list[tuple[int, bool]]) -> None:
        for number, up in changes:
            self._set_carrier(now, number, up)

    def _set_carrier(self, now: int, number: int, up: bool) -> None:
        port = self._transport.ports[number]
        if port.carrier != up:
            port.carrier = up
            if self._kernel:
                self._kernel.carrier(number, up)
            self._switch.carrier(now, number, up)
            self._news = True

    def _read_orders(self) -> list[control.Order]:
        data = self._conductor.recv(65536)
        if not data:
            raise EOFError
        return self._orders.feed(data)

    def _on_orders(self, now: int, orders: list[control.Order]) -> None:
        for order in orders:
            if self._unsubscribed and not isinstance(order, _PASSIVE):
                self._on_carriers(now, self._unsubscribed.subscribe())
                self._unsubscribed = None
            match order:
                case control.Perform(command):
                    self._switch.command(now, command)
                    self._news = True
                case control.SetCarrier(port, up):
                    self._set_carrier(now, port, up)
                case control.Impair(port, impairment):
                    self._transport.ports[port].impairment = impairment
                case control.Rewire(node, config):
                    if node == self._node:
                        self._transport.ports[config.port].config = config
                    if self._kernel:
                        self._kernel.change(node, config)
                case control.ForgetLag():
                    self._lag, self._lag_from = control.Lag(), now
                case control.Describe() | control.Count() | control.Halt():
                    self._questions.append(order)

    def _answer(self, now: int) -> None:
        for question in self._questions:
            match question:
                case control.Describe(topic):
                    self._reply(self._describe(now, topic))
                case control.Count():
                    self._reply(self._counters(now))
                case control.Halt(deliver):
                    self._transport.finish(deliver)
                    self._report_captured()
                    self._reply(self._counters(now))
                    while self._conductor.recv(65536):
                        pass
                    raise EOFError
        self._questions.clear()

    def _reply(self, value: object) -> None:
        framing.send(self._conductor, control.Answer(Raw(msgpack.encode(value))))

    def _describe(self, now: int, topic: str) -> Any:
        answer = self._switch.describe(now, topic)
        if isinstance(answer, Status):
            answer.malformed += self._transport.foreign
            answer.busy |= self._kernel is not None and self._kernel.busy()
        return answer

    def _counters(self, now: int) -> control.Counters:
        transport = self._transport
        return control.Counters(
            sent=transport.sent,
            sent_bytes=transport.sent_bytes,
            by_type=dict(self._by_type),
            duplicated=transport.links.duplicated,
            drops=dict(transport.links.drops),
            transmitted=transport.transmitted,
            kernel_drops=transport.kernel_drops(),
            status=self._describe(now, "status"),
            lag=self._lag,
        )
