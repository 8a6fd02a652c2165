"""The source of bursts and of virtual paths: it asks, sends, renews and releases."""

from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.bursts.commands import OpenPath, SendBurst
from qosnet.protocols.bursts.data import Forwarding
from qosnet.protocols.bursts.events import BurstAccepted, BurstEnded, BurstRejected
from qosnet.protocols.bursts.holds import course, report
from qosnet.protocols.bursts.messages import (
    SECONDARY,
    BurstAck,
    BurstCell,
    BurstData,
    BurstNack,
    BurstRelease,
    BurstRenew,
    BurstReserve,
    PathRelease,
    PathSetup,
    Routed,
)
from qosnet.protocols.bursts.paths import VirtualPaths
from qosnet.protocols.bursts.reservations import Reservations
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.bursts.steering import RefusedError, Steering
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.timers import Timer

_TICKS_A_LEASE = 3
_WAIT_FOR_PATH = 5 * SECOND
_WAIT_FOR_ANSWER = 30 * SECOND
_FIRST_FREE_VCI = 65_536  # above those that users name


class _Burst(Struct):
    order: SendBurst
    request: BurstReserve
    tick: Timer
    pace: Timer
    offered: int
    launched: bool = False  # else it waits for its virtual path
    packet: BurstData | BurstCell | None = None  # the pattern of its packets, once it may send
    started: int = 0
    sent: int = 0
    renewed: bool = False


class Source:
    def __init__(
        self,
        context: Context,
        steering: Steering,
        paths: VirtualPaths,
        reservations: Reservations,
        forwarding: Forwarding,
    ) -> None:
        self._context = context
        self._steering = steering
        self._paths = paths
        self._reservations = reservations
        self._forwarding = forwarding
        self._lease = context.settings.of(BurstSettings).lease
        self._token = 0
        self._vci = _FIRST_FREE_VCI
        self._in_flight_until = 0
        self._bursts: dict[int, _Burst] = {}
        self._vpis: dict[str, int] = {}

    @property
    def active(self) -> bool:
        """A burst that lasts long enough to be renewed is, like a call, no longer under way."""
        return self._context.now < self._in_flight_until or any(
            burst.packet is None or not burst.renewed for burst in self._bursts.values()
        )

    def open_path(self, order: OpenPath) -> None:
        self.close_path(order.virtual_path)
        vpi = self._vpis[order.virtual_path] = self._paths.new_vpi()
        route = order.route or (self._context.node,)
        name, token = order.virtual_path, self._new_token()
        self._paths.setup(
            None,
            PathSetup(
                name, token, vpi, route, order.links, 0, order.destination, order.preparation
            ),
        )

    def close_path(self, name: str) -> None:
        if name in self._vpis:
            for burst in list(self._bursts.values()):
                if burst.order.virtual_path == name:
                    self._stop(burst, "released")
            self._paths.release(None, PathRelease(name, self._vpis.pop(name)))

    def send(self, order: SendBurst) -> None:
        token = self._new_token()
        request = BurstReserve(
            order.burst,
            token,
            order.route or (self._context.node,),
            order.links,
            0,
            order.destination,
            rate=order.rate,
            short=order.form == "short",
        )
        try:
            if order.virtual_path is None:
                request = self._steering.extend(request)
            else:
                request = self._on_circuit(request, order.virtual_path, order.circuit)
        except RefusedError as refusal:
            self._reject(request, refusal.cause)
            return
        timers = self._context.timers
        tick, pace = timers.new(partial(self._tick, token)), timers.new(partial(self._pace, token))
        burst = self._bursts[token] = _Burst(order, request, tick, pace, self._context.now)
        self._schedule_tick(burst)
        self._launch(burst)

    def path_opened(self) -> None:
        for burst in list(self._bursts.values()):
            if not burst.launched:
                self._launch(burst)

    def answered(self, answer: BurstAck | BurstNack) -> None:
        burst = self._bursts.get(answer.token)
        if burst is None:
            return
        if isinstance(answer, BurstNack):
            self._stop(burst, answer.cause, answer)
        elif burst.packet is None:
            report(self._context, BurstAccepted, answer)
            self._begin(burst, answer, answer.secondary)

    def release_all(self) -> None:
        for burst in list(self._bursts.values()):
            self._stop(burst, "released")
        for name in list(self._vpis):
            self.close_path(name)

    def _new_token(self) -> int:
        """From the clock, so that a switch that restarts repeats none."""
        self._token = max(self._token + 1, self._context.now)
        return self._token

    def _on_circuit(self, request: BurstReserve, name: str, vci: int | None) -> BurstReserve:
        crossing = self._paths.find(None, self._vpis.get(name, 0))
        if crossing is None:
            raise RefusedError("no_path")
        if vci is None:
            vci = self._vci = self._vci + 1
        elif any(
            (burst.order.virtual_path, burst.request.vci) == (name, vci)
            for burst in self._bursts.values()
        ):
            raise RefusedError("circuit_busy")
        return replace(request, vpi=self._vpis[name], vci=vci, planned=crossing.route)

    def _launch(self, burst: _Burst) -> None:
        request = burst.request
        if request.vpi is not None and not self._paths.is_open(request.vpi):
            return
        burst.launched = True
        if burst.order.form != "unreserved":
            self._reservations.reserve(None, request)
        if burst.order.form != "long" and request.token in self._bursts:
            self._begin(burst, request, secondary=True)

    def _begin(self, burst: _Burst, way: Routed, secondary: bool) -> None:
        order, request = burst.order, burst.request
        name, token = order.burst, request.token
        payload = bytes(order.packet_size if order.packets else 0)
        if request.vpi is None:
            header = (name, token, way.route, way.links, 0, order.destination, way.bypasses)
            burst.packet = BurstData(*header, form=order.form, sequence=0, payload=payload)
        else:
            vpi = request.vpi | (SECONDARY if secondary else 0)
            burst.packet = BurstCell(name, vpi, request.vci, self._context.node, token, 0, payload)
        burst.started = self._context.now
        self._pace(token)

    def _pace(self, token: int) -> None:
        """Send the packets that are due; the release is due where one more would be."""
        burst = self._bursts[token]
        order = burst.order
        while True:
            elapsed = order.hold * burst.sent // order.packets if order.packets else order.hold
            if burst.started + elapsed > self._context.now:
                burst.pace.set(burst.started + elapsed)
                return
            if burst.sent == order.packets:
                self._stop(burst, "normal")
                return
            if isinstance(burst.packet, BurstCell):
                self._forwarding.cell(None, replace(burst.packet, sequence=burst.sent))
            elif burst.packet is not None:
                self._forwarding.packet(replace(burst.packet, sequence=burst.sent))
            burst.sent += 1

    def _schedule_tick(self, burst: _Burst) -> None:
        burst.tick.set(self._context.now + max(self._lease // _TICKS_A_LEASE, MILLISECOND // 10))

    def _tick(self, token: int) -> None:
        burst = self._bursts[token]
        self._schedule_tick(burst)
        waited = 0 if burst.packet is not None else self._context.now - burst.offered
        if not burst.launched:
            if waited >= _WAIT_FOR_PATH:
                self._stop(burst, "no_path")
        elif waited >= _WAIT_FOR_ANSWER:
            self._stop(burst, "timeout")
        else:
            if burst.packet is None and not burst.renewed:
                # Once is enough: this copy and its answer go by the reliable channel.
                self._reservations.reserve(None, replace(burst.request, again=True))
            burst.renewed = True
            renewal = BurstRenew(burst.order.burst, self._context.node, token, 0)
            self._reservations.renew(None, renewal)

    def _stop(self, burst: _Burst, cause: str, nack: BurstNack | None = None) -> None:
        context, order, request = self._context, burst.order, burst.request
        del self._bursts[request.token]
        burst.tick.cancel()
        burst.pace.cancel()
        if burst.packet is None or (nack is not None and request.short):
            self._reject(nack or request, cause)
        if burst.packet is not None:
            context.emit(BurstEnded(context.now, context.node, order.burst, burst.sent, cause))
        if burst.sent or request.short:
            # Nothing acknowledges these packets, so only time tells that they have landed.
            self._in_flight_until = context.now + self._lease
        self._reservations.release(None, BurstRelease(order.burst, context.node, request.token, 0))

    def _reject(self, way: Routed, cause: str) -> None:
        if not isinstance(way, BurstNack):
            way = replace(way, route=way.route[:1], links=(), planned=way.planned or way.route)
        self._context.emit(
            BurstRejected(self._context.now, self._context.node, *course(way), cause)
        )
