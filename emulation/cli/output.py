"""What commands print. Users' text is always shown as it is, never as Rich markup."""

import json
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qosnet.emulation.cli.streams import escaped
from qosnet.topologies.text.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_PIPE_WIDTH = 10_000


def print_json(value: object) -> None:
    """The one JSON value on standard output: indented on a terminal, compact in a pipe."""
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None, allow_nan=False))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"wrote {path}", file=sys.stderr)


def check_drawing(path: Path | None) -> None:
    if path and path.suffix.lower() != ".svg":
        raise InputError(f"--draw {path}: drawings are SVG, so end the name in .svg")


def console(*, stderr: bool = False) -> "Console":
    """A console with markup off. For colour, pass `style=` or a `rich.text.Text`."""
    from qosnet.emulation.cli.rich_console import SafeConsole

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else _PIPE_WIDTH  # so that grep sees whole lines
    return SafeConsole(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, right: Collection[str] = ()
) -> "Table":
    """A plain table, with the columns named in `right` aligned right.

    If every heading is empty there is no header, which suits rows of a label and a value.
    """
    from rich.table import Table
    from rich.text import Text

    result = Table(box=None, pad_edge=False, show_header=any(headings), header_style="bold")
    for heading in headings:
        justify_right = heading in right
        result.add_column(
            Text(heading), justify="right" if justify_right else "left", overflow="fold"
        )
    for row in rows:
        result.add_row(
            *(cell if isinstance(cell, Text) else Text(escaped(str(cell))) for cell in row)
        )
    return result


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, right: Collection[str] = ()
) -> None:
    terminal = console()
    with terminal.capture() as captured:
        terminal.print(table(headings, rows, right=right))
    for line in captured.get().splitlines():
        print(line.rstrip(), file=terminal.file)  # its colours are Rich's own
