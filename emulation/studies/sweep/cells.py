"""A sweep's cells, one for each design and seed: preparing them, and running those still to do."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.backends.choose import backend_class
from qosnet.emulation.core.backend import without_switches
from qosnet.emulation.core.summary_keys import needs_switches
from qosnet.emulation.features.registry import FEATURES, read_scenario
from qosnet.emulation.studies.pool import Failure
from qosnet.emulation.studies.sweep.job import Job, Record
from qosnet.emulation.studies.sweep.measures import check_classes, check_counters
from qosnet.emulation.studies.sweep.reader import Design, Sweep
from qosnet.emulation.studies.sweep.store import Store
from qosnet.topologies.text.errors import InputError, quoted

Runner = Callable[[Sequence[Job]], Generator[tuple[int, Record | Failure], None, None]]
Progress = Callable[[str, int, int], None]


class Cell(Struct):
    """It has a `record` once it has run, or an `error` if it cannot. Calls stay on disk."""

    design: Design
    seed: int
    job: Job | None = None
    digest: str = ""
    record: Record | None = None
    error: str = ""
    kept: Path | None = None  # its scenario, if it went wrong

    @property
    def status(self) -> str:
        if self.record:
            return "passed" if self.record.passed else "failed"
        return "error" if self.error else "pending"

    @property
    def problem(self) -> str:
        return "; ".join(self.record.objections) if self.record else self.error

    def __str__(self) -> str:
        settings = (f"{path}={choice.label}" for path, choice in self.design)
        return ", ".join([*settings, f"seed {self.seed}"])


def prepare(sweep: Sweep, progress: Progress, notes: dict[str, None] | None = None) -> list[Cell]:
    """Reads every cell's scenario. If none can be read, the sweep itself is at fault.

    It adds to `notes` what a run would say of its settings and loads.
    """
    cells = [Cell(design, seed) for design in sweep.designs() for seed in sweep.seeds]
    source = sweep.scenario.raw if sweep.scenario.is_mapping else sweep.scenario.text()
    extra: dict[tuple[str, ...], None] = {}
    classes: set[str] = set()
    notes = {} if notes is None else notes
    backend = None if sweep.backend == "auto" else backend_class(sweep.backend)
    # Without switches there may be millions. Otherwise a baseline can be added with no new runs.
    keeps_calls = bool(sweep.baseline) or not backend or backend.runs_switches
    for count, cell in enumerate(cells, 1):
        choices = [*sweep.fixed.items(), *cell.design]
        # Whole sections go in before the keys inside them.
        choices.sort(key=lambda entry: entry[0].count("."))
        settings = {path: choice.value for path, choice in choices}
        try:
            scenario = read_scenario(
                source, seed=cell.seed, settings=settings, base=sweep.file.parent
            )
        except InputError as error:
            cell.error = str(error).removeprefix("--set ")
        else:
            if backend:
                notes |= dict.fromkeys(scenario.check(backend, here=False))
            of_topology = scenario.given_topology.notes
            notes |= {note: None for note in scenario.topology.notes if note not in of_topology}
            extra |= dict.fromkeys(scenario.extra)
            classes |= scenario.classes
            cell.job = Job.of(scenario, sweep.backend, keeps_calls)
            cell.digest = cell.job.digest()
        progress("checking scenarios", count, len(cells))
    if all(cell.error for cell in cells):
        raise InputError(f"{sweep.file}: {cells[0].error}")
    wanted = [key for plot in sweep.plots for key in plot.y]
    for key in wanted:
        if backend and not backend.runs_switches and needs_switches(key, FEATURES):
            raise without_switches(f"a plot of {quoted(key)}", backend)
    try:
        check_counters(wanted, extra)
        check_classes(wanted, classes)
    except InputError as error:
        raise InputError(f"{sweep.file}: plot: {error}") from None
    return cells


def resume(cells: Sequence[Cell], store: Store) -> int:
    """Fills in the cells that ran before, and counts them."""
    for cell in cells:
        if cell.job and (record := store.load(cell.digest)):
            _conclude(cell, record, store)
    return sum(cell.record is not None for cell in cells)


def run_pending(cells: Sequence[Cell], store: Store, runner: Runner, progress: Progress) -> None:
    """Seed by seed, so that an interrupted sweep has something of every design."""
    twins: dict[str, list[Cell]] = {}
    jobs = {}
    for cell in sorted(cells, key=lambda cell: cell.seed):
        if cell.job and not cell.record:
            twins.setdefault(cell.digest, []).append(cell)
            jobs[cell.digest] = cell.job
    if not jobs:
        return
    digests = list(jobs)
    done = len(cells) - sum(map(len, twins.values()))
    progress("runs", done, len(cells))
    with closing(runner(list(jobs.values()))) as finished:
        for index, result in finished:
            if isinstance(result, Record):
                store.save(digests[index], result)
            for cell in twins[digests[index]]:
                _conclude(cell, result, store)
                done += 1
            progress("runs", done, len(cells))


def _conclude(cell: Cell, result: Record | Failure, store: Store) -> None:
    if isinstance(result, Failure):
        cell.error = result.message
    else:
        cell.record = replace(result, calls={})
    if cell.job and cell.status != "passed":
        cell.kept = store.keep_failed(cell.job)
