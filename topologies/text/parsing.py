"""YAML and JSON text to plain data in which every scalar is text. See `documents`."""

import json
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.limits import MAX_ALIAS_VALUES, TOO_DEEP, check_nesting

_INDENT = re.compile(r"^[ \t]*(?:-[ \t]+)*", re.MULTILINE)
_TAB_INDENT = re.compile(r"^[ -]*\t", re.MULTILINE)
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_STANDARD_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)")


class Null(str):
    """An unquoted `null`, `~` or nothing. It is still text, since a node may have that name."""


class LinedDict(dict[str, Any]):
    """A mapping that knows the line of each key."""

    __slots__ = ("lines",)

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.lines: dict[str, int] = {}


class LinedList(list[Any]):
    """A list that knows the line of each item."""

    __slots__ = ("lines",)

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.lines: list[int] = []


def parse(text: str, name: str) -> Any:
    """The one document in the text."""
    is_json = name.lower().endswith(".json")
    if is_json or text.lstrip()[:1] in ("{", "["):
        try:
            return _parse_json(text, name)
        except json.JSONDecodeError as error:
            try:
                return _parse_yaml(text, name)
            except InputError:
                if is_json:
                    raise InputError(f"{name}:{error.lineno}: not JSON: {error.msg}") from None
                raise
    return _parse_yaml(text, name)


def _parse_json(text: str, name: str) -> Any:
    try:
        data = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )
        return _as_text(data, 1)
    except RecursionError:
        raise InputError(f"{name}: {TOO_DEEP}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"duplicate key {quoted(key)}; keep one")
        mapping[key] = value
    return mapping


def _as_text(data: Any, depth: int) -> Any:
    if data is None:
        return Null("null")
    if isinstance(data, bool):
        return str(data).lower()
    if not isinstance(data, str):
        check_nesting(depth)
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            if type(value) is not str:
                data[key] = _as_text(value, depth + 1)
    return data


def _parse_yaml(text: str, name: str) -> Any:
    tab = _TAB_INDENT.search(text)
    if not tab:
        return _Composer(name).compose(text)
    # YAML forbids indenting with tabs. Accept them where their width makes no difference.
    by_width, errors = {}, []
    for width in (2, 4, 8):
        try:
            by_width[width] = _Composer(name).compose(_expand_indents(text, width))
        except InputError as error:
            errors.append(error)
    line = text.count("\n", 0, tab.start()) + 1
    if not by_width:
        raise InputError(f"{errors[0]} (line {line} is indented with a tab; use spaces)")
    # An editor that writes tabs leaves only indents narrower than a tab as spaces.
    widths = [w for w in by_width if not re.search(rf"^ {{{w},}}+[^#\s]", text, re.MULTILINE)]
    # A tab typed among spaces gives itself away by a longer step than a narrower one would make.
    step = min((_longest_step(text, width) for width in widths), default=0)
    readings = [d for w, d in by_width.items() if w in widths or _longest_step(text, w) < step]
    if not readings and not errors:
        readings = list(by_width.values())
    if not readings or any(reading != readings[0] for reading in readings):
        raise InputError(f"{name}:{line}: the meaning depends on a tab's width; indent with spaces")
    return readings[0]


def _longest_step(text: str, width: int) -> int:
    indents = re.findall(r"^[ \t]*+(?=[^#\s])", text, re.MULTILINE)
    return max((b - a for a, b in pairwise(len(x.expandtabs(width)) for x in indents)), default=0)


def _expand_indents(text: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), text)


class _Composer:
    """Builds data from the parser's events, so that limits apply before anything grows."""

    def __init__(self, name: str) -> None:
        import yaml

        self._yaml = yaml
        self._name = name
        self._anchors: dict[str, Any] = {}
        self._alias_budget = MAX_ALIAS_VALUES
        self._line = 1
        self._next: Callable[[], Any]

    def compose(self, text: str) -> Any:
        yaml = self._yaml
        try:
            if hasattr(yaml, "CBaseLoader"):
                self._next = yaml.CBaseLoader(text).get_event
            else:  # Without libyaml, a tab is refused even between words.
                self._next = yaml.BaseLoader(text.replace("\t", " ")).get_event
            return self._only_document()
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark
            where = f"{self._name}:{mark.line + 1}" if mark else self._name
            if "nesting depth" in str(error.problem):  # a newer libyaml gets there before we do
                raise InputError(f"{where}: {TOO_DEEP}") from None
            context = ""
            if error.context and error.context_mark:
                context = f" {error.context} from line {error.context_mark.line + 1}"
            raise InputError(f"{where}: not valid YAML: {error.problem}{context}") from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(
                f"{self._name}: not valid YAML: {str(error).splitlines()[0]}"
            ) from None
        except InputError as error:
            raise InputError(f"{self._name}:{self._line}: {error}") from None

    def _only_document(self) -> Any:
        document: Any = Null()
        while (event := self._next()) is not None:
            line = event.start_mark.line + 1
            if type(event) is self._yaml.DocumentStartEvent:
                value = self._value(self._next(), 1)
                if isinstance(value, Null):
                    continue
                if not isinstance(document, Null):
                    self._line = line
                    raise InputError("a second document starts here; a file holds one")
                document = value
        return document

    def _value(self, event: Any, depth: int) -> Any:
        kind = type(event)
        self._line = event.start_mark.line + 1
        if kind is self._yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise InputError(
                    f"the alias {quoted(event.anchor)} has no finished anchor above it"
                )
            return self._copy(self._anchors[event.anchor], depth)
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise InputError(f"the tag {quoted(event.tag)} is not supported; remove it")
        if kind is self._yaml.ScalarEvent:
            value = event.value
            if value in _NULLS and not event.style:
                value = Null(value)
        else:
            check_nesting(depth)
            is_list = kind is self._yaml.SequenceStartEvent
            value = self._list(depth) if is_list else self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _list(self, depth: int) -> LinedList:
        items = LinedList()
        while type(event := self._next()) is not self._yaml.SequenceEndEvent:
            items.lines.append(event.start_mark.line + 1)
            items.append(self._value(event, depth + 1))
        return items

    def _mapping(self, depth: int) -> LinedDict:
        mapping = LinedDict()
        merged: list[Any] = []
        while type(event := self._next()) is not self._yaml.MappingEndEvent:
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise InputError("a key must be plain text")
            if key in mapping:
                raise InputError(f"duplicate key {quoted(key)}, also on line {mapping.lines[key]}")
            line = self._line
            value = self._value(self._next(), depth + 1)
            if key == "<<" and not getattr(event, "style", None):
                merged += value if isinstance(value, list) else [value]
            else:
                mapping[key], mapping.lines[key] = value, line
        for other in merged:
            if not isinstance(other, LinedDict):
                raise InputError("'<<' merges mappings only")
            for key, value in other.items():
                if key not in mapping:
                    mapping[key], mapping.lines[key] = value, other.lines[key]
        return mapping

    def _copy(self, value: Any, depth: int) -> Any:
        """An alias gets its own copy, so that changing one place later changes no other."""
        self._alias_budget -= 1 + (len(value) // 50 if isinstance(value, str) else 0)
        if self._alias_budget < 0:
            raise InputError(f"aliases expand too far: the limit is {MAX_ALIAS_VALUES:,} values")
        if isinstance(value, str):
            return value
        check_nesting(depth)
        copy: Any
        if isinstance(value, LinedList):
            copy = LinedList(self._copy(item, depth + 1) for item in value)
        else:
            copy = LinedDict((key, self._copy(item, depth + 1)) for key, item in value.items())
        copy.lines = value.lines.copy()
        return copy
