"""A link's figures from the attributes that other tools give an edge."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from qosnet.topologies.readers.attributes import (
    folded,
    is_bare,
    is_unit_of,
    meaning_of,
    parse_quantity,
)
from qosnet.topologies.readers.draft import FROM_DISTANCE, Draft
from qosnet.topologies.readers.speeds import speed_in_label
from qosnet.topologies.readers.weights import parse_weight
from qosnet.topologies.schema import OUR_PREFIX, REVERSE, check_jitter, check_loss
from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError, quoted

# A bare capacity this large would be a terabit or more if it were in Mbit/s.
_LEAST_BARE_BPS = 1_000_000
_MOST_NAMED = 12
_FIELDS = {"capacity": "capacity_bps", "delay": "delay_ns", "jitter": "jitter_ns"}
_UNIT_KEY = re.compile(r"(.*?)[ _.-]?units?")
# Up is from the target to the source, as Shadow has it.
_THERE = "down(?:stream|link)?|forward|fwd"
_BACK = "up(?:stream|link)?|reverse|rev|back(?:ward)?|bwd"
_DIRECTION = re.compile(
    rf"(?:^|[ _-])(?:(?P<back>{_BACK}|ba|za)|{_THERE}|ab|az)(?=$|[ _-])"
    rf"|^(?:(?P<first>{_BACK})|{_THERE})|(?:(?P<last>{_BACK})|{_THERE})$"
)
_WEIGHT = re.compile(r"(?:link|edge)?(igp|ospf|isis|routing)?(weight|metric|cost)")
_LOSS = re.compile(r"(?:link|edge)?(?:packet|pkt)?loss(?:rate|ratio)?(%|pct|percent(?:age)?)?")
_JITTER = re.compile(r"(?:link|edge)?jitter([mun]?s)?")
_LIKE_A_FIGURE = re.compile(
    r"capac|bandw|speed|throughput|b(?:it)?ps|weight|metric|cost|loss|drop|delay|latenc|jitter"
    r"|distance|queue|bitrate|datarate|(?<![a-z])(?:max|min)?(?:bw|cap|rate|rtt|igp|plr)(?![a-z])"
)
_LABELS = ("linklabel", "linktype", "linknote", "edgelabel", "label", "xlabel", "labelgraphics")
# Editors label their edges e1, e2 and so on, and ports are called e1-2: those are no E1 lines.
_NO_LINE = re.compile(r"\AE\d\Z|\b[et]\d+\b|\b[ET]\d[-/:]\d")
_TIME_IN_LABEL = re.compile(r"(?<![\w.,-])\d+(?:\.\d+)? ?(?:ms|us|µs|μs)(?:ec)?\b")
_SHORT_RATE = re.compile(r"[\d.]+ ?(?:[kKmMgGtT]b?|G(?:b|ig)?E)")


class _Key(NamedTuple):
    quantity: str
    unit: str = ""
    direction: str = ""  # "there", "back", or nothing for both
    rank: int = 0  # of several keys for one quantity, the lowest holds


@lru_cache(maxsize=1024)
def _plain(key: str) -> str:
    return re.sub(r"[ _.()\[\]-]", "", key[:100])


def _undirected(key: str) -> _Key | None:
    if key == "linkspeedraw":  # the Zoo's
        return _Key("capacity", "bps", rank=-1)
    if meaning := meaning_of(key):
        return _Key(*meaning)
    if match := _WEIGHT.fullmatch(_plain(key)):
        return _Key("weight", rank=-1 if match[1] else ("weight", "metric", "cost").index(match[2]))
    if match := _LOSS.fullmatch(_plain(key)):
        return _Key("loss", "%" if match[1] else "")
    if match := _JITTER.fullmatch(_plain(key)):
        return _Key("jitter", match[1] or "")
    return None


@lru_cache(maxsize=1024)
def _meaning(key: str) -> _Key | None:
    if (meaning := _undirected(key)) or not (match := _DIRECTION.search(key[:100])):
        return meaning
    meaning = _undirected((key[: match.start()] + key[match.end() :]).strip(" _-"))
    if meaning is None or meaning.quantity == "distance":
        return None
    return meaning._replace(direction="back" if any(match.groups()) else "there")


@lru_cache(maxsize=1024)
def _unit_owner(key: str) -> str | None:
    """The quantity whose unit a key such as `bandwidthUnits` gives. A bare `unit` has ''."""
    match = _UNIT_KEY.fullmatch(key[:100])
    if match is None or not match[1]:
        return match and ""
    meaning = _undirected(match[1])
    return meaning and meaning.quantity


def _units_in(found: Mapping[str, Any]) -> dict[str, str]:
    return {
        owner: str(value).strip()
        for key, value in found.items()
        if (owner := _unit_owner(key)) is not None
    }


class LeftOut:
    """Names the attributes of links that were not read, and look as if they mattered."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._named: set[str] = set()

    def note_figures(self, keys: Iterable[str]) -> None:
        for key in keys:
            if _LIKE_A_FIGURE.search(key[:100].lower()):
                self.note(key)

    def note(self, key: str, why: str = "") -> None:
        if len(self._named) < _MOST_NAMED:
            self._named.add(key)
        what = quoted(key).replace("{}", "") if key in self._named else "further attributes"
        self._draft.note(f"attributes: left out {what} on {{}}{why}", "edge")


class EdgeReader:
    def __init__(self, draft: Draft, graph: Mapping[str, Any]) -> None:
        self._draft = draft
        self._graph_units = _units_in(graph)
        self._left_out = LeftOut(draft)
        self._bare_capacity_unit = ""
        self._weight_keys: dict[str, None] = {}

    def weight_keys(self) -> str:
        return " or ".join(map(quoted, list(self._weight_keys)[:_MOST_NAMED]))

    def figures(self, found: Mapping[str, Any]) -> dict[str, Any]:
        """By field of `Link`. A weight that no IGP could have is 0."""
        own_units = _units_in(found)
        read: dict[tuple[str, str], Any] = {}
        known = [(meaning, key) for key in found if (meaning := _meaning(key))]
        for meaning, key in sorted(known, key=lambda each: each[0].rank):
            place = meaning.quantity, meaning.direction
            is_ours = OUR_PREFIX + _FIELDS.get(meaning.quantity, meaning.quantity) in found
            if place not in read and not is_ours:
                if (figure := self._figure(key, meaning, found, own_units)) is not None:
                    read[place] = figure
            elif key != "linkspeed" and not is_ours:
                self._left_out.note(key, ", where another gives that figure")
        self._left_out.note_figures(
            key
            for key in found
            if not (_meaning(key) or _unit_owner(key) or key.startswith(OUR_PREFIX))
        )
        if ("distance", "") in read and not any(quantity == "delay" for quantity, _ in read):
            read["delay", ""] = read["distance", ""]
            self._draft.note(FROM_DISTANCE, "link")
        figures = self._by_field(read)
        self._add_labelled(figures, found)
        return figures

    def _by_field(self, read: dict[tuple[str, str], Any]) -> dict[str, Any]:
        figures = {}
        for quantity in dict.fromkeys(quantity for quantity, _ in read if quantity != "distance"):
            field, both = _FIELDS.get(quantity, quantity), read.get((quantity, ""))
            there, back = (read.get((quantity, way), both) for way in ("there", "back"))
            if there is None or back is None:
                self._draft.note(f"{quantity}: gave one direction's to both on {{}}", "link")
                there = back = back if there is None else there
            figures[field] = there
            if back != there:
                figures[REVERSE + field] = back
                self._draft.note(
                    f"{quantity}: took up or reverse to mean from target to source on {{}}", "link"
                )
        return figures

    def _figure(
        self, key: str, meaning: _Key, found: Mapping[str, Any], own_units: dict[str, str]
    ) -> Any:
        quantity, value = meaning.quantity, found[key]
        unit = meaning.unit or own_units.get(quantity, "")
        if isinstance(value, Mapping) and "value" in (inner := folded(value)):
            value, unit = inner["value"], _units_in(inner).get("", unit)
        text = str(value).strip()
        if quantity == "weight":
            self._weight_keys[key] = None
            with suppress(InputError):
                return parse_weight(text)
            return 0
        if quantity in ("loss", "jitter"):
            unit = unit or self._graph_units.get(quantity, "")
            return self._impairment(key, quantity, text, unit)
        if key == "linkspeed" and unit:  # the Zoo's is not always a number
            if not (speed := speed_in_label(f"{text} {unit}")):
                self._left_out.note(key, ", where it names no speed")
            return speed
        if not unit and is_unit_of(quantity, own_units.get("", "")):
            unit = own_units[""]
        try:
            if is_bare(text):
                unit = unit or self._graph_units.get(quantity) or self._assume(quantity, text)
            if quantity != "capacity":
                return parse_quantity(quantity, text, unit)
            return _capacity(text + unit if is_bare(text) else text)
        except InputError as error:
            raise InputError(f"{quantity}: {error}") from None

    def _impairment(self, key: str, quantity: str, text: str, unit: str) -> float | None:
        """A bare loss may be a fraction or a percentage, so only one with a unit is read."""
        if is_bare(text):
            text += "%" if unit.lower().startswith(("percent", "pct")) else unit
        with suppress(InputError):
            if quantity == "loss":
                return check_loss(units.parse_fraction(text))
            return check_jitter(units.parse_time(text))
        example = "0.5%" if quantity == "loss" else "2ms"
        self._left_out.note(key, f"; to have it read, write it with its unit, like {example}")
        return None

    def _assume(self, quantity: str, text: str) -> str:
        """The unit of bare numbers. One file uses one unit, so its first capacity settles it."""
        if quantity == "distance":
            return "km"
        if quantity == "delay":
            if unit := self._draft.hints.take_delay_unit():
                return unit
            self._draft.note("delay: read bare numbers as ms on {} (see --delay-unit)", "link")
            return "ms"
        if not self._bare_capacity_unit:
            is_large = units.parse_number(text) >= _LEAST_BARE_BPS
            self._bare_capacity_unit = "bps" if is_large else "Mbps"
        unit = self._bare_capacity_unit
        self._draft.note(f"capacity: read bare numbers as {unit} on {{}} (see --scale)", "link")
        return unit

    def _add_labelled(self, figures: dict[str, Any], found: Mapping[str, Any]) -> None:
        """What labels say, of the figures that no attribute gave."""
        keys = [key for key in found if _plain(key) in _LABELS]
        for key in sorted(keys, key=lambda key: _LABELS.index(_plain(key))):
            label = found[key].get("text", "") if isinstance(found[key], Mapping) else found[key]
            text = str(label)[:200].strip()
            if is_bare(text) and not figures:
                self._left_out.note(key, ", where it is a number that may mean anything")
            if not _plain(key).startswith("link"):
                text = _NO_LINE.sub(" ", text)
            if "capacity_bps" not in figures and (speed := speed_in_label(text)):
                figures["capacity_bps"] = speed
                self._draft.note("capacity: read from the label's text for {}", "link")
            if "delay_ns" not in figures and (time := _TIME_IN_LABEL.search(text)):
                figures["delay_ns"] = units.parse_time(time[0])
                self._draft.note("delay: read from the label's text for {}", "link")


def _capacity(text: str) -> int:
    is_line = units.split_quantity(text) is None or _SHORT_RATE.fullmatch(text)
    return (is_line and speed_in_label(text)) or units.parse_rate(text)
