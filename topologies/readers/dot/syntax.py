"""The DOT language, to nodes and edges with their attributes.

pydot takes tens of milliseconds for each edge, and doubles that with each level of braces.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text import limits
from qosnet.topologies.text.errors import InputError, quoted

_MOST_ATTRIBUTES = 200  # defaults are copied to every node or edge
_LONGEST_VALUE = 300  # characters: more than any name or figure has
_TOKEN = re.compile(
    r"(?:\s|//[^\n]*+|#[^\n]*+|/\*.*?\*/)*+"
    r'(?:"(?P<text>(?:[^"\\]|\\.)*+)"|(?P<word>-?[\w.\x80-\U0010ffff]++)|(?P<mark>--|->|/\*|.|\Z))',
    re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_TAG = re.compile("<[^<>]*>")
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_KEYWORDS = frozenset(("strict", "graph", "digraph", "subgraph", "node", "edge"))
_NAME, _END = "a name", "the end of the file"


class Edge(NamedTuple):
    source: str
    target: str
    attributes: dict[str, str]
    line: int


@dataclass
class Graph:
    name: str
    directed: bool
    strict: bool
    attributes: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # where each node is first named
    edges: list[Edge] = field(default_factory=list)
    clusters: int = 0


@dataclass
class _Scope:
    """A graph or subgraph. Its defaults hold for what is first named after them."""

    own: dict[str, dict[str, str]] = field(
        default_factory=lambda: {"graph": {}, "node": {}, "edge": {}}
    )
    members: dict[str, None] = field(default_factory=dict)
    named: dict[str, "_Scope"] = field(default_factory=dict)


def _tokens(text: str, draft: Draft) -> Iterator[tuple[str, str]]:
    """Each as its kind and its text, while `draft.where` holds its line."""
    at, line = 0, 1
    while match := _TOKEN.match(text, at):
        kind = str(match.lastgroup)
        start, found = match.start(kind), match[kind]
        draft.where = line = line + text.count("\n", at, start)
        at = match.end()
        if kind == "text":
            yield _NAME, _ESCAPE.sub(lambda m: {'"': '"', "\n": ""}.get(m[1], m[0]), found)
        elif kind == "word":
            if text[at : at + 1] == "-" and text[at + 1 : at + 2].isalnum():
                raise InputError(f"a dash follows {quoted(found)}: put the whole name in quotes")
            yield found.lower() if found.lower() in _KEYWORDS else _NAME, found
        elif found == "<":
            at = _end_of_html(text, start)
            yield _NAME, " ".join(html.unescape(_TAG.sub(" ", text[start + 1 : at - 1])).split())
        elif found in ('"', "/*"):
            raise InputError(f"this {found} is never closed; is the file cut short?")
        else:
            yield found or _END, found
        line += text.count("\n", start, at)


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise InputError("this < is never closed; is the file cut short?")


def parse_dot(text: str, draft: Draft) -> Graph:
    """The file's first graph."""
    parser = _Parser(text, draft)
    graph = parser.graph()
    while not parser.is_done():
        parser.graph()
        draft.note("file: read the first graph, and left {} out", "other")
    return graph


class _Parser:
    def __init__(self, text: str, draft: Draft) -> None:
        self._draft = draft
        self._tokens = _tokens(text, draft)
        self._kind, self._text = next(self._tokens)
        self._counter = limits.RecordCounter()
        self._graph = Graph("", directed=False, strict=False)
        self._scopes: list[_Scope] = []
        self._merged: dict[tuple[str, ...], int] = {}  # the edges that a later one may repeat

    def _take(self, *kinds: str) -> bool:
        if self._kind not in kinds:
            return False
        self._kind, self._text = next(self._tokens)
        return True

    def _expect(self, *kinds: str) -> None:
        if not self._take(*kinds):
            found = f"{_END}; is it cut short?" if self._kind == _END else quoted(self._text)
            raise InputError(f"expected {' or '.join(kinds)}, found {found}")

    def _name(self) -> str:
        parts = []
        while True:
            parts.append(self._text)
            self._expect(_NAME)
            if not self._take("+"):
                return "".join(parts)

    def is_done(self) -> bool:
        self._take(";")
        return self._kind == _END

    def graph(self) -> Graph:
        strict = self._take("strict")
        directed = self._kind == "digraph"
        self._expect("graph", "digraph")
        self._graph = Graph(self._name() if self._kind == _NAME else "", directed, strict)
        self._merged = {}
        self._graph.attributes = self._body(_Scope()).own["graph"]
        return self._graph

    def _body(self, scope: _Scope) -> _Scope:
        self._expect("{")
        self._scopes.append(scope)
        limits.check_nesting(len(self._scopes))
        while not self._take("}"):
            if self._kind == _END:
                self._expect("}")
            if not self._take(";"):
                self._statement()
        return self._scopes.pop()

    def _statement(self) -> None:
        line, kind, own = int(self._draft.where), self._kind, self._scopes[-1].own
        if self._take("graph", "node", "edge"):
            if self._kind != "[":
                raise InputError(f"{kind} is a keyword: put it in quotes, or [ ... ] after it")
            own[kind] = _merged(own[kind], self._attributes())
            return
        first = self._name() if kind == _NAME else None
        if first is not None and self._take("="):
            own["graph"] = _merged(own["graph"], {first: self._name()})
            return
        ends = [self._operand(first)]
        arrow = "->" if self._graph.directed else "--"
        while self._kind in ("--", "->"):
            self._expect(arrow)
            ends.append(self._operand(None))
        attributes = self._attributes()
        if len(ends) > 1:
            self._add_edges(ends, attributes, line)
        elif first is not None:
            for node in ends[0]:
                self._graph.nodes[node] = _merged(self._graph.nodes[node], attributes)

    def _operand(self, first: str | None) -> dict[str, None]:
        """The nodes of `a`, `a:port, b` or a subgraph."""
        if first is None and self._kind in ("subgraph", "{"):
            self._counter.count("subgraph")
            scope = _Scope()
            if self._take("subgraph") and self._kind == _NAME:
                name, named = self._name(), self._scopes[-1].named
                self._graph.clusters += name.startswith("cluster") and name not in named
                scope = named.setdefault(name, scope)
            return self._body(scope).members
        nodes: dict[str, None] = {}
        while True:
            nodes[self._add_node(self._name() if first is None else first)] = None
            first = None
            while self._take(":"):
                self._name()
            if not self._take(","):
                return nodes

    def _attributes(self) -> dict[str, str]:
        found: dict[str, str] = {}
        while self._take("["):
            while not self._take("]"):
                key = self._name()[:_LONGEST_VALUE]
                self._expect("=")
                found[key] = self._name()[:_LONGEST_VALUE]
                self._take(",", ";")
                _check_count(found)
        return found

    def _defaults(self, kind: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for scope in self._scopes:
            found = _merged(found, scope.own[kind])
        return found

    def _add_node(self, name: str) -> str:
        if name not in self._graph.nodes:
            self._counter.count("node")
            self._graph.nodes[name] = self._defaults("node")
            self._graph.lines[name] = int(self._draft.where)
        for scope in self._scopes[1:]:
            scope.members[name] = None
        return name

    def _add_edges(self, ends: list[dict[str, None]], own: dict[str, str], line: int) -> None:
        graph, attributes = self._graph, _merged(self._defaults("edge"), own)
        for sources, targets in pairwise(ends):
            limits.check_size(0, len(sources) * len(targets))
            for pair in ((a, b) for a in (sources if targets else ()) for b in targets):
                self._counter.count("edge")
                index = len(graph.edges)
                if graph.strict or "key" in own:
                    key = "" if graph.strict else own["key"]
                    same = (key, *(pair if graph.directed else sorted(pair)))
                    index = self._merged.setdefault(same, index)
                if index == len(graph.edges):
                    graph.edges.append(Edge(*pair, attributes, line))
                else:
                    old = graph.edges[index]
                    graph.edges[index] = old._replace(attributes=_merged(old.attributes, own))


def _merged(old: dict[str, str], new: dict[str, str]) -> dict[str, str]:
    """Neither is changed, so that many nodes and edges can share one."""
    return _check_count(old | new) if old and new else old or new


def _check_count(attributes: dict[str, str]) -> dict[str, str]:
    if len(attributes) > _MOST_ATTRIBUTES:
        raise InputError(f"too many attributes: the limit is {_MOST_ATTRIBUTES} on one element")
    return attributes
