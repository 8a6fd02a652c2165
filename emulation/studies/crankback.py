"""Section 7 of the crankback paper: what prediction gains and wastes, and the calls it loses."""

from collections.abc import Callable, Sequence
from itertools import product

from msgspec.structs import replace

from qosnet.emulation.studies.bench import Bench
from qosnet.emulation.studies.crankback_claims import claims
from qosnet.emulation.studies.crankback_points import (
    BOUND,
    COMPARED,
    CONVOLVING,
    CURVES,
    DECAYS,
    LINEAR,
    LOOSE_SLACK,
    MIDDLE,
    NOISES,
    PAPERS,
    SCHEMES,
    SLACK,
    THRESHOLDS,
    TOLERANCES,
    Estimate,
    Network,
    Point,
    Sample,
    Score,
    Scores,
    name_of,
    score,
)
from qosnet.emulation.studies.crankback_trials import Design, Trial, run_trials
from qosnet.emulation.studies.findings import Column, Figure, Findings, Panel, Series, Table
from qosnet.emulation.studies.pairing import Outcome

_MEASURES = {"cpg": "CPG (%)", "fpl": "FPL (%)", "lost": "calls lost (%)"}
# The paper does not say how delays scale from level to level. By name: the generator's options,
# the ending of the files' names, and whether the paper's curves are run too.
_READINGS = {
    "nested": ("", "", True),
    "equal": (",scale=equal", "-equal", True),
    "equal, two links": (",scale=equal,links=2", "-equal-two-links", False),
}


def study(bench: Bench) -> Findings:
    size, count, calls = bench.size(("3x3x3", 2, 5), ("5x5x5", 8, 40), ("8x8x8", 12, 100))
    tables, figures, judged = [], [], []
    for reading, (options, ending, curves) in _READINGS.items():
        points = list(dict.fromkeys([*CURVES, *COMPARED])) if curves else COMPARED
        networks = _measure(bench, f"hierarchy:{size}{options}", count, calls, points)
        scores = {point: score([network[point] for network in networks]) for point in points}
        made = [*([_noise_table(scores)] if curves else []), _designs(scores), _points(scores)]
        drawn = [*(_curves(scores) if curves else []), _designs_figure(scores)]
        tables += [
            replace(t, name=t.name + ending, title=t.title and f"Scales {reading}. {t.title}")
            for t in made
        ]
        figures += [replace(figure, name=figure.name + ending) for figure in drawn]
        judged += claims(reading, networks) if curves else []
    return Findings(
        paper="Felstaine, Cohen and Hadar: Crankback Prediction in Hierarchical ATM Networks",
        method=(
            f"Real switches in sim: {count} networks of hierarchy:{size}, {calls} calls on each,"
            f" with a bound (slack) of {SLACK} times the least delay. With nested scales, links"
            " grow longer at each level up; with equal scales, all levels have one mean delay. The"
            " paper does not say which it has. Its scheme is `plain` with `average`; qosnet's is"
            " `learn` with `mesh`. A call meets an empty network under each design, and is paired"
            " with itself under the paper's scheme with no predictor. Noise is the relative"
            " standard deviation of a group's advertised delay. Intervals are 95%, over networks."
            " The paper has 36x36x36, and gives curves, so its statements stand beside ours."
        ),
        tables=tables,
        figures=figures,
        claims=judged,
    )


def _measure(
    bench: Bench, network: str, count: int, calls: int, points: Sequence[Point]
) -> list[Network]:
    """Points that differ only in predictor and slack share one converged network."""
    shared: dict[tuple[str, str, float], list[Point]] = {}
    for point in points:
        shared.setdefault((point.crankback, point.aggregation, point.noise), []).append(point)
    runs = list(product(range(count), shared))
    jobs = [
        (network, 1000 * bench.seed + number, *key, [_trial(p) for p in shared[key]], calls)
        for number, key in runs
    ]
    outcomes: list[dict[Point, dict[str, Outcome]]] = [{} for _ in range(count)]
    for (number, key), found in zip(runs, bench.map(run_trials, jobs, network), strict=True):
        outcomes[number] |= {point: found[_trial(point)] for point in shared[key]}
    return [{p: Sample.of(each[p.baseline], each[p]) for p in points} for each in outcomes]


def _trial(point: Point) -> Trial:
    return Trial(point.slack, point.design)


def _designs(scores: Scores) -> Table:
    return Table(
        "designs",
        f"At {MIDDLE:.0%} noise: hops per call, and % (from CPG on, against a slack's first row)",
        [Column(key, key) for key in ("slack", "crankback", "aggregation", "predictor")]
        + [Column(key, key.upper() if len(key) == 3 else key, ".1f") for key in Score._fields],
        [
            [p.slack, p.crankback, p.aggregation, name_of(p.design), *(x.value for x in scores[p])]
            for p in COMPARED
        ],
    )


def _noise_table(scores: Scores) -> Table:
    def value(noise: float, design: Design, key: str) -> float:
        estimate: Estimate = getattr(scores[Point(noise, design)], key)
        return estimate.value

    return Table(
        "noise",
        "Figures 9 to 11: CPG, FPL and lost calls (%) at each noise",
        [Column("predictor", "predictor")]
        + [
            Column(f"{key}_{100 * noise:.0f}", label, ".1f")
            for noise in NOISES
            for key, label in (("cpg", f"{noise:.0%}: CPG"), ("fpl", "FPL"), ("lost", "lost"))
        ],
        [
            [name_of(design), *(value(noise, design, key) for noise in NOISES for key in _MEASURES)]
            for design in (*PAPERS, BOUND)
        ],
    )


def _points(scores: Scores) -> Table:
    keys = ["slack", "aggregation", "noise", *Design._fields]
    keys += [f"{key}{suffix}" for key in Score._fields for suffix in ("", "_ci95")]
    rows = [
        [
            p.slack,
            p.aggregation,
            p.noise,
            *p.design,
            *(x for pair in found for x in pair),
            p.crankback,
        ]
        for p, found in scores.items()
    ]
    return Table("points", "", [Column(key) for key in (*keys, "crankback")], rows)


def _curves(scores: Scores) -> list[Figure]:
    def series(label: str, x: Sequence[float], points: Sequence[Point], key: str) -> Series:
        found = [getattr(scores[point], key) for point in points]
        return Series(label, x, [each.value for each in found], [each.error for each in found])

    def against_m(label: str, name: str, noise: float, key: str) -> Series:
        designs = [LINEAR, *(Design(name, tolerance) for tolerance in TOLERANCES)]
        return series(label, (1, *TOLERANCES), [Point(noise, d) for d in designs], key)

    def against_tau(noise: float, key: str) -> Series:
        points = [Point(noise, design) for design in CONVOLVING]
        return series(f"{noise:.0%} noise", THRESHOLDS, points, key)

    def row(title: str, x_label: str, lines: Callable[[str], list[Series]]) -> list[Panel]:
        return [Panel(title, x_label, label, lines(key)) for key, label in _MEASURES.items()]

    def decays(noise: float) -> list[Panel]:
        return row(
            f"{noise:.0%} noise",
            "tolerance M (1 is linear)",
            lambda key: [against_m(name, name, noise, key) for name in DECAYS],
        )

    by_noise = [
        *row(
            "decay1",
            "tolerance M (1 is linear)",
            lambda key: [against_m(f"{noise:.0%} noise", "decay1", noise, key) for noise in NOISES],
        ),
        *row("conv", "threshold τ", lambda key: [against_tau(noise, key) for noise in NOISES]),
    ]
    return [
        Figure("figures-9-10", [*decays(NOISES[0]), *decays(NOISES[-1])]),
        Figure("figure-11", by_noise),
    ]


def _designs_figure(scores: Scores) -> Figure:
    def bars(scheme: tuple[str, str], slack: float, key: str) -> Series:
        points = [Point(MIDDLE, design, slack, *scheme) for design in SCHEMES[scheme]]
        values, errors = zip(*(getattr(scores[point], key) for point in points), strict=True)
        predictors = [point.design.predictor for point in points]
        return Series(", ".join(scheme), predictors, values, errors, "bars")

    labels = {"accepted": "calls accepted (%)", "hops": "signalling hops per call"}
    panels = [
        Panel(
            f"slack {slack}, {MIDDLE:.0%} noise",
            "predictor",
            label,
            [bars(scheme, slack, key) for scheme in SCHEMES],
        )
        for slack in (SLACK, LOOSE_SLACK)
        for key, label in labels.items()
    ]
    return Figure("designs", panels, columns=2)
