"""Writes YAML, laid out to be read and edited."""

import re
from collections.abc import Mapping
from typing import Any

import yaml
from yaml.representer import SafeRepresenter
from yaml.resolver import Resolver

_NEVER_FOLD = 2**30
_LONGEST_LINE = 200  # of a mapping in braces, roughly
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")


def dump_document(data: Mapping[str, Any]) -> str:
    """YAML for dicts, lists, text, numbers and booleans, with small collections on one line."""
    root = _node(data, in_braces=False, depth=0)
    options: dict[str, Any] = {"allow_unicode": True, "width": _NEVER_FOLD}
    text = yaml.serialize(root, None, getattr(yaml, "CSafeDumper", yaml.SafeDumper), **options)
    # `read_text` would make a plain space of a no-break one, unless it is escaped.
    return _BEYOND_ASCII.sub(lambda c: c[0] if c[0].isprintable() else f"\\U{ord(c[0]):08x}", text)


def _node(value: Any, in_braces: bool, depth: int) -> yaml.Node:
    if isinstance(value, Mapping):
        flow = in_braces or (depth > 1 and len(str(value)) <= _LONGEST_LINE)
        pairs = [(_text(str(key)), _node(item, flow, depth + 1)) for key, item in value.items()]
        return yaml.MappingNode(Resolver.DEFAULT_MAPPING_TAG, pairs, flow_style=flow)
    if isinstance(value, list | tuple):
        flow = in_braces or not any(isinstance(item, Mapping | list | tuple) for item in value)
        items = [_node(item, True, depth + 1) for item in value]
        return yaml.SequenceNode(Resolver.DEFAULT_SEQUENCE_TAG, items, flow_style=flow)
    if value is None or type(value) in (bool, int, float):
        return SafeRepresenter().represent_data(value)
    return _text(str(value))


def _text(text: str) -> yaml.Node:
    # Bytes of an argument that are not UTF-8 are spelled out, or no parser would read the file.
    text = text.encode(errors="backslashreplace").decode()
    style = None if text.isprintable() else '"'  # the one style that has escapes
    return yaml.ScalarNode(Resolver.DEFAULT_SCALAR_TAG, text, style=style)
