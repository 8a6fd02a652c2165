"""What makes a node's interfaces those of a router."""

import errno
import socket
import struct
from collections.abc import Iterable
from pathlib import Path

from qosnet.node.kernel.netlink import CREATE, REPLACE, attribute, ipv4, request, u32
from qosnet.node.kernel.plan import Interface
from qosnet.protocols.core.config import PortConfig

_SET_LINK, _NEW_NEIGHBOUR = 19, 28
_BY_FAMILY, _MAX_SEGMENTS, _IPV4_SETTINGS = 26, 40, 1
_FORWARDING, _REVERSE_PATH_FILTER, _ACCEPT_LOCAL, _SKIP_WITHOUT_CARRIER = 1, 8, 23, 29
_ADDRESS, _MAC, _PERMANENT = 1, 2, 0x80
_RATE_PER_SEGMENT, _MOST_SEGMENTS = 100_000_000, 10
_LINK = struct.Struct("=4xiII")  # index, flags, which flags to change
_USUAL_TTL = 64
_SYSCTLS = Path("/proc/sys/net/ipv4")


def frames_per_group(ends: Iterable[PortConfig]) -> int:
    """TCP would hand over 64 kB at a time, to be queued, delayed or lost as one packet all the way.

    Only a network of fast links, whose speed TCP could not reach otherwise, gets a few frames;
    and not even that if a link's queue, loss or jitter is to be met by each frame.
    """
    counts = (
        1 if end.queue[1] != "auto" or end.loss or end.jitter else end.capacity // _RATE_PER_SEGMENT
        for end in ends
    )
    return max(1, min(min(counts, default=0), _MOST_SEGMENTS))


def make_router(interface: Interface, segments: int) -> bytes:
    settings = (
        attribute(_FORWARDING, u32(1))
        # Routes are asymmetric, and a call's route may pass through its own source.
        + attribute(_REVERSE_PATH_FILTER, u32(0))
        + attribute(_ACCEPT_LOCAL, u32(1))
        # So that a backup or an alternate also takes over when only the far end goes down.
        + attribute(_SKIP_WITHOUT_CARRIER, u32(1))
    )
    body = (
        _LINK.pack(interface.index, 0, 0)
        + attribute(_BY_FAMILY, attribute(socket.AF_INET, attribute(_IPV4_SETTINGS, settings)))
        + attribute(_MAX_SEGMENTS, u32(segments))
    )
    return request(_SET_LINK, 0, body)


def group_frames(interface: Interface, segments: int) -> bytes:
    """Change only that, of all that `make_router` set."""
    body = _LINK.pack(interface.index, 0, 0) + attribute(_MAX_SEGMENTS, u32(segments))
    return request(_SET_LINK, 0, body)


def add_neighbour(interface: Interface) -> bytes:
    """In place of ARP, whose table is shared by all namespaces and holds 1,024 by default."""
    body = (
        struct.pack("=B3xiH2x", socket.AF_INET, interface.index, _PERMANENT)
        + attribute(_ADDRESS, ipv4(interface.peer_address))
        + attribute(_MAC, interface.peer_mac)
    )
    return request(_NEW_NEIGHBOUR, CREATE | REPLACE, body)


def tune_namespace(nodes: int) -> None:
    """Set the sysctls that have no netlink form. They belong to this thread's namespace."""
    inherited = _SYSCTLS / "conf/all/rp_filter"
    try:
        inherited.write_bytes(b"0")
        # Else a second traceroute gets no answers.
        (_SYSCTLS / "icmp_ratemask").write_bytes(b"0")
        if nodes > _USUAL_TTL:
            (_SYSCTLS / "ip_default_ttl").write_bytes(b"255")
    except OSError as error:
        # A container may have them read-only, and only the strict filter stops traffic.
        if error.errno != errno.EROFS or inherited.read_bytes().strip() == b"1":
            raise
