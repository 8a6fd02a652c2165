"""Loop-free alternates (RFC 5286): a second port for when the first one's link fails.

A neighbour serves if its own route to the destination, for a packet that came from here, does not
lead back here. The RFC's inequality says that of additive weights only, so it is not used.
"""

from collections.abc import Generator

from qosnet.protocols.core.tables import Table
from qosnet.protocols.routing.balanced import Balance
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.hop_by_hop import tree_to, walk
from qosnet.protocols.routing.lightest import SHORTCUTS
from qosnet.protocols.routing.turnnet import StateGraph, Step
from qosnet.protocols.routing.weights import Balanced, PathWeight

# For each port, the destinations that it serves, each with how far that is from the far end.
_Safe = dict[int, dict[int, int]]


def find_alternates(
    graph: Graph, node: int, weight: PathWeight, table: Table
) -> Generator[None, None, Table]:
    """For a node's table, one with the alternates. It yields after each search.

    A link that shares no risk with the first is best, and then the neighbour nearest the end.
    """
    if node not in graph.nodes:
        return Table()
    state_graph = graph.derived(StateGraph)
    is_refined = isinstance(weight, Balanced) and graph.derived(Balance).trees is not None
    search = _by_shortcut if type(weight) in SHORTCUTS and not is_refined else _by_trees
    safe = yield from search(graph, node, weight)
    risks = {arc.link: set(arc.risks) for arc in graph.out[node]}

    def row(primaries: dict[int, int], state: int) -> dict[int, int]:
        ports, found = [arc.link for _, arc in state_graph.steps[state]], {}
        for end, first in primaries.items():
            others = (port for port in ports if port != first and end in safe[port])
            ranked = [(bool(risks[p] & risks[first]), safe[p][end], p) for p in others]
            if ranked:
                found[end] = min(ranked)[2]
        return found

    arrivals = state_graph.arrivals.get(node, ())
    by_port = {arc.link: row(table.by_port[arc.link], state) for state, arc in arrivals}
    return Table(row(table.nodes, state_graph.start[node]), by_port=by_port)


def _by_shortcut(graph: Graph, node: int, weight: PathWeight) -> Generator[None, None, _Safe]:
    """One search from each neighbour, on two copies of the states: before passing here, and after.

    Labels break ties by the first step, as the neighbour does. So if the best label is one from
    before, no route that ties with the neighbour's own comes back here.
    """
    state_graph = graph.derived(StateGraph)
    node_at, size = state_graph.node_at, len(state_graph.steps)
    after: list[list[Step]] = [[(s + size, arc) for s, arc in x] for x in state_graph.steps]
    steps = state_graph.steps + after
    for state in state_graph.states_at(node):
        steps[state] = after[state]
    safe: _Safe = {}
    for origin, arc in state_graph.steps[state_graph.start[node]]:
        labels = SHORTCUTS[type(weight)](steps, origin) if steps[origin] else {}
        labels.pop(origin, None)
        best: dict[int, tuple[int, bool]] = {}
        for state, label in labels.items():
            end, rank = node_at[state % size], (label, state < size)
            best[end] = min(rank, best.get(end, rank))
        fan = len(steps[origin])
        safe[arc.link] = {end: label // fan for end, (label, is_safe) in best.items() if is_safe}
        safe[arc.link][arc.head] = -1
        yield
    return safe


def _by_trees(graph: Graph, node: int, weight: PathWeight) -> Generator[None, None, _Safe]:
    state_graph = graph.derived(StateGraph)
    first_steps = state_graph.steps[state_graph.start[node]]
    safe: _Safe = {arc.link: {} for _, arc in first_steps}
    for end in graph.nodes:
        tree = tree_to(graph, end, weight)
        for state, arc in first_steps:
            onward: list[Arc] = walk(tree, state)
            if (onward or arc.head == end) and all(each.tail != node for each in onward):
                safe[arc.link][end] = len(onward)
        yield
    return safe
