"""Changes to the text that names a plug-in, made before a document is checked."""

import copy
import os
from pathlib import Path
from typing import Any

from qosnet.emulation.scenario.entries import FILE_KEYS
from qosnet.emulation.scenario.plugins import PLUGGABLE
from qosnet.node.plugins import PluginError, Reference
from qosnet.node.plugins.reference import is_parameter
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import InputError, quoted

_KEYS = (*PLUGGABLE, "extra")
_NAMES_OF_FILES = ("topology", "demands", *FILE_KEYS)


def is_in_plugin(path: str) -> bool:
    """Whether a dotted path leads to a setting that names plug-ins, or into one."""
    steps = fold_key(path).split(".")
    return len(steps) > 1 and steps[0] == "protocols" and steps[1] in _KEYS


def rejoined(raw: Any) -> Any:
    """Inside brackets or braces, YAML cuts `mine.py:Trunk,kept=0.2` at the comma: undo that."""
    value = Value(raw)
    if value.is_mapping:
        mapping = copy.copy(raw) if isinstance(raw, dict) else dict(raw)
        last = None
        for key, item in raw.items():
            if Value(item).is_blank and _goes_on(mapping.get(last), key):
                mapping[last] += f",{key}"
                del mapping[key]
            else:
                mapping[key], last = rejoined(item), key
        return mapping
    if value.is_list:
        items = copy.copy(raw) if isinstance(raw, list) else list(raw)
        items.clear()
        lines = []
        for item in value.items():
            if items and _goes_on(items[-1], item.raw):
                items[-1] += f",{item.raw}"
            else:
                items.append(rejoined(item.raw))
                lines.append(item.line)
        if hasattr(items, "lines"):
            items.lines = lines
        return items
    return raw


def _goes_on(before: object, text: object) -> bool:
    return isinstance(before, str) and isinstance(text, str) and is_parameter(text)


def anchored(path: str, raw: Any, folder: Path) -> Any:
    """The value for a dotted path, with the files that are in `folder` named in full."""
    value, steps = Value(raw), fold_key(path).split(".")
    if steps[-1] in _NAMES_OF_FILES and isinstance(raw, str | os.PathLike):
        file, colon, rest = os.fspath(raw).partition(".py:")
        place = (folder / file).absolute()
        if os.path.isfile(f"{place}.py" if colon else place):
            return f"{place}{colon}{rest}"
    if steps[0] != "protocols":
        return raw
    if value.is_mapping:
        return {key: anchored(f"{path}.{key}", item, folder) for key, item in rejoined(raw).items()}
    if value.is_list:
        return [anchored(f"{path}.0", item, folder) for item in rejoined(raw)]
    is_whole = all(step.isdigit() or step == "use" for step in steps[2:])
    if isinstance(raw, str) and is_in_plugin(path) and is_whole:
        file, colon, rest = raw.partition(".py:")
        if colon and os.path.isfile(place := folder / f"{file}.py"):
            return f"{place.absolute()}:{rest}"
    return raw


def with_parameter(text: object, name: str, setting: object) -> str:
    """The plug-in with this parameter changed. None brings back its default."""
    if Value(text).is_blank:
        raise InputError(f"no plug-in is named there, to take the parameter {quoted(name)}")
    if ".py" not in str(text):
        raise InputError(f"{quoted(text)} is built in, and takes no parameters")
    try:
        reference = Reference.parse(str(text))
    except PluginError as error:
        raise InputError(str(error)) from None
    # A sweep folds the case of its paths.
    given = reference.parameters
    name = next((key for key in given if fold_key(key) == fold_key(name)), name.replace("-", "_"))
    if not name.isidentifier():
        raise InputError(f"{quoted(name)} is not the name of a parameter")
    if setting is None:
        given.pop(name, None)
    else:
        given[name] = Value(setting).text()
    return str(reference)
