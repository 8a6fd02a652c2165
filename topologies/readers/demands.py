"""A traffic matrix that is kept apart from its network."""

from pathlib import Path

from msgspec.structs import replace

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.counts import is_whole
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.files import format_of, read_content
from qosnet.topologies.readers.headings import rate_unit_in, volume_unit
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.layout import Layout
from qosnet.topologies.readers.matrix import Matrix, find_matrix, refuse_damaged_matrix
from qosnet.topologies.readers.native import read_demand
from qosnet.topologies.readers.repetita import read_repetita_demands
from qosnet.topologies.readers.spreadsheet import Sheet
from qosnet.topologies.readers.tables import TABLE_FORMATS
from qosnet.topologies.readers.volumes import mirrored_if_one_way
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError, quoted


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
            _read_table(Sheet(text, draft), topology, draft)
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


def _read_table(sheet: Sheet, topology: Topology, draft: Draft) -> None:
    if (matrix := find_matrix(sheet)) is None:
        refuse_damaged_matrix(sheet, draft)
    size = len(matrix.rows) if matrix else 0
    # Three rows of `source target demand` are square too.
    could_be_rows = size == 3 and all(
        name in draft for row in sheet.rows[-3:] for name in row.cells[:2]
    )
    is_whole_network = size == len(topology.nodes)
    if matrix and (
        matrix.labels
        or size > 3
        or (is_whole_network and (matrix.has_empty_diagonal() or not could_be_rows))
    ):
        _read_matrix(matrix, sheet, topology, draft)
    else:
        _read_rows(Layout(sheet, draft, []), draft)


def _read_matrix(matrix: Matrix, sheet: Sheet, topology: Topology, draft: Draft) -> None:
    matrix.note_titles(draft)
    nodes = [draft.node_id(label) for label in matrix.labels] or _in_order(matrix, topology, draft)
    titles = (" ".join(row.cells) for row in (*matrix.above, *sheet.comments))
    unit = next(filter(None, map(rate_unit_in, (matrix.corner, *titles))), "")
    if unit:
        draft.note(f"demands: read in {unit}, which the file names above them")
    settled = sheet.number_reader(matrix.values())
    for source, destination, cell in matrix.entries(draft):
        draft.add_demand(nodes[source], nodes[destination], settled(cell), unit)


def _in_order(matrix: Matrix, topology: Topology, draft: Draft) -> list[int]:
    """The node of each row of a matrix without labels."""
    names = [node.name for node in topology.nodes]
    if len(matrix.rows) != len(names):
        raise InputError(
            f"the matrix has {len(matrix.rows):,} rows for {len(names):,} nodes:"
            " label its rows and columns with the nodes' names"
        )
    nodes = list(range(len(names)))
    if all(map(is_whole, names)):
        # An edge list's nodes are in the order in which its links name them.
        nodes.sort(key=lambda node: int(names[node]))
    order = ", ".join(names[node] for node in nodes[:3])
    draft.note(f"demands: the matrix has no labels, so its rows go to {order} and so on")
    return nodes


def _read_rows(table: Layout, draft: Draft) -> None:
    others = [column for column in range(table.width) if column not in table.ends]
    headings = table.headings or [""] * table.width
    named = [column for column in others if volume_unit(headings[column]) is not None]
    columns = others if len(others) == 1 else named
    if len(columns) != 1:
        raise InputError(
            "head exactly one column `demand`, beside `source` and `target`,"
            " or give a square table with a row and a column for each node"
        )
    column = columns[0]
    if left_out := [quoted(headings[other]) for other in others[:10] if other != column]:
        draft.note(f"demands: left out the columns {', '.join(left_out)}")
    unit = rate_unit_in(headings[column])
    settled = table.sheet.number_reader(row.cell(column) for row in table.rows)
    for row, (source, target) in zip(table.rows, table.pairs(), strict=True):
        draft.where = row.line
        if not row.cell(column):
            raise InputError("a row needs a source, a target and a demand")
        draft.add_demand(
            draft.node_id(source), draft.node_id(target), settled(row.cell(column)), unit
        )
