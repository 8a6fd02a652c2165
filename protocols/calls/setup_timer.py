"""How long a switch waits for the answer to a SETUP that it has passed on."""

from collections.abc import Callable

from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router


class SetupTimer:
    def __init__(self, context: Context, neighbours: Neighbours, router: Router) -> None:
        self._context = context
        self._neighbours = neighbours
        self._router = router

    def start(self, leg: Leg, expired: Callable[[Leg], None]) -> None:
        """Each switch waits less than the one before it, so the one next to the fault tells."""
        context, whole = self._context, self._context.settings.timers.setup
        due = context.now + whole // 2 + whole // (2 * len(leg.setup.links) + 2)

        def check() -> None:
            # Worked out only now, as nearly every SETUP is answered sooner.
            last = due + self._round_trip(leg) + self._neighbours.grace
            if context.now >= last:
                expired(leg)
            else:
                leg.timer = context.timers.at(last, check)

        leg.timer = context.timers.at(due, check)

    def stop(self, leg: Leg) -> None:
        if leg.timer is not None:
            leg.timer.discard()
            leg.timer = None

    def _round_trip(self, leg: Leg) -> int:
        """Of the rest of the route, as far as this switch can see it."""
        delay = 0
        for dtl in leg.stack:
            view = self._router.view(len(dtl.group))
            for node, link in zip(dtl.nodes[dtl.pointer :], dtl.links[dtl.pointer :], strict=False):
                if state := view.link_state(node, link):
                    delay += state.delay
            for node in dtl.nodes[dtl.pointer + 1 :]:
                if (ad := view.nodes.get(node)) and ad.summary:
                    delay += 2 * ad.summary.average.delay  # this crossing may be above average
        if leg.setup.two_way:  # the way back is set up meanwhile, and is taken to be as long
            delay += leg.setup.d_sum + delay
        return 2 * delay
