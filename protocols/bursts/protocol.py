"""One switch's part in burst reservation: it checks each input and hands it to the right part."""

from typing import Any

from msgspec.structs import replace

from qosnet.protocols.bursts import checks, describe, events
from qosnet.protocols.bursts.commands import ClosePath, ExchangeLoads, OpenPath, SendBurst
from qosnet.protocols.bursts.data import Forwarding
from qosnet.protocols.bursts.loads import Loads
from qosnet.protocols.bursts.messages import (
    BurstAck,
    BurstCell,
    BurstData,
    BurstNack,
    BurstRelease,
    BurstRenew,
    BurstReserve,
    NeighbourLoad,
    PathConnect,
    PathRelease,
    PathSetup,
)
from qosnet.protocols.bursts.paths import VirtualPaths
from qosnet.protocols.bursts.reservations import Reservations
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.bursts.source import Source
from qosnet.protocols.bursts.steering import Explicit, Steering
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Command, Message
from qosnet.protocols.core.wire import MalformedError
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router

_MAX_WAITING = 1024


class Bursts(Protocol):
    name = "bypass"
    messages = (
        *(NeighbourLoad, BurstReserve, BurstAck, BurstNack, BurstRenew, BurstRelease),
        *(BurstData, BurstCell, PathSetup, PathConnect, PathRelease),
    )
    commands = (SendBurst, OpenPath, ClosePath, ExchangeLoads)
    events = (
        events.BurstAccepted,
        events.BurstDeflected,
        events.BurstDelivered,
        events.BurstEnded,
        events.BurstObstructed,
        events.BurstRejected,
        events.BypassPrepared,
        events.PathOpened,
    )
    settings = BurstSettings

    def __init__(
        self, context: Context, ledger: Ledger, neighbours: Neighbours, router: Router
    ) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._loads = Loads(context, ledger, neighbours, lambda: self._paths.prepare_bypasses())
        tables = self._loads.tables
        steering = Steering(context, neighbours, router, tables)
        self._paths: VirtualPaths = VirtualPaths(
            context, neighbours, steering, tables, lambda: self._source.path_opened()
        )
        self._reservations = Reservations(
            context, ledger, neighbours, steering, self._paths, lambda a: self._source.answered(a)
        )
        self._forwarding = Forwarding(
            context, neighbours, steering, self._loads.meter, self._paths, self._reservations.holds
        )
        self._source: Source = Source(
            context, steering, self._paths, self._reservations, self._forwarding
        )
        # A switch that has just woken keeps its inputs until it has its neighbours' loads.
        self._waiting: list[tuple[int, Message] | Command] = []
        self._waking = context.timers.new(self._resume)

    @property
    def signalling(self) -> bool:
        return (
            bool(self._waiting or self._forwarding.sink.unreported)
            or self._source.active
            or any(not hold.renewed for hold in self._reservations.holds.values())
        )

    def receive(self, port: int, message: Message) -> None:
        if not checks.sensible_message(message, port, self._context.node):
            raise MalformedError("a burst message that contradicts itself")
        self._wake()
        if isinstance(message, NeighbourLoad):
            self._loads.receive(port, message)
            self._resume_if_informed()
        elif self._waking.due is None:
            self._handle(port, message)
        else:
            self._postpone((port, message))

    def command(self, command: Command) -> None:
        self._wake()
        if self._waking.due is None:
            self._obey(command)
        else:
            self._postpone(command)

    def release_all(self) -> None:
        self._resume()
        self._source.release_all()

    def neighbour_up(self, port: int) -> None:
        self._loads.neighbour_up(port)
        self._paths.neighbour_up(port)
        self._paths.prepare_bypasses()

    def neighbour_down(self, port: int) -> None:
        self._waiting = [
            item for item in self._waiting if isinstance(item, Command) or item[0] != port
        ]
        self._loads.neighbour_down(port)
        self._paths.neighbour_down(port)
        self._reservations.neighbour_down(port)
        self._resume_if_informed()

    def port_changed(self, before: PortConfig) -> None:
        self._reservations.port_changed(before.port)

    def describe(self) -> list[dict[str, Any]]:
        return [
            *describe.segment_rows(self._loads.tables),
            *describe.burst_rows(self._reservations.holds.values()),
            *describe.path_rows(self._paths),
        ]

    def _wake(self) -> None:
        context = self._context
        if self._loads.awake or self._settings.bypass == "off":
            return
        self._loads.wake()
        if not self._loads.complete:
            round_trip = 2 * max(port.delay for port in context.ports.values())
            self._waking.set(context.now + round_trip + context.settings.timers.retransmit)

    def _postpone(self, item: tuple[int, Message] | Command) -> None:
        self._waiting.append(item)
        if len(self._waiting) >= _MAX_WAITING:
            self._resume()

    def _resume_if_informed(self) -> None:
        if self._waking.due is not None and self._loads.complete:
            self._resume()

    def _resume(self) -> None:
        self._waking.cancel()
        waiting, self._waiting = self._waiting, []
        for item in waiting:
            if isinstance(item, Command):
                self._obey(item)
            else:
                self._handle(*item)

    def _handle(self, port: int, message: Message) -> None:
        match message:
            case BurstData():
                self._forwarding.packet(self._signed(message))
            case BurstCell():
                self._forwarding.cell(port, message)
            case BurstReserve():
                self._reservations.reserve(port, self._signed(message))
            case BurstAck() | BurstNack():
                self._reservations.answer(port, message)
            case BurstRelease():
                self._reservations.release(port, message)
            case BurstRenew():
                self._reservations.renew(port, message)
            case PathSetup():
                self._paths.setup(
                    port, self._signed(message) if message.onward is None else message
                )
            case PathConnect():
                self._paths.connect(port, message)
            case PathRelease():
                self._paths.release(port, message)

    def _signed(self, message: Explicit) -> Explicit:
        """With this switch's id in its place: from another peer group, only its group is seen."""
        route, hop, node = message.route, message.hop, self._context.node
        if route[hop] == node:
            return message
        return replace(message, route=(*route[:hop], node, *route[hop + 1 :]))

    def _obey(self, command: Command) -> None:
        now, node = self._context.now, self._context.node
        match command:
            case SendBurst() if checks.sensible_burst(command, node):
                self._source.send(command)
            case SendBurst():
                way = ((node,), (), command.route, "")
                self._context.emit(events.BurstRejected(now, node, command.burst, *way, "invalid"))
            case OpenPath() if checks.sensible_route(command, node):
                self._source.open_path(command)
            case ClosePath():
                self._source.close_path(command.virtual_path)
