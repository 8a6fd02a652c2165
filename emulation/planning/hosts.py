"""The routes of a network with hosts, as its switches and hosts would really choose them."""

from collections import Counter

from qosnet.emulation.core.configs import speaker_for
from qosnet.protocols.routing.balanced import affordable
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.hop_by_hop import final_trees, tree_to
from qosnet.protocols.routing.lightest import Tree
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.protocols.routing.weights import Balanced, PathWeight
from qosnet.topologies import Topology


def as_switches_see(topology: Topology, graph: Graph) -> Graph:
    """No arc leaves a host, and a host's demands are its switch's."""
    if not (hosts := set(topology.hosts())):
        return graph
    arcs = [arc for arc in graph.arcs if arc.tail not in hosts]
    prohibited = frozenset(turn for turn in graph.prohibited if turn[1] not in hosts)
    demands: Counter[tuple[int, int]] = Counter()
    for (source, destination), volume in graph.demands.items():
        demands[speaker_for(topology, source), destination] += volume
    return Graph(graph.nodes, arcs, prohibited, graph.names, demands)


def settled_trees(topology: Topology, graph: Graph, weight: PathWeight) -> dict[int, Tree]:
    """A tree for each destination, over the states of `graph`."""
    if not topology.hosts():
        return final_trees(graph, weight)
    trees = {node: tree_to(graph, node, weight) for node in graph.nodes}
    # The search ends elsewhere if it is shown more than the switches know.
    if isinstance(weight, Balanced) and affordable(seen := as_switches_see(topology, graph)):
        _copy_switches_steps(topology, seen, final_trees(seen, weight), graph, trees)
    states = graph.derived(StateGraph)
    for host in topology.hosts():
        _send_by_first_link(topology, states, host, trees)
    return trees


def _copy_switches_steps(
    topology: Topology, seen: Graph, theirs: dict[int, Tree], graph: Graph, trees: dict[int, Tree]
) -> None:
    ours, known = graph.derived(StateGraph), seen.derived(StateGraph)
    steps = {(step[1].link, step[1].tail): step for out in ours.steps for step in out}
    arrivals = {(arc.link, arc.tail): at for each in known.arrivals.values() for at, arc in each}
    same = {}
    for node in (node for node in graph.nodes if not topology.nodes[node].is_host):
        same[ours.start[node]] = known.start[node]
        for state, arc in ours.arrivals.get(node, ()):
            same[state] = arrivals.get((arc.link, arc.tail), known.start[node])
    for destination, tree in trees.items():
        for state, twin in same.items():
            step = theirs[destination][twin]
            tree[state] = step and steps[step[1].link, step[1].tail]


def _send_by_first_link(
    topology: Topology, states: StateGraph, host: int, trees: dict[int, Tree]
) -> None:
    """A host has one gateway, and otherwise knows only the hosts that it is linked to."""
    start, nodes = states.start[host], topology.nodes
    steps = sorted(states.steps[start], key=lambda step: step[1].link)
    first = next((step for step in steps if nodes[step[1].head].is_switch), None)
    if first is None:
        return
    beside = {step[1].head: step for step in reversed(steps) if nodes[step[1].head].is_host}
    for destination, tree in trees.items():
        arrives = destination == first[1].head or tree[first[0]] is not None
        if destination != host:
            tree[start] = beside.get(destination, first if arrives else None)
