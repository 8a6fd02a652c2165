"""A link's figures, from the cells of a table."""

import re
from pathlib import PurePath
from typing import Any

from qosnet.topologies.model import LINK_ATTRIBUTES
from qosnet.topologies.readers.attributes import is_bare, parse_quantity
from qosnet.topologies.readers.draft import FROM_DISTANCE, Draft
from qosnet.topologies.readers.headings import Meaning
from qosnet.topologies.readers.speeds import speed_in_label
from qosnet.topologies.readers.weights import parse_weight
from qosnet.topologies.schema import REVERSE
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted

NO_VALUE = {"", "-", "--", "n/a", "na", "nan", "none", "null", "?", "{}"}
USUAL_UNITS = {"capacity": "Mbps", "delay": "ms", "distance": "km"}
_ETHERNET = re.compile(r"(?:\d+ ?x ?)?\d+(?:\.\d)? ?(?:M|G|GE|GbE|GigE)", re.IGNORECASE)
_ATTRIBUTES = {each.key: each for each in LINK_ATTRIBUTES}


def meaning_from_unit(cell: str) -> Meaning | None:
    _, unit = units.split_quantity(cell) or ("", "")
    if units.is_rate_unit(unit) or _ETHERNET.fullmatch(cell):
        return Meaning("capacity")
    if units.is_time_unit(unit):
        return Meaning("delay")
    return {"km": Meaning("distance"), "%": Meaning("loss")}.get(unit.lower())


def meaning_of_bare(draft: Draft, what: str) -> Meaning:
    """What a table's only figures are, when they have neither a heading nor a unit."""
    if unit := draft.hints.take_delay_unit():
        return Meaning("delay", unit)
    if "latenc" in PurePath(draft.file).name.lower():  # as Rocketfuel names its files
        draft.note(f"delay: took {what} for ms, since the file's name speaks of latency")
        return Meaning("delay", "ms")
    draft.note(
        f"weight: took {what} for IGP weights; if it holds something else,"
        " give --columns from,to,km or from,to,ms or from,to,Mbps"
    )
    return Meaning("weight")


def parse_figure(cell: str, meaning: Meaning, draft: Draft) -> Any:
    quantity, unit, _ = meaning
    if quantity in ("capacity", "delay") and not unit and is_bare(cell):
        unit = draft.hints.take_delay_unit() if quantity == "delay" else ""
        if not unit and units.parse_number(cell) > 0:
            usual = USUAL_UNITS[quantity]
            raise InputError(
                f"the {quantity} {quoted(cell)} has no unit: write {cell}{usual},"
                f" or call the column `{quantity} ({usual})`, in the header or in --columns"
            )
    is_label = cell[0].isalpha() or _ETHERNET.fullmatch(cell)
    if quantity == "capacity" and is_label and (speed := speed_in_label(cell)):
        return speed
    try:
        if quantity in USUAL_UNITS:
            return parse_quantity(quantity, cell, unit)
        if quantity == "weight":
            return parse_weight(cell)
        if quantity == "risks":
            return _ATTRIBUTES[quantity].read(Value(re.split(r"\s*[,;|]\s*", cell)))
        return _ATTRIBUTES[quantity].read(Value(cell + unit if is_bare(cell) else cell))
    except InputError as error:
        raise InputError(f"{quantity}: {error}") from None


def link_fields(figures: list[tuple[Meaning, Any]], draft: Draft) -> dict[str, Any]:
    """The fields of `Link` that one row's figures give."""
    fields: dict[str, Any] = {}
    for (quantity, _, is_reverse), value in figures:
        name = _ATTRIBUTES[quantity].field if quantity in _ATTRIBUTES else quantity
        if (field := REVERSE * is_reverse + name) in fields:
            raise InputError(f"the {'reverse ' * is_reverse}{quantity} is given twice")
        fields[field] = value
    for way in (REVERSE, ""):
        from_distance = fields.pop(f"{way}distance", None)
        if from_distance is not None and not fields.keys() & {"delay_ns", f"{way}delay_ns"}:
            fields[f"{way}delay_ns"] = from_distance
            draft.note(FROM_DISTANCE, "link", not way)
    return fields
