"""`qosnet sweep`."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import floor, log10
from pathlib import Path
from typing import Annotated, Any

import typer

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.study_output import JobsOption, Meter, print_wide
from qosnet.emulation.studies.extra import require
from qosnet.emulation.studies.pool import run_locally
from qosnet.emulation.studies.saving import save
from qosnet.emulation.studies.sweep.cells import Cell, Runner, prepare, resume, run_pending
from qosnet.emulation.studies.sweep.cluster import connected, run_on_cluster
from qosnet.emulation.studies.sweep.figures import figure_of, measures_for
from qosnet.emulation.studies.sweep.job import VERSION, run_job
from qosnet.emulation.studies.sweep.reader import Plot, Sweep, read_sweep
from qosnet.emulation.studies.sweep.results import Mean, Results
from qosnet.emulation.studies.sweep.store import Store, open_store
from qosnet.node.kernel.machine import cores
from qosnet.topologies.text.errors import InputError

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
    if jobs and scheduler is not None:
        raise InputError(
            "--jobs is for this machine; a cluster's workers have their own --nthreads"
        )
    cluster = [] if scheduler is None else ["distributed"]
    require("`qosnet sweep`", "scipy", *(["matplotlib"] if plan.plots else []), *cluster)
    checking, meter = Meter(silent_s=2), Meter()
    try:
        cells = prepare(plan, checking.update)
    finally:
        checking.clear()
    with (
        _runner(plan, jobs, scheduler) as runner,
        open_store(out or Path("runs", file.stem), file.name) as store,
    ):
        if resumed := resume(cells, store):
            print_notes(
                [f"resuming: {resumed:,} of {len(cells):,} runs are already in {store.path}"]
            )
        is_interrupted = False
        try:
            run_pending(cells, store, runner, meter.update)
        except KeyboardInterrupt:
            is_interrupted = True
        finally:
            meter.clear()
        results = Results(plan, cells, store)
        summary = _write(results, store, resumed)
    if as_json:
        print_json(summary | {"folder": str(store.path)})
    else:
        _print_means(results)
        counts = ", ".join(f"{n:,} {key}" for key, n in Counter(c.status for c in cells).items())
        print(f"\nRuns: {counts}. In {store.path}: {', '.join(summary['files'])}")
    _print_problems(cells)
    if is_interrupted:
        print_notes(["interrupted; the same command resumes"])
        raise typer.Exit(130)
    raise typer.Exit(0 if all(cell.status == "passed" for cell in cells) else 1)


@contextmanager
def _runner(plan: Sweep, jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    if scheduler is not None:
        with connected(scheduler, lambda note: print_notes([note])) as client:
            yield partial(run_on_cluster, client)
        return
    kind, why = choose_backend(plan.backend)
    print_notes(filter(None, [why]))
    # A run in real time already uses every core, and a second would spoil its timing.
    workers = jobs or (cores() if kind.virtual_time else 1)
    yield lambda jobs: run_locally(run_job, [(job,) for job in jobs], workers)


def _write(results: Results, store: Store, resumed: int) -> dict[str, Any]:
    cells = results.cells
    has_results = any(cell.record for cell in cells)
    figures = [figure_of(plot, results) for plot in results.sweep.plots if has_results]
    files = save(store.path, [results.table()], figures)
    counts = Counter(cell.status for cell in cells)
    problems = [
        {
            "settings": {path: choice.label for path, choice in cell.design},
            "seed": cell.seed,
            "status": cell.status,
            "problem": cell.problem,
        }
        for cell in cells
        if cell.status in ("failed", "error")
    ]
    return store.write_summary(
        {
            "version": VERSION,
            "runs": len(cells),
            **{status: counts[status] for status in ("passed", "failed", "error", "pending")},
            "resumed": resumed,
            "problems": problems,
            "means": results.means(),
            "files": [file.name for file in files],
        }
    )


def _print_means(results: Results) -> None:
    plan = results.sweep
    plots = plan.plots or [Plot()]
    keys = list(dict.fromkeys(key for plot in plots for key in measures_for(plot, results)))
    finished = Counter(cell.design for cell in results.cells if cell.record)
    rows = []
    for design in plan.designs():
        labels = {path: choice.label for path, choice in design}
        means = [_with_interval(results.mean(design, key)) for key in keys]
        rows.append([*(labels.get(path, "-") for path in plan.paths), finished[design], *means])
    print("Means over the seeds, with 95% confidence intervals")
    print_wide([*map(plan.short_name, plan.paths), "runs", *keys], rows, right=["runs", *keys])
    if any(cell.record and not cell.record.measures["timing_trusted"] for cell in results.cells):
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
