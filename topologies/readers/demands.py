"""A traffic matrix that is kept apart from its network."""

import re
from pathlib import Path

from msgspec.structs import replace

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.files import format_of, read_content
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.native import read_demand
from qosnet.topologies.readers.repetita import read_repetita_demands
from qosnet.topologies.readers.spreadsheet import Table
from qosnet.topologies.readers.tables import TABLE_FORMATS
from qosnet.topologies.readers.volumes import mirrored_if_one_way
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError

_VOLUME = re.compile(r"demand|volume|traffic|value|bw|bandwidth|rate|load|weight", re.IGNORECASE)


def with_demands(topology: Topology, path: Path, mirror: bool | None) -> Topology:
    """Takes the demands from REPETITA's file, a table, a native list or another topology's file."""
    text = read_text(path)
    kind = format_of(text, path)
    is_table = kind in (*TABLE_FORMATS, "rocketfuel")
    draft = Draft(str(path))
    for node in topology.nodes:
        draft.ensure_node(node.name)
    fields = parse_document(text, str(path)).fields() if kind == "document" else {}
    if "demands" in fields:
        for demand in fields["demands"].items():
            read_demand(demand, draft)
    elif is_table:
        with draft.locating_errors():
            _read_table(Table(text, draft), draft)
    elif kind == "repetita demands":
        with draft.locating_errors():
            read_repetita_demands(text, draft, len(topology.nodes))
    else:
        _copy_by_name(read_content(text, path, 1, Hints(mirror_demands=mirror)), draft)
    read = draft.finish()
    if is_table:
        read = mirrored_if_one_way(read, mirror, is_usual=False)
    if not read.demands:
        raise InputError(f"{path}: holds no demands")
    notes = [note for note in topology.notes if not note.startswith("demands:")]
    notes += [note for note in read.notes if not note.startswith("names:")]
    return replace(
        topology, demands=read.demands, demands_in_bps=read.demands_in_bps, notes=tuple(notes)
    )


def _copy_by_name(other: Topology, draft: Draft) -> None:
    for note in other.notes:
        if note.startswith("demands:"):
            draft.note(note)
    with draft.locating_errors():
        for demand in other.demands:
            source, destination = other.nodes[demand.source], other.nodes[demand.destination]
            ends = draft.node_id(source.name), draft.node_id(destination.name)
            draft.add_demand(*ends, repr(demand.volume), "bps" if other.demands_in_bps else "")


def _read_table(table: Table, draft: Draft) -> None:
    headings = table.headings or [""]
    columns = [column for column, heading in enumerate(headings) if _VOLUME.match(heading)]
    if len(headings) > 1 and len(columns) != 1:
        raise InputError("head exactly one column `demand`, beside `source` and `target`")
    column = columns[0] if columns else 0
    for row in table.rows():
        if column >= len(row.cells):
            raise InputError("a row needs a source, a target and a demand")
        ends = draft.node_id(row.source), draft.node_id(row.target)
        draft.add_demand(*ends, table.settled(row.cells[column]))
