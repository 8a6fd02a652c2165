"""events.jsonl: the journal, with names for ids and with the unit in each key.

How a field is written, and read back, follows from the unit in its type.
"""

import mmap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import reduce
from math import inf
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import NODEFAULT, DecodeError, Struct, ValidationError, defstruct, json
from msgspec.inspect import IntType, Type, VarTupleType, type_info
from msgspec.structs import astuple, fields

from qosnet.emulation.core.events import Note, ReleaseAsked, RunEvent
from qosnet.emulation.core.files import RecordFile
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.samples import TcpSampled, TrafficSampled
from qosnet.protocols.core.events import Busy, TablesInUse
from qosnet.protocols.core.records import Event, tag_of
from qosnet.protocols.core.units import Unit, key_for, unit_of
from qosnet.topologies.model import Topology
from qosnet.topologies.text.errors import InputError

LINELESS = frozenset((Busy, ReleaseAsked, TablesInUse))
_UNWRITTEN = LINELESS | {TcpSampled, TrafficSampled}
_CHUNK = 64_000
_TAIL_BYTES = 1 << 16
_Convert = Callable[[Any], Any]


class _Field(NamedTuple):
    name: str
    key: str
    convert: _Convert | None


def _layout(kind: type[Event], converters: Mapping[Unit, _Convert]) -> list[_Field]:
    layout = []
    for field in fields(kind):
        name = field.name
        if name == "node" and issubclass(kind, RunEvent):
            continue
        if (unit := unit_of(kind, name)) is None:
            layout.append(_Field(name, name, None))
            continue
        convert = converters.get(unit)
        if convert:
            convert = _for_type(type_info(field.type), convert)
        layout.append(_Field(name, key_for(name, unit), convert))
    return layout


def _for_type(held: Type, convert: _Convert) -> _Convert:
    """Numbers and paths are in most events, so their shape is not looked at each time."""
    if isinstance(held, IntType):
        return convert
    if isinstance(held, VarTupleType) and isinstance(held.item_type, IntType):
        return lambda items: tuple(map(convert, items))
    return _item_by_item(convert)


def _item_by_item(convert: _Convert) -> _Convert:
    def converted(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return tuple(map(converted, value))
        return None if value is None else convert(value)

    return converted


class EventLines:
    """Writes events into `buffer`, on a clock whose 0 is `zero`."""

    def __init__(self, topology: Topology, zero: int = 0) -> None:
        self.zero = zero
        self.buffer = bytearray()
        self._converters: dict[Unit, _Convert] = {
            Unit.TIME: lambda time: (time - self.zero) / 1e9,
            Unit.DURATION: lambda duration: duration / 1e9,
            Unit.NODE: [node.name for node in topology.nodes].__getitem__,
        }
        self._formats: dict[type[Event], tuple[str, list[_Field]]] = {}
        self._encode_into = json.Encoder().encode_into

    def add(self, event: Event, time: int) -> None:
        line: dict[str, Any] = {"time_s": (time - self.zero) / 1e9}
        if isinstance(event, Note):
            line["event"] = event.name
            line |= event.details
        else:
            line["event"], layout = self._formats.get(type(event)) or self._format(type(event))
            for name, key, convert in layout:
                value = getattr(event, name)
                line[key] = value if convert is None else convert(value)
        self._encode_into(line, self.buffer, -1)
        self.buffer += b"\n"

    def take(self) -> bytes:
        lines = bytes(self.buffer)
        self.buffer.clear()
        return lines

    def _format(self, kind: type[Event]) -> tuple[str, list[_Field]]:
        self._formats[kind] = (tag_of(kind), _layout(kind, self._converters)[1:])
        return self._formats[kind]


class EventLog:
    """Lines wait until time 0 is known, and reach the file whole."""

    def __init__(self, path: Path, topology: Topology) -> None:
        self._file = RecordFile(path)
        self._early: list[Event] | None = []
        self._latest = 0
        self._lines = EventLines(topology)

    def set_zero(self, zero: int, first: Event) -> None:
        early, self._early, self._lines.zero = self._early or [], None, zero
        self._latest = first.time
        for event in (first, *early):
            self.write(event)

    def write(self, event: Event) -> None:
        if type(event) in _UNWRITTEN:
            return
        if self._early is not None:
            self._early.append(event)
            return
        # An overloaded machine may report an event after later ones have been written.
        self._latest = max(self._latest, event.time)
        self._lines.add(event, self._latest)
        if len(self._lines.buffer) > _CHUNK:
            self._file.write(self._lines.take())

    def flush(self) -> None:
        self._file.write(self._lines.take())
        self._file.check()

    def close(self) -> None:
        with self._file:
            self._file.write(self._lines.take())


class _AnyLine(Struct):
    event: str


class _Ids(dict[str, int]):
    """By name. The topology's own look-up is slower, and words the error."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology

    def __missing__(self, name: str) -> int:
        self[name] = self._topology.node_id(name)
        return self[name]


class EventReader:
    """Makes events of these kinds from lines, on a clock whose 0 is the scenario's.

    It makes a `Note` of each line that has one of the names in `notes`.
    """

    def __init__(
        self, topology: Topology, kinds: Iterable[type[Event]], notes: Collection[str] = ()
    ) -> None:
        self.lines_read = 0
        self._notes = notes
        converters: dict[Unit, _Convert] = {
            Unit.TIME: _nanoseconds,
            Unit.DURATION: _nanoseconds,
            Unit.NODE: _Ids(topology).__getitem__,
        }
        self._recipes: dict[type[Struct], tuple[type[Event], list[tuple[int, _Convert]]]] = {}
        for kind in (kind for kind in kinds if kind is not Note):
            layout = _layout(kind, converters)
            steps = [(place, field.convert) for place, field in enumerate(layout) if field.convert]
            self._recipes[_line_type(kind, layout)] = kind, steps
        self._tags = set(map(tag_of, self._recipes))
        self._decode = json.Decoder(reduce(or_, self._recipes)).decode
        self._decode_any = json.Decoder(_AnyLine).decode

    def read(self, lines: Iterable[bytes]) -> Iterator[Event]:
        """Passes over other kinds and other keys, and stops at a line that is cut short."""
        decode, recipes = self._decode, self._recipes
        for line in lines:
            if line[-1:] != b"\n":
                return
            self.lines_read += 1
            try:
                written = decode(line)
            except ValidationError:
                if (name := self._decode_any(line).event) in self._tags:
                    raise
                if name in self._notes:
                    details = json.decode(line)
                    yield Note(_nanoseconds(details["time_s"]), -1, name, details)
                continue
            kind, steps = recipes[type(written)]
            values = [*astuple(written)]
            for place, convert in steps:
                values[place] = convert(values[place])
            yield kind(*values)


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


def _line_type(kind: type[Event], layout: list[_Field]) -> type[Struct]:
    """A field that has a default may be absent, as it is in the files of earlier releases."""
    declared = {field.name: field for field in fields(kind)}
    written = []
    for name, key, convert in layout:
        default = declared[name].default
        if convert and default:  # in a switch's units, which are not those of a line
            default = NODEFAULT
        written.append((key, Any if convert else declared[name].type, default))
    return defstruct(
        kind.__name__, written, tag_field="event", tag=tag_of(kind), kw_only=True, gc=False
    )


def end_of_replay(path: Path) -> float:
    """When the network settled, before the audit released all; or else the latest event."""
    if not path.exists() or not path.stat().st_size:
        return 0.0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        is_finished = b'"status":"finished"' in data[-_TAIL_BYTES:]
        settled = data.rfind(b'"event":"settled"') if is_finished else -1
        inside = settled if settled >= 0 else data.rfind(b"\n")
        if inside < 0:
            return 0.0
        data.seek(data.rfind(b"\n", 0, inside) + 1)
        try:
            return max(0.0, float(json.decode(data.readline())["time_s"]))
        except (DecodeError, LookupError, TypeError, ValueError):
            raise InputError(f"{path}: its end is damaged") from None


def replay_events(
    path: Path,
    topology: Topology,
    journal: Journal,
    notes: Collection[str] = (),
    size: float = inf,
) -> None:
    """Gives a journal that is `in_order` the events that it is watched for, up to `size` bytes."""
    if not path.exists():
        return
    reader = EventReader(topology, journal.watched(), notes)
    with path.open("rb") as file:
        try:
            journal.deliver(reader.read(file if size == inf else _first(file, size)))
        except (DecodeError, LookupError, TypeError, ValueError, OverflowError) as error:
            problem = f"there is no {error}" if isinstance(error, KeyError) else error
            place = f"{path}:{reader.lines_read}"
            raise InputError(f"{place}: not an event of this run: {problem}") from None


def _first(lines: Iterable[bytes], size: float) -> Iterator[bytes]:
    for line in lines:
        if (size := size - len(line)) < 0:
            return
        yield line
