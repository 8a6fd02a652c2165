"""BRITE's output. Capacities are in Mbit/s, delays in ms and lengths in km."""

import re
from collections import Counter

from msgspec.structs import replace

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.attributes import parse_quantity
from qosnet.topologies.readers.draft import FROM_DISTANCE, Draft
from qosnet.topologies.readers.lines import check_count, fields_of, records, with_unit
from qosnet.topologies.schema import parse_group
from qosnet.topologies.text.units import parse_number, parse_rate, parse_time

_SECTION = re.compile(r"(nodes|edges)\s*:\s*\(\s*(\d{1,12})\s*\)\s*:?", re.IGNORECASE)
_NOT_SET = -1  # BRITE's mark for no AS, and for the delay of a link between ASes


def read_brite(text: str, draft: Draft) -> Topology:
    draft.coordinates = "drawing"
    section = ""
    announced: dict[str, int] = {}
    found: Counter[str] = Counter()
    directed = False
    for line in records(text, draft):
        if start := _SECTION.fullmatch(line):
            section = start[1].lower()
            announced[section] = int(start[2])
            continue
        found[section] += 1
        if section == "nodes":
            name, x, y, _, _, system, *_ = fields_of(line, "id x y in out AS")
            group = () if parse_number(system) == _NOT_SET else parse_group(system)
            draft.add_node(name, Node(name, group, position=(parse_number(x), parse_number(y))))
        elif section == "edges":
            words = fields_of(line, "id from to length delay bandwidth")
            _add_link(words, draft)
            directed |= words[-1].upper() == "D"
    draft.where = 0
    for section, count in announced.items():
        check_count(section, count, found[section])
    if directed:
        draft.join_directions()
    return _flat_if_as_level(draft.finish())


def _flat_if_as_level(topology: Topology) -> Topology:
    """Where each node is an AS, the numbers group nothing."""
    groups = {node.group for node in topology.nodes}
    if len(groups) < len(topology.nodes) or not any(groups):
        return topology
    nodes = tuple(replace(node, group=()) for node in topology.nodes)
    note = "nodes: each is an AS of its own, so there are no peer groups"
    return replace(topology, nodes=nodes, notes=(*topology.notes, note))


def _add_link(words: list[str], draft: Draft) -> None:
    _, source, target, length, delay, bandwidth, *_ = words
    a, b = draft.node_id(source), draft.node_id(target)
    with draft.naming_link(a, b):
        capacity = parse_rate(with_unit(bandwidth, "Mbps"))
        if parse_number(delay) == _NOT_SET:
            delay_ns = parse_quantity("distance", length, "km")
            draft.note(FROM_DISTANCE, "link")
        else:
            delay_ns = parse_time(with_unit(delay, "ms"))
    draft.add_link(a, b, capacity, delay_ns)
