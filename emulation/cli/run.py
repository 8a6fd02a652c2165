"""`qosnet run` and `qosnet demo`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.cli.example import EXAMPLES
from qosnet.emulation.cli.options import (
    CapacityOption,
    ColumnsOption,
    DelayOption,
    DelayUnitOption,
    DemandsOption,
    FormatOption,
    JsonOption,
    MirrorOption,
    ScaleOption,
)
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.progress import Progress
from qosnet.emulation.cli.verdict import print_summary, timing_warning
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.interrupts import endings_interrupt, held_interrupts
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.results.folder import unused_folder
from qosnet.emulation.results.result import Result
from qosnet.emulation.runner.runs import open_folder, play
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.scenario.overrides import parse_assignments

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO|TOPOLOGY", help="A scenario file, or a topology.", show_default=False
    ),
]
BackendOption = Annotated[
    str, typer.Option("--backend", metavar="NAME", help="auto, mininet, loopback, sim or model.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="A new or empty folder. By default, one under ./runs."
    ),
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", metavar="N", help="Replace the scenario's seed.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PATH=VALUE", help="Change a setting: protocols.premium=sp. Repeatable."
    ),
]


def run(
    scenario: ScenarioArgument,
    backend: BackendOption = "auto",
    out: OutOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    capacity: CapacityOption = None,
    delay: DelayOption = None,
    scale: ScaleOption = None,
    format: FormatOption = None,
    columns: ColumnsOption = None,
    delay_unit: DelayUnitOption = None,
    demands: DemandsOption = None,
    mirror_demands: MirrorOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario and write its run folder. A bare topology converges and stops."""
    settings = settings_of(
        assignments,
        capacity,
        delay,
        scale,
        demands,
        format=format,
        columns=columns,
        delay_unit=delay_unit,
        mirror_demands=mirror_demands,
    )
    _run(lambda: read_scenario(scenario, seed=seed, settings=settings), backend, out, as_json)


def demo(
    backend: BackendOption = "auto",
    out: OutOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run 50 switches under a load of calls, through the loss of a link and a switch."""
    path, settings = EXAMPLES / "demo.yaml", settings_of(assignments)
    _run(lambda: read_scenario(path, seed=seed, settings=settings), backend, out, as_json)


def settings_of(
    assignments: list[str] | None,
    capacity: str | None = None,
    delay: str | None = None,
    scale: str | None = None,
    demands: Path | None = None,
    format: str | None = None,
    **reading: object,
) -> dict[str, object]:
    """Those options, as `read_scenario` takes them."""
    flags = {
        "capacity": capacity,
        "delay": delay,
        "scale": scale,
        "topology_format": format,
        **reading,
    }
    flags["demands"] = str(demands.expanduser().absolute()) if demands else None
    given = {key: text for key, text in flags.items() if text is not None}
    return parse_assignments(assignments or ()) | given


def _run(read: Callable[[], Scenario], backend: str, out: Path | None, as_json: bool) -> None:
    with endings_interrupt():
        with Progress().shown() as progress:
            result, out = _play(read(), backend, out, progress)
        with suppress(KeyboardInterrupt), held_interrupts(until_repeated=True):
            if as_json:
                print_json(result.summary)
                print_notes(timing_warning(result.summary))
            else:
                print_summary(result.summary, out)
    raise typer.Exit(0 if result.passed else 1)


def _play(
    scenario: Scenario, backend: str, out: Path | None, progress: Progress
) -> tuple[Result, Path]:
    kind, why = choose_backend(backend)
    progress.note([*scenario.topology.notes, *filter(None, [why])])
    progress.note(scenario.check(kind))
    out = out or unused_folder(Path("runs"), scenario.name)
    folder = open_folder(out, scenario)
    progress.starting(scenario.topology, kind.name)
    conductor = Conductor(scenario, kind, folder, on_tick=progress.update)
    progress.follow(conductor)
    try:
        return play(conductor), out
    except KeyboardInterrupt:
        result: Result | None = getattr(conductor, "result", None)
        if result is None or result.summary["status"] != "finished":
            progress.note([f"interrupted; what was written is in {out}"])
            raise typer.Exit(130) from None
        if not (folder.path / "report.html").exists():
            progress.note(
                [f"interrupted after the verdict; `qosnet report {out}` writes the report"]
            )
        return result, out
