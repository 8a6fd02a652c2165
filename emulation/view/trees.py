"""Reads tables.json into a tree for each destination and class."""

from bisect import bisect, bisect_left
from pathlib import Path

from msgspec import Raw, Struct, json

from qosnet.emulation.results.forwarding import CLASSES
from qosnet.protocols.core.members import Members
from qosnet.topologies.model import Topology

_MAX_ENTRIES = 600_000  # of one class: every destination of a network of 750 switches
_NO_NEXT_HOP = 0x23


class _GroupRoute(Struct):
    members: Members
    link: int


class _Table(Struct):
    local: dict[str, int]


class _Forwarding(Struct):
    """Each switch's table is decoded in its turn, as together they can be very large."""

    premium: dict[str, Raw]
    best_effort: dict[str, Raw]


class _Tables(Struct):
    forwarding: _Forwarding  # by link, since a neighbour's name does not tell parallel links apart
    groups: dict[str, dict[str, list[_GroupRoute]]] = {}  # only in a very large network


def read_trees(path: Path, topology: Topology) -> dict[int, tuple[str, str]]:
    """A tree is a character per switch, for the rank of its outgoing link among its links."""
    count = len(topology.nodes)
    kept = min(count, max(1, _MAX_ENTRIES // count))
    destinations = [index * count // kept for index in range(kept)]
    names = [topology.nodes[node].name for node in destinations]
    codes = _codes(topology)
    tables = json.decode(path.read_bytes(), type=_Tables)
    classes = []
    for kind in CLASSES:
        by_switch, rows = getattr(tables.forwarding, kind), []
        for node, towards in zip(topology.nodes, codes, strict=True):
            raw = by_switch.get(node.name)
            table = {} if raw is None else json.decode(raw, type=_Table).local
            for route in tables.groups.get(kind, {}).get(node.name, ()):
                for first, last in route.members:
                    inside = slice(bisect_left(destinations, first), bisect(destinations, last))
                    table = dict.fromkeys(names[inside], route.link) | table
            table.pop(node.name, None)
            rows.append("".join([towards[table.get(name)] for name in names]))
        classes.append(map("".join, zip(*rows, strict=True)))
    return dict(zip(destinations, zip(classes[0], classes[1], strict=True), strict=True))


def _codes(topology: Topology) -> list[dict[int | None, str]]:
    """For each switch, the character of each of its links."""
    codes: list[dict[int | None, str]] = [{None: chr(_NO_NEXT_HOP)} for _ in topology.nodes]
    for number, link in enumerate(topology.links):
        for node in (link.a, link.b):
            codes[node][number] = chr(_NO_NEXT_HOP + len(codes[node]))
    return codes
