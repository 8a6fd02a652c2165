"""Checks that a settled, idle network accepts calls that are known to fit.

What fits is worked out from the true topology, with networkx and none of the switches' code.
"""

from itertools import pairwise
from math import ceil
from random import Random

import networkx as nx
from msgspec.structs import replace

from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.calls.actions import Call, Release
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.runner.runs import place
from qosnet.emulation.scenario.setting_notes import too_long_for_setup
from qosnet.protocols.calls import causes
from qosnet.protocols.core.config import MILLISECOND, SECOND, Settings
from qosnet.protocols.linkstate.commands import EndHoldDown
from qosnet.topologies.grouping import has_groups

_PROBES = 6
_BURST = 2000
_BACK_OFFS = 3 * SECOND


async def refused_when_idle(conductor: Conductor) -> str | None:
    """An account of the first refusal. The calls are tried one by one, each on an idle network."""
    # An adjacency that lost its hellos would be a fair reason to refuse.
    await conductor.tracker(Faults).impair(conductor.live_links(), 0, 0, 0)
    for node in conductor.live_nodes():
        conductor.command(node, EndHoldDown())
    graph, rng = _live_graph(conductor), Random(f"probes {conductor.scenario.seed}")
    pairs = [(a, b) for a in graph for b in sorted(nx.descendants(graph, a))]
    for number, ends in enumerate(rng.sample(pairs, min(_PROBES, len(pairs)))):
        await conductor.converge(settled=True)
        call = _feasible_call(conductor, graph, f"probe {number}", *ends, bounded=number % 2 == 1)
        row = await place(conductor, call)
        if row["cause"] == causes.TIMEOUT:
            if too_long_for_setup(conductor.topology, conductor.scenario.settings.timers.setup):
                continue  # these settings do not promise it, and a run says so
            # A channel may still be backing off from the loss that was lifted.
            await conductor.advance(conductor.now() + _BACK_OFFS)
            call = replace(call, id=f"{call.id} again")
            row = await place(conductor, call)
        if row["outcome"] != "accepted":
            bound = "" if call.max_delay is None else f" within {call.max_delay} ns"
            return (
                f"{call.rate} bit/s from {row['source']} to {row['destination']}{bound}:"
                f" {row['cause']}"
            )
        await conductor.play(Release(call.id))
    return None


def _live_graph(conductor: Conductor) -> "nx.MultiDiGraph[int]":
    graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    for number in conductor.live_links():
        for end in conductor.topology.links[number].ends():
            graph.add_edge(end.a, end.b, capacity=end.capacity_bps, delay=end.delay_ns)
    return graph


def _feasible_call(
    conductor: Conductor,
    graph: "nx.MultiDiGraph[int]",
    name: str,
    source: int,
    destination: int,
    bounded: bool,
) -> Call:
    """As demanding as these settings promise to serve."""
    settings, topology = conductor.scenario.settings, conductor.topology
    rates = sorted({arc["capacity"] for _, _, arc in graph.edges(data=True)})
    sees_all = not has_groups(topology)
    has_turns = settings.turns != "none" or topology.prohibited_turns
    keeps_searching = (
        settings.crankback == "learn"
        and settings.predictor == "none"
        and settings.max_crankbacks >= Settings().max_crankbacks
    )
    if not (sees_all or keeps_searching) or has_turns or settings.call_routing == "premium":
        return Call(name, source, destination, rates[0])  # which fits on any route
    rate = max(r for r in rates if nx.has_path(_with_room(graph, r), source, destination))
    call = Call(name, source, destination, rate)
    if not bounded or not sees_all or settings.call_routing != "auto":
        return call
    # RFC 2212's bound and buffer on the quickest route that has the rate.
    wide = _with_room(graph, rate)
    path = nx.shortest_path(wide, source, destination, weight="delay")
    senders = [topology.nodes[node] for node in path[:-1]]
    latency = sum(min(arc["delay"] for arc in wide[a][b].values()) for a, b in pairwise(path))
    latency += sum(node.d_ns for node in senders)
    backlog = _BURST + sum(node.c_bytes for node in senders)
    if ceil(backlog + rate * latency / (8 * SECOND)) >= min(n.buffer_bytes for n in senders):
        return call
    bound = ceil(backlog * 8 * SECOND / rate) + latency
    return replace(call, burst=_BURST, max_delay=bound + MILLISECOND // 1000)


def _with_room(graph: "nx.MultiDiGraph[int]", rate: int) -> "nx.MultiDiGraph[int]":
    wide: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    wide.add_nodes_from(graph)
    wide.add_edges_from(arc for arc in graph.edges(data=True) if arc[2]["capacity"] >= rate)
    return wide
