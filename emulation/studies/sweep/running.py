"""A sweep from start to end, for the command and for Python."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.studies.extra import require
from qosnet.emulation.studies.pool import run_locally
from qosnet.emulation.studies.saving import save
from qosnet.emulation.studies.sweep.cells import Progress, Runner, prepare, resume, run_pending
from qosnet.emulation.studies.sweep.cluster import connected, run_on_cluster
from qosnet.emulation.studies.sweep.figures import figure_of
from qosnet.emulation.studies.sweep.job import VERSION, run_job
from qosnet.emulation.studies.sweep.reader import Sweep, parse_sweep, read_sweep
from qosnet.emulation.studies.sweep.results import Results
from qosnet.emulation.studies.sweep.store import Store, open_store
from qosnet.node.kernel.machine import cores
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError

_MOST_NOTES = 8


class Finished(NamedTuple):
    results: Results
    summary: dict[str, Any]
    folder: Path
    is_interrupted: bool


def sweep(
    source: str | os.PathLike[str] | Mapping[str, object],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[dict[str, Any]]:
    """Runs a sweep file, or a mapping in that format, and gives a row for each run.

    The rows are those of results.csv, with a varied quantity as a number of seconds, bit/s or
    bytes, or as a fraction. With `out` it also writes, draws and resumes as `qosnet sweep` does.
    """
    if isinstance(source, Mapping):
        plan = parse_sweep(Value(source), Path("sweep"))
    else:
        plan = read_sweep(Path(source).expanduser())
    warn = partial(warnings.warn, category=RuntimeWarning, stacklevel=3)
    with ExitStack() as stack:
        if out is None:
            plan = replace(plan, plots=[])
            out = stack.enter_context(TemporaryDirectory(prefix="qosnet-"))
        done = carry_out(plan, Path(out), jobs, scheduler, lambda *_: None, lambda _: None, warn)
    if done.is_interrupted:
        raise KeyboardInterrupt
    if problems := done.summary["problems"]:
        text = f"{len(problems):,} runs did not pass, such as: {problems[0]['problem']}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return done.results.rows()


def carry_out(
    plan: Sweep,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
    say: Callable[[str], None],
    warn: Callable[[str], None] | None = None,
) -> Finished:
    """Notes on the scenarios go to `warn`, or else to `say` with the others."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs and scheduler is not None:
        raise InputError(
            "--jobs is for this machine; a cluster's workers have their own --nthreads"
        )
    cluster = [] if scheduler is None else ["distributed"]
    require("`qosnet sweep`", "scipy", *(["matplotlib"] if plan.plots else []), *cluster)
    notes: dict[str, None] = {}
    parts = [(each, prepare(each, progress, notes)) for each in (plan, plan.rerun) if each]
    for note in list(notes)[:_MOST_NOTES]:
        (warn or say)(note)
    with ExitStack() as stack:
        runners = [stack.enter_context(_runner(each, jobs, scheduler, say)) for each, _ in parts]
        store = stack.enter_context(open_store(out, plan.file.name))
        if resumed := sum(resume(cells, store) for _, cells in parts):
            total = sum(len(cells) for _, cells in parts)
            say(f"resuming: {resumed:,} of {total:,} runs are already in {store.path}")
        is_interrupted = False
        try:
            for (_, cells), runner in zip(parts, runners, strict=True):
                run_pending(cells, store, runner, progress)
        except KeyboardInterrupt:
            is_interrupted = True
        results, *again = (Results(each, cells, store) for each, cells in parts)
        results.rerun = again[0] if again else None
        return Finished(results, _write(results, store, resumed), store.path, is_interrupted)


@contextmanager
def _runner(
    plan: Sweep, jobs: int | None, scheduler: str | None, say: Callable[[str], None]
) -> Iterator[Runner]:
    if scheduler is not None:
        with connected(scheduler, say) as client:
            yield partial(run_on_cluster, client)
        return
    kind, why = choose_backend(plan.backend)
    if why:
        say(why)
    # A run in real time already uses every core, and a second would spoil its timing.
    workers = jobs or (cores() if kind.virtual_time else 1)
    yield lambda jobs: run_locally(run_job, [(job,) for job in jobs], workers)


def _write(results: Results, store: Store, resumed: int) -> dict[str, Any]:
    cells = results.all_cells
    has_results = any(cell.record for cell in results.cells)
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
            **({"rerun_means": results.rerun.means()} if results.rerun else {}),
            "files": [file.name for file in files],
        }
    )
