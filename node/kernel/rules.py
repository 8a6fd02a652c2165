"""Policy rules: which routing table a packet is looked up in.

In order: a call's pinned port; the tables of the incoming port, if turns are prohibited; the
premium table, for EF; and the main table, which is best effort.
"""

import socket
import struct

from qosnet.node.kernel.netlink import (
    CREATE,
    Netlink,
    attribute,
    attributes,
    ipv4,
    request,
    text,
    u32,
)
from qosnet.node.kernel.queues import EXPEDITED, TRANSPORTS, Flow

NEW_RULE, DELETE_RULE, _LIST_RULES = 32, 33, 34

MAIN_TABLE = 254
PREMIUM_TABLE = EXPEDITED
# A port's number is added to these.
_PIN_TABLES, _BEST_EFFORT_TABLES, _PREMIUM_TABLES = 1_000_000, 2_000_000, 3_000_000

_PINS = range(998, 1006)  # by a flow's breadth, each followed by its standbys
_PORT_PREMIUM, _PORT_BEST_EFFORT, _PORT_END, _PREMIUM = 2000, 2001, 2002, 3000
_PRIORITIES = {u32(p) for p in (*_PINS, _PORT_PREMIUM, _PORT_BEST_EFFORT, _PORT_END, _PREMIUM)}

_DESTINATION, _SOURCE, _INTERFACE, _PRIORITY, _TABLE = 1, 2, 3, 6, 15
_TRANSPORT, _SOURCE_PORTS, _DESTINATION_PORTS, _DSCP = 22, 23, 24, 25
_LOOK_UP, _UNREACHABLE = 1, 7
_OLD_TOS_BITS = 0x1C
_HEADER = struct.Struct("=BBBB3xB4x")  # family, two prefix lengths, TOS, action


def pin_table(port: int) -> int:
    """Holds one route, which sends everything by `port`."""
    return _PIN_TABLES + port


def port_tables(in_port: int) -> tuple[int, int]:
    """Premium and best effort."""
    return _PREMIUM_TABLES + in_port, _BEST_EFFORT_TABLES + in_port


def add(rules: list[bytes]) -> list[bytes]:
    return [request(NEW_RULE, CREATE, rule) for rule in rules]


def delete(rules: list[bytes]) -> list[bytes]:
    return [request(DELETE_RULE, 0, rule) for rule in rules]


def _rule(
    priority: int,
    table: int | None,
    selectors: bytes,
    prefixes: tuple[int, int] = (0, 0),
    tos: int = 0,
) -> bytes:
    action = _UNREACHABLE if table is None else _LOOK_UP
    head = _HEADER.pack(socket.AF_INET, *prefixes, tos, action)
    target = b"" if table is None else attribute(_TABLE, u32(table))
    return head + attribute(_PRIORITY, u32(priority)) + target + selectors


def _expedited(priority: int, table: int, selectors: bytes, dscp_rules: bool) -> bytes:
    if dscp_rules:
        return _rule(priority, table, selectors + attribute(_DSCP, bytes([EXPEDITED])))
    # Older kernels route on the DSCP's low three bits, which EF shares with AF13 to AF43.
    return _rule(priority, table, selectors, tos=EXPEDITED << 2 & _OLD_TOS_BITS)


def for_premium(dscp_rules: bool) -> list[bytes]:
    return [_expedited(_PREMIUM, PREMIUM_TABLE, b"", dscp_rules)]


def for_port(in_port: int, name: str, dscp_rules: bool) -> list[bytes]:
    premium, best_effort = port_tables(in_port)
    arriving = attribute(_INTERFACE, text(name))
    return [
        _expedited(_PORT_PREMIUM, premium, arriving, dscp_rules),
        _rule(_PORT_BEST_EFFORT, best_effort, arriving),
        # The main table might take a prohibited turn.
        _rule(_PORT_END, None, arriving),
    ]


def for_call(flow: Flow, in_name: str | None, port: int, standby: bool = False) -> list[bytes]:
    """`in_name` is None at the source, where a packet has no source address until it is routed.

    A link that goes down takes its pin table's route along, and packets fall through to a standby.
    """
    ports = b"".join(
        attribute(key, struct.pack("=HH", number, number))
        for key, number in ((_DESTINATION_PORTS, flow.port), (_SOURCE_PORTS, flow.source_port))
        if number
    )
    selectors = (
        attribute(_INTERFACE, text(in_name or "lo"))
        + attribute(_DESTINATION, ipv4(flow.destination))
        + ports
        + (attribute(_SOURCE, ipv4(flow.source)) if in_name else b"")
    )
    prefixes = (32, 32 if in_name else 0)
    transports = [attribute(_TRANSPORT, bytes([each])) for each in TRANSPORTS] if ports else [b""]
    priority = _PINS[2 * flow.breadth + standby]
    return [_rule(priority, pin_table(port), selectors + each, prefixes) for each in transports]


def read(netlink: Netlink) -> list[bytes]:
    """The rules that a switch added."""
    rules = netlink.dump(_LIST_RULES, _HEADER.pack(socket.AF_INET, 0, 0, 0, 0))
    return [rule for rule in rules if attributes(rule, _HEADER.size).get(_PRIORITY) in _PRIORITIES]


def probe_dscp(netlink: Netlink) -> bool:
    """Whether rules can match a DSCP. A kernel that cannot ignores the selector without a word."""
    netlink.execute(add(for_premium(dscp_rules=True)))
    added = read(netlink)
    netlink.execute(delete(added))
    return any(_DSCP in attributes(rule, _HEADER.size) for rule in added)
