"""The netlink requests that make and configure interfaces."""

import socket
import struct
from typing import NamedTuple

from qosnet.node.kernel.netlink import CREATE, EXCLUSIVE, attribute, request, text, u32

LOOPBACK_INDEX = 1

_NEW_LINK, _SET_LINK, _NEW_ADDRESS = 16, 19, 20
_MAC, _NAME, _MTU, _LINK_INFO, _NAMESPACE = 1, 3, 4, 18, 28
_SEND_QUEUES, _RECEIVE_QUEUES = 31, 32
_KIND, _KIND_DATA, _PEER = 1, 2, 1
_LOCAL_ADDRESS = 2
_NEW_PROPERTY, _PROPERTIES, _OTHER_NAME, _NESTED = 108, 52, 53, 0x8000
_UP = 1
_LINK = struct.Struct("=4xiII")  # the index, the flags, and which flags to change
_ADDRESS = struct.Struct("=BB2xI")  # the family, the prefix length and the index


class End(NamedTuple):
    name: str
    ifindex: int
    mac: bytes
    namespace: int  # a descriptor
    mtu: int = 1500


def _described(end: End) -> bytes:
    return (
        _LINK.pack(end.ifindex, 0, 0)
        + attribute(_NAME, text(end.name))
        + attribute(_MAC, end.mac)
        + attribute(_MTU, u32(end.mtu))
        + attribute(_NAMESPACE, u32(end.namespace))
        + attribute(_SEND_QUEUES, u32(1))
        + attribute(_RECEIVE_QUEUES, u32(1))
    )


def add_pair(first: End, second: End) -> bytes:
    """Both ends are born in their nodes: moving an interface there costs far more."""
    peer = attribute(_KIND_DATA, attribute(_PEER, _described(second)))
    info = attribute(_LINK_INFO, attribute(_KIND, text("veth")) + peer)
    return request(_NEW_LINK, CREATE | EXCLUSIVE, _described(first) + info)


def add_address(index: int, address: str, prefix_length: int) -> bytes:
    header = _ADDRESS.pack(socket.AF_INET, prefix_length, index)
    local = attribute(_LOCAL_ADDRESS, socket.inet_aton(address))
    return request(_NEW_ADDRESS, CREATE | EXCLUSIVE, header + local)


def add_name(index: int, name: str) -> bytes:
    """Another name that the interface answers to, as from Linux 5.5."""
    names = attribute(_PROPERTIES | _NESTED, attribute(_OTHER_NAME, text(name)))
    return request(_NEW_PROPERTY, CREATE | EXCLUSIVE, _LINK.pack(index, 0, 0) + names)


def set_up(index: int, up: bool) -> bytes:
    return request(_SET_LINK, 0, _LINK.pack(index, _UP if up else 0, _UP))


def set_mac(index: int, mac: bytes) -> bytes:
    return request(_SET_LINK, 0, _LINK.pack(index, 0, 0) + attribute(_MAC, mac))
