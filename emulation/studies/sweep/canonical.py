"""A job's scenario as text that never changes, since stored runs are found by its digest.

PyYAML's output will not do: it differs between its versions, and with libyaml or without.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

# What any YAML reader takes as text without quotes: a word, or a number with a unit.
_BARE = re.compile(r"[^\W\d][\w./+-]*|\d[\d.]*(?:[kMGT]?(?:bps|B)|[num]?s|%)")
_KEYWORDS = {"true", "yes", "on", "false", "no", "off", "null", "y", "n"}
_WIDTH = 100


def canonical_yaml(data: Mapping[str, Any]) -> str:
    return "".join(line + "\n" for line in _block(data, "")) or "{}\n"


def _block(data: Any, indent: str) -> Iterable[str]:
    is_mapping = isinstance(data, Mapping)
    for key, value in data.items() if is_mapping else enumerate(data):
        head = f"{indent}{_flow(str(key))}:" if is_mapping else f"{indent}-"
        if is_mapping and _wants_block(value, indent):
            yield head
            yield from _block(value, indent + "  ")
        else:
            yield f"{head} {_flow(value)}"


def _wants_block(value: Any, indent: str) -> bool:
    if isinstance(value, Mapping):
        return bool(value) and (not indent or len(_flow(value)) > 2 * _WIDTH)
    if isinstance(value, list | tuple):
        return any(isinstance(item, Mapping | list | tuple) for item in value)
    return False


def _flow(value: Any) -> str:
    if isinstance(value, str):
        if _BARE.fullmatch(value) and value.lower() not in _KEYWORDS:
            return value
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(str(k))}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return "null" if value is None else str(value).lower()


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"
