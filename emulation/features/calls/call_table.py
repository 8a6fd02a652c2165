"""Reads a table of calls row by row, however a spreadsheet or a script saved it."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

from qosnet.topologies.text.encoding import read_lines
from qosnet.topologies.text.errors import InputError, quoted

_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 50  # lines
_UNIT = r"[kmgt]?(?:bps|bit/s|b/s)|[numµ]?s|sec|seconds|min|h|[kmg]?b|bytes"
_HEADING = re.compile(rf"(.+?)(?:[\s_]*[(\[]\s*({_UNIT})\s*[)\]]|[\s_]+({_UNIT}))?", re.I | re.S)
_NUMBER = re.compile(r"[-+]?[\d.,][\d.,'\u2019\s]*(?:e[-+]?\d+)?", re.I)
_IN_DOUBT = re.compile(r"([1-9]\d{0,2})([.,])(\d{3})(?![\d.,eE])")  # a fraction, or thousands?
_WITH_FRACTION = re.compile(r"\d*([.,])\d+(?![\d.,])")
_USUAL_UNITS = {
    **dict.fromkeys(("at", "hold", "max_delay"), "s"),
    **dict.fromkeys(("rate", "peak"), "Mbps"),
    **dict.fromkeys(("burst", "max_packet"), "B"),
}
_FIGURES = {*_USUAL_UNITS, "slack"}
_LEAST_CELLS = 4  # of a call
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
    *("source", "destination", "offered_s", "requested_bps", "max_delay_s", "class"),
    *("priority", "protect", "hold_s", "terms"),
)


class Rows:
    """Gives each row's line, and its cells that hold anything by `keys`, with their units."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.name, self._path = str(path), path
        head = list(islice(read_lines(path), _HEADER_WITHIN))
        self._line, self._delimiter, self._header = self._find_header(head, required)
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

    def keep(self, keys: Collection[str]) -> None:
        """Leaves the other columns unread."""
        self._columns = [column for column in self._columns if column[1] in keys]

    def __iter__(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Of a run's own file, each call's first attempt."""
        attempt = self._header.index("attempt") if self.is_of_a_run else None
        for line, cells in self._rows():
            if attempt is None or cells[attempt : attempt + 1] == ["1"]:
                yield line, self._by_key(line, cells)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(read_lines(self._path), self._line, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line, width = self._line + 1, len(self._header)
        try:
            for typed in reader:
                cells = [cell.strip() for cell in typed]
                if any(cells) and not self._is_comment(cells) and cells != self._header:
                    if any(cells[width:]):
                        raise self.error(
                            line,
                            f"this row has {len(cells)} cells under {width} headings; put quotes"
                            f" round a value that holds {quoted(self._delimiter)}",
                        )
                    yield line, cells
                line = self._line + 1 + reader.line_num
        except csv.Error as error:
            raise self.error(line, f"a quote here is never closed ({error})") from None

    def _is_comment(self, cells: list[str]) -> bool:
        """A row may begin with a spreadsheet's #N/A, or with a name like #7."""
        if not cells[0].startswith("#"):
            return False
        return not cells[0][1:2].isalnum() or len(cells) < min(len(self._header), _LEAST_CELLS)

    def _by_key(self, line: int, cells: list[str]) -> dict[str, str]:
        found = {}
        for at, key, unit in self._columns:
            if at < len(cells) and (cell := cells[at]):
                if self.is_of_a_run:
                    cell = cell.removeprefix("'")
                elif key in _FIGURES and (match := _IN_DOUBT.match(cell)):
                    cell = self._settled(line, key, match) + cell[match.end() :]
                if (unit or key in _USUAL_UNITS) and _NUMBER.fullmatch(cell):
                    if not unit and cell.strip("0.,"):
                        heading = quoted(f"{self._header[at]} ({_USUAL_UNITS[key]})")
                        problem = f"has no unit; give one there, or in the heading, like {heading}"
                        raise self.error(line, f"{key}: {quoted(cell)} {problem}")
                    cell += unit
                found[key] = cell
        return found

    def _settled(self, line: int, key: str, figure: re.Match[str]) -> str:
        whole, mark, rest = figure.groups()
        decimal = self._decimal_mark or ("." if mark == "." and self._delimiter != ";" else None)
        if decimal is None:
            fix = f"write {whole}{rest} or {whole}.{rest}0"
            raise self.error(line, f"{key}: {quoted(figure[0])} is ambiguous: {fix}")
        return f"{whole}.{rest}" if mark == decimal else whole + rest

    @cached_property
    def _decimal_mark(self) -> str | None:
        """That of the first figure that leaves no doubt."""
        places = [at for at, key, _ in self._columns if key in _FIGURES]
        for _, cells in self._rows():
            for cell in (cells[at] for at in places if at < len(cells)):
                if (match := _WITH_FRACTION.match(cell)) and not _IN_DOUBT.match(cell):
                    return match[1]
        return None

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
