"""One attempt's search for a route: the source chooses by what is advertised, and hops say no."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from qosnet.emulation.backends.model.network import Hop, Network, Switch
from qosnet.emulation.core.engine import Attempt
from qosnet.protocols.calls import causes
from qosnet.protocols.core.admission import AdmissionRequest
from qosnet.protocols.core.config import Settings
from qosnet.protocols.core.preemption import LOWEST, levels_to_try
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.guaranteed import Request, allocate
from qosnet.protocols.routing.policies import CALL_POLICIES, fault_in, gentlest, why_not

_ROOM_MAY_HELP = (*causes.FOR_WANT_OF_ROOM, causes.CRANKBACK_LIMIT)


class SetUp:
    def __init__(self, network: Network, settings: Settings) -> None:
        self._network = network
        self._most_crankbacks = settings.max_crankbacks
        self._is_built_in = settings.call_routing in CALL_POLICIES
        self._ports = [switch.by_link for switch in network.switches]

    def find(self, attempt: Attempt) -> list[Hop] | None:
        """Its route, where lower priorities may have to make way. Else its `cause` says why not."""
        offer = attempt.offer
        request = Request(
            offer.source,
            offer.destination,
            offer.rate,
            offer.burst,
            offer.max_delay,
            offer.max_hops,
            offer.fixed_rate,
            offer.peak,
            offer.max_packet,
        )
        route = self._search(attempt, request, 0)
        if route is None and offer.priority < LOWEST:
            firm = (hop.told_firm for hop in self._network.hops)
            for level in levels_to_try(offer.priority, firm):
                if route is None and attempt.cause in _ROOM_MAY_HELP:
                    route = self._search(attempt, request, level)
        return route

    def _search(self, attempt: Attempt, request: Request, level: int) -> list[Hop] | None:
        """It may pre-empt priority `level` and those below, or with 0 none."""
        network, ports = self._network, self._ports
        graph, source = network.graph, network.switches[request.source]
        touched = network.hops if level else source.hops
        if level:
            for hop in touched:
                hop.arc.residual = max(hop.told, hop.arc.capacity - hop.told_firm[level - 1])
        for hop in source.hops:  # which it need not wait to hear of
            hop.arc.residual = _room(hop, level) if level else hop.free
        if source.buffer != source.told_buffer:
            graph.set_buffer(source.id, source.buffer)
        avoided: list[Hop] = []
        try:
            while True:
                graph.residual_changes += 1
                if avoided or level or attempt.offer.links:
                    arcs = self._choose(attempt, source, request, avoided, level)
                else:
                    arcs = source.policy.route(graph, request)
                if not arcs or not self._allocate(attempt, arcs, request):
                    if not avoided:  # a retry fails for the reason that forced it
                        attempt.cause = self._why_not(attempt, request)
                    return None
                route = [ports[arc.tail][arc.link] for arc in arcs]
                if (blocked := self._blocked(attempt, route, level)) is None:
                    return route
                attempt.blocked_link = blocked.arc.link
                attempt.has_left |= blocked is not route[0]
                if attempt.offer.links or len(avoided) >= self._most_crankbacks:
                    if self._most_crankbacks and not attempt.offer.links:
                        attempt.cause = causes.CRANKBACK_LIMIT
                    return None
                attempt.crankbacks += 1
                avoided.append(blocked)
                blocked.arc.residual = 0
        finally:
            for hop in (*touched, *avoided) if avoided else touched:
                hop.arc.residual = hop.told
            if source.buffer != source.told_buffer:
                graph.set_buffer(source.id, source.told_buffer)

    def _choose(
        self, attempt: Attempt, source: Switch, request: Request, avoided: list[Hop], level: int
    ) -> Sequence[Arc] | None:
        graph = self._network.graph
        if attempt.offer.links:
            return self._explicit(attempt, graph, request)
        if avoided and not self._is_built_in:  # a user's policy need not mind what is free
            graph = graph.without({(hop.arc.link, hop.arc.tail) for hop in avoided})
        arcs = source.policy.route(graph, request)
        if not (arcs and level):
            return arcs

        def free(arc: Arc) -> int:
            hop = self._ports[arc.tail][arc.link]
            return hop.free if hop.switch is source else hop.told

        return gentlest(source.policy, graph, request, free) or arcs

    def _explicit(self, attempt: Attempt, graph: Graph, request: Request) -> list[Arc] | None:
        """Its source does not judge it by what is advertised."""
        hops = zip(attempt.offer.links, attempt.offer.path, strict=False)
        arcs = [replace(a, residual=a.capacity) for hop in hops if (a := graph.arc(*hop))]
        return None if fault_in(graph, arcs, request) else arcs

    def _allocate(self, attempt: Attempt, arcs: Sequence[Arc], request: Request) -> bool:
        if request.max_delay is None:
            attempt.rate = request.rate
        elif allocation := allocate(self._network.graph, arcs, request):
            attempt.rate, attempt.buffers = allocation.rate, allocation.buffers
            attempt.delay_bound = allocation.delay_bound
        else:
            return False
        return True

    def _why_not(self, attempt: Attempt, request: Request) -> str:
        network, offer = self._network, attempt.offer
        if not offer.links:
            return why_not(network.graph, request)
        if not network.down.isdisjoint(offer.links):
            return causes.LINK_DOWN
        turns = ((a, b, c) for (a, b), (_, c) in pairwise(pairwise(offer.path)))
        return causes.DELAY if network.graph.prohibited.isdisjoint(turns) else causes.TURN

    def _blocked(self, attempt: Attempt, route: list[Hop], level: int) -> Hop | None:
        """The first hop that refuses."""
        rate, buffers = attempt.rate, attempt.buffers
        if not (buffers or level or route[0].switch.rules):
            for hop in route:
                if hop.free < rate:
                    attempt.cause = causes.BANDWIDTH
                    return hop
            return None
        held: dict[Switch, int] = {}  # under prohibited turns a route may come by twice
        for index, hop in enumerate(route):
            switch, room = hop.switch, _room(hop, level)
            buffer, left = buffers[index] if buffers else 0, switch.buffer - held.get(switch, 0)
            held[switch] = held.get(switch, 0) + buffer
            if room < rate or left < buffer:
                attempt.cause = causes.BANDWIDTH if room < rate else causes.BUFFER
                return hop
            if switch.rules:
                asked = self._admission(attempt, route, index, room, buffer, left)
                if not all(admit(asked) for admit in switch.rules):
                    attempt.cause = causes.ADMISSION
                    return hop
        return None

    def _admission(
        self, attempt: Attempt, route: list[Hop], index: int, room: int, buffer: int, left: int
    ) -> AdmissionRequest:
        offer, arc, switches = attempt.offer, route[index].arc, self._network.switches
        return AdmissionRequest(
            time=attempt.time,
            call=offer.id,
            attempt=attempt.number,
            source=offer.source,
            destination=offer.destination,
            source_name=switches[offer.source].name,
            destination_name=switches[offer.destination].name,
            rate=attempt.rate,
            buffer=buffer,
            max_delay=offer.max_delay,
            hops=index,
            route_hops=len(route),
            node=arc.tail,
            node_name=switches[arc.tail].name,
            link=arc.link,
            next_node=arc.head,
            next_name=switches[arc.head].name,
            capacity=arc.capacity,
            residual=room,
            free_buffer=left,
        )


def _room(hop: Hop, level: int) -> int:
    return hop.arc.capacity - hop.firm[level - 1] if level else hop.free
