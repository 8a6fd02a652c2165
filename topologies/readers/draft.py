"""A topology while it is being read. Every reader's mending and defaulting happens here."""

import math
import unicodedata
from collections import Counter, deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from msgspec.structs import replace

from qosnet.topologies.geometry import Position, are_degrees, fibre_delay_ns, great_circle_km
from qosnet.topologies.model import (
    LINK_ATTRIBUTES,
    Demand,
    Link,
    Node,
    Topology,
    check_figures,
    check_kinds,
    simplified,
)
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.volumes import parse_volume
from qosnet.topologies.readers.weights import parse_weight, whole_factor
from qosnet.topologies.schema import check_delay
from qosnet.topologies.text import limits
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted, suggestion
from qosnet.topologies.text.units import human_rate, human_time

DEFAULT_LINK = Link(0, 0)
FROM_DISTANCE = "delay: worked out from distance, at 200 km/ms, for {}"
_FARTHEST = 1e9
# Where only one direction gives these, it is a better guess for the other than the default.
_BORROWED = ("capacity", "delay")
_WEIGHTS = ("weight", "reverse_weight")
_NO_PORTS = ("", "")


@dataclass(slots=True)
class _Edge:
    a: int
    b: int
    figures: dict[str, Any]  # the fields of `Link` that the file gives
    ports: tuple[str, str] = _NO_PORTS


def counted(count: int, noun: str) -> str:
    """Such as `1 link` or `2 links`."""
    ending = "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}{'' if count == 1 else ending}"


def _canonical(key: Hashable) -> Hashable:
    """An accent typed with its letter, or after it, makes the same name."""
    return unicodedata.normalize("NFC", key) if isinstance(key, str) else key


class Draft:
    """Collects nodes, links and demands under the keys that the file uses for its nodes.

    A note reads `topic: text`, so that replacing all capacities can drop the notes on them.
    """

    def __init__(self, file: str, hints: Hints | None = None) -> None:
        self.file = file
        self.hints = hints or Hints()
        self.name = ""
        self.where: int | str = 0  # the line, or a description, of what is being read
        # "either" is degrees if all positions fit that range, and otherwise only a drawing.
        self.coordinates: Literal["either", "degrees or km", "drawing"] = "either"
        self.turns: list[tuple[int, int, int]] = []
        self._ids: dict[Hashable, int] = {}
        self._nodes: list[Node] = []
        self._edges: list[_Edge] = []
        self._demands: list[Demand] = []
        self._demands_in_bps: set[bool] = set()
        self._tallies: Counter[tuple[str, str]] = Counter()

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Puts the file and `where` in front of an InputError."""
        try:
            yield
        except InputError as error:
            where = f":{self.where}" if isinstance(self.where, int) else f": {self.where}"
            raise InputError(f"{self.file}{where if self.where else ''}: {error}") from None

    @contextmanager
    def naming_link(self, a: int, b: int) -> Iterator[None]:
        """Puts the link's ends in front of an InputError."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.link_label(a, b)}: {error}") from None

    def note(self, text: str, noun: str = "", count: int = 1) -> None:
        """Counts an occurrence. `{}` in the text becomes the total with its noun."""
        if count:
            self._tallies[text, noun] += count

    @property
    def has_nodes(self) -> bool:
        return bool(self._nodes)

    def __contains__(self, key: Hashable) -> bool:
        return _canonical(key) in self._ids

    def add_node(self, key: Hashable, node: Node) -> int:
        if key in self:
            raise InputError(f"node {quoted(key)} is defined twice")
        limits.check_size(len(self._nodes) + 1)
        if len(node.name) > limits.MAX_NAME_LENGTH:
            raise InputError(f"{quoted(node.name)} is over {limits.MAX_NAME_LENGTH} characters")
        limits.check_nesting(len(node.group))
        if len(".".join(node.group).encode(errors="replace")) > limits.MAX_GROUP_BYTES:
            raise InputError(f"a group's path can be at most {limits.MAX_GROUP_BYTES} bytes long")
        if node.position and not all(abs(part) <= _FARTHEST for part in node.position):
            raise InputError(f"the position of node {quoted(key)} is out of range")
        self._ids[_canonical(key)] = len(self._nodes)
        self._nodes.append(node)
        return len(self._nodes) - 1

    def ensure_node(self, name: str) -> int:
        """The id of the node whose key is its name, added if it is new."""
        return self.node_id(name) if name in self else self.add_node(name, Node(name))

    def node_id(self, key: Hashable) -> int:
        key = _canonical(key)
        if key not in self._ids:
            known = map(str, self._ids)
            raise InputError(f"unknown node {quoted(key)}{suggestion(str(key), known)}")
        return self._ids[key]

    def node_name(self, node: int) -> str:
        return self._nodes[node].name

    def positions(self) -> list[Position]:
        return [node.position for node in self._nodes if node.position]

    def link_label(self, a: int, b: int) -> str:
        return f"link {quoted(self._nodes[a].name)} - {quoted(self._nodes[b].name)}"

    def add_link(
        self,
        a: int,
        b: int,
        capacity_bps: int | None = None,
        delay_ns: int | None = None,
        ports: tuple[str, str] = _NO_PORTS,
        **others: Any,
    ) -> None:
        """`others` are further fields of `Link`. None is a figure that the file leaves open.

        A weight may be a float: all are then scaled to whole numbers.
        """
        if a == b:
            self.note("links: dropped {}", "self-loop")
            return
        limits.check_size(0, len(self._edges) + 1)
        given = {"capacity_bps": capacity_bps, "delay_ns": delay_ns, **others}
        figures = {field: value for field, value in given.items() if value is not None}
        with self.naming_link(a, b):
            fractions = {
                field: parse_weight(figures.pop(field))
                for field in _WEIGHTS
                if isinstance(figures.get(field), float)
            }
            check_figures(figures)
        self._edges.append(_Edge(a, b, figures | fractions, ports))

    def add_demand(self, source: int, destination: int, text: str, unit: str = "") -> None:
        """`unit` is that of a volume which is a bare number, if the file has one."""
        volume, in_bps = parse_volume(text, unit)
        if volume < 0:
            raise InputError("a demand cannot be negative")
        if volume or in_bps:
            self._demands_in_bps.add(in_bps)
        if len(self._demands_in_bps) > 1:
            raise InputError(f"{quoted(text)}: give every demand a unit, or none")
        if len(self._demands) >= limits.MAX_DEMANDS:
            raise InputError(f"too many demands: the limit is {limits.MAX_DEMANDS:,}")
        if source == destination:
            self.note("demands: dropped {} from a node to itself", "demand")
        else:
            self._demands.append(Demand(source, destination, volume))

    def join_directions_if_paired(self, share: float = 1) -> None:
        """For formats that do not say: a file lists directions if this share of lines pair up.

        Where lines have ports, those say which two are one cable.
        """
        lines = Counter((edge.a, edge.b) for edge in self._edges)
        paired = sum(min(count, lines[b, a]) for (a, b), count in lines.items())
        if self._edges and self._edges[0].ports != _NO_PORTS:
            self._join()
        elif paired >= share * len(self._edges):
            self.join_directions()
        else:
            self.note(
                "links: kept {} of opposite lines as parallel links, since other lines have none",
                "pair",
                paired // 2,
            )

    def join_directions(self) -> None:
        """Makes one link of each two opposite lines."""
        self.note("links: made {} two-way", "one-way link", self._join())

    def _join(self) -> int:
        """Returns how many lines have no opposite."""
        waiting: dict[tuple[int, int, str, str], deque[_Edge]] = {}
        joined = []
        for edge in self._edges:
            if opposites := waiting.get((edge.b, edge.a, edge.ports[1], edge.ports[0])):
                self._merge(opposites.popleft(), edge)
            else:
                waiting.setdefault((edge.a, edge.b, *edge.ports), deque()).append(edge)
                joined.append(edge)
        self.note(
            "links: joined opposite directions into {}", "link", len(self._edges) - len(joined)
        )
        self._edges = joined
        return sum(map(len, waiting.values()))

    def _merge(self, edge: _Edge, opposite: _Edge) -> None:
        for each in LINK_ATTRIBUTES:
            there, back = edge.figures.get(each.field), opposite.figures.get(each.field)
            if there == back or each.reverse_field in edge.figures:
                continue
            if each.key in _BORROWED and None in (there, back):
                edge.figures[each.field] = back if there is None else there
            elif each.reverse_field:
                edge.figures[each.reverse_field] = each.default if back is None else back
            else:
                edge.figures[each.field] = tuple(dict.fromkeys((*(there or ()), *(back or ()))))

    def finish(self) -> Topology:
        self.where = 0
        if not self._nodes:
            raise InputError("holds no nodes")
        nodes = self._named_nodes()
        check_kinds(nodes)
        self._note_letter_case(nodes)
        self._make_weights_whole()
        links = self._complete_links()
        notes = [
            text.replace("{}", counted(count, noun)) if noun else text
            for (text, noun), count in self._tallies.items()
        ]
        name = printable(self.name)[: limits.MAX_NAME_LENGTH]
        return Topology(
            nodes,
            links,
            tuple(self.turns),
            tuple(self._demands),
            name,
            tuple(notes),
            demands_in_bps=bool(self._demands) and True in self._demands_in_bps,
        )

    def _note_letter_case(self, nodes: tuple[Node, ...]) -> None:
        first: dict[str, str] = {}
        twins = [
            f"{quoted(other)} and {quoted(node.name)}"
            for node in nodes
            if (other := first.setdefault(node.name.casefold(), node.name)) != node.name
        ]
        if twins:
            more = f", as do {counted(len(twins) - 1, 'more pair')}" if twins[1:] else ""
            self.note(f"names: {twins[0]} differ only in letter case{more}; each is a node")

    def _make_weights_whole(self) -> None:
        given = {e.figures[field] for e in self._edges for field in _WEIGHTS if field in e.figures}
        if all(isinstance(weight, int) for weight in given):
            return
        factor, is_exact = whole_factor(given)
        for edge in self._edges:
            edge.figures.setdefault("weight", DEFAULT_LINK.weight)
            for field in edge.figures.keys() & _WEIGHTS:
                edge.figures[field] = max(1, round(edge.figures[field] * factor))
        rounded = "" if is_exact else " and rounded them"
        self.note(f"weight: multiplied all by {factor:,}{rounded}, to make whole numbers")

    def _named_nodes(self) -> tuple[Node, ...]:
        """The first node with a label keeps it. Later ones get the next free `_2`, `_3`."""
        labels = [printable(node.name) for node in self._nodes]
        taken = set(labels)
        uses: dict[str, int] = {}
        nodes = []
        for index, (node, label) in enumerate(zip(self._nodes, labels, strict=True)):
            name = label
            if label != _canonical(node.name):
                self.note("names: replaced unprintable characters in {}", "name")
            if not label.strip():
                name = label = f"n{index}"
                self.note("names: named {} by position, like n7", "unlabelled node")
                is_free = name not in taken
            elif not (is_free := label not in uses):
                self.note("names: made {} unique with a suffix, like _2", "repeated name")
            uses.setdefault(label, 1)
            while not is_free:
                uses[label] += 1
                name = f"{label[: limits.MAX_NAME_LENGTH - 8]}_{uses[label]}"
                is_free = name not in taken
            taken.add(name)
            nodes.append(node if name == node.name else replace(node, name=name))
        return tuple(nodes)

    def _complete_links(self) -> tuple[Link, ...]:
        positions = [node.position for node in self._nodes]
        in_degrees = are_degrees(filter(None, positions))
        no_capacity = (
            f"capacity: assumed {human_rate(DEFAULT_LINK.capacity_bps)} for {{}} with none"
        )
        no_delay = f"delay: assumed {human_time(DEFAULT_LINK.delay_ns)} for {{}} of unknown length"
        links = []
        for edge in self._edges:
            if "capacity_bps" not in edge.figures:
                self.note(no_capacity, "link")
            if "delay_ns" not in edge.figures:
                km = self._distance_km(positions[edge.a], positions[edge.b], in_degrees)
                if km is not None:
                    edge.figures["delay_ns"] = check_delay(fibre_delay_ns(km))
                self.note(no_delay if km is None else FROM_DISTANCE, "link")
            links.append(simplified(Link(edge.a, edge.b, **edge.figures)))
        return tuple(links)

    def _distance_km(self, a: Position | None, b: Position | None, degrees: bool) -> float | None:
        if a is None or b is None or self.coordinates == "drawing":
            return None
        if degrees:
            return great_circle_km(a, b)
        return math.dist(a, b) if self.coordinates == "degrees or km" else None
