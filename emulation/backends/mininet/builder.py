"""The supervisor's work: all that must be done from inside a run's outer namespaces."""

import os
import socket
from contextlib import ExitStack, nullcontext, suppress
from typing import Any

from msgspec import msgpack

from qosnet.emulation.backends.mininet import orders
from qosnet.emulation.backends.mininet.adopted import Adopted
from qosnet.emulation.backends.mininet.covers import cover_tcpdump
from qosnet.emulation.backends.mininet.dataplane import DataPlane
from qosnet.emulation.backends.mininet.edges import Edges
from qosnet.emulation.backends.mininet.hosts import HostStacks
from qosnet.emulation.backends.mininet.isolation import cover_with_text
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.hostnames import hosts_file
from qosnet.node.kernel.plan import KernelPlan
from qosnet.node.process import framing
from qosnet.node.process.requests import Reply
from qosnet.topologies.model import Link

_REQUESTS = msgpack.Decoder(orders.Request)
_HOSTS = "/etc/hosts"


def _network_for(request: orders.Build) -> Any:
    if request.adopt:
        return Adopted(request.topology, request.adopt)
    from qosnet.emulation.backends.mininet.network import Network  # Mininet is slow to import

    return Network(request.topology)


class Builder:
    def __init__(self) -> None:
        self._running = ExitStack()
        self._covers_hosts_file = False
        self._changed_addresses: dict[int, str] = {}

    def serve(self, launcher: socket.socket) -> None:
        with self._running, suppress(EOFError, ConnectionError):
            while True:
                request, _ = framing.receive(launcher, _REQUESTS)
                sockets: list[socket.socket] = []
                try:
                    reply = Reply(self._carry_out(request, sockets))
                except EmulationError as error:
                    reply = Reply(error=str(error))
                except OSError as error:
                    reply = Reply(error=f"the kernel refused to set up the network: {error}")
                handed = [] if reply.error else [each.fileno() for each in sockets]
                framing.send(launcher, reply, handed)
                for each in sockets:
                    each.close()

    def _carry_out(self, request: orders.Request, sockets: list[socket.socket]) -> object:
        match request:
            case orders.Build():
                return self._build(request)
            case orders.OpenSockets(nodes, family, kind, protocol):
                hosts = self._network.hosts
                for node in nodes:
                    with nullcontext() if node is None else entered(hosts[node].namespace):
                        sockets.append(socket.socket(family, kind, protocol))
            case orders.SetLinks(carriers, conditions):
                for link, up in carriers.items():
                    self._network.links[link].set_carrier(up)
                self._hosts.links_came_up([link for link, up in carriers.items() if up])
                self._plane.set_links(conditions)
            case orders.ChangeLinks(links):
                return self._change_links(links)
            case orders.ReadShaping():
                return self._plane.misshaped_links() + self._edges.altered()
            case orders.SetMarks(marks, guarded):
                self._edges.set_marks(marks, guarded)
            case orders.ReadPolicers():
                return self._edges.read_policers()
            case orders.Share(sharing):
                self._plane.share(sharing)
            case orders.ReadClasses(node):
                return self._plane.read_classes(node)
            case orders.Readdress():
                self._readdress(request)
            case orders.Survey() if isinstance(self._network, Adopted):
                return self._network.survey()
            case orders.SwitchKilled(node):
                self._plane.switch_killed(node)
            case orders.SwitchRevived(node):
                self._plane.switch_revived(node)
        return None

    def _change_links(self, links: dict[int, Link]) -> dict[int, KernelPlan]:
        self._plane.change_links(links)
        nodes = {node for link in links.values() for node in (link.a, link.b)}
        return {node: self._plane.kernel_plan(node) for node in nodes}

    def _readdress(self, request: orders.Readdress) -> None:
        if request.own:
            self._hosts.set_address(request.host, request.own)
        self._hosts.refresh(request.host)
        if request.known_as:
            self._edges.readdress(request.host, request.known_as)
        if request.known_as and self._covers_hosts_file:
            self._changed_addresses[request.host] = request.known_as
            with open(_HOSTS, "w", encoding="utf-8") as file:
                file.write(hosts_file(self._topology, self._changed_addresses))

    def _build(self, request: orders.Build) -> orders.Built:
        topology = self._topology = request.topology
        if os.path.exists(_HOSTS):
            cover_with_text(_HOSTS, hosts_file(topology))
            self._covers_hosts_file = True
        cover_tcpdump()
        self._network = network = _network_for(request)
        self._running.callback(network.stop)
        namespaces = [host.namespace for host in network.hosts]
        self._plane = plane = DataPlane(topology, request.dataplane, namespaces, request.ip_traffic)
        self._running.callback(plane.close)
        plane.build()
        self._edges = Edges(topology, namespaces)
        self._running.callback(self._edges.close)
        for link in network.links:
            link.set_carrier(True)
        is_adopted = isinstance(network, Adopted)
        self._hosts = network.stacks if is_adopted else HostStacks(topology, namespaces)
        self._hosts.build()
        return orders.Built(
            pid=os.getpid(),
            namespaces=[host.namespace_file for host in network.hosts],
            kernels=[plane.kernel_plan(node) for node in range(len(namespaces))],
            facts=plane.describe(),
        )
