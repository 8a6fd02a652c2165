"""Settles whether a table is an edge list or a matrix, and reads it."""

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edgelist import add_adjacency_list, add_edge_list
from qosnet.topologies.readers.layout import two_readings
from qosnet.topologies.readers.matrix import (
    Matrix,
    add_matrix,
    find_matrix,
    refuse_damaged_matrix,
    why_no_matrix,
)
from qosnet.topologies.readers.rocketfuel import read_rocketfuel
from qosnet.topologies.readers.spreadsheet import Sheet

TABLE_FORMATS = ("table", "csv", "edgelist", "counted", "adjlist", "matrix")
# In a list that was typed by hand, one missing line must not double all other links.
_MOSTLY = 0.75


def read_table(text: str, draft: Draft) -> Topology:
    if draft.file.lower().endswith(".intra") and not draft.hints.format:
        return read_rocketfuel(text, draft)
    sheet = Sheet(text, draft)
    if draft.hints.format == "adjlist":
        add_adjacency_list(sheet, draft)
    elif matrix := _as_matrix(sheet, draft):
        add_matrix(matrix, sheet, draft)
        draft.join_directions()
    else:
        add_edge_list(sheet, draft)
        draft.join_directions_if_paired(_MOSTLY)
    return draft.finish()


def _as_matrix(sheet: Sheet, draft: Draft) -> Matrix | None:
    if draft.hints.format in ("edgelist", "counted"):
        return None
    if (matrix := find_matrix(sheet)) is None:
        refuse_damaged_matrix(sheet, draft)
    if draft.hints.format == "matrix" and matrix is None:
        raise why_no_matrix(sheet)
    if draft.hints.format == "matrix" or matrix is None or matrix.labels:
        return matrix
    # What is left is square and has no labels, as a short edge list may be by chance.
    size = len(matrix.rows)
    if size == 2 or len(draft.hints.take_columns()) == size:
        return None
    is_likely = matrix.has_empty_diagonal() or matrix.is_binary()
    if is_likely and (size > 3 or matrix.is_symmetric()):
        return matrix
    if is_likely or (size > 3 and matrix.is_symmetric()):
        raise two_readings(
            f"this table of {size} by {size} numbers",
            ("a matrix", "--format matrix"),
            ("an edge list", f"--columns from,to,weight{',-' * min(size - 3, 20)}"),
        )
    return None
