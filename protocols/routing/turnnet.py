"""The Turnnet transformation (Fidler and Einhoff), which lets any search obey prohibited turns.

Every search here walks a `StateGraph` of numbered states, and never asks which kind it has.
With no prohibited turn, a state is a node. In the Turnnet, it is "just arrived over this arc", a
step is a permitted turn, and the step carries its second arc, with whatever metrics that has.

The paper adds a special link for the source and one for the destination of each request. Here
each node has a start state, and a search ends in any state at the destination. So the Turnnet is
built once, and no neutral link is there to be counted as a hop.
"""

from collections.abc import Sequence
from functools import cached_property

from qosnet.protocols.routing.graph import Arc, Graph, Turn

Step = tuple[int, Arc]  # the state at the other end, and the arc between


class StateGraph:
    """States and the steps between them. Get it with `graph.derived(StateGraph)`."""

    def __init__(self, graph: Graph) -> None:
        self.start = {node: state for state, node in enumerate(graph.nodes)}
        self.node_at = list(graph.nodes)
        self.steps: list[list[Step]]
        self.arrivals: dict[int, list[Step]] = {}  # by node; the Turnnet alone has them
        if graph.prohibited:
            self._build_turnnet(graph)
        else:
            start = self.start
            self.steps = [[(start[arc.head], arc) for arc in arcs] for arcs in graph.out.values()]

    def _build_turnnet(self, graph: Graph) -> None:
        self.steps = [[] for _ in graph.nodes]
        self.arrivals = {node: [] for node in graph.nodes}
        for step in enumerate(graph.arcs, len(graph.nodes)):
            arc = step[1]
            self.node_at.append(arc.head)
            self.steps[self.start[arc.tail]].append(step)
            self.arrivals[arc.head].append(step)
        for arc in graph.arcs:
            onward = self.steps[self.start[arc.head]]
            self.steps.append([step for step in onward if permits(graph, arc, step[1])])

    @cached_property
    def steps_back(self) -> list[list[Step]]:
        return reversed_steps(self.steps)

    def states_at(self, node: int) -> list[int]:
        """The node's start state, then the state of each arrival there."""
        return [self.start[node], *(state for state, _ in self.arrivals.get(node, ()))]


def permits(graph: Graph, first: Arc, second: Arc) -> bool:
    """Whether a route may take one arc after the other. A U-turn makes any link a cycle."""
    return (
        first.tail != second.head and (first.tail, first.head, second.head) not in graph.prohibited
    )


def takes_any(prohibited: frozenset[Turn], *paths: Sequence[int]) -> bool:
    """Whether one of these paths of nodes takes a prohibited turn, or turns back where some are."""
    turns = (turn for path in paths for turn in zip(path, path[1:], path[2:], strict=False))
    return bool(prohibited) and any(turn in prohibited or turn[0] == turn[2] for turn in turns)


def reversed_steps(forward: list[list[Step]]) -> list[list[Step]]:
    """For each state, the steps that lead to it, each with the state that it leaves."""
    back: list[list[Step]] = [[] for _ in forward]
    for state, steps in enumerate(forward):
        for after, arc in steps:
            back[after].append((state, arc))
    return back
