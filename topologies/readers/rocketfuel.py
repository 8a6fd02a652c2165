"""Rocketfuel's maps: latencies.intra and weights.intra, and the router-level .cch files."""

import re

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edgelist import add_edge_list
from qosnet.topologies.readers.lines import records
from qosnet.topologies.readers.spreadsheet import SPACES, Sheet
from qosnet.topologies.text.errors import InputError, quoted


def read_rocketfuel(text: str, draft: Draft) -> Topology:
    """Lines of `from to number`, one for each direction, whose names hold commas."""
    add_edge_list(Sheet(text, draft, SPACES), draft)
    draft.join_directions()
    return draft.finish()


def read_cch(text: str, draft: Draft) -> Topology:
    """Lines of `id @place ... -> <neighbour> {-outsider} =name r0`. Outsiders have negative ids."""
    routers = []
    for line in records(text, draft):
        if line.startswith("-"):
            draft.note("nodes: dropped {} outside the network", "router")
            continue
        head, arrow, tail = line.partition("->")
        if not arrow:
            raise InputError(f"expected `id @place ... -> <neighbour> ...`, found {quoted(line)}")
        uid, *about = head.split()
        place = next((word[1:] for word in about if word.startswith("@")), "")
        draft.add_node(uid, Node(place.strip("?") + uid))
        routers.append((draft.where, uid, re.findall(r"<(\d+)>", tail)))
        draft.note("links: dropped {} to other networks", "link", tail.count("{"))
    for where, uid, neighbors in routers:
        draft.where = where
        for other in neighbors:
            if other in draft:
                draft.add_link(draft.node_id(uid), draft.node_id(other))
            else:
                draft.note("links: dropped {} to routers that the file leaves out", "link")
    draft.join_directions()
    return draft.finish()
