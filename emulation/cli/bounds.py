"""`qosnet bounds`: worst-case delays by network calculus."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec import to_builtins

from qosnet.emulation.cli.options import (
    CapacityOption,
    ColumnsOption,
    DelayOption,
    DelayUnitOption,
    FormatOption,
    JsonOption,
    ScaleOption,
)
from qosnet.emulation.cli.output import print_json, print_notes, print_table
from qosnet.emulation.cli.run import SeedOption, SetOption, settings_of
from qosnet.emulation.core.files import write_whole
from qosnet.emulation.runner.bounds import DelayBounds, delay_bounds
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import human_fraction, human_size, human_time

_MOST_LISTED = 40
_MOST_NOTES = 10


def bounds(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A scenario, or Saihu's output-port JSON.", show_default=False
        ),
    ],
    export: Annotated[
        Path | None,
        typer.Option("--export", metavar="FILE.json", help="Write the network in Saihu's format."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace that file.")] = False,
    seed: SeedOption = None,
    assignments: SetOption = None,
    capacity: CapacityOption = None,
    delay: DelayOption = None,
    scale: ScaleOption = None,
    format: FormatOption = None,
    columns: ColumnsOption = None,
    delay_unit: DelayUnitOption = None,
    as_json: JsonOption = False,
) -> None:
    """Bound the delay of token-bucket flows that share a class, and each queue's backlog."""
    if export and export.exists() and not force:
        raise InputError(f"{quoted(str(export))} exists; --force replaces it")
    settings = settings_of(
        assignments, capacity, delay, scale, format=format, columns=columns, delay_unit=delay_unit
    )
    found = delay_bounds(file, seed=seed, settings=settings)
    notes = found.notes[:_MOST_NOTES]
    if more := len(found.notes) - len(notes):
        notes.append(f"and {more:,} more, in --json")
    if export:
        document = found.to_saihu()
        write_whole(export, json.dumps(document, indent=1).encode() + b"\n")
        if any(server.keys() & {"propagation_delay", "jitter"} for server in document["servers"]):
            notes.append("other tools leave out the links' delays: add each flow's propagation_s")
    print_notes(map(printable, notes))
    if as_json:
        keys = ("flows", "servers", "unbounded", "notes")
        print_json({key: to_builtins(getattr(found, key)) for key in keys})
    else:
        _print(found)


def _print(found: DelayBounds) -> None:
    flows = [
        (name, _time(each.delay_s), each.method, _time(each.propagation_s), len(each.path))
        for name, each in sorted(found.flows.items(), key=lambda item: -item[1].delay_s)
    ]
    queues = [
        (name, _time(x.delay_s), human_size(round(x.backlog_bytes)), human_fraction(x.utilisation))
        for name, x in sorted(found.servers.items(), key=lambda item: -item[1].delay_s)
    ]
    _table(("flow", "delay bound", "method", "of it on links", "queues"), flows)
    if queues:
        print()
        _table(("queue", "longest wait", "backlog", "load"), queues)
    if found.unbounded:
        print()
        _table(("no bound for", "because"), list(found.unbounded.items()))


def _table(headings: tuple[str, ...], rows: list[Any]) -> None:
    right = set(headings[1:]) - {"method", "because"}
    print_table(headings, rows[:_MOST_LISTED], right=right)
    if rows[_MOST_LISTED:]:
        print(f"and {len(rows) - _MOST_LISTED:,} more, in --json")


def _time(seconds: float) -> str:
    return human_time(seconds * 1e9)
