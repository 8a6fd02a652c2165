"""What the command line asks of each lab that a script starts."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple


class LabRequest(NamedTuple):
    title: str  # of the run
    name: str | None  # of the lab
    out: Path | None
    seed: int | None
    settings: Mapping[str, object]
    report: Callable[[Mapping[str, Any], Path], None]  # is given the summary and the folder
