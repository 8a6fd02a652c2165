"""Cidon, Rom and Shavitt's burst bypass: its formulas and Figures 7 to 9, on the real switches."""

from itertools import product
from math import hypot, inf, sqrt
from typing import NamedTuple

from qosnet.emulation.runner.runs import run
from qosnet.emulation.studies.bench import Bench
from qosnet.emulation.studies.bypass_bowtie import SERVERS, bow_tie, erlang_b, sharing_gain
from qosnet.emulation.studies.bypass_formulas import CASES, random_blocking, run_trials
from qosnet.emulation.studies.findings import Claim, Column, Figure, Findings, Panel, Series, Table
from qosnet.emulation.studies.intervals import mean_interval, ratio_interval
from qosnet.emulation.studies.verdicts import Verdict, every, within

_FREE = 0.8  # the chance that a link has room
_LOADS = (0.1, 0.2, 0.5, 1, 2, 5, 10)
_DELAYS_MS = (0, 1)
_STANDARD_ERRORS = 3.0  # a dozen cases are compared, so 95% would often fail one by chance
_Z = 1.96
_RESOLUTION = 0.1  # agreement counts only in a sample that would show a miss of this much


class _Estimate(NamedTuple):
    value: float
    error: float  # half of the 95% interval

    @classmethod
    def of(cls, interval: tuple[float | None, float | None]) -> "_Estimate":
        return cls(interval[0] or 0.0, interval[1] or 0.0)

    def meets(self, low: float, high: float) -> Verdict:
        """Within a percentage point, since the paper gives whole ones."""
        return within(*self, low - 0.01, high + 0.01)

    def __str__(self) -> str:
        return f"{self.value:+.1%} ± {self.error:.1%}"


class _Point(NamedTuple):
    """The bow tie at one load and delay."""

    delay_ms: int
    load: float
    plain: _Estimate
    bypass: _Estimate
    gain: _Estimate  # bypass over plain on the same arrivals, less one
    hops: _Estimate


def study(bench: Bench) -> Findings:
    trials = bench.size(20, 700, 20_000)
    runs, bursts = bench.size((2, 60), (5, 1500), (5, 100_000))
    loads = bench.size((0.5, 2, 10), _LOADS, _LOADS)
    formulas, formula_figure, formula_claims = _formulas(bench, trials)
    points = _bow_tie(bench, loads, runs, bursts)
    return Findings(
        "Cidon, Rom and Shavitt: Bandwidth reservation for bursty traffic in the presence of"
        " resource availability uncertainty (1999)",
        f"The real switches in sim. Formulas: {trials:,} bursts a case, each link free with"
        f" probability {_FREE}. Figures 7 to 9: a bow tie, eager bypass with two deflections,"
        f" {runs} runs of at least {bursts:,} bursts per point. The paper's curves are compared"
        " through the figures in its text and its queueing model. Intervals are 95%.",
        [formulas, _bow_tie_table(points)],
        [formula_figure, *_bow_tie_figures(points)],
        [*formula_claims, *_bow_tie_claims(points)],
    )


def _success(index: int, bypass: str, trials: int, seed: int) -> float:
    case = CASES[index]
    return sum(run_trials(case, bypass, random_blocking(case, _FREE, trials, seed))) / trials


def _formulas(bench: Bench, trials: int) -> tuple[Table, Figure, list[Claim]]:
    jobs = [
        (n, bypass, trials, bench.seed) for n in range(len(CASES)) for bypass in ("lazy", "eager")
    ]
    found = bench.map(_success, jobs, "formulas")
    lazy, eager = found[::2], found[1::2]
    expected = [case.formula(_FREE) for case in CASES]
    errors = [sqrt(chance * (1 - chance) / trials) for chance in expected]
    misses = [abs(a - b) / error for a, b, error in zip(lazy, expected, errors, strict=True)]
    margins = [_Z * error for error in errors]
    table = Table(
        "formulas",
        f"Success of one burst, with each link free at probability {_FREE}",
        [
            Column("equation", "equation"),
            Column("network", "network"),
            Column("routing", "routing"),
            Column("deflections", "deflections"),
            Column("paper", "paper", ".3f"),
            Column("lazy", "lazy", ".3f"),
            Column("error", "±", ".3f"),
            Column("eager", "eager", ".3f"),
        ],
        [
            [case.equation, case.network, case.routing, case.deflections, *numbers]
            for case, *numbers in zip(CASES, expected, lazy, margins, eager, strict=True)
        ],
    )
    panels = [
        Panel(
            title,
            "the paper's formula",
            "measured success",
            [
                Series("other networks", expected[:-1], values[:-1], margins[:-1], "points"),
                Series("chordal ring", expected[-1:], values[-1:], margins[-1:], "points"),
            ],
            diagonal=True,
        )
        for title, values in (("lazy, which the formulas describe", lazy), ("eager", eager))
    ]
    others = misses[:-1]
    agree = [
        False if miss > _STANDARD_ERRORS else _STANDARD_ERRORS * error <= _RESOLUTION or None
        for miss, error in zip(misses, errors, strict=True)
    ]
    claims = [
        Claim(
            "Equations 1 to 15 give the success of a burst in hypercubes, triangulated graphs"
            " and grids",
            f"lazy is at most {max(others):.1f} standard errors off, over {len(others)} cases;"
            f" a miss of {_STANDARD_ERRORS * max(errors):.2f} would show",
            every(agree[:-1]),
        ),
        Claim(
            "In a chordal ring a bypass is possible only at a turn (equations 13 to 15)",
            f"two hops with no turn succeed {lazy[-1]:.3f} of the time, not {expected[-1]:.3f}",
            agree[-1],
        ),
    ]
    return table, Figure("formulas", panels, columns=2), claims


def _run(load: float, delay_ms: int, bypass: str, bursts: int, seed: int) -> tuple[float, float]:
    """Success and route length. A heavy load gets more bursts, since few of them succeed."""
    scenario = bow_tie(load, delay_ms, bypass, round(bursts * max(1, load / 2)), seed)
    summary = run(scenario, backend="sim").summary["bursts"]
    return summary["success"], summary["mean_hops"]


def _bow_tie(bench: Bench, loads: tuple[float, ...], runs: int, bursts: int) -> list[_Point]:
    seeds = range(bench.seed * runs, (bench.seed + 1) * runs)
    jobs = list(product(loads, _DELAYS_MS, ("off", "eager"), [bursts], seeds))
    found = dict(zip(jobs, bench.map(_run, jobs, "bow tie"), strict=True))
    points = []
    for delay, load in product(_DELAYS_MS, loads):
        plain = [found[load, delay, "off", bursts, seed][0] for seed in seeds]
        bypass, hops = zip(*(found[load, delay, "eager", bursts, s] for s in seeds), strict=True)
        gain = ratio_interval([(new - old, old) for new, old in zip(bypass, plain, strict=True)])
        intervals = (mean_interval(plain), mean_interval(bypass), gain, mean_interval(hops))
        points.append(_Point(delay, load, *map(_Estimate.of, intervals)))
    return points


def _bow_tie_table(points: list[_Point]) -> Table:
    return Table(
        "bow_tie",
        "Two connections on the bow tie (Figures 7 to 9)",
        [
            Column("delay_s"),
            Column("delay_units", "delay"),
            Column("load", "load", "g"),
            Column("plain", "plain", ".3f"),
            Column("plain_error"),
            Column("bypass", "bypass", ".3f"),
            Column("bypass_error"),
            Column("gain", "gain", "+.1%"),
            Column("gain_error", "±", ".1%"),
            Column("paper_gain", "paper's model", "+.1%"),
            Column("hops", "hops", ".2f"),
            Column("hops_error"),
        ],
        [
            [
                *(p.delay_ms / 1000, p.delay_ms, p.load, *p.plain, *p.bypass, *p.gain),
                *(sharing_gain(p.load) - 1, *p.hops),
            ]
            for p in points
        ],
    )


def _bow_tie_figures(points: list[_Point]) -> list[Figure]:
    def measured(label: str, field: str, delay: int, scale: float = 1, colour: str = "") -> Series:
        chosen = [point for point in points if point.delay_ms == delay]
        estimates = [getattr(point, field) for point in chosen]
        values, errors = ([scale * each[n] for each in estimates] for n in (0, 1))
        return Series(label, [point.load for point in chosen], values, errors, colour=colour)

    def panel(title: str, y_label: str, series: list[Series]) -> Panel:
        return Panel(title, "load of each connection", y_label, series, log_x=True)

    grid = [10 ** (step / 20) for step in range(-20, 21)]
    models = [
        Series(
            f"paper's model: {servers} servers",
            grid,
            [1 - erlang_b(servers, servers * load) for load in grid],
            style="reference",
            colour=field,
        )
        for field, servers in (("plain", SERVERS), ("bypass", 2 * SERVERS))
    ]
    success = [
        panel(
            f"Figure 7, delay {delay}",
            "success",
            [*(measured(field, field, delay) for field in ("plain", "bypass")), *models],
        )
        for delay in _DELAYS_MS
    ]
    model = [100 * (sharing_gain(load) - 1) for load in grid]
    gains = [measured(f"delay {delay}", "gain", delay, 100) for delay in _DELAYS_MS]
    gains.append(Series("paper's model (equation 16)", grid, model, style="reference"))
    hops = [measured(f"delay {delay}", "hops", delay) for delay in _DELAYS_MS]
    return [
        Figure("figure7", success, columns=2, share_y="all"),
        Figure("figure8", [panel("Figure 8", "gain in success (%)", gains)], columns=1),
        Figure("figure9", [panel("Figure 9", "hops of a reserved route", hops)], columns=1),
    ]


def _bow_tie_claims(points: list[_Point]) -> list[Claim]:
    def gains(chosen: list[_Point]) -> str:
        return "; ".join(f"{point.gain} at load {point.load:g}" for point in chosen)

    by_delay = [[point for point in points if point.delay_ms == delay] for delay in _DELAYS_MS]
    claims = []
    for delay, curve in zip(_DELAYS_MS, by_delay, strict=True):
        middle = [point for point in curve if 0.5 <= point.load <= 2]
        claims.append(
            Claim(
                f"Bypass gains 5 to 10% at loads from 0.5 to 2 (delay {delay})",
                gains(middle),
                every(point.gain.meets(0.05, 0.10) for point in middle),
            )
        )
    instant, delayed = by_delay
    heavy = [point for point in delayed if point.load >= 5]
    gaps = [(1 + p.gain.value - sharing_gain(p.load), p.gain.error) for p in instant]
    gap, error = max(gaps, key=lambda found: abs(found[0]))
    ends = [(curve[0].hops, curve[-1].hops) for curve in by_delay]
    return [
        *claims,
        Claim(
            "At very high load with delay, bypass loses up to 2%",
            gains(heavy),
            every(point.gain.meets(-0.02, 0) for point in heavy),
        ),
        Claim(
            "Two queues of 5 servers against one of 10 model the gain closely (Figure 8)",
            f"with no delay the gain is at most {abs(gap):.1%} ± {error:.1%} from the model's"
            " (closely: taken as 2%)",
            every(within(*found, -0.02, 0.02) for found in gaps),
        ),
        Claim(
            "The reserved route grows longer with congestion (Figure 9)",
            "; ".join(
                f"delay {curve[0].delay_ms}: from {curve[0].hops.value:.2f} hops to a peak of"
                f" {max(point.hops.value for point in curve):.2f}, and {curve[-1].hops.value:.2f}"
                f" at load {curve[-1].load:g}"
                for curve in by_delay
            ),
            every(within(b.value - a.value, hypot(a.error, b.error), 0, inf) for a, b in ends),
        ),
    ]
