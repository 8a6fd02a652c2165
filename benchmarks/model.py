"""The `model` backend against a bare script, and against `sim`.

    python benchmarks/model.py [speed] [agreement]

NSFNET and germany50 at 70% load, with holds of 180 s. Times are CPU time, taken in turn.
"""

import heapq
import random
import sys
import tempfile
import time
from itertools import pairwise, product
from statistics import fmean, median

import networkx as nx

from qosnet.emulation import run
from qosnet.emulation.studies.intervals import mean_interval
from qosnet.protocols.routing.policies import CALL_POLICIES
from qosnet.topologies import load

NETWORKS = ("sndlib/nobel-us", "sndlib/germany50")
CAPACITY, RATE, HOLD_S, LOAD = 100_000_000, 3_000_000, 180, 0.7
TIMERS = {
    "fresh": {"advertise_change": "0%", "advertise_hold_down": "0s"},
    "very stale": {"advertise_period": "300s"},
}
# Stale runs vary far more, and fresh ones cost `sim` far more.
SEEDS = {"fresh": 2, "very stale": 10}


def scenario(network, count, **keys):
    calls = {"utilisation": f"{LOAD:.0%}", "rate": f"{RATE}bps", "hold": f"{HOLD_S}s"}
    load = [{"calls": calls | {"count": count}}]
    return {"topology": network, "capacity": f"{CAPACITY}bps", "load": load, **keys}


def bare(network, count):
    """What a researcher would write: one exact view, and the shortest path that has room."""
    graph = nx.Graph((link.a, link.b) for link in load(network).links).to_directed()
    free, nodes, ends = dict.fromkeys(graph.edges, CAPACITY), list(graph), []
    erlangs = LOAD * CAPACITY * len(free) / RATE / nx.average_shortest_path_length(graph)
    rng, now, accepted = random.Random(1), 0.0, 0

    def weight(a, b, _):
        return 1 if free[a, b] >= RATE else None

    for number in range(count):
        now += rng.expovariate(erlangs / HOLD_S)
        while ends and ends[0][0] <= now:
            for hop in heapq.heappop(ends)[2]:
                free[hop] += RATE
        try:
            hops = list(
                pairwise(nx.bidirectional_dijkstra(graph, *rng.sample(nodes, 2), weight)[1])
            )
        except nx.NetworkXNoPath:
            continue
        for hop in hops:
            free[hop] -= RATE
        heapq.heappush(ends, (now + rng.expovariate(1 / HOLD_S), number, hops))
        accepted += 1
    return accepted / count


def timed(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def speed(count=100_000, rounds=5):
    """With its run folder written. Target: half the script's calls per second."""
    for network in NETWORKS:
        pairs = []
        for _ in range(rounds):
            with tempfile.TemporaryDirectory() as out:
                ours = timed(run, scenario(network, count), backend="model", out=out)
            pairs.append((ours, timed(bare, network, count)))
        ratios = sorted(theirs / ours for ours, theirs in pairs)
        print(
            f"{network}: {count / median(ours for ours, _ in pairs):,.0f} calls per second,"
            f" {median(ratios):.2f} × the script ({ratios[0]:.2f} to {ratios[-1]:.2f})",
            flush=True,
        )


def agreement(count=3000):
    """Both get the same calls. Target: within one point, or within sampling error."""
    for network, (state, timers), policy in product(NETWORKS, TIMERS.items(), CALL_POLICIES):
        keys = {"timers": timers, "protocols": {"call_routing": policy}, "capture": False}
        runs = [
            [
                run(scenario(network, count, **keys), backend=backend, seed=seed).summary["calls"]
                for backend in ("model", "sim")
            ]
            for seed in range(1, SEEDS[state] + 1)
        ]
        gap, error = mean_interval([a["acceptance"] - b["acceptance"] for a, b in runs])
        accepted = fmean(b["acceptance"] for _, b in runs)
        print(
            f"{network}, {state}, {policy}: sim accepts {accepted:.1%};"
            f" model {100 * gap:+.2f} ± {100 * error:.2f} points",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("speed", "agreement"):
        {"speed": speed, "agreement": agreement}[name]()
