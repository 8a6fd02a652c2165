"""The best that any routing could do: a multicommodity flow, solved by SciPy's HiGHS."""

from collections.abc import Mapping
from itertools import permutations

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.planning.routes import graph_of
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.lightest import wn_dijkstra
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.protocols.routing.weights import Shortest
from qosnet.topologies import Topology

MAX_VARIABLES = 1_000_000


def saturate_bound(topology: Topology, *, turns: str = "none") -> float | None:
    """The most bit/s that every connected pair could send at once; None if there is no pair.

    Flows may split over any routes that obey the prohibited turns, so no tables can do better.
    """
    graph = graph_of(topology, turns)
    least = least_utilisation(graph, dict.fromkeys(permutations(graph.nodes, 2), 1.0))
    return 1 / least if least else None


def least_utilisation(graph: Graph, rates: Mapping[tuple[int, int], float]) -> float:
    """Of the fullest arc, when each pair that is connected sends at its rate."""
    try:
        from scipy.optimize import linprog
        from scipy.sparse import coo_array
    except ImportError:
        raise EmulationError("the bound needs SciPy: install qosnet[studies]") from None

    if not graph.arcs:
        return 0.0
    nodes, destinations = list(graph.nodes), sorted({destination for _, destination in rates})
    state_graph = graph.derived(StateGraph)
    size = len(destinations) * sum(map(len, state_graph.steps))
    if size > MAX_VARIABLES:
        raise EmulationError(
            f"the bound for this network is a linear program of {size:,} variables, "
            f"and the limit is {MAX_VARIABLES:,}"
        )

    # Variable 0 is the congestion, in `flow`s per `unit` of capacity. Each other is the flow on one
    # step towards one destination, since flows to the same place need not be told apart.
    unit, flow = min(arc.capacity for arc in graph.arcs), max(rates.values())
    row_of = {(arc.link, arc.tail): row for row, arc in enumerate(graph.arcs)}
    within_capacity = [(row, 0, -arc.capacity / unit) for row, arc in enumerate(graph.arcs)]
    conserved: list[tuple[int, int, float]] = []
    supplies: list[float] = []
    variables = 1
    for destination in destinations:
        tree = wn_dijkstra(state_graph, destination, Shortest())
        on_the_way = [state for state, step in enumerate(tree) if step is not None]
        rows = {state: row for row, state in enumerate(on_the_way, len(supplies))}
        sent = {state: rates.get((node, destination), 0) for state, node in enumerate(nodes)}
        supplies += [sent.get(state, 0) / flow for state in on_the_way]
        for state, row in rows.items():
            for after, arc in state_graph.steps[state]:
                if after in rows:
                    conserved.append((rows[after], variables, -1))
                elif arc.head != destination:
                    continue
                conserved.append((row, variables, 1))
                within_capacity.append((row_of[arc.link, arc.tail], variables, 1))
                variables += 1
    if not any(supplies):
        return 0.0

    def matrix(entries: list[tuple[int, int, float]], height: int) -> object:
        rows, columns, values = zip(*entries, strict=True)
        return coo_array((values, (rows, columns)), shape=(height, variables))

    result = linprog(
        [1] + [0] * (variables - 1),
        A_ub=matrix(within_capacity, len(graph.arcs)),
        b_ub=[0] * len(graph.arcs),
        A_eq=matrix(conserved, len(supplies)),
        b_eq=supplies,
        method="highs",
    )
    if not result.success or result.fun <= 0:
        raise EmulationError(f"the linear program for the bound failed: {result.message}")
    return float(result.fun) * flow / unit
