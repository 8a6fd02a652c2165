"""A switch's forwarding tables. A port has the number of the link that it is on."""

from msgspec import Struct

from qosnet.protocols.core.members import Members, contains


class GroupRoute(Struct, frozen=True):
    """The way to every member of one instance of another peer group."""

    group: tuple[str, ...]
    members: Members
    port: int


class Table(Struct):
    """Outgoing ports for one traffic class.

    `nodes` and `groups` serve the switch's own traffic, and all traffic unless turns are
    prohibited. Then `by_port` has a whole table for each incoming port. `alternates`, if they
    are asked for and known, has the ports to use when those links fail.
    """

    nodes: dict[int, int] = {}
    groups: list[GroupRoute] = []
    by_port: dict[int, dict[int, int]] = {}
    alternates: "Table | None" = None

    def lookup(self, destination: int, in_port: int | None = None) -> int | None:
        if in_port in self.by_port:
            return self.by_port[in_port].get(destination)
        port = self.nodes.get(destination)
        if port is None:
            return next((g.port for g in self.groups if contains(g.members, destination)), None)
        return port


class Tables(Struct):
    premium: Table
    best_effort: Table
    ips: dict[int, tuple[int, ...]] = {}  # of the hosts, as advertised
