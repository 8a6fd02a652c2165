"""A call as its source sees it: attempts, the holding time and setting it up again."""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import (
    CallAccepted,
    CallModified,
    CallRejected,
    CallReleased,
    ModifyRejected,
)
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Connect, Setup, Tally, TwoWay
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.pacing import Pacer
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.states import CALL, CallInput, CallState
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.outcomes import CallOutcome
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.router import Router

# Under `crankback: plain`, how often a source that went by summaries doubles the rate.
_RATE_RAISES = 3
# How often a restoration that ran into another failure waits for the news of that one.
_FURTHER_FAILURES = 3
_LEAST_PAUSE = MILLISECOND


class Call:
    """Runs the table `states.CALL`. `moved` is told of each change of state."""

    def __init__(
        self,
        context: Context,
        router: Router,
        signalling: Signalling,
        modification: Modification,
        pacer: Pacer,
        order: PlaceCall,
        moved: Callable[[str, CallState], None],
    ) -> None:
        self._context = context
        self._router = router
        self._signalling = signalling
        self._modification = modification
        self._order = order
        self._new_rates: list[int] = []  # asked for; the first is being signalled while it is up
        self._pacer = pacer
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
        self._connected_attempt = 0
        self.state = CallState.NULL

    def place(self) -> None:
        self._step(CallInput.PLACE)

    def end(self) -> None:
        self._step(CallInput.END)

    def modify(self, rate: int) -> None:
        self._new_rates.append(rate)
        if len(self._new_rates) == 1:
            self._modify_next()

    @property
    def is_busy(self) -> bool:
        return self.state is not CallState.UP or bool(self._new_rates)

    def check_turns(self) -> None:
        if self._router.prohibited and self.state is CallState.UP:
            route = self._connection
            paths = (route.path, route.reply.path if route.reply else ())
            turns = (turn for p in paths for turn in zip(p, p[1:], p[2:], strict=False))
            if not self._router.prohibited.isdisjoint(turns):
                self._step(CallInput.BAD_TURN)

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
        else:
            self._step(CallInput.REJECTED, cause)

    def released(self, cause: str) -> None:
        time_left = self._ends is None or self._context.now + self._pause < self._ends
        broken = cause != causes.NORMAL and time_left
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
        if self._new_rates and self.state is CallState.UP:
            self._moved(self._order.call, self.state)
            self._modification.begin(self._leg, self._new_rates[0], self._modified)

    def _modified(self, cause: str | None) -> None:
        context, leg, rate = self._context, self._leg, self._new_rates.pop(0)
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
        order, group = self._order, self._context.config.group
        setup = Setup(
            leg=0,
            call=order.call,
            attempt=self._attempt,
            source=self._context.node,
            destination=order.destination,
            rate=self.least_rate,
            token_rate=order.rate,
            stack=(),
            tally=self._tally,
            group=order.group,
            burst=order.burst,
            max_delay=order.max_delay,
            max_hops=order.max_hops,
            flow_port=order.flow_port,
            serial=order.serial,
            peak=order.peak,
            max_packet=order.max_packet,
            source_port=order.source_port,
            two_way=TwoWay(self.least_rate, group, self.fixed_rate) if order.two_way else None,
        )
        self._leg = Leg(setup, self, self._tally, [])
        self._signalling.originate(self._leg)

    def _accept(self, connect: Connect, rate: int) -> None:
        context, tally, reply = self._context, connect.tally, connect.reply
        self._connection, self._connected_attempt = connect, self._attempt
        context.emit(
            CallAccepted(
                context.now,
                context.node,
                call=self._order.call,
                attempt=self._attempt,
                token=connect.token,
                offered=self._offered,
                path=connect.path,
                links=connect.links,
                rate=rate,
                delay_bound=connect.delay_bound,
                crankbacks=tally.crankbacks,
                predicted_crankbacks=tally.predicted_crankbacks,
                signalling_hops=tally.signalling_hops,
                reply_path=reply.path if reply else (),
                reply_links=reply.links if reply else (),
                reply_rate=reply.rate if reply else None,
                reply_delay_bound=reply.delay_bound if reply else None,
            )
        )
        self._tell("accepted", None, connect)
        if self._ends is None and self._order.hold is not None:
            self._ends = context.now + self._order.hold
        if self._ends is not None:
            self._timer.set(max(self._ends, context.now))
        self.check_turns()
        self._modify_next()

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
        return max(self._context.settings.timers.restore, _LEAST_PAUSE)

    def _may_outwait_failure(self) -> bool:
        """A crankback outruns the news, and the turns or summaries that would open a detour."""
        return self.state is CallState.RECONNECTING and self._failures_met < _FURTHER_FAILURES

    def _may_raise_rate(self) -> bool:
        """With the whole network in view the rate was exact, and another would not help."""
        by_summaries = self._context.config.group or self._router.view(0).has_groups
        return bool(
            by_summaries
            and self._context.settings.crankback == "plain"
            and not self.fixed_rate
            and self._leg.tally.signalling_hops > self._leg.setup.tally.signalling_hops
            and self._raises < min(_RATE_RAISES, self._context.settings.max_crankbacks)
        )
