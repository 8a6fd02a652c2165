"""tables.json: what the switches held, by name."""

from collections.abc import Mapping
from typing import Any

from qosnet.protocols.core.members import expand
from qosnet.protocols.core.tables import Table, Tables
from qosnet.topologies.model import Topology

CLASSES = ("premium", "best_effort")
# Beyond this many switches, the route to a peer group is listed once, not for each member.
_MOST_EXPANDED = 1100


def tables_document(topology: Topology, tables: Mapping[int, Tables]) -> dict[str, Any]:
    names = [node.name for node in topology.nodes]
    end_sums = [link.a + link.b for link in topology.links]
    is_expanded = len(names) <= _MOST_EXPANDED
    document: dict[str, Any] = {name: {} for name in CLASSES}
    document["forwarding"] = {name: {} for name in CLASSES}
    if not is_expanded:
        document["groups"] = {name: {} for name in CLASSES}
    for name in CLASSES:
        for node, both in tables.items():
            table: Table = getattr(both, name)
            own = _named(_expanded(table, node) if is_expanded else table.nodes, names)
            document[name][names[node]] = {
                destination: names[end_sums[link] - node] for destination, link in own.items()
            }
            document["forwarding"][name][names[node]] = {"local": own} | {
                str(link): _named(row, names) for link, row in sorted(table.by_port.items())
            }
            if not is_expanded:
                document["groups"][name][names[node]] = [
                    {
                        "group": ".".join(route.group),
                        "members": route.members,
                        "next": names[end_sums[route.port] - node],
                        "link": route.port,
                    }
                    for route in table.groups
                ]
    return document


def _expanded(table: Table, node: int) -> dict[int, int]:
    ports: dict[int, int] = {}
    for route in reversed(table.groups):
        ports |= dict.fromkeys(expand(route.members), route.port)
    ports |= table.nodes
    ports.pop(node, None)
    return ports


def _named(ports: dict[int, int], names: list[str]) -> dict[str, int]:
    return {names[destination]: ports[destination] for destination in sorted(ports)}
