"""Settles, from all of a table's rows, which are its header, titles and counts, and which data."""

import re
from collections import Counter
from functools import cached_property

from qosnet.topologies.readers import counts, headings
from qosnet.topologies.readers.counts import Pairs, counts_in, is_whole, names_in
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.spreadsheet import SPACES, Row, Sheet, is_figure
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_HEADER_WITHIN = 50  # rows
_END_MARKS = ("-1", "0", "end", "eof")
PORT_NAME = (
    r"(?i:(?:eth(?:ernet)?|en[ops]|e|et|ge|gi|gig|xe|te|fa|fe|se|hu|swp|port|po|p|if|serial"
    r"|\w*ethernet|\w*gige)[- ]?\d[\d/.:s-]*|\d+(?:/\d+)+)"
)


def two_readings(subject: str, *readings: tuple[str, str]) -> InputError:
    """Each reading comes with the option that picks it."""
    choices = " or ".join(f"{reading} ({option})" for reading, option in readings)
    return InputError(f"{subject} may be {choices}: give one of these options")


def is_connected(pairs: Pairs) -> bool:
    neighbors: dict[str, list[str]] = {}
    for a, b in pairs:
        neighbors.setdefault(a, []).append(b)
        neighbors.setdefault(b, []).append(a)
    queue = list(neighbors)[:1]
    for name in queue:
        queue += neighbors.pop(name, ())
    return not neighbors


def _pattern(name: str) -> str:
    """What names of one family share: `r1` and `r12`, or `A` and `B`."""
    return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)


class Layout:
    """A table with a pair of nodes in each of `rows`, in the columns `ends`.

    `headings` is empty if nothing names the columns. If `draft` has nodes, the rows name those.
    """

    def __init__(self, sheet: Sheet, draft: Draft, columns: list[str]) -> None:
        self.sheet = sheet
        self.rows = sheet.rows
        self.headings: list[str] = []
        self.ends = (0, 1)
        self._draft = draft
        self._format = draft.hints.format
        self._is_told = bool(columns) or self._format in ("edgelist", "counted") or draft.has_nodes
        self._counts: list[Row] = []
        self._header: list[str] = []
        self._drop_end_mark()
        if any("=" in word for word in columns):
            self._take_renamed_header(columns)
        else:
            self._take_header(columns)
        self._check_rows()
        if self._counts and not draft.has_nodes:
            is_strict = self._format != "edgelist"
            counts.check_counts(self._counts, self.pairs(), draft, is_strict=is_strict)

    def pairs(self, start: int = 0, ends: tuple[int, int] | None = None) -> Pairs:
        source, target = ends or self.ends
        return [(row.cell(source), row.cell(target)) for row in self.rows[start:]]

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @cached_property
    def _uses(self) -> Counter[str]:
        """In how many different rows each cell is. A header may be repeated on every page."""
        different = {tuple(row.cells[:6]) for row in self.sheet.rows}
        return Counter(cell for cells in different for cell in set(cells))

    def _is_node(self, cell: str) -> bool:
        return cell in self._draft or (bool(cell) and self._uses[cell] > 1)

    def _drop_end_mark(self) -> None:
        """Programs that read to a mark want a last row such as `-1 -1` or `END`."""
        mark, *others = set(self.rows[-1].cells)
        if others or mark.casefold() not in _END_MARKS or len(self.rows) < 3:
            return
        if not any(mark in row.cells[:2] for row in self.rows[:-1]):
            self._draft.note(f"file: took the last row, {quoted(mark)}, for the end of the list")
            self.rows = self.rows[:-1]

    def _take_header(self, columns: list[str]) -> None:
        if columns:
            self._name_columns(columns, "--columns")
        for index, row in enumerate(self.rows[:_HEADER_WITHIN]):
            if ends := self._ends_if_header(index):
                self._skip_to(index)
                self._header = row.cells
                if not columns:
                    self.headings, self.ends = row.cells, ends
                    self._take_units_row()
                break
        else:
            self._take_preamble()
            if not columns:
                self._guess_columns()
        if columns and self._header:
            self._draft.note("file: --columns replaces the header")

    def _name_columns(self, names: list[str], source: str) -> None:
        ends = headings.end_columns(names)
        if ends is None:
            raise InputError(f"{source} must call the nodes' columns from and to, like from,to,km")
        self.headings, self.ends = names, ends

    def _take_renamed_header(self, columns: list[str]) -> None:
        """`--columns Von=from,Nach=to` says what a header's own words mean."""
        if not all("=" in word for word in columns):
            raise InputError("write --columns like from,to,km or like Von=from,Nach=to, not both")
        new = {
            old.strip().casefold(): to.strip()
            for old, _, to in (w.rpartition("=") for w in columns)
        }
        top = self.rows[:_HEADER_WITHIN]
        header = max(top, key=lambda row: len(new.keys() & map(str.casefold, row.cells)))
        for missing in sorted(new.keys() - map(str.casefold, header.cells)):
            raise InputError(
                f"no column is headed {quoted(missing)}{suggestion(missing, header.cells)}"
            )
        self._skip_to(top.index(header))
        self._header = header.cells
        names = [new.get(cell.casefold(), cell) for cell in header.cells]
        renamed = [new.get(cell.casefold(), "") for cell in header.cells]
        self._name_columns(renamed if headings.end_columns(renamed) else names, "--columns")
        self.headings = names

    def _ends_if_header(self, index: int) -> tuple[int, int] | None:
        cells = self.rows[index].cells
        ends = headings.end_columns(cells)
        if ends is None or any(is_figure(cells[end]) for end in ends):
            return None
        if any(len(cells[end].split()) > 3 for end in ends):
            return None
        if self.sheet.delimiter == SPACES and not self._could_head(cells, ends, index + 1):
            return None
        if any(map(headings.meaning, cells)) or any(map(headings.volume_unit, cells)):
            return ends
        if any(map(is_figure, cells)) or any(self._is_node(cells[end]) for end in ends):
            return None
        if any(headings.is_lettered(cells[end]) for end in ends):
            # `A,B` or `node1,node2` is a link if the file goes on with names like those.
            others = {_pattern(name) for name in names_in(self.pairs(index + 1, ends))}
            if not others or _pattern(cells[ends[0]]) in others:
                return None
        return ends

    def _could_head(self, cells: list[str], ends: tuple[int, int], start: int) -> bool:
        """Tells a header from a sentence that happens to hold `from` and `to`."""
        before = [cell for at, cell in enumerate(cells[: max(ends)]) if at not in ends]
        if all(headings.is_aside(cell) or headings.meaning(cell) for cell in before):
            return len(cells) <= max((len(row.cells) for row in self.rows[start:]), default=99) + 1
        is_close = abs(ends[0] - ends[1]) == 1
        return is_close and start > 0 and {len(r.cells) for r in self.rows[start:]} == {len(cells)}

    def _skip_to(self, header: int) -> None:
        above, self.rows = self.rows[:header], self.rows[header + 1 :]
        for row in above:
            pair = row.cells[:2]
            if len(pair) == 2 and all(self._is_node(c) and not is_figure(c) for c in pair):
                self._draft.where = row.line
                raise InputError(
                    f"{self.sheet.shown(row)} looks like data, but is above the header"
                )
        self._counts = [row for row in above if counts_in(row) and not is_whole(row.cells[0])]
        self._draft.note("file: skipped {} above the header", "line", header - len(self._counts))

    def _take_units_row(self) -> None:
        """Folds a row of units, if one follows the header, into the headings."""
        row = self.rows[0] if self.rows else Row(0, ["0"])
        if any(row.cell(end).strip("-") for end in self.ends) or re.search(
            r"\d", "".join(row.cells)
        ):
            return
        self.rows = self.rows[1:]
        self.headings = [
            new if unit and (headings.meaning(new) or headings.volume_unit(new)) else old
            for column, old in enumerate(self.headings)
            for unit in [row.cell(column).strip("()[]")]
            for new in [f"{old} ({unit})"]
        ]

    def _take_preamble(self) -> None:
        """With no header in known words: takes off the top rows that are unlike the rest."""
        for _ in range(_HEADER_WITHIN):
            if len(self.rows) < 2:
                return
            row = self.rows[0]
            self._draft.where = row.line
            if self._is_count(row):
                self._counts.append(row)
            elif self._header or not self._is_text(row):
                return
            elif len(row.cells) == self._usual_width > 1:
                self._header = row.cells
            else:
                self._draft.note("file: skipped {} above the first row", "line")
            self.rows = self.rows[1:]

    @cached_property
    def _usual_width(self) -> int:
        return Counter(len(row.cells) for row in reversed(self.sheet.rows[1:])).most_common(1)[0][0]

    def _is_count(self, row: Row) -> bool:
        found = counts_in(row)
        if not found or found[0][0] != "?" or not is_whole(row.cells[0]):
            return bool(found) and not any(self._is_node(c) for c in row.cells if not is_whole(c))
        if len(found) == 1 or (self._format == "counted" and not self._counts):
            return True
        if self._counts or self._draft.has_nodes:
            return False
        pairs, numbers = self.pairs(1), [number for _, number in found]
        names = names_in(pairs)
        fits = any(
            counts.fits_nodes(nodes, names) and counts.fits_links(links, pairs)
            for nodes, links in (numbers[:2], numbers[1::-1], numbers[-2:])
        )
        if len(row.cells) != self._usual_width:
            is_uniform = len({len(other.cells) for other in self.rows[1:]}) == 1
            return fits or (is_uniform and not names.issuperset(row.cells[:2]))
        a, b = row.cells[:2]
        if len(row.cells) > 2:
            return fits and a == b  # Matrix Market's rows, columns and entries
        is_exact = len(names) in numbers
        is_new_link = a != b and {a, b} <= names and not {(a, b), (b, a)} & set(pairs)
        if fits and is_exact and not is_new_link:
            return True
        is_stray = len(pairs) > 1 and not {a, b} & names and is_connected(pairs)
        is_far = numbers[0] == len(names) and numbers[1] > len(names) + 1 and b not in names
        if (fits or is_stray or is_far) and len(pairs) > 1 and not self._is_told:
            raise two_readings(
                self.sheet.shown(row),
                ("a link", "--format edgelist"),
                ("the counts of nodes and links", "--format counted"),
            )
        return False

    def _is_text(self, row: Row) -> bool:
        """Whether the row is a title, or a header in words that are not known."""
        if sum(map(bool, row.cells)) < 2:
            return not self._is_node(row.cells[0])
        if any(map(is_figure, row.cells[2:])) and len(row.cells) == self._usual_width:
            return False
        body = [other for other in self.rows[1:] if len(other.cells) == self._usual_width]
        for column, cell in enumerate(row.cells[2:], 2):
            if headings.meaning(cell) and not any(self._is_node(c) for c in row.cells[:2]):
                return True
            below = {other.cell(column) for other in body}
            if len(cell) > 1 and cell.isalpha() and all(map(is_figure, below)):
                return not all(self._is_node(c) for c in row.cells[:2])
        if any(self._is_node(cell) for cell in row.cells[:2]):
            return False
        pairs = [(other.cell(self.ends[0]), other.cell(self.ends[1])) for other in body]
        patterns = {_pattern(name) for name in names_in(pairs)}
        if any(_pattern(cell) in patterns for cell in row.cells[:2]):
            return False
        is_family = len(pairs) > 1 and all(p == "letter" or "0" in p for p in patterns)
        if len(row.cells) != self._usual_width or self._draft.has_nodes:
            return True
        if is_family and not re.search(r"\d", "".join(row.cells)):
            return True
        if len(pairs) > 1 and is_connected(pairs) and not self._is_told:
            a, b = row.cells[:2]
            raise two_readings(
                f"{self.sheet.shown(row)}, whose names are in no other row,",
                ("a link", "--format edgelist"),
                ("a header", f"--columns {quoted(f'{a}=from,{b}=to')}"),
            )
        return False

    def _guess_columns(self) -> None:
        if self._header:
            self._guess_under_header()
            return
        for comment in reversed(self.sheet.comments[-_HEADER_WITHIN:]):
            cells = comment.cells[comment.cells[0].endswith(":") :] if comment.cells else []
            cells = [cell.strip("<>") for cell in cells]
            ends = headings.end_columns(cells)
            is_header = ends and len(cells) == self.width and self._could_head(cells, ends, 0)
            if ends and is_header and not any(self._is_node(cells[end]) for end in ends):
                self.headings, self.ends = cells, ends
                return
        if self.width > 3 and self._are_ports(1) and self._are_ports(3):
            self.headings = ["from", "port", "to", "port", *[""] * (self.width - 4)]
            self.ends = (0, 2)
        elif self.width > 2 and not self._is_told:
            self._check_first_column()

    def _are_ports(self, column: int) -> bool:
        return all(re.fullmatch(PORT_NAME, row.cell(column)) for row in self.rows)

    def _guess_under_header(self) -> None:
        cells = self._header
        free = [
            column
            for column, cell in enumerate(cells)
            if not (headings.meaning(cell) or headings.is_aside(cell) or self._are_ports(column))
            and headings.volume_unit(cell) is None
        ]
        names = {column: {row.cell(column) for row in self.rows} for column in free[:20]}
        likely = [(a, b) for a in names for b in names if a < b and names[a] & names[b]]
        if len(free) == 2:
            likely = [(free[0], free[1])]
        if len(likely) != 1:
            a, b = (cells[column] for column in (likely[0] if likely else (0, 1)))
            raise InputError(
                f"nothing says which of the columns {quoted(', '.join(cells))} hold the nodes:"
                f" name them like --columns {quoted(f'{a}=from,{b}=to')}"
            )
        self.headings, self.ends = cells, likely[0]
        a, b = (quoted(cells[end]) for end in self.ends)
        self._draft.note(f"file: took the first row for a header, with the nodes under {a} and {b}")

    def _check_first_column(self) -> None:
        """It may number the links, or hold one keyword, and leave the nodes to the next two."""
        first = [row.cells[0] for row in self.rows]
        start = int(first[0]) if is_whole(first[0]) else 0
        is_serial = first == [str(start + index) for index in range(len(first))]
        later = self.pairs(ends=(1, 2))
        if len(first) < 3 or not (is_serial or len(set(first)) == 1):
            return
        is_network = all(a != b and b for a, b in later) and is_connected(later)
        is_shared = {a for a, _ in later} & {b for _, b in later}
        if is_network and is_shared and len(names_in(later)) <= len(names_in(self.pairs())):
            self._draft.where = 0
            rest = ",-" * (self.width - 3)
            raise two_readings(
                "the first column",
                ("a node", f"--columns from,to,weight{rest}"),
                ("a label of the link", f"--columns id,from,to{rest}"),
            )

    def _check_rows(self) -> None:
        self.rows = [row for row in self.rows if row.cells != self._header]
        if not self.rows:
            raise InputError("holds a header, but no rows")
        for row in self.rows:
            self._draft.where = row.line
            if self.headings and len(row.cells) > len(self.headings):
                raise InputError(
                    f"this row has {len(row.cells)} cells under {len(self.headings)} headings;"
                    f" name every column, and put quotes round a value that holds"
                    f" {quoted(self.sheet.delimiter)}"
                )
            a, b = row.cell(self.ends[0]), row.cell(self.ends[1])
            if not a or not b:
                raise InputError(f"a row needs two nodes, found {self.sheet.shown(row)}")
            if "\n" in a + b and self.sheet.delimiter in (a + b).partition("\n")[2]:
                raise InputError("a quote on this line is closed only in a later row")
            if self._uses[a] == 1 and not self._is_told and self._starts_table(row):
                raise InputError(
                    f"{self.sheet.shown(row)} seems to start another table: keep only the links,"
                    " or give --format edgelist if it is one"
                )
        self._draft.where = 0

    def _starts_table(self, row: Row) -> bool:
        if found := counts_in(row):
            return found[0][0] != "?"
        ends = headings.end_columns(row.cells)
        cells = [row.cells[end] for end in ends or ()]
        return bool(cells) and not any(self._is_node(c) or headings.is_lettered(c) for c in cells)
