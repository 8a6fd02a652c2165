"""The topology as a Mininet network. Use it only inside a run's outer namespaces.

These subclasses do by netlink what Mininet does with a shell in each node, mnexec and ifconfig.
They leave out `fixLimits`, which writes machine-wide sysctls, and never delete an interface:
closing its namespace does that.
"""

import os
import subprocess
from typing import Any

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.namespaces import entered, new_namespace
from qosnet.emulation.core import addresses
from qosnet.emulation.core.hostnames import interface_names
from qosnet.node.kernel.netlink import Netlink
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.mininet.guard import expect_mininet

expect_mininet()

from mininet.link import Intf, Link  # noqa: E402
from mininet.net import Mininet  # noqa: E402
from mininet.node import Host  # noqa: E402


class Router(Host):  # type: ignore[misc]
    """A node whose namespace is held by a descriptor. Each command is a process of its own."""

    @classmethod
    def setup(cls) -> None:
        """It needs neither mnexec nor ifconfig."""

    def startShell(self, mnopts: None = None) -> None:
        self.namespace = new_namespace()
        with entered(self.namespace):
            self.netlink = Netlink()

    @property
    def namespace_file(self) -> str:
        return f"/proc/{os.readlink('/proc/self')}/fd/{self.namespace}"

    def defaultIntf(self) -> None:
        """A router's own address is on `lo`. Mininet would warn of a node that has no link."""

    def config(self, **_: object) -> None:
        self.netlink.execute([veth.set_up(veth.LOOPBACK_INDEX, True)])
        if address := self.params["address"]:
            self.netlink.execute([veth.add_address(veth.LOOPBACK_INDEX, address, 32)])

    def popen(self, *arguments: Any, **options: Any) -> "subprocess.Popen[bytes]":
        enter = ["nsenter", f"--net={self.namespace_file}"]
        process: subprocess.Popen[bytes] = super().popen(*arguments, mncmd=enter, **options)
        return process

    def cmd(self, *words: object) -> str:
        output, errors, _ = self.pexec(["sh", "-c", " ".join(map(str, words))])
        return str(output + errors)

    def cleanup(self) -> None:
        self.netlink.close()
        os.close(self.namespace)


class Interface(Intf):  # type: ignore[misc]
    def config(self, index: int, ip: str, plain_name: str, **_: object) -> None:
        """qosnet goes by `plain_name`. A host's addresses are for `HostStacks` to set."""
        self.index = index
        if self.name != plain_name:
            self.node.netlink.execute([veth.add_name(index, plain_name)])
        if self.node.params["address"]:
            self.ip, self.prefixLen = ip, addresses.LINK_PREFIX_LENGTH
            self.node.netlink.execute([veth.add_address(index, ip, self.prefixLen)])

    def set_up(self, up: bool) -> None:
        self.node.netlink.execute([veth.set_up(self.index, up)])


class Veth(Link):  # type: ignore[misc]
    """It is made down. The number of the link is the port at both its ends."""

    def __init__(
        self, node1: Router, node2: Router, number: int, names: tuple[str, str], **_: object
    ) -> None:
        self.number = number
        macs = [addresses.end_mac(number, end).hex(":") for end in (0, 1)]
        first, second = (
            {
                "index": addresses.interface_index(number, e),
                "ip": addresses.end_address(number, e),
                "plain_name": addresses.interface_name(number),
            }
            for e in (0, 1)
        )
        super().__init__(
            node1,
            node2,
            port1=number,
            port2=number,
            intfName1=names[0],
            intfName2=names[1],
            addr1=macs[0],
            addr2=macs[1],
            intf=Interface,
            params1=first,
            params2=second,
        )

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Router, node2: Router, **_: bool
    ) -> None:
        first, second = (
            veth.End(
                name,
                addresses.interface_index(self.number, end),
                bytes.fromhex(mac.replace(":", "")),
                node.namespace,
            )
            for end, (name, mac, node) in enumerate([(name1, mac1, node1), (name2, mac2, node2)])
        )
        node1.netlink.execute([veth.add_pair(first, second)])

    def set_carrier(self, up: bool) -> None:
        self.intf1.set_up(up)
        self.intf2.set_up(up)

    def stop(self) -> None:
        """Deleting veths one by one takes a minute where ending the namespaces takes a second."""


class Network(Mininet):  # type: ignore[misc]
    """`hosts` and `links` are in the order of the topology's ids. The links are still down."""

    def __init__(self, topology: Topology) -> None:
        # Mininet calls `Mininet.init()` by that name, so overriding it would not stop `fixLimits`.
        Mininet.inited = True
        super().__init__(host=Router, link=Veth, controller=None)
        for node, address in enumerate(addresses.node_addresses(topology)):
            self.addHost(f"n{node}", address=None if topology.nodes[node].is_host else address)
        names = interface_names(topology)
        for number, link in enumerate(topology.links):
            self.addLink(self.hosts[link.a], self.hosts[link.b], number=number, names=names[number])
        self.start()
