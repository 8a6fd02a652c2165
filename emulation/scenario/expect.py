"""`expect`: comparisons that decide whether a run passed."""

import json
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.core.summary_keys import EVENT_KEY, class_key, in_class, summary_keys, tallies
from qosnet.emulation.scenario.declared import COUNTER_KEY, MESSAGE_KEY, declared_keys
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value, fold_key, parse_document
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_SHAPE = re.compile(r"(.+?)(<=|>=|==|!=|<|>)(.+)", re.DOTALL)
_SERIES = "convergence.after_events_s"
_TEXT_KEYS = ("backend", "version", "id", "source", "destination", "outcome", "cause", "class")
_NUMBERS = ("calls.", "audit.", "messages.", "convergence.", "protocols.")
_WORDS = {"true": True, "false": False, "null": None}
_UNITS: list[tuple[Callable[[str], float], float]] = [
    (units.parse_time, 1e9),
    (units.parse_rate, 1),
    (units.parse_size, 1),
]
_Extra = Iterable[Iterable[str]] | None


class Expectation(Struct, frozen=True):
    """With a `kind`, `key` is a column of the row of the call, burst or flow called `name`."""

    text: str
    key: str
    comparison: str
    wanted: Any
    kind: str = ""
    name: str = ""
    absent: int | None = None  # what a key that the summary lacks stands for

    def judge(
        self, summary: Mapping[str, Any], row: Callable[[str, str], Mapping[str, Any] | None]
    ) -> dict[str, Any]:
        """An entry of the summary's `expectations`."""
        if self.kind:
            value = (row(self.kind, self.name) or {}).get(self.key)
        else:
            value = _look_up(summary, self.key)
            value = self.absent if value is None else value
        each = value if self.key == _SERIES and value is not None else [value]
        passed = bool(each) and all(map(self._holds, each))
        return {"expect": self.text, "value": value, "passed": passed}

    def _holds(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            value = [str(item) for item in value]
        is_ordered = self.comparison not in ("==", "!=")
        if is_ordered and not isinstance(value, int | float):
            return False
        if value is None and self.wanted is not None:
            return False  # what was never measured meets no expectation
        return _COMPARISONS[self.comparison](value, self.wanted)


def _look_up(summary: Mapping[str, Any], key: str) -> Any:
    value: Any = summary
    for step in key.split("."):
        if isinstance(value, list):
            value = value[int(step)] if int(step) < len(value) else None
        elif value is not None:
            value = value.get(step)
    return value


def parse_expectation(
    value: Value, features: Feature, context: ParseContext, extra: _Extra
) -> Expectation:
    """`extra` has the users' protocols of each switch, or is None if their files must not run."""
    return value.parse(lambda text: _parse(text.strip(), features, context, extra))


def _parse(text: str, features: Feature, context: ParseContext, extra: _Extra) -> Expectation:
    match = _SHAPE.fullmatch(_in_ascii(text))
    if not match:
        raise InputError(
            f"{quoted(text)} is not a comparison: write it like calls.acceptance >= 0.9,"
            f" with one of {' '.join(_COMPARISONS)}"
        )
    path, comparison, wanted = (part.strip() for part in match.groups())
    if of_class := class_key(path):
        name, key = of_class
        if name not in context.classes:
            hint = suggestion(name, sorted(context.classes))
            raise InputError(f"no call has the class {quoted(name)}{hint}")
        like = _parse(f"{key} {comparison} {wanted}", features, context, extra)
        return replace(like, text=text, key=in_class(name, like.key))
    trackers = {tracker.kind: tracker for tracker in features.trackers if tracker.kind}
    counts = [f"{key}.{entry}" for key, names in tallies(features).items() for entry in names]
    kind, _, rest = path.partition(".")
    kind, name = fold_key(kind), ""
    if kind in trackers and "." in rest:
        name, _, key = rest.rpartition(".")
        if name not in (ids := context.ids.get(kind, {})):
            raise InputError(f"no {kind} has the id {quoted(name)}{suggestion(name, ids)}")
        key = _known(key, trackers[kind].columns)
    elif EVENT_KEY.fullmatch(fold_key(path)):
        kind, key = "", fold_key(path)
    else:
        keys = [*summary_keys(features), *counts]
        if extra is None and _is_named_by_user(fold_key(path)):
            keys.append(fold_key(path))
        elif extra is not None and fold_key(path) not in keys:
            keys += declared_keys(extra)
        kind, key = "", _known(path, keys)
    parsed = _wanted(wanted, key, context)
    if kind and key in trackers[kind].choices and parsed is not None:
        parsed = Value(parsed).choice(trackers[kind].choices[key])
    if comparison not in ("==", "!=") and type(parsed) not in (int, float):
        raise InputError(f"{comparison} needs a number; compare {quoted(wanted)} with == or !=")
    return Expectation(
        text,
        key,
        comparison,
        parsed,
        kind,
        name,
        0 if key.rpartition(".")[0] in tallies(features) else None,
    )


def _is_named_by_user(key: str) -> bool:
    return bool(COUNTER_KEY.fullmatch(key) or MESSAGE_KEY.fullmatch(key))


def _known(key: str, known: Iterable[str]) -> str:
    known = list(known)
    if fold_key(key) not in known:
        raise InputError(f"unknown key {quoted(key)}{suggestion(key, known)}")
    return fold_key(key)


def _wanted(text: str, key: str, context: ParseContext) -> Any:
    """The value, in the unit that the key's name gives."""
    last = key.rstrip(".0123456789").rpartition(".")[2]
    if _is_named_by_user(key) and not last.endswith("bytes"):
        last = ""  # a plain count, even if it is called `path`
    if last in ("path", "links", "bare_links", "bare_causes"):
        items = parse_document(text, "").items()
        for item in items if last == "path" else ():
            context.topology.node_id(item.text())
        return [item.text() for item in items]
    if last in _TEXT_KEYS and text != "null":
        return text.strip("\"'") or None
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    parts = units.split_quantity(text)
    if parts is None and not key.startswith(_NUMBERS):
        return text.strip("\"'")
    if parts is None or not parts[1]:
        return units.parse_number(text)
    if last.endswith("_s"):
        return units.parse_time(text) / 1e9
    if last.endswith("_bps"):
        return units.parse_rate(text)
    if last.endswith("bytes"):
        return units.parse_size(text)
    if parts[1] == "%":
        return units.parse_fraction(text)
    raise InputError(f"{key} is a plain number, so {quoted(text)} can have no unit")


def in_words(verdict: Mapping[str, Any]) -> str:
    """The value of an entry of `expectations`, in the unit that the expectation was written in."""
    value, match = verdict["value"], _SHAPE.fullmatch(_in_ascii(verdict["expect"]))
    parts = match and units.split_quantity(match[3].strip())
    unit = parts[1] if parts else ""
    size = 0.01 if unit == "%" else 1.0
    for parse, scale in _UNITS if unit else ():
        with suppress(InputError):
            size = parse(f"8{unit}") / scale / 8  # a whole number of bytes, even of bits
            break

    def said(each: Any) -> str:
        if type(each) not in (int, float):
            return each if isinstance(each, str) else json.dumps(each)
        # With more digits where it would read as the very figure that it is compared with.
        is_close = parts and f"{each / size:.3g}" == f"{float(parts[0]):.3g}"
        number = f"{float(f'{each / size:.{9 if is_close else 3}g}'):,.15g}"
        number = f"{each:,}" if type(each) is int and size == 1 else number
        return number + (unit if unit in ("", "%") else f" {unit}")

    if value is None:
        return "absent"
    return ", ".join(map(said, value)) or "empty" if isinstance(value, list) else said(value)


def _in_ascii(text: str) -> str:
    return text.replace("≥", ">=").replace("≤", "<=")
