"""Route computation: the EBSP table, cached selection, and `balanced` against the LP.

    python benchmarks/routing.py [table] [selection] [balanced] [demands] [scale]

`demands` adds the networks in $REPETITA, which lists each .graph file and then its .demands.

Times are process CPU time, so that other work on the machine matters little.
"""

import os
import sys
import time
from pathlib import Path
from statistics import mean, median

import networkx as nx

from qosnet.emulation import plan_loads
from qosnet.emulation.planning.bound import saturate_bound
from qosnet.emulation.planning.routes import graph_of, plan_routes
from qosnet.emulation.studies.guaranteed import compare_selection
from qosnet.protocols.routing.hop_by_hop import compute_table
from qosnet.protocols.routing.weights import EnhancedBandwidthInversion
from qosnet.topologies import load
from qosnet.topologies.readers import hub

CAPACITY = "100Mbps..1Gbps"


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def table():
    """One switch's whole EBSP table at 500 nodes, against one networkx Dijkstra. Target: 1."""
    weight = EnhancedBandwidthInversion()
    for name in ("waxman:500", "gabriel/500/0"):
        topology = load(name, capacity=CAPACITY)
        graph = graph_of(topology)
        peer = nx.Graph([(x.a, x.b, {"weight": 1 / x.capacity_bps}) for x in topology.links])
        first, again, theirs = [], [], []
        for node in range(0, 500, 5):
            fresh = graph.without(())  # as after a topology change: nothing derived yet
            first.append(timed(compute_table, fresh, node, weight)[0])
            again.append(timed(compute_table, fresh, node, weight)[0])
            theirs.append(timed(nx.single_source_dijkstra, peer, node)[0])
        unit = median(theirs)
        print(
            f"{name}: networkx {unit * 1e3:.2f} ms; EBSP table {median(first) / unit:.2f} × that"
            f" on a new graph, {median(again) / unit:.2f} × on an indexed one"
        )


def selection():
    """Cached selection against the full search on 200 nodes. Target: 20 times, with no updates."""
    topology = load("waxman:200", capacity=CAPACITY)
    for updates in (0, 1, 10):
        cost = compare_selection(topology, requests=200, updates=updates, seed=1)
        print(
            f"waxman:200, {cost.planes} planes, {updates} updates a request: full search"
            f" {cost.full_s * 1e3:.2f} ms, cached {cost.cached_s * 1e3:.3f} ms,"
            f" {cost.speedup:.1f} times faster; {cost.feasible:.0%} feasible"
        )


def balanced():
    """The share of the LP bound over SNDlib (target: 90%), and germany50's time (under 5 LPs)."""
    saturate_bound(load("ring:4"))  # keeps SciPy's import out of the first time
    names = [name for name in hub.names("sndlib") if len(load(name).nodes) <= 50]
    for seed in range(1, 6):
        shares = {"ebsp": [], "balanced": []}
        stretches = []
        for name in names:
            topology = load(name, capacity=CAPACITY, seed=seed)
            lp_time, bound = timed(saturate_bound, topology)
            search_time, ours = timed(plan_routes, topology, "balanced")
            ebsp = plan_routes(topology, "ebsp")
            shares["balanced"].append(ours.saturate_bandwidth_bps / bound)
            shares["ebsp"].append(ebsp.saturate_bandwidth_bps / bound)
            stretches.append(ours.mean_hops / ebsp.mean_hops - 1)
            if name == "sndlib/germany50":
                times = f"{search_time:.2f} s, {search_time / lp_time:.2f} × the LP"
        print(
            f"seed {seed}, {len(names)} networks: balanced {mean(shares['balanced']):.1%} of the"
            f" bound (least {min(shares['balanced']):.0%}), EBSP {mean(shares['ebsp']):.1%};"
            f" routes {mean(stretches):.0%} longer; germany50 in {times}"
        )


def demands():
    """`balanced`'s fullest link over the least possible. Target: within 5% in the median."""
    networks = [load(name) for name in hub.names("sndlib")]
    networks = [each for each in networks if len(each.nodes) <= 50]
    files = [Path(name) for name in os.environ.get("REPETITA", "").split()]
    for graph, matrix in zip(files[::2], files[1::2], strict=True):
        networks.append(load(graph, demands=matrix))
    excess = {"balanced": [], "igp": []}
    for topology in networks:
        seconds, ours = timed(plan_loads, topology, "balanced")
        igp = plan_loads(topology, "igp", ecmp=True, bound=True)
        for name, plan in (("balanced", ours), ("igp", igp)):
            excess[name].append(plan.max_utilisation / igp.least_max_utilisation - 1)
        print(
            f"{topology.name}: least {igp.least_max_utilisation:.4g}, balanced"
            f" {ours.max_utilisation:.4g} ({excess['balanced'][-1]:+.1%}) in {seconds:.1f} s,"
            f" IGP with ECMP {igp.max_utilisation:.4g}",
            flush=True,
        )
    for name, values in excess.items():
        print(f"{name}, over {len(values)}: median {median(values):+.1%}, worst {max(values):+.1%}")


def scale():
    """What `balanced` gains on EBSP, and what it costs a switch, as the network grows."""
    for size in (50, 100, 200, 400, 500):
        topology = load(f"waxman:{size}", capacity=CAPACITY)
        seconds, ours = timed(plan_routes, topology, "balanced")
        gain = ours.saturate_bandwidth_bps / plan_routes(topology, "ebsp").saturate_bandwidth_bps
        print(f"waxman:{size}: {gain:.2f} × EBSP's saturate bandwidth, in {seconds:.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, selection, balanced, demands, scale)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    for chosen in sys.argv[1:] or parts:
        print(parts[chosen].__doc__)
        parts[chosen]()
