"""A table with one link a row, or with one node and its neighbours a row."""

import re
from collections import Counter
from collections.abc import Callable

from qosnet.topologies.readers import headings
from qosnet.topologies.readers.attributes import is_bare
from qosnet.topologies.readers.cabling import devices_and_ports
from qosnet.topologies.readers.cells import (
    NO_VALUE,
    USUAL_UNITS,
    link_fields,
    meaning_from_unit,
    meaning_of_bare,
    parse_figure,
)
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.headings import Meaning
from qosnet.topologies.readers.layout import Layout, two_readings
from qosnet.topologies.readers.names import check_names, note_spellings
from qosnet.topologies.readers.spreadsheet import Sheet
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted

_AFTER_HEAD = re.compile(r" ?(?::|->)(?: |$)")
_SYNTAX = re.compile(r"^[^(]*\)|\([^)]*$|^[^\[]*\]|\[[^\]]*$|[{}]|^=$|->|:$")


def add_edge_list(sheet: Sheet, draft: Draft) -> None:
    """Adds each row as a line from one node to another."""
    columns = draft.hints.take_columns()
    table = Layout(sheet, draft, columns)
    if not draft.hints.format:
        check_names(table, draft)
    others = [column for column in range(table.width) if column not in table.ends]
    meanings = _by_heading(table, draft, columns) if table.headings else _unheaded(table, draft)
    # A column with no heading is read cell by cell, by the units.
    unnamed = [c for c in others if c not in meanings and not "".join(table.headings[c : c + 1])]
    if table.headings:
        unnamed = [column for column in unnamed if _has_units(table, column)]
    read = sorted([*meanings, *unnamed])
    settled = sheet.number_reader(row.cell(column) for row in table.rows for column in read)
    if not columns:
        for column in _unreadable(table, meanings, settled, draft):
            read.remove(column)
    _note_left_out(table, [column for column in others if column not in read], draft)
    pairs, all_ports = devices_and_ports(table, draft)
    note_spellings(pairs, draft)
    for row, (source, target), ports in zip(table.rows, pairs, all_ports, strict=True):
        draft.where = row.line
        a, b = _node(source, draft), _node(target, draft)
        figures = []
        with draft.naming_link(a, b):
            for column in read if a != b else ():
                if (cell := row.cell(column)).casefold() not in NO_VALUE:
                    meaning = meanings.get(column) or _meaning_of_cell(cell, table)
                    figures.append((meaning, parse_figure(settled(cell), meaning, draft)))
            fields = link_fields(figures, draft)
        draft.add_link(a, b, ports=ports, **fields)


def add_adjacency_list(sheet: Sheet, draft: Draft) -> None:
    """Adds a link from each row's first node to each of the others, unless it is there already."""
    unanswered: Counter[tuple[int, int]] = Counter()
    _split_off_heads(sheet)
    heads = {_AFTER_HEAD.split(row.cells[0])[0] for row in sheet.rows}
    for row in sheet.rows:
        draft.where = row.line
        a, *others = (_node(name, draft) for name in _adjacent(row.cells, heads))
        for b in others:
            if unanswered[b, a]:
                unanswered[b, a] -= 1
            else:
                unanswered[a, b] += 1
                draft.add_link(a, b)


def _split_off_heads(sheet: Sheet) -> None:
    """In `A B,C`, commas may have been taken for what splits the row."""
    firsts = [row.cells[0].split(maxsplit=1) for row in sheet.rows]
    heads = {head for words in firsts for head in words[:1]}
    if len(heads) == len(firsts) and all(heads.issuperset(words) for words in firsts):
        for row, words in zip(sheet.rows, firsts, strict=True):
            row.cells[:1] = words


def _adjacent(cells: list[str], heads: set[str]) -> list[str]:
    """Neighbours may have a separator of their own, as in `A B,C` and `A: B, C`."""
    head, *rest = _AFTER_HEAD.split(cells[0], maxsplit=1)
    names = [head]
    for cell in (*rest, *cells[1:]):
        parts = [part for part in re.split(r"[\s,;]+", cell) if part]
        is_list = cell not in heads and not heads.isdisjoint(parts)
        names += parts if is_list else [cell.rstrip(",;")]
    return [name for name in names if name not in ("", ":", "->")] or [cells[0]]


def _node(name: str, draft: Draft) -> int:
    if name not in draft and _SYNTAX.search(name[:300]):
        hint = (
            "for `node: neighbours`, give --format adjlist" if name[-1] == ":" else "is it a table?"
        )
        raise InputError(f"{quoted(name)} is not a node's name; {hint}")
    return draft.ensure_node(name)


def _has_units(table: Layout, column: int) -> bool:
    cells = {row.cell(column) for row in table.rows} - NO_VALUE
    return all(map(meaning_from_unit, cells))


def _by_heading(table: Layout, draft: Draft, columns: list[str]) -> dict[int, Meaning]:
    meanings: dict[int, Meaning] = {}
    typed = {word.rpartition("=")[2].strip() for word in columns}
    # Of `weight` and `cost`, the cost is money.
    for column, heading in sorted(enumerate(table.headings), key=lambda x: "cost" in x[1].lower()):
        if column in table.ends:
            continue
        if meaning := headings.meaning(heading):
            if meaning.quantity in USUAL_UNITS or meaning not in meanings.values():
                meanings[column] = meaning
            continue
        known = headings.meaning(re.split(r"[(\[]", heading)[0])
        if known and known.quantity in USUAL_UNITS:
            example = f"{known.quantity} ({USUAL_UNITS[known.quantity]})"
            raise InputError(f"the heading {quoted(heading)} has an unknown unit: try {example}")
        if heading in typed and not headings.is_aside(heading):
            raise InputError(
                f"--columns: {quoted(heading)} is not known: use from, to, km, ms, Mbps, weight"
                " or another word that a header takes, and - for a column to leave out"
            )
    if len(table.headings) > table.width and columns and "=" not in columns[0]:
        raise InputError(f"--columns names {len(columns)} columns, but the rows have {table.width}")
    for column, meaning in meanings.items():
        if meaning.quantity == "weight" and "cost" in table.headings[column].lower():
            draft.note(f"weight: took the column {quoted(table.headings[column])} for IGP weights")
    return meanings


def _unheaded(table: Layout, draft: Draft) -> dict[int, Meaning]:
    """One bare number in every row has a usual meaning. Any more need names."""
    third = {row.cell(2) for row in table.rows}
    if table.width != 3 or not all(map(is_bare, third)):
        return {}
    lists = {row.cells[0]: row.cells[1:] for row in table.rows}
    is_mutual = all(a != b and a in lists.get(b, ()) for a in lists for b in lists[a])
    if is_mutual and len(lists) == len(table.rows) and not draft.hints.format:
        raise two_readings(
            "each row",
            ("a link and its weight", "--columns from,to,weight"),
            ("a node and its neighbours", "--format adjlist"),
        )
    return {2: meaning_of_bare(draft, "the third column")}


def _meaning_of_cell(cell: str, table: Layout) -> Meaning:
    if meaning := meaning_from_unit(cell):
        return meaning
    example = ["from", "to", *["km", "Mbps"][: table.width - 2], *"-" * min(table.width - 4, 20)]
    advice = f"name the columns, like --columns {','.join(example)}, where - leaves one out"
    if len({len(row.cells) for row in table.rows}) > 1 or not is_bare(cell):
        advice += "; if each row is a node and its neighbours, give --format adjlist"
    elif table.width > 4:
        advice += f"; as a matrix, it would need {table.width} rows, not {len(table.rows)}"
    raise InputError(f"nothing says what {quoted(cell)} is: give it a unit, like 2ms, or {advice}")


def _unreadable(
    table: Layout, meanings: dict[int, Meaning], settled: Callable[[str], str], draft: Draft
) -> list[int]:
    """Columns such as `cost` or `loss` may hold something else, which is no reason to refuse."""
    found = []
    for column, meaning in meanings.items():
        if meaning.quantity in USUAL_UNITS or not table.headings:
            continue
        rows = (row for row in table.rows if len({row.cell(end) for end in table.ends}) > 1)
        try:
            for cell in dict.fromkeys(row.cell(column) for row in rows):
                if cell.casefold() not in NO_VALUE:
                    parse_figure(settled(cell), meaning, draft)
        except InputError as error:
            draft.note(f"{error}, so the column {quoted(table.headings[column])} is left out")
            found.append(column)
    return found


def _note_left_out(table: Layout, columns: list[int], draft: Draft) -> None:
    names = [
        quoted(printable(table.headings[column])) if table.headings[column] else str(column + 1)
        for column in columns[:10]
        if table.headings[column] != "-" and any(row.cell(column) for row in table.rows)
    ]
    if names:
        draft.note(f"file: left out the columns {', '.join(names)}")
