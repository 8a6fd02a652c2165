"""What an attribute's name or a column's heading means, and how its values are read."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from qosnet.topologies.geometry import fibre_delay_ns
from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.parsing import Null

Attributes = Mapping[Any, Any]

_QUANTITIES = {
    **dict.fromkeys(("capacity", "bandwidth", "bw", "speed", "rate", "cap"), "capacity"),
    **dict.fromkeys(("delay", "latency", "propagation delay"), "delay"),
    **dict.fromkeys(("distance", "dist", "length"), "distance"),
}
_KM_PER_UNIT = {
    **dict.fromkeys(("km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"), 1.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 0.001),
    **dict.fromkeys(("mi", "mile", "miles"), 1.609344),
}
_KEY = re.compile(
    rf"(?:(?:link|edge)[ _-]?)?({'|'.join(_QUANTITIES)})(?:[ _,/(\[-]*(?:in )?([^()\[\]]+)[)\]]?)?"
)
_UNIT_ALONE = {"km": "distance km", "mbps": "capacity mbps", "gbps": "capacity gbps"}


@lru_cache(maxsize=1024)
def meaning_of(key: str) -> tuple[str, str] | None:
    """The quantity that a key or column heading names, and its unit if it has one."""
    words = " ".join(unicodedata.normalize("NFKC", key[:100]).casefold().split())
    match = _KEY.fullmatch(_UNIT_ALONE.get(words, words))
    if match is None:
        return None
    quantity, unit = _QUANTITIES[match[1]], (match[2] or "").strip()
    if quantity == "capacity":
        unit = re.sub(r"(?<=[bt])_s$", "/s", unit)
    return (quantity, unit) if not unit or is_unit_of(quantity, unit) else None


def is_unit_of(quantity: str, unit: str) -> bool:
    if quantity == "distance":
        return unit.casefold() in _KM_PER_UNIT
    return units.is_rate_unit(unit) if quantity == "capacity" else units.is_time_unit(unit)


def is_bare(text: str) -> bool:
    """Whether it is a number with no unit."""
    parts = units.split_quantity(text)
    return parts is not None and not parts[1]


def parse_quantity(quantity: str, text: str, unit: str) -> int:
    """A capacity in bit/s, or a delay or distance in ns. `unit` applies if the text has none."""
    if quantity != "distance":
        parse = units.parse_rate if quantity == "capacity" else units.parse_time
        return parse(text + unit if is_bare(text) else text)
    number, own_unit = units.split_quantity(text) or (text, "")
    factor = _KM_PER_UNIT.get((own_unit or unit or "km").lower())
    km = units.parse_number(number)
    if factor is None or not 0 <= km < 1e12:
        given = quoted(text + unit if is_bare(text) else text)
        raise InputError(f"{given} is not a distance: write it like 120km")
    return fibre_delay_ns(km * factor)


def folded(attributes: Attributes) -> dict[str, Any]:
    """By lower-case key, without blank values."""
    return {
        str(key).strip().casefold(): value
        for key, value in attributes.items()
        if not (value is None or isinstance(value, Null))
        and not (isinstance(value, str) and not value.strip())
    }
