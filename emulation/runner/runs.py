"""One run from start to end, for code that has no event loop."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.actions import Call
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.results.folder import RunFolder
from qosnet.emulation.results.result import Result
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.scenario.overrides import located
from qosnet.protocols.core.config import MILLISECOND


def run(
    scenario: object,
    *,
    backend: str = "auto",
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
) -> Result:
    """Runs a scenario to its end, as `qosnet run` does.

    `scenario` is a scenario file, a mapping in that format, or a topology, which converges and
    stops. `backend` is auto, mininet, loopback, sim or model. `out` is a new or empty folder for
    the run's files; without it none are written. `settings` maps dotted paths to values, as `--set`
    does: `{"protocols.premium": "sp"}`.

    Raises InputError for bad input, and EmulationError if this machine cannot do it or the
    emulation broke. A failed audit or expectation raises nothing: see `Result.passed`.
    """
    parsed = read_scenario(scenario, seed=seed, settings=located(settings))
    return conduct(parsed, checked_backend(parsed, backend), None if out is None else Path(out))


def checked_backend(scenario: Scenario, name: str) -> type[Backend]:
    """Its warnings go to whoever called the caller."""
    kind, _ = choose_backend(name)
    for warning in scenario.check(kind):
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    return kind


def conduct(
    scenario: Scenario,
    backend: type[Backend],
    out: Path | None = None,
    *,
    keep_rows: bool = True,
    on_tick: Callable[[Conductor], None] | None = None,
) -> Result:
    """`run`, for a scenario that has been read and checked."""
    folder = None if out is None else open_folder(out, scenario)
    return play(Conductor(scenario, backend, folder, keep_rows=keep_rows, on_tick=on_tick))


def open_folder(out: Path, scenario: Scenario) -> RunFolder:
    folder = RunFolder(out, scenario.stored(), scenario.plugins, _write_report)
    if scenario.automatic_group_size:
        folder.write_groups(scenario.topology)
    return folder


def _write_report(folder: Path) -> None:
    from qosnet.emulation.view.page import write_report  # which a run without a folder is spared

    write_report(folder)


async def place(conductor: Conductor, call: Call) -> Row:
    """Play a call, and give the row of its first attempt once it has an outcome."""
    book = conductor.tracker(Calls).book
    book.await_outcome(call.id)
    await conductor.play(call)
    deadline = conductor.now() + conductor.patience()
    while (row := book.take_outcome(call.id)) is None:
        if conductor.now() > deadline:
            raise EmulationError(f"call {call.id} was neither accepted nor rejected")
        await conductor.advance(conductor.now() + MILLISECOND)
    return row


def play(conductor: Conductor) -> Result:
    if conductor.backend.virtual_time:
        from qosnet.emulation.backends.sim.backend import complete

        return complete(conductor.run())
    import trio

    # Between checkpoints a record may be half written.
    return trio.run(conductor.run, restrict_keyboard_interrupt_to_checkpoints=True)
