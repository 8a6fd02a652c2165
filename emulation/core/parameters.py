"""A plug-in's parameters as people type them, with units."""

from collections.abc import Callable
from typing import Any, get_args

from qosnet.node.plugins.parameters import Parameter
from qosnet.protocols.core.units import Unit
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value


def _float(value: Value) -> float:
    is_percentage = value.text().rstrip().endswith("%")
    return value.parse(units.parse_fraction) if is_percentage else value.number()


_READERS: dict[Any, Callable[[Value], object]] = {
    bool: Value.boolean,
    int: lambda value: value.integer(-(2**63)),
    float: _float,
    str: Value.text,
}


_UNITS: dict[Unit, Callable[[str], int]] = {
    Unit.TIME: units.parse_time,
    Unit.DURATION: units.parse_time,
    Unit.RATE: units.parse_rate,
    Unit.SIZE: units.parse_size,
}


def read_parameter(parameter: Parameter, text: str) -> object:
    for mark in get_args(parameter.annotation):
        if isinstance(mark, Unit) and mark in _UNITS:
            return _UNITS[mark](text)
    return _READERS[parameter.plain](Value(text))
