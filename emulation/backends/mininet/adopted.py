"""In place of `Network`: the namespaces and veths that a Mininet script has made.

The veths have the indexes that `Network` gives. The script goes on changing them with its own
commands, so `survey` finds out from the kernel what it has done.
"""

import os
import select
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path

from qosnet.emulation.backends.mininet import orders, veth
from qosnet.emulation.backends.mininet.gateways import HostState, claims
from qosnet.emulation.backends.mininet.hosts import HostStacks
from qosnet.emulation.backends.mininet.isolation import write
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel.netlink import Netlink
from qosnet.topologies.kinds import parse_ip
from qosnet.topologies.model import Topology
from qosnet.topologies.text.errors import InputError

_LINKS, _ADDRESSES, _SETTINGS = 1, 1 << 4, 1 << 23  # netlink's groups; the last two of IPv4
_GET_LINKS, _UP = 18, 1
_LINK = struct.Struct("=4xiI4x")  # the index and the flags
_FORWARDING = Path("/proc/sys/net/ipv4/ip_forward")


class _Node:
    def __init__(self, path: str, is_host: bool) -> None:
        self.namespace = os.open(path, os.O_RDONLY)
        self.namespace_file = f"/proc/{os.readlink('/proc/self')}/fd/{self.namespace}"
        with entered(self.namespace):
            self.netlink = Netlink()
            self.news = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            if not is_host:
                with suppress(OSError):  # a kernel may have no IPv6
                    write("/proc/sys/net/ipv6/conf/all/disable_ipv6", "1")
        self.news.bind((0, _LINKS | _ADDRESSES | _SETTINGS * is_host))
        self.news.setblocking(False)

    def skip_news(self) -> None:
        while True:
            try:
                self.news.recv(1)
            except BlockingIOError:
                return
            except OSError:
                continue  # too much has happened, and all is read anew in any case

    def raised(self) -> dict[int, bool]:
        """By index, whether each interface is set up."""
        found = map(_LINK.unpack_from, self.netlink.dump(_GET_LINKS, _LINK.pack(0, 0)))
        return {index: bool(flags & _UP) for index, flags in found}


class _Veth:
    """`ends` are nodes with indexes, a switch's first. `carrier` is what the lab takes it for."""

    def __init__(self, ends: list[tuple[_Node, int]]) -> None:
        self.ends = ends
        self.carrier = True

    def set_carrier(self, up: bool) -> None:
        """One end that is down is enough, and a host's would lose the script's routes."""
        self.carrier = up
        if up or all(node.raised().get(index) for node, index in self.ends):
            for node, index in self.ends if up else self.ends[:1]:
                node.netlink.execute([veth.set_up(index, up)])


class ScriptsHosts(HostStacks):
    """They keep their addresses and their forwarding, and links between them get no routes."""

    def __init__(self, topology: Topology, namespaces: Sequence[int]) -> None:
        super().__init__(topology, namespaces)
        self._links = {host: [link for link, _ in topology.uplinks(host)] for host in self._links}

    def build(self) -> None:
        for host in self._links:
            self.route(host)
        self.prepare_switches()

    def route(self, host: int) -> None:
        """With its gateway's address a host can have no route by it. `Adopted.survey` says so."""
        if not self.obstacles(host):
            super().route(host)

    def obstacles(self, host: int) -> list[str]:
        """A sentence for each address that the host has, and the switches cannot serve."""
        return list(filter(None, (self._obstacle(host, ip) for _, ip in self._addresses_of(host))))

    def _obstacle(self, host: int, ip: IPv4Interface) -> str | None:
        try:
            addresses.check_host_ip(self._topology, host, parse_ip(str(ip)))
        except InputError as error:
            return str(error)
        return None

    def altered_ports(self, switch: int) -> list[str]:
        """A sentence for each port that has lost an address by which its neighbour knows it."""
        macs = self._macs_of(switch)
        ips = {(index, int(ip.ip)) for index, ip in self._addresses_of(switch)}
        nodes, found = self._topology.nodes, []
        for number, link in enumerate(self._topology.links):
            if switch in (link.a, link.b):
                end, index = addresses.end_of(link, switch), self._index(number, switch)
                ip = int(IPv4Address(addresses.end_address(number, end)))
                if macs.get(index) != addresses.end_mac(number, end) or (index, ip) not in ips:
                    found.append(
                        f"a command changed the IP or MAC address of {nodes[switch].name}'s port to"
                        f" {nodes[self._far(number, switch)].name}, by which qosnet routes;"
                        " that link may now lose all traffic"
                    )
        return found

    def state(self, host: int) -> HostState:
        with entered(self._namespaces[host]):
            forwards = _FORWARDING.read_text().strip() != "0"
        found = [(at, ip) for at, ip in self._addresses_of(host) if not self._obstacle(host, ip)]
        by_link = {
            link: [str(ip) for at, ip in found if at == self._index(link, host)]
            for link in self._links[host]
        }
        return HostState(by_link, [str(ip) for _, ip in found], forwards)


class Adopted:
    """`paths` name each node's network namespace."""

    def __init__(self, topology: Topology, paths: Sequence[str]) -> None:
        self._topology = topology
        self.hosts = [_Node(path, n.is_host) for path, n in zip(paths, topology.nodes, strict=True)]
        self.stacks = ScriptsHosts(topology, [node.namespace for node in self.hosts])
        self.links: list[_Veth] = []
        self._news = select.epoll()
        self._by_news = {node.news.fileno(): at for at, node in enumerate(self.hosts)}
        self._states: dict[int, HostState] = {}
        self._raised = {node: node.raised() for node in self.hosts}
        self._is_new = self._is_whole = True
        self._claimed = {
            link: [ip]
            for host, ip in addresses.host_ips(topology).items()
            for link, _ in topology.uplinks(host)
        }
        for node, each in enumerate(self.hosts):
            self._news.register(each.news, select.EPOLLIN)
            if not topology.nodes[node].is_host:
                address = addresses.dotted(addresses.first_address(topology) + node)
                loopback = veth.LOOPBACK_INDEX
                each.netlink.execute(
                    [veth.set_up(loopback, True), veth.add_address(loopback, address, 32)]
                )
        for number in range(len(topology.links)):
            self._adopt_link(number)

    def _adopt_link(self, number: int) -> None:
        link = self._topology.links[number]
        ends: list[tuple[_Node, int]] = []
        for end, node in enumerate((link.a, link.b)):
            index, is_host = (
                addresses.interface_index(number, end),
                self._topology.nodes[node].is_host,
            )
            requests = [veth.add_name(index, addresses.interface_name(number))]
            if not is_host:
                address = addresses.end_address(number, end)
                requests.append(veth.set_mac(index, addresses.end_mac(number, end)))
                requests.append(veth.add_address(index, address, addresses.LINK_PREFIX_LENGTH))
            self.hosts[node].netlink.execute(requests)
            ends.insert(len(ends) * is_host, (self.hosts[node], index))
        self.links.append(_Veth(ends))

    def survey(self) -> orders.Changes:
        """What the script has changed since the last call. The hosts' routes are mended for it."""
        changed = {self._by_news[each] for each, _ in self._news.poll(0, len(self.hosts))}
        switches = [] if self._is_new else sorted(changed.intersection(self._topology.switches()))
        if self._is_new:
            self._is_new, changed = False, set(range(len(self.hosts)))
            self._lower_again()
        changes = orders.Changes()
        if not changed and self._is_whole:
            return changes
        for node in changed:
            self.hosts[node].skip_news()
            self._raised[self.hosts[node]] = self.hosts[node].raised()
        self._check_whole()
        for host in changed.intersection(self._topology.hosts()):
            self._states[host] = self.stacks.state(host)
            self.stacks.refresh(host)
            for obstacle in self.stacks.obstacles(host):
                changes.obstacles.append(f"{obstacle}; until it gives that up, it may be cut off")
        for switch in switches:
            changes.obstacles += self.stacks.altered_ports(switch)
        for number, link in enumerate(self.links):
            is_up = all(self._raised[node][index] for node, index in link.ends)
            if is_up != link.carrier:
                changes.carriers[number] = link.carrier = is_up
        for (host, number), ips in claims(self._topology, self._states).items():
            if ips != self._claimed[number]:
                self._claimed[number] = ips
                changes.addresses.append((host, number, ips))
        return changes

    def _check_whole(self) -> None:
        for link, pair in zip(self._topology.links, self.links, strict=True):
            if any(index not in self._raised[node] for node, index in pair.ends):
                self._is_whole = False
                a, b = (self._topology.nodes[end].name for end in (link.a, link.b))
                raise EmulationError(
                    f"a command deleted or moved an interface of the link between {a} and {b};"
                    " use net.delLink(), or set it down"
                )

    def _lower_again(self) -> None:
        """A network starts with all its links up, whatever the script had done to them."""
        for link in self.links:
            for node, index in link.ends:
                if not self._raised[node][index]:
                    node.netlink.execute([veth.set_up(index, False)])

    def stop(self) -> None:
        """The namespaces are the script's, and end with it."""
