"""The format of calls.csv, which a `Result` reads back."""

import csv
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import mkstemp
from typing import Any
from weakref import finalize

from qosnet.emulation.core.sheets import Row, read_sheet, recover

CALLS_FILE = "calls.csv"
_READERS: dict[str, Callable[[str], Any]] = {
    "id": str,
    "attempt": int,
    "source": str,
    "destination": str,
    "offered_s": float,
    "requested_bps": int,
    "max_delay_s": float,
    "outcome": str,
    "cause": str,
    "path": json.loads,
    "links": json.loads,
    "rate_bps": int,
    "delay_bound_s": float,
    "crankbacks": int,
    "predicted_crankbacks": int,
    "signalling_hops": int,
    "setup_s": float,
    "start_s": float,
    "end_s": float,
    "end_cause": str,
    "outage_s": float,
    "reply_path": json.loads,
    "reply_links": json.loads,
    "class": str,
    "priority": int,
    "protect": str,
    "protected": float,
    "bare_links": json.loads,
    "bare_causes": json.loads,
    "backup_paths": json.loads,
    "blocked_link": int,
    "reason": str,
    "hold_s": float,
    "terms": str,
}
COLUMNS = tuple(_READERS)
PROTECTION_COLUMNS = ("protected", "bare_links", "bare_causes", "backup_paths")


def read_calls(path: Path) -> Iterator[Row]:
    """The rows of a calls.csv, with numbers and lists as such, and None for an empty cell."""
    return map(_typed, read_sheet(path))


def row_from_line(line: str) -> Row:
    return _typed(dict(zip(COLUMNS, map(recover, next(csv.reader([line]))), strict=True)))


def _typed(row: dict[str, str]) -> Row:
    return {key: _READERS.get(key, str)(cell) if cell else None for key, cell in row.items()}


class SpooledCalls:
    """A calls.csv that lasts for as long as this does."""

    def __init__(self) -> None:
        descriptor, name = mkstemp(prefix="qosnet-", suffix=".csv")
        os.close(descriptor)
        self.path = Path(name)
        finalize(self, self.path.unlink, missing_ok=True)

    def __iter__(self) -> Iterator[Row]:
        return read_calls(self.path)
