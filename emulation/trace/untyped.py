"""The fields of a user's message, in words or for JSON. The dissector words them alike."""

from math import isfinite

from msgpack import Timestamp

from qosnet.emulation.trace.messages import Extension, Map
from qosnet.emulation.trace.vocabulary import DEEPEST, LONGEST

_CUT = "…"
_TIMESTAMP = -1  # the one extension that msgpack decodes itself


def fields_in_words(fields: Map) -> str:
    return ", ".join(
        f"{_cut(_key(key, 1))} {_cut(_words(value, 1))}" for key, value in fields.pairs
    )


def _cut(text: str) -> str:
    return text if len(text) <= LONGEST else text[:LONGEST] + _CUT


def _key(key: object, depth: int) -> str:
    if isinstance(key, bytes):
        return key.hex()
    return key if isinstance(key, str) else _words(key, depth)


def _words(value: object, depth: int) -> str:
    inner = depth + 1
    match value:
        case Map() | tuple() if depth > DEEPEST:
            return _CUT
        case Map(pairs):
            items = (f"{_key(key, inner)}: {_words(item, inner)}" for key, item in pairs)
            return "{" + ", ".join(items) + "}"
        case tuple():
            return "[" + ", ".join(_words(item, inner) for item in value) + "]"
        case Timestamp():
            return _words(Extension(_TIMESTAMP, value.to_bytes()), depth)
        case Extension(code, data):
            return f"ext {code} of {len(data)} bytes"
        case bytes():
            return f"{len(value)} bytes"
        case str():
            return '"' + value.replace('"', '\\"') + '"'
        case float():
            return f"{value:g}"
    return "nil" if value is None else str(value).lower()


def for_json(value: object, depth: int = 0) -> object:
    inner = depth + 1
    match value:
        case Map() | tuple() if depth > DEEPEST:
            return _CUT
        case Map(pairs):
            keys = [_key(key, inner) for key, _ in pairs]
            if len(set(keys)) < len(keys):  # such as 1 and "1", of which an object would lose one
                return [[for_json(part, inner) for part in pair] for pair in pairs]
            return {key: for_json(pair[1], inner) for key, pair in zip(keys, pairs, strict=True)}
        case tuple():
            return [for_json(item, inner) for item in value]
        case Timestamp():
            return for_json(Extension(_TIMESTAMP, value.to_bytes()))
        case Extension(code, data):
            return {"ext": code, "data": data.hex()}
        case bytes():
            return value.hex()
        case float() if not isfinite(value):
            return str(value)
    return value
