"""The project's own topology format, to and from YAML or JSON data."""

import random
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from qosnet.topologies.model import (
    LINK_ATTRIBUTES,
    NODE_ATTRIBUTES,
    Link,
    Node,
    Topology,
    differences,
)
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.volumes import format_volume
from qosnet.topologies.schema import REVERSE, Attribute, stated
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.limits import check_size

FORMAT = 1
KEYS = ("format", "name", "defaults", "nodes", "links", "prohibited_turns", "demands")
_NODE_KEYS = [each.key for each in NODE_ATTRIBUTES]
_LINK_KEYS = [each.key for each in LINK_ATTRIBUTES]
_SHARED_KEYS = [each.key for each in (*LINK_ATTRIBUTES, *NODE_ATTRIBUTES) if each.is_shared]
_REVERSE_KEYS = [each.key for each in LINK_ATTRIBUTES if each.reverse_field]


def from_document(document: Value | Mapping[str, Any], seed: int = 1) -> Topology:
    """Reads a native topology. Ranges are drawn from the seed."""
    root = document if isinstance(document, Value) else Value(document)
    return _Reader(root, seed).read()


class _Reader:
    def __init__(self, root: Value, seed: int) -> None:
        self._root = root
        self._rng = random.Random(f"native:{seed}")
        self._draft = Draft(root.place or "topology")
        self._draft.coordinates = "degrees or km"
        self._defaults: dict[str, Value] = {}
        self._reverse_defaults: dict[str, Value] = {}

    def read(self) -> Topology:
        version = self._root.fields().get("format")
        if version and version.integer(1) > FORMAT:
            raise version.error(f"this release reads up to format {FORMAT}; upgrade qosnet")
        fields = dict.fromkeys(KEYS, Value(None)) | self._root.fields(*KEYS)
        self._draft.name = "" if fields["name"].is_blank else fields["name"].text()
        _refuse_flat_reverse(fields["defaults"])
        self._defaults = fields["defaults"].fields(*_SHARED_KEYS, "reverse")
        self._reverse_defaults = _reverse_of(self._defaults)
        self._read_nodes(fields["nodes"])
        for link in fields["links"].items():
            self._read_link(link)
        for demand in fields["demands"].items():
            read_demand(demand, self._draft)
        turns = fields["prohibited_turns"].items()
        for turn in turns:
            a, b, c = (name.parse(self._draft.node_id) for name in turn.items(3))
            self._draft.turns.append((a, b, c))
        with self._draft.locating_errors():
            topology = self._draft.finish()
        for turn, (a, b, c) in zip(turns, topology.prohibited_turns, strict=True):
            for ends in ((a, b), (b, c)):
                if not topology.links_between(*ends):
                    raise turn.error(f"there is no {self._draft.link_label(*ends)}")
        return topology

    def _read_nodes(self, nodes: Value) -> None:
        with nodes.locating_errors():
            check_size(len(nodes.raw) if nodes.is_list or nodes.is_mapping else 0)
        if not nodes.is_list:
            for name, node in nodes.pairs().items():
                self._add_node(name, node, node.fields(*_NODE_KEYS))
            return
        for node in nodes.items():
            if node.is_mapping:
                fields = node.fields("name", *_NODE_KEYS, required=["name"])
                self._add_node(fields["name"].text(), node, fields)
            else:
                self._add_node(node.text(), node, {})

    def _add_node(self, name: str, place: Value, own: dict[str, Value]) -> None:
        settings = self._figures(NODE_ATTRIBUTES, self._defaults | own)
        with place.locating_errors():
            self._draft.add_node(name, Node(name, **settings))

    def _endpoint(self, end: Value) -> int:
        name = end.text()
        if not name.strip():
            raise end.error("a link's endpoint needs a name")
        if name not in self._draft:
            self._add_node(name, end, {})
        return self._draft.node_id(name)

    def _read_link(self, link: Value) -> None:
        own = {"endpoints": link}
        if not link.is_list:
            _refuse_flat_reverse(link)
            own = link.fields("endpoints", *_LINK_KEYS, "reverse", required=["endpoints"])
        a, b = map(self._endpoint, own["endpoints"].items(2))
        try:
            figures = self._figures(LINK_ATTRIBUTES, self._defaults | own)
            if reverse := self._reverse_defaults | _reverse_of(own):
                back = self._figures(LINK_ATTRIBUTES, reverse)
                figures |= {REVERSE + field: value for field, value in back.items()}
        except InputError as error:
            raise InputError(f"{error} ({self._draft.link_label(a, b)})") from None
        with link.locating_errors():
            self._draft.add_link(a, b, **figures)

    def _figures(self, attributes: Iterable[Attribute], given: dict[str, Value]) -> dict[str, Any]:
        """By field."""
        figures = {}
        for each in attributes:
            if each.key in given:
                value = each.read(given[each.key])
                figures[each.field] = units.draw_from(value, self._rng) if each.is_drawn else value
        return figures


def _refuse_flat_reverse(entry: Value) -> None:
    """The usual suggestion for `reverse_capacity` would be `capacity`: the other direction."""
    for key, value in entry.pairs().items():
        if key.startswith(REVERSE):
            for wanted in _REVERSE_KEYS:
                if key.removeprefix(REVERSE).startswith(wanted):
                    raise value.error(f"write it as `reverse: {{{wanted}: ...}}`")


def _reverse_of(fields: dict[str, Value]) -> dict[str, Value]:
    if "reverse" not in fields:
        return {}
    return fields["reverse"].fields(*_REVERSE_KEYS)


def read_demand(demand: Value, draft: Draft) -> None:
    """Adds `[A, B, 5]` or `{from: A, to: B, volume: 5Mbps}`."""
    keys = ("from", "to", "volume")
    if demand.is_list:
        fields = dict(zip(keys, demand.items(3), strict=True))
    else:
        fields = demand.fields(*keys, required=keys)
    ends = fields["from"].parse(draft.node_id), fields["to"].parse(draft.node_id)
    fields["volume"].parse(lambda text: draft.add_demand(*ends, text))


def with_sections(topology: Topology, sections: dict[str, Any]) -> Topology:
    """For what a graph format has no place for, and carries in the native form."""
    return replace(from_document(to_document(topology) | sections), notes=topology.notes)


def to_document(topology: Topology) -> dict[str, Any]:
    """Data that `from_document` reads back as the same topology, but for its notes."""
    names = [node.name for node in topology.nodes]
    defaults = {
        each.key: each.write(_commonest(getattr(node, each.field) for node in topology.nodes))
        for each in NODE_ATTRIBUTES
        if each.is_always_written and topology.nodes
    }
    document: dict[str, Any] = {"format": FORMAT}
    if topology.name:
        document["name"] = topology.name
    document["defaults"] = defaults
    document["nodes"] = {
        node.name: {
            key: text
            for key, text in _written(NODE_ATTRIBUTES, node).items()
            if text != defaults.get(key)
        }
        for node in topology.nodes
    }
    document["links"] = [_link_document(link, names) for link in topology.links]
    if topology.prohibited_turns:
        document["prohibited_turns"] = [
            [names[node] for node in turn] for turn in topology.prohibited_turns
        ]
    if topology.demands:
        write = format_volume if topology.demands_in_bps else lambda volume: volume
        document["demands"] = [
            [names[demand.source], names[demand.destination], write(demand.volume)]
            for demand in topology.demands
        ]
    return document


def _commonest(values: Iterable[Any]) -> Any:
    return Counter(values).most_common(1)[0][0]


def _written(attributes: Iterable[Attribute], element: Node | Link) -> dict[str, Any]:
    return {each.key: each.write(value) for each, value in stated(attributes, element)}


def _link_document(link: Link, names: list[str]) -> dict[str, Any]:
    document = {"endpoints": [names[link.a], names[link.b]], **_written(LINK_ATTRIBUTES, link)}
    if reverse := {each.key: each.write(value) for each, value in differences(link).items()}:
        document["reverse"] = reverse
    return document
