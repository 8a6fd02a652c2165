"""Rows of node pairs, as spreadsheets and scripts save them: CSV, TSV or plain columns."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

from qosnet.topologies.readers.attributes import meaning_of
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.lines import numbered_lines
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import split_quantity

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
_HEADER_WITHIN = 50  # lines
_LONGEST_HEADER = 10_000
_THING = "(?:node|router|switch|site|device|host|city|vertex|endpoint|end|pop|id|name)*"
_SOURCE = re.compile(rf"{_THING}(?:source|src|from|origin|start|head|local|a|u|1){_THING}")
_TARGET = re.compile(
    rf"{_THING}(?:target|tgt|destination|dest|dst|to|tail|remote|peer|neighbou?r|b|v|z|2){_THING}"
    "|end(?:node)?"
)
_LETTERED = re.compile(rf"{_THING}[abuvz12]")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(slots=True)
class Row:
    line: int
    source: str
    target: str
    cells: list[str]  # the other columns


class Table:
    """`headings` name the columns beside the two nodes, and are None if there is no header."""

    def __init__(self, text: str, draft: Draft) -> None:
        self._text = text
        self._draft = draft
        self._header: list[str] = []
        self._ends = (0, 1)
        self._delimiter, self._first_line = self._find_header() or self._find_first_row()
        self._take_units_row()
        self.headings = self._others(self._header) if self._header else None
        self._decimal_marks: set[str] | None = None

    def _head(self) -> Iterator[tuple[int, str]]:
        """The first lines, where a header must be. Comments count for little."""
        budget = float(_HEADER_WITHIN)
        for number, line in numbered_lines(self._text):
            budget -= 0.05 if line.startswith("#") else 1
            if budget < 0:
                return
            yield number, line[:_LONGEST_HEADER]

    def _find_header(self) -> tuple[str, int] | None:
        titles = 0
        for number, line in self._head():
            for delimiter in _DELIMITERS:
                cells = _split(line.lstrip("# "), delimiter)
                if ends := _end_columns(cells, self._text, is_comment=line.startswith("#")):
                    self._header, self._ends = cells, ends
                    self._draft.note("file: skipped {} above the header", "line", titles)
                    return delimiter, number + 1
            titles += _holds_text(line)
        return None

    def _find_first_row(self) -> tuple[str, int]:
        """With no header, the delimiter that splits most lines. Lines above that are a title."""
        lines = [(number, line) for number, line in self._head() if _holds_text(line)]
        splitting = {
            delimiter: [n for n, line in lines if sum(map(bool, _split(line, delimiter))) >= 2]
            for delimiter in _DELIMITERS
        }
        for delimiter, numbers in splitting.items():
            if 2 * len(numbers) > len(lines) or (numbers and len(lines) == 2):
                titles = sum(number < numbers[0] for number, _ in lines)
                self._draft.note("file: skipped {} above the first row", "line", titles)
                return delimiter, numbers[0]
        raise InputError(
            "is in no format that qosnet reads; an edge list has two nodes a row, like A,B"
        )

    def _take_units_row(self) -> None:
        """Folds a row of units, if one follows the header, into the headings."""
        number, cells = next((row for row in self._cells() if any(row[1])), (0, []))
        pairs = zip_longest(self._header, cells[: len(self._header)], fillvalue="")
        headings = [f"{heading} ({cell.strip('()[]')})" for heading, cell in pairs]
        names_nodes = any(cells[end].strip("-") for end in self._ends if end < len(cells))
        if self._header and not names_nodes and not re.search(r"\d", "".join(cells)):
            self._first_line = number + 1
            self._header = [
                new if meaning_of(new) else old
                for old, new in zip(self._header, headings, strict=False)
            ]

    def _others(self, cells: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(cells) if column not in self._ends]

    def _cells(self) -> Iterator[tuple[int, list[str]]]:
        if self._delimiter == _SPACES:
            for number, line in numbered_lines(self._text):
                if number >= self._first_line:
                    yield number, _split(line, _SPACES)
            return
        lines = islice(io.StringIO(self._text), self._first_line - 1, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield self._first_line - 1 + reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            raise InputError(f"a quote below this line is never closed ({error})") from None

    def rows(self) -> Iterator[Row]:
        """The rows that hold anything, while `draft.where` holds the line's number."""
        for number, cells in self._cells():
            if not any(cells) or cells == self._header:
                continue
            if cells[0].startswith("#") and not (cells[0][1:2].isalnum() and any(cells[1:])):
                continue
            self._draft.where = number
            if self._header and any(cells[len(self._header) :]):
                raise InputError(
                    f"this row has {len(cells)} cells under {len(self._header)} headings;"
                    f" put quotes round a value that holds {quoted(self._delimiter)}"
                )
            source, target = (cells[end] if end < len(cells) else "" for end in self._ends)
            if not source or not target or "\n" in source + target:
                found = quoted(self._delimiter.join(cells))
                raise InputError(f"a row needs two nodes, found {found}")
            yield Row(number, source, target, self._others(cells))

    def settled(self, cell: str) -> str:
        """A number such as 1,500 or 1.500, read the way that the rest of the file writes them."""
        number, unit = split_quantity(cell) or ("", "")
        if not _THOUSANDS.fullmatch(number):
            return cell
        mark = number[-4]
        as_whole, as_decimal = number.replace(mark, ""), number.replace(mark, ".")
        marks = self._marks()
        if len(marks) == 1:
            return (as_decimal if mark in marks else as_whole) + unit
        if mark == "." and self._delimiter != ";":
            return cell
        raise InputError(f"{quoted(number)} is ambiguous: write {as_whole} or {as_decimal}0")

    def _marks(self) -> set[str]:
        """The decimal marks in those of the file's figures that leave no doubt."""
        if self._decimal_marks is None:
            self._decimal_marks = set()
            for _, cells in self._cells():
                for column, cell in enumerate(self._others(cells)):
                    if self.headings and not any(map(meaning_of, self.headings[column:][:1])):
                        continue
                    number, _ = split_quantity(cell) or ("", "")
                    match = re.fullmatch(r"\d*([.,])\d+", number)
                    if match and not _THOUSANDS.fullmatch(number):
                        self._decimal_marks.add(match[1])
        return self._decimal_marks


def _holds_text(line: str) -> bool:
    return not line.lstrip().startswith(("#", "sep=")) and bool(line.strip("\t;,| "))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != _SPACES:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    # A unit, in brackets or after its number, belongs to the word before it.
    word = r'"[^"]*"|[\d.,]+ (?i:[kmg]?(?:bps|bit/s)|[num]?s)(?!\S)|\S+(?: [(\[][^\s()\[\]]*[)\]])?'
    return [cell.strip('"') for cell in re.findall(rf"(?<!\S)(?:{word})", line)]


def _end_columns(cells: list[str], text: str, *, is_comment: bool) -> tuple[int, int] | None:
    """The columns of the two nodes, if these cells are the header of the text."""
    words = [re.sub(r"[\W_]", "", cell[:40].casefold()) for cell in cells]
    sources = [column for column, word in enumerate(words) if _SOURCE.fullmatch(word)]
    targets = [column for column, word in enumerate(words) if _TARGET.fullmatch(word)]
    figures = [column for column, cell in enumerate(cells) if meaning_of(cell)]
    others = [column for column, cell in enumerate(cells) if cell and column not in figures]
    if any(len(cells[column].split()) > 3 for column in others[:2]):
        return None
    if sources and targets:
        source, target = (max(c, key=lambda n: len(words[n]) > 1) for c in (sources, targets))
        if figures or not _could_be_link(words[source], words[target], text):
            return source, target
    elif figures and len(others) >= 2 and figures[0] > others[1] and not is_comment:
        return others[0], others[1]
    return None


def _could_be_link(source: str, target: str, text: str) -> bool:
    """`A,B` or `node1,node2` is a link if the file goes on with names like those."""
    if not (_LETTERED.fullmatch(source) or _LETTERED.fullmatch(target)):
        return False
    stem = source[:-1]
    if stem != target[:-1] or source.isdecimal() or text.strip().count("\n") < 2:
        return True
    similar = re.finditer(rf"\b{stem}" if stem else r"\b[a-z]\b", text[:100_000], re.IGNORECASE)
    return len(list(islice(similar, 3))) > 2
