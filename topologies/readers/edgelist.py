"""A table with one link a row."""

import re

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.attributes import is_bare, meaning_of, parse_quantity
from qosnet.topologies.readers.draft import FROM_DISTANCE, Draft
from qosnet.topologies.readers.speeds import speed_in_label
from qosnet.topologies.readers.spreadsheet import Table
from qosnet.topologies.text import units
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted

_Meaning = tuple[str, str]  # a quantity, and the unit of its bare numbers

_NO_VALUE = {"", "-", "n/a", "na", "none", "null", "?", "{}"}
_USUAL_UNITS = {"capacity": "Mbps", "delay": "ms"}
_ETHERNET = re.compile(r"(?:\d+ ?x ?)?\d+(?:\.\d)? ?(?:M|G|GE|GbE|GigE)", re.IGNORECASE)


def read_edge_list(text: str, draft: Draft) -> Topology:
    table = Table(text, draft)
    columns = None if table.headings is None else _meanings(table.headings, draft)
    for row in table.rows():
        a, b = draft.ensure_node(row.source), draft.ensure_node(row.target)
        figures: dict[str, int] = {}
        with draft.naming_link(a, b):
            for column, cell in enumerate(row.cells):
                if cell.casefold() in _NO_VALUE:
                    continue
                meaning = _meaning_from_unit(cell) if columns is None else columns[column]
                if meaning and meaning[0] in figures:
                    raise InputError(f"the {meaning[0]} is given twice")
                if meaning:
                    figures[meaning[0]] = _figure(table.settled(cell), *meaning)
        if "distance" in figures and "delay" not in figures:
            draft.note(FROM_DISTANCE, "link")
        draft.add_link(a, b, figures.get("capacity"), figures.get("delay", figures.get("distance")))
    draft.join_directions_if_paired()
    return draft.finish()


def _meanings(headings: list[str], draft: Draft) -> list[_Meaning | None]:
    meanings = [meaning_of(heading) for heading in headings]
    ignored = []
    for heading, meaning in zip(headings, meanings, strict=True):
        if heading and not meaning:
            ignored.append(quoted(printable(heading)))
            if known := meaning_of(re.split(r"[(\[]", heading)[0]):
                example = f"{known[0]} ({_USUAL_UNITS.get(known[0], 'km')})"
                raise InputError(
                    f"the heading {quoted(heading)} has an unknown unit: try {example}"
                )
    if ignored:
        draft.note(f"file: left out the columns {', '.join(ignored[:10])}")
    return meanings


def _meaning_from_unit(cell: str) -> _Meaning:
    _, unit = units.split_quantity(cell) or ("", "")
    if units.is_rate_unit(unit):
        return "capacity", ""
    if units.is_time_unit(unit):
        return "delay", ""
    if unit.lower() == "km":
        return "distance", ""
    raise InputError(
        f"nothing says what {quoted(cell)} is: give it a unit, like 10Mbps or 2ms,"
        " or add a header, like source,target,capacity (Mbps),delay (ms)"
    )


def _figure(cell: str, quantity: str, unit: str) -> int:
    if quantity in _USUAL_UNITS and not unit and is_bare(cell) and units.parse_number(cell) > 0:
        usual = _USUAL_UNITS[quantity]
        raise InputError(
            f"the {quantity} {quoted(cell)} has no unit: write {cell}{usual},"
            f" or head the column `{quantity} ({usual})`"
        )
    is_label = cell[0].isalpha() or _ETHERNET.fullmatch(cell)
    if quantity == "capacity" and is_label and (speed := speed_in_label(cell)):
        return speed
    try:
        return parse_quantity(quantity, cell, unit)
    except InputError as error:
        raise InputError(f"{quantity}: {error}") from None
