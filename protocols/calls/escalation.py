"""What a leg's source tries before it takes no for an answer, beyond crankback."""

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import ANY_DELAY, Connect, Setup
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.preemption import LOWEST, levels_to_try
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.router import Router

_ROOM_MAY_HELP = (*causes.FOR_WANT_OF_ROOM, causes.CRANKBACK_LIMIT)


class Escalation:
    def __init__(self, context: Context, router: Router) -> None:
        self._context = context
        self._router = router

    def prepare(self, leg: Leg) -> None:
        """The source of an explicit route may not see its links, so a first pass measures them."""
        setup = leg.first = leg.setup
        assert not isinstance(leg.upstream, int)
        if setup.route and setup.max_delay is not None and not leg.upstream.fixed_rate:
            leg.setup = replace(setup, max_delay=ANY_DELAY)

    def measured(self, leg: Leg, connect: Connect) -> Setup | None:
        """The SETUP to send instead, if that first pass was too slow at the rate that it had."""
        first = leg.first
        if not (first and first.route and first.max_delay and leg.setup.max_delay == ANY_DELAY):
            return None
        rate = rate_to_meet(leg.setup, connect, first.max_delay)
        if rate <= leg.setup.rate:
            leg.setup = replace(leg.setup, max_delay=first.max_delay)
            return None
        # If no rate serves, the hop at which the bound breaks will say so.
        leg.first = replace(first, rate=rate if rate < LARGEST else first.rate)
        return leg.first

    def harsher(self, leg: Leg, cause: str) -> Setup | None:
        """A call first tries to pre-empt nobody, and then one priority more each time."""
        first = leg.first
        if first is None or not first.may_preempt or cause not in _ROOM_MAY_HELP:
            return None
        reached = leg.setup.preempts or LOWEST + 1
        ads = self._router.view(len(self._context.config.group)).nodes.values()
        levels = levels_to_try(first.priority, (each.firm for ad in ads for each in ad.holdings))
        level = next((each for each in levels if each < reached), 0)
        return replace(first, preempts=level, max_delay=leg.setup.max_delay) if level else None


def rate_to_meet(setup: Setup, connect: Connect, max_delay: int) -> int:
    """On a route that was set up for `ANY_DELAY`."""
    fixed = (connect.delay_bound or 0) - setup.tspec.delay_bound(connect.c_sum, 0, setup.rate)
    return setup.tspec.rate_to_send(connect.c_sum, max_delay - fixed)
