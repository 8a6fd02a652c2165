"""SNDlib networks and demand matrices, native and XML. Rates are in Mbit/s unless it says not."""

import re
from collections.abc import Iterable

from msgspec.structs import replace

from qosnet.topologies.geometry import Position, are_degrees
from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.elements import Element
from qosnet.topologies.readers.lines import records, with_unit
from qosnet.topologies.readers.volumes import mirrored_if_one_way
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_decimal, parse_number, parse_rate

_SECTION = re.compile(r"(\w+)\s*\(\s*(\))?")
_UNIT_LINE = re.compile(r"unit\s*=\s*(.*)", re.IGNORECASE)
# A record's shape, with each word as `w`.
_SHAPES = {
    "NODES": (re.compile(r"w(\((ww)?\)(\(w*\))*)?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(r"w\(ww\)w+(\((ww)*\))?"),
        "id ( source target ) capacity ... ( modules )",
    ),
    "DEMANDS": (re.compile(r"w\(ww\)ww+"), "id ( source target ) routing_unit value ..."),
}


def read_sndlib_native(text: str, draft: Draft) -> Topology:
    section, unit = "", "Mbps"
    for record in records(text, draft):
        line = record.partition(" #")[0].rstrip()
        if section in _SHAPES and line != ")":
            _read_record(section, line, draft, unit)
        elif section == "META" and (named := _UNIT_LINE.fullmatch(line)):
            unit = _unit(named[1], draft)
        elif (start := _SECTION.fullmatch(line)) and not start[2]:
            section = start[1].upper()
        elif line == ")":
            section = ""
    if section in _SHAPES:
        raise InputError(f"{section} ( is never closed; is the file cut short?")
    return _finish(draft)


def _finish(draft: Draft) -> Topology:
    draft.join_directions_if_paired()
    is_stated = draft.coordinates == "drawing"
    if is_drawing(draft.positions()):
        draft.coordinates = "drawing"
    topology = draft.finish()
    if not is_stated:
        topology = with_drawing_note(topology)
    return mirrored_if_one_way(topology, draft.hints.mirror_demands, is_usual=True)


def is_drawing(positions: list[Position]) -> bool:
    """A small drawing fits the range of degrees, but has whole numbers that start from 0."""
    parts = [part for pair in positions for part in pair]
    is_grid = len(positions) >= 10 and min(parts) == 0 and all(part % 1 == 0 for part in parts)
    return is_grid or not are_degrees(positions)


def with_drawing_note(topology: Topology) -> Topology:
    """Says so if SNDlib's coordinates are the points of a drawing, or look it."""
    positions = [node.position for node in topology.nodes if node.position]
    if is_drawing(positions):
        note = "delay: the coordinates are not degrees, so they serve only for drawing"
    elif len(positions) > 3 and all(part.is_integer() for pair in positions for part in pair):
        note = "delay: the coordinates are whole numbers, so perhaps not degrees; see --delay"
    else:
        return topology
    return replace(topology, notes=(*topology.notes, note))


def _unit(name: str, draft: Draft) -> str:
    if match := re.fullmatch(r"([kmgt]?)bitpersec", name, re.IGNORECASE):
        return f"{match[1]}bps"
    if name:
        draft.note(f"file: took the unknown unit {quoted(name)} for Mbit/s")
    return "Mbps"


def _read_record(section: str, line: str, draft: Draft, unit: str) -> None:
    words = re.findall(r"[()]|[^\s()]+", line)
    shape, layout = _SHAPES[section]
    if not shape.fullmatch("".join(word if word in ("(", ")") else "w" for word in words)):
        raise InputError(f"expected `{layout}`, found {quoted(line)}")
    if section == "NODES":
        is_placed = len(words) > 3 and words[2] != ")"
        position = (parse_number(words[2]), parse_number(words[3])) if is_placed else None
        if set(words[5 if is_placed else 3 :]) - {"(", ")"}:
            draft.note("nodes: left out the fields after the coordinates of {}", "node")
        draft.add_node(words[0], Node(words[0], position=position))
    elif section == "LINKS":
        modules = words[words.index("(", 5) + 1 : -1 : 2] if words[-1] == ")" else []
        _add_link(draft, words[2], words[3], [words[5]], modules, unit)
    else:
        _add_demand(draft, words[2], words[3], words[5], words[6], unit)


def read_sndlib_xml(root: Element, draft: Draft) -> Topology:
    if any(n.attributes.get("coordinatestype", "").lower() == "pixel" for n in root.below("nodes")):
        draft.coordinates = "drawing"
    named = [meta.text_of("unit") for meta in root.all("meta") if meta.all("unit")]
    unit = _unit("".join(named[:1]), draft)
    for node in root.below("node"):
        draft.where = node.line
        position = None
        if node.all("coordinates"):
            position = parse_number(node.text_of("x")), parse_number(node.text_of("y"))
        name = node.attribute("id").strip()
        draft.add_node(name, Node(name, position=position))
    for link in root.below("link"):
        draft.where = link.line
        installed = [module.text_of("capacity") for module in link.below("preinstalledmodule")]
        modules = [module.text_of("capacity") for module in link.below("addmodule")]
        _add_link(draft, link.text_of("source"), link.text_of("target"), installed, modules, unit)
    for demand in root.below("demand"):
        draft.where = demand.line
        routing_unit = demand.text_of("routingunit") if demand.all("routingunit") else "1"
        ends = demand.text_of("source"), demand.text_of("target")
        _add_demand(draft, *ends, routing_unit, demand.text_of("demandvalue"), unit)
    return _finish(draft)


def _add_demand(
    draft: Draft, source: str, target: str, routing_unit: str, value: str, unit: str
) -> None:
    """The value counts routing units, each of which takes that much capacity."""
    if (size := parse_decimal(routing_unit)) <= 0:
        raise InputError(f"a routing unit must be above zero, found {quoted(routing_unit)}")
    volume = str(size * parse_decimal(value))
    draft.add_demand(draft.node_id(source), draft.node_id(target), volume, unit)


def _add_link(
    draft: Draft,
    source: str,
    target: str,
    installed: Iterable[str],
    modules: Iterable[str],
    unit: str,
) -> None:
    a, b = draft.node_id(source), draft.node_id(target)
    with draft.naming_link(a, b):
        # An installed capacity of 0 is how SNDlib says that the link is yet to be built.
        capacity = sum(parse_rate(with_unit(text, unit)) for text in installed) or None
        sizes = [parse_rate(with_unit(text, unit)) for text in modules]
    if capacity is None and sizes:
        capacity = max(sizes)
        draft.note("capacity: took the largest module for {} with none installed", "link")
    draft.add_link(a, b, capacity)
