"""A DOT graph as a network: what is only there for the drawing is set aside."""

import re
from typing import Any

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.attributes import folded
from qosnet.topologies.readers.dot.syntax import parse_dot
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.graphs import DEGREE_KEYS, GraphReader

_ROLE_KEYS = ("kind", "type", "role", "function", "device", "class")
_HOST_ROLES = frozenset(("host", "server", "client", "pc"))
_LINE_BREAK = re.compile(r"\\[nlr]|\n")


def read_dot(text: str, draft: Draft) -> Topology:
    graph = parse_dot(text, draft)
    draft.name = graph.name
    reader = GraphReader(draft, graph.attributes)
    edges = [edge for edge in graph.edges if not _is_invisible(edge.attributes)]
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    draft.note("links: dropped {}", "invisible edge", len(graph.edges) - len(edges))
    draft.note("nodes: made no peer group of {}", "cluster", graph.clusters)
    for name, attributes in graph.nodes.items():
        draft.where = graph.lines[name]
        if _is_invisible(attributes) and name not in linked:
            draft.note("nodes: dropped {}", "invisible node")
            continue
        found = _without_line_breaks(attributes)
        found.pop("group", None)  # Graphviz's own: it keeps edges straight
        if "pos" in found and not any(x in found for x, _ in DEGREE_KEYS):
            draft.coordinates = "drawing"
        if any(found.get(key, "").lower() in _HOST_ROLES for key in _ROLE_KEYS):
            found["ishost"] = True
        # A label is for the picture, so it serves only where the name is a mere number.
        if "label" in found:
            found["label"] = found["label"].replace("\\N", name)
        reader.add_node(name, found, "" if name.isdecimal() else name)
    for edge in edges:
        draft.where = edge.line
        found = _without_line_breaks(edge.attributes)
        ends = edge.source, edge.target
        if graph.directed and found.get("dir") in ("both", "none"):
            found["directed"] = False
        reader.add_edge(*(ends[::-1] if found.get("dir") == "back" else ends), found)
    return reader.finish(graph.directed)


def _is_invisible(attributes: dict[str, str]) -> bool:
    return "invis" in attributes.get("style", "")


def _without_line_breaks(attributes: dict[str, str]) -> dict[str, Any]:
    return folded({key: _LINE_BREAK.sub(" ", value) for key, value in attributes.items()})
