"""The way back of a two-way call, which its destination sets up before it answers.

It is a leg like any other, so it has its own route, crankbacks, rate and bound.
"""

from collections.abc import Callable

from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Connect, ReplyRoute, Setup, Tally
from qosnet.protocols.calls.states import LegInput


class Replier:
    """The caller of the way back. What becomes of that is an input of the leg that `asked`."""

    def __init__(
        self,
        asked: Leg,
        step: Callable[[Leg, LegInput, object], None],
        protect: Callable[["Replier"], None],
    ) -> None:
        self._protect = protect
        self.asked = asked
        self._step = step
        setup = asked.setup
        assert setup.two_way is not None
        self.fixed_rate = setup.two_way.fixed_rate
        self.least_rate = setup.two_way.rate
        back = Setup(
            leg=0,
            call=setup.call,
            attempt=setup.attempt,
            source=setup.destination,
            destination=setup.source,
            rate=self.least_rate,
            token_rate=setup.token_rate,
            stack=(),
            tally=asked.tally,
            group=setup.two_way.group,
            burst=setup.burst,
            max_delay=setup.max_delay,
            max_hops=setup.max_hops,
            flow_port=None if setup.flow_port is None else setup.source_port,
            serial=setup.serial,
            peak=setup.peak,
            max_packet=setup.max_packet,
            source_port=setup.flow_port or 0,
            is_reply=True,
            priority=setup.priority,
            may_preempt=setup.may_preempt,
            protect=setup.protect,
            shares=setup.shares,
            route=setup.links[::-1] if setup.two_way.retraces else (),
            own=setup.two_way.own,
        )
        self.leg = Leg(back, self, asked.tally, [])

    def connected(self, connect: Connect, rate: int) -> None:
        self.asked.tally = connect.tally
        route = ReplyRoute(connect.path, connect.links, rate, connect.delay_bound)
        if self.leg.setup.protect:
            self._protect(self)
        self._step(self.asked, LegInput.REPLY_CONNECTED, route)

    def rejected(self, cause: str, tally: Tally) -> None:
        self.released(cause)

    def released(self, cause: str) -> None:
        self.asked.reply = None
        self._step(self.asked, LegInput.REPLY_LOST, cause)
