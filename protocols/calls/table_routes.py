"""`call_routing: premium` between groups, whose tables a source cannot work out.

Each switch adds the next link of its own table to the SETUP's one DTL.
"""

from msgspec.structs import replace

from qosnet.protocols.calls import causes, stack
from qosnet.protocols.calls.findings import Findings
from qosnet.protocols.calls.leg import Leg, Search
from qosnet.protocols.calls.messages import DesignatedTransitList, Setup
from qosnet.protocols.calls.stack import Blockage
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router


class TableRoutes:
    def __init__(self, context: Context, neighbours: Neighbours, router: Router) -> None:
        self._context = context
        self._neighbours = neighbours
        self._router = router

    def start(self, leg: Leg, search: Search, rate: int, may_trim: bool) -> bool:
        """Push the DTL at the source. If the table has no route, it is given up."""
        setup, level = leg.setup, len(self._context.config.group) + 1
        dtl = self._extended(DesignatedTransitList(level, setup.source, (setup.source,), ()), setup)
        if dtl is None:
            search.by_table = False
            return False
        leg.stack.append(dtl)
        least_rate = setup.token_rate if may_trim else 0
        leg.setup = replace(setup, rate=rate, least_rate=least_rate, by_table=True)
        return True

    def follow(self, leg: Leg) -> Blockage | None:
        dtl = self._extended(leg.stack[0], leg.setup)
        if dtl is None:
            return stack.block_child(leg.stack, causes.UNREACHABLE)
        leg.stack[0] = dtl
        return None

    def correct(self, leg: Leg, search: Search) -> Blockage | None:
        """After a crankback, choose another rate or give the tables up.

        They have no second path for when a link is full, so then the call is rejected.
        """
        if leg.cause in (causes.LINK_DOWN, causes.UNREACHABLE):
            search.by_table = False
            return None
        findings = leg.findings or Findings()
        width = min((room.residual for room in findings.rooms), default=LARGEST)
        if width < leg.setup.token_rate:
            return Blockage(causes.BANDWIDTH if leg.cause in causes.FOR_WANT_OF_ROOM else leg.cause)
        search.most_rate = min(search.most_rate, width)
        search.least_rate = max(search.least_rate, findings.least_rate)
        may_change = leg.setup.least_rate > 0 and leg.cause != causes.HOPS
        search.by_table = may_change and search.least_rate <= search.most_rate
        return None

    @staticmethod
    def next_rate(search: Search, token_rate: int) -> int:
        """The hops not yet reached will need more than those so far."""
        return min(max(2 * search.least_rate, token_rate), search.most_rate)

    def _extended(self, dtl: DesignatedTransitList, setup: Setup) -> DesignatedTransitList | None:
        """None while the tables are changing, and lead nowhere or round in a loop."""
        port = self._router.tables.premium.lookup(setup.destination)
        if len(self._context.ports) == 1:  # a host's proxy has only its switch's tables
            (port,) = self._context.ports
        neighbour = None if port is None else self._neighbours.up.get(port)
        if port is None or neighbour is None or neighbour.node in dtl.nodes:
            return None
        return replace(dtl, nodes=(*dtl.nodes, neighbour.node), links=(*dtl.links, port))
