"""Fast reservation, hop by hop.

A reservation and its answer go outside the reliable channel, so they never wait behind another
message's retransmission. Each switch decides once and remembers it, which makes copies harmless.
Whatever is not released is freed when its lease runs out.
"""

from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from qosnet.protocols.bursts.events import BurstAccepted, BurstDeflected
from qosnet.protocols.bursts.holds import Hold, HoldId, Recent, hold_id, report
from qosnet.protocols.bursts.messages import (
    SECONDARY,
    BurstAck,
    BurstNack,
    BurstRelease,
    BurstRenew,
    BurstReserve,
    Following,
)
from qosnet.protocols.bursts.paths import VirtualPaths
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.bursts.steering import RefusedError, Steering
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.records import Message
from qosnet.protocols.link.neighbours import Neighbours

MAX_HOLDS = 16_384


class Reservations:
    """The source's own packets come in like any other, with None for the port."""

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        steering: Steering,
        paths: VirtualPaths,
        answered: Callable[[BurstAck | BurstNack], None],
    ) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._ledger = ledger
        self._neighbours = neighbours
        self._steering = steering
        self._paths = paths
        self._answered = answered
        self._finished: Recent[HoldId, Hold] = Recent()
        self.holds: dict[HoldId, Hold] = {}

    def reserve(self, in_port: int | None, request: BurstReserve) -> None:
        identity = hold_id(request)
        known = self.holds.get(identity) or self._finished.get(identity)
        if known is not None:
            if request.again and known.in_port == in_port:
                self._repeat(known)
            return
        hold = Hold(request, in_port)
        try:
            hold.request = self._steer(in_port, request)
        except RefusedError as refusal:
            self._refuse(hold, refusal.cause)
            return
        if hold.request.bypasses != request.bypasses:
            report(self._context, BurstDeflected, hold.request)
        if request.hop == len(hold.request.links):
            self._arrive(hold)
            return
        hold.port = hold.request.links[request.hop]
        hold.key = self._ledger.reserve(hold.port, request.rate, 0, "burst", request.burst)
        self._keep(hold)
        self._send(hold.port, replace(hold.request, hop=request.hop + 1), request.again)

    def answer(self, port: int, answer: BurstAck | BurstNack) -> None:
        hold = self.holds.get(hold_id(answer))
        if hold is None or hold.port != port or hold.key is None:
            return
        if isinstance(answer, BurstNack):
            self._free(hold)
            # A short burst's packets are already on their way, and must find the null entry.
            if not hold.request.short:
                self._finish(hold)
        self._reply(hold, answer, answer.again)

    def renew(self, in_port: int | None, message: BurstRenew) -> None:
        if hold := self._followed(in_port, message):
            hold.renewed = True
            self._extend_lease(hold)
            self._send(hold.port, replace(message, hop=message.hop + 1), reliably=True)

    def release(self, in_port: int | None, message: BurstRelease) -> None:
        if hold := self._followed(in_port, message):
            self._finish(hold)
            # A short burst's release stays in line behind its packets.
            self._release_onward(hold, reliably=hold.renewed or not hold.request.short)

    def neighbour_down(self, port: int) -> None:
        for identity, hold in list(self.holds.items()):
            if port in (hold.in_port, hold.port) and identity in self.holds:
                self._abort(hold, "link_down")

    def port_changed(self, port: int) -> None:
        misfits = self._ledger.misfits(port, "burst")
        for hold in [hold for hold in self.holds.values() if hold.key in misfits]:
            self._abort(hold, "bandwidth")

    def _steer(self, in_port: int | None, request: BurstReserve) -> BurstReserve:
        if len(self.holds) >= MAX_HOLDS:
            raise RefusedError("congestion")
        if request.vpi is not None:
            return self._paths.steer(in_port, request.vpi, request)
        request = self._steering.extend(request)
        if request.hop == len(request.links):
            return request
        preferred = self._steering.prefer(request, request.rate) if request.short else None
        return preferred or self._steering.steer(request, request.rate)

    def _arrive(self, hold: Hold) -> None:
        request = hold.request
        self._finish(hold)
        if request.short:
            report(self._context, BurstAccepted, request)
            return
        ack = BurstAck(
            request.burst,
            request.token,
            request.route,
            request.links,
            request.hop,
            request.destination,
            request.bypasses,
            request.planned,
            secondary=bool((request.vpi or 0) & SECONDARY),
        )
        self._reply(hold, ack, request.again)

    def _refuse(self, hold: Hold, cause: str) -> None:
        if hold.request.short and len(self.holds) < MAX_HOLDS:
            self._keep(hold)
        else:
            self._finish(hold)
        self._reply(hold, _nack(hold.request, cause), hold.request.again)

    def _repeat(self, hold: Hold) -> None:
        """Say again, reliably, the last thing said about a reservation."""
        request = hold.request
        if hold.answer is not None:
            self._reply(hold, hold.answer, reliably=True)
        elif hold.key is not None:
            self._send(hold.port, replace(request, hop=request.hop + 1, again=True), reliably=True)

    def _abort(self, hold: Hold, cause: str) -> None:
        """End a reservation from the middle, in both directions."""
        refused = hold.key is None
        self._finish(hold)
        self._release_onward(hold, reliably=True)
        if not refused:
            self._reply(hold, _nack(hold.request, cause), reliably=True)

    def _reply(self, hold: Hold, answer: BurstAck | BurstNack, reliably: bool) -> None:
        hold.answer = answer
        if hold.in_port is None:
            self._answered(answer)
        else:
            self._send(hold.in_port, replace(answer, hop=answer.hop - 1, again=reliably), reliably)

    def _release_onward(self, hold: Hold, reliably: bool) -> None:
        source, token, hop = hold_id(hold.request)
        self._send(hold.port, BurstRelease(hold.request.burst, source, token, hop + 1), reliably)

    def _followed(self, in_port: int | None, message: Following) -> Hold | None:
        hold = self.holds.get((message.source, message.token, message.hop))
        return hold if hold is not None and hold.in_port == in_port else None

    def _keep(self, hold: Hold) -> None:
        self.holds[hold_id(hold.request)] = hold
        hold.lease = self._context.timers.new(partial(self._abort, hold, "expired"))
        self._extend_lease(hold)

    def _extend_lease(self, hold: Hold) -> None:
        if hold.lease is not None:
            hold.lease.set(self._context.now + self._settings.lease)

    def _free(self, hold: Hold) -> None:
        if hold.key is not None:
            self._ledger.free(hold.key)
            hold.key = None

    def _finish(self, hold: Hold) -> None:
        identity = hold_id(hold.request)
        self._free(hold)
        if hold.lease is not None:
            hold.lease.cancel()
            hold.lease = None
        self.holds.pop(identity, None)
        self._finished.add(identity, hold)
        self._paths.forget(identity)

    def _send(self, port: int | None, message: Message, reliably: bool) -> None:
        if port is None or port not in self._neighbours.up:
            return
        if reliably:
            self._neighbours.send(port, message)
        else:
            self._neighbours.send_direct(port, message)


def _nack(request: BurstReserve, cause: str) -> BurstNack:
    hop = request.hop
    return BurstNack(
        request.burst,
        request.token,
        request.route[: hop + 1],
        request.links[:hop],
        hop,
        request.destination,
        request.bypasses,
        request.planned or request.route,
        cause=cause,
    )
