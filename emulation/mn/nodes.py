"""Mininet's nodes, changed in place. Each has its namespace at once, and its shell when needed."""

import os
import re
import sys
from typing import Any

from mininet import node, nodelib

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.programs.tools import need_program
from qosnet.emulation.mn.namespace import Namespace
from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.workspace import NO_OPENFLOW, Workspace
from qosnet.topologies.readers.mininet.guard import do_nothing, graft

# These give way to our switch. A script's own kind of `Switch` runs its own program, as a host.
REPLACED = (node.OVSSwitch, node.UserSwitch, node.IVSSwitch, nodelib.LinuxBridge)
FIXED = "a network's nodes and links are fixed once it has started"
FIXED_PORTS = "qosnet routes by the IP and MAC addresses of a switch's ports"
_OF_THE_SHELL = ("shell", "pid", "stdin", "stdout", "pollOut", "master", "slave")
_RECONFIGURES = re.compile(r"\b(ifconfig|ip|ifup|ifdown|sysctl|ip_forward|route)\b")
_BROADCASTS = re.compile(
    r"\b(dhclient|dhcpcd|udhcpc|arping|ping\b.* -b|255\.255\.255\.255|(22[4-9]|23\d)(\.\d+){3}"
    r"|ping6|(ip|ping) -6|inet6|vconfig|type vlan)\b"
)
_COUNTERS = re.compile(r"/proc/net/dev\b|/sys/class/net/|\b(bwm-ng|ifstat)\b")


def lazy_shells() -> None:
    """A node's shell starts when something first looks for it. `open_shell` does that."""

    def look_up(self: Any, name: str) -> Any:
        if name not in _OF_THE_SHELL or "shell" in vars(self) or "readbuf" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        need_program("bash", "a node's shell")
        vars(self).update(dict.fromkeys(_OF_THE_SHELL))
        self.open_shell()
        return vars(self)[name]

    @graft(node.Node)
    class Stock:
        def startShell(self: Any, mnopts: str | None = None) -> None:
            if not vars(self).get("shell"):
                for name in _OF_THE_SHELL:
                    vars(self).pop(name, None)

        def terminate(self: Any) -> None:
            vars(self).setdefault("shell", None)
            Stock.terminate(self)

    node.Node.__getattr__ = look_up
    node.Node.start_stock_shell = Stock.startShell


def install() -> None:
    lazy_shells()
    _own_namespaces()
    _our_switches()
    _without_controllers()
    _without_limits_and_nat()
    sys.addaudithook(_heed_counters)


def _own_namespaces() -> None:
    mnexec = str(Workspace.current().programs / "mnexec")

    @graft(node.Node)
    class Stock:
        deployment = None  # of the network that it was added to
        namespace = None

        def startShell(self: Any, mnopts: str | None = None) -> None:
            is_root = not (self.inNamespace or isinstance(self, REPLACED))
            if is_root and not isinstance(self, node.Controller | node.Switch | nodelib.NAT):
                note(f"{self} shares the script's namespace, which does not reach the machine's")
            self.namespace = self.namespace or Namespace(is_root=is_root)
            Stock.startShell(self)

        def open_shell(self: Any) -> None:
            as_asked, self.inNamespace = self.inNamespace, False
            try:
                with self.namespace.entered():
                    self.start_stock_shell("-cd" if self.namespace.is_root else "-cdm")
            finally:
                self.inNamespace = as_asked

        def _popen(self: Any, cmd: list[str], **params: Any) -> Any:
            _heed(self, " ".join(map(str, cmd)))
            return Stock._popen(self, [mnexec, *cmd[1:]] if cmd[0] == "mnexec" else cmd, **params)

        def cmd(self: Any, *words: Any, **options: Any) -> Any:
            if words == ("ifconfig lo up",) and self.namespace.ifconfig("lo", ["up"]):
                return ""
            return Stock.cmd(self, *words, **options)

        def sendCmd(self: Any, *words: Any, **options: Any) -> None:
            Stock.sendCmd(self, *words, **options)
            _heed(self, self.lastCmd)

        def monitor(self: Any, *arguments: Any, **options: Any) -> Any:
            was_waiting, data = self.waiting, Stock.monitor(self, *arguments, **options)
            has_ended = was_waiting and not self.waiting
            if has_ended and self.deployment and _RECONFIGURES.search(self.lastCmd or ""):
                self.deployment.catch_up()
            return data

        def addIntf(self: Any, intf: Any, *arguments: Any, **options: Any) -> None:
            if intf.link is None and intf.name != "lo":
                if isinstance(self, REPLACED) or not _is_within_reach(self, intf.name):
                    raise EmulationError(
                        f"{self} cannot take {intf.name}: a script's network is closed to the"
                        " machine's interfaces, and a switch has only those of its links"
                    )
                if self.namespace.has(intf.name):
                    options["moveIntfFn"] = do_nothing
            Stock.addIntf(self, intf, *arguments, **options)

        def terminate(self: Any) -> None:
            if self.deployment and self.deployment.lab:
                self.deployment.remove_links_of(self)
            Stock.terminate(self)
            self.namespace.close()


def _is_within_reach(each: Any, interface: str) -> bool:
    return bool(each.namespace.has(interface)) or os.path.exists(f"/sys/class/net/{interface}")


def _heed(each: Any, command: str) -> None:
    if _BROADCASTS.search(command) and each.deployment and each.deployment.switches:
        note("qosnet's switches route IPv4: no broadcast, multicast, IPv6 or VLAN gets past one")


def _heed_counters(event: str, arguments: tuple[Any, ...]) -> None:
    """Mininet's switches have their interfaces in the script's namespace, where monitors look."""
    if event in ("open", "os.system", "subprocess.Popen"):
        what = str(arguments[event == "subprocess.Popen"])
        if _COUNTERS.search(what) and "mnexec" not in what:
            note(
                "a switch's interfaces are in its own namespace;"
                " read their counters there, as with s1.cmd('cat /proc/net/dev')"
            )


def _our_switches() -> None:
    class Ours:
        def start(self: Any, controllers: object = None) -> None:
            _deployment(self).start_switch(self)

        def stop(self: Any, deleteIntfs: bool = True) -> None:
            _deployment(self).stop_switch(self)

        def connected(self: Any) -> bool:
            return bool(_deployment(self).is_running(self))

        def dpctl(self: Any, *_: object) -> str:
            note(f"dpctl does nothing: {NO_OPENFLOW}; `show routes` has their tables")
            return ""

        def vsctl(self: Any, *words: object, **options: object) -> Any:
            return self.cmd("ovs-vsctl", *words, **options)

        def attach(self: Any, intf: Any) -> None:
            self.intf(intf).ifconfig("up")

        def detach(self: Any, intf: Any) -> None:
            self.intf(intf).ifconfig("down")

        def addIntf(self: Any, intf: Any, *arguments: Any, **options: Any) -> None:
            if _deployment(self, needed=False) and self.deployment.lab:
                raise EmulationError(f"{intf} cannot move to {self}: {FIXED}")
            node.Node.addIntf(self, intf, *arguments, **options)

        batchStartup = batchShutdown = staticmethod(lambda *_, **__: [])
        isOldOVS = staticmethod(lambda: False)
        TCReapply = staticmethod(do_nothing)

    for kind in REPLACED:
        graft(kind)(Ours)
    node.OVSBridge.connected = Ours.connected


def _deployment(switch: Any, needed: bool = True) -> Any:
    if needed and switch.deployment is None:
        raise EmulationError(f"{switch} belongs to no network: make it with net.addSwitch()")
    return switch.deployment


def _without_controllers() -> None:
    plain = (node.Controller, node.OVSController)

    def start(self: Any) -> None:
        # The stock ones only make switches learn, which ours need no help with.
        if type(self) not in plain or "controller" not in self.command:
            note(f"controller {self} is not used: {NO_OPENFLOW}")

    for kind in (node.Controller, node.RemoteController):
        kind.start = start
        kind.stop = lambda self, *_, **__: self.terminate()


def _without_limits_and_nat() -> None:
    def unlimited(*_: object, **__: object) -> None:
        note("CPU limits and pinning are not applied: hosts share the machine's processors")

    @graft(node.CPULimitedHost)
    class Limited:
        def config(self: Any, cpu: float | None = -1, cores: object = None, **params: Any) -> Any:
            if (cpu or -1) > 0 or cores is not None:
                unlimited()
            return Limited.config(self, **params)

        setCPUFrac = setCPUs = cgroupSet = cgroupGet = cgroupDel = chrt = unlimited

    @graft(nodelib.NAT)
    class Nat:
        def config(self: Any, **params: Any) -> Any:
            note(f"there is no NAT: {self} is a plain host, and nothing leaves the network")
            return Nat.config(self, **params)
