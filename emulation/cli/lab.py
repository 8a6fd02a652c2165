"""`qosnet up` and `qosnet down`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.cli.asking import NameOption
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
from qosnet.emulation.cli.run import (
    BackendOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    settings_of,
)
from qosnet.emulation.cli.verdict import node_count, print_summary, timing_warning
from qosnet.emulation.lab import client, registry
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_time


def up(
    scenario: ScenarioArgument,
    name: Annotated[
        str | None, typer.Option("--name", metavar="LAB", help="What to call it. By default, lab.")
    ] = None,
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
    """Start a lab: a network that stays up until `qosnet down`."""
    facts = client.start(
        name if name is not None else os.environ.get(registry.NAME_VARIABLE) or "lab",
        source=scenario,
        backend=backend,
        out=out and str(out),
        seed=seed,
        settings=settings_of(
            assignments,
            capacity,
            delay,
            scale,
            demands,
            format=format,
            columns=columns,
            delay_unit=delay_unit,
            mirror_demands=mirror_demands,
        ),
    )
    if as_json:
        print_json(facts)
        return
    print(
        f"{facts['name']} is up: {node_count(facts)} and",
        f"{counted(facts['links'], 'link')} on {facts['backend']},",
        f"converged in {human_time(facts['converged_s'] * 1e9)}",
    )
    print(f"recording in {facts['folder']}")


def down(
    name: NameOption = None,
    now: Annotated[bool, typer.Option("--now", help="Neither settle nor audit.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Settle and audit a lab, stop it, and complete its run folder."""
    with client.connect(name, wake=True) as connection:
        connection.send("down", now=now)
        result = connection.result()
        connection.wait_for_end()
    summary = result["summary"]
    if as_json:
        print_json(summary)
        print_notes(timing_warning(summary))
    elif now:
        print(f"stopped without an audit; what it recorded is in {result['folder']}")
    else:
        print_summary(summary, Path(result["folder"]))
    raise typer.Exit(0 if now or summary["passed"] else 1)
