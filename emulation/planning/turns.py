"""A topology's prohibited turns: the proof that they make it feed-forward, and what they cost."""

from msgspec import Struct

from qosnet.emulation.planning.routes import graph_of
from qosnet.protocols.routing.feedforward import find_cycle, link_order, permitted_turns
from qosnet.protocols.routing.fewest_hops import hop_counts
from qosnet.protocols.routing.graph import Graph
from qosnet.topologies import Topology


class TurnPlan(Struct, frozen=True, kw_only=True):
    """A set of prohibited turns, judged. Parallel links count as one, and U-turns not at all.

    If the set is feed-forward, every permitted turn goes forwards in `link_order`. If not, that is
    None, and `cycle` is a round trip of permitted turns. `cut_off_pairs` counts the ordered pairs
    that only the set disconnects. The figures of hops are over the pairs that stay connected.
    """

    prohibited: list[tuple[str, str, str]]
    turns: int
    fraction: float
    feed_forward: bool
    link_order: list[tuple[str, str]] | None
    cycle: list[str] | None
    cut_off_pairs: int
    cut_off_example: tuple[str, str] | None
    connected_pairs: int
    lengthened_pairs: int
    mean_hops: float
    mean_hops_unrestricted: float
    most_extra_hops: int


def plan_turns(topology: Topology, method: str = "prohibition") -> TurnPlan:
    """The turns of `method` (prohibition, updown, tree or none) with the topology's own."""
    graph = graph_of(topology, method)
    names = [node.name for node in topology.nodes]
    permitted = permitted_turns(graph)
    prohibited = sorted((a, b, c) for a, b, c in graph.prohibited if a != c)
    turns = len(permitted) + len(prohibited)
    order = link_order(graph)
    cycle = find_cycle(permitted) if order is None else None

    unrestricted = Graph(graph.nodes, graph.arcs)
    cut_off = pairs = lengthened = hops = least_hops = most_extra = 0
    example = None
    for source in graph.nodes:
        counts = hop_counts(graph, source)
        for destination, least in hop_counts(unrestricted, source).items():
            if destination not in counts:
                cut_off += 1
                example = example or (names[source], names[destination])
            elif destination != source:
                pairs += 1
                hops += counts[destination]
                least_hops += least
                lengthened += counts[destination] > least
                most_extra = max(most_extra, counts[destination] - least)
    return TurnPlan(
        prohibited=[(names[a], names[b], names[c]) for a, b, c in prohibited],
        turns=turns,
        fraction=len(prohibited) / max(turns, 1),
        feed_forward=order is not None,
        link_order=None if order is None else [(names[a], names[b]) for a, b in order],
        cycle=None if cycle is None else [names[tail] for tail, _ in (*cycle, cycle[0])],
        cut_off_pairs=cut_off,
        cut_off_example=example,
        connected_pairs=pairs,
        lengthened_pairs=lengthened,
        mean_hops=hops / max(pairs, 1),
        mean_hops_unrestricted=least_hops / max(pairs, 1),
        most_extra_hops=most_extra,
    )
