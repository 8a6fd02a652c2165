"""Table I of the premium-routing paper: what WSP, BSP and EBSP gain on SP in saturate bandwidth."""

import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from statistics import fmean, median

from msgspec import Struct

from qosnet.emulation.planning.routes import graph_of
from qosnet.emulation.studies.bench import Bench
from qosnet.emulation.studies.findings import Claim, Column, Figure, Findings, Panel, Series, Table
from qosnet.emulation.studies.intervals import mean_interval
from qosnet.emulation.studies.verdicts import by_resampling
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.hop_by_hop import final_trees
from qosnet.protocols.routing.saturation import saturation
from qosnet.protocols.routing.weights import PATH_WEIGHTS
from qosnet.topologies.generators.premium import ParseContext, premium_graph

ALGORITHMS = ("wsp", "bsp", "ebsp")
READINGS: tuple[ParseContext, ...] = ("stated", "fitted")
PAPER_SAMPLES = 10_000
TOLERANCE = 0.1
_BATCHES = 20  # claims are judged by resampling batches of graphs, which is quicker than graphs

# (N, D, c): for each algorithm, the mean speedup on SP and the graphs where it lost to SP.
# D is illegible in places, and inferred from the paper's text and the rows around.
TABLE_I = {
    (3, 1, 2): ((1.0, 0), (1.01089, 372), (1.005136, 0)),
    (3, 1, 10): ((1.0, 0), (1.5258, 543), (1.521771, 143)),
    (3, 2, 2): ((1.0, 0), (1.023388, 808), (1.009331, 0)),
    (3, 2, 10): ((1.0, 0), (2.06108, 1121), (2.052849, 292)),
    (12, 2, 2): ((1.206707, 502), (1.252498, 949), (1.170699, 837)),
    (12, 2, 10): ((1.430197, 113), (3.221248, 369), (2.809879, 323)),
    (12, 4, 2): ((1.700889, 124), (1.584275, 461), (1.604896, 275)),
    (12, 4, 10): ((2.372344, 23), (6.612975, 120), (6.596185, 80)),
    (12, 6, 2): ((2.249493, 45), (1.904825, 219), (2.035591, 121)),
    (12, 6, 10): ((2.434147, 7), (8.552396, 25), (8.994029, 17)),
    (12, 8, 2): ((2.412555, 9), (1.827042, 432), (2.152137, 61)),
    (12, 8, 10): ((1.758308, 0), (8.876251, 0), (9.794656, 0)),
    (12, 10, 2): ((1.55669, 17), (1.109787, 4546), (1.527184, 640)),
    (12, 10, 10): ((1.12632, 0), (7.611648, 0), (8.771335, 0)),
    (20, 4, 2): ((1.719031, 66), (1.63303, 210), (1.628082, 137)),
    (20, 4, 10): ((2.467735, 7), (7.733295, 44), (7.54983, 27)),
    (20, 8, 2): ((2.676883, 7), (2.272738, 58), (2.440101, 26)),
    (20, 8, 10): ((3.868552, 1), (12.54002, 4), (13.67351, 1)),
    (20, 12, 2): ((3.384082, 0), (2.632563, 5), (2.948973, 2)),
    (20, 12, 10): ((2.779093, 0), (14.22995, 0), (15.85364, 0)),
    (20, 16, 2): ((2.994321, 0), (1.774265, 467), (2.43386, 18)),
    (20, 16, 10): ((1.501094, 0), (10.73456, 0), (12.40077, 0)),
    (30, 5, 2): ((1.960256, 19), (1.789388, 120), (1.832777, 49)),
    (30, 5, 10): ((2.917606, 2), (10.37922, 18), (10.46364, 9)),
    (30, 10, 2): ((3.034881, 2), (2.508176, 23), (2.764518, 3)),
    (30, 10, 10): ((5.63361, 0), (16.60106, 1), (18.72418, 1)),
    (30, 20, 2): ((4.455547, 0), (3.226183, 0), (3.69619, 0)),
    (30, 20, 10): ((3.363771, 0), (20.11695, 0), (22.00206, 0)),
    (30, 25, 2): ((3.762717, 0), (1.953244, 148), (2.777876, 4)),
    (30, 25, 10): ((1.672655, 0), (12.10766, 0), (13.97969, 0)),
}
Cell = tuple[int, int, int]
LARGER = [cell for cell in TABLE_I if cell[0] > 3]  # N = 3 leaves the generator next to no choice


class Gain(Struct, frozen=True):
    """One algorithm against SP, over the graphs of one cell of the table."""

    speedup: float
    error: float | None
    losses: float  # the share of graphs on which it did worse than SP


Cells = dict[Cell, dict[str, Gain]]  # by cell and algorithm
Gains = dict[str, Cells]  # by source: the paper, or a reading of its generator


def study(bench: Bench) -> Findings:
    samples = bench.size(3, 300, PAPER_SAMPLES)
    jobs = [(cell, context, samples, bench.seed) for cell in TABLE_I for context in READINGS]
    gains: Gains = {"paper": {cell: _printed(cell) for cell in TABLE_I}, "stated": {}, "fitted": {}}
    count = min(samples, _BATCHES)
    batches: dict[str, list[Cells]] = {context: [{} for _ in range(count)] for context in READINGS}
    for job, speedups in zip(jobs, bench.map(measure_cell, jobs, "Table I"), strict=True):
        gains[job[1]][job[0]] = {name: _gain(values) for name, values in speedups.items()}
        for number, batch in enumerate(batches[job[1]]):
            batch[job[0]] = {name: _gain(all_[number::count]) for name, all_ in speedups.items()}
    return Findings(
        paper="Wang and Nahrstedt, Hop-by-Hop Routing Algorithms for Premium-class Traffic in"
        " DiffServ Networks: Table I.",
        method=f"{samples:,} random graphs a cell (the paper has {PAPER_SAMPLES:,}), with N nodes,"
        " degree D and capacity spread c. `stated` is the generator as the paper describes it."
        " `fitted` has binomial degrees and capacities in [100/c, 100c]: it was chosen because it"
        " comes close to the table, so its agreement is no independent confirmation.",
        tables=[_speedup_table(gains), _loss_table(gains)],
        figures=[_figure(gains)],
        claims=[
            *(_agreement(gains[context], context, batches[context]) for context in READINGS),
            *_trends(gains, batches["stated"]),
        ],
    )


def measure_cell(
    cell: Cell, context: ParseContext, samples: int, seed: int
) -> dict[str, list[float]]:
    """Each algorithm's saturate bandwidth over SP's, on each of `samples` random graphs."""
    rng = random.Random(f"{seed} {cell} {context}")
    speedups: dict[str, list[float]] = {name: [] for name in ALGORITHMS}
    for _ in range(samples):
        graph = graph_of(premium_graph(*cell, context, rng))
        base = _saturate_bandwidth(graph, "sp")
        for name, found in speedups.items():
            found.append(float(_saturate_bandwidth(graph, name) / base))
    return speedups


def _saturate_bandwidth(graph: Graph, algorithm: str) -> Fraction:
    load = saturation(graph, final_trees(graph, PATH_WEIGHTS[algorithm]()).values())
    assert load is not None  # the generator's graphs are connected
    return load.bandwidth


def _gain(speedups: list[float]) -> Gain:
    return Gain(fmean(speedups), mean_interval(speedups)[1], fmean(s < 1 for s in speedups))


def _printed(cell: Cell) -> dict[str, Gain]:
    entries = zip(ALGORITHMS, TABLE_I[cell], strict=True)
    return {name: Gain(speedup, None, lost / PAPER_SAMPLES) for name, (speedup, lost) in entries}


def _columns(gains: Gains, style: str) -> list[Column]:
    cell = [Column("nodes", "N"), Column("degree", "D"), Column("spread", "c")]
    return cell + [
        Column(f"{name}_{source}", f"{name.upper()}\n{source}", style)
        for name in ALGORITHMS
        for source in gains
    ]


def _row(gains: Gains, cell: Cell) -> list[Gain]:
    return [gains[source][cell][name] for name in ALGORITHMS for source in gains]


def _speedup_table(gains: Gains) -> Table:
    errors = [(name, context) for name in ALGORITHMS for context in READINGS]
    return Table(
        "speedup",
        "Saturate bandwidth over SP's",
        _columns(gains, ".2f") + [Column(f"{name}_{context}_ci95") for name, context in errors],
        [
            [
                *cell,
                *(gain.speedup for gain in _row(gains, cell)),
                *(gains[context][cell][name].error for name, context in errors),
            ]
            for cell in TABLE_I
        ],
    )


def _loss_table(gains: Gains) -> Table:
    rows = [[*cell, *(gain.losses for gain in _row(gains, cell))] for cell in TABLE_I]
    return Table("missing", "Graphs on which SP did better", _columns(gains, ".1%"), rows)


def _figure(gains: Gains) -> Figure:
    def series(context: str, name: str) -> Series:
        ours = [gains[context][cell][name] for cell in TABLE_I]
        printed = [gains["paper"][cell][name].speedup for cell in TABLE_I]
        speedups, errors = [gain.speedup for gain in ours], [gain.error for gain in ours]
        return Series(name.upper(), printed, speedups, errors, "points")

    panels = [
        Panel(
            f"The {context} generator",
            "speedup on SP in Table I",
            "speedup on SP here",
            [series(context, name) for name in ALGORITHMS],
            log_x=True,
            log_y=True,
            diagonal=True,
        )
        for context in READINGS
    ]
    return Figure("table1", panels, columns=2)


def _pooled(batches: Sequence[Cells]) -> Cells:
    def mean(gains: list[Gain]) -> Gain:
        return Gain(fmean([g.speedup for g in gains]), None, fmean([g.losses for g in gains]))

    return {
        cell: {name: mean([batch[cell][name] for batch in batches]) for name in ALGORITHMS}
        for cell in LARGER
    }


def _misses(cells: Cells) -> list[float]:
    return [
        abs(cells[cell][name].speedup / printed.speedup - 1)
        for cell in LARGER
        for name, printed in _printed(cell).items()
    ]


def _agreement(cells: Cells, context: str, batches: list[Cells]) -> Claim:
    misses = _misses(cells)
    return Claim(
        f"Table I's speedups for N ≥ 12, to within {TOLERANCE:.0%} at the median.",
        f"The {context} generator misses them by {median(misses):.1%} at the median, and by"
        f" {max(misses):.0%} at worst.",
        by_resampling(lambda drawn: median(_misses(_pooled(drawn))) <= TOLERANCE, batches),
    )


def _trends(gains: Gains, batches: list[Cells]) -> list[Claim]:
    """The paper's conclusions. Each is judged on the stated generator, by a majority of cells."""

    def claim(text: str, spreads: tuple[int, ...], holds_in: Callable[..., bool]) -> Claim:
        cells = [cell for cell in LARGER if cell[2] in spreads]

        def count(found: Cells) -> int:
            return sum(holds_in(**found[cell]) for cell in cells)

        counts = {source: count(found) for source, found in gains.items()}
        return Claim(
            text,
            f"So in {counts['stated']} of {len(cells)} cells with the stated generator, in"
            f" {counts['fitted']} with the fitted one, and in {counts['paper']} of Table I's.",
            by_resampling(lambda drawn: 2 * count(_pooled(drawn)) > len(cells), batches),
        )

    return [
        claim(
            "On average, all three algorithms beat SP.",
            (2, 10),
            lambda wsp, bsp, ebsp: min(wsp.speedup, bsp.speedup, ebsp.speedup) > 1,
        ),
        claim(
            "Where capacities are alike (c = 2), WSP gains most.",
            (2,),
            lambda wsp, bsp, ebsp: wsp.speedup > max(bsp.speedup, ebsp.speedup),
        ),
        claim(
            "Where they differ widely (c = 10), EBSP gains most.",
            (10,),
            lambda wsp, bsp, ebsp: ebsp.speedup > max(wsp.speedup, bsp.speedup),
        ),
        claim(
            "EBSP loses to SP no more often than BSP does.",
            (2, 10),
            lambda wsp, bsp, ebsp: ebsp.losses <= bsp.losses,
        ),
    ]
