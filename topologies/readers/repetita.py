"""REPETITA's .graph and .demands files. Rates are in kbit/s and delays in microseconds."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.lines import check_count, fields_of, records, with_unit
from qosnet.topologies.readers.weights import parse_weight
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
    delay_unit = draft.hints.take_delay_unit()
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
                delay = parse_time(with_unit(row["delay"], delay_unit or "us"))
                weight = parse_weight(row["weight"])
            draft.add_link(a, b, capacity, delay, weight=weight)
        else:
            _add_demand(row, nodes, draft)
    draft.join_directions()
    topology = draft.finish()
    delays = [link.delay_ns for link in topology.links]
    if delays and not delay_unit and max(delays) < _SUSPICIOUS_DELAY_NS:
        note = (
            "delay: all are under 0.1 ms in REPETITA's microseconds;"
            " if the file means milliseconds, as its Rocketfuel maps seem to, give --delay-unit ms"
        )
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
    draft.add_demand(int(row["src"]), int(row["dest"]), row["bw"], "kbps")
