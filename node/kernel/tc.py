"""The requests of traffic control, as `tc` would send them."""

import socket
import struct
from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from qosnet.node.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    Netlink,
    attribute,
    attributes,
    ipv4,
    request,
    text,
    u32,
)
from qosnet.protocols.core.config import SECOND

NEW_QDISC, DELETE_QDISC, _LIST_QDISCS = 36, 37, 38
NEW_CLASS, _DELETE_CLASS, _LIST_CLASSES = 40, 41, 42
NEW_FILTER, DELETE_FILTER, _LIST_FILTERS = 44, 45, 46

ROOT = 0xFFFFFFFF
HTB = 0x10000  # the handle 1:, to which a class's number is added
INGRESS, EGRESS = 0xFFFFFFF2, 0xFFFFFFF3  # the two hooks of clsact
MAX_FILTER = 0xFFF
BPF_PROGRAM = 5

HOOKS_PARENT, _HOOKS = 0xFFFFFFF1, 0xFFFF0000
_MAX_U32 = 0xFFFFFFFF
_IPV4 = 0x0800
_TICK = 64  # nanoseconds
_FIRST_U32_TABLE = 0x80000000
_KIND, _OPTIONS = 1, 2
_HTB_CLASS, _HTB_INIT, _HTB_RATE64, _HTB_CEILING64 = 1, 2, 6, 7
_U32_CLASS, _U32_SELECTOR, _U32_ACTIONS, _U32_FROM_DEVICE = 1, 5, 7, 8
_NETEM_LATENCY64, _NETEM_JITTER64 = 10, 11

_MESSAGE = struct.Struct("=4xiIII")  # interface, handle, parent, info
# Two rates (Ethernet link layer, bytes/s), their buckets in ticks, quantum, level, priority.
_CLASS = struct.Struct("=xB6xIxB6xIIIIII")


class Match(NamedTuple):
    """A test of the 32 bits at `offset` in an IPv4 packet."""

    offset: int
    value: int
    mask: int = _MAX_U32


class Share(NamedTuple):
    """An HTB class's settings. Rates are in bytes per second, as the kernel keeps them."""

    rate: int
    ceiling: int
    priority: int


class Entry(Struct, frozen=True):
    """A qdisc, class or filter, as a request or the kernel tells of it."""

    what: int  # NEW_QDISC, NEW_CLASS or NEW_FILTER
    index: int
    handle: int
    parent: int
    priority: int  # of a filter
    kind: str
    options: bytes


def message(kind: int, flags: int, index: int, handle: int, parent: int, *body: bytes) -> bytes:
    return request(kind, flags, _MESSAGE.pack(index, handle, parent, 0) + b"".join(body))


def named(kind: str, *options: bytes) -> bytes:
    return attribute(_KIND, text(kind)) + attribute(_OPTIONS, b"".join(options))


def add_qdisc(index: int, parent: int, handle: int, qdisc: bytes) -> bytes:
    return message(NEW_QDISC, CREATE | EXCLUSIVE, index, handle, parent, qdisc)


def change_qdisc(index: int, parent: int, handle: int, qdisc: bytes) -> bytes:
    """It keeps the packets that it holds, and must be of the same kind."""
    return message(NEW_QDISC, 0, index, handle, parent, qdisc)


def delete_qdisc(index: int, parent: int) -> bytes:
    return message(DELETE_QDISC, 0, index, 0, parent)


def add_hooks(index: int) -> bytes:
    """The clsact qdisc, which holds the filters of INGRESS and EGRESS."""
    return add_qdisc(index, HOOKS_PARENT, _HOOKS, named("clsact"))


def delete_hooks(index: int) -> bytes:
    return delete_qdisc(index, HOOKS_PARENT)


def htb(default_class: int) -> bytes:
    return named("htb", attribute(_HTB_INIT, struct.pack("=5I", 3, 10, default_class, 0, 0)))


def fifo(kind: str, limit: int) -> bytes:
    """`pfifo` counts packets, `bfifo` bytes."""
    return named(kind, u32(min(limit, _MAX_U32)))


def netem(delay: int, packets: int, jitter: int = 0) -> bytes:
    """`packets` counts those in flight too. The jitter is uniform, to either side."""
    ticks = (min(time // _TICK, _MAX_U32) for time in (delay, jitter))
    fixed = struct.pack("=II12xI", next(ticks), min(packets, _MAX_U32), next(ticks))
    return named(
        "netem",
        fixed,
        attribute(_NETEM_LATENCY64, struct.pack("=q", delay)),
        attribute(_NETEM_JITTER64, struct.pack("=q", jitter)),
    )


def add_class(
    index: int, parent: int, number: int, share: Share, bucket: int, quantum: int
) -> bytes:
    """A class that may send `bucket` bytes at once. One that is there already is changed."""
    rate, ceiling, priority = share
    # A class that only borrows has a bucket that takes as long to fill as its ceiling's.
    ticks = max(1, min(bucket * SECOND // (ceiling * _TICK), _MAX_U32))
    narrow = (1, min(rate, _MAX_U32), 1, min(ceiling, _MAX_U32))
    options = named(
        "htb",
        attribute(_HTB_CLASS, _CLASS.pack(*narrow, ticks, ticks, quantum, 0, priority)),
        attribute(_HTB_RATE64, struct.pack("=Q", rate)),
        attribute(_HTB_CEILING64, struct.pack("=Q", ceiling)),
    )
    return message(NEW_CLASS, CREATE, index, HTB | number, HTB | parent, options)


def delete_class(index: int, number: int) -> bytes:
    return message(_DELETE_CLASS, 0, index, HTB | number, 0)


def filter_message(kind: int, index: int, parent: int, handle: int, body: bytes) -> bytes:
    """All the filters of one parent share priority 1, and are tried in the order of handles."""
    info = 1 << 16 | socket.htons(_IPV4)
    flags = CREATE if kind == NEW_FILTER else 0
    return request(kind, flags, _MESSAGE.pack(index, handle, parent, info) + body)


def selector(matches: Iterable[Match], *options: bytes) -> bytes:
    """A u32 filter that ends the search when every test passes."""
    keys = [ipv4(m.mask) + ipv4(m.value & m.mask) + struct.pack("=i4x", m.offset) for m in matches]
    head = struct.pack("=BxB13x", 1, len(keys))
    return named("u32", attribute(_U32_SELECTOR, head + b"".join(keys)), *options)


def into_class(number: int) -> bytes:
    return attribute(_U32_CLASS, u32(HTB | number))


def from_device(name: str) -> bytes:
    return attribute(_U32_FROM_DEVICE, text(name))


def divert(index: int) -> bytes:
    """The mirred action: take the packet, and send a copy of it by another interface.

    The packet itself would count against its socket's buffer for as long as it was queued.
    """
    stolen, copy_to_egress = 4, 2
    parameters = attribute(2, struct.pack("=8xi8xiI", stolen, copy_to_egress, index))
    return attribute(_U32_ACTIONS, attribute(1, named("mirred", parameters)))


def add_filter(index: int, position: int, matches: Iterable[Match], number: int) -> bytes:
    return filter_message(NEW_FILTER, index, HTB, position, selector(matches, into_class(number)))


def delete_filter(index: int, position: int) -> bytes:
    kind = attribute(_KIND, text("u32"))
    return filter_message(DELETE_FILTER, index, HTB, _FIRST_U32_TABLE | position, kind)


def entry(what: int, body: bytes) -> Entry:
    index, handle, parent, info = _MESSAGE.unpack_from(body)
    found = attributes(body, _MESSAGE.size)
    kind = found[_KIND].rstrip(b"\0").decode()
    return Entry(what, index, handle, parent, info >> 16, kind, found.get(_OPTIONS, b""))


def dump_qdiscs(netlink: Netlink) -> list[bytes]:
    """Those of the whole namespace."""
    return netlink.dump(_LIST_QDISCS, _MESSAGE.pack(0, 0, 0, 0))


def read_qdiscs(netlink: Netlink) -> list[Entry]:
    return [entry(NEW_QDISC, body) for body in dump_qdiscs(netlink)]


def read_classes(netlink: Netlink, index: int) -> list[Entry]:
    """HTB's only."""
    bodies = netlink.dump(_LIST_CLASSES, _MESSAGE.pack(index, 0, 0, 0))
    classes = (entry(NEW_CLASS, body) for body in bodies)
    return [each for each in classes if each.kind == "htb" and each.handle & 0xFFFF0000 == HTB]


def read_filters(netlink: Netlink, index: int, parent: int) -> list[Entry]:
    bodies = netlink.dump(_LIST_FILTERS, _MESSAGE.pack(index, 0, parent, 0))
    return [entry(NEW_FILTER, body) for body in bodies]


def describe_qdisc(qdisc: Entry) -> str:
    """Its kind, and those settings that the kernel gives back as it got them."""
    kind, options = qdisc.kind, qdisc.options
    if kind == "htb":
        (default,) = struct.unpack_from("=8xI", attributes(options)[_HTB_INIT])
        return f"htb with the default class {default:x}"
    if kind in ("pfifo", "bfifo"):
        (limit,) = struct.unpack_from("=I", options)
        return f"{kind} of {limit} {'packets' if kind == 'pfifo' else 'bytes'}"
    if kind == "netem":
        ticks, limit, loss = struct.unpack_from("=III", options)
        words = f"netem of {ticks * _TICK / 1e6:g} ms and {limit} packets"
        return words + (f" that loses {loss / _MAX_U32:.2%}" if loss else "")
    return kind


def share_of(htb_class: Entry) -> Share:
    options = attributes(htb_class.options)
    _, rate, _, ceiling, *_, priority = _CLASS.unpack(options[_HTB_CLASS])
    if _HTB_RATE64 in options:
        (rate,) = struct.unpack("=Q", options[_HTB_RATE64])
    if _HTB_CEILING64 in options:
        (ceiling,) = struct.unpack("=Q", options[_HTB_CEILING64])
    return Share(rate, ceiling, priority)


def quantum_of(htb_class: Entry) -> int:
    """The bytes that it sends in its turn, among classes of the same priority."""
    return int(_CLASS.unpack(attributes(htb_class.options)[_HTB_CLASS])[-3])


def choice_of(a_filter: Entry) -> tuple[int, bytes]:
    """The class that it chooses, or 0, and u32's selector or BPF's program."""
    options = attributes(a_filter.options)
    is_u32 = a_filter.kind == "u32"
    (number,) = struct.unpack("=I", options.get(_U32_CLASS, u32(0))) if is_u32 else (0,)
    return number, options.get(_U32_SELECTOR if is_u32 else BPF_PROGRAM, b"")


def matches_of(u32_selector: bytes) -> list[Match]:
    matches = []
    for mask, value, offset in struct.iter_unpack("=4s4si4x", u32_selector[16:]):
        matches.append(Match(offset, int.from_bytes(value), int.from_bytes(mask)))
    return matches
