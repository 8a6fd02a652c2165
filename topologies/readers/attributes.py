"""What the attributes of a graph's nodes and edges mean, whichever format carried them."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from functools import lru_cache
from typing import Any

from qosnet.topologies.geometry import Position, fibre_delay_ns
from qosnet.topologies.model import LINK_ATTRIBUTES, NODE_ATTRIBUTES, POSITION, Node, Topology
from qosnet.topologies.readers.draft import FROM_DISTANCE, Draft
from qosnet.topologies.readers.speeds import speed_in_label
from qosnet.topologies.schema import OUR_PREFIX, Attribute
from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.parsing import Null

Attributes = Mapping[Any, Any]

_QUANTITIES = {
    **dict.fromkeys(("capacity", "bandwidth", "bw", "speed", "rate", "cap"), "capacity"),
    **dict.fromkeys(("delay", "latency", "propagation delay"), "delay"),
    **dict.fromkeys(("distance", "dist", "length"), "distance"),
}
_KM_PER_UNIT = {"km": 1.0, "m": 0.001, "mi": 1.609344, "miles": 1.609344}
_KEY = re.compile(
    rf"(?:link[ _-]?)?({'|'.join(_QUANTITIES)})(?:[ _,/(\[-]*(?:in )?([^()\[\]]+)[)\]]?)?"
)
_UNIT_ALONE = {"km": "distance km", "mbps": "capacity mbps", "gbps": "capacity gbps"}
_DEGREE_KEYS = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))
# A bare capacity this large would be a terabit or more if it were in Mbit/s.
_LEAST_BARE_BPS = 1_000_000
# An undirected edge's two ends may be swapped, so one with `reverse_` figures names its `a`.
FROM_KEY = f"{OUR_PREFIX}from"


@lru_cache(maxsize=1024)
def meaning_of(key: str) -> tuple[str, str] | None:
    """The quantity that a key or column heading names, and its unit if it has one."""
    words = " ".join(unicodedata.normalize("NFKC", key[:100]).casefold().split())
    match = _KEY.fullmatch(_UNIT_ALONE.get(words, words))
    if match is None:
        return None
    quantity, unit = _QUANTITIES[match[1]], (match[2] or "").strip()
    if quantity == "capacity":
        unit = re.sub(r"(?<=[bt])_s$", "/s", unit)
    is_unit = {
        "capacity": units.is_rate_unit,
        "delay": units.is_time_unit,
        "distance": _KM_PER_UNIT.__contains__,
    }[quantity]
    return (quantity, unit) if not unit or is_unit(unit) else None


def is_bare(text: str) -> bool:
    """Whether it is a number with no unit."""
    parts = units.split_quantity(text)
    return parts is not None and not parts[1]


def parse_quantity(quantity: str, text: str, unit: str) -> int:
    """A capacity in bit/s, or a delay or distance in ns. `unit` applies if the text has none."""
    if quantity != "distance":
        parse = units.parse_rate if quantity == "capacity" else units.parse_time
        return parse(text + unit if is_bare(text) else text)
    number, own_unit = units.split_quantity(text) or (text, "")
    factor = _KM_PER_UNIT.get(own_unit.lower() or unit or "km")
    km = units.parse_number(number)
    if factor is None or not 0 <= km < 1e12:
        raise InputError(f"{quoted(text)} is not a distance: write it like 120km")
    return fibre_delay_ns(km * factor)


def folded(attributes: Attributes) -> dict[str, Any]:
    """By lower-case key, without blank values."""
    return {
        str(key).strip().casefold(): value
        for key, value in attributes.items()
        if not (value is None or isinstance(value, Null))
        and not (isinstance(value, str) and not value.strip())
    }


def _read_ours(attribute: Attribute, key: str, found: dict[str, Any]) -> Any:
    try:
        return attribute.read_plain(found[key])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


class GraphReader:
    """Fills a draft from attributed nodes and edges. The caller keeps `draft.where` current."""

    def __init__(self, draft: Draft, graph: Attributes) -> None:
        self._draft = draft
        self._graph = folded(graph)
        self._bare_capacity_unit = ""
        for key in ("name", "label", "network"):
            if isinstance(self._graph.get(key), str):
                draft.name = draft.name or self._graph[key]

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
        self._draft.add_node(key, Node(label, position=self._position(found), **settings))

    def _position(self, found: dict[str, Any]) -> Position | None:
        for x, y in _DEGREE_KEYS:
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
        a, b = self._draft.node_id(source), self._draft.node_id(target)
        found = folded(attributes)
        with self._draft.naming_link(a, b):
            figures = self._figures(found) if a != b else {}
            if any(key.startswith(OUR_PREFIX) for key in found):
                figures = self._with_ours(figures, found, (source, target))
        if "weight" in found and "weight" not in figures:
            self._draft.note(
                "weight: left it out on {}, as it may mean anything;"
                f" an IGP weight goes by the key {OUR_PREFIX}weight",
                "link",
            )
        self._draft.add_link(a, b, **figures)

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

    def _figures(self, found: dict[str, Any]) -> dict[str, Any]:
        figures: dict[str, int] = {}
        if "linkspeedraw" in found:
            figures["capacity"] = self._figure("capacity", found["linkspeedraw"], "bps")
        elif "linkspeed" in found and "linkspeedunits" in found:
            # The Zoo's LinkSpeed is not always a number, so it is read as a label would be.
            label = f"{found.pop('linkspeed')} {found['linkspeedunits']}"
            if speed := speed_in_label(label):
                figures["capacity"] = speed
        for key, value in found.items():
            quantity, unit = meaning_of(key) or ("", "")
            if quantity and quantity not in figures:
                figures[quantity] = self._figure(quantity, value, unit)
        if "delay" not in figures and "distance" in figures:
            figures["delay"] = figures["distance"]
            self._draft.note(FROM_DISTANCE, "link")
        capacity = figures["capacity"] if "capacity" in figures else self._labelled(found)
        return {"capacity_bps": capacity, "delay_ns": figures.get("delay")}

    def _figure(self, quantity: str, value: object, unit: str) -> int:
        text = str(value).strip()
        try:
            if not unit and is_bare(text):
                unit = str(self._graph.get(f"{quantity}_unit", "")) or self._assume(quantity, text)
            elif quantity == "capacity" and not unit and units.split_quantity(text) is None:
                return speed_in_label(text) or units.parse_rate(text)
            return parse_quantity(quantity, text, unit)
        except InputError as error:
            raise InputError(f"{quantity}: {error}") from None

    def _assume(self, quantity: str, text: str) -> str:
        """The unit of bare numbers. One file uses one unit, so its first capacity settles it."""
        if quantity == "distance":
            return "km"
        if quantity == "delay":
            self._draft.note("delay: read bare numbers as ms on {}", "link")
            return "ms"
        if not self._bare_capacity_unit:
            is_large = units.parse_number(text) >= _LEAST_BARE_BPS
            self._bare_capacity_unit = "bps" if is_large else "Mbps"
        unit = self._bare_capacity_unit
        self._draft.note(f"capacity: read bare numbers as {unit} on {{}} (see --scale)", "link")
        return unit

    def _labelled(self, found: dict[str, Any]) -> int | None:
        for key in ("linklabel", "linktype", "linknote", "label"):
            text = found.get(key)
            # Editors label their edges e1, e2 and so on, which are no E1 lines.
            if not isinstance(text, str) or (key == "label" and re.fullmatch(r"\w\d+", text)):
                continue
            if speed := speed_in_label(text):
                self._draft.note("capacity: read from the label's text for {}", "link")
                return speed
        return None

    def finish(self, directed: bool) -> Topology:
        if directed:
            self._draft.join_directions()
        return self._draft.finish()
