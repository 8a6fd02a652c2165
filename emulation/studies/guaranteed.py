"""Zhao and Tripathi's routing architecture: what cached selection saves on the full search."""

import random
import time
from collections.abc import Sequence
from statistics import fmean

from msgspec import Struct
from msgspec.structs import astuple, replace

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.planning.routes import graph_of
from qosnet.emulation.studies.bench import Bench
from qosnet.emulation.studies.findings import Claim, Column, Figure, Findings, Panel, Series, Table
from qosnet.emulation.studies.intervals import mean_interval
from qosnet.emulation.studies.verdicts import by_resampling
from qosnet.protocols.routing.candidates import Candidates
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.planes import full_search, least_delay, select
from qosnet.topologies import Topology, load

RATE, BURST = 10_000_000, 15_000
UPDATES = (0, 1, 3, 10, 30)
_NO_LIMIT = 10**40


class SelectionCost(Struct, frozen=True):
    """Means for one request. Times are process CPU time."""

    planes: int
    feasible: float
    full_s: float
    cached_s: float
    planes_remade: float

    @property
    def speedup(self) -> float:
        return self.full_s / self.cached_s


Runs = dict[tuple[int, int], list[SelectionCost]]  # by nodes and updates a request


def study(bench: Bench) -> Findings:
    sizes = bench.size((10, 20, 40), (25, 50, 100, 200), (25, 50, 100, 200, 400))
    networks, requests = bench.size((2, 20), (6, 100), (20, 500))
    largest = sizes[-1]
    points = [(size, 0) for size in sizes] + [(largest, updates) for updates in UPDATES[1:]]
    seeds = range(bench.seed, bench.seed + networks)
    jobs = [(*point, requests, seed) for point in points for seed in seeds]
    runs: Runs = {point: [] for point in points}
    for job, cost in zip(jobs, bench.map(measure, jobs, "requests"), strict=True):
        runs[job[:2]].append(cost)
    return Findings(
        paper="Zhao and Tripathi, Routing Guaranteed Quality of Service Connections in Integrated"
        " Services Packet Networks: section 5, which argues from complexity and measures nothing.",
        method=f"{networks} Waxman networks a row, with links of 100 Mbps to 1 Gbps. One switch"
        f" answers {requests} requests both ways, with bounds of 0.9 to 2 times the best possible,"
        " and the answers must be equal. An update moves one link's residual by up to a tenth of"
        " its capacity. The cache starts warm. Times are CPU time, with the cache's upkeep.",
        tables=[_table(runs)],
        figures=[_figure(runs, sizes)],
        claims=_claims(runs, largest),
    )


def measure(nodes: int, updates: int, requests: int, seed: int) -> SelectionCost:
    topology = load(f"waxman:{nodes}", capacity="100Mbps..1Gbps", seed=seed)
    return compare_selection(topology, requests, updates, seed)


def compare_selection(topology: Topology, requests: int, updates: int, seed: int) -> SelectionCost:
    """Answer one switch's requests both ways, with `updates` changes of residual before each.

    An update moves a random arc's residual by up to a tenth of its capacity, the default
    threshold for advertising. The cache starts warm, and its time includes all its upkeep.
    """
    rng = random.Random(seed)
    graph = graph_of(topology)
    asked = _draw_requests(graph, requests, rng)
    candidates = graph.derived(Candidates)
    for request in {request.destination: request for request in asked}.values():
        for _, plane in candidates.planes(graph, request):
            if request.destination not in plane.routes:
                plane.search_on(request.destination, _NO_LIMIT)
    made = candidates.planes_made
    planes = len({arc.residual for arc in graph.arcs})
    feasible, full_s, cached_s = 0, 0.0, 0.0
    for request in asked:
        for arc in rng.choices(graph.arcs, k=updates):
            change = rng.randint(-arc.capacity // 10, arc.capacity // 10)
            graph.set_residual(arc.link, arc.tail, min(max(arc.residual + change, 0), arc.capacity))
        start = time.process_time()
        cached = select(graph, request)
        middle = time.process_time()
        full = full_search(graph, request)
        full_s += time.process_time() - middle
        cached_s += middle - start
        if cached != full:
            raise EmulationError(f"cached selection and the full search disagree on {request}")
        feasible += full is not None
    totals = (feasible, full_s, cached_s, candidates.planes_made - made)
    return SelectionCost(planes, *(total / requests for total in totals))


def _draw_requests(graph: Graph, count: int, rng: random.Random) -> list[Request]:
    """From node 0, with bounds from 0.9 to 2 times the best that the empty network gives."""
    others = list(graph.nodes)[1:]
    calls = [Request(0, node, RATE, BURST) for node in rng.sample(others, min(20, len(others)))]
    best = [(call, least_delay(graph, call) or 0) for call in calls]
    return [
        replace(call, max_delay=round(delay * rng.uniform(0.9, 2)))
        for call, delay in rng.choices(best, k=count)
    ]


def _mean(costs: Sequence[SelectionCost]) -> SelectionCost:
    planes, *rest = (fmean(values) for values in zip(*map(astuple, costs), strict=True))
    return SelectionCost(round(planes), *rest)


def _table(runs: Runs) -> Table:
    columns = [
        Column("nodes", "nodes"),
        Column("updates", "updates\na request"),
        Column("planes", "planes"),
        Column("planes_remade", "remade\na request", ".1f"),
        Column("feasible", "feasible", ".0%"),
        Column("full_ms", "full search\nms", ".3f"),
        Column("cached_ms", "cached\nms", ".3f"),
        Column("speedup", "times\nfaster", ".1f"),
    ]
    rows = []
    for point, costs in runs.items():
        cost = _mean(costs)
        times = (cost.full_s * 1e3, cost.cached_s * 1e3, cost.speedup)
        rows.append([*point, cost.planes, cost.planes_remade, cost.feasible, *times])
    return Table("selection", "The cost of one request", columns, rows)


def _figure(runs: Runs, sizes: tuple[int, ...]) -> Figure:
    def both(x: Sequence[float] | Sequence[str], points: list[tuple[int, int]]) -> list[Series]:
        lines = []
        for label, field in (("full search", "full_s"), ("cached selection", "cached_s")):
            found = [mean_interval([getattr(c, field) * 1e3 for c in runs[p]]) for p in points]
            lines.append(Series(label, x, [y for y, _ in found], [error for _, error in found]))
        return lines

    by_size = both(sizes, [(size, 0) for size in sizes])
    by_updates = both([str(count) for count in UPDATES], [(sizes[-1], count) for count in UPDATES])
    y_label = "CPU time per request (ms)"
    panels = [
        Panel("With no updates", "nodes", y_label, by_size, log_x=True, log_y=True),
        Panel(f"On {sizes[-1]} nodes", "updates a request", y_label, by_updates, log_y=True),
    ]
    return Figure("selection", panels, columns=2, share_y="all")


def _claims(runs: Runs, nodes: int) -> list[Claim]:
    def saves(costs: Sequence[SelectionCost]) -> bool:
        mean = _mean(costs)
        return mean.planes_remade < mean.planes and mean.speedup > 1

    still, one, busy = (_mean(runs[nodes, updates]) for updates in (0, 1, UPDATES[-1]))
    return [
        Claim(
            "Selecting among candidates is much faster than the full search (taken as 10 times).",
            f"On {nodes} nodes it is {still.speedup:.0f} times faster while the load stands still.",
            by_resampling(lambda costs: _mean(costs).speedup >= 10, runs[nodes, 0]),
        ),
        Claim(
            "An update need only recompute the planes that it crosses.",
            f"With one update a request, {one.planes_remade:.1f} of {one.planes} planes are made"
            f" again, and selection is {one.speedup:.1f} times faster. With {UPDATES[-1]} updates"
            f" a request, the ratio is {busy.speedup:.1f}.",
            by_resampling(saves, runs[nodes, 1]),
        ),
    ]
