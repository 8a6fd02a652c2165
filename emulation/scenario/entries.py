"""The entries of `events` and `load`: read by the features, and kept for writing out again."""

import copy
import json
import os
import re
from collections.abc import Mapping
from typing import Any

from qosnet.emulation.core.feature import Feature, TimedAction, TimedWorkload
from qosnet.emulation.core.parsing import ParseContext, amount
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import quoted
from qosnet.topologies.text.units import format_time, parse_time

FILE_KEYS = ("file", "empirical")
_NAMING_KEYS = ("id", "from", "to", "node", "call", "command", "virtual_path")
_PLAIN = re.compile(r"true|false|(0|[1-9][0-9]{0,15})(\.[0-9]{1,15})?")


def typed_ids(events: Value) -> list[str]:
    """Those that events take for themselves. `modify` and `release` may name one made up."""
    pairs = (pair for event in events.items() for pair in event.fields().items())
    bodies = (body for key, body in pairs if key not in ("modify", "release"))
    named = (body.fields() for body in bodies if body.is_mapping)
    return [fields["id"].text() for fields in named if "id" in fields]


def _only_kind(entry: Value, fields: dict[str, Value], table: Mapping[str, object]) -> str:
    present = [key for key in fields if key in table]
    if len(present) > 1:
        raise entry.error(f"has both {present[0]} and {present[1]}; give each its own entry")
    if not present:
        raise entry.error(f"needs one of {', '.join(table)}, with its settings")
    return present[0]


def read_events(
    value: Value, features: Feature, context: ParseContext, duration: int | None
) -> tuple[list[TimedAction], list[dict[str, Any]]]:
    entries = []
    for entry in value.items():
        fields = entry.fields("at", *features.events, required=["at"])
        at, kind = amount(fields["at"], parse_time), _only_kind(entry, fields, features.events)
        if duration is not None and at > duration:
            raise fields["at"].error(
                f"{quoted(fields['at'].text())} is after the end;"
                f" the duration is {format_time(duration)}"
            )
        entries.append((at, kind, fields[kind]))
    events, written = [], []
    for at, kind, body in sorted(entries, key=lambda entry: entry[0]):
        action = features.events[kind].parse(body, context)
        events.append(TimedAction(at, action))
        written.append({"at": format_time(at), kind: as_written(action.defaults, body)})
    return [TimedAction(each.at, each.action.revised(context)) for each in events], written


def read_workloads(
    value: Value, features: Feature, context: ParseContext
) -> tuple[list[TimedWorkload], list[dict[str, Any]]]:
    workloads, written = [], []
    for entry in value.items():
        outer = entry.fields(*features.workloads, "start", "stop")
        kind = _only_kind(entry, outer, features.workloads)
        # `start` and `stop` may stand beside the kind or among its settings.
        window = outer[kind].fields() | outer
        body = _without(outer[kind], "start", "stop")
        start = amount(window["start"], parse_time) if "start" in window else 0
        stop = amount(window["stop"], parse_time) if "stop" in window else None
        if stop is not None and stop <= start:
            raise window["stop"].error(f"must be after the start, {format_time(start)}")
        workloads.append(TimedWorkload(start, stop, features.workloads[kind].parse(body, context)))
        times = {"start": format_time(start)} | ({"stop": format_time(stop)} if stop else {})
        stored = as_written(workloads[-1].workload.defaults, body)
        written.append({kind: _with_copies(stored, context.copies) | times})
    return workloads, written


def _with_copies(body: Mapping[str, Any], copies: Mapping[str, str]) -> dict[str, Any]:
    """With each file named as a run folder has it."""

    def copied(key: str, raw: Any) -> Any:
        if isinstance(raw, Mapping):
            return _with_copies(raw, copies)
        is_file = fold_key(str(key)) in FILE_KEYS and isinstance(raw, str | os.PathLike)
        return copies.get(Value(raw).text(), raw) if is_file else raw

    return {key: copied(key, raw) for key, raw in body.items()}


def _without(value: Value, *keys: str) -> Value:
    kept = copy.copy(value.raw) if isinstance(value.raw, dict) else dict(value.raw)
    for key in value.raw:
        if fold_key(str(key)) in keys:
            del kept[key]
    return Value(kept, value.file, value.line, value.path)


def as_written(defaults: Mapping[str, Any], value: Value) -> Any:
    """What the user typed, with its keys in their plain spelling, and then the defaults."""
    if not (value.is_mapping or value.is_blank):
        return value.raw
    typed = {key: _plain(key, field.raw) for key, field in value.fields().items()}
    return typed | {key: default for key, default in defaults.items() if key not in typed}


def _plain(key: str, raw: Any) -> Any:
    """A number or truth value as such, where it reads back as the same text."""
    if key in _NAMING_KEYS or not isinstance(raw, str) or not _PLAIN.fullmatch(raw):
        return raw
    plain = json.loads(raw)
    return plain if json.dumps(plain) == raw else raw
