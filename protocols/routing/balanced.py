"""`balanced`: a local search for the routes that load the worst arc least.

Every ordered pair of nodes sends one flow, or as many as its demand if the graph has demands. A
move gives one state another next step towards one destination, and takes along all the flows that
pass there. It is made if it lowers the sum, over the arcs, of (flows / capacity) ** p. Doubling p
from 2 to 32 turns that sum from the total load into the load of the worst arc.

Demands are lumpy, so the search ends in worse hollows. It is then repeated from other routes.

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
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight

BUDGET = 6_000_000  # steps; one is about the work of looking at one arc
SLICE = 5_000  # steps between yields
DOUBLINGS = 5
MAX_SWEEPS = 6  # for each power
_SETUP_STEPS = 4  # for each step of the state graph and each destination
_STARTS = ("bsp", "igp", "sp", "ebsp")  # with demands
_MOST_POWERS_KEPT = 20_000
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

    def __init__(self, tree: Tree, number: dict[int, int], sent: list[int]) -> None:
        self.after = [-1 if step is None else step[0] for step in tree]
        self.arc = [-1 if step is None else number[id(step[1])] for step in tree]
        passing = zip(tree, flows_in(tree, sent), strict=True)
        self.flows = [0 if step is None else flows for step, flows in passing]


class _Powers(dict[int, float]):
    """(load / unit) ** (2 ** doublings), worked out when first asked for."""

    def __init__(self, unit: int, doublings: int) -> None:
        self._unit, self._doublings = unit, range(doublings)

    def __missing__(self, load: int) -> float:
        value = load / self._unit
        for _ in self._doublings:
            value *= value
        if len(self) > _MOST_POWERS_KEPT:
            self.clear()
        self[load] = value
        return value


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
        self.load: list[int] = []
        # An arc's term in the sum is scale[arc] * power[load[arc]].
        self.scale: list[float] = []
        self.power: dict[int, float] = {}
        self.best: dict[int, tuple[list[int], list[int]]] = {}
        self.least: Fraction | None = None  # the congestion of `best`
        self.spent = 0
        self.next_pause = SLICE

    def run(self) -> Generator[None, None, dict[int, Tree]]:
        setting_up = len(self.graph.nodes) * _tree_cost(self.state_graph)
        for start in _STARTS if self.graph.demands else ("ebsp",):
            if self.spent + 2 * setting_up <= BUDGET or not self.spent:
                yield from self._start(PATH_WEIGHTS[start]())
                yield from self._descend()
        trees: dict[int, Tree] = {}
        for destination, (afters, arcs) in self.best.items():
            trees[destination] = [
                None if after < 0 else (after, self.graph.arcs[arc])
                for after, arc in zip(afters, arcs, strict=True)
            ]
            self.spent += len(arcs)
            yield from self._pause()
        return trees

    def _descend(self) -> Generator[None, None, None]:
        self._keep_if_best()
        narrowest = min((arc.capacity for arc in self.graph.arcs), default=1)
        self.scale = [narrowest / arc.capacity for arc in self.graph.arcs]
        unit = max(self.graph.demands.values(), default=1)
        for doubling in range(DOUBLINGS):
            self.scale = [value * value for value in self.scale]
            self.power = _Powers(unit, doubling + 1)
            limit = self.spent + (BUDGET - self.spent) // (DOUBLINGS - doubling)
            for _ in range(MAX_SWEEPS):
                if not (yield from self._sweep(limit)):
                    break
                self._keep_if_best()

    def _start(self, weight: PathWeight) -> Generator[None, None, None]:
        cost, nodes, demands = _tree_cost(self.state_graph), self.graph.nodes, self.graph.demands
        self.load = [0] * len(self.graph.arcs)
        for destination in nodes:
            tree = wn_dijkstra(self.state_graph, destination, weight)
            sent = [demands.get((node, destination), 0) if demands else 1 for node in nodes]
            routes = self.routes[destination] = _Routes(tree, self.number, sent)
            for arc, flows in zip(routes.arc, routes.flows, strict=True):
                if flows:
                    self.load[arc] += flows
            self.spent += cost
            yield from self._pause()

    def _pause(self) -> Generator[None, None, None]:
        if self.spent >= self.next_pause:
            self.next_pause = self.spent + SLICE
            yield

    def _keep_if_best(self) -> None:
        congestion = self._congestion()
        if self.least is None or congestion < self.least:
            self.best = {node: (each.after[:], each.arc[:]) for node, each in self.routes.items()}
            self.least = congestion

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
