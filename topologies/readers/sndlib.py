"""SNDlib networks and demand matrices, native and XML. Capacities are in Mbit/s."""

import re
from collections.abc import Iterable

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.elements import Element
from qosnet.topologies.readers.lines import records, with_unit
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_number, parse_rate

_SECTION = re.compile(r"(\w+)\s*\(\s*(\))?")
# A record's shape, with each word as `w`.
_SHAPES = {
    "NODES": (re.compile(r"w(\((ww)?\))?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(r"w\(ww\)w+(\((ww)*\))?"),
        "id ( source target ) capacity ... ( modules )",
    ),
    "DEMANDS": (re.compile(r"w\(ww\)ww+"), "id ( source target ) routing_unit value ..."),
}


def read_sndlib_native(text: str, draft: Draft) -> Topology:
    section = ""
    for record in records(text, draft):
        line = record.partition(" #")[0].rstrip()
        if section in _SHAPES and line != ")":
            _read_record(section, line, draft)
        elif (start := _SECTION.fullmatch(line)) and not start[2]:
            section = start[1].upper()
        elif line == ")":
            section = ""
    if section in _SHAPES:
        raise InputError(f"{section} ( is never closed; is the file cut short?")
    draft.join_directions_if_paired()
    return draft.finish()


def _read_record(section: str, line: str, draft: Draft) -> None:
    words = re.findall(r"[()]|[^\s()]+", line)
    shape, layout = _SHAPES[section]
    if not shape.fullmatch("".join(word if word in ("(", ")") else "w" for word in words)):
        raise InputError(f"expected `{layout}`, found {quoted(line)}")
    if section == "NODES":
        position = (parse_number(words[2]), parse_number(words[3])) if len(words) > 3 else None
        draft.add_node(words[0], Node(words[0], position=position))
    elif section == "LINKS":
        modules = words[words.index("(", 5) + 1 : -1 : 2] if words[-1] == ")" else []
        _add_link(draft, words[2], words[3], [words[5]], modules)
    else:
        draft.add_demand(draft.node_id(words[2]), draft.node_id(words[3]), parse_number(words[6]))


def read_sndlib_xml(root: Element, draft: Draft) -> Topology:
    if any(n.attributes.get("coordinatestype", "").lower() == "pixel" for n in root.below("nodes")):
        draft.coordinates = "drawing"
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
        _add_link(draft, link.text_of("source"), link.text_of("target"), installed, modules)
    for demand in root.below("demand"):
        draft.where = demand.line
        ends = draft.node_id(demand.text_of("source")), draft.node_id(demand.text_of("target"))
        draft.add_demand(*ends, parse_number(demand.text_of("demandvalue")))
    draft.join_directions_if_paired()
    return draft.finish()


def _add_link(
    draft: Draft, source: str, target: str, installed: Iterable[str], modules: Iterable[str]
) -> None:
    a, b = draft.node_id(source), draft.node_id(target)
    with draft.naming_link(a, b):
        # An installed capacity of 0 is how SNDlib says that the link is yet to be built.
        capacity = sum(parse_rate(with_unit(text, "Mbps")) for text in installed) or None
        sizes = [parse_rate(with_unit(text, "Mbps")) for text in modules]
    if capacity is None and sizes:
        capacity = max(sizes)
        draft.note("capacity: took the largest module for {} with none installed", "link")
    draft.add_link(a, b, capacity)
