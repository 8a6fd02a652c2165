"""The addresses and interface names of a network, the same on every backend and in traces.

A link has two ends: 0 at `Link.a` and 1 at `Link.b`. They share a /31.
"""

from collections.abc import Iterable
from itertools import count
from socket import inet_aton, inet_ntoa

from qosnet.topologies.model import Link, Topology
from qosnet.topologies.text.errors import InputError, quoted

UDP_PORT = 47474
LINK_PREFIX_LENGTH = 31

_FIRST_NODE = 0x0A000001  # in 10.0.0.0/9
_FIRST_AMONG_HOSTS = 0x0A400001  # 10.64.0.1, which leaves the addresses that Mininet gives
_HOST_PREFIX_LENGTH = 8  # as in Mininet
_FIRST_END = 0x0A800000  # in 10.128.0.0/9
_END_OF_LINKS = 0x0B000000
_FIRST_INDEX = 1000  # clear of the devices that the kernel puts in every namespace


def dotted(number: int) -> str:
    return inet_ntoa(number.to_bytes(4, "big"))


def number_of(address: str) -> int:
    return int.from_bytes(inet_aton(address), "big")


def end_of(link: Link, node: int) -> int:
    return 0 if node == link.a else 1


def node_address(node: int) -> str:
    """Where a node of a network without hosts is reached from anywhere: 10.0.0.1 for node 0."""
    return dotted(_FIRST_NODE + node)


def node_at(address: str) -> int | None:
    number = number_of(address)
    return number - _FIRST_NODE if _FIRST_NODE <= number < _FIRST_END else None


def first_address(topology: Topology) -> int:
    """That of node 0. Those of all other nodes that are no hosts follow from it."""
    return _FIRST_AMONG_HOSTS if topology.hosts() else _FIRST_NODE


def numbered_nodes(addresses: Iterable[str]) -> dict[str, int]:
    """The node id that each address stands for, of those that follow from `first_address`."""
    numbers = {address: number_of(address) for address in addresses}
    first = _FIRST_AMONG_HOSTS if _FIRST_AMONG_HOSTS in numbers.values() else _FIRST_NODE
    return {address: n - first for address, n in numbers.items() if first <= n < _FIRST_END}


def with_prefix(ip: str) -> str:
    return ip if "/" in ip else f"{ip}/{_HOST_PREFIX_LENGTH}"


def without_prefix(ip: str) -> str:
    return ip.partition("/")[0]


def host_ips(topology: Topology) -> dict[int, str]:
    """With prefix lengths. A host that names none gets the lowest that is free, from 10.0.0.1."""
    given = {host: topology.nodes[host].ip for host in topology.hosts()}
    taken = {without_prefix(ip) for ip in given.values() if ip}
    free = (address for address in map(node_address, count()) if address not in taken)
    return {host: with_prefix(ip or next(free)) for host, ip in given.items()}


def node_addresses(topology: Topology) -> list[str]:
    """Where each node is reached from anywhere, when the network starts."""
    first, ips = first_address(topology), host_ips(topology)
    return [
        without_prefix(ips[node]) if node in ips else dotted(first + node)
        for node in range(len(topology.nodes))
    ]


def check_host_ip(topology: Topology, host: int, ip: str) -> None:
    """Raises InputError if the network needs that address for itself."""
    number = number_of(without_prefix(ip))
    blocks = {
        "nodes": (_FIRST_AMONG_HOSTS, len(topology.nodes)),
        "links": (_FIRST_END, 2 * len(topology.links)),
    }
    for what, (first, size) in blocks.items():
        if first <= number < first + size:
            raise InputError(
                f"host {quoted(topology.nodes[host].name)} cannot have the address {ip}:"
                f" {dotted(first)} to {dotted(first + size - 1)} number this network's {what}"
            )


def end_address(link: int, end: int) -> str:
    """10.128.0.0 and 10.128.0.1 for link 0."""
    return dotted(_FIRST_END + 2 * link + end)


def end_at(address: str) -> tuple[int, int] | None:
    """The link and the end that have this address."""
    number = number_of(address)
    return divmod(number - _FIRST_END, 2) if _FIRST_END <= number < _END_OF_LINKS else None


def end_mac(link: int, end: int) -> bytes:
    """02:00, then the end's IPv4 address."""
    return b"\x02\x00" + inet_aton(end_address(link, end))


def interface_name(link: int) -> str:
    """The same at both ends, as a port has the number of its link."""
    return f"link{link}"


def interface_index(link: int, end: int) -> int:
    """The kernel reports carrier loss up to a second late if both ends have the same index."""
    return _FIRST_INDEX + 2 * link + end
