"""Reads a table of calls row by row, however a spreadsheet or a script saved it."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from qosnet.topologies.text.encoding import read_lines
from qosnet.topologies.text.errors import InputError, quoted

_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 50  # lines
_UNIT = r"[kmgt]?(?:bps|bit/s|b/s)|[numµ]?s|sec|seconds|min|h|[kmg]?b|bytes"
_HEADING = re.compile(rf"(.+?)(?:[\s_]*[(\[]\s*({_UNIT})\s*[)\]]|[\s_]+({_UNIT}))?", re.I | re.S)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:e[-+]?\d+)?", re.I)
_SPELLINGS = {"sec": "s", "seconds": "s", "bytes": "B"}
_SYNONYMS = {
    **dict.fromkeys(("offered", "time", "arrival", "arrival_time", "start_time"), "at"),
    **dict.fromkeys(("source", "src", "origin"), "from"),
    **dict.fromkeys(("destination", "dest", "dst", "target"), "to"),
    **dict.fromkeys(("requested", "bandwidth"), "rate"),
    **dict.fromkeys(("duration", "holding_time"), "hold"),
}
# In a run's own calls.csv, what was asked for. The other columns tell what came of it.
_OF_A_RUN = (
    *("attempt", "source", "destination", "offered_s", "requested_bps", "max_delay_s", "class"),
    *("priority", "protect", "hold_s", "terms"),
)


class Rows:
    """Gives each row's line, and its cells that hold anything by `keys`, with their units."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.name = str(path)
        lines = read_lines(path)
        head = list(islice(lines, _HEADER_WITHIN))
        self._line, self._delimiter, self._header = self._find_header(head, required)
        self._lines = chain(head[self._line :], lines)
        self.is_of_a_run = {"attempt", "offered_s", "outcome"} <= set(self._header)
        self._columns = [
            (at, *_meaning(heading))
            for at, heading in enumerate(self._header)
            if heading and (heading in _OF_A_RUN or not self.is_of_a_run)
        ]
        self.keys = [key for _, key, _ in self._columns]
        for key in self.keys:
            if self.keys.count(key) > 1:
                raise self.error(self._line, f"two columns give {quoted(key)}; keep one")
        for key in required:
            if key not in self.keys:
                raise self.error(self._line, f"there is no column {quoted(key)}")

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}:{line}: {problem}")

    def header_error(self, problem: str) -> InputError:
        return self.error(self._line, problem)

    def __iter__(self) -> Iterator[tuple[int, dict[str, str]]]:
        reader = csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True)
        line, width = self._line + 1, len(self._header)
        try:
            for typed in reader:
                cells = [cell.strip() for cell in typed]
                if any(cells) and not cells[0].startswith("#") and cells != self._header:
                    if any(cells[width:]):
                        raise self.error(
                            line,
                            f"this row has {len(cells)} cells under {width} headings; put quotes"
                            f" round a value that holds {quoted(self._delimiter)}",
                        )
                    yield line, self._by_key(cells)
                line = self._line + 1 + reader.line_num
        except csv.Error as error:
            raise self.error(line, f"a quote here is never closed ({error})") from None

    def _by_key(self, cells: list[str]) -> dict[str, str]:
        found = {}
        for at, key, unit in self._columns:
            if at < len(cells) and (cell := cells[at]):
                if self.is_of_a_run:
                    cell = cell.removeprefix("'")
                found[key] = cell + unit if unit and _NUMBER.fullmatch(cell) else cell
        return found

    def _find_header(self, head: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        """The first line that names a needed column. Titles and comments may precede it."""
        for number, line in enumerate(head, 1):
            readings = [
                (sum(_meaning(cell)[0] in required for cell in cells if cell), delimiter, cells)
                for delimiter in _DELIMITERS
                for row in csv.reader([line.lstrip("# ")[:10_000]], delimiter=delimiter)
                for cells in [[cell.strip().strip('"') for cell in row]]
            ]
            named, delimiter, cells = max(readings, key=lambda each: each[0], default=(0, "", []))
            if named >= min(2, len(required)):
                return number, delimiter, cells
        raise InputError(f"{self.name}: has no header; name the columns: {', '.join(required)}")


def _meaning(heading: str) -> tuple[str, str]:
    """A column's key, and the unit of its bare numbers."""
    match = _HEADING.fullmatch(heading)
    assert match
    key, unit = re.sub(r"[\s-]+", "_", match[1].casefold()), match[2] or match[3] or ""
    return _SYNONYMS.get(key, key), _SPELLINGS.get(unit.lower(), unit)
