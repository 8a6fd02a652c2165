"""A call as its source sees it: attempts, the holding time and setting it up again."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import (
    CallModified,
    CallRejected,
    CallReleased,
    CallWaiting,
    ModifyRejected,
)
from qosnet.protocols.calls.guard import Guard, Guards
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Connect, Setup, Tally
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.moves import Mover
from qosnet.protocols.calls.orders import accepted, first_setup
from qosnet.protocols.calls.pacing import BackOff, Pacer, pause
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.states import CALL, CallInput, CallState
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.outcomes import CallOutcome
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.turnnet import takes_any

# Under `crankback: plain`, how often a source that went by summaries doubles the rate.
_RATE_RAISES = 3
# How often a restoration that ran into another failure waits for the news of that one.
_FURTHER_FAILURES = 3


class Parts(Struct):
    """What the calls of one source share."""

    context: Context
    router: Router
    signalling: Signalling
    modification: Modification
    guards: Guards
    pacer: Pacer


class Call:
    """Runs the table `states.CALL`. `moved` is told of each change of state."""

    def __init__(
        self, parts: Parts, order: PlaceCall, moved: Callable[[str, CallState], None]
    ) -> None:
        self._context = context = parts.context
        self._router = parts.router
        self._signalling = parts.signalling
        self._modification = parts.modification
        self._guards = parts.guards
        self._order = order
        self._new_rates: list[int] = []  # asked for; the first is being signalled while it is up
        self._pacer = parts.pacer
        self._moved = moved
        self._attempt = 0
        self._offered = 0
        self._ends: int | None = None
        self._leg: Leg
        self._timer = context.timers.new(self._time_up)
        self._raises = 0
        self._failures_met = 0
        self._tally = Tally()
        self._cause = ""  # of the latest rejection or break
        self.fixed_rate = order.fixed_rate
        self.least_rate = order.rate
        self._connection: Connect  # the latest
        self._connected_attempt = self._waiting_attempt = 0
        self.state = CallState.NULL
        self.is_modifying = False
        self._has_news = False  # of the topology, since the call was last up
        self._mover: Mover | None = None
        if order.patient or order.protect != "none":
            self._mover = Mover(context, parts.router, parts.signalling, parts.guards, self)
            self._back_off = BackOff(context)

    def place(self) -> None:
        self._step(CallInput.PLACE)

    def end(self) -> None:
        self._step(CallInput.END)

    def modify(self, rate: int) -> None:
        self._new_rates.append(rate)
        self._modify_next()

    @property
    def is_busy(self) -> bool:
        if self.state is not CallState.UP:
            return self.state is not CallState.BACKING_OFF
        return bool(self._new_rates or (self._mover and self._mover.is_busy))

    def check_turns(self) -> None:
        if self._router.prohibited and self.state is CallState.UP:
            route = self._connection
            paths = (route.path, route.reply.path if route.reply else ())
            if takes_any(self._router.prohibited, *paths):
                self._step(CallInput.BAD_TURN)

    def topology_changed(self) -> None:
        if self.state is CallState.UP and self._mover:
            self._mover.topology_changed(self._order.patient and not self._order.links)
            return
        self._has_news = True
        self._back_off.restart()
        if self.state is CallState.BACKING_OFF:
            self._step(CallInput.NEWS)

    # What its mover calls.

    @property
    def leg(self) -> Leg:
        return self._leg

    def next_setup(self) -> Setup | None:
        order = self._order
        setup = first_setup(self._context, order, self._attempt + 1, Tally(), order.rate)
        return None if self._is_route_prohibited else setup

    def adopt(self, leg: Leg, offered: int) -> None:
        self._step(CallInput.MOVED, leg, offered)

    def mover_changed(self) -> None:
        self._moved(self._order.call, self.state)
        self._modify_next()

    # What its leg calls.

    def connected(self, connect: Connect, rate: int) -> None:
        self._step(CallInput.CONNECTED, connect, rate)

    def rejected(self, cause: str, tally: Tally) -> None:
        context, timers = self._context, self._context.settings.timers
        self._tally, self._cause = tally, cause
        unsure = not self._router.settled and context.now < self._offered + timers.dead
        if cause == causes.NORMAL:
            self._step(CallInput.RELEASED, cause)
        elif cause == causes.CONGESTION:
            self._step(CallInput.CONGESTED, cause)
        elif cause == causes.UNREACHABLE and unsure:
            # The destination may only be out of sight while news of a change comes in.
            self._step(CallInput.NO_ROUTE_YET)
        elif cause == causes.LINK_DOWN and self._may_outwait_failure():
            self._failures_met += 1
            self._step(CallInput.NO_ROUTE_YET)
        elif cause in (causes.DELAY, causes.BUFFER) and self._may_raise_rate():
            self._step(CallInput.RATE_TOO_LOW)
        elif self._order.patient and self.state is CallState.RECONNECTING:
            self._step(CallInput.NO_ROUTE)
        else:
            self._step(CallInput.REJECTED, cause)

    def released(self, cause: str) -> None:
        time_left = self._ends is None or self._context.now + self._pause < self._ends
        broken = cause != causes.NORMAL and time_left
        self._stand_still()
        self._step(CallInput.BROKEN if broken else CallInput.RELEASED, cause)

    def _time_up(self) -> None:
        self._step(CallInput.TIMER)

    def _go(self) -> None:
        is_over = self._ends is not None and self._context.now >= self._ends
        self._step(CallInput.TOO_LATE if is_over else CallInput.GO)

    def _step(self, on: CallInput, *details: object) -> None:
        action, self.state = CALL[self.state, on]
        self._moved(self._order.call, self.state)
        if action is not None:
            getattr(self, action)(*details)

    def _modify_next(self) -> None:
        """A modification that a failure cuts short begins again once the call is restored."""
        is_moving = self._mover is not None and self._mover.is_busy
        if self._new_rates and self.state is CallState.UP and not (self.is_modifying or is_moving):
            self.is_modifying = True
            self._moved(self._order.call, self.state)
            self._modification.begin(self._leg, self._new_rates[0], self._modified)

    def _modified(self, cause: str | None) -> None:
        context, leg, rate = self._context, self._leg, self._new_rates.pop(0)
        self.is_modifying = False
        head = context.now, context.node, self._order.call
        if cause:
            context.emit(ModifyRejected(*head, rate, cause))
        else:
            self._order = replace(self._order, rate=rate)
            context.emit(CallModified(*head, leg.token, rate, leg.setup.rate, leg.delay_bound))
        self._moved(self._order.call, self.state)
        self._modify_next()

    # The table's actions.

    def _begin_attempt(self) -> None:
        self._count_attempt()
        self._send_setup()

    def _send_setup(self) -> None:
        setup = first_setup(self._context, self._order, self._attempt, self._tally, self.least_rate)
        self._leg = Leg(setup, self, self._tally, [])
        if setup.route and self._is_route_prohibited:
            self.rejected(causes.TURN, self._tally)
        else:
            self._signalling.originate(self._leg)

    def _accept(self, connect: Connect, rate: int) -> None:
        context = self._context
        self._connection, self._connected_attempt = connect, self._attempt
        context.emit(
            accepted(context, self._order.call, self._attempt, self._offered, connect, rate)
        )
        self._tell("accepted", None, connect)
        if self._mover:
            self._back_off.restart()
            self._mover.settle(connect, self._goes_by_summaries)
            self._protect(self._mover)
            if self._has_news:
                self._has_news = False
                self.topology_changed()
        if self._ends is None and self._order.hold is not None:
            self._ends = context.now + self._order.hold
        if self._ends is not None:
            self._timer.set(max(self._ends, context.now))
        self.check_turns()
        self._modify_next()

    def _take_new_route(self, leg: Leg, offered: int) -> None:
        assert leg.connection is not None
        self._signalling.release(self._leg, causes.MOVED)
        self._report_release(causes.MOVED, restoring=True)
        self._tell("released", causes.MOVED, self._connection)
        self._count_attempt()
        self._leg, self._offered, leg.upstream = leg, offered, self
        self._accept(leg.connection, leg.setup.rate)

    def _wait_longer(self) -> None:
        context, attempt = self._context, self._attempt
        if self._waiting_attempt != attempt:
            self._waiting_attempt = attempt
            context.emit(
                CallWaiting(context.now, context.node, self._order.call, attempt, self._cause)
            )
        self._back_off.arm(self._timer)  # which is set already for the call's end, if it has one

    def _wait(self) -> None:
        self._timer.set(self._context.now + self._pause)

    def _join_queue(self) -> None:
        self._pacer.join(self._order.destination, self._order.call, self._go)

    def _wait_for_room(self, _cause: str) -> None:
        self._timer.cancel()
        self._pacer.hold_back(self._order.destination, self._context.now + self._pause)
        self._join_queue()

    def _try_again(self) -> None:
        if self._ends is not None:
            self._timer.set(self._ends)
        if self._attempt == self._connected_attempt:
            self._begin_attempt()
        else:
            self._send_setup()

    def _run_out_of_time(self) -> None:
        if self._attempt == self._connected_attempt:  # it spent its last moments in the queue
            self._count_attempt()
        self._give_up(self._cause)

    def _raise_rate(self) -> None:
        self._raises += 1
        self.least_rate = min(2 * self._leg.rate_tried, LARGEST)
        self._send_setup()

    def _give_up(self, cause: str) -> None:
        context, tally = self._context, self._tally
        self._timer.cancel()
        if self._raises and cause == causes.BANDWIDTH:
            cause = causes.DELAY  # only the bound asked for so high a rate
        context.emit(
            CallRejected(
                context.now,
                context.node,
                call=self._order.call,
                attempt=self._attempt,
                offered=self._offered,
                cause=cause,
                crankbacks=tally.crankbacks,
                predicted_crankbacks=tally.predicted_crankbacks,
                signalling_hops=tally.signalling_hops,
            )
        )
        self._tell("rejected", cause, None)

    def _end_after_attempt(self) -> None:
        """The first attempt is let finish, so that every call is accepted or rejected."""
        self._ends = self._context.now

    def _hang_up(self) -> None:
        self._stand_still()
        self._signalling.release(self._leg, causes.NORMAL)
        self._finish(causes.NORMAL)

    def _cancel_setup(self) -> None:
        self._signalling.release(self._leg, causes.NORMAL)
        self._withdraw()

    def _abandon_setup(self) -> None:
        """The holding time ran out before the restoration had its answer."""
        self._signalling.release(self._leg, causes.NORMAL)
        self._give_up(self._cause)

    def _withdraw(self, _cause: str = "") -> None:
        self._pacer.leave(self._order.destination, self._order.call)
        self._timer.cancel()
        self._report_release(causes.NORMAL, restoring=False)

    def _leave_route(self) -> None:
        self._signalling.release(self._leg, causes.TURN)
        self.released(causes.TURN)

    def _restore(self, cause: str) -> None:
        self._cause = cause
        self._report_release(cause, restoring=True)
        self._tell("released", cause, self._connection)
        self._wait()

    def _finish(self, cause: str) -> None:
        self._report_release(cause, restoring=False)
        self._tell("released", cause, self._connection)
        self._timer.cancel()

    # What the actions share.

    def _protect(self, mover: Mover) -> None:
        if self._order.protect == "none":
            return
        had = self._leg.guard  # if it was protected before it was adopted
        guard = had if isinstance(had, Guard) else self._guards.watch(self._leg, mover.leave_backup)

        def answered() -> None:
            guard.report()
            if guard.bare and self._order.protect == "path" and not self._order.links:
                mover.escape_trap()

        guard.switched, guard.answered = mover.leave_backup, answered
        if had:
            guard.report()

    def _stand_still(self) -> None:
        """The route is gone, and with it what was being done to it."""
        self.is_modifying = False
        if self._mover:
            self._mover.stop()

    @property
    def _is_route_prohibited(self) -> bool:
        path = self._order.path
        return takes_any(self._router.prohibited, path, path[::-1] if self._order.two_way else ())

    @property
    def _goes_by_summaries(self) -> bool:
        return bool(self._context.config.group or self._router.view(0).has_groups)

    def _count_attempt(self) -> None:
        self._attempt += 1
        self._offered, self._failures_met = self._context.now, 0
        self._raises, self._tally, self.least_rate = 0, Tally(), self._order.rate

    def _report_release(self, cause: str, restoring: bool) -> None:
        context, call, token = self._context, self._order.call, self._connection.token
        attempt = self._connected_attempt
        context.emit(
            CallReleased(context.now, context.node, call, attempt, token, cause, restoring)
        )

    def _tell(self, outcome: str, cause: str | None, route: Connect | None) -> None:
        for watcher in self._context.call_watchers:
            watcher(
                CallOutcome(
                    call=self._order.call,
                    attempt=self._attempt,
                    outcome=outcome,
                    destination=self._order.destination,
                    rate=self._order.rate,
                    cause=cause,
                    path=route.path if route else (),
                    links=route.links if route else (),
                )
            )

    @property
    def _pause(self) -> int:
        return pause(self._context)

    def _may_outwait_failure(self) -> bool:
        """A crankback outruns the news, and the turns or summaries that would open a detour."""
        return self.state is CallState.RECONNECTING and self._failures_met < _FURTHER_FAILURES

    def _may_raise_rate(self) -> bool:
        """With the whole network in view the rate was exact, and another would not help."""
        return (
            self._goes_by_summaries
            and not self._order.links
            and self._context.settings.crankback == "plain"
            and not self.fixed_rate
            and self._leg.tally.signalling_hops > self._leg.setup.tally.signalling_hops
            and self._raises < min(_RATE_RAISES, self._context.settings.max_crankbacks)
        )
