"""Rocketfuel's maps: latencies.intra and weights.intra, and the router-level .cch files."""

import os
import re
from pathlib import Path

from msgspec.structs import replace

from qosnet.topologies.model import Node, Topology, simplified
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edgelist import add_edge_list
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.lines import records
from qosnet.topologies.readers.spreadsheet import SPACES, Sheet
from qosnet.topologies.text.encoding import printable, read_text
from qosnet.topologies.text.errors import InputError, quoted

_LATENCIES, _WEIGHTS = "latencies.intra", "weights.intra"
_BOTH = "file: name its folder instead, to have both the latencies and the weights"


def read_rocketfuel(text: str, draft: Draft) -> Topology:
    """Lines of `from to number`, one for each direction, whose names hold commas."""
    add_edge_list(Sheet(text, draft, SPACES), draft)
    draft.join_directions()
    path = Path(draft.file)
    if path.name in (_LATENCIES, _WEIGHTS) and is_map_folder(path.parent):
        draft.note(_BOTH)
    return draft.finish()


def is_map_folder(folder: Path) -> bool:
    return all(os.path.isfile(folder / name) for name in (_LATENCIES, _WEIGHTS))


def read_map_folder(folder: Path, hints: Hints) -> Topology:
    """One network, with the delays of one file and the weights of the other."""
    timed = _read_file(folder / _LATENCIES, Hints(delay_unit=hints.take_delay_unit() or "ms"))
    weighted = _read_file(folder / _WEIGHTS, Hints(columns="from,to,weight"))
    weights: dict[tuple[str, str], list[int]] = {}
    for link in weighted.links:
        a, b = weighted.nodes[link.a].name, weighted.nodes[link.b].name
        weights.setdefault((a, b), []).append(link.weight)
        weights.setdefault((b, a), []).append(link.reverse_weight or link.weight)
    links = []
    for link in timed.links:
        a, b = timed.nodes[link.a].name, timed.nodes[link.b].name
        if not weights.get((a, b)):
            raise InputError(f"{folder / _WEIGHTS}: has no link {quoted(a)} - {quoted(b)}")
        there, back = weights[a, b].pop(0), weights[b, a].pop(0)
        links.append(simplified(replace(link, weight=there, reverse_weight=back)))
    for a, b in (pair for pair, left in weights.items() if left):
        raise InputError(f"{folder / _LATENCIES}: has no link {quoted(a)} - {quoted(b)}")
    notes = [note for note in timed.notes if note != _BOTH]
    notes += [note for note in weighted.notes if note.startswith("weight:")]
    name = printable(folder.resolve().name)
    return replace(timed, links=tuple(links), name=name, notes=tuple(notes))


def _read_file(path: Path, hints: Hints) -> Topology:
    text, draft = read_text(path), Draft(str(path), hints)
    with draft.locating_errors():
        return read_rocketfuel(text, draft)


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
