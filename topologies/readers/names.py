"""Signs that what a table has in its nodes' columns is not the names of a network's nodes."""

import re

from qosnet.topologies.readers.attributes import is_bare
from qosnet.topologies.readers.counts import Pairs, is_whole, names_in
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.layout import Layout, is_connected
from qosnet.topologies.readers.spreadsheet import is_figure
from qosnet.topologies.text.errors import InputError, quoted

_BETWEEN_NAMES = re.compile(r"[\s,;:|=]+")
_JOINED_PAIR = re.compile(r"(\w+) ?(?:[:,;_/ ]|<?[-–—=]+>?) ?(\w+)")
_NO_NODE = re.compile(r"[-?]+|nan|NaN|(?i:n/a|none|null|unused|spare|empty|tbd|not connected)")
_KEYWORDS = ("node", "vertex", "switch", "router", "host")
_OTHERWISE = "or give --format edgelist if it is a name"


def check_names(table: Layout, draft: Draft) -> None:
    pairs = table.pairs()
    if not table.headings:
        _refuse_node_list(table)
    _refuse_placeholders(table, pairs, draft)
    _refuse_declarations(table, pairs, draft)
    _refuse_joined_pairs(table, pairs, draft)
    if not is_connected(pairs):
        _refuse_packed_cells(table, pairs, draft)


def _refuse_node_list(table: Layout) -> None:
    """Nodes with their numbers or coordinates look like links that never meet."""
    pairs = table.pairs()
    if len(pairs) < 3:
        return
    has_figures = all(is_bare(row.cell(2)) for row in table.rows)
    first = [a for a, _ in pairs]
    if len(names_in(pairs)) == 2 * len(pairs):
        is_list = has_figures or is_bare(pairs[-1][0]) != is_bare(pairs[-1][1])
        sign = "no name is in two rows"
    else:
        start = int(first[0]) if is_whole(first[0]) else 0
        is_serial = first == [str(start + index) for index in range(len(first))]
        met = len({b for _, b in pairs} & set(first))
        is_list = has_figures and is_serial and 2 * met < len(pairs) and not is_connected(pairs)
        sign = "the first column counts up and the rows hardly meet"
    if is_list:
        raise InputError(
            f"{sign}, so this seems to list nodes and not links;"
            " if they are links, give --format edgelist"
        )


def _refuse_placeholders(table: Layout, pairs: Pairs, draft: Draft) -> None:
    """All the free ports of a cabling sheet would meet at a node called `-`."""
    if not (blanks := set(filter(_NO_NODE.fullmatch, names_in(pairs)))):
        return
    for row, pair in zip(table.rows, pairs, strict=True):
        for name in filter(blanks.__contains__, pair):
            draft.where = row.line
            raise InputError(
                f"{quoted(name)} seems to stand for no node: take out such rows, {_OTHERWISE}"
            )


def _refuse_declarations(table: Layout, pairs: Pairs, draft: Draft) -> None:
    """Rows such as `switch s1` name every node, where a hub that is called `switch` need not."""
    declared = {b for a, b in pairs if a.casefold() in _KEYWORDS}
    others = [pair for pair in pairs if pair[0].casefold() not in _KEYWORDS]
    word = pairs[0][0]
    if len(declared) < 2 or word.casefold() not in _KEYWORDS:
        return
    if names_in(others) <= declared and (others or word.casefold() in ("node", "vertex")):
        draft.where = table.rows[0].line
        raise InputError(
            f"rows that start with {quoted(word)} seem to declare nodes: keep only the links,"
            f" {_OTHERWISE}"
        )


def _refuse_joined_pairs(table: Layout, pairs: Pairs, draft: Draft) -> None:
    """`A-B 3` would join the node `A-B` to the node `3`."""
    if not all(is_figure(b) or "=" in b for _, b in pairs):
        return
    halves = [match.groups() for a, _ in pairs if (match := _JOINED_PAIR.fullmatch(a[:300]))]
    if len(halves) < len(pairs) or len(pairs) < 2:
        return
    is_chain = {a for a, _ in halves} & {b for _, b in halves}
    if is_chain or not all(is_bare(b) for _, b in pairs):
        draft.where = table.rows[0].line
        raise InputError(
            f"{quoted(pairs[0][0])} seems to hold both ends of a link:"
            f" give each a column of its own, {_OTHERWISE}"
        )


def _refuse_packed_cells(table: Layout, pairs: Pairs, draft: Draft) -> None:
    """A second separator leaves cells such as `B,C` or `B:3`, whose parts are nodes elsewhere."""
    names = names_in(pairs)
    packed = {}
    for row, pair in zip(table.rows, pairs, strict=True):
        for cell in pair:
            if any(part in names and part not in pair for part in _BETWEEN_NAMES.split(cell)):
                packed[row.line] = cell
    if len(packed) > 1 and 2 * len(packed) >= len(pairs):
        draft.where, cell = next(iter(packed.items()))
        raise InputError(
            f"{quoted(cell)} seems to hold a node and something more: split all columns in the same"
            f" way, or give --format adjlist if it lists neighbours, {_OTHERWISE}"
        )


def note_spellings(pairs: Pairs, draft: Draft) -> None:
    """Such as `1` and `1.0`, or `A` and `'A'`."""
    first: dict[str, str] = {}
    for name in dict.fromkeys(name for pair in pairs for name in pair):
        plain = re.sub(r"^0*(\d{1,20})(?:\.0+)?$", r"\1", name.strip("'\"")[:300])
        if (other := first.setdefault(plain, name)) != name:
            draft.note(
                f"names: {quoted(other)} and {quoted(name)} may be one node; each is kept as a node"
            )
            return
