"""A topology as the text of a file."""

import json
from collections.abc import Callable
from xml.etree import ElementTree

from qosnet.topologies.geometry import are_degrees
from qosnet.topologies.model import (
    Topology,
    edge_data,
    node_data,
)
from qosnet.topologies.readers.graphml import EXTRAS, EXTRAS_KEY
from qosnet.topologies.readers.native import to_document
from qosnet.topologies.text.dumping import dump_document

_GRAPHML_TYPES = {str: "string", int: "long", float: "double"}


def to_yaml(topology: Topology) -> str:
    return dump_document(to_document(topology))


def to_json(topology: Topology) -> str:
    return json.dumps(to_document(topology), indent=1, ensure_ascii=False) + "\n"


def to_graphml(topology: Topology) -> str:
    """GraphML whose node ids are the names, and whose attributes have the unit in their names."""
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    graph = ElementTree.Element("graph", edgedefault="undirected")
    declared = set()

    def describe(element: ElementTree.Element, **data: str | int | float) -> None:
        for name, value in data.items():
            if value == "":
                continue
            if name not in declared:
                declared.add(name)
                about = {"attr.name": name, "attr.type": _GRAPHML_TYPES[type(value)]}
                ElementTree.SubElement(root, "key", {"id": name, "for": element.tag, **about})
            ElementTree.SubElement(element, "data", key=name).text = str(value)

    extras = {key: value for key, value in to_document(topology).items() if key in EXTRAS}
    describe(graph, name=topology.name, **{EXTRAS_KEY: json.dumps(extras) if extras else ""})
    in_degrees = are_degrees(node.position for node in topology.nodes if node.position)
    axes = ("Longitude", "Latitude") if in_degrees else ("x", "y")
    for node in topology.nodes:
        describe(
            ElementTree.SubElement(graph, "node", id=node.name),
            label=node.name,
            **node_data(node),
            **{axis: float(part) for axis, part in zip(axes, node.position or (), strict=False)},
        )
    for index, link in enumerate(topology.links):
        ends = {"source": topology.nodes[link.a].name, "target": topology.nodes[link.b].name}
        edge = ElementTree.SubElement(graph, "edge", {"id": f"e{index}", **ends})
        describe(edge, **edge_data(link, ends["source"]))
    root.append(graph)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


WRITERS: dict[str, Callable[[Topology], str]] = {
    "yaml": to_yaml,
    "json": to_json,
    "graphml": to_graphml,
}
