"""Text as rows of cells, however a spreadsheet or a script split them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice
from typing import NamedTuple

from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.headings import end_columns
from qosnet.topologies.readers.lines import numbered_lines
from qosnet.topologies.text import limits
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import is_rate_unit, is_time_unit, split_quantity

SPACES = " "
_BRACKETS = "()"
_SAMPLE = 200  # lines from which the delimiter is chosen; every row must then fit it
_LONGEST_SAMPLE = 10_000
_COMMENT = re.compile(r"\s*(?:#|%|//)")
_TRAILING_COMMENT = re.compile(r"\s(?:#|//)(?:\s|$)")
_RULE = re.compile(r"(?=.*(?:---|===))[-=+|:\s]+|sep=.\s*")
_BRACKETED = re.compile(r"\s*[(\[][\s(\[]*+([^()\[\]]*+)[)\]][\s)\]]*+([^()\[\]]*)")
_ARROWS = {"-", "--", "->", "<->", "-->", "<-->", "=>", "<=>", "→", "↔"}
# A unit, in brackets or after its number, belongs to the word before it.
_WORD = re.compile(
    r'(?<!\S)(?:"[^"]*+"|\([^()]*+\)(?!\S)'
    r"|[\d.,]++ (?i:[kmg]?(?:bps|bit/s)|km|ms)(?!\S)|(?<=\s)[\d.,]++ [nu]?s(?!\S)"
    r"|\S++(?: [(\[][^\s()\[\]]*+[)\]])?)"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_END = "\uffff"  # a last line, which only an unclosed quote swallows


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the blank ones at its end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_figure(cell: str) -> bool:
    """Whether it is a number, bare or with a unit that a link's figures take."""
    number, unit = split_quantity(cell) or ("", "")
    is_unit = unit.lower() in ("", "km", "%") or is_rate_unit(unit) or is_time_unit(unit)
    return bool(number) and is_unit and number.count(".") < 3


class Sheet:
    """`rows` hold something. `comments` are those above the first row, split like rows."""

    def __init__(self, text: str, draft: Draft, delimiter: str = "") -> None:
        self.delimiter = delimiter or _delimiter_of(text)
        self.rows: list[Row] = []
        self.comments: list[Row] = []
        self._draft = draft
        hidden: list[Row] = []
        for row, is_comment in self._split_rows(text):
            if len(self.rows) + len(hidden) > limits.MAX_RECORDS:
                raise InputError(f"too many rows: the limit is {limits.MAX_RECORDS:,}")
            (hidden if is_comment else self.rows).append(row)
        if not self.rows:
            raise InputError("holds no rows but comments")
        self._sort_comments(hidden)
        self._drop_padding()

    def _split_rows(self, text: str) -> Iterator[tuple[Row, bool]]:
        lines = numbered_lines(text)
        for number, line in lines:
            is_comment = bool(_COMMENT.match(line))
            if _RULE.fullmatch(line):
                continue
            if is_comment:
                cells = _split(line[:_LONGEST_SAMPLE], self.delimiter)
            elif '"' in line and self.delimiter not in (SPACES, _BRACKETS):
                self._draft.where = number
                cells = _quoted_cells(line, (later for _, later in lines), self.delimiter)
            else:
                cells = _split(_TRAILING_COMMENT.split(line)[0], self.delimiter)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells), is_comment
        self._draft.where = 0

    def _sort_comments(self, hidden: list[Row]) -> None:
        names = {cell for row in self.rows for cell in row.cells[:4]} if hidden else set()
        first = self.rows[0].line
        for row in hidden:
            if row.cells[0] in names and row.cells[0][1:2].isalnum():
                self.rows.append(row)  # a node is called #1
                continue
            cells = [row.cells[0].lstrip("#%/ "), *row.cells[1:]]
            cells = cells if cells[0] else cells[1:]
            if row.line < first:
                self.comments.append(Row(row.line, cells))
            if len(cells) > 1 and any(cell in names for cell in cells[:2]):
                self._draft.note("file: skipped {}", "commented-out row")
        self.rows.sort()

    def _drop_padding(self) -> None:
        """Blank columns on the left, tabs that only align, and arrows between two nodes."""
        wide = [row.cells for row in self.rows if len(row.cells) > 1]
        is_aligned = (
            self.delimiter == "\t"
            and len({len(cells) for cells in wide}) > 1
            and len({sum(map(bool, cells)) for cells in wide}) == 1
        )
        margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in self.rows)
        for row in self.rows:
            row.cells[:] = filter(None, row.cells) if is_aligned else row.cells[margin:]
        last = self.rows[-1].cells
        if len(last) > 2 and last[1] in _ARROWS and not set(last[2:]) & _ARROWS:
            arrowed = [row for row in self.rows if row.cell(1) in _ARROWS]
            if all(row.cell(1) in _ARROWS for row in self.rows if row.line >= arrowed[0].line):
                for row in arrowed if arrowed[1:] or last[1] != "-" else ():
                    del row.cells[1]

    def shown(self, row: Row) -> str:
        return quoted((SPACES if self.delimiter == _BRACKETS else self.delimiter).join(row.cells))

    def number_reader(self, figures: Iterable[str]) -> Callable[[str], str]:
        """What rewrites a number such as 1,500 or 1.500 the way that these figures write theirs."""
        marks = set()
        for cell in set(figures):
            number, _ = split_quantity(cell) or ("", "")
            if (match := re.fullmatch(r"\d*([.,])\d+", number)) and not _THOUSANDS.fullmatch(
                number
            ):
                marks.add(match[1])

        def settled(cell: str) -> str:
            number, unit = split_quantity(cell) or ("", "")
            if not _THOUSANDS.fullmatch(number):
                return cell
            mark = number[-4]
            as_whole, as_decimal = number.replace(mark, ""), number.replace(mark, ".")
            if len(marks) == 1:
                return (as_decimal if mark in marks else as_whole) + unit
            if mark == "." and self.delimiter != ";":
                return cell
            raise InputError(f"{quoted(number)} is ambiguous: write {as_whole} or {as_decimal}0")

        return settled


def _quoted_cells(line: str, later: Iterator[str], delimiter: str) -> list[str]:
    """Takes further lines only while a quote is open."""

    def feed() -> Iterator[str]:
        yield f"{line}\n"
        for each in later:
            yield f"{each}\n"
        yield _END

    try:
        cells = next(csv.reader(feed(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [_END]
    if cells[-1].endswith(_END):
        raise InputError("a quote on this line is never closed")
    return [cell.strip() for cell in cells]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _BRACKETS:
        if not (match := _BRACKETED.fullmatch(line)):
            return _split(line, SPACES)
        inside = match[1].split(next((mark for mark in ";," if mark in match[1]), None))
        after = _split(re.sub(r"[,;:](?!\d)|^[,;:=]", " ", match[2]), SPACES)
        return [cell.strip(" \t'\"") for cell in inside] + after
    # Some editors turn only some tabs into spaces.
    if delimiter == SPACES or (delimiter == "\t" and "\t" not in line):
        return [cell.strip('"') for cell in _WORD.findall(line.rstrip().rstrip(",;"))]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _delimiter_of(text: str) -> str:
    holding = (
        _TRAILING_COMMENT.split(line[:_LONGEST_SAMPLE])[0]
        for _, line in numbered_lines(text)
        if not (_COMMENT.match(line) or _RULE.fullmatch(line)) and line.strip("\t;,|[] ")
    )
    lines = [line for line in islice(holding, _SAMPLE) if not line.strip("\t;, ").isdecimal()]

    def are_most(count: int) -> bool:
        return 2 * count > len(lines) or (count > 0 and len(lines) == 2)

    if are_most(sum(bool(_BRACKETED.fullmatch(line)) for line in lines)):
        return _BRACKETS
    by_spaces = [cells for line in lines if len(cells := _split(line, SPACES)) > 1]
    if by_spaces and all(cell[:1] + cell[-1:] == "()" for row in by_spaces for cell in row[:2]):
        return SPACES  # a grid's nodes are tuples
    for delimiter in "\t;,|":
        split = [_split(line, delimiter) for line in lines if delimiter in line]
        rows = [cells for cells in split if sum(map(bool, cells)) > 1]
        if not rows:
            continue
        if any(end_columns(cells) for cells in rows[: 1 if are_most(len(rows)) else None]):
            return delimiter
        # Half of a matrix has rows with one cell.
        if are_most(len(split)):
            is_inside = are_most(len(by_spaces)) and _is_inside_cells(delimiter, rows, by_spaces)
            return SPACES if is_inside else delimiter
    if are_most(len(by_spaces)) or not lines:
        return SPACES
    raise InputError(
        "is in no format that qosnet reads; an edge list has two nodes a row, like A,B"
    )


def _is_inside_cells(delimiter: str, rows: list[list[str]], by_spaces: list[list[str]]) -> bool:
    """Whether spaces are what splits these rows, as in `Perth,+AU Darwin,+AU 2,5`."""
    if not any(SPACES in cell for cells in rows for cell in cells):
        return False
    if any(_share_names(rows, *pair) for pair in combinations(range(5), 2)):
        return False
    if delimiter == "\t":
        if all(is_figure(cell) for cells in by_spaces for cell in cells):
            return True
        if all(len(cells) == 3 and is_figure(cells[2]) for cells in by_spaces):
            return all(len(cells) == 2 for cells in rows)
    elif all(len(cells) > 2 and all(map(is_figure, cells[2:])) for cells in by_spaces):
        ends = "".join(cell for cells in by_spaces for cell in cells[:2])
        if delimiter not in ends.replace(",+", ""):
            return True
    return _share_names(by_spaces, 0, 1)


def _share_names(rows: list[list[str]], first: int, second: int) -> bool:
    columns = ({cells[at] for cells in rows if at < len(cells)} for at in (first, second))
    return bool(set.intersection(*columns) - {""})
