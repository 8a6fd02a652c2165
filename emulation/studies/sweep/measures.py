"""What a sweep records of each run: the figures of its summary, by dotted key."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

from qosnet.emulation.core.summary_keys import EVENT_KEY, class_key, in_class, summary_keys, tallies
from qosnet.emulation.features.registry import FEATURES
from qosnet.emulation.scenario.declared import COUNTER_KEY, declared_keys
from qosnet.emulation.studies.pairing import Comparison
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import InputError, quoted, suggestion

Measures = dict[str, int | float | None]  # a count stays whole when it is read back

PAIRED = ("cpg", "fpl", "lost_calls", "gained_calls", "paired_calls")
# Counts by name, from which a summary leaves out the names that were never counted.
_TALLIES = (*(f"{key}." for key in tallies(FEATURES)), "messages.dropped_by_cause.")
_BY_POSITION = "convergence.after_events_s"
_OF_EVENT = ("after_s", "loop_s", "black_hole_s")
_NOT_MEASURES = ("format", "version", "backend", "seed", "passed", _BY_POSITION)


def is_tally(key: str) -> bool:
    of_class = class_key(key)
    return (of_class[1] if of_class else key).startswith(_TALLIES)


def measures_of(summary: Mapping[str, Any]) -> Measures:
    return {key: value for key, value in _leaves(summary, "") if key not in _NOT_MEASURES}


def _leaves(tree: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float | None]]:
    for step, value in tree.items():
        key = f"{prefix}{step}"
        if key == _BY_POSITION:
            yield from ((f"{key}.{index}", item) for index, item in enumerate(value))
        elif key == "convergence.events":
            for index, event in enumerate(value):
                yield from ((f"{key}.{index}.{name}", event[name]) for name in _OF_EVENT)
        elif isinstance(value, Mapping):
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, int | float | None):
            yield key, int(value) if isinstance(value, bool) else value


def paired_measures(comparison: Comparison) -> Measures:
    values = comparison.cpg, comparison.fpl, comparison.lost, comparison.gained, comparison.paired
    return dict(zip(PAIRED, values, strict=True))


def parse_measure(value: Value, is_paired: bool) -> str:
    """Checks a name before the runs, which may take hours."""
    if of_class := class_key(value.text()):
        name, key = of_class
        return in_class(name, parse_measure(Value(key, value.file, value.line, value.path), False))
    key = fold_key(value.text())
    if key in PAIRED and not is_paired:
        raise value.error(f"{key} needs a `baseline`, like {{protocols.predictor: none}}")
    known = [key for key in (*summary_keys(FEATURES), *PAIRED) if key not in _NOT_MEASURES]
    if key == _BY_POSITION:
        raise value.error(f"say which event, counting from 0: {key}.0")
    if COUNTER_KEY.fullmatch(key):
        return key  # for `check_counters`, once the scenarios are read
    if key not in known and not is_tally(key) and not EVENT_KEY.fullmatch(key):
        raise value.error(f"a run measures no {quoted(value.text())}{suggestion(key, known)}")
    return key


def check_classes(measures: Iterable[str], classes: Collection[str]) -> None:
    """A class must be that of some call, in some design."""
    for name, _ in filter(None, map(class_key, measures)):
        if not any(fnmatchcase(known, name) for known in classes):
            hint = suggestion(name, sorted(classes)) or "; give a load of calls a `class`"
            raise InputError(f"no call has the class {quoted(name)}{hint}")


def check_counters(measures: Iterable[str], extra: Iterable[Iterable[str]]) -> None:
    """A counter must be that of a protocol which some switch runs, in some design."""
    if wanted := [key for key in measures if COUNTER_KEY.fullmatch(key)]:
        # One by one, as the protocols of different designs may share a name.
        known = [key for own in extra for key in declared_keys([own])]
        for key in wanted:
            if key not in known:
                raise InputError(f"a run measures no {quoted(key)}{suggestion(key, known)}")
