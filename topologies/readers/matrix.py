"""Square tables, with a row and a column for each node."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from qosnet.topologies.readers import headings
from qosnet.topologies.readers.attributes import is_bare
from qosnet.topologies.readers.cells import (
    NO_VALUE,
    link_fields,
    meaning_from_unit,
    meaning_of_bare,
    parse_figure,
)
from qosnet.topologies.readers.counts import counts_in, is_whole
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.headings import Meaning
from qosnet.topologies.readers.spreadsheet import Row, Sheet, is_figure
from qosnet.topologies.text.errors import InputError, quoted

_ABOVE = 50  # rows of titles and counts
_NOTHING = NO_VALUE | {"inf", "infinity", "∞", "x", ".", "false", "-1", "-1.0"}
_ZERO = re.compile(r"[-+]?(?=\.?0)0*[.,]?0*(?:e[-+]?\d+)? ?[a-z/]*")
_ONE = re.compile(r"1(?:[.,]0*)?(?:e[-+]?0+)?|true")
# What programs write for infinity.
_ENDLESS = re.compile(
    r"9{2,}(?:\.0*)?|10{5,}(?:\.0*)?|1(?:\.0*)?[eE]\+?0*(?:[5-9]|[1-9]\d)"
    r"|4294967295|2147483647|65535|32767"
)


def _is_nothing(cell: str) -> bool:
    folded = cell.casefold()
    return folded in _NOTHING or bool(_ZERO.fullmatch(folded))


def _is_one(cell: str) -> bool:
    return bool(_ONE.fullmatch(cell.casefold()))


def _is_entry(cell: str) -> bool:
    return is_figure(cell) or _is_nothing(cell) or _is_one(cell) or bool(meaning_from_unit(cell))


@dataclass
class Matrix:
    rows: list[Row]  # without their labels, and in the order of the columns
    labels: list[str]  # none, if the file has none
    above: list[Row]
    corner: str = ""

    def entries(self, draft: Draft) -> Iterator[tuple[int, int, str]]:
        """Row, column and text of each that holds something, while `draft.where` has its line."""
        nothing = set(filter(_is_nothing, self.values()))
        for a, row in enumerate(self.rows):
            draft.where = row.line
            yield from ((a, b, cell) for b, cell in enumerate(row.cells) if cell not in nothing)
        draft.where = 0

    def values(self) -> set[str]:
        return {cell for row in self.rows for cell in row.cells}

    def diagonal(self) -> set[str]:
        return {row.cell(index) for index, row in enumerate(self.rows)}

    def has_empty_diagonal(self) -> bool:
        return all(_is_nothing(cell) or _ENDLESS.fullmatch(cell) for cell in self.diagonal())

    def is_symmetric(self) -> bool:
        rows = self.rows
        return all(rows[b].cell(a) == c for a, r in enumerate(rows) for b, c in enumerate(r.cells))

    def has_gaps(self) -> bool:
        return any(
            a != b and _is_nothing(row.cell(b)) and _is_nothing(self.rows[b].cell(a))
            for a, row in enumerate(self.rows)
            for b in range(len(self.rows))
        )

    def is_binary(self) -> bool:
        return all(_is_one(cell) or _is_nothing(cell) for cell in self.values())

    def note_titles(self, draft: Draft) -> None:
        titles = sum(not counts_in(row) for row in self.above)
        draft.note("file: skipped {} above the matrix", "line", titles)


def find_matrix(sheet: Sheet) -> Matrix | None:
    """The square table that ends the sheet, if there is one and only titles are above it."""
    for start, row in enumerate(sheet.rows[:_ABOVE]):
        above, rows = sheet.rows[:start], sheet.rows[start:]
        matrix = _under_labels(row, rows[1:], above) or _without_header(rows, above)
        if matrix and all(map(_is_entry, matrix.values())):
            return matrix
        is_like_last = len(row.cells) == len(rows[-1].cells) and is_figure(row.cells[-1])
        if is_like_last and (len(row.cells) > 2 or not counts_in(row)):
            return None
    return None


def _under_labels(header: Row, rows: list[Row], above: list[Row]) -> Matrix | None:
    size = len(rows)
    if size < 2 or len(header.cells) not in (size, size + 1):
        return None
    labels = header.cells[-size:]
    by_label = {row.cells[0]: row for row in rows}
    if len(set(labels)) < size or "" in labels:
        return None
    widths = {len(row.cells) for row in rows}
    corner = "".join(header.cells[:-size])
    is_indented = len(header.cells) > size or max(widths) > size
    if by_label.keys() == set(labels) and is_indented and max(widths) <= size + 1:
        # Numbered labels under a number would be a matrix's own first row and column.
        if is_figure(corner) or (corner and size == 2 and not _is_nothing(rows[0].cell(1))):
            return None
        ordered = [Row(by_label[label].line, by_label[label].cells[1:]) for label in labels]
        return Matrix(ordered, labels, above, corner)
    if widths != {size} or len(header.cells) > size:
        return None
    is_numbered = labels in ([str(n) for n in range(first, first + size)] for first in (0, 1))
    matrix = Matrix(rows, labels, above)
    is_named = not any(is_figure(label) or headings.meaning(label) for label in labels)
    return (
        matrix if (is_named or is_numbered) and size > 2 and matrix.has_empty_diagonal() else None
    )


def _without_header(rows: list[Row], above: list[Row]) -> Matrix | None:
    size, widths = len(rows), {len(row.cells) for row in rows}
    if size > 1 and widths == {size}:
        return Matrix(rows, [], above)
    labels = [row.cells[0] for row in rows]
    if size > 2 and widths == {size + 1} and len(set(labels)) == size:
        matrix = Matrix([Row(row.line, row.cells[1:]) for row in rows], labels, above)
        if not any(map(is_figure, labels)) and matrix.has_empty_diagonal():
            return matrix
    return None


def refuse_damaged_matrix(sheet: Sheet, draft: Draft) -> None:
    """A header that repeats the rows' labels heads a matrix, even one that cannot be read."""
    first = Counter(row.cells[0] for row in sheet.rows)
    for start, header in enumerate(sheet.rows[:_ABOVE]):
        labels = {cell for cell in header.cells[1:] if first[cell] == 1 and not is_figure(cell)}
        rows = [row for row in sheet.rows[start + 1 :] if row.cells[0] in labels] if labels else []
        if len(rows) < 3 or not any(is_figure(row.cell(1)) for row in rows):
            continue
        draft.where, fault = next(_faults(header, sheet.rows[start + 1 :]))
        raise InputError(f"this looks like a matrix, but {fault}")


def _faults(header: Row, rows: list[Row]) -> Iterator[tuple[int, str]]:
    columns, labels = set(header.cells), {row.cells[0] for row in rows}
    for cell in header.cells[1:]:
        if cell not in labels:
            yield header.line, f"the column {quoted(cell)} has no row"
    for line, (label, *cells) in rows:
        if label not in columns:
            yield line, f"the row {quoted(label)} has no column"
        yield from ((line, f"{quoted(c)} is not a number") for c in cells if not _is_entry(c))
    yield header.line, "its rows and columns do not pair up"


def why_no_matrix(sheet: Sheet) -> InputError:
    width = len(sheet.rows[-1].cells)
    rows = [row for row in sheet.rows if len(row.cells) >= min(width, 2)]
    return InputError(
        f"is not a matrix: it has {len(rows):,} rows, and the last has {width:,} cells. A matrix"
        " holds only numbers, in as many rows as columns, with the same labels on both or none"
    )


def add_matrix(matrix: Matrix, sheet: Sheet, draft: Draft) -> None:
    """Adds each entry as a line from its row's node to its column's."""
    matrix.note_titles(draft)
    for name in matrix.labels or map(str, range(len(matrix.rows))):
        draft.ensure_node(name)
    values = {cell for cell in matrix.values() if not _is_nothing(cell)}
    meaning = _named_meaning(matrix, draft)
    endless = _endless(matrix, values, meaning)
    if endless:
        draft.note(f"links: took {endless} to mean that there is none")
        values.remove(endless)
    else:
        _note_full_mesh(matrix, values, draft)
    is_plain = meaning is None and all(map(_is_one, values))
    if not (meaning or is_plain) and all(map(is_bare, values)):
        meaning = meaning_of_bare(draft, "the matrix")
    draft.note(f"file: read as a matrix of {len(matrix.rows):,} nodes")
    settled = sheet.number_reader(values)
    for a, b, cell in matrix.entries(draft):
        if cell == endless:
            continue
        figures = []
        with draft.naming_link(a, b):
            if not is_plain and a != b:
                own = meaning or meaning_from_unit(cell)
                if own is None:
                    raise InputError(f"{quoted(cell)}: give every entry a unit, or none")
                figures.append((own, parse_figure(settled(cell), own, draft)))
        draft.add_link(a, b, **link_fields(figures, draft))


def _named_meaning(matrix: Matrix, draft: Draft) -> Meaning | None:
    if not (columns := draft.hints.take_columns()):
        return headings.meaning(matrix.corner)
    meaning = headings.meaning(columns[-1])
    if len(columns) != 3 or headings.end_columns(columns) != (0, 1) or meaning is None:
        raise InputError("is a matrix, so --columns can only say what it holds, like from,to,km")
    return meaning


def _endless(matrix: Matrix, values: set[str], meaning: Meaning | None) -> str:
    """The large number that stands for no link, in a matrix that has no other way to say so."""
    large = [cell for cell in values if _ENDLESS.fullmatch(cell)]
    if not large or len(values) < 2 or (meaning and meaning.quantity == "capacity"):
        return ""
    largest = max(large, key=float)
    if largest in matrix.diagonal():
        return largest
    digits = max(len(re.split("[.,]", cell)[0]) for cell in values - {largest})
    is_longest = len(f"{float(largest):.0f}") > digits
    return largest if is_longest and not matrix.has_gaps() else ""


def _note_full_mesh(matrix: Matrix, values: set[str], draft: Draft) -> None:
    """Any large number may stand for no link, such as RIP's 16, but it may be a figure too."""
    whole = [cell for cell in values if is_whole(cell)]
    if len(whole) > 1 and len(matrix.rows) > 3 and not matrix.has_gaps():
        largest = max(whole, key=int)
        if sum(row.cells.count(largest) for row in matrix.rows) > 2:
            draft.note(
                f"links: the matrix joins every pair; if {largest} means no link,"
                " write 0 in its place"
            )
