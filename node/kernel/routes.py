"""A switch's forwarding tables as kernel routes, of which only the differences are sent."""

import errno
import socket
import struct
import sys
from collections.abc import Iterator
from itertools import groupby

from qosnet.node.kernel import rules
from qosnet.node.kernel.netlink import (
    CREATE,
    REPLACE,
    Netlink,
    attribute,
    attributes,
    ipv4,
    request,
    u32,
)
from qosnet.node.kernel.plan import KernelPlan
from qosnet.protocols.core.members import expand
from qosnet.protocols.core.tables import Table, Tables

_NEW_ROUTE, _DELETE_ROUTE, _LIST_ROUTES = 24, 25, 26
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _TABLE = 1, 4, 5, 6, 7, 15
_OURS = 113  # a routing protocol number that no other daemon has
_UNICAST, _UNREACHABLE, _ANY_SCOPE, _ON_LINK = 1, 7, 255, 4
_HEADER = struct.Struct("=BB3xBBBI")  # family, prefix length, protocol, scope, type, flags

# An interface may go down at any moment, and takes its routes with it. `restore` mends that.
_RACES = (errno.ENETDOWN, errno.ENETUNREACH, errno.ESRCH)

# Outgoing ports by block of addresses. A block is its first node's id plus its host bits times
# _WIDER, so that the block of one node is just the id, and a flat table needs no conversion.
Blocks = dict[int, int]
_WIDER = 1 << 32
# Added to a block, for its alternate. That has a higher metric, so the kernel takes it as soon as
# the first route goes with its interface.
_SPARE = 64 * _WIDER
_NOWHERE = -1  # in place of a port
Ips = dict[int, tuple[int, ...]]


def blocks_of(table: Table, first_address: int) -> Blocks:
    """A table as blocks that do not overlap: one per node, and the fewest for other groups."""
    blocks = dict(table.nodes)
    far: dict[int, int] = {}
    for group in reversed(table.groups):
        far.update((node, group.port) for node in expand(group.members) if node not in blocks)
    runs = groupby(enumerate(sorted(far)), lambda pair: (pair[1] - pair[0], far[pair[1]]))
    for (_, port), run in runs:
        nodes = [node for _, node in run]
        blocks.update((block, port) for block in _cover(nodes[0], nodes[-1], first_address))
    return blocks


def _cover(first: int, last: int, first_address: int) -> Iterator[int]:
    while first <= last:
        address = first_address + first
        bits = min(address & -address, last - first + 1).bit_length() - 1
        yield first + bits * _WIDER
        first += 1 << bits


def _with_hosts(blocks: Blocks, table: Table, ips: Ips, first_address: int) -> Blocks:
    """A host goes by its own addresses. Of two that share one, the lower id has it."""
    if not ips:
        return blocks
    found = {block: port for block, port in blocks.items() if block not in ips}
    for host in sorted(ips, reverse=True):
        if (port := table.lookup(host)) is not None:
            found.update(((ip - first_address) % _WIDER, port) for ip in ips[host])
    return found


def _exceptions(premium: Blocks, best_effort: Blocks) -> Blocks:
    """A lookup that misses a premium table goes on to best effort, so equal routes are left out."""
    found = {}
    for block, port in premium.items():
        spare, theirs = premium.get(block + _SPARE), best_effort.get(block + _SPARE)
        if block < _SPARE and (best_effort.get(block), theirs) != (port, spare):
            found[block] = port
            if spare is not None or theirs is not None:
                # Best effort's alternate might send a premium packet back.
                found[block + _SPARE] = _NOWHERE if spare is None else spare
    return found


def _arriving(table: Table, port: int) -> Table:
    spares = _arriving(table.alternates, port) if table.alternates else None
    return Table(table.by_port.get(port, {}), alternates=spares)


def read(netlink: Netlink) -> list[bytes]:
    """The routes that a switch added."""
    found = netlink.dump(_LIST_ROUTES, _HEADER.pack(socket.AF_INET, 0, 0, 0, 0, 0))
    return [route for route in found if _HEADER.unpack_from(route)[2] == _OURS]


def table_of(route_or_rule: bytes) -> int:
    """Their headers are as long, and they number this attribute alike."""
    table = attributes(route_or_rule, _HEADER.size).get(_TABLE, bytes(4))
    return int.from_bytes(table, sys.byteorder)


def delete(routes: list[bytes]) -> list[bytes]:
    return [request(_DELETE_ROUTE, 0, route) for route in routes]


class Routes:
    """A host has only pin tables, and its kernel chooses the source address."""

    def __init__(self, plan: KernelPlan, netlink: Netlink, *, is_host: bool = False) -> None:
        self._plan = plan
        self._netlink = netlink
        self._names = {interface.port: interface.name for interface in plan.interfaces}
        source = b"" if is_host else attribute(_SOURCE, ipv4(plan.first_address + plan.node))
        self._next_hops = {
            interface.port: source
            + attribute(_GATEWAY, ipv4(interface.peer_address))
            + attribute(_INTERFACE, u32(interface.index))
            for interface in plan.interfaces
        }
        self._installed: dict[int, Blocks] = {}  # by kernel table
        self._restricted: set[int] = set()  # incoming ports with tables of their own
        if not is_host:
            netlink.execute(rules.add(rules.for_premium(plan.dscp_rules)))

    def update(self, tables: Tables) -> None:
        wanted = self._kernel_tables(tables)
        restricted = set(tables.best_effort.by_port)
        requests = []
        for port in self._restricted - restricted:
            requests += rules.delete(self._port_rules(port))
        for table in wanted | self._installed:
            old, new = self._installed.get(table, {}), wanted.get(table, {})
            requests += [self._add(table, b, port) for b, port in new.items() if old.get(b) != port]
            requests += [self._delete(table, b, old[b]) for b in old.keys() - new.keys()]
        for port in restricted - self._restricted:
            requests += rules.add(self._port_rules(port))
        self._netlink.execute(requests, _RACES)
        self._installed, self._restricted = wanted, restricted

    def restore(self, port: int) -> None:
        """Send again every route by a port whose interface may have been down."""
        requests = [
            self._add(table, block, port)
            for table, blocks in self._installed.items()
            for block, by in blocks.items()
            if by == port
        ]
        self._netlink.execute(requests, _RACES)

    def open_pin_table(self, port: int) -> None:
        everything = 32 * _WIDER
        self._netlink.execute([self._add(rules.pin_table(port), everything, port)], _RACES)

    def close_pin_table(self, port: int) -> None:
        self._netlink.execute([self._delete(rules.pin_table(port), 32 * _WIDER, port)], _RACES)

    def _kernel_tables(self, tables: Tables) -> dict[int, Blocks]:
        def blocks(table: Table) -> Blocks:
            first = self._plan.first_address
            found = _with_hosts(blocks_of(table, first), table, tables.ips, first)
            if table.alternates:
                found |= {block + _SPARE: port for block, port in blocks(table.alternates).items()}
            return found

        main = blocks(tables.best_effort)
        premium = _exceptions(blocks(tables.premium), main)
        wanted = {rules.MAIN_TABLE: main, rules.PREMIUM_TABLE: premium}
        for port in tables.best_effort.by_port:
            premium_table, best_effort_table = rules.port_tables(port)
            wanted[best_effort_table] = plain = blocks(_arriving(tables.best_effort, port))
            expedited = blocks(_arriving(tables.premium, port))
            wanted[premium_table] = _exceptions(expedited, plain)
        return wanted

    def _port_rules(self, port: int) -> list[bytes]:
        return rules.for_port(port, self._names[port], self._plan.dscp_rules)

    def _add(self, table: int, block: int, port: int) -> bytes:
        if port == _NOWHERE:
            route = self._route(table, block, 0, _UNREACHABLE)
        else:
            route = self._route(table, block, 0, _UNICAST, _ON_LINK) + self._next_hops[port]
        return request(_NEW_ROUTE, CREATE | REPLACE, route)

    def _delete(self, table: int, block: int, port: int) -> bytes:
        """It names the port, or with the route gone already it would take the alternate."""
        route = self._route(table, block, _ANY_SCOPE, 0) + self._next_hops.get(port, b"")
        return request(_DELETE_ROUTE, 0, route)

    def _route(self, table: int, block: int, scope: int, kind: int, flags: int = 0) -> bytes:
        metric, block = divmod(block, _SPARE)
        bits, node = divmod(block, _WIDER)
        address = (self._plan.first_address + node) % _WIDER >> bits << bits
        return (
            _HEADER.pack(socket.AF_INET, 32 - bits, _OURS, scope, kind, flags)
            + attribute(_TABLE, u32(table))
            + attribute(_DESTINATION, ipv4(address))
            + (attribute(_METRIC, u32(metric)) if metric else b"")
        )
