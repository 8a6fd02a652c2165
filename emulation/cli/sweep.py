"""`qosnet sweep`."""

import sys
from collections import Counter
from collections.abc import Sequence
from math import floor, log10
from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.study_output import JobsOption, Meter, print_wide
from qosnet.emulation.studies.sweep.cells import Cell
from qosnet.emulation.studies.sweep.figures import expanded, measures_for
from qosnet.emulation.studies.sweep.plot import Plot
from qosnet.emulation.studies.sweep.reader import read_sweep
from qosnet.emulation.studies.sweep.results import Mean, Results
from qosnet.emulation.studies.sweep.running import carry_out

_MOST_PROBLEMS = 10


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write, or to resume. By default runs/FILE."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario over many settings and seeds, and plot the results. Run it again to resume."""
    plan = read_sweep(file.expanduser())
    checking, meter = Meter(silent_s=2), Meter()

    def progress(label: str, done: int, total: int) -> None:
        if label == "runs":
            checking.clear()
        (meter if label == "runs" else checking).update(label, done, total)

    def say(note: str) -> None:
        checking.clear()
        print_notes([note])

    try:
        results, summary, folder, is_interrupted = carry_out(
            plan, out or Path("runs", file.stem), jobs, scheduler, progress, say
        )
    finally:
        checking.clear()
        meter.clear()
    cells = results.all_cells
    if as_json:
        print_json(summary | {"folder": str(folder)})
    else:
        plots = plan.plots or [Plot()]
        wanted = (key for plot in plots for key in measures_for(plot, results))
        keys = list(dict.fromkeys(each for key in wanted for each in expanded(key, results)))
        print("Means over the seeds, with 95% confidence intervals")
        _print_means(results, keys)
        if results.rerun:
            print(f"\nRerun on {results.rerun.sweep.backend}")
            _print_means(results.rerun, keys)
        counts = ", ".join(f"{n:,} {key}" for key, n in Counter(c.status for c in cells).items())
        print(f"\nRuns: {counts}. In {folder}: {', '.join(summary['files'])}")
    _print_problems(cells)
    if is_interrupted:
        print_notes(["interrupted; the same command resumes"])
        raise typer.Exit(130)
    raise typer.Exit(0 if all(cell.status == "passed" for cell in cells) else 1)


def _print_means(results: Results, keys: list[str]) -> None:
    plan = results.sweep
    finished = Counter(cell.design for cell in results.cells if cell.record)
    rows = []
    for design in plan.designs():
        labels = {path: choice.label for path, choice in design}
        means = [_with_interval(results.mean(design, key)) for key in keys]
        rows.append([*(labels.get(path, "-") for path in plan.paths), finished[design], *means])
    print_wide([*map(plan.short_name, plan.paths), "runs", *keys], rows, right=["runs", *keys])
    if any(
        cell.record and cell.record.measures.get("timing_trusted") == 0 for cell in results.cells
    ):
        print_notes(["the machine fell behind in some runs; see the column timing_trusted"])


def _with_interval(found: Mean) -> str:
    if found.mean is None:
        return "-"
    if not found.ci95:
        return f"{found.mean:,.0f}" if abs(found.mean) >= 1000 else f"{found.mean:.4g}"
    places = min(max(0, 1 - floor(log10(found.ci95))), 9)  # two digits of the interval
    return f"{found.mean:,.{places}f} ± {found.ci95:,.{places}f}"


def _print_problems(cells: Sequence[Cell]) -> None:
    alike: dict[str, list[Cell]] = {}
    for cell in cells:
        if cell.status in ("failed", "error"):
            alike.setdefault(cell.problem, []).append(cell)
    for problem, (first, *others) in list(alike.items())[:_MOST_PROBLEMS]:
        more = f" (and {len(others):,} more)" if others else ""
        print(f"{first.status}: {first}{more}: {problem}", file=sys.stderr)
        if first.kept:
            print(f"  its scenario, for `qosnet run`: {first.kept}", file=sys.stderr)
    if len(alike) > _MOST_PROBLEMS:
        print_notes([f"{len(alike) - _MOST_PROBLEMS:,} more problems are in results.csv"])
