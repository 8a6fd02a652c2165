"""Minimum-interference routing (Kodialam and Lakshman), on networkx."""

import networkx as nx

from qosnet.protocols import Arc, CallPolicy, Graph, Request


class MinimumInterference(CallPolicy):
    """Shuns the links that would lower the maximum flow between other pairs of nodes."""

    pairs: str = ""  # those that matter, such as A>B C>D; by default all, which is slow

    def route(self, graph: Graph, request: Request) -> list[Arc] | None:
        free: nx.DiGraph[int] = nx.DiGraph()
        free.add_nodes_from(graph.nodes)
        for arc in graph.arcs:
            held = free.get_edge_data(arc.tail, arc.head, {"capacity": 0})["capacity"]
            free.add_edge(arc.tail, arc.head, capacity=held + arc.residual)
        ids = {name: node for node, name in graph.names.items() if node in graph.nodes}
        named = [pair.split(">") for pair in self.pairs.split()]
        # A switch knows only the nodes that it has heard from, so the others are passed over.
        pairs = [(ids[a], ids[b]) for a, b in named if a in ids and b in ids]
        if not named:
            pairs = [(a, b) for a in graph.nodes for b in graph.nodes if a != b]
        others = [pair for pair in pairs if pair != (request.source, request.destination)]
        critical = [critical_links(free, *pair) for pair in others]

        def cost(arc: Arc) -> float:
            return sum((arc.tail, arc.head) in links for links in critical)

        return self.cheapest(graph, request, cost)


def critical_links(free: "nx.DiGraph[int]", source: int, sink: int) -> set[tuple[int, int]]:
    """Those in some minimum cut: full under a maximum flow, with no way round what is left."""
    flows = nx.algorithms.flow.edmonds_karp(free, source, sink)
    left: nx.DiGraph[int] = nx.DiGraph()
    left.add_nodes_from(free)
    left.add_edges_from((a, b) for a, b, x in flows.edges(data=True) if x["flow"] < x["capacity"])
    full = (edge for edge in free.edges if flows.has_edge(*edge) and not left.has_edge(*edge))
    return {(a, b) for a, b in full if flows[a][b]["flow"] > 0 and not nx.has_path(left, a, b)}
