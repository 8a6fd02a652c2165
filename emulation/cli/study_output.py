"""What `sweep` and `reproduce` share: their options, progress and tables."""

import time
from collections.abc import Collection, Iterable, Sequence
from typing import Annotated

import typer

from qosnet.emulation.cli.bar import Bar
from qosnet.emulation.cli.output import console, table
from qosnet.emulation.studies.findings import Table

JobsOption = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="N", min=1, help="Worker processes. By default, one per core."
    ),
]

_REDRAW_S = 0.05
_PLAIN_LINE_S = 10
_NO_FOLDING = 10_000


class Meter:
    """Counts finished jobs on standard error: one moving line on a terminal, else a few lines.

    It says nothing for the first `silent_s` seconds.
    """

    def __init__(self, silent_s: float = 0) -> None:
        self._speaks_from = time.monotonic() + silent_s
        self._bar = Bar()
        self._label = ""
        self._began = self._drawn = 0.0
        self._done_before = 0

    def update(self, label: str, done: int, total: int) -> None:
        now = time.monotonic()
        if now < self._speaks_from:
            return
        if label != self._label or not done:
            self._label, self._began, self._done_before = label, now, done
        elif done < total and now - self._drawn < (
            _REDRAW_S if self._bar.is_live else _PLAIN_LINE_S
        ):
            return
        self._drawn = now
        line = f"{label}: {done:,} of {total:,}"
        if self._done_before < done < total:
            left = (now - self._began) / (done - self._done_before) * (total - done)
            line += (
                ", about " + (f"{left:.0f} s" if left < 100 else f"{left / 60:.0f} min") + " left"
            )
        self._bar.show(line, done, total)

    def clear(self) -> None:
        self._bar.clear()


def print_findings_table(found: Table) -> None:
    shown = [(index, column) for index, column in enumerate(found.columns) if column.heading]
    rows = [[_cell(row[index], column.format) for index, column in shown] for row in found.rows]
    numeric = [
        column.heading
        for index, column in shown
        if column.format or all(isinstance(row[index], int | float | None) for row in found.rows)
    ]
    print(f"\n{found.title}")
    print_wide([column.heading for _, column in shown], rows, right=numeric)


def print_wide(
    headings: Sequence[str], rows: Iterable[Sequence[object]], right: Collection[str]
) -> None:
    """A row stays one line however narrow the terminal, since a folded figure cannot be read."""
    terminal = console()
    terminal.width = _NO_FOLDING
    terminal.print(table(headings, rows, right=right), crop=False)


def _cell(value: object, spec: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, spec)
