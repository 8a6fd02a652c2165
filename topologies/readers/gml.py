"""GML, as the Internet Topology Zoo, networkx, igraph, Gephi and yEd write it.

networkx's reader refuses repeated labels, undeclared parallel links and non-ASCII text.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.graphs import GraphReader
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.limits import RecordCounter, check_nesting

# A string ends at a quote that a space or a bracket follows: real labels hold stray quotes.
_TOKEN = re.compile(r'#[^\n]*|[\[\]]|"(?:.*?"(?=[\s\]#]|\Z))?|[^\s\[\]"]+', re.DOTALL)
_KEY = re.compile(r"[^\W\d][\w.()/-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")


class _Record(dict[str, Any]):
    """A bracketed list by lower-case key. A repeated key holds a list of its values."""

    __slots__ = ("line",)

    def __init__(self, line: int) -> None:
        super().__init__()
        self.line = line

    def add(self, key: str, value: object) -> None:
        if key not in self:
            self[key] = value
        elif isinstance(self[key], list):
            self[key].append(value)
        else:
            self[key] = [self[key], value]

    def records(self, key: str) -> list["_Record"]:
        found = self.get(key, [])
        values = found if isinstance(found, list) else [found]
        if not all(isinstance(value, _Record) for value in values):
            raise InputError(f"{key} must be followed by [ ... ]")
        return values

    def single(self, key: str) -> str:
        if not isinstance(self.get(key), str):
            raise InputError(f"expected exactly one {quoted(key)} here")
        return str(self[key])


def read_gml(text: str, draft: Draft) -> Topology:
    graphs = _parse(text, draft).records("graph")
    draft.where = 0
    if len(graphs) != 1:
        raise InputError(f"expected one graph [ ... ], found {len(graphs)}")
    graph = graphs[0]
    reader = GraphReader(draft, graph)
    nodes, edges = graph.records("node"), graph.records("edge")
    for node in nodes:
        draft.where = node.line
        key = node.single("label" if "label" in node and "id" not in node else "id")
        reader.add_node(key, node)
    for edge in edges:
        draft.where = edge.line
        reader.add_edge(edge.single("source"), edge.single("target"), edge)
    return reader.finish(directed=str(graph.get("directed")).lower() in ("1", "true"))


def _tokens(text: str, draft: Draft) -> Iterator[tuple[int, str]]:
    line, counted_to = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", counted_to, match.start())
        counted_to = match.start()
        draft.where = line
        if match[0] == '"':
            raise InputError("this text has no closing quote")
        if match[0][0] != "#":
            yield line, match[0]


def _parse(text: str, draft: Draft) -> _Record:
    stack = [_Record(1)]
    counter = RecordCounter()
    tokens = _tokens(text, draft)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not _KEY.fullmatch(key):
            raise InputError(f"expected a GML key, found {quoted(key)}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise InputError(f"{quoted(key)} has no value")
        if value == "[":
            check_nesting(len(stack))
            counter.count(key.lower())
            stack.append(_Record(line))
            stack[-2].add(key.lower(), stack[-1])
        elif value[0] == '"':
            stack[-1].add(key.lower(), _ENTITY.sub(_character, value[1:-1]))
        else:
            stack[-1].add(key.lower(), value)
    if len(stack) > 1:
        draft.where = stack[-1].line
        raise InputError("this [ is never closed; is the file cut short?")
    return stack[0]


def _character(entity: re.Match[str]) -> str:
    return html.unescape(entity[0])
