"""The legs that a switch holds, and the actions of the table `states.LEG`."""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.calls import causes, stack
from qosnet.protocols.calls.escalation import Escalation
from qosnet.protocols.calls.events import CallReleased, CallRetimed
from qosnet.protocols.calls.hang_ups import HangUps
from qosnet.protocols.calls.holdings import Holdings
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import (
    ANY_DELAY,
    Connect,
    Crankback,
    Modified,
    Release,
    ReplyRoute,
    Retime,
    Setup,
)
from qosnet.protocols.calls.next_hop import NextHop
from qosnet.protocols.calls.pins import pin, unpin
from qosnet.protocols.calls.preemption import Preemption
from qosnet.protocols.calls.replies import Replier
from qosnet.protocols.calls.setup_timer import SetupTimer
from qosnet.protocols.calls.stack import Blockage
from qosnet.protocols.calls.states import LEG, LegInput, LegState
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.link.neighbours import Neighbours


class LegMachine:
    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        next_hop: NextHop,
        timer: SetupTimer,
        holdings: Holdings,
        escalation: Escalation,
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._next_hop = next_hop
        self._timer = timer
        self._holdings = holdings
        self._escalation = escalation
        self._preemption = Preemption(context, ledger, holdings)
        self.protect_reply: Callable[[Replier], None]
        self._hung_up = HangUps(context)
        self._incoming: dict[tuple[int, int], Leg] = {}  # by port and the neighbour's id
        self._outgoing: dict[int, Leg] = {}  # by our id
        self._by_call: dict[str, list[Leg]] = {}  # those that are reserved for or answered
        self._last_token = 0

    def originate(self, leg: Leg) -> None:
        """Set a leg up from its source."""
        if leg.setup.shares or leg.setup.route:
            self._escalation.prepare(leg)
        self.step(leg, LegInput.SETUP, leg.setup)

    def _start_again(self, leg: Leg, setup: Setup) -> None:
        leg.start_again(setup)
        self.step(leg, LegInput.SETUP, setup)

    def release(self, leg: Leg, cause: str) -> None:
        """Release a leg from its source."""
        self.step(leg, LegInput.RELEASE_FORWARD, cause)

    def trim(self, leg: Leg, rate: int, buffer: int) -> None:
        """Keep this much, which is no more than the leg holds."""
        if leg.hold:
            self._holdings.resize(leg.hold, rate)
            rate = self._ledger.reservations[leg.key].rate
        self._ledger.trim(leg.key, rate, buffer)

    def step(self, leg: Leg | None, on: LegInput, detail: object) -> None:
        if leg is None:
            action, _ = LEG[LegState.NULL, on]
        else:
            action, leg.state = LEG[leg.state, on]
        if action is not None:
            getattr(self, action)(leg, detail)

    # The table's actions. To abandon is to release before the CONNECT, and to clear is to release
    # after it. To break is to clear for a lost neighbour, which this switch is the first to tell.

    def _take_setup(self, leg: Leg, _setup: Setup) -> None:
        self._go_on(leg, self._next_hop.find(leg))

    def _accept(self, leg: Leg, _setup: Setup) -> None:
        self._list(leg)
        self._answer(leg, None)

    def _call_back(self, leg: Leg, setup: Setup) -> None:
        # The news of a failure may reach us later than the next attempt, which needs the room.
        for other in () if setup.shares else list(self._by_call.get(setup.call, ())):
            earlier = other.setup.serial, other.setup.attempt
            if other.reply and earlier < (setup.serial, setup.attempt):
                self.step(other, LegInput.REPLY_LOST, causes.LINK_DOWN)
        self._list(leg)
        leg.reply = Replier(leg, self.step, self.protect_reply).leg
        self.originate(leg.reply)

    def _release_backward(self, leg: Leg, cause: str) -> None:
        self._clear_reply(leg, cause)
        self._unlist(leg)
        self._send_backward(leg, cause)

    def _answer(self, leg: Leg, reply: ReplyRoute | None) -> None:
        context, setup = self._context, leg.setup
        assert isinstance(leg.upstream, int)
        # The time keeps tokens apart across restarts.
        leg.token = self._last_token = max(self._last_token + 1, context.now)
        if setup.least_rate:
            leg.setup = setup = replace(setup, rate=setup.least_rate)
        bound = None if setup.max_delay is None else stack.delay_so_far(setup)
        path = (*setup.path, context.node)
        rate = setup.least_rate or None
        connect = Connect(
            setup.leg, setup.call, leg.token, path, setup.links, leg.tally, bound, rate, reply
        )
        if setup.max_delay == ANY_DELAY:
            connect.c_sum = setup.c_sum
        self._neighbours.send(leg.upstream, connect)
        if (setup.call, setup.serial) in self._hung_up:
            # An attempt that was under way is let have its outcome, as at the source.
            self.step(leg, LegInput.HANG_UP, causes.NORMAL)

    def _turn_away(self, leg: Leg, cause: str) -> None:
        self._send_backward(leg, cause)

    def _pass_setup_on(self, leg: Leg, onward: Setup) -> None:
        self._outgoing[leg.id], leg.onward = leg, onward
        self._list(leg)
        self._timer.start(leg, self._time_out)
        self._neighbours.send(leg.port, onward)

    def _refuse(self, leg: Leg, blockage: Blockage) -> None:
        if isinstance(leg.upstream, int):
            self._send_backward(leg, blockage.cause, self._next_hop.crankback(leg, blockage))
        elif again := leg.first and self._escalation.harsher(leg, blockage.cause):
            self._start_again(leg, again)
        else:
            leg.upstream.rejected(blockage.cause, leg.tally)

    def _connect(self, leg: Leg, connect: Connect) -> None:
        self._timer.stop(leg)
        leg.token, leg.delay_bound = connect.token, connect.delay_bound
        if connect.rate is not None:
            self._trim(leg, connect.rate)
        pin(self._context, leg)
        if isinstance(leg.upstream, int):
            self._neighbours.send(leg.upstream, replace(connect, leg=leg.setup.leg))
        else:
            leg.upstream.connected(connect, leg.setup.rate)

    def _retime(self, leg: Leg, by: int) -> None:
        """Only the source can add up the changes of all the links."""
        setup, context = leg.setup, self._context
        if leg.delay_bound is None or setup.max_delay is None:
            return
        if isinstance(leg.upstream, int):
            self._neighbours.send(leg.upstream, Retime(setup.leg, setup.call, by))
        elif (bound := max(0, leg.delay_bound + by)) > setup.max_delay:
            self.step(leg, LegInput.EVICTED, causes.LINK_CHANGED)
        elif by:
            leg.delay_bound = bound
            if leg.guard:
                leg.guard.review()
            if not (setup.is_reply or setup.backup):
                context.emit(CallRetimed(context.now, context.node, setup.call, leg.token, bound))

    def _take_crankback(self, leg: Leg, release: Release) -> None:
        self._free(leg)
        self._go_on(leg, self._next_hop.after_crankback(leg, release))

    def _avoid_lost_link(self, leg: Leg, cause: str) -> None:
        self._free(leg)
        self._go_on(leg, self._next_hop.avoid_link(leg, cause))

    def _avoid_silent_link(self, leg: Leg, cause: str) -> None:
        self._send_forward(leg, cause)
        self._avoid_lost_link(leg, cause)

    def _abandon_backward(self, leg: Leg, cause: str) -> None:
        self._free(leg)
        self._refuse(leg, Blockage(cause))

    def _abandon_forward(self, leg: Leg, cause: str) -> None:
        self._forget(leg)
        self._free(leg)
        self._send_forward(leg, cause)

    def _clear_backward(self, leg: Leg, cause: str) -> None:
        unpin(self._context, leg)
        self._free(leg)
        self._tell_upstream(leg, cause)

    def _clear_without_retry(self, leg: Leg, release: Release) -> None:
        self._clear_backward(leg, release.cause)

    def _break_backward(self, leg: Leg, cause: str) -> None:
        unpin(self._context, leg)
        self._free(leg)
        self._report_release(leg, cause)
        self._tell_upstream(leg, cause)

    def _break_both_ways(self, leg: Leg, cause: str) -> None:
        self._send_forward(leg, cause)
        self._break_backward(leg, cause)

    def _clear_forward(self, leg: Leg, cause: str) -> None:
        unpin(self._context, leg)
        self._abandon_forward(leg, cause)

    def _break_forward(self, leg: Leg, cause: str) -> None:
        if not leg.setup.protect:  # or else a backup may carry the call
            self._report_release(leg, cause)
        self._clear_forward(leg, cause)

    def _switch(self, leg: Leg, cause: str) -> None:
        detour, leg.detour, guard, leg.guard = leg.detour, None, leg.guard, None
        assert detour is not None
        unpin(self._context, leg)
        self._free(leg)
        self._list(leg)
        leg.detour, leg.guard, leg.protect = detour, guard, None
        detour.switch()
        if pending := leg.modify:
            leg.modify = None
            pending.tell(Modified(0, leg.setup.call, cause))

    def _clear_detoured(self, leg: Leg, cause: str) -> None:
        self._forget(leg)
        self._unlist(leg)
        self._unprotect(leg)

    def _break_detoured(self, leg: Leg, cause: str) -> None:
        self._unlist(leg)
        self._unprotect(leg)
        self._report_release(leg, cause)
        self._tell_upstream(leg, cause)

    def _break_at_destination(self, leg: Leg, cause: str) -> None:
        if not leg.setup.protect:
            self._report_release(leg, cause)
        self._clear_at_destination(leg, cause)

    def _clear_at_destination(self, leg: Leg, cause: str) -> None:
        self._unlist(leg)
        if leg.reply and (heirs := self._siblings(leg)):
            assert isinstance(leg.reply.upstream, Replier)
            leg.reply.upstream.asked = heirs[0]
            heirs[0].reply, leg.reply = leg.reply, None
        self._clear_reply(leg, cause)
        self._forget(leg)

    def _hang_up(self, leg: Leg, cause: str) -> None:
        self._report_release(leg, cause)
        self._release_backward(leg, cause)
        for sibling in self._siblings(leg)[:1]:
            self.step(sibling, LegInput.HANG_UP, cause)

    # What the actions share.

    def _ends_of(self, call: str, token: int) -> list[Leg]:
        """At the destination: what is left of one route and its backups."""
        answered = (leg for leg in self._by_call.get(call, ()) if leg.state is LegState.ANSWERED)
        return [leg for leg in answered if (leg.setup.backup or leg).token == token]

    def _siblings(self, leg: Leg) -> list[Leg]:
        setup = leg.setup
        return self._ends_of(setup.call, (setup.backup or leg).token) if setup.shares else []

    def _unprotect(self, leg: Leg) -> None:
        if leg.guard:
            leg.guard.close()
        if leg.detour:
            leg.detour.drop(causes.NORMAL)

    def _go_on(self, leg: Leg, found: Setup | Blockage) -> None:
        self.step(leg, LegInput.ADMITTED if isinstance(found, Setup) else LegInput.BLOCKED, found)

    def _clear_reply(self, leg: Leg, cause: str) -> None:
        if reply := leg.reply:
            leg.reply = None
            self.release(reply, cause)

    def _time_out(self, leg: Leg) -> None:
        self.step(leg, LegInput.TIMEOUT, causes.TIMEOUT)

    def _list(self, leg: Leg) -> None:
        self._by_call.setdefault(leg.setup.call, []).append(leg)

    def _unlist(self, leg: Leg) -> None:
        legs = self._by_call[leg.setup.call]
        legs.remove(leg)
        if not legs:
            del self._by_call[leg.setup.call]

    def _forget(self, leg: Leg) -> None:
        if isinstance(leg.upstream, int):
            del self._incoming[leg.upstream, leg.setup.leg]

    def _send_forward(self, leg: Leg, cause: str) -> None:
        if leg.port in self._neighbours.up:
            self._neighbours.send(leg.port, Release(leg.id, leg.setup.call, cause, forward=True))

    def _tell_upstream(self, leg: Leg, cause: str) -> None:
        if isinstance(leg.upstream, int):
            self._send_backward(leg, cause)
        else:
            leg.upstream.released(cause)

    def _send_backward(self, leg: Leg, cause: str, crankback: Crankback | None = None) -> None:
        port, setup = leg.upstream, leg.setup
        assert isinstance(port, int)
        self._forget(leg)
        self._neighbours.send(port, Release(setup.leg, setup.call, cause, False, crankback))

    def _trim(self, leg: Leg, rate: int) -> None:
        sent = leg.onward
        assert sent is not None
        buffer = sent.tspec.buffer(sent.c_sum, sent.d_sum, rate)
        self.trim(leg, rate, buffer)
        leg.setup = replace(leg.setup, rate=rate)

    def _free(self, leg: Leg) -> None:
        del self._outgoing[leg.id]
        self._unlist(leg)
        self._timer.stop(leg)
        if hold := leg.hold:
            leg.hold = None
            self._unprotect(leg)
            self._holdings.free(hold)
        else:
            self._ledger.free(leg.key)

    def _report_release(self, leg: Leg, cause: str) -> None:
        """A source reports for itself, as only it knows whether another attempt follows.

        The end of a way back is reported by the call's destination, as the end of the call.
        """
        if isinstance(leg.upstream, int) and not (leg.setup.is_reply or leg.setup.backup):
            context, setup = self._context, leg.setup
            context.emit(
                CallReleased(context.now, context.node, setup.call, setup.attempt, leg.token, cause)
            )
