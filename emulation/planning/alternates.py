"""How many routes have a loop-free alternate, by the code that the switches run."""

from msgspec import Struct

from qosnet.emulation.planning.hosts import as_switches_see
from qosnet.emulation.planning.routes import graph_of, weight_of
from qosnet.protocols.routing.alternates import find_alternates
from qosnet.protocols.routing.hop_by_hop import final_trees, table_from_trees
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.topologies import Topology


class Coverage(Struct, frozen=True):
    """A route is an entry of a switch's table for its own traffic. `tables` has next nodes."""

    routes: int
    protected: int
    coverage: float | None
    tables: dict[str, dict[str, str]]


def alternate_coverage(
    topology: Topology, algorithm: str, turns: str = "none", use_demands: bool = False
) -> Coverage:
    graph = as_switches_see(topology, graph_of(topology, turns, use_demands))
    names = [node.name for node in topology.nodes]
    routes, tables = 0, {}
    with weight_of(algorithm) as weight:
        trees = final_trees(graph, weight)
        for node in topology.switches():
            table = table_from_trees(graph.derived(StateGraph), node, trees.items())
            search, heads = find_alternates(graph, node, weight, table), graph.out[node]
            try:
                while True:
                    next(search)
            except StopIteration as done:
                ports: dict[int, int] = done.value.nodes
            far = {arc.link: names[arc.head] for arc in heads}
            tables[names[node]] = {names[end]: far[port] for end, port in ports.items()}
            routes += len(table.nodes)
    protected = sum(map(len, tables.values()))
    return Coverage(routes, protected, protected / routes if routes else None, tables)
