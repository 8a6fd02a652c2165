"""Lines above a table that count its nodes and links."""

import re

from qosnet.topologies.readers.draft import Draft, counted
from qosnet.topologies.readers.spreadsheet import Row
from qosnet.topologies.text.errors import InputError

Pairs = list[tuple[str, str]]

_KINDS = {
    "nodes": "nodes|vertices|nnodes",
    "links": "links|edges|arcs|demands|nlinks",
    "": "switches|routers|hosts|servers|controllers",
}
_FILLER = re.compile(r"number|num|no|of|total|count|the|and|p|n")


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 10


def counts_in(row: Row) -> list[tuple[str, int]]:
    """What `14`, `14 21` or `nodes: 14` counts, where it says, and how many. Else nothing."""
    if len(row.cells) > 6:
        return []
    if all(map(is_whole, row.cells)):
        return [("?", int(cell)) for cell in row.cells]
    text = " ".join(row.cells).casefold()
    if text.startswith(("p edge ", "p sp ")):  # DIMACS
        return counts_in(Row(row.line, row.cells[2:]))
    words = [word for word in re.split(r"[\s_:=,;*#()]+", text) if word]
    numbers = [int(word) for word in words if is_whole(word)]
    kinds = [
        next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)
        for word in words
        if not is_whole(word) and (name := word.removeprefix("num")) and not _FILLER.fullmatch(word)
    ]
    if len(kinds) != len(numbers) or None in kinds:
        return []
    return [(kind or "", number) for kind, number in zip(kinds, numbers, strict=True)]


def names_in(pairs: Pairs) -> set[str]:
    return {name for pair in pairs for name in pair}


def fits_links(count: int, pairs: Pairs) -> bool:
    """A file that lists both directions may count either."""
    if count in (len(pairs), 2 * len(pairs)):
        return True
    return 2 * count == len(pairs) and set(pairs) == {(b, a) for a, b in pairs}


def fits_nodes(count: int, names: set[str]) -> bool:
    """Numbered nodes may leave out some that have no link."""
    is_numbered = all(map(is_whole, names))
    return count == len(names) or (
        is_numbered and max(len(names), *map(int, names)) <= count <= 2 * len(names)
    )


def check_counts(rows: list[Row], pairs: Pairs, draft: Draft, *, is_strict: bool) -> None:
    """A count that fits nothing means a file that is cut short, or of another shape."""
    names = names_in(pairs)
    counts = [(row, *count) for row in rows for count in counts_in(row)]
    has_links = any(kind in ("?", "links") and fits_links(n, pairs) for _, kind, n in counts)
    for row, kind, count in counts:
        as_links = kind != "nodes" and fits_links(count, pairs)
        as_nodes = kind != "links" and fits_nodes(count, names)
        if kind == "?" and len(counts) > 1 and not has_links:
            # Two numbers cannot both count the nodes.
            as_nodes = as_nodes and (row, kind, count) == counts[0]
        if as_nodes and not as_links and count > len(names):
            draft.note("nodes: left out {} that no link names", "counted node", count - len(names))
        if not kind or as_links or as_nodes:
            continue
        found = (
            f"the rows below hold {counted(len(names), 'node')} and {counted(len(pairs), 'link')}"
        )
        problem = f"announces {count:,}{'' if kind == '?' else ' ' + kind}, but {found}"
        if is_strict and not (has_links and kind == "?" and len(counts) > 2):
            draft.where = row.line
            raise InputError(f"{problem}; is it cut short? --format edgelist reads it all the same")
        draft.note(f"file: line {row.line} {problem}")
    draft.note("file: took {} for counts of what follows", "line", len(rows))
