"""A graph of nodes and edges with attributes, whichever format carried it."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from qosnet.topologies.geometry import Position
from qosnet.topologies.model import LINK_ATTRIBUTES, NODE_ATTRIBUTES, POSITION, Node, Topology
from qosnet.topologies.readers.attributes import Attributes, folded
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edges import EdgeReader
from qosnet.topologies.readers.hosts import finish_with_hosts
from qosnet.topologies.schema import FROM_KEY, OUR_PREFIX, Attribute
from qosnet.topologies.text import limits, units
from qosnet.topologies.text.errors import InputError

DEGREE_KEYS = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_WEIGHTS = ("weight", "reverse_weight")


class _Edge(NamedTuple):
    a: int
    b: int
    figures: dict[str, Any]  # by field of `Link`
    directed: bool | None  # None follows the graph
    where: int | str


class GraphReader:
    """Fills a draft from attributed nodes and edges. The caller keeps `draft.where` current."""

    def __init__(self, draft: Draft, graph: Attributes) -> None:
        self._draft = draft
        about = folded(graph)
        self._reader = EdgeReader(draft, about)
        self._edges: list[_Edge] = []  # held back, until all weights and directions are known
        self._hosts: dict[int, str] = {}
        for key in ("name", "label", "network"):
            if isinstance(about.get(key), str):
                draft.name = draft.name or about[key]

    def add_node(self, key: Hashable, attributes: Attributes, name: str = "") -> None:
        """Without a `name`, the node is called by its label, or else by its key."""
        found = folded(attributes)
        labels = [name] if name else [found[each] for each in ("label", "name") if each in found]
        has_empty_label = any(str(each).casefold() == "label" for each in attributes)
        label = str(labels[0] if labels else "" if has_empty_label else key).strip()
        settings = {
            each.field: each.read_plain(found[each.graph_key])
            for each in NODE_ATTRIBUTES
            if each.graph_key in found and each.key != POSITION.key
        }
        node = self._draft.add_node(key, Node(label, position=self._position(found), **settings))
        if _boolean(found.get("ishost")) and settings.keys().isdisjoint(("kind", "start", "ip")):
            self._hosts[node] = str(found.get("ip", ""))  # as p4-utils saves a network

    def _position(self, found: dict[str, Any]) -> Position | None:
        for x, y in DEGREE_KEYS:
            if x in found and y in found:
                return self._point(found[x], found[y])
        pair = found.get("pos", found.get("position", ()))
        if isinstance(pair, str):
            pair = pair.strip("()[]! ").replace(",", " ").split()
        if isinstance(pair, Collection) and not isinstance(pair, Mapping) and len(pair) >= 2:
            return self._point(*list(pair)[:2])
        drawn = folded(found["graphics"]) if isinstance(found.get("graphics"), Mapping) else found
        if "x" in drawn and "y" in drawn:
            self._draft.coordinates = "drawing"
            return self._point(drawn["x"], drawn["y"])
        return None

    def _point(self, x: object, y: object) -> Position | None:
        try:
            return units.parse_number(x), units.parse_number(y)
        except InputError:
            self._draft.note("positions: ignored coordinates that are no numbers on {}", "node")
            return None

    def add_edge(self, source: Hashable, target: Hashable, attributes: Attributes) -> None:
        """The attribute `directed` overrides the graph's."""
        a, b = self._draft.node_id(source), self._draft.node_id(target)
        limits.check_size(0, len(self._edges) + 1)
        found = folded(attributes)
        with self._draft.naming_link(a, b):
            figures = self._reader.figures(found) if a != b else {}
            if any(key.startswith(OUR_PREFIX) for key in found):
                figures = self._with_ours(figures, found, (source, target))
        self._edges.append(_Edge(a, b, figures, _boolean(found.get("directed")), self._draft.where))

    def _with_ours(
        self, figures: dict[str, Any], found: dict[str, Any], ends: tuple[Hashable, Hashable]
    ) -> dict[str, Any]:
        """Adds what qosnet's own keys say, as seen from the first of the ends."""
        for each in LINK_ATTRIBUTES:
            if each.graph_key.startswith(OUR_PREFIX) and each.graph_key in found:
                figures[each.field] = _read_ours(each, each.graph_key, found)
            if each.reverse_field and (key := OUR_PREFIX + each.reverse_field) in found:
                back = figures[each.reverse_field] = _read_ours(each, key, found)
                if self._is_turned_round(found, ends):
                    there = figures.get(each.field)
                    figures[each.reverse_field] = each.default if there is None else there
                    figures[each.field] = back
        return figures

    def _is_turned_round(self, found: dict[str, Any], ends: tuple[Hashable, Hashable]) -> bool:
        first = str(found.get(FROM_KEY, ""))
        names = [self._draft.node_name(self._draft.node_id(end)) for end in ends]
        for known in (list(map(str, ends)), names):
            if first in known:
                return first != known[0]
        raise InputError(f"its directions differ, so {FROM_KEY} must name one of its two ends")

    def finish(self, directed: bool | None) -> Topology:
        """None is a format that does not say whether an edge is one direction of a link."""
        self._settle_weights()
        self._add(e for e in self._edges if (directed if e.directed is None else e.directed))
        self._draft.join_directions()
        self._add(e for e in self._edges if not (directed if e.directed is None else e.directed))
        if directed is None:
            self._draft.join_directions_if_paired()
        return finish_with_hosts(self._draft, self._hosts, (edge[:2] for edge in self._edges))

    def _add(self, edges: Iterable[_Edge]) -> None:
        for edge in edges:
            self._draft.where = edge.where
            self._draft.add_link(edge.a, edge.b, **edge.figures)

    def _settle_weights(self) -> None:
        """Leaving out only those that no IGP could have would change the shortest paths."""
        if not (keys := self._reader.weight_keys()):
            return
        edges = [edge.figures for edge in self._edges if edge.a != edge.b]
        if all(figures.get(field, 1) for figures in edges for field in _WEIGHTS):
            self._draft.note(f"weight: read {keys} as the IGP weight")
            bare = sum("weight" not in figures for figures in edges)
            self._draft.note("weight: assumed 1 for {} with none", "edge", bare)
            return
        for figures in edges:
            for field in _WEIGHTS:
                figures.pop(field, None)
        self._draft.note(
            f"weight: left out all, since {keys} is not always a number"
            f" above zero and up to {limits.MAX_WEIGHT:,}"
        )


def _boolean(value: object) -> bool | None:
    return None if value is None else _BOOLEANS.get(str(value).lower())


def _read_ours(attribute: Attribute, key: str, found: dict[str, Any]) -> Any:
    try:
        return attribute.read_plain(found[key])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
