"""What a number in a message, command or event stands for.

These types are plain integers in a switch and on the wire. Traces, results and views read the
unit from a field's type, and so show a node by its name and a rate in bit/s.
"""

from enum import StrEnum
from functools import cache
from types import NoneType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from msgspec import Struct


class Unit(StrEnum):
    TIME = "time"
    DURATION = "duration"
    RATE = "rate"
    SIZE = "size"
    NODE = "node"
    LINK = "link"
    GROUP = "group"


Time = Annotated[int, Unit.TIME]  # a moment on the clock, in ns
Duration = Annotated[int, Unit.DURATION]  # ns
Rate = Annotated[int, Unit.RATE]  # bit/s
Size = Annotated[int, Unit.SIZE]  # bytes
NodeId = Annotated[int, Unit.NODE]
LinkId = Annotated[int, Unit.LINK]  # a switch's port goes by the id of its link
GroupPath = Annotated[tuple[str, ...], Unit.GROUP]  # a peer group, from the highest level down

_SUFFIXES = {Unit.TIME: "_s", Unit.DURATION: "_s", Unit.RATE: "_bps", Unit.SIZE: "_bytes"}


def unit_of(kind: type[Struct], field: str) -> Unit | None:
    """The unit of a field, or of all the items in it. `crankback.link` names a nested field."""
    name, _, rest = field.partition(".")
    leaves = _leaves(_hints(kind)[name])
    if rest:
        (inner,) = leaves
        return unit_of(inner, rest)
    leaf = leaves.pop() if len(leaves) == 1 else None
    return leaf if isinstance(leaf, Unit) else None


def key_for(field: str, unit: Unit | None) -> str:
    """A field's key in output, where times are seconds and a port is known as its link."""
    if unit is Unit.LINK and field.split("_")[-1] == "port":
        return field.removesuffix("port") + "link"
    return field + _SUFFIXES[unit] if unit in _SUFFIXES else field


@cache
def _hints(kind: type[Struct]) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


def _leaves(hint: Any) -> set[Any]:
    """The units and plain types that are left when options and collections are opened."""
    arguments = get_args(hint)
    if get_origin(hint) is Annotated:
        return {mark for mark in arguments if isinstance(mark, Unit)} or _leaves(arguments[0])
    if not arguments:
        return set() if hint in (NoneType, ...) else {hint}
    return {leaf for argument in arguments for leaf in _leaves(argument)}
