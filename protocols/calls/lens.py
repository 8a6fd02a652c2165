"""A switch's views as one SETUP may use them.

The links that it must avoid are gone, and what it could share or pre-empt counts as free. Where
that is not known, the lens is hopeful, and a crankback brings the truth.
"""

from collections.abc import Callable, Sequence
from copy import copy

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.holdings import Holdings
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.preemption import Holding
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.messages import Advertisement, LinkState, Summary
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.detours import Hop, best_backup, onward_links
from qosnet.protocols.routing.disjoint import Find, disjoint_pair, hazards_of
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.policies import CallPolicy, MinHop, gentlest
from qosnet.protocols.routing.tspec import BIT_NS


class Lens:
    def __init__(
        self, node: int, router: Router, ledger: Ledger, holdings: Holdings, setup: Setup
    ) -> None:
        self._node = node
        self._router = router
        self._ledger = ledger
        self._holdings = holdings
        self._setup = setup
        self._own = {hop: route.rate for route in setup.own for hop in route.hops}
        self._barred = barred_hops(setup)
        self._views: dict[int, View] = {}

    def residual(self, port: int) -> int:
        """Of one of the switch's own links. Silent background load is hidden, as ever."""
        ledger = self._ledger
        if port not in ledger.residual:
            return 0
        hidden = ledger.visible_residual(port) - ledger.residual[port]
        return self._holdings.room(self._setup, port) + hidden

    def view(self, depth: int) -> View:
        if depth not in self._views:
            base = self._router.view(depth)
            view = self._views[depth] = copy(base)
            view.nodes = {node: self._advertised(ad) for node, ad in base.nodes.items()}
            free = {(s.link, n): s.residual for n, ad in view.nodes.items() for s in ad.links}
            gone = {(arc.link, arc.tail) for arc in base.graph.arcs} - free.keys()
            view.graph = base.graph.without(gone)
            for arc in view.graph.arcs:
                arc.residual = free[arc.link, arc.tail]
        return self._views[depth]

    def route(
        self, policy: CallPolicy, view: View, graph: Graph, request: Request
    ) -> Sequence[Arc] | str | None:
        """Across one group of switches. A backup that has no route gives the cause."""
        setup = self._setup
        if setup.backup:
            return self._backup(graph, request, setup.backup.before)
        route = policy.route(graph, request)
        if route and setup.preempts:
            plain = self._router.view(view.depth).graph
            free = {(arc.link, arc.tail): arc.residual for arc in plain.arcs}
            route = gentlest(policy, graph, request, lambda a: free[a.link, a.tail]) or route
        if route and setup.protect == "path":
            return self._with_partner(policy, view, graph, request, route)
        return route

    def _advertised(self, ad: Advertisement) -> Advertisement:
        setup, holdings = self._setup, {holding.link: holding for holding in ad.holdings}
        links = tuple(
            replace(state, residual=self._free(state, holdings.get(state.link)))
            for state in ad.links
            if self._is_open(state)
        )
        if ad.summary and (setup.preempts or setup.own):
            return replace(ad, links=links, summary=_idle(ad.summary))
        return replace(ad, links=links)

    def _is_open(self, state: LinkState) -> bool:
        setup = self._setup
        if not state.host:
            return not is_barred(setup, self._barred, (state.link, state.border), state.risks)
        if setup.backup and state.peer == setup.destination:
            # At the host's other links, its end of the call is not known.
            return any(state.link in route.links for route in setup.own)
        return state.link not in setup.avoid

    def _free(self, state: LinkState, holding: Holding | None) -> int:
        if state.border == self._node:
            return self.residual(state.link)
        setup = self._setup
        free = state.residual + self._own.get((state.link, state.border), 0)
        if setup.backup and holding:
            free += holding.spare
        if setup.preempts:
            free = max(free, state.capacity - (holding.kept(setup.preempts - 1) if holding else 0))
        return min(free, state.capacity)

    def _backup(self, graph: Graph, request: Request, before: int | None) -> list[Arc] | str:
        """The quickest if the call has a bound, and else the shortest."""
        setup, ends = self._setup, (request.source, request.destination)
        onward = onward_links(route.hops for route in setup.own)

        def cost(arc: Arc) -> int | None:
            if arc.residual < setup.rate:
                return None
            node = graph.nodes[arc.tail]
            return arc.delay + node.d + node.c * BIT_NS // setup.rate if setup.max_delay else 1

        if route := best_backup(graph, ends, before, onward, cost, setup.max_hops):
            return route
        if best_backup(graph, ends, before, onward, cost):
            return causes.HOPS
        exists = best_backup(graph, ends, before, onward, lambda _: 1)
        return causes.BANDWIDTH if exists else causes.UNREACHABLE

    def _with_partner(
        self, policy: CallPolicy, view: View, graph: Graph, request: Request, route: Sequence[Arc]
    ) -> Sequence[Arc]:
        """The policy's route if it leaves room for a standby, and else one that does, if any."""
        spares = {(h.link, node): h.spare for node, ad in view.nodes.items() for h in ad.holdings}
        shared = graph.without(())
        for arc in shared.arcs:
            arc.residual += spares.get((arc.link, arc.tail), 0)
        access = {arc.link for arc in graph.arcs if arc.head in view.ips or arc.tail in view.ips}
        exposed = [arc for arc in route if arc.link not in access]
        hazards = {each for arc in exposed for each in hazards_of(arc)}

        def finder(whole: Graph) -> Find:
            def find(passes: Callable[[Arc], bool]) -> Sequence[Arc] | None:
                part = whole.without({(a.link, a.tail) for a in whole.arcs if not passes(a)})
                return MinHop(policy.premium).route(part, request)

            return find

        # Both must reach a host by the same one of its links. The route's own is tried first.
        ends, last = (request.source, request.destination), (route[-1].link, route[-1].tail)
        doors = {(a.link, a.tail) for a in graph.arcs if a.head == ends[1] and a.link in access}
        for door in (last, *sorted(doors - {last})):
            first, second = (each.without(doors - {door}) for each in (graph, shared))
            finders = finder(first), finder(second)
            if door == last and finders[1](
                lambda a: a.link in access or hazards.isdisjoint(hazards_of(a))
            ):
                return route
            if pair := disjoint_pair(second, ends, request.rate, finders, access):
                return pair[0]
        return route


def barred_hops(setup: Setup) -> set[Hop]:
    """A backup that joined one of its call's routes here would be led to a link that it avoids."""
    barred: set[Hop] = set()
    if setup.backup is None:
        return barred
    doomed = {*setup.avoid, *setup.backup.at_risk}
    for route in setup.own:
        last = max((i for i, link in enumerate(route.links) if link in doomed), default=-1)
        barred.update(route.hops[: last + 1])
    return barred


def is_barred(setup: Setup, barred: set[Hop], hop: Hop, risks: tuple[str, ...]) -> bool:
    shares_risk = setup.backup is not None and any(risk in setup.backup.risks for risk in risks)
    return shares_risk or hop[0] in setup.avoid or hop in barred


def _idle(summary: Summary) -> Summary:
    """A summary does not say what its load is made of."""
    if "idle" not in vars(summary):
        spans = tuple(replace(span, used=0, used_back=0) for span in summary.spans)
        average = replace(summary.average, width=LARGEST)
        vars(summary)["idle"] = replace(summary, spans=spans, average=average)
    idle: Summary = vars(summary)["idle"]
    return idle
