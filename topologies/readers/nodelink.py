"""networkx graphs, as objects, as node-link JSON or as `write_edgelist` saves them."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.attributes import folded
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.graphs import GraphReader
from qosnet.topologies.readers.lines import records
from qosnet.topologies.readers.native import with_sections
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.limits import check_size

_LONGEST_EDGE = 10_000  # characters; Python's parser needs far more memory than its input
_NODE = re.compile(r"\([^()]*\)|[^\s,;]+")  # a grid's nodes are tuples
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")  # as NumPy 2 prints its numbers


def read_networkx(graph: Any) -> Topology:
    draft = Draft("the graph")
    with draft.locating_errors():
        check_size(len(graph))
        reader = GraphReader(draft, graph.graph)
        for key, attributes in graph.nodes(data=True):
            reader.add_node(key, attributes, _name(key))
        for source, target, attributes in graph.edges(data=True):
            reader.add_edge(source, target, attributes)
        _add_demands(draft, graph.graph, {str(key): key for key in graph})
        return _with_turns(reader.finish(graph.is_directed()), graph.graph)


def read_networkx_edges(text: str, draft: Draft) -> Topology:
    """Lines of `A B {'capacity': 10}`."""
    reader = GraphReader(draft, {})
    for line in records(text, draft):
        source, target, attributes = _edge(line)
        draft.ensure_node(source)
        draft.ensure_node(target)
        reader.add_edge(source, target, attributes)
    return reader.finish(directed=None)


def _edge(line: str) -> tuple[str, str, dict[Any, Any]]:
    head, brace, rest = line[:_LONGEST_EDGE].partition("{")
    # Any delimiter but a space lets names hold spaces.
    ends = head[:-1].split(head[-1]) if head.endswith(("\t", ",", ";")) else []
    if len(ends) != 2:
        ends = _NODE.findall(head)
    try:
        attributes = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", brace + rest))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        attributes = None
    if len(ends) != 2 or not isinstance(attributes, dict) or len(line) > _LONGEST_EDGE:
        raise InputError(
            f"expected two nodes and a dictionary of plain values, found {quoted(line)};"
            " networkx's write_graphml keeps any name"
        )
    return ends[0], ends[1], attributes


def is_node_link(document: Value) -> bool:
    fields = document.fields()
    if fields.keys() & {"directed", "multigraph", "graph"}:
        return True
    for key, sign in (("edges", "source"), ("links", "source"), ("nodes", "id")):
        first = fields[key].raw[:1] if key in fields and fields[key].is_list else ()
        if any(isinstance(item, Mapping) and sign in folded(item) for item in first):
            return "nodes" in fields
    return False


def read_node_link(document: Value, draft: Draft | None = None) -> Topology:
    fields = document.fields(required=["nodes"])
    graph = fields["graph"].raw if "graph" in fields and fields["graph"].is_mapping else {}
    nodes = fields["nodes"].items()
    edges = fields.get("edges", fields.get("links", Value(None))).items()
    directed = "directed" in fields and fields["directed"].boolean()
    draft = draft or Draft(document.file)
    with draft.locating_errors():
        reader = GraphReader(draft, graph)
        for index, node in enumerate(nodes):
            draft.where = node.path
            attributes = node.raw if node.is_mapping else {"id": node.raw}
            # D3's files have no ids, and their links count the nodes from 0.
            key = _key(folded(attributes).get("id", index))
            reader.add_node(key, attributes, _name(key))
        for edge in edges:
            draft.where = edge.path
            attributes = folded(edge.raw) if edge.is_mapping else {}
            if "source" not in attributes or "target" not in attributes:
                raise InputError("a link needs a source and a target")
            reader.add_edge(_key(attributes["source"]), _key(attributes["target"]), attributes)
        draft.where = "graph.demands"
        _add_demands(draft, graph, {})
        return _with_turns(reader.finish(directed), graph)


def _name(key: object) -> str:
    """A key that is only a number gives way to the node's label or name, if it has one."""
    return "" if str(key).isdecimal() else str(key)


def _key(raw: object) -> str:
    """JSON turns a tuple, such as a grid's (0, 1), into a list."""
    return f"({', '.join(map(_key, raw))})" if isinstance(raw, list) else str(raw)


def _with_turns(topology: Topology, graph: Mapping[str, Any]) -> Topology:
    key = "prohibited_turns"
    return with_sections(topology, {key: graph[key]}) if graph.get(key) else topology


def _add_demands(draft: Draft, graph: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
    """topohub's {source: {destination: volume}}, whose keys may be the text of the nodes' keys."""
    matrix, unit = graph.get("demands"), str(graph.get("demand_unit") or "")
    if not isinstance(matrix, Mapping):
        return
    for source, row in matrix.items():
        if not isinstance(row, Mapping):
            raise InputError("demands must be {source: {destination: volume}}")
        for destination, volume in row.items():
            a, b = (draft.node_id(keys.get(str(end), str(end))) for end in (source, destination))
            draft.add_demand(a, b, str(volume), unit)
