"""Mininet's links, changed in place. Their veths are made at once, and the lab shapes them."""

import os
import re
from typing import Any

from mininet import link
from mininet.log import info

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.offloads import set_offload
from qosnet.emulation.core import addresses
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.mn.nodes import FIXED_PORTS, REPLACED
from qosnet.emulation.mn.notes import note
from qosnet.node.kernel.netlink import Netlink
from qosnet.topologies.readers.mininet.figures import SHAPING, link_fields
from qosnet.topologies.readers.mininet.guard import do_nothing, graft
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_LONGEST_NAME = 15
_KNOWN = {
    *SHAPING,
    *("mac", "ip", "ifconfig", "up", "speedup"),
    *("use_htb", "use_hfsc", "use_tbf", "latency_ms", "enable_ecn", "enable_red"),
}
OFFLOADS = {"gro": False, "tx": True, "rx": True}  # of a new veth, and Mininet's defaults
_MAC = re.compile(r"[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){5}")


def install() -> None:
    @graft(link.Link)
    class StockLink:
        deployment = None
        number = None  # its id in the lab

        def __init__(self: Any, node1: Any, node2: Any, *arguments: Any, **options: Any) -> None:
            if node1 is not node2 and node1.deployment and node1.deployment is node2.deployment:
                self.deployment = node1.deployment
                self.number = self.deployment.free_number(node1, node2)
            elif any(n.deployment and n in n.deployment.switches for n in (node1, node2)):
                self.deployment = node1.deployment or node2.deployment
                self.number = self.deployment.free_number(node1, node2)
            StockLink.__init__(self, node1, node2, *arguments, **options | {"fast": True})
            if self.deployment:
                self.deployment.add_link(self)

        @property
        def named_in_lab(self: Any) -> Any:
            return self.deployment.named(self.number) if self.deployment else None

        def makeIntfPair(self: Any, *ends: Any, **_: object) -> None:
            make_pair(self.number, ends[:2], ends[2:4], ends[4:6])

        def delete(self: Any) -> None:
            if self.intf1 is None:
                return
            if self.deployment:
                self.deployment.remove_link(self)
            if not (self.deployment and self.deployment.lab):  # which keeps the veths, down
                self.intf1.cmd("ip link del", self.intf1)
            for end in (self.intf1, self.intf2):
                end.node.delIntf(end)
                end.link = None
            self.intf1 = self.intf2 = None

        def stop(self: Any) -> None:
            """Ending the namespaces is much faster, but the script's own one stays."""
            if self.intf1 and any(end.node.namespace.is_root for end in (self.intf1, self.intf2)):
                self.delete()

    @graft(link.Intf)
    class StockIntf:
        shaping: dict[str, str] = {}  # noqa: RUF012
        offloads = OFFLOADS

        def config(self: Any, *arguments: Any, **options: Any) -> Any:
            is_plain = not isinstance(self, link.TCIntf)
            if is_plain and any(options.get(key) is not None for key in SHAPING):
                note("as in Mininet, only a TCLink heeds bw, delay and the like; pass link=TCLink")
            return StockIntf.config(self, *arguments, **options)

        def ifconfig(self: Any, *words: Any) -> Any:
            if not self.node.namespace.ifconfig(self.name, " ".join(map(str, words)).split()):
                return StockIntf.ifconfig(self, *words)
            if self.node.deployment:
                self.node.deployment.catch_up()
            return ""

        def setIP(self: Any, *arguments: Any, **options: Any) -> Any:
            return "" if _keeps_addresses(self) else StockIntf.setIP(self, *arguments, **options)

        def setMAC(self: Any, macstr: str) -> Any:
            """A veth need not go down for it."""
            if _keeps_addresses(self):
                return ""
            self.mac = macstr
            return self.ifconfig("hw", "ether", macstr) + self.ifconfig("up")

        def delete(self: Any) -> None:
            """Either end of a veth takes the other with it."""
            if self.link:
                self.link.delete()
            elif self in self.node.ports:
                StockIntf.delete(self)

        def updateIP(self: Any) -> Any:
            self.ip = self.node.namespace.address(self.name)
            return self.ip

    link.OVSLink.__init__ = link.Link.__init__
    link.OVSLink.makeIntfPair = link.Link.makeIntfPair
    link.TCIntf.config = _configure
    link.TCIntf.bwCmds = link.TCIntf.delayCmds = do_nothing


def _keeps_addresses(intf: Any) -> bool:
    """They do not matter to Mininet's switches, so a script that sets them can go on."""
    deployment = isinstance(intf.node, REPLACED) and intf.link and intf.link.deployment
    if is_port := bool(deployment and deployment.lab):
        note(f"setIP and setMAC leave a running switch as it is: {FIXED_PORTS}")
    return is_port


def make_pair(number: int | None, names: Any, macs: Any, nodes: Any) -> None:
    ends = []
    for end, (name, mac, node) in enumerate(zip(names, macs, nodes, strict=True)):
        if len(name.encode()) > _LONGEST_NAME:
            raise InputError(f"the interface name {name} is over 15 bytes; shorten {node}'s name")
        if mac and not _MAC.fullmatch(mac):
            raise InputError(f"{name}: {mac!r} is no MAC address")
        octets = bytes(int(part, 16) for part in mac.split(":")) if mac else b"\2" + os.urandom(5)
        index = 0 if number is None else addresses.interface_index(number, end)
        ends.append(veth.End(name, index, octets, node.namespace.descriptor))
    try:
        with Netlink() as netlink:
            netlink.execute([veth.add_pair(*ends)])
    except OSError as error:
        raise EmulationError(f"cannot make the link {'<->'.join(names)}: {error}") from None


def set_offloads(intf: Any, before: dict[str, bool]) -> None:
    for offload, is_on in intf.offloads.items():
        if is_on != before[offload]:
            with intf.node.namespace.entered():
                set_offload(intf.name, offload, is_on)


def _shaping(intf: Any, options: dict[str, Any]) -> dict[str, str]:
    """Those of the options of `TCIntf.config` that shape. None at all leave the link as it is."""
    if options.get("speedup") and options.get("bw") and intf.node.name.startswith("s"):
        options = options | {"bw": options["speedup"]}
    if options.get("enable_ecn") or options.get("enable_red"):
        note("enable_ecn and enable_red are not applied: queues drop at the tail")
    if any(map(options.get, ("use_hfsc", "use_tbf", "latency_ms"))):
        note("use_hfsc, use_tbf and latency_ms are not applied: HTB shapes, to max_queue_size")
    for key in sorted(options.keys() - _KNOWN):
        note(f"TCLink has no option {quoted(key)}{suggestion(key, SHAPING)}")
    shaping = {key: str(options[key]) for key in SHAPING if options.get(key) is not None}
    try:
        link_fields(shaping, {})
    except InputError as error:
        raise InputError(f"{intf}: {error}") from None
    return shaping


def _configure(
    self: Any,
    bw: object = None,
    delay: object = None,
    jitter: object = None,
    loss: object = None,
    gro: bool = False,
    txo: bool = True,
    rxo: bool = True,
    **options: Any,
) -> dict[str, Any]:
    """As in Mininet, what a call leaves out goes back to no limit."""
    result = dict(link.Intf.config(self, **options))
    gro = not options.pop("disable_gro", not gro)
    before, self.offloads = self.offloads, {"gro": gro, "tx": bool(txo), "rx": bool(rxo)}
    set_offloads(self, before)
    asked = {"bw": bw, "delay": delay, "jitter": jitter, "loss": loss}
    if shaping := _shaping(self, options | asked):
        deployment = self.link and self.link.deployment
        if not deployment:
            raise EmulationError(f"{self} cannot be shaped: its nodes are not of one Mininet()")
        deployment.reshape(self, shaping)
        info(f"({' '.join(f'{key}={value}' for key, value in shaping.items())}) ")
    return result | {"tcoutputs": [], "parent": " root "}
