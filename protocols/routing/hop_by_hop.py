"""Hop-by-hop tables, and the paths that packets take through them."""

from collections.abc import Generator, Iterable

from qosnet.protocols.core.tables import Table
from qosnet.protocols.routing.balanced import Balance, affordable, balance
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.lightest import SHORTCUTS, Labels, Tree, wn_dijkstra
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.protocols.routing.weights import Balanced, PathWeight


def compute_table(graph: Graph, node: int, weight: PathWeight) -> Table:
    """A node's outgoing ports; under prohibited turns, also for each incoming port."""
    if node not in graph.nodes:
        return Table()
    state_graph = graph.derived(StateGraph)
    search = SHORTCUTS.get(type(weight))
    if search is None:
        trees = ((other, wn_dijkstra(state_graph, other, weight)) for other in graph.nodes)
        return table_from_trees(state_graph, node, trees)
    rows = [
        _ports(state_graph, state, search(state_graph.steps, state))
        for state in state_graph.states_at(node)
    ]
    return _table(state_graph, node, rows)


def refine_table(
    graph: Graph, node: int, weight: PathWeight
) -> Generator[None, None, Table] | None:
    """Slow work that betters `compute_table`'s table, or None if there is none to do.

    The generator yields about every millisecond and returns the table. Only `balanced` has one,
    and only on networks that its budget can serve. Under prohibited turns it searches the
    Turnnet, so its table obeys them and has a row for each incoming port.
    """
    if not isinstance(weight, Balanced) or node not in graph.nodes or not affordable(graph):
        return None
    return _balanced_table(graph, node)


def final_trees(graph: Graph, weight: PathWeight) -> dict[int, Tree]:
    """Where every switch's table ends up, refinement included, as a tree for each destination."""
    if isinstance(weight, Balanced) and affordable(graph):
        for _ in balance(graph):
            pass
    return {node: tree_to(graph, node, weight) for node in graph.nodes}


def follow(graph: Graph, source: int, destination: int, weight: PathWeight) -> list[Arc] | None:
    """The path through the tables. For `balanced` that is EBSP's, until this graph is refined."""
    if source not in graph.nodes or destination not in graph.nodes:
        return None
    uplink = graph.out[source]
    if (
        isinstance(weight, Balanced)
        and graph.extends
        and uplink
        and not graph.extends.out.get(source)
    ):
        # Only the switch's own graph is ever refined.
        onward = follow(graph.extends, uplink[0].head, destination, weight)
        return None if onward is None else [uplink[0], *onward]
    refined = isinstance(weight, Balanced) and graph.derived(Balance).trees is not None
    known = graph.derived(_followed)
    key = (type(weight), refined, source, destination)
    if key not in known:
        known[key] = walk(
            tree_to(graph, destination, weight), graph.derived(StateGraph).start[source]
        )
    return known[key][:] if known[key] or source == destination else None


def walk(tree: Tree, state: int) -> list[Arc]:
    """The arcs from a state to the tree's destination; none if it is there, or cannot get there."""
    arcs = []
    while (step := tree[state]) is not None:
        state, arc = step
        arcs.append(arc)
    return arcs


def table_from_trees(
    state_graph: StateGraph, node: int, trees: Iterable[tuple[int, Tree]]
) -> Table:
    """One node's share of the trees, each given with its destination."""
    states = state_graph.states_at(node)
    rows: list[dict[int, int]] = [{} for _ in states]
    for destination, tree in trees:
        for row, state in zip(rows, states, strict=True):
            if (step := tree[state]) is not None:
                row[destination] = step[1].link
    return _table(state_graph, node, rows)


def _followed(graph: Graph) -> dict[tuple[type, bool, int, int], list[Arc]]:
    return {}


def tree_to(graph: Graph, destination: int, weight: PathWeight) -> Tree:
    if isinstance(weight, Balanced) and (trees := graph.derived(Balance).trees) is not None:
        return trees[destination]
    return wn_dijkstra(graph.derived(StateGraph), destination, weight)


def _balanced_table(graph: Graph, node: int) -> Generator[None, None, Table]:
    trees = yield from balance(graph)
    return table_from_trees(graph.derived(StateGraph), node, trees.items())


def _ports(state_graph: StateGraph, origin: int, labels: Labels) -> dict[int, int]:
    """The first port of the best label at each other node."""
    node_at = state_graph.node_at
    ports = [arc.link for _, arc in state_graph.steps[origin]]
    if not ports:
        return {}
    states: Iterable[int] = labels
    if state_graph.arrivals:  # a node has several states: let the best come last
        states = sorted(labels, key=labels.__getitem__, reverse=True)
    fan = len(ports)
    row = {node_at[state]: ports[labels[state] % fan] for state in states}
    del row[node_at[origin]]
    return row


def _table(state_graph: StateGraph, node: int, rows: list[dict[int, int]]) -> Table:
    in_ports = [arc.link for _, arc in state_graph.arrivals.get(node, ())]
    return Table(nodes=rows[0], by_port=dict(zip(in_ports, rows[1:], strict=True)))
