"""`--set`: changes to a scenario's document, by dotted path, before it is checked."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qosnet.emulation.scenario.references import anchored, is_in_plugin, rejoined, with_parameter
from qosnet.topologies.text.documents import Value, fold_key, parse_document
from qosnet.topologies.text.errors import InputError, quoted

_WITH_OWN_FLAGS = (
    "seed",
    "capacity",
    "delay",
    "scale",
    "demands",
    "topology_format",
    "columns",
    "delay_unit",
    "mirror_demands",
)


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    """`path=value` as typed. A value in brackets, braces or quotes is YAML."""
    settings: dict[str, object] = {}
    for assignment in assignments:
        path, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not path:
            raise InputError(
                f"--set {quoted(assignment)}: write it like --set protocols.premium=sp"
            )
        is_yaml = text.startswith(("[", "{", '"', "'"))
        settings.pop(path, None)
        if is_yaml:
            settings[path] = parse_document(text, f"--set {path}").raw
        else:
            settings[path] = None if text in ("", "null", "~") else text
    return located(settings)


def located(settings: Mapping[str, object] | None, folder: Path = Path()) -> dict[str, object]:
    """A file that a setting names is looked for in `folder` first, and then beside the scenario."""
    return {path: anchored(path, raw, folder) for path, raw in (settings or {}).items()}


def overridden(document: Value, settings: Mapping[str, object]) -> Value:
    """A copy with these values at these paths. None removes a key."""
    raw = document.raw
    for key in raw:
        if fold_key(str(key)) == "protocols":
            raw = _with(raw, [key], rejoined(raw[key]), key)
    # A plug-in is named before it is given parameters, or they would be lost.
    for path in sorted(settings, key=lambda path: path.count(".") if is_in_plugin(path) else 0):
        raw = _with(raw, path.split("."), settings[path], path)
    return Value(raw, document.file)


def _with(container: Any, steps: list[str], setting: object, path: str) -> Any:
    if not steps:
        return setting
    behind = fold_key(path).split(".")[: -len(steps)]
    if not is_in_plugin(".".join(behind)):
        return _step(container, steps, setting, path)
    found, step = Value(container), fold_key(steps[0])
    if behind[1:] == ["extra"] and (found.is_list or step.isdigit()):
        entries = container if found.is_list or found.is_blank else [container]
        return _step(entries, steps, setting, path)
    is_entry = behind[1] == "extra" and "use" not in behind
    if is_entry and step in ("use", "nodes"):
        return _step(container if found.is_mapping else {"use": container}, steps, setting, path)
    try:
        if is_entry and found.is_mapping:
            use = found.fields(required=["use"])["use"].text()
            return _step(container, ["use"], with_parameter(use, ".".join(steps), setting), path)
        return with_parameter(container, ".".join(steps), setting)
    except InputError as error:
        raise InputError(f"--set {path}: {error}") from None


def _step(container: Any, steps: list[str], setting: object, path: str) -> Any:
    step, rest = steps[0], steps[1:]
    is_index = step.isascii() and step.isdigit() and len(step) < 10
    found = Value(container)
    if found.is_blank:
        container = [] if is_index else {}
    elif not (found.is_list or found.is_mapping):
        raise InputError(f"--set {path}: {quoted(container)} is one value, with no {quoted(step)}")
    # YAML aliases share their data, and a caller's own must not change.
    if isinstance(container, Mapping):
        mapping = copy.copy(container) if isinstance(container, dict) else dict(container)
        same = (key for key in mapping if fold_key(str(key)) == fold_key(step))
        key = step if step in mapping else next(same, step)
        mapping[key] = _with(mapping.get(key), rest, setting, path)
        return mapping
    items = copy.copy(container) if isinstance(container, list) else list(container)
    if not is_index or int(step) > len(items):
        raise InputError(
            f"--set {path}: expected a position from 0 to {len(items)}, found {quoted(step)}"
            f" (the list has {len(items)}; the position after its last adds one)"
        )
    index = int(step)
    items[index : index + 1] = [_with(next(iter(items[index:]), None), rest, setting, path)]
    return items


def blamed(error: InputError, document: Value, settings: Iterable[str]) -> InputError:
    """The error, pointing at `--set` instead of the file if that is where the value came from."""
    message = str(error)
    if document.file and message.startswith(document.file):
        message = message[len(document.file) :].partition(": ")[2]
    place = fold_key(message.partition(": ")[0]) + "."
    for path in map(fold_key, settings):
        is_unknown_step = f"{path}.".startswith(place) and "unknown key" in message
        is_parameter = path.startswith(place) and is_in_plugin(place) and "parameter" in message
        if place.startswith(f"{path}.") or is_unknown_step or is_parameter:
            return InputError(message if path in _WITH_OWN_FLAGS else f"--set {message}")
    return error
