"""What a switch's views say about a route across groups: costs, quotas and trouble ahead."""

from collections.abc import Callable, Collection

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.messages import DesignatedTransitList, Setup
from qosnet.protocols.calls.predictors import Estimate, Predictor
from qosnet.protocols.calls.stack import Blockage, Stack, next_link
from qosnet.protocols.linkstate import crossings
from qosnet.protocols.linkstate.crossings import delay_at, join, over, variance_at
from qosnet.protocols.linkstate.messages import Crossing
from qosnet.protocols.linkstate.search import Order, Step, Ways, explore
from qosnet.protocols.linkstate.view import View


class Estimates:
    """For one SETUP at one switch. `views` go from the top scope down to the switch's own."""

    def __init__(
        self, views: list[View], setup: Setup, order: Order, residual: Callable[[int], int]
    ) -> None:
        self._views = views
        self._setup = setup
        self._order = order
        self._residual = residual
        self._first_steps: dict[int, list[Step]] = {}

    def best_way(
        self, depth: int, exit_link: int | None, excluded: Collection[tuple[int, int]]
    ) -> tuple[list[Step], Crossing] | None:
        """The way across a scope to its exit link, or else to the destination, and its cost."""
        view, destination = self._views[depth], self._setup.destination
        holder = view.holder(destination, self._setup.group)
        if exit_link is None and holder == view.me:
            return [], crossings.FREE
        ways = self._explore(depth, excluded)
        if exit_link is not None:
            last = ways.exits.get(exit_link)
            return (last.way(), last.total) if last else None
        arrivals = [
            (step, join(step.total, self._inward(view, step.state.link, holder)))
            for step in ways.arrivals
            if step.state.peer == holder
        ]
        fitting = [(step, total) for step, total in arrivals if total.width >= self._setup.rate]
        if not fitting:
            return None
        last, total = min(fitting, key=lambda arrival: self._order(arrival[1]))
        return last.way(), total

    def child_quotas(
        self, parent: DesignatedTransitList, predictor: Predictor
    ) -> tuple[int | None, int | None]:
        """α for delay and for hops, for the child that `parent` points at."""
        if parent.quota is None and parent.hop_quota is None:
            return None, None
        rate = self._setup.rate
        costs = [self._element(parent, index) for index in range(len(parent.nodes))]

        def share(quota: int | None, spent: int, route: list[Estimate]) -> int | None:
            if quota is None:
                return None
            allowance: float = quota
            if parent.pointer < len(route) - 1:
                allowance = predictor.allowance(quota, route, parent.pointer)
            return int(max(min(allowance, quota) - spent, 0))

        delays = [
            Estimate(delay_at(x, rate), variance_at(x, rate), delay_at(low, rate))
            for x, low in costs
        ]
        hops = [Estimate(x.hops, 0, low.hops) for x, low in costs]
        return (
            share(parent.quota, parent.spent, delays),
            share(parent.hop_quota, parent.hops_spent, hops),
        )

    def trouble_ahead(self, stack: Stack) -> Blockage | None:
        """A link or group later in the route that this switch knows to be dead or full."""
        for index, dtl in enumerate(stack):
            view = self._views[len(dtl.group)]
            for position in range(dtl.pointer + 1, len(dtl.nodes) - 1):
                node, link = dtl.nodes[position], dtl.links[position]
                if view.graph.arc(link, node) is None:
                    return Blockage(causes.LINK_DOWN, True, index, node, link)
                if self._element(dtl, position)[0].width < self._setup.rate:
                    return Blockage(causes.BANDWIDTH, True, index, node, link)
        return None

    def exit_fault(self, stack: Stack) -> str | None:
        """What is wrong with the link that the next DTL would have to end on."""
        link = next_link(stack)
        if link is None:
            return None
        view = self._views[len(stack[-1].group) + 1]
        states = [state for node in view.nodes if (state := view.link_state(node, link))]
        if not states:
            return causes.LINK_DOWN
        own = states[0].border == self._views[-1].me
        residual = self._residual(link) if own else states[0].residual
        return causes.BANDWIDTH if residual < self._setup.rate else None

    def _explore(self, depth: int, excluded: Collection[tuple[int, int]] = ()) -> Ways:
        view = self._views[depth]
        return explore(view, self._steps_out(depth), self._order, self._setup.rate, excluded)

    def _steps_out(self, depth: int) -> list[Step]:
        """The cost from here over each link that leaves our own logical node in a scope."""
        if depth not in self._first_steps:
            self._first_steps[depth] = self._find_steps_out(depth)
        return self._first_steps[depth]

    def _find_steps_out(self, depth: int) -> list[Step]:
        view = self._views[depth]
        ad = view.nodes.get(view.me)
        if ad is None:
            return []
        if view is self._views[-1]:
            own = crossings.through(ad, view.me, view.me)
            states = (replace(state, residual=self._residual(state.link)) for state in ad.links)
            return [Step(view.me, state, join(own, over(state))) for state in states]
        # The scope below shows which exits have room. With a mesh it also gives their cost,
        # while `average` is the paper's scheme, in which every group counts by its summary.
        exits = self._explore(depth + 1).exits
        steps = []
        for state in ad.links:
            if state.link in exits:
                total = exits[state.link].total
                if ad.summary and ad.summary.averaged:
                    inside = self._first_crossing(view, view.me, self._views[-1].me, state.border)
                    total = replace(join(inside, over(state)), width=total.width)
                steps.append(Step(view.me, state, total))
        return steps

    def _first_crossing(self, view: View, node: int, start: int, border: int) -> Crossing:
        if start == self._setup.source:
            return crossings.outward(view.nodes[node], border)
        return crossings.through(view.nodes[node], start, border, self._setup.rate)

    def _inward(self, view: View, link: int, node: int) -> Crossing:
        entry = view.borders.get((link, node), -1)
        return crossings.inward(view.nodes[node], entry, self._setup.destination, self._setup.rate)

    def _element(self, dtl: DesignatedTransitList, index: int) -> tuple[Crossing, Crossing]:
        """An element's advertised cost and its least, each with the link that leaves it.

        What this switch no longer sees counts as free: the SETUP will find out.
        """
        view, node = self._views[len(dtl.group)], dtl.nodes[index]
        free = crossings.FREE
        if node not in view.nodes:
            return free, free
        if index == len(dtl.links):
            return (self._inward(view, dtl.links[-1], node) if index else free), free
        state = view.link_state(node, dtl.links[index])
        if state is None:
            return free, free
        if index == 0 and dtl.originator == self._views[-1].me:
            steps = self._steps_out(view.depth)
            cost = next((step.total for step in steps if step.state.link == state.link), free)
        elif index == 0:
            cost = join(self._first_crossing(view, node, dtl.originator, state.border), over(state))
        else:
            entry = view.borders.get((dtl.links[index - 1], node), -1)
            inside = crossings.through(view.nodes[node], entry, state.border, self._setup.rate)
            cost = join(inside, over(state))
        return cost, crossings.least([cost, join(crossings.floor(view.nodes[node]), over(state))])
