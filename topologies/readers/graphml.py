"""GraphML, with yEd's labels and nested graphs."""

from collections.abc import Iterator

from msgspec.structs import replace

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.attributes import GraphReader
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.elements import Element
from qosnet.topologies.readers.native import from_document, to_document
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.errors import InputError

# GraphML has no place for turns or demands, so they travel as native JSON under this graph key.
EXTRAS_KEY = "qosnet"
EXTRAS = ("prohibited_turns", "demands")
_MOST_DEFAULTS = 200  # each is copied to every node or edge


class _Keys:
    """The names and defaults that <key> elements declare."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in root.all("key"):
            name = self._names[key.attribute("id")] = key.attributes.get(
                "attr.name", key.attribute("id")
            ).lower()
            for kind, defaults in self._defaults.items():
                if key.all("default") and key.attributes.get("for", "all").lower() in (kind, "all"):
                    defaults[name] = key.text_of("default")
                    if len(defaults) > _MOST_DEFAULTS:
                        raise InputError(f"too many keys with defaults: at most {_MOST_DEFAULTS}")

    def data(self, element: Element) -> dict[str, str]:
        found = dict(self._defaults[element.tag])
        for data in element.all("data"):
            key = data.attribute("key")
            if not data.children:
                found[self._names.get(key, key)] = data.text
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
    edges = list(graph.below("edge"))
    linked = {edge.attributes.get(end) for edge in edges for end in ("source", "target")}
    for node, group in _nodes(graph, keys, ()):
        draft.where = node.line
        if not node.all("graph") or node.attribute("id") in linked:
            reader.add_node(node.attribute("id"), {"group": ".".join(group)} | keys.data(node))
    for edge in edges:
        draft.where = edge.line
        reader.add_edge(edge.attribute("source"), edge.attribute("target"), keys.data(edge))
    draft.note("links: dropped {}", "hyperedge", len(list(graph.below("hyperedge"))))
    default = "true" if graph.attributes.get("edgedefault", "").lower() == "directed" else "false"
    directed = all(edge.attributes.get("directed", default).lower() == "true" for edge in edges)
    topology = reader.finish(directed)
    return _with_extras(topology, about[EXTRAS_KEY]) if about.get(EXTRAS_KEY) else topology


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
    whole = from_document(to_document(topology) | {key: extras[key].raw for key in extras})
    return replace(whole, notes=topology.notes)
