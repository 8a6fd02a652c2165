"""Reads how the classes share a link, for the `dataplane` section and the `share` event."""

from collections.abc import Mapping
from typing import Any

from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

SHARING_KEYS = ("premium_share", "assured_weights")
_HEAVIEST = 100


def read_sharing(fields: Mapping[str, Value]) -> dict[str, Any]:
    """Those that are given, by the names of `Sharing`'s fields."""
    readers = zip(SHARING_KEYS, (_share, _weights), strict=True)
    return {key: read(fields[key]) for key, read in readers if key in fields}


def _is_none(value: Value) -> bool:
    return not value.is_list and (value.is_blank or value.text() == "none")


def _share(value: Value) -> float | None:
    if _is_none(value):
        return None
    share = value.parse(units.parse_fraction)
    if not 0 < share <= 1:
        raise value.error(f"a share is above 0% and at most 100%, not {quoted(value.text())}")
    return share


def _weights(value: Value) -> tuple[int, ...] | None:
    if _is_none(value):
        return None
    if not value.is_list or len(value.items()) != 4:
        raise value.error("give four weights, for AF1x to AF4x, like [1, 1, 2, 4]")
    return tuple(each.integer(1, _HEAVIEST) for each in value.items())
