"""`crankback: learn`: an originator plans all its DTLs as one route, and again as it learns."""

from collections.abc import Iterator

from msgspec.structs import replace

from qosnet.protocols.calls import causes, route_choice, stack
from qosnet.protocols.calls.findings import Findings, Room
from qosnet.protocols.calls.leg import Leg, Search
from qosnet.protocols.calls.memory import Memory
from qosnet.protocols.calls.messages import Outlook, Setup
from qosnet.protocols.calls.own_policy import route_by_policy
from qosnet.protocols.calls.planner import Planner, Transit
from qosnet.protocols.calls.predictors import NoPrediction, Predictor
from qosnet.protocols.calls.route_map import RouteMap, end
from qosnet.protocols.calls.route_search import Order, Query, Step
from qosnet.protocols.calls.stack import Blockage
from qosnet.protocols.calls.survey import survey
from qosnet.protocols.calls.table_routes import TableRoutes
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.policies import CALL_POLICIES, ORDERING_POLICIES, CallPolicy
from qosnet.protocols.routing.tspec import BIT_NS


class LearningPlanner(Planner):
    """A flat network has nothing to learn, and is routed as `Planner` does it."""

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        router: Router,
        policy: CallPolicy,
        predictor: Predictor,
    ) -> None:
        super().__init__(context, ledger, router, policy, predictor)
        self._tables = TableRoutes(context, neighbours, router)
        self._memory = Memory(context)

    @property
    def learns(self) -> bool:
        *above, own = map(self._router.view, range(len(self._group) + 1))
        return own.has_groups or any(len(view.nodes) > 1 for view in above)

    def push(self, leg: Leg) -> Blockage | None:
        if leg.setup.stack and leg.setup.by_table:
            return self._tables.follow(leg)
        if not self.lacks_dtl(leg):
            return None
        if leg.search is None:
            if not leg.setup.stack and (leg.retries or not self.learns):
                return super().push(leg)
            leg.search = Search(self._memory.recall(leg.setup))
            leg.search.by_table = not leg.stack and self._routing == "premium"
        return self._cross(leg, leg.search) if leg.stack else self._begin(leg, leg.search)

    def retry(self, leg: Leg, blockage: Blockage) -> Blockage | None:
        search = leg.search
        if search is None:
            return super().retry(leg, blockage)
        del leg.stack[len(leg.setup.stack) :]
        if leg.setup.by_table and (rejection := self._tables.correct(leg, search)):
            return rejection
        if search.retries >= self._context.settings.max_crankbacks:
            return self._out_of_retries(leg, blockage)
        search.retries += 1
        search.blamed[search.plan] = blockage.link
        if search.at_home:
            search.refused_at_home.add((blockage.link, blockage.node))
        return None

    def report(self, leg: Leg) -> Findings | None:
        """An entry switch tells of its group as a whole, in place of what it heard of the parts."""
        setup, search = leg.setup, leg.search
        if search is None:
            return leg.findings
        self._memory.keep(setup, search.lessons)
        chart, order = self._chart(setup, search), route_choice.order_of(self._routing, setup)
        heard = leg.findings.passages if leg.findings else ()
        inside = chart.borders()
        passages = [passage for passage in heard if (passage.depth, passage.entry) not in inside]
        passages += survey(chart, setup, stack.next_link(setup.stack), order)
        parent = setup.stack[-1]
        if parent.nodes[parent.pointer] == parent.nodes[0]:
            # The originator is in this group itself, and plans by its parts.
            for part_and_entry, known in search.lessons.passages.items():
                passages += known.values() if part_and_entry in inside else ()
            for top in range(chart.top + 1, len(chart.views)):
                part = RouteMap(chart.views, top, setup, search.lessons, self._residual)
                passages += survey(part, setup, None, order)
        return Findings(search.lessons.latest_rooms(), tuple(passages))

    # The source.

    def _begin(self, leg: Leg, search: Search) -> Blockage | None:
        assert not isinstance(leg.upstream, int)
        fixed_rate = leg.upstream.fixed_rate or leg.setup.max_delay is None
        rate = leg.setup.rate if leg.setup.backup else leg.setup.token_rate
        setup = leg.setup = replace(
            leg.setup, rate=rate, least_rate=0, width=None, planned_hops=None, by_table=False
        )
        chart = self._chart(setup, search)
        if chart.holder is None or setup.destination == self._context.node:
            return Blockage(causes.UNREACHABLE)
        if chart.holder == (len(self._group), setup.destination) and not chart.views[-1].has_groups:
            search.by_table = False
            if search.at_home or not search.retries:
                blockage = self._stay_at_home(leg, search, fixed_rate)
                if blockage is None or not self._may_leave_home(blockage):
                    return blockage and self._explained(leg, blockage.cause, forced=True)
        # A rate that is free to choose is first taken from the best route on the map.
        if search.by_table and (fixed_rate or search.retries):
            to_try = self._tables.next_rate(search, rate)
            if self._tables.start(leg, search, to_try, not fixed_rate):
                return None
        query = self._query(setup, search, rate, rate if fixed_rate else LARGEST)
        gate = query if self._predicts else None
        while steps := self._choose(chart, query, None, Outlook(), gate):
            if not fixed_rate:
                rate = route_choice.rate_for(setup, steps[-1])
                leg.setup = replace(setup, rate=rate, least_rate=setup.token_rate)
            if search.by_table and self._tables.start(leg, search, rate, may_trim=True):
                return None
            if query.order is Order.WIDTH:
                leg.setup = replace(leg.setup, width=max(steps[-1].expected.width, rate))
            if self._minds_detours(query, search):
                leg.setup = replace(leg.setup, planned_hops=min(steps[-1].expected.hops, LARGEST))
            if self._adopt(leg, search, chart, steps):
                return None
            leg.setup = setup
        cause = route_choice.why_not(chart, replace(query, hopeful=not gate), end(None))
        if cause == causes.BANDWIDTH and not search.retries and route_choice.cut_off(chart):
            cause = causes.UNREACHABLE  # a summary from before a failure still shows its group
        return self._explained(leg, cause)

    def _minds_detours(self, query: Query, search: Search) -> bool:
        """Half of the retries are kept for finding any route at all."""
        return (
            route_choice.counts_hops(query)
            and self._routing in ORDERING_POLICIES
            and not search.insists
            and search.retries < self._context.settings.max_crankbacks // 2
        )

    def _stay_at_home(self, leg: Leg, search: Search, fixed_rate: bool) -> Blockage | None:
        """Within one group of switches, the policy has all that it has in a flat network."""
        plan = self._plan_top(leg.setup, search.refused_at_home, fixed_rate)
        search.at_home = not isinstance(plan, Blockage)
        if isinstance(plan, Blockage):
            return plan
        leg.stack.append(plan.dtl)
        leg.setup = replace(leg.setup, rate=plan.rate)
        return None

    def _may_leave_home(self, blockage: Blockage) -> bool:
        """A user's policy has the last word, and the premium tables have no second path."""
        if self._routing == "premium":
            return blockage.cause != causes.BANDWIDTH
        return self._routing in CALL_POLICIES

    # An entry switch.

    def _cross(self, leg: Leg, search: Search) -> Blockage | None:
        setup, exit_link = leg.setup, stack.next_link(leg.stack)
        chart, ahead = self._chart(setup, search), stack.outlook(leg.stack)
        if exit_link is not None and (blockage := self._check_exit(leg, chart, exit_link)):
            return blockage
        if exit_link is None and chart.holder is None and self._router.settled:
            return Blockage(causes.UNREACHABLE)  # no other entry would find it either
        if chart.top <= chart.leaderless or (exit_link is None and chart.holder is None):
            # It has just started, and cannot yet name its groups or find the destination.
            return stack.block_child(leg.stack, causes.LINK_DOWN)
        if self._context.node in setup.path:  # a loop, which only a detour for room can make
            return stack.block_child(leg.stack, causes.BANDWIDTH)
        query = self._query(setup, search, setup.rate, setup.rate)
        gate = self._gate(leg, query) if self._predicts else None
        # No summary shows a host's link, and it is no detour: every route ends with it.
        to_host = exit_link is None and setup.destination in chart.views[-1].ips
        while steps := self._choose(chart, query, exit_link, ahead, gate):
            hops = len(setup.links) + steps[-1].expected.hops + ahead.hops - to_host
            if setup.planned_hops is not None and hops > setup.planned_hops + route_choice.DETOUR:
                # The source may know of a shorter way round.
                return stack.block_child(leg.stack, leg.cause or causes.DETOUR)
            if self._adopt(leg, search, chart, steps):
                return None
        hoping, goal = route_choice.hoping(query, ahead), end(exit_link)
        cause = route_choice.why_not(chart, hoping, goal)
        if gate and not cause and (foreseen := route_choice.why_not(chart, gate, goal)):
            return stack.block_child(leg.stack, foreseen, predicted=True)
        return self._explained(leg, cause)

    def _check_exit(self, leg: Leg, chart: RouteMap, link: int) -> Blockage | None:
        way_out = next((each for _, each in chart.ways_out() if each.link == link), None)
        if way_out is None:
            return stack.block_next_link(leg.stack, causes.LINK_DOWN)
        if way_out.residual >= leg.setup.rate or leg.cause:
            return None
        findings = Findings((Room(way_out.border, link, way_out.residual),))
        return replace(stack.block_next_link(leg.stack, causes.BANDWIDTH), findings=findings)

    def _gate(self, leg: Leg, query: Query) -> Query:
        """The predictor's quotas, as bounds on the call up to the end of this group."""
        setup = leg.setup
        quota, hop_quota = self._quotas(leg)
        return replace(
            query,
            max_delay=None if quota is None else stack.delay_so_far(setup) + quota,
            max_hops=None if hop_quota is None else len(setup.links) + hop_quota,
        )

    # What both do.

    @property
    def _predicts(self) -> bool:
        return not isinstance(self.predictor, NoPrediction)

    def _chart(self, setup: Setup, search: Search) -> RouteMap:
        top = len(setup.stack[-1].group) + 1 if setup.stack else 0
        return RouteMap(self._views(), top, setup, search.lessons, self._residual)

    def _query(self, setup: Setup, search: Search, least_rate: int, most_rate: int) -> Query:
        return Query(
            setup,
            least_rate,
            most_rate,
            setup.max_delay,
            setup.max_hops,
            route_choice.order_of(self._routing, setup),
            wide_enough=LARGEST if setup.width is None else max(setup.width, setup.rate),
            shunned_links=search.shunned,
            shunned_switches=frozenset(setup.path),
        )

    def _choose(
        self,
        chart: RouteMap,
        query: Query,
        exit_link: int | None,
        ahead: Outlook,
        gate: Query | None,
    ) -> list[Step] | None:
        if self._routing not in ORDERING_POLICIES:
            terms = query, ahead, gate
            queries = route_choice.trusting(*terms), route_choice.last_resort(*terms)
            steps = route_by_policy(self._policy, chart, queries, exit_link)
            # Asked by scope, it sees no way out of the group and back. A user's has the last word.
            if steps or self._routing not in CALL_POLICIES:
                return steps
        return route_choice.choose(chart, query, end(exit_link), ahead, gate)

    def _adopt(self, leg: Leg, search: Search, chart: RouteMap, steps: list[Step]) -> bool:
        """Push the route's DTLs, unless it has failed before and nothing about it is new.

        Only then is a link blamed.
        """
        setup = leg.setup
        links = [step.edge.exit for step in steps if step.edge.exit]
        outlooks = list(_outlooks(steps, setup, stack.outlook(leg.stack)))
        plan = (
            tuple([way_out.link for way_out in links]),
            setup.rate,
            setup.planned_hops,
            tuple(outlooks),
        )
        if plan in search.blamed and not leg.stack and setup.planned_hops is not None:
            search.insists = True
            return False
        if plan in search.blamed:
            blamed = search.blamed[plan]
            search.shunned.add(blamed if blamed in plan[0] else plan[0][0])
            return False
        search.plan = plan
        leg.setup = replace(setup, rooms=search.lessons.latest_rooms())
        stretch = list(zip(links, outlooks, strict=True))
        bounded = (setup.max_delay, setup.max_hops, setup.planned_hops) != (None, None, None)
        for view in chart.views[chart.top if leg.stack else min(each.depth for each in links) :]:
            own = [(way_out, ahead) for way_out, ahead in stretch if way_out.depth <= view.depth]
            heads = [way_out.head for way_out, _ in own if way_out.depth == view.depth]
            nodes = [head.node if head.depth == view.depth else view.me for head in heads]
            route = Transit((view.me, *nodes), tuple([each.link for each, _ in own]), setup.rate)
            dtl = self._dtl(view, route, *self._quotas(leg))
            leg.stack.append(replace(dtl, ahead=tuple([o for _, o in own])) if bounded else dtl)
            if own:
                stretch = stretch[: stretch.index(own[0]) + 1]
        return True

    def _quotas(self, leg: Leg) -> tuple[int | None, int | None]:
        """α for the next DTL, for delay and for hops."""
        if not leg.stack:
            return stack.delay_left(leg.setup), leg.setup.max_hops
        parent = leg.stack[-1]
        if self._predicts:
            return self.quotas(leg)
        return (
            None if parent.quota is None else max(parent.quota - parent.spent, 0),
            None if parent.hop_quota is None else max(parent.hop_quota - parent.hops_spent, 0),
        )

    def _explained(self, leg: Leg, cause: str | None, forced: bool = False) -> Blockage:
        """A link that was closed to the call shows on the map as one that is full."""
        latest = None if leg.cause == causes.DETOUR else leg.cause
        if latest and (forced or latest not in causes.FOR_WANT_OF_ROOM):
            cause = latest
        return stack.block_child(leg.stack, cause or latest or causes.BANDWIDTH)


def _outlooks(steps: list[Step], setup: Setup, beyond: Outlook) -> Iterator[Outlook]:
    """What is left after each link of a route. They are rounded down, so the least is certain."""
    last = steps[-1]
    for step in steps:
        if step.edge.exit:
            rests = (last.expected, step.expected), (last.at_best, step.at_best)
            delays = [a.delay - b.delay + (a.c - b.c) * BIT_NS // setup.rate for a, b in rests]
            hops = [a.hops - b.hops for a, b in rests]
            figures = (
                beyond.delay + delays[0],
                beyond.least_delay + delays[1],
                beyond.hops + hops[0],
                beyond.least_hops + hops[1],
            )
            yield Outlook(*(min(figure, LARGEST) for figure in figures))
