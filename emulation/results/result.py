"""What a run gives back."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from qosnet.emulation.core.sheets import Row
from qosnet.emulation.results.calls import CALLS_FILE, read_calls
from qosnet.emulation.results.forwarding import tables_document
from qosnet.protocols.core.tables import Tables
from qosnet.topologies.model import Topology


class Result:
    """`summary`, `calls` and `tables` are the run folder's files as Python data.

    `passed` says that the run finished with a clean audit and met every expectation. `folder` is
    None if no files were written.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        folder: Path | None,
        topology: Topology,
        tables: dict[int, Tables],
        rows: Iterable[Row],
    ) -> None:
        self.summary = summary
        self.folder = folder
        self.passed: bool = summary["passed"]
        self._topology, self._tables, self._rows = topology, tables, rows

    @cached_property
    def calls(self) -> list[Row]:
        """A row for each attempt of each call, with None for an empty cell."""
        return list(read_calls(self.folder / CALLS_FILE)) if self.folder else list(self._rows)

    @cached_property
    def tables(self) -> dict[str, Any]:
        return tables_document(self._topology, self._tables)

    def __repr__(self) -> str:
        return f"<Result {'passed' if self.passed else 'failed'}, folder={self.folder}>"
