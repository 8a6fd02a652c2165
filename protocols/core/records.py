"""The base types of all that enters or leaves a switch.

A protocol subclasses these, and lists its subclasses in its `messages`, `commands` and `events`.
A record's tag is its class name in snake case.
"""

import re
from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Annotated, Any, TypeVar

from msgspec import Meta, Struct

from qosnet.protocols.core.units import NodeId, Time

# Bounds for numbers on the wire: the decoder checks them, and their sums still fit 64 bits.
LARGEST = 2**56
_Number = TypeVar("_Number", bound=int)
Unsigned = Annotated[_Number, Meta(ge=0, le=LARGEST)]  # around a unit: Unsigned[Rate]
NonZero = Annotated[_Number, Meta(ge=1, le=LARGEST)]
Natural = Unsigned[int]
Positive = NonZero[int]


def snake_case(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


class Message(Struct, tag_field="type", tag=snake_case, omit_defaults=True, gc=False):
    """What one switch says to its neighbour."""


class Command(Struct, tag_field="command", tag=snake_case, omit_defaults=True):
    """What a switch's operator asks of it."""


class Event(Struct, tag_field="event", tag=snake_case, gc=False):
    """What a switch reports to whoever watches it."""

    time: Time
    node: NodeId


def tag_of(kind: type[Struct]) -> str:
    return str(kind.__struct_config__.tag)


def union_of(kinds: Iterable[type[Struct]]) -> Any:
    """A tagged union, for msgspec."""
    return reduce(or_, kinds)
