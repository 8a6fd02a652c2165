"""`qosnet prompt`: Mininet's objects and prompt, for the nodes of a lab that is already up."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import client, registry
from qosnet.emulation.mn.script_lab import ScriptLab
from qosnet.emulation.mn.workspace import NO_OPENFLOW
from qosnet.topologies.readers.mininet.figures import SHAPING, UNSHAPED, link_figures
from qosnet.topologies.readers.mininet.guard import disarm, do_nothing
from qosnet.topologies.text.errors import InputError, quoted, suggestion

disarm()

from mininet import cli, link, net, node  # noqa: E402
from mininet.log import setLogLevel  # noqa: E402

from qosnet.emulation.mn import iperf, nodes, prompt  # noqa: E402


class _Visited(node.Node):  # type: ignore[misc]
    """Its shell and its programs run in the lab's node."""

    def __init__(self, row: dict[str, Any], lab: ScriptLab) -> None:
        self.lab, self.in_lab = lab, row["name"]
        super().__init__(row["host"])  # the prompt takes no name with a space

    def open_shell(self) -> None:
        try:
            self.start_stock_shell()
        except EmulationError:
            del self.shell
            self.startShell()
            raise

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        is_shell = cmd[1] != "-da"
        # A session of its own lets Ctrl-C reach what the shell runs.
        program = ["setsid", "--ctty", *cmd[2:]] if is_shell else cmd[3:]
        command = client.ask(self.lab.name, "command", node=self.in_lab, program=program)
        return super()._popen(command, start_new_session=True, **params)

    def IP(self, intf: object = None) -> Any:
        return self.lab.show("nodes", self.in_lab)[0]["address"]

    def defaultIntf(self) -> Any:
        return super().defaultIntf() if self.intfs else self

    updateIP = IP


class _Switch(_Visited):
    portBase = 1

    def start(self, _controllers: object = None) -> None:
        self.lab.restore(self.in_lab)

    def stop(self, deleteIntfs: bool = False) -> None:
        self.lab.fail(self.in_lab)

    def dpctl(self, *_: object) -> str:
        return f"{NO_OPENFLOW}; `show routes` has their tables\n"

    def connected(self) -> bool:
        return True


class _End(link.Intf):  # type: ignore[misc]
    def __init__(self, name: str, owner: _Visited, joint: "_Link", far: _Visited) -> None:
        self.node, self.name, self.link, self.mac = owner, name, joint, None
        self.named = {"link": [owner.in_lab, far.in_lab], "index": len(owner.connectionsTo(far))}

    def IP(self) -> Any:
        return self.node.IP() if self is self.node.defaultIntf() else None

    def MAC(self) -> Any:
        return self.updateMAC()

    def updateIP(self) -> Any:
        return self.node.IP()

    def setMAC(self, macstr: str) -> Any:
        if isinstance(self.node, _Switch):
            raise InputError(f"{self.node} keeps its MAC addresses: {nodes.FIXED_PORTS}")
        return super().setMAC(macstr)

    def setIP(self, ipstr: str, prefixLen: int | None = None) -> None:
        ip = ipstr if "/" in ipstr else f"{ipstr}/{prefixLen or 8}"
        self.node.lab.play("readdress", {"node": self.node.in_lab, "ip": ip})
        self.node.lab.converge()

    def ifconfig(self, *words: object) -> Any:
        if words not in (("up",), ("down",)):
            return super().ifconfig(*words)
        self._play("restore" if words == ("up",) else "fail")
        return ""

    def config(self, **options: object) -> None:
        for key in sorted(options.keys() - {*SHAPING, "use_htb"}):
            raise InputError(f"config cannot set {quoted(key)}{suggestion(key, SHAPING)}")
        if any(options.get(key) is not None for key in SHAPING):
            self._play("change", **UNSHAPED | link_figures(options), oneway=True)

    def delete(self) -> None:
        self.link.delete()

    def _play(self, kind: str, **details: object) -> None:
        self.node.lab.play(kind, self.named | details)
        self.node.lab.converge()


class _Link(link.Link):  # type: ignore[misc]
    def __init__(self, a: _Visited, b: _Visited, names: Sequence[str]) -> None:
        self.intf1, self.intf2 = _End(names[0], a, self, b), _End(names[1], b, self, a)
        self.named_in_lab = self.intf1.named
        for end in (self.intf1, self.intf2):
            end.node.addIntf(end, moveIntfFn=do_nothing)

    def delete(self) -> None:
        """The lab keeps its veths, down."""
        self.intf1.ifconfig("down")
        for end in (self.intf1, self.intf2):
            end.node.delIntf(end)

    def __str__(self) -> str:
        """Without hosts, both ends have one name, which tells nothing of where they are."""
        ends = (self.intf1, self.intf2)
        return "<->".join(
            f"{end.node}:" * (ends[0].name == ends[1].name) + end.name for end in ends
        )


class _Network(net.Mininet):  # type: ignore[misc]
    """Without hosts, pingall and iperf go between the switches."""

    hosts: list[_Visited]
    iperf = iperf.iperf

    def __init__(self, lab: ScriptLab) -> None:
        super().__init__(controller=None)
        self.lab = lab
        by_name = {}
        for row in lab.show("nodes"):
            is_host = row["kind"] == "host"
            each = by_name[row["name"]] = (_Visited if is_host else _Switch)(row, lab)
            (self.hosts if is_host else self.switches).append(each)
            self.nameToNode[each.name] = each
        self.hosts = self.hosts or self.switches
        for row in lab.show("links"):
            a, b = (by_name[name] for name in row["endpoints"])
            self.links.append(_Link(a, b, row["interfaces"]))

    def __iter__(self) -> Any:
        return iter(self.nameToNode)

    def _refuse(self, *_: object, **__: object) -> None:
        raise EmulationError(nodes.FIXED)

    addHost = addSwitch = addController = addNAT = addLink = delNode = _refuse

    def stop(self) -> None:
        raise EmulationError("the prompt only visits this lab; `qosnet down` ends it")


def visit(name: str | None, qosnet: Sequence[str], commands: Sequence[str]) -> None:
    """`qosnet` is the program, and `commands` those of its commands that the prompt is to have."""
    entry = registry.find(name)
    # So that `h1 qosnet ...` finds the same lab, where the user id may differ.
    os.environ[registry.FOLDER_VARIABLE] = str(entry.lock.parent)
    os.environ[registry.NAME_VARIABLE] = entry.name
    nodes.lazy_shells()
    prompt.install(qosnet, commands)
    setLogLevel("output")
    network = _Network(ScriptLab(entry.name, entry.facts().get("folder", "")))
    try:
        cli.CLI(network, stdin=sys.stdin)
    finally:
        for each in network.values():
            each.terminate()
