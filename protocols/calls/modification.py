"""Changes a connected call's rate in place, on the route that it has.

A MODIFY goes down the route, and each hop holds the larger of the old and the new reservation. The
answer comes back, and each hop keeps the new one, or else the old. So the call never has less than
both. A call with a bound first sends a MODIFY with no rate, to learn the least that will do.

No leg changes its state, and no timer runs: a message is lost only with a neighbour, and the leg
is then released.
"""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.admission import AdmissionControl
from qosnet.protocols.calls.holdings import Holdings
from qosnet.protocols.calls.leg import Leg, PendingModify
from qosnet.protocols.calls.messages import Modified, Modify
from qosnet.protocols.calls.pins import pin
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.states import LegState
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.core.wire import MalformedError
from qosnet.protocols.link.neighbours import Neighbours

Done = Callable[[str | None], None]  # is given the cause of a refusal


class Modification:
    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        holdings: Holdings,
        neighbours: Neighbours,
        admission: AdmissionControl,
        signalling: Signalling,
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._holdings = holdings
        self._neighbours = neighbours
        self._admission = admission
        self._signalling = signalling

    def begin(self, leg: Leg, token_rate: int, done: Done) -> None:
        """From a connected leg's source. `done` is not called if the leg is released first."""

        def protect_anew(cause: str | None) -> None:
            if cause is None and leg.guard:
                leg.guard.ask()
            done(cause)

        self._in_turn(leg, lambda: Modify(0, leg.setup.call, token_rate), 0, protect_anew)

    def serve_faster(self, leg: Leg, rate: int, done: Done) -> None:
        """Reserve at least `rate` for a leg with a bound, whose token rate stays."""
        self._in_turn(
            leg, lambda: Modify(0, leg.setup.call, leg.setup.token_rate, one_way=True), rate, done
        )

    def _in_turn(self, leg: Leg, draft: Callable[[], Modify], least: int, done: Done) -> None:
        """The user and the leg's guard each ask for one at a time."""
        if leg.modify:
            leg.after_modify = lambda: self._in_turn(leg, draft, least, done)
            return

        def finish(cause: str | None) -> None:
            waiting, leg.after_modify = leg.after_modify, None
            if waiting:
                waiting()
            done(cause)

        setup, ask = leg.setup, draft()
        if leg.state is not LegState.CONNECTED:
            finish(causes.LINK_DOWN)
        elif setup.peak is not None and ask.token_rate > setup.peak:
            finish(causes.PEAK)
        elif setup.max_delay is None:
            self._pass_on(leg, replace(ask, rate=ask.token_rate), lambda got: finish(got.cause))
        else:
            self._pass_on(leg, ask, lambda got: self._keep_bound(leg, ask, got, least, finish))

    def receive_modify(self, port: int, modify: Modify) -> None:
        leg = self._signalling.arriving_by(port, modify.leg)
        if leg is None:
            return  # it crossed our RELEASE
        peak = leg.setup.peak
        if leg.state in (LegState.SETTING_UP, LegState.REPLYING):
            raise MalformedError("a MODIFY for a leg that is not connected")
        if leg.modify or (leg.reply and leg.reply.modify and not leg.reply.guard):
            raise MalformedError("a MODIFY before the last one has its answer")
        if 0 < modify.rate < modify.token_rate or (peak is not None and peak < modify.token_rate):
            raise MalformedError("a MODIFY whose rates disagree")

        def send_back(answer: Modified) -> None:
            if leg.state is not LegState.NULL:  # its way back can outlive it
                self._neighbours.send(port, replace(answer, leg=modify.leg))

        if leg.state is LegState.CONNECTED:
            self._pass_on(leg, modify, send_back)
        elif leg.state is LegState.DETOURED:
            send_back(Modified(modify.leg, modify.call, causes.LINK_DOWN))
        else:
            self._answer(leg, modify, send_back)

    def receive_modified(self, port: int, answer: Modified) -> None:
        leg = self._signalling.leaving_by(port, answer.leg)
        if leg is None or (pending := leg.modify) is None:
            return
        leg.modify, asked = None, pending.asked
        if asked.rate and answer.cause:
            self._signalling.trim(leg, leg.setup.rate, pending.buffer_before)
        elif asked.rate:
            self._signalling.trim(leg, asked.rate, self._buffer(leg, asked))
            _adopt(leg, asked)
            pin(self._context, leg)
        pending.tell(answer)

    def _keep_bound(self, leg: Leg, ask: Modify, survey: Modified, least: int, done: Done) -> None:
        """The bound is moved by the change in queueing, so that a RETIME meanwhile still counts."""
        if survey.cause:
            done(survey.cause)
            return
        setup, c_sum = leg.setup, survey.c_sum
        assert setup.max_delay is not None and leg.delay_bound is not None
        assert not isinstance(leg.upstream, int)
        tspec = replace(setup.tspec, rate=ask.token_rate)
        queueing = setup.tspec.delay_bound(c_sum, 0, setup.rate)
        for_delay = tspec.rate_to_send(c_sum, setup.max_delay - leg.delay_bound + queueing)
        rate = max(ask.token_rate, for_delay, survey.least_rate, least)

        def answered(answer: Modified) -> None:
            if answer.cause is None and leg.delay_bound is not None:
                leg.delay_bound += tspec.delay_bound(c_sum, 0, rate) - queueing
                self._signalling.check_bound(leg)  # a link may have lengthened meanwhile
            if leg.state is not LegState.NULL:
                done(answer.cause)

        if rate >= LARGEST or (leg.upstream.fixed_rate and rate > ask.token_rate):
            done(causes.DELAY if rate == for_delay else causes.BUFFER)
        else:
            self._pass_on(leg, replace(ask, rate=rate), answered)

    def _pass_on(self, leg: Leg, modify: Modify, tell: Callable[[Modified], None]) -> None:
        held, sent = self._ledger.reservations[leg.key].buffer, leg.onward
        assert sent is not None
        if not modify.rate:
            tspec = replace(sent.tspec, rate=modify.token_rate)
            least = tspec.rate_for_buffer(sent.c_sum, sent.d_sum, held + self._ledger.free_buffer)
            modify = replace(modify, least_rate=min(max(modify.least_rate, least), LARGEST))
        elif cause := self._grow(leg, modify, held):
            tell(Modified(modify.leg, modify.call, cause))
            return
        leg.modify = PendingModify(modify, held, tell)
        self._neighbours.send(leg.port, replace(modify, leg=leg.id))

    def _grow(self, leg: Leg, modify: Modify, held: int) -> str | None:
        """Gives the cause if the hop cannot hold the new reservation."""
        rate, buffer = (
            max(modify.rate - leg.setup.rate, 0),
            max(self._buffer(leg, modify) - held, 0),
        )
        if rate and self._context.admission:
            more = replace(leg.setup, rate=rate)
            if self._admission.refuses(more, leg.stack[-1], buffer):
                return causes.ADMISSION
        if leg.hold:
            if buffer > self._ledger.free_buffer:
                return causes.BUFFER
            if self._holdings.resize(leg.hold, leg.setup.rate + rate):
                return causes.BANDWIDTH
            rate = 0
        if self._ledger.grow(leg.key, rate, buffer):
            return None
        return causes.BANDWIDTH if rate > self._ledger.residual[leg.port] else causes.BUFFER

    def _answer(self, leg: Leg, modify: Modify, tell: Callable[[Modified], None]) -> None:
        """All the hops hold the new rate by now, so the way back of a two-way call decides."""
        if not modify.rate:
            tell(Modified(modify.leg, modify.call, None, modify.least_rate, leg.setup.c_sum))
            return

        def done(cause: str | None) -> None:
            if cause is None:
                _adopt(leg, modify)
            tell(Modified(modify.leg, modify.call, cause))

        if leg.reply and not modify.one_way:
            self.begin(leg.reply, modify.token_rate, done)
        else:
            done(None)

    def _buffer(self, leg: Leg, modify: Modify) -> int:
        sent = leg.onward
        if sent is None or sent.max_delay is None:
            return 0
        tspec = replace(sent.tspec, rate=modify.token_rate)
        return tspec.buffer(sent.c_sum, sent.d_sum, modify.rate)


def _adopt(leg: Leg, modify: Modify) -> None:
    leg.setup = replace(leg.setup, rate=modify.rate, token_rate=modify.token_rate)
