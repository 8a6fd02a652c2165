"""Asks the users' admission rules before a call is given a link."""

from qosnet.protocols.calls.messages import DesignatedTransitList, Setup
from qosnet.protocols.core.admission import AdmissionRequest
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router


class AdmissionControl:
    def __init__(
        self, context: Context, ledger: Ledger, neighbours: Neighbours, router: Router
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._router = router

    def refuses(
        self, setup: Setup, low: DesignatedTransitList, buffer: int, room: int | None = None
    ) -> bool:
        """Whether a rule refuses the lowest DTL's next link. None is asked if there is no room.

        `room` is for a call that may have more than is free.
        """
        context, ledger, port = self._context, self._ledger, low.links[low.pointer]
        if setup.rate > (room or ledger.residual[port]) or buffer > ledger.free_buffer:
            return False
        hops, far = len(setup.links), self._neighbours.up[port]
        ends_in_sight = len(low.links) < len(low.nodes) and not (low.names or setup.by_table)
        left = len(setup.route) or len(low.links) - low.pointer
        request = AdmissionRequest(
            time=context.now,
            call=setup.call,
            attempt=setup.attempt,
            source=setup.source,
            destination=setup.destination,
            source_name=self._name(setup.source),
            destination_name=self._name(setup.destination),
            rate=setup.rate,
            buffer=buffer,
            max_delay=setup.max_delay,
            hops=hops,
            route_hops=hops + left if ends_in_sight else None,
            node=context.node,
            node_name=context.config.name,
            link=port,
            next_node=far.node,
            next_name=far.name,
            capacity=context.ports[port].capacity,
            residual=ledger.residual[port],
            free_buffer=ledger.free_buffer,
        )
        return not all(admit(request) for admit in context.admission)

    def _name(self, switch: int) -> str | None:
        if switch == self._context.node:
            return self._context.config.name
        for database in self._router.flooding.database:
            # A group goes by its leader's id, and its advertisement has a summary.
            if (ad := database.get(switch)) and ad.kind == "switch":
                return ad.name
        return next((far.name for far in self._neighbours.up.values() if far.node == switch), None)
