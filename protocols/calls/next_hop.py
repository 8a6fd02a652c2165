"""Finds and reserves a leg's next hop, retrying for as long as this switch's own DTLs allow.

It sends nothing. Each search ends in the SETUP to pass on, or in the blockage to hand upstream.
"""

from functools import partial

from msgspec.structs import replace

from qosnet.protocols.calls import causes, stack
from qosnet.protocols.calls.admission import AdmissionControl
from qosnet.protocols.calls.events import CrankedBack
from qosnet.protocols.calls.findings import Findings, Room
from qosnet.protocols.calls.holdings import Holdings
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.lens import Lens, barred_hops, is_barred
from qosnet.protocols.calls.messages import Crankback, DesignatedTransitList, Release, Setup, Tally
from qosnet.protocols.calls.planner import Planner
from qosnet.protocols.calls.rates import least_rate
from qosnet.protocols.calls.shortfalls import shortfall
from qosnet.protocols.calls.stack import Blockage
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router


class NextHop:
    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        router: Router,
        holdings: Holdings,
        planner: Planner,
        admission: AdmissionControl,
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._router = router
        self._holdings = holdings
        self._planner = planner
        self._admission = admission
        self._last_id = 0

    def find(self, leg: Leg) -> Setup | Blockage:
        """For a SETUP that has just come."""
        if leg.setup.backup and leg.stack:
            _join_own_route(leg)
        if leg.setup.route:
            return self._follow_route(leg)
        entering = isinstance(leg.upstream, int) and self._planner.lacks_dtl(leg)
        if entering and (trouble := self._planner_for(leg).look_ahead(leg.setup)):
            return self._blocked(leg, trouble) or self._route(leg)
        return self._route(leg)

    def avoid_link(self, leg: Leg, cause: str) -> Setup | Blockage:
        """Another than the one that the leg had, and has freed."""
        return self._blocked(leg, self._block_hop(leg, cause)) or self._route(leg)

    def after_crankback(self, leg: Leg, release: Release) -> Setup | Blockage:
        cause, crankback = release.cause, release.crankback
        assert crankback is not None
        if leg.setup.route:
            return Blockage(cause)
        leg.tally, findings = crankback.tally, crankback.findings
        if findings is not None:
            findings = replace(findings, rooms=(*findings.rooms, self._room(leg, leg.port)))
        index = len(crankback.group) - len(leg.stack[0].group)
        known = 0 <= index < len(leg.stack) and leg.stack[index].group == crankback.group
        blockage = Blockage(
            cause,
            crankback.predicted,
            index if known else None,
            crankback.node,
            crankback.link,
            findings,
        )
        return self._crank_back(leg, blockage) or self._route(leg)

    def crankback(self, leg: Leg, blockage: Blockage) -> Crankback | None:
        """What tells upstream of a blockage, if some DTL there can be changed."""
        if blockage.index is None:
            return None
        dtl = leg.stack[blockage.index]
        tally = _one_hop_more(leg.tally)
        return Crankback(
            dtl.level,
            blockage.node,
            blockage.link,
            tally,
            dtl.group,
            blockage.predicted,
            self._planner_for(leg).report(leg),
        )

    def _planner_for(self, leg: Leg) -> Planner:
        setup = leg.setup
        if not (setup.shares and (setup.preempts or setup.own or setup.protect == "path")):
            return self._planner
        lens = Lens(self._context.node, self._router, self._ledger, self._holdings, setup)
        return self._planner.through(lens, setup)

    def _follow_route(self, leg: Leg) -> Setup | Blockage:
        """A prescribed route has no other way, so nothing cranks back."""
        context, (port, *rest) = self._context, leg.setup.route
        far = self._neighbours.up.get(port)
        if far is None:
            return Blockage(causes.LINK_DOWN)
        if (far.node == leg.setup.destination) == bool(rest):
            return Blockage(causes.UNREACHABLE)
        level = len(context.config.group) + 1
        leg.stack = [DesignatedTransitList(level, context.node, (context.node, far.node), (port,))]
        found = self._reserve(leg)
        if isinstance(found, Setup):
            return replace(found, route=tuple(rest))
        return self._blocked(leg, found) or found

    def _route(self, leg: Leg) -> Setup | Blockage:
        while isinstance(found := self._planner_for(leg).push(leg) or self._reserve(leg), Blockage):
            if final := self._blocked(leg, found):
                return final
        return found

    def _reserve(self, leg: Leg) -> Setup | Blockage:
        """Check this hop against what is really there, and reserve it."""
        setup, config, low = leg.setup, self._context.config, leg.stack[-1]
        port = low.links[low.pointer]
        neighbour = self._neighbours.up.get(port)
        if neighbour is None:
            return self._block_hop(leg, causes.LINK_DOWN)
        if neighbour.channel.full:
            if setup.attempt > 1:  # its source waits for room, and needs no other route
                return Blockage(causes.CONGESTION)
            return self._block_hop(leg, causes.CONGESTION)
        if setup.avoid and self._is_barred(setup, port):
            return self._block_hop(leg, causes.UNREACHABLE)
        c_sum = setup.c_sum + config.c
        d_sum = setup.d_sum + config.d + self._context.ports[port].delay
        delay = buffer = least = 0
        if setup.max_delay is not None:
            # A difference of two bounds, so that σ adds up to the bound with no rounding error.
            bound = setup.tspec.delay_bound(c_sum, d_sum, setup.rate)
            delay = bound - stack.delay_so_far(setup)
            fits = bound <= setup.max_delay
            if setup.least_rate:
                least = least_rate(setup, c_sum, d_sum, self._ledger.free_buffer)
            if not fits or (low.quota is not None and low.spent + delay > low.quota):
                return self._block_hop(leg, causes.DELAY, fits, least)
            # A lower rate needs more buffer, so this is for the lowest that a CONNECT may ask for.
            slowest = min(least or setup.rate, setup.rate)
            buffer = setup.tspec.buffer(c_sum, d_sum, slowest)
        if setup.max_hops is not None:
            fits = len(setup.links) < setup.max_hops
            if not fits or (low.hop_quota is not None and low.hops_spent >= low.hop_quota):
                return self._block_hop(leg, causes.HOPS, predicted=fits)
        if self._context.admission and self._admission.refuses(
            setup, low, buffer, self._room(leg, port).residual
        ):
            return self._block_hop(leg, causes.ADMISSION)
        if setup.shares:
            leg.hold = self._holdings.take(setup, port, buffer)
            key = leg.hold.key if leg.hold else None
        else:
            key = self._ledger.reserve(port, setup.rate, buffer, "call", setup.call)
        if key is None:
            full = self._room(leg, port).residual < setup.rate
            return self._block_hop(leg, causes.BANDWIDTH if full else causes.BUFFER, least=least)
        self._last_id += 1
        leg.id, leg.port, leg.key = self._last_id, port, key
        leg.tally = _one_hop_more(leg.tally)
        return replace(
            setup,
            leg=leg.id,
            stack=stack.advance(leg.stack, delay),
            tally=leg.tally,
            c_sum=c_sum,
            d_sum=d_sum,
            least_rate=least,
            path=(*setup.path, config.node),
            links=(*setup.links, port),
        )

    def _is_barred(self, setup: Setup, port: int) -> bool:
        context = self._context
        risks = () if port in context.access_ports else context.ports[port].risks
        return is_barred(setup, barred_hops(setup), (port, context.node), risks)

    def _block_hop(self, leg: Leg, cause: str, predicted: bool = False, least: int = 0) -> Blockage:
        blockage = stack.block_next_link(leg.stack, cause, predicted)
        if not self._planner.learns:
            return blockage
        room = self._room(leg, blockage.link)
        if cause not in causes.FOR_WANT_OF_ROOM:
            room = replace(room, residual=0)
        return replace(blockage, findings=Findings((room,), least_rate=min(least, LARGEST)))

    def _room(self, leg: Leg, port: int) -> Room:
        ledger, setup = self._ledger, leg.setup
        free = self._holdings.room(setup, port) if setup.shares else ledger.residual.get(port, 0)
        return Room(self._context.node, port, free, ledger.free_buffer)

    def _blocked(self, leg: Leg, blockage: Blockage) -> Blockage | None:
        self._report_blockage(leg, blockage)
        return self._crank_back(leg, blockage)

    def _crank_back(self, leg: Leg, blockage: Blockage) -> Blockage | None:
        """Prepare a retry, or give the blockage to hand upstream."""
        if leg.setup.route:
            return Blockage(blockage.cause)
        leg.findings = blockage.findings
        if leg.search and leg.findings:
            leg.search.lessons.take(leg.findings)
        while blockage.index is not None and blockage.index >= len(leg.setup.stack):
            leg.cause = blockage.cause
            higher = self._planner.retry(leg, blockage)
            if higher is None:
                tally = leg.tally
                leg.tally = Tally(
                    tally.signalling_hops,
                    tally.crankbacks + 1,
                    tally.predicted_crankbacks + blockage.predicted,
                )
                return None
            blockage = higher
        return blockage

    def _report_blockage(self, leg: Leg, blockage: Blockage) -> None:
        if not leg.setup.backup:
            planner, room = self._planner_for(leg), partial(self._room, leg)
            self._context.emit(shortfall(self._context, planner, leg, blockage, room))
        if blockage.index is not None and not leg.setup.backup:
            context, setup = self._context, leg.setup
            context.emit(
                CrankedBack(
                    context.now,
                    context.node,
                    setup.call,
                    setup.attempt,
                    leg.stack[blockage.index].level,
                    blockage.link,
                    blockage.cause,
                    blockage.predicted,
                )
            )


def _join_own_route(leg: Leg) -> None:
    """A backup that has come by a hop of another route of its call must go on as that does."""
    setup, low = leg.setup, leg.stack[-1]
    hop = (leg.upstream, *setup.path[-1:])
    for route in setup.own:
        if hop in route.hops:
            rest = route.links[route.hops.index(hop) + 1 :]
            if low.names or len(leg.stack) > 1 or low.links[low.pointer :] != rest:
                leg.setup = replace(setup, route=rest)
            return


def _one_hop_more(tally: Tally) -> Tally:
    return Tally(tally.signalling_hops + 1, tally.crankbacks, tally.predicted_crankbacks)
