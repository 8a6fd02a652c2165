"""The switch: it hosts a list of protocols. It opens no socket and reads no clock."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from qosnet.node.output import Output, Status
from qosnet.node.plugins import Algorithms
from qosnet.node.stack import protocol_stack
from qosnet.protocols import registry
from qosnet.protocols.core.commands import ChangePort, Occupy, Pause, ReleaseAll, Resume
from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.events import Busy, Reserved
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.port_change import change_port
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Command
from qosnet.protocols.core.tables import Tables
from qosnet.protocols.hosts.protocol import Hosts
from qosnet.protocols.link.neighbours import Neighbours

_Hosted = TypeVar("_Hosted", bound=Protocol)

_ANSWERS: dict[str, Any] = {
    "status": Status,
    "protocols": list[str],
    "tables": Tables,
    "ledger": list[Reserved],
    **{topic: kind for each in registry.BUILT_IN for topic, kind in each.answers.items()},
}


def answer_type(topic: str) -> Any:
    """What `Switch.describe` gives for a topic."""
    return _ANSWERS.get(topic.partition("/")[0], list[dict[str, Any]])


class Switch:
    """Give it inputs, each with the time, then `poll`; and poll again by the deadline.

    Pass on all waiting datagrams before polling, or a late switch would miss its neighbours.
    """

    def __init__(self, config: SwitchConfig, algorithms: Algorithms) -> None:
        context = self._context = Context(config)
        ledger = self._ledger = Ledger(context)
        neighbours = self._neighbours = Neighbours(context, self)
        protocols = self._protocols = protocol_stack(context, ledger, neighbours, algorithms)
        neighbours.receivers = {kind: each.receive for each in protocols for kind in each.messages}
        neighbours.codec = registry.CODEC.including(neighbours.receivers)
        self._commands: dict[type[Command], Callable[[Any], None]] = {
            Occupy: lambda order: ledger.occupy(order.port, order.rate, order.silent),
            ChangePort: self._change_port,
            ReleaseAll: self._release_all,
            Pause: self._pause,
            Resume: self._resume,
            **{kind: each.command for each in protocols for kind in each.commands},
        }
        # Each poll asks these, so those that are never busy are left out.
        self._routing = [each for each in protocols if type(each).busy is not Protocol.busy]
        self._busy = False
        self._deadline: int | None = None
        self._waiting: list[Callable[[int], object]] | None = None  # the inputs, while it is paused
        self._tables = context.forwarding.tables

    def start(self, now: int, down: Iterable[int] = ()) -> None:
        """`down` are the ports without carrier. A later life must start at a later time."""
        self._context.now = now
        down, access = set(down), self._context.access_ports
        self._neighbours.start(down - access)
        for protocol in self._protocols:
            protocol.start()
        for port in sorted(access - down):
            self.carrier(now, port, True)

    def receive(self, now: int, port: int, data: bytes) -> bool:
        """False if there is no need to poll: most hellos and news of load change no output."""
        context = self._context
        context.now = now
        if self._waiting is not None:
            self._waiting.append(partial(self.receive, port=port, data=data))
        elif port in context.access_ports:
            self._neighbours.malformed += 1
        else:
            activity = context.activity
            if self._neighbours.receive(port, data) or activity != context.activity:
                return True
            return bool(context.events) or context.timers.deadline() != self._deadline
        return False

    def carrier(self, now: int, port: int, up: bool) -> None:
        self._context.now = now
        if self._waiting is not None:
            self._waiting.append(partial(self.carrier, port=port, up=up))
        elif port in self._context.access_ports:
            self.protocol(Hosts).carrier(port, up)
        else:
            self._neighbours.carrier(port, up)

    def command(self, now: int, command: Command) -> None:
        obey = self._commands.get(type(command))
        if obey is None:
            raise ValueError(f"no protocol of this switch takes a {type(command).__name__} command")
        self._context.now = now
        if self._waiting is None or isinstance(command, Pause | Resume):
            obey(command)
        else:
            self._waiting.append(partial(self.command, command=command))

    def protocol(self, kind: type[_Hosted]) -> _Hosted:
        return next(each for each in self._protocols if isinstance(each, kind))

    def expect_lag(self, lateness: int) -> None:
        """The machine is so loaded that any switch may run this late: be patient with others."""
        self._context.machine_lag = lateness

    def poll(self, now: int) -> Output:
        context = self._context
        context.now = now
        is_running = self._waiting is None
        if is_running:
            context.timers.run(now)
        datagrams, types = self._neighbours.flush()
        if self._is_busy() != self._busy:
            self._busy = not self._busy
            context.emit(Busy(now, context.node, self._busy))
        events, context.events = context.events, []
        before, self._tables = self._tables, context.forwarding.tables
        changed = None if self._tables is before else self._tables
        self._deadline = context.timers.deadline() if is_running else None
        return Output(events, datagrams, types, changed, self._deadline)

    def describe(self, now: int, topic: str) -> Any:
        """`calls/ID` asks about one call, at a cost that does not grow with the others."""
        self._context.now = now
        answers: dict[str, Callable[..., object]] = {
            "status": self._status,
            "protocols": lambda: [protocol.name for protocol in self._protocols],
            "tables": lambda: self._context.forwarding.tables,
            "ledger": lambda: list(self._ledger.reservations.values()),
            "neighbors": self._neighbours.describe,
        }
        for protocol in self._protocols:
            answers |= protocol.topics()
        name, *subject = topic.split("/", 1)
        return answers[name](*subject)

    # What `Neighbours` calls.

    def neighbour_up(self, port: int) -> None:
        for protocol in self._protocols:
            protocol.neighbour_up(port)

    def neighbour_down(self, port: int) -> None:
        for protocol in self._protocols:
            protocol.neighbour_down(port)

    def _change_port(self, command: ChangePort) -> None:
        if neighbour := self._neighbours.up.get(command.port):
            neighbour.channel.expect_delay(command.config.delay)
        change_port(self._context, self._ledger, self._protocols, command.config)

    def _release_all(self, _: ReleaseAll) -> None:
        self._ledger.vacate()
        for protocol in self._protocols:
            protocol.release_all()

    def _pause(self, _: Pause) -> None:
        self._waiting = self._waiting or []

    def _resume(self, _: Resume) -> None:
        waiting, self._waiting = self._waiting, None
        self._context.activity += 1
        self._neighbours.resume()
        for take in waiting or ():
            take(self._context.now)

    def _is_busy(self) -> bool:
        for protocol in self._routing:
            if protocol.busy:
                return True
        return bool(self._neighbours.with_news) or self._waiting is not None

    def _status(self) -> Status:
        up = self._neighbours.up
        return Status(
            adjacent={port: far.node for port, far in up.items()}
            | {port: host.node for port, host in self._context.hosts.items()},
            busy=self._is_busy(),
            busy_with=tuple(protocol.name for protocol in self._routing if protocol.busy)
            if self._waiting is None
            else ("a pause",),
            activity=self._context.activity,
            signalling=any(neighbour.channel.awaited for neighbour in up.values())
            or any(protocol.signalling for protocol in self._protocols),
            malformed=self._neighbours.malformed,
            unknown=self._neighbours.unknown,
            counters=dict(self._context.counters),
        )
