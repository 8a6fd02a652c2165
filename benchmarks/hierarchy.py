"""What automatic peer groups cost and save, beside the same network run flat in `sim`.

    python benchmarks/hierarchy.py [--measure state|tables|refusals|blocking]... [TOPOLOGY...]

topohub lacks the Topology Zoo's Cogentco and Kdl: name their files to measure them. Every figure
is a count in virtual time, so it is the same on any machine.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import networkx

from qosnet.emulation import Result, run
from qosnet.topologies import Topology, load
from qosnet.topologies.model import leaving

NETWORKS = (
    "sndlib/germany50",
    "topozoo/Geant2012",
    "sndlib/cost266",
    "grid:8x8",
    "fattree:6",
    "waxman:128",
)
SLACKS = (1.1, 1.3)
LONE_CALLS = 400
LOAD = {"utilisation": "60%", "rate": "100Mbps", "hold": "10s"}
Figures = dict[str, float]


@cache
def network(source: str, seed: int, capacity: str = "100Mbps..1Gbps") -> Topology:
    return load(source, seed=seed, capacity=capacity)


def ran(topology: Topology, hierarchy: str, seed: int, **keys: Any) -> Result:
    protocols = {"hierarchy": hierarchy} | keys.pop("protocols", {})
    scenario = {"topology": topology, "seed": seed, "protocols": protocols, **keys}
    result = run(scenario, backend="sim")
    if not result.passed:
        raise SystemExit(f"{topology.name}, {hierarchy}: the run failed: {result.summary['audit']}")
    return result


@cache
def settled(source: str, seed: int, hierarchy: str) -> Result:
    return ran(network(source, seed), hierarchy, seed)


def state(source: str, seed: int) -> Figures:
    grouped, flat = (settled(source, seed, hierarchy).summary for hierarchy in ("auto", "flat"))
    held, sent = (
        [summary[section][key] for summary in (grouped, flat)]
        for section, key in (("state", "database_bytes"), ("messages", "bytes"))
    )
    return {
        "database kB": held[0] / 1e3,
        "of flat's": held[0] / held[1],
        "MB to converge": sent[0] / 1e6,
        "of flat's ": sent[0] / sent[1],
    }


def routes(topology: Topology, result: Result, kind: str) -> dict[tuple[int, int], list[Any]]:
    """For each ordered pair, the (link, sender) of each hop by the switches' tables."""
    names = [node.name for node in topology.nodes]
    tables = result.tables["forwarding"][kind]
    found: dict[tuple[int, int], list[Any]] = {}
    for part in topology.components():
        for source in part:
            for destination in set(part) - {source}:
                here, hops = source, found.setdefault((source, destination), [])
                while here != destination:
                    link = tables[names[here]]["local"][names[destination]]
                    hops.append((link, here))
                    here = leaving(topology.links[link], here).b
    return found


def saturate_bps(topology: Topology, result: Result) -> float:
    flows = Counter(hop for hops in routes(topology, result, "premium").values() for hop in hops)
    return min(
        leaving(topology.links[link], sender).capacity_bps / count
        for (link, sender), count in flows.items()
    )


def tables(source: str, seed: int) -> Figures:
    topology, grouped = network(source, seed), settled(source, seed, "auto")
    graph = networkx.Graph((link.a, link.b) for link in topology.links)
    least = dict(networkx.all_pairs_shortest_path_length(graph))
    found = routes(topology, grouped, "best_effort")
    stretch = [len(hops) / least[a][b] for (a, b), hops in found.items()]
    ebsp = saturate_bps(topology, grouped)
    balanced = ran(topology, "auto", seed, protocols={"premium": "balanced"})
    return {
        "mean stretch": fmean(stretch),
        "worst": max(stretch),
        "EBSP of flat's": ebsp / saturate_bps(topology, settled(source, seed, "flat")),
        "balanced of EBSP": saturate_bps(topology, balanced) / ebsp,
    }


def refusals(source: str, seed: int) -> Figures:
    """The calls are too small to fill anything, and each has a route that meets its bound."""
    figures = {}
    for slack in SLACKS:
        load = {"per_second": LONE_CALLS, "rate": "1Mbps", "hold": "1ms", "slack": slack}
        result = ran(network(source, seed), "auto", seed, duration="1s", load=[{"calls": load}])
        figures[f"% refused at {slack}"] = 100 * (1 - result.summary["calls"]["acceptance"])
    return figures


def blocking(source: str, seed: int) -> Figures:
    keys = {"duration": "80s", "warmup": "20s", "load": [{"calls": LOAD}]}
    results = [ran(network(source, seed, "1Gbps"), h, seed, **keys) for h in ("auto", "flat")]
    grouped, flat = (100 * (1 - result.summary["calls"]["acceptance"]) for result in results)
    return {"% blocked": grouped, "flat": flat, "ratio": grouped / flat if flat else float("nan")}


MEASURES: dict[str, Callable[[str, int], Figures]] = {
    measure.__name__: measure for measure in (state, tables, refusals, blocking)
}


def measured(source: str, seed: int, names: list[str]) -> Figures:
    return {key: value for name in names for key, value in MEASURES[name](source, seed).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=NETWORKS, metavar="TOPOLOGY")
    parser.add_argument("--measure", action="append", choices=MEASURES)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    rows: list[Figures] = []

    def show(name: str, figures: Figures) -> None:
        cells = (f"{value:{len(key) + 2}.2f}" for key, value in figures.items())
        print(f"{name:12}", *cells, sep="", flush=True)

    with ProcessPoolExecutor(options.jobs) as pool:
        names = options.measure or list(MEASURES)
        jobs = [pool.submit(measured, source, options.seed, names) for source in options.networks]
        for source, job in zip(options.networks, jobs, strict=True):
            rows.append(job.result())
            if len(rows) == 1:
                print(" " * 12, *rows[0], sep="  ")
            show(Path(source).stem, rows[-1])
    show("mean", {key: fmean(row[key] for row in rows) for key in rows[0]})


if __name__ == "__main__":
    main()
