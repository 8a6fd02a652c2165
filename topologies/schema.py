"""What declares an attribute of a node or link, and how each kind of value is read and checked."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_type_hints

from msgspec import Struct
from msgspec.structs import fields, replace

from qosnet.topologies.text import limits, units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.queue_size import QueueSize, parse_queue

REVERSE = "reverse_"
# Other tools' files have keys of their own, and their `weight` may mean anything.
OUR_PREFIX = "qosnet_"
# An undirected edge's two ends may be swapped, so one with `reverse_` figures names its `a`.
FROM_KEY = f"{OUR_PREFIX}from"
_HIGHEST_PRIORITY = 255
_MOST_RISKS, _LONGEST_RISK = 32, 64  # every advertisement of the link carries them


class Attribute(Struct, frozen=True):
    """Annotates a field of `Node` or `Link`, whose name ends in its unit if it has one."""

    key: str  # in the native format, and the name of the field in a switch's configuration
    read: Callable[[Value], Any]
    write: Callable[[Any], Any] = lambda value: value
    show: Callable[[Any], str] = str
    check: Callable[[Any], Any] = lambda value: value  # raises InputError, or returns the value
    is_drawn: bool = False  # `read` gives a range, from which each link draws
    is_shared: bool = True  # `defaults:` may give it
    is_always_written: bool = False  # so that the file outlives a change of default
    graph_key: str = ""  # in GraphML and networkx; if blank, the field's name after OUR_PREFIX
    # `attributes_of` fills in the rest.
    field: str = ""
    default: Any = None
    reverse_field: str | None = None

    def plain(self, value: Any) -> Any:
        """A number as it is, in the field's unit, and anything else as it is written."""
        return value if value is None or isinstance(value, int | float) else self.write(value)

    def read_plain(self, value: object) -> Any:
        """The opposite of `plain`. Raises InputError."""
        unit = {"ns": "ns", "bytes": "B", "bps": "bps"}.get(self.field.rpartition("_")[2], "")
        if isinstance(self.default, float):
            return self.check(units.parse_number(value))
        found = self.read(Value(value if isinstance(value, list) else str(value).strip() + unit))
        if self.is_drawn and found[0] != found[1]:
            raise InputError(f"{quoted(value)} is a range: give one value")
        return found[0] if self.is_drawn else found


def attributes_of(kind: type[Struct]) -> tuple[Attribute, ...]:
    """Those that annotate its fields, in order."""
    hints = get_type_hints(kind, include_extras=True)
    return tuple(
        replace(
            attribute,
            graph_key=attribute.graph_key or OUR_PREFIX + field.name,
            field=field.name,
            default=field.default,
            reverse_field=REVERSE + field.name if REVERSE + field.name in hints else None,
        )
        for field in fields(kind)
        for attribute in getattr(hints[field.name], "__metadata__", ())
    )


def stated(attributes: Iterable[Attribute], element: Struct) -> Iterator[tuple[Attribute, Any]]:
    """The attributes that a file must give of this node or link, with their values."""
    for each in attributes:
        value = getattr(element, each.field)
        if each.is_always_written or value != each.default:
            yield each, value


def check_capacity(bps: int) -> int:
    if bps <= 0:
        raise InputError("a capacity must be above zero")
    if bps > limits.MAX_CAPACITY_BPS:
        raise InputError(f"a capacity can be at most {units.human_rate(limits.MAX_CAPACITY_BPS)}")
    return bps


def check_delay(ns: int) -> int:
    if ns < 0:
        raise InputError("a delay cannot be negative")
    if ns > limits.MAX_DELAY_NS:
        raise InputError(f"a delay can be at most {units.human_time(limits.MAX_DELAY_NS)}")
    return ns


def check_jitter(ns: int) -> int:
    if not 0 <= ns <= limits.MAX_JITTER_NS:
        raise InputError(f"jitter must be from 0 to {units.human_time(limits.MAX_JITTER_NS)}")
    return ns


def check_loss(share: float) -> float:
    if not 0 <= share <= 1:
        raise InputError("loss must be from 0% to 100%")
    return share


def check_weight(weight: int) -> int:
    """Hop-by-hop routes could loop over links that weigh nothing."""
    if type(weight) is not int or not 1 <= weight <= limits.MAX_WEIGHT:
        raise InputError(f"a weight must be a whole number from 1 to {limits.MAX_WEIGHT:,}")
    return weight


def read_capacities(value: Value) -> tuple[int, int]:
    low, high = value.parse(units.parse_rate_range)
    with value.locating_errors():
        return check_capacity(low), check_capacity(high)


def read_delays(value: Value) -> tuple[int, int]:
    low, high = value.parse(units.parse_time_range)
    with value.locating_errors():
        return low, check_delay(high)


def read_weights(value: Value) -> tuple[int, int]:
    first, dots, last = value.text().partition("..")
    with value.locating_errors():
        low, high = (
            Value(text).integer(1, limits.MAX_WEIGHT) for text in (first, last if dots else first)
        )
    if low > high:
        raise value.error(f"{quoted(value.text())} runs backwards: write {high}..{low}")
    return low, high


def read_jitter(value: Value) -> int:
    return value.parse(lambda text: check_jitter(units.parse_time(text)))


def read_loss(value: Value) -> float:
    return value.parse(lambda text: check_loss(units.parse_fraction(text)))


def read_queue(value: Value) -> QueueSize:
    return value.parse(parse_queue)


def read_size(value: Value) -> int:
    return value.parse(units.parse_size)


def read_time(value: Value) -> int:
    return value.parse(units.parse_time)


def read_position(value: Value) -> tuple[float, ...]:
    return tuple(part.number() for part in value.items(2))


def read_priorities(value: Value) -> tuple[int, ...]:
    """One for each level, as a list or with commas between."""
    if value.is_list:
        return tuple(each.integer(0, _HIGHEST_PRIORITY) for each in value.items())
    with value.locating_errors():
        return tuple(
            Value(x.strip()).integer(0, _HIGHEST_PRIORITY) for x in value.text().split(",")
        )


def format_priorities(priorities: tuple[int, ...]) -> str:
    return ",".join(map(str, priorities))


def read_risks(value: Value) -> tuple[str, ...]:
    """A list of names, or names with commas between. They come sorted, each once."""
    if value.is_list or value.is_blank:
        names = [each.text() for each in value.items()]
    else:
        names = value.text().split(",")
    with value.locating_errors():
        return check_risks(tuple(sorted({printable(name).strip() for name in names})))


def check_risks(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > _MOST_RISKS:
        raise InputError(f"a link can be in at most {_MOST_RISKS} shared-risk groups")
    for name in names:
        if not 0 < len(name) <= _LONGEST_RISK or "," in name:
            raise InputError(
                f"{quoted(name)} cannot name a risk: use 1 to {_LONGEST_RISK} characters"
                " and no comma"
            )
    return names


def read_group(value: Value) -> tuple[str, ...]:
    return value.parse(parse_group)


def parse_group(text: str) -> tuple[str, ...]:
    """The parts of a dotted peer-group path."""
    parts = tuple(printable(text).split(".")) if text else ()
    if not all(part.strip() for part in parts):
        raise InputError(f"the group {quoted(text)} has an empty part: write it like west.1")
    return parts
