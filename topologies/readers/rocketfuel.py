"""Rocketfuel's maps: latencies.intra and weights.intra, and the router-level .cch files."""

import re
from pathlib import PurePath

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.lines import records, with_unit
from qosnet.topologies.readers.weights import parse_weight
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_time


def read_rocketfuel(text: str, draft: Draft) -> Topology:
    """Lines of `from to number`. Only the file's name says whether the number is a latency."""
    unit = draft.hints.take_delay_unit()
    are_latencies = unit or "latenc" in PurePath(draft.file).name.lower()
    for line in records(text, draft):
        words = line.split()
        if len(words) != 3:
            raise InputError(f"expected `from to number`, found {quoted(line)}")
        a, b = draft.ensure_node(words[0]), draft.ensure_node(words[1])
        with draft.naming_link(a, b):
            delay = parse_time(with_unit(words[2], unit or "ms")) if are_latencies else None
            weight = None if are_latencies else parse_weight(words[2])
        draft.add_link(a, b, None, delay, weight=weight)
    if not are_latencies:
        draft.note(
            "weight: took the third column for IGP weights; for delays, give --delay-unit ms"
        )
    if draft.file.lower().endswith(".intra"):
        draft.join_directions()
    else:
        draft.join_directions_if_paired()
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
