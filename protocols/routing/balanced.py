"""`balanced`: a local search from EBSP's routes for a higher saturate bandwidth.

Every ordered pair of nodes sends one flow. A move gives one state another next step towards one
destination, and takes along all the flows that pass there. It is made if it lowers the sum, over
the arcs, of (flows / capacity) ** p. Doubling p from 2 to 32 turns that sum from the total load
into the load of the worst arc.

Every switch runs the whole search and keeps its own row. They agree because the budget is
counted in steps, and floats are only added, multiplied and divided, which IEEE 754 makes exact.
"""

from collections.abc import Generator
from fractions import Fraction
from itertools import cycle, islice

from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.lightest import Tree, wn_dijkstra
from qosnet.protocols.routing.saturation import flows_in
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.protocols.routing.weights import Balanced

BUDGET = 6_000_000  # steps; one is about the work of looking at one arc
SLICE = 5_000  # steps between yields
DOUBLINGS = 5
MAX_SWEEPS = 6  # for each power
_SETUP_STEPS = 4  # for each step of the state graph and each destination
_WORTHWHILE = 1 - 1e-9  # a smaller gain may be rounding


class Balance:
    """The search's outcome for one graph: a tree for each destination, once it has finished."""

    def __init__(self, graph: Graph) -> None:
        self.trees: dict[int, Tree] | None = None


def affordable(graph: Graph) -> bool:
    """Whether the budget covers the starting routes, with as much again left to improve them."""
    return 2 * len(graph.nodes) * _tree_cost(graph.derived(StateGraph)) <= BUDGET


def balance(graph: Graph) -> Generator[None, None, dict[int, Tree]]:
    """Run the search, a slice at a time, and leave the trees with the graph."""
    outcome = graph.derived(Balance)
    if outcome.trees is None:
        outcome.trees = yield from _Search(graph).run()
    return outcome.trees


def _tree_cost(state_graph: StateGraph) -> int:
    return _SETUP_STEPS * sum(map(len, state_graph.steps))


class _Routes:
    """The routes to one destination. Each list has an entry for each state."""

    def __init__(self, tree: Tree, number: dict[int, int], sources: int) -> None:
        self.after = [-1 if step is None else step[0] for step in tree]
        self.arc = [-1 if step is None else number[id(step[1])] for step in tree]
        passing = zip(tree, flows_in(tree, sources), strict=True)
        self.flows = [0 if step is None else flows for step, flows in passing]


class _Search:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.state_graph = graph.derived(StateGraph)
        self.number = {id(arc): number for number, arc in enumerate(graph.arcs)}
        self.choices = [
            [(after, self.number[id(arc)]) for after, arc in steps]
            for steps in self.state_graph.steps
        ]
        self.routes: dict[int, _Routes] = {}
        self.destinations = cycle(graph.nodes)  # a sweep that is cut short starves none of them
        self.load = [0] * len(graph.arcs)
        # An arc's term in the sum is scale[arc] * power[load[arc]].
        narrowest = min((arc.capacity for arc in graph.arcs), default=1)
        self.scale = [narrowest / arc.capacity for arc in graph.arcs]
        self.power = [float(flows) for flows in range(len(graph.nodes) * (len(graph.nodes) + 1))]
        self.spent = 0
        self.next_pause = SLICE

    def run(self) -> Generator[None, None, dict[int, Tree]]:
        yield from self._start()
        best, least = self._snapshot(), self._congestion()
        for doubling in range(DOUBLINGS):
            self.scale = [value * value for value in self.scale]
            self.power = [value * value for value in self.power]
            limit = self.spent + (BUDGET - self.spent) // (DOUBLINGS - doubling)
            for _ in range(MAX_SWEEPS):
                moved = yield from self._sweep(limit)
                if not moved:
                    break
                if (congestion := self._congestion()) < least:
                    best, least = self._snapshot(), congestion
        trees: dict[int, Tree] = {}
        for destination, (afters, arcs) in best.items():
            trees[destination] = [
                None if after < 0 else (after, self.graph.arcs[arc])
                for after, arc in zip(afters, arcs, strict=True)
            ]
            self.spent += len(arcs)
            yield from self._pause()
        return trees

    def _start(self) -> Generator[None, None, None]:
        cost = _tree_cost(self.state_graph)
        for destination in self.graph.nodes:
            tree = wn_dijkstra(self.state_graph, destination, Balanced())
            routes = self.routes[destination] = _Routes(tree, self.number, len(self.graph.nodes))
            for arc, flows in zip(routes.arc, routes.flows, strict=True):
                if flows:
                    self.load[arc] += flows
            self.spent += cost
            yield from self._pause()

    def _pause(self) -> Generator[None, None, None]:
        if self.spent >= self.next_pause:
            self.next_pause = self.spent + SLICE
            yield

    def _snapshot(self) -> dict[int, tuple[list[int], list[int]]]:
        return {node: (routes.after[:], routes.arc[:]) for node, routes in self.routes.items()}

    def _congestion(self) -> Fraction:
        """The most flows per bit/s on any arc: the inverse of the saturate bandwidth."""
        flows, capacity = 0, 1
        for load, arc in zip(self.load, self.graph.arcs, strict=True):
            if load * capacity > flows * arc.capacity:
                flows, capacity = load, arc.capacity
        return Fraction(flows, capacity)

    def _sweep(self, limit: int) -> Generator[None, None, bool]:
        """Offer every state a move, for every destination. Says whether any was made."""
        moved = False
        for destination in islice(self.destinations, len(self.routes)):
            routes = self.routes[destination]
            for state, choices in enumerate(self.choices):
                if routes.flows[state] and len(choices) > 1:
                    if self.spent >= limit:
                        return moved
                    moved |= self._improve(routes, state, destination)
                    if self.spent >= self.next_pause:
                        yield from self._pause()
        return moved

    def _improve(self, routes: _Routes, state: int, destination: int) -> bool:
        """Move the flows at `state` to the next step that lowers the sum most, if any does."""
        after, arc_of, flows = routes.after, routes.arc, routes.flows[state]
        load, scale, power = self.load, self.scale, self.power
        # What leaving the present path saves, up to each state where another could rejoin it.
        saved_before = {state: 0.0}
        saved, at = 0.0, state
        while after[at] >= 0:
            arc = arc_of[at]
            saved += scale[arc] * (power[load[arc]] - power[load[arc] - flows])
            at = after[at]
            saved_before[at] = saved * _WORTHWHILE
        saved *= _WORTHWHILE
        spent = 2 * len(saved_before)
        best, best_gain = None, 0.0
        for choice in self.choices[state]:
            at, arc = choice
            if arc == arc_of[state]:
                continue
            added = 0.0
            while True:
                spent += 1
                added += scale[arc] * (power[load[arc] + flows] - power[load[arc]])
                if added >= saved or at in saved_before or after[at] < 0:
                    break
                at, arc = after[at], arc_of[at]
            # Rejoining at `state` itself would be a loop, and saves nothing.
            arrived = self.state_graph.node_at[at] == destination
            gain = (saved if arrived else saved_before.get(at, 0.0)) - added
            if gain > best_gain:
                best, best_gain = choice, gain
        self.spent += spent
        if best is None:
            return False
        self._carry(routes, state, -flows)
        after[state], arc_of[state] = best
        self._carry(routes, state, flows)
        return True

    def _carry(self, routes: _Routes, state: int, flows: int) -> None:
        """Add flows all along the path from `state`."""
        while routes.after[state] >= 0:
            routes.flows[state] += flows
            self.load[routes.arc[state]] += flows
            state = routes.after[state]
            self.spent += 1
