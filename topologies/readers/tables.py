"""Settles whether a table is an edge list or a matrix."""

import re

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edgelist import read_edge_list
from qosnet.topologies.readers.rocketfuel import read_rocketfuel

TABLE_FORMATS = ("table", "edgelist", "matrix")
_THREE_COLUMNS = r"(?:\s|#[^\n]*+)*+(?:\S++ ++\S++ ++[-+]?[\d.,]++[ \t]*+(?:\n\s*+|\Z)){2}"


def read_table(text: str, draft: Draft) -> Topology:
    if re.match(_THREE_COLUMNS, text) and not draft.file.lower().endswith((".csv", ".tsv")):
        return read_rocketfuel(text, draft)
    return read_edge_list(text, draft)
