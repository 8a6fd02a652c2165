"""CSV files that are safe to open in a spreadsheet, and that give back exactly what was written.

Text that begins like a formula gets an apostrophe in front. So does text that begins with an
apostrophe, so that removing one leading apostrophe always restores it.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from msgspec import json

from qosnet.emulation.core.files import RecordFile

Row = dict[str, Any]

_RISKY = ("=", "+", "-", "@", "'")
_NEEDS_QUOTES = re.compile('[,"\r\n]')
_CHUNK = 64_000


def protect(text: str) -> str:
    return "'" + text if text.lstrip().startswith(_RISKY) or text[:1] in ("\t", "\r") else text


def recover(cell: str) -> str:
    return cell.removeprefix("'")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return protect(value)
    if isinstance(value, list | tuple):
        return json.encode(value).decode()
    if isinstance(value, bool):
        return str(value).lower()
    return value


def cell_text(value: object) -> str:
    """As `Sheet.write` would put it in a line."""
    text = "" if value is None else str(_cell(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


class Sheet:
    """Only whole rows reach the file. None is an empty cell, and a list is JSON.

    Without a path, rows go to the list `kept`, or are dropped.
    """

    def __init__(
        self, path: Path | None, columns: Sequence[str], kept: list[Row] | None = None
    ) -> None:
        self.drops_rows = path is None and kept is None
        self._columns, self._kept = columns, kept
        self._file = RecordFile(path) if path else None
        self._pending = io.StringIO()
        self._writer = csv.writer(self._pending, lineterminator="\n")
        self._writer.writerow(map(_cell, columns))
        self._spill()

    def write(self, row: Iterable[object]) -> None:
        if not self._file:
            if self._kept is not None:
                self._kept.append(dict(zip(self._columns, row, strict=True)))
            return
        self._writer.writerow(map(_cell, row))
        if self._pending.tell() > _CHUNK:
            self._spill()

    def write_lines(self, lines: Iterable[str]) -> None:
        """Whole rows made with `cell_text`, for a sheet that has a file."""
        self._pending.write("".join(lines))
        self._spill()

    def flush(self) -> None:
        self._spill()
        if self._file:
            self._file.check()

    def _spill(self) -> None:
        text = self._pending.getvalue()
        self._pending.seek(0)
        self._pending.truncate()
        if self._file:
            self._file.write(text.encode())

    def close(self) -> None:
        if self._file:
            with self._file:
                self._spill()


def read_sheet(path: Path) -> Iterator[dict[str, str]]:
    """Each row by column, as it was before it was protected. A last row cut short is left out."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.reader(line for line in file if line.endswith("\n"))
        columns = next(rows, [])
        for row in rows:
            if len(row) == len(columns):
                yield dict(zip(columns, map(recover, row), strict=True))
