"""The hosts' own kernels: their addresses, and the routes that lead out of them.

A host sends everything to its switch by a gateway route, even within its own subnet. So hosts on
different switches can share one, and no ARP is needed, whose table is shared by all namespaces
and holds 1,024 entries by default. A program that replaces those routes meets proxy ARP instead.
"""

import errno
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ipaddress import IPv4Interface, IPv4Network

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel.netlink import (
    CREATE,
    REPLACE,
    Netlink,
    attribute,
    attributes,
    request,
    text,
    u32,
)
from qosnet.topologies.model import Topology

_GET_LINKS, _SET_LINK, _DELETE_ADDRESS, _LIST_ADDRESSES = 18, 19, 21, 22
_NEW_ROUTE, _DELETE_ROUTE, _LIST_ROUTES, _NEW_NEIGHBOUR, _SET_NEIGHBOUR_TABLE = 24, 25, 26, 28, 67
_MAC, _BY_FAMILY, _IPV4_SETTINGS, _FORWARDING, _PROXY_ARP = 1, 26, 1, 1, 3
_REVERSE_PATH_FILTER = 8
_LOCAL = 2
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC = 1, 4, 5, 6
_NEIGHBOUR_IP, _NEIGHBOUR_MAC, _PERMANENT = 1, 2, 0x80
_TABLE_NAME, _PARAMETERS, _PARAMETERS_OF, _PROXY_DELAY = 1, 6, 1, 13
_MAIN, _OURS, _UNICAST, _LINK_SCOPE, _ON_LINK = 254, 114, 1, 253, 4
_LAST_RESORT = 1000  # a metric that leaves room for a default route of the user's
_EVERYWHERE = IPv4Network("0.0.0.0/0")
_LINK = struct.Struct("=4xi8x")
_ADDRESS = struct.Struct("=BB2xI")  # the family, the prefix length and the index
_ROUTE = struct.Struct("=BB2xBBBBI")  # family, prefix length, table, protocol, scope, type, flags


class HostStacks:
    """`namespaces` has an open descriptor of each node's network namespace."""

    def __init__(self, topology: Topology, namespaces: Sequence[int]) -> None:
        self._topology = topology
        self._namespaces = namespaces
        self._links: dict[int, list[int]] = {host: [] for host in topology.hosts()}
        for number, link in enumerate(topology.links):
            for host in self._links.keys() & {link.a, link.b}:
                self._links[host].append(number)

    def build(self) -> None:
        """Call it once the links are up."""
        for host, ip in addresses.host_ips(self._topology).items():
            self.set_address(host, ip)
            with self._inside(host) as netlink:
                indexes = [self._index(link, host) for link in self._links[host]]
                for key in (_FORWARDING, _REVERSE_PATH_FILTER):  # a namespace may inherit either
                    netlink.execute([_setting(index, key, 0) for index in indexes])
        for host in self._links:
            self.route(host)
        self.prepare_switches()

    def prepare_switches(self) -> None:
        for host, links in self._links.items():
            for link in links:
                far = self._far(link, host)
                if far not in self._links:
                    index = self._index(link, far)
                    with self._inside(far) as netlink:
                        netlink.execute([_setting(index, _PROXY_ARP, 1), _answer_at_once(index)])
                    self.introduce(link, host)

    def set_address(self, host: int, ip: str) -> None:
        """In place of those on its first interface, as Mininet's `setIP` does."""
        links = self._links[host]
        index = self._index(links[0], host) if links else veth.LOOPBACK_INDEX
        new = IPv4Interface(ip)
        with self._inside(host) as netlink:
            old = [body for at, _, body in _addresses(netlink) if at == index]
            netlink.execute([request(_DELETE_ADDRESS, 0, body) for body in reversed(old)])
            netlink.execute([veth.add_address(index, str(new.ip), new.network.prefixlen)])

    def refresh(self, host: int) -> None:
        """The kernel drops routes and neighbours when a link goes down or loses its address."""
        self.route(host)
        for link in self._links[host]:
            far = self._far(link, host)
            if far in self._links:
                self.route(far)
            else:
                self.introduce(link, host)

    def links_came_up(self, links: Sequence[int]) -> None:
        ends = (self._topology.links[link] for link in links)
        for host in sorted(self._links.keys() & {node for e in ends for node in (e.a, e.b)}):
            self.refresh(host)

    def route(self, host: int) -> None:
        """Lay its routes anew, for the addresses that its kernel has. It prefers its first link."""
        requests = []
        subnets = self._addresses_of(host)
        for rank, link in enumerate(self._links[host]):
            index, far = self._index(link, host), self._far(link, host)
            if far in self._links:
                theirs = (IPv4Network(ip.ip) for _, ip in self._addresses_of(far))
                requests += [_route(network, index, rank) for network in theirs]
                continue
            end = addresses.end_of(self._topology.links[link], far)
            gateway = addresses.end_address(link, end)
            requests.append(_neighbour(index, gateway, addresses.end_mac(link, end)))
            requests.append(_route(_EVERYWHERE, index, _LAST_RESORT + rank, gateway))
            for at, ip in subnets:
                # It goes before the kernel's own route to the subnet, which has metric 0.
                requests.append(_route(ip.network, index, 0 if at == index else rank + 1, gateway))
        with self._inside(host) as netlink:
            found = netlink.dump(_LIST_ROUTES, _ROUTE.pack(socket.AF_INET, 0, 0, 0, 0, 0, 0))
            old = [route for route in found if _ROUTE.unpack_from(route)[3] == _OURS]
            netlink.execute([request(_DELETE_ROUTE, 0, route) for route in old], [errno.ESRCH])
            netlink.execute(requests, (errno.ENETDOWN, errno.ENETUNREACH, errno.EEXIST))

    def introduce(self, link: int, host: int) -> None:
        """Tell the node at the far end of a link the MAC address that the host has there."""
        macs = self._macs_of(host)
        far = self._far(link, host)
        gateway = addresses.end_address(link, addresses.end_of(self._topology.links[link], host))
        entry = _neighbour(self._index(link, far), gateway, macs[self._index(link, host)])
        with self._inside(far) as netlink:
            netlink.execute([entry])

    def _macs_of(self, node: int) -> dict[int, bytes]:
        with self._inside(node) as netlink:
            return {
                _LINK.unpack_from(body)[0]: attributes(body, _LINK.size).get(_MAC, b"")
                for body in netlink.dump(_GET_LINKS, _LINK.pack(0))
            }

    def _addresses_of(self, host: int) -> list[tuple[int, IPv4Interface]]:
        with self._inside(host) as netlink:
            return [(index, ip) for index, ip, _ in _addresses(netlink)]

    def _far(self, link: int, node: int) -> int:
        return self._topology.links[link].a + self._topology.links[link].b - node

    def _index(self, link: int, node: int) -> int:
        return addresses.interface_index(link, addresses.end_of(self._topology.links[link], node))

    @contextmanager
    def _inside(self, node: int) -> Iterator[Netlink]:
        try:
            with entered(self._namespaces[node]), Netlink() as netlink:
                yield netlink
        except OSError as error:
            name = self._topology.nodes[node].name
            raise EmulationError(
                f"cannot set the addresses and routes of {name}: {error}"
            ) from None


def _addresses(netlink: Netlink) -> Iterator[tuple[int, IPv4Interface, bytes]]:
    """The interface's index, the address, and the kernel's message. 127.0.0.1 is left out."""
    for body in netlink.dump(_LIST_ADDRESSES, _ADDRESS.pack(socket.AF_INET, 0, 0)):
        _, length, index = _ADDRESS.unpack_from(body)
        ip = IPv4Interface((attributes(body, _ADDRESS.size)[_LOCAL], length))
        if not ip.ip.is_loopback:
            yield index, ip, body


def _route(network: IPv4Network, index: int, metric: int, gateway: str | None = None) -> bytes:
    scope, flags = (0, _ON_LINK) if gateway else (_LINK_SCOPE, 0)
    body = (
        _ROUTE.pack(socket.AF_INET, network.prefixlen, _MAIN, _OURS, scope, _UNICAST, flags)
        + attribute(_DESTINATION, network.network_address.packed)
        + attribute(_INTERFACE, u32(index))
        + attribute(_METRIC, u32(metric))
        + (attribute(_GATEWAY, socket.inet_aton(gateway)) if gateway else b"")
    )
    return request(_NEW_ROUTE, CREATE, body)


def _neighbour(index: int, ip: str, mac: bytes) -> bytes:
    body = (
        struct.pack("=B3xiH2x", socket.AF_INET, index, _PERMANENT)
        + attribute(_NEIGHBOUR_IP, socket.inet_aton(ip))
        + attribute(_NEIGHBOUR_MAC, mac)
    )
    return request(_NEW_NEIGHBOUR, CREATE | REPLACE, body)


def _setting(index: int, key: int, value: int) -> bytes:
    settings = attribute(socket.AF_INET, attribute(_IPV4_SETTINGS, attribute(key, u32(value))))
    return request(_SET_LINK, 0, _LINK.pack(index) + attribute(_BY_FAMILY, settings))


def _answer_at_once(index: int) -> bytes:
    """Proxy ARP would wait for up to 0.8 s."""
    parameters = attribute(_PARAMETERS_OF, u32(index)) + attribute(_PROXY_DELAY, bytes(8))
    body = (
        struct.pack("=B3x", socket.AF_INET)
        + attribute(_TABLE_NAME, text("arp_cache"))
        + attribute(_PARAMETERS, parameters)
    )
    return request(_SET_NEIGHBOUR_TABLE, 0, body)
