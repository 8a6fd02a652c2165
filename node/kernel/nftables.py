"""The requests of nf_tables, as `nft` would send them. A rule is a series of expressions."""

import errno
import socket
import struct
import sys
from collections.abc import Iterable

from qosnet.node.kernel.netlink import CREATE, Netlink, attribute, attributes, request, text, u32

NETFILTER = 12  # the netlink family
PREROUTING, OUTPUT = 0, 3

_TABLE = attribute(1, text("qosnet"))
_BEGIN, _END, _TABLES = 16, 17, 10
_NEW_TABLE, _GET_TABLES, _NEW_CHAIN, _GET_CHAINS = 0xA00, 0xA01, 0xA03, 0xA04
_NEW_RULE, _GET_RULES, _DELETE_RULES = 0xA06, 0xA07, 0xA08
_APPEND, _NESTED = 0x800, 0x8000
_IPV4 = struct.pack("!BxH", socket.AF_INET, 0)
_VERDICT, _REGISTER, _FIRST_WORD = 0, 1, 8  # the last two are the same place
_ACCEPT, _JUMP = 1, -3
_MARK, _INTERFACE, _TRANSPORT, _TIME = 3, 4, 16, 30
_NETWORK_HEADER, _TRANSPORT_HEADER = 1, 2
_DSCP_BITS, _CHECKSUM = 0x00FC, 10

_number = struct.Struct("!i").pack
_half = struct.Struct("!H").pack


def _nest(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | _NESTED, b"".join(parts))


def _expression(name: str, settings: dict[int, int], *more: bytes) -> bytes:
    numbers = (attribute(key, _number(value)) for key, value in settings.items())
    return _nest(1, attribute(1, text(name)), _nest(2, *numbers, *more))


def _data(kind: int, value: bytes) -> bytes:
    return _nest(kind, attribute(1, value))


def _load(header: int, offset: int, length: int) -> bytes:
    return _expression("payload", {1: _REGISTER, 2: header, 3: offset, 4: length})


def _load_meta(key: int) -> bytes:
    return _expression("meta", {1: _REGISTER, 2: key})


def _equals(value: bytes) -> bytes:
    return _expression("cmp", {1: _REGISTER, 2: 0}, _data(3, value))


def _first_half(mask: int, flipped: int) -> bytes:
    """Of the IP header, whose checksum is mended 16 bits at a time."""
    operands = _data(4, _half(mask)), _data(5, _half(flipped))
    masking = _expression("bitwise", {1: _REGISTER, 2: _REGISTER, 3: 2}, *operands)
    return _load(_NETWORK_HEADER, 0, 2) + masking


def _verdict(code: int, *chain: bytes) -> bytes:
    verdict = _nest(2, _nest(2, attribute(1, _number(code)), *chain))
    return _expression("immediate", {1: _VERDICT}, verdict)


def if_source(address: int) -> bytes:
    return _load(_NETWORK_HEADER, 12, 4) + _equals(address.to_bytes(4, "big"))


def if_destination(address: int) -> bytes:
    return _load(_NETWORK_HEADER, 16, 4) + _equals(address.to_bytes(4, "big"))


def if_transport(protocol: int) -> bytes:
    return _load_meta(_TRANSPORT) + _equals(bytes([protocol]))


def if_source_port(port: int) -> bytes:
    return _load(_TRANSPORT_HEADER, 0, 2) + _equals(_half(port))


def if_destination_port(port: int) -> bytes:
    return _load(_TRANSPORT_HEADER, 2, 2) + _equals(_half(port))


def if_arrived_by(index: int) -> bytes:
    return _load_meta(_INTERFACE) + _equals(u32(index))


def if_dscp(dscp: int) -> bytes:
    return _first_half(_DSCP_BITS, 0) + _equals(_half(dscp << 2))


def if_tag(tag: int) -> bytes:
    """A tag is what Linux calls a packet's mark. It is not in the packet."""
    return _load_meta(_MARK) + _equals(u32(tag))


def set_tag(tag: int) -> bytes:
    value = _expression("immediate", {1: _REGISTER}, _data(2, u32(tag)))
    return value + _expression("meta", {2: _MARK, 3: _REGISTER})


def tag_with_time() -> bytes:
    """The low 32 bits of the real-time clock, in nanoseconds."""
    low_word = _FIRST_WORD + (sys.byteorder == "big")
    return _load_meta(_TIME) + _expression("meta", {2: _MARK, 3: low_word})


def set_dscp(dscp: int) -> bytes:
    place = {5: _REGISTER, 2: _NETWORK_HEADER, 3: 0, 4: 2, 6: 1, 7: _CHECKSUM}
    return _first_half(0xFFFF ^ _DSCP_BITS, dscp << 2) + _expression("payload", place)


def accept() -> bytes:
    return _verdict(_ACCEPT)


def jump(chain: str) -> bytes:
    return _verdict(_JUMP, attribute(2, text(chain)))


def enqueue(queue: int, native: bool) -> bytes:
    """Ask a process for the verdict. A kernel may have nf_tables' own way, or that of iptables."""
    if native:
        return _expression("queue", {}, attribute(1, _half(queue)))
    target = attribute(1, text("NFQUEUE")), attribute(3, struct.pack("=H6x", queue))
    return _expression("target", {2: 0}, *target)


def chain(name: str, kind: str | None = None, hook: int = 0, priority: int = 0) -> bytes:
    """One without a `kind` is only jumped to. One that is there already stays."""
    body = _IPV4 + _TABLE + attribute(3, text(name))
    if kind:
        body += _nest(4, attribute(1, _number(hook)), attribute(2, _number(priority)))
        body += attribute(7, text(kind))
    return request(_NEW_CHAIN, CREATE, body)


def rule(chain: str, *expressions: bytes) -> bytes:
    body = _IPV4 + _TABLE + attribute(2, text(chain)) + _nest(4, *expressions)
    return request(_NEW_RULE, CREATE | _APPEND, body)


def replace_rules(netlink: Netlink, chains: Iterable[bytes], rules: Iterable[bytes]) -> None:
    """All at once, so that each packet meets either the old rules or the new."""
    batch = struct.pack("!BxH", socket.AF_UNSPEC, _TABLES)
    requests = [
        request(_BEGIN, 0, batch),
        request(_NEW_TABLE, CREATE, _IPV4 + _TABLE),
        *chains,
        request(_DELETE_RULES, 0, _IPV4 + _TABLE),
        *rules,
        request(_END, 0, batch),
    ]
    netlink.execute([b"".join(requests)])


def read(netlink: Netlink) -> list[bytes]:
    """The kernel's account of our table, its chains and their rules."""
    bodies = (
        body[len(_IPV4) :]
        for kind in (_GET_TABLES, _GET_CHAINS, _GET_RULES)
        for body in netlink.dump(kind, _IPV4)
    )
    return [body for body in bodies if attributes(body)[1] == attributes(_TABLE)[1]]


def probe_queue(netlink: Netlink) -> bool:
    """Whether `enqueue` can be native. It leaves our table without rules."""
    try:
        replace_rules(netlink, [chain("edge")], [rule("edge", enqueue(0, native=True))])
    except OSError as error:
        if error.errno != errno.ENOENT:
            raise
        return False
    replace_rules(netlink, [], [])
    return True
