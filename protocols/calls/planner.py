"""Makes the DTLs that a source or an entry node pushes: in a flat network, and by the paper."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.estimates import Estimates
from qosnet.protocols.calls.findings import Findings, Lessons
from qosnet.protocols.calls.leg import Leg, Retries
from qosnet.protocols.calls.lens import Lens
from qosnet.protocols.calls.messages import DesignatedTransitList, Setup
from qosnet.protocols.calls.predictors import Predictor
from qosnet.protocols.calls.route_map import RouteMap
from qosnet.protocols.calls.stack import (
    Blockage,
    Stack,
    block_child,
    block_next_link,
    delay_left,
    next_link,
)
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.crossings import delay_at
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.linkstate.search import Order, by_delay, by_hops, by_width
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.graph import Arc
from qosnet.protocols.routing.guaranteed import Request, allocate
from qosnet.protocols.routing.policies import CALL_POLICIES, CallPolicy, why_not

Excluded = Collection[tuple[int, int]]  # (link, the logical node that it leaves)

# A source that goes by summaries plans to use this share of the time left for queueing.
_CAUTION = 0.8
_RATE_SEARCHES = 4


class Plan(Struct, frozen=True):
    dtl: DesignatedTransitList
    rate: int  # the source's top DTL may raise it


class Transit(Struct, frozen=True):
    nodes: tuple[int, ...]
    links: tuple[int, ...]
    rate: int


class Planner:
    """An estimate is a hard gate, and each retry avoids one more link."""

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        router: Router,
        policy: CallPolicy,
        predictor: Predictor,
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._router = router
        self._policy = policy
        self.predictor = predictor
        self._group = context.config.group
        self._routing = context.settings.call_routing
        self._lens: Lens | None = None
        self._view: Callable[[int], View] = router.view

    def through(self, lens: Lens, setup: Setup) -> Self:
        """The planner for that SETUP alone. A backup takes the shortest or the quickest route."""
        planner = copy(self)
        planner._lens, planner._view = lens, lens.view
        if setup.backup:
            planner._routing = "min_hop" if setup.max_delay is None else "min_delay"
            planner._policy = CALL_POLICIES[planner._routing](self._policy.premium)
        return planner

    @property
    def learns(self) -> bool:
        """Whether a crankback should carry findings."""
        return False

    def lacks_dtl(self, leg: Leg) -> bool:
        return not leg.stack or len(leg.stack[-1].group) < len(self._group)

    def push(self, leg: Leg) -> Blockage | None:
        """Add the missing DTLs, from the top down."""
        while self.lacks_dtl(leg):
            pushed = len(leg.stack) - len(leg.setup.stack)
            if pushed == len(leg.retries):
                leg.retries.append(Retries())
            excluded = leg.retries[pushed].excluded
            if leg.stack:
                plan = self._plan_child(leg.setup, leg.stack, excluded)
            else:
                fixed_rate = isinstance(leg.upstream, int) or leg.upstream.fixed_rate
                plan = self._plan_top(leg.setup, excluded, fixed_rate)
            if isinstance(plan, Blockage):
                # A retry that finds no route fails for the reason that forced it.
                forced = excluded and not plan.predicted
                return replace(plan, cause=leg.cause) if forced else plan
            leg.stack.append(plan.dtl)
            if plan.rate != leg.setup.rate:
                leg.setup = replace(leg.setup, rate=plan.rate)
            leg.rate_tried = plan.rate
        return None

    def retry(self, leg: Leg, blockage: Blockage) -> Blockage | None:
        """Pop what a blockage in a DTL of our own spoils. With no retry left, it goes higher."""
        assert blockage.index is not None
        del leg.stack[blockage.index :], leg.retries[blockage.index - len(leg.setup.stack) + 1 :]
        retries = leg.retries[-1]
        if retries.count >= self._context.settings.max_crankbacks:
            return self._out_of_retries(leg, blockage)
        retries.count += 1
        retries.excluded.add((blockage.link, blockage.node))
        if not leg.stack and not isinstance(leg.upstream, int):
            leg.setup = replace(leg.setup, rate=leg.upstream.least_rate)
        return None

    def report(self, leg: Leg) -> Findings | None:
        """What a crankback takes upstream from here."""
        return None

    def chart(self, leg: Leg) -> RouteMap:
        """What it knows of the group for which the leg lacks a DTL."""
        top = len(leg.stack[-1].group) + 1 if leg.stack else 0
        lessons = leg.search.lessons if leg.search else Lessons()
        return RouteMap(self._views(), top, leg.setup, lessons, self._residual)

    def quotas(self, leg: Leg) -> tuple[int | None, int | None]:
        """The predictor's for that group, of delay and of hops."""
        return self._estimates(leg.setup).child_quotas(leg.stack[-1], self.predictor)

    def _out_of_retries(self, leg: Leg, blockage: Blockage) -> Blockage:
        limited = self._context.settings.max_crankbacks
        cause = causes.CRANKBACK_LIMIT if limited else blockage.cause
        return block_child(leg.stack, cause, blockage.predicted)

    def _top_depth(self, setup: Setup) -> int | None:
        """The lowest scope that reaches the destination: above its group's, if that has split."""
        for depth in range(len(self._group), -1, -1):
            if setup.group[:depth] == self._group[:depth]:
                view = self._view(depth)
                holder = view.holder(setup.destination, setup.group)
                if holder is not None and holder != view.me:
                    return depth
        return None

    def look_ahead(self, setup: Setup) -> Blockage | None:
        """An entry node's check of the rest of the route against its fresher view."""
        if not self.predictor.looks_ahead:
            return None
        return self._estimates(setup).trouble_ahead(setup.stack)

    def _plan_top(self, setup: Setup, excluded: Excluded, fixed_rate: bool) -> Plan | Blockage:
        """The source's highest DTL, and the rate to reserve: `setup.rate` or more."""
        depth = self._top_depth(setup)
        if depth is None:
            return Blockage(causes.UNREACHABLE)
        view = self._view(depth)
        if depth == len(self._group) and not view.has_groups:
            route = self._route_in_full_view(view, setup, excluded, fixed_rate)
        else:
            route = self._route_by_summaries(view, setup, excluded, fixed_rate)
        if isinstance(route, Blockage):
            return route
        quota = delay_left(replace(setup, rate=route.rate))
        return Plan(self._dtl(view, route, quota, setup.max_hops), route.rate)

    def _plan_child(self, setup: Setup, stack: Stack, excluded: Excluded) -> Plan | Blockage:
        """The DTL across the child that the stack points at."""
        view = self._view(len(stack[-1].group) + 1)
        if next_link(stack) is None and view.holder(setup.destination, setup.group) is None:
            return block_child(stack, causes.UNREACHABLE)
        estimates = self._estimates(setup)
        if fault := estimates.exit_fault(stack):
            return block_next_link(stack, fault)
        quotas = estimates.child_quotas(stack[-1], self.predictor)
        exit_link = next_link(stack)
        if view.depth == len(self._group) and not view.has_groups and quotas == (None, None):
            route = self._route_to_border(view, setup, exit_link, excluded)
        else:
            route = self._search(view, setup, estimates, exit_link, excluded, *quotas)
        if isinstance(route, Blockage):
            return block_child(stack, route.cause, route.predicted)
        return Plan(self._dtl(view, route, *quotas), setup.rate)

    def _dtl(
        self, view: View, route: Transit, quota: int | None, hop_quota: int | None
    ) -> DesignatedTransitList:
        ads = [view.nodes[node] for node in route.nodes] if view.has_groups else []
        return DesignatedTransitList(
            level=len(self._group) - view.depth + 1,
            originator=self._context.node,
            nodes=route.nodes,
            links=route.links,
            group=self._group[: view.depth],
            names=tuple([ad.label for ad in ads]),
            quota=quota,
            hop_quota=hop_quota,
        )

    def _route_in_full_view(
        self, view: View, setup: Setup, excluded: Excluded, fixed_rate: bool
    ) -> Transit | Blockage:
        graph = view.graph.without(excluded) if excluded else view.graph
        request = Request(
            source=view.me,
            destination=setup.destination,
            rate=setup.token_rate,
            burst=setup.burst,
            max_delay=setup.max_delay,
            max_hops=setup.max_hops,
            fixed_rate=fixed_rate,
            peak=setup.peak,
            max_packet=setup.max_packet,
        )
        if self._lens is None:
            arcs = self._policy.route(graph, request)
        elif isinstance(found := self._lens.route(self._policy, view, graph, request), str):
            return Blockage(found)
        else:
            arcs = found
        if arcs and (setup.max_delay is None or setup.backup):
            return _along(view.me, arcs, setup.rate)
        allocation = allocate(graph, arcs, request) if arcs else None
        if not arcs or allocation is None:
            return Blockage(why_not(graph, request))
        return _along(view.me, arcs, allocation.rate)

    def _route_to_border(
        self, view: View, setup: Setup, exit_link: int | None, excluded: Excluded
    ) -> Transit | Blockage:
        """With nothing but bandwidth at stake, the policy routes across a group of switches."""
        target = setup.destination
        if exit_link is not None:
            target = next(node for node in view.nodes if (exit_link, node) in view.borders)
        if target not in view.nodes:
            return Blockage(causes.UNREACHABLE)
        graph = view.graph.without(excluded) if excluded else view.graph
        request = Request(view.me, target, setup.rate)
        arcs = () if target == view.me else self._policy.route(graph, request)
        if arcs is None:
            return Blockage(causes.BANDWIDTH)
        route = _along(view.me, arcs, setup.rate)
        return route if exit_link is None else replace(route, links=(*route.links, exit_link))

    def _route_by_summaries(
        self, view: View, setup: Setup, excluded: Excluded, fixed_rate: bool
    ) -> Transit | Blockage:
        if setup.max_delay is not None and not fixed_rate:
            setup = replace(setup, rate=self._choose_rate(view, setup, setup.max_delay, excluded))
        quotas = delay_left(setup), setup.max_hops
        return self._search(view, setup, self._estimates(setup), None, excluded, *quotas)

    def _choose_rate(self, view: View, setup: Setup, max_delay: int, excluded: Excluded) -> int:
        """The rate at which the best route is expected to meet the bound, with a margin."""
        rate = setup.rate
        for _ in range(_RATE_SEARCHES):
            found = self._estimates(replace(setup, rate=rate)).best_way(view.depth, None, excluded)
            if found is None:
                return setup.rate  # so that the search names the bound as the cause
            total = found[1]
            time_left = max_delay - total.delay
            # With no time left, only a route that a higher rate favours can still fit.
            needed = max(total.width, rate)
            if time_left > 0:
                needed = setup.tspec.rate_to_send(total.c, time_left)
            if needed <= total.width:
                return max(rate, min(int(needed / _CAUTION), total.width))
            rate = min(needed, LARGEST)
        return rate

    def _search(
        self,
        view: View,
        setup: Setup,
        estimates: Estimates,
        exit_link: int | None,
        excluded: Excluded,
        quota: int | None,
        hop_quota: int | None,
    ) -> Transit | Blockage:
        found = estimates.best_way(view.depth, exit_link, excluded)
        if found and hop_quota is not None and found[1].hops > hop_quota:
            found = self._estimates(setup, by_hops).best_way(view.depth, exit_link, excluded)
        if found is None:
            return Blockage(causes.BANDWIDTH)
        steps, total = found
        delay, left = delay_at(total, setup.rate), delay_left(setup)
        late = quota is not None and delay > quota
        if late or (hop_quota is not None and total.hops > hop_quota):
            # It is a prediction if the route would still fit what is left of the call's bounds.
            predicted = (left is None or delay <= left) and (
                setup.max_hops is None or len(setup.links) + total.hops <= setup.max_hops
            )
            return Blockage(causes.DELAY if late else causes.HOPS, predicted)
        nodes = [view.me, *(step.state.peer for step in steps if step.state.link != exit_link)]
        return Transit(tuple(nodes), tuple([step.state.link for step in steps]), setup.rate)

    def _estimates(self, setup: Setup, order: Order | None = None) -> Estimates:
        return Estimates(self._views(), setup, order or self._order(setup), self._residual)

    def _views(self) -> list[View]:
        return [self._view(depth) for depth in range(len(self._group) + 1)]

    def _residual(self, port: int) -> int:
        if self._lens:
            return self._lens.residual(port)
        return self._ledger.visible_residual(port) if port in self._context.ports else 0

    def _order(self, setup: Setup) -> Order:
        if setup.max_delay is not None:
            return lambda crossing: (delay_at(crossing, setup.rate), crossing.hops)
        if setup.max_hops is not None:
            return by_hops
        orders = {"min_delay": by_delay, "widest": by_width}
        return orders.get(self._routing, by_hops)


def _along(start: int, arcs: Sequence[Arc], rate: int) -> Transit:
    return Transit((start, *[arc.head for arc in arcs]), tuple([arc.link for arc in arcs]), rate)
