"""REPETITA's .graph and .demands files. Capacities are in kbit/s and delays in microseconds."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.lines import check_count, fields_of, records, with_unit
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_number, parse_rate, parse_time

_LAYOUTS = {
    "nodes": "label x y",
    "edges": "label src dest weight bw delay",
    "demands": "label src dest bw",
}
_SECTION = re.compile(r"(nodes|edges|demands)\s+(\d{1,12})", re.IGNORECASE)
_SUSPICIOUS_DELAY_NS = 100_000


def _rows(text: str, draft: Draft) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's section, and its words by column. Anything above the first section is a title."""
    section, announced, found = "", 0, 0
    columns: list[str] = []
    for line in records(text, draft):
        if start := _SECTION.fullmatch(line):
            check_count(section, announced, found)
            section, announced, found = start[1].lower(), int(start[2]), 0
            columns = _LAYOUTS[section].split()
        elif section and not found and sorted(line.lower().split()) == sorted(columns):
            columns = line.lower().split()
        elif section:
            found += 1
            words = fields_of(line, " ".join(columns))
            # Only a label can hold spaces.
            rest = len(columns) - 1
            yield (
                section,
                dict(zip(columns, [" ".join(words[:-rest]), *words[-rest:]], strict=True)),
            )
    check_count(section, announced, found)


def read_repetita(text: str, draft: Draft) -> Topology:
    nodes = 0
    for section, row in _rows(text, draft):
        if section == "nodes":
            position = parse_number(row["x"]), parse_number(row["y"])
            # Files with no coordinates give 0 0.
            draft.add_node(
                str(nodes), Node(row["label"], position=position if any(position) else None)
            )
            nodes += 1
        elif section == "edges":
            a, b = draft.node_id(row["src"]), draft.node_id(row["dest"])
            with draft.naming_link(a, b):
                capacity = parse_rate(with_unit(row["bw"], "kbps"))
                delay = parse_time(with_unit(row["delay"], "us"))
            draft.add_link(a, b, capacity, delay)
        else:
            _add_demand(row, nodes, draft)
    draft.join_directions()
    draft.note("links: left out the IGP weights, since routes follow hops and capacity")
    topology = draft.finish()
    if topology.links and all(link.delay_ns < _SUSPICIOUS_DELAY_NS for link in topology.links):
        note = "delay: all are under 0.1 ms in REPETITA's microseconds; --delay replaces them"
        return replace(topology, notes=(*topology.notes, note))
    return topology


def read_repetita_demands(text: str, draft: Draft, node_count: int) -> None:
    """Adds a .demands file, whose rows count the nodes from 0."""
    for section, row in _rows(text, draft):
        if section == "demands":
            _add_demand(row, node_count, draft)


def _add_demand(row: dict[str, str], node_count: int, draft: Draft) -> None:
    for end in (row["src"], row["dest"]):
        if not (end.isdecimal() and len(end) < 10 and int(end) < node_count):
            raise InputError(f"there is no node number {quoted(end)} among {node_count} nodes")
    draft.add_demand(int(row["src"]), int(row["dest"]), parse_number(row["bw"]))
