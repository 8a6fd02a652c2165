"""GraphML, with yEd's labels and nested graphs."""

from collections.abc import Iterator

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.elements import Element
from qosnet.topologies.readers.graphs import GraphReader
from qosnet.topologies.readers.native import with_sections
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.errors import InputError

# GraphML has no place for turns or demands, so they travel as native JSON under this graph key.
EXTRAS_KEY = "qosnet"
EXTRAS = ("prohibited_turns", "demands")
_MOST_DEFAULTS = 200  # each is copied to every node or edge


class _Keys:
    """The names and defaults that <key> elements declare."""

    def __init__(self, root: Element) -> None:
        self._names: dict[tuple[str, str], str] = {}  # some writers number each kind's from 0
        self._defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in root.all("key"):
            name = key.attributes.get("attr.name", key.attribute("id")).lower()
            for kind, defaults in self._defaults.items():
                is_for = key.attributes.get("for", "all").lower() in (kind, "all")
                if is_for or (kind, key.attribute("id")) not in self._names:
                    self._names[kind, key.attribute("id")] = name
                if is_for and key.all("default"):
                    defaults[name] = key.text_of("default")
                    if len(defaults) > _MOST_DEFAULTS:
                        raise InputError(f"too many keys with defaults: at most {_MOST_DEFAULTS}")

    def data(self, element: Element) -> dict[str, str]:
        found = dict(self._defaults[element.tag])
        if element.tag == "edge":  # it has `directed`, and hand-written files put figures there too
            found |= element.attributes
        for data in element.all("data"):
            key = data.attribute("key")
            if not data.children:
                found[self._names.get((element.tag, key), key)] = data.text
            for label in data.below(f"{element.tag}label"):
                found.setdefault("label", label.text)
            for box in data.below("geometry"):
                found |= {axis: box.attributes.get(axis, "") for axis in "xy"}
        return found


def read_graphml(root: Element, draft: Draft) -> Topology:
    graphs = root.all("graph")
    if not graphs:
        raise InputError("there is no <graph>")
    draft.note("file: read the first graph, and left {} out", "other", len(graphs) - 1)
    graph, keys = graphs[0], _Keys(root)
    about = keys.data(graph)
    reader = GraphReader(draft, about)
    edges = list(_edges(graph, _is_directed(graph)))
    linked = {edge.attributes.get(end) for edge, _ in edges for end in ("source", "target")}
    for node, group in _nodes(graph, keys, ()):
        draft.where = node.line
        if not node.all("graph") or node.attribute("id") in linked:
            reader.add_node(node.attribute("id"), {"group": ".".join(group)} | keys.data(node))
    for edge, directed in edges:
        draft.where = edge.line
        found = {"directed": directed} | keys.data(edge)
        reader.add_edge(edge.attribute("source"), edge.attribute("target"), found)
    draft.note("links: dropped {}", "hyperedge", len(list(graph.below("hyperedge"))))
    topology = reader.finish(_is_directed(graph))
    return _with_extras(topology, about[EXTRAS_KEY]) if about.get(EXTRAS_KEY) else topology


def _is_directed(graph: Element) -> bool:
    return graph.attributes.get("edgedefault", "").lower() == "directed"


def _edges(parent: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """Every edge, and whether the graph that holds it is directed."""
    for child in parent.children:
        if child.tag == "edge":
            yield child, directed
        else:
            says = "edgedefault" in child.attributes
            yield from _edges(child, _is_directed(child) if says else directed)


def _nodes(
    graph: Element, keys: _Keys, group: tuple[str, ...]
) -> Iterator[tuple[Element, tuple[str, ...]]]:
    """Every node with its group: a node that holds a graph names a peer group."""
    for node in graph.all("node"):
        yield node, group
        for inner in node.all("graph"):
            name = keys.data(node).get("label") or node.attribute("id")
            yield from _nodes(inner, keys, (*group, name.replace(".", "_")))


def _with_extras(topology: Topology, text: str) -> Topology:
    extras = parse_document(text, f"the {EXTRAS_KEY} key").fields(*EXTRAS)
    return with_sections(topology, {key: extras[key].raw for key in extras})
