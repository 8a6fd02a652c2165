"""A load of calls from a file of any length, in any order."""

import json
import random
from collections import deque
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from hashlib import file_digest
from heapq import merge
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import msgpack
from msgspec.structs import replace

from qosnet.emulation.core.feature import Action
from qosnet.emulation.core.parsing import ParseContext, amount, positive
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.calls.actions import CALL_KEYS, Call, CallLoad
from qosnet.emulation.features.calls.call_table import Rows
from qosnet.topologies.model import Topology
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion

_SORTED_AT_ONCE = 100_000
_REMEMBERED = 10_000
_FILES_REMEMBERED = 4
_READ_AT_ONCE = 16_000
_OWN = ("at", "from", "to", "rate", "hold")  # which differ from row to row
_BY_ENDS_AND_RATE = {"slack", "route", "peak", "two_way"}
_Terms = tuple[tuple[str, str], ...]
# The time, the line, the ends, the rate, the holding time, and the other cells.
_Record = tuple[int, int, int, int, int, int | None, _Terms]


class _Calls:
    """Checks every row, and keeps them in order in files of its own. None stays in memory."""

    def __init__(self, rows: Rows, shared: dict[str, Any], context: ParseContext) -> None:
        self._rows, self._shared = rows, shared
        self._context = ParseContext(context.topology, context.base)
        self.classes = self._context.classes
        self._templates: dict[object, Call] = {}
        self._folder = TemporaryDirectory(prefix="qosnet-")
        self._files: list[Path] = []
        self.count = self.last = 0
        self.notes: dict[str, None] = {}
        self.beyond_a_model: str | None = None
        records: list[_Record] = []
        for line, cells in rows:
            records.append(self._record(line, cells))
            if len(records) == _SORTED_AT_ONCE:
                self._spill(records)
        self._spill(records)

    def in_order(self, prefix: str) -> Iterator[tuple[int, Call]]:
        for number, record in enumerate(merge(*map(_unpacked, self._files)), 1):
            at, _, source, destination, rate, hold, _ = record
            own = {"source": source, "destination": destination, "rate": rate, "hold": hold}
            yield at, replace(self._template(record), id=f"{prefix}{number}", **own)

    def _record(self, line: int, cells: dict[str, str]) -> _Record:
        given, name = self._shared | cells, self._rows.name
        at, source, destination, rate, hold = (Value(given.get(k), name, line, k) for k in _OWN)
        for value in (at, source, destination, rate):
            if value.is_blank:
                raise value.error("is empty")
        record = (
            amount(at, units.parse_time),
            line,
            *self._context.ends(source, destination),
            positive(rate, units.parse_rate),
            None if hold.is_blank else positive(hold, units.parse_time),
            tuple(pair for pair in cells.items() if pair[0] not in (*_OWN, "id")),
        )
        self._template(record)
        return record

    def _template(self, record: _Record) -> Call:
        """A call with the row's other terms, read by the same code as an event's."""
        _, line, source, destination, rate, _, terms = record
        key: object = terms
        if call := self._templates.get(key) or self._templates.get((terms, *record[2:5])):
            return call
        body: dict[str, Any] = self._shared | dict(terms)
        value = Value(body, self._rows.name, line)
        try:
            body |= json.loads(body.pop("terms", "{}"))
        except (ValueError, TypeError):
            raise value.error('terms: expected JSON, like {"burst": "15kB"}') from None
        for listed in ("route", "index"):
            if isinstance(body.get(listed), str):
                body[listed] = [each.strip(" \"'") for each in body[listed].strip("[]").split(",")]
        nodes = self._context.topology.nodes
        body |= {"from": nodes[source].name, "to": nodes[destination].name, "rate": f"{rate}bps"}
        self._context.ids.clear()
        call = Call.parse(value, self._context)
        self.notes |= dict.fromkeys(call.remarks if len(self.notes) < _REMEMBERED else ())
        self.beyond_a_model = self.beyond_a_model or call.needs_switches()
        if len(self._templates) >= _REMEMBERED:
            self._templates.clear()
        self._templates[(terms, *record[2:5]) if _BY_ENDS_AND_RATE & body.keys() else key] = call
        return call

    def _spill(self, records: list[_Record]) -> None:
        if records:
            records.sort()
            self.count, self.last = self.count + len(records), max(self.last, records[-1][0])
            self._files.append(Path(self._folder.name, str(len(self._files))))
            self._files[-1].write_bytes(b"".join(map(msgpack.Packer().pack, records)))
            records.clear()


_read_before: deque[tuple[object, _Calls]] = deque(maxlen=_FILES_REMEMBERED)


def _checked(path: Path, rows: Rows, shared: dict[str, Any], context: ParseContext) -> _Calls:
    """A sweep reads its scenario for every run, and a long file takes minutes to check."""
    with path.open("rb") as file:
        key = file_digest(file, "sha256").digest(), shared, context.topology
    calls = next((calls for known, calls in _read_before if known == key), None)
    if calls is None:
        calls = _Calls(rows, shared, context)
        _read_before.append((key, calls))
    context.classes |= calls.classes
    return calls


def _unpacked(path: Path) -> Iterator[_Record]:
    """It keeps no file open, as there may be more of them than descriptors."""
    unpacker, offset = msgpack.Unpacker(use_list=False), 0
    while True:
        with path.open("rb") as file:
            file.seek(offset)
            if not (data := file.read(_READ_AT_ONCE)):
                return
        offset += len(data)
        unpacker.feed(data)
        yield from unpacker


class FileCalls(CallLoad, frozen=True):
    calls: _Calls
    speed: float  # at which they arrive
    remarks: tuple[str, ...]

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("file", "count", *(key for key in CALL_KEYS if key != "id"))
        shared = {key: each.raw for key, each in fields.items() if key not in ("file", "count")}
        needed = [key for key in _OWN[:4] if key not in shared]
        rows = Rows(path := context.file(fields["file"]), needed)
        known, notes = (*CALL_KEYS, "at", "terms"), []
        for key in (key for key in rows.keys if key not in known):
            if get_close_matches(key[:100], set(known) - {*rows.keys, "terms"}, cutoff=0.7):
                raise rows.header_error(f"a call has no {quoted(key)}{suggestion(key, known)}")
            notes.append(f"{rows.name}: the column {quoted(key)} is not used")
        rows.keep(known)
        calls = _checked(path, rows, shared, context)
        if not calls.count:
            raise fields["file"].error("holds no call")
        if "id" in rows.keys:
            notes.append(f"{rows.name}: `id` is not used; a load's calls are numbered by time")
        if "hold" not in (*rows.keys, *shared):
            notes.append(f"{rows.name}: has no `hold`, so every call lasts to the end")
        count = cls.parse_count(fields) or calls.count
        if count > calls.count:
            notes.append(f"{rows.name}: `count` is {count:,}, but it holds only {calls.count:,}")
        return cls(count, calls, context.use_load_factor(), (*notes, *calls.notes))

    def notes(self) -> Iterable[str]:
        return self.remarks

    def needs_switches(self) -> str | None:
        return self.calls.beyond_a_model

    def length(self, rng: random.Random) -> int:
        if self.count is None or self.count >= self.calls.count:
            return round(self.calls.last / self.speed)
        return max(time for time, _ in self.actions(rng, ""))

    def size(self, topology: Topology, span: int) -> LoadSize:
        return LoadSize(min(self.calls.count, self.count or 0), 1)

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        for _, (time, call) in zip(
            range(self.count or 0), self.calls.in_order(prefix), strict=False
        ):
            yield round(time / self.speed) if self.speed != 1 else time, call
