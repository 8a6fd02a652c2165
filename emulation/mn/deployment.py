"""What joins one of a script's `Mininet` objects to its lab."""

import atexit
import os
from heapq import heappop, heappush
from typing import Any

from qosnet.emulation.core import addresses
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import client, registry
from qosnet.emulation.mn.links import OFFLOADS, make_pair, set_offloads
from qosnet.emulation.mn.nodes import FIXED, REPLACED
from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.script_lab import ScriptLab
from qosnet.emulation.mn.workspace import Workspace
from qosnet.topologies.readers.mininet.figures import UNSHAPED, link_figures


class Deployment:
    were_any = False  # in this process

    def __init__(self, net: Any) -> None:
        Deployment.were_any = True
        self.lab: ScriptLab | None = None  # while it is up
        self._net = net
        self._links: dict[int, Any] = {}  # by their ids in the lab
        self._ends: dict[int, list[str]] = {}  # the names of their nodes, once started
        self._holes: list[int] = []  # ids of links that were deleted before the start
        self._running: set[Any] = set()  # the switches that the script has started
        self._was_started = False
        self.is_starting = False
        self._pid = os.getpid()
        atexit.register(self._at_exit)

    @property
    def switches(self) -> list[Any]:
        return [each for each in self._net.switches if isinstance(each, REPLACED)]

    def free_number(self, a: Any, b: Any) -> int:
        if self.lab:
            raise EmulationError(f"cannot link {a} and {b}: {FIXED}")
        return self._holes[0] if self._holes else len(self._links)

    def add_link(self, link: Any) -> None:
        if self._holes:
            heappop(self._holes)
        self._links[link.number] = link

    def remove_link(self, link: Any) -> None:
        if self.lab:
            self.lab.play("fail", self.named(link.number))
            self.lab.converge()
        elif self._links.pop(link.number, None):
            heappush(self._holes, link.number)

    def remove_links_of(self, node: Any) -> None:
        for intf in node.intfList():
            if intf.link and intf.link.deployment is self:
                intf.link.delete()

    def reshape(self, intf: Any, shaping: dict[str, str]) -> None:
        if self.lab:
            named = self.named(intf.link.number)
            if intf is intf.link.intf2:
                named["link"] = named["link"][::-1]
            self.lab.play("change", named | UNSHAPED | link_figures(shaping) | {"oneway": True})
            self.lab.converge()
        intf.shaping = shaping

    def catch_up(self) -> None:
        """Wait until the switches know of the addresses and carriers that the script has set."""
        if self.lab:
            client.ask(self.lab.name, "catch_up")

    def start_switch(self, switch: Any) -> None:
        self._running.add(switch)
        if self.lab:
            if switch.name not in self._names:
                raise EmulationError(f"cannot start {switch}: {FIXED}")
            self.lab.restore(switch)
        elif not self.is_starting and self._running.issuperset(self.switches):
            self.start()

    def stop_switch(self, switch: Any) -> None:
        if self.lab and switch in self._running:
            self.lab.fail(switch)
        self._running.discard(switch)

    def is_running(self, switch: Any) -> bool:
        self.start_if_begun()
        return switch in self._running

    def start_if_begun(self) -> None:
        """A script may start only some of its switches, or have none to start."""
        if not self._was_started and (self._running or (self._links and not self.switches)):
            self.start()

    def start_all(self) -> None:
        if self.lab:
            return
        self._running.update(self.switches)
        self.start()

    def start(self) -> None:
        self._was_started = True
        self._close_holes()
        links = [self._links[number] for number in range(len(self._links))]
        ends = [(link.intf1, link.intf2) for link in links]
        linked = [end.node for pair in ends for end in pair]
        nodes = list(dict.fromkeys([*self._net.hosts, *self._net.switches, *linked]))
        if not nodes:
            return
        self._names = {node.name for node in nodes}
        self._ends = {n: [end.node.name for end in pair] for n, pair in enumerate(ends)}
        # The lab goes down when this closes, however the script ends.
        lifeline = Workspace.current().connect()
        self._starter = client.Connection(registry.Entry(registry.labs_folder(), "mn"), lifeline)
        self._starter.send(
            "up",
            nodes=[[node.name, isinstance(node, REPLACED), _address(node)] for node in nodes],
            links=[[a.node.name, b.node.name, a.shaping, b.shaping] for a, b in ends],
            descriptors=[node.namespace.descriptor for node in nodes],
        )
        facts = self._starter.result()
        self.lab = ScriptLab(facts["name"], facts["folder"])
        os.environ[registry.NAME_VARIABLE] = self.lab.name
        self._describe_ports(ends)
        self.catch_up()
        for switch in set(self.switches) - self._running:
            self.lab.fail(switch)

    def stop(self) -> None:
        if self.lab:
            self.lab = None
            self._starter.stop()
            with self._starter:
                self._starter.wait_for_end()

    def _at_exit(self) -> None:
        if os.getpid() != self._pid:
            return
        self.stop()
        ends = [end for link in self._links.values() for end in (link.intf1, link.intf2)]
        if not self._was_started and any(end and end.shaping for end in ends):
            note("the network was never started, so its links were not shaped")

    def named(self, number: int) -> dict[str, Any]:
        """As a scenario names a link."""
        ends = self._ends[number]
        index = sum(set(self._ends[earlier]) == set(ends) for earlier in range(number))
        return {"link": ends, "index": index}

    def _close_holes(self) -> None:
        """An interface's index follows from its link's id and cannot change, so it is made anew."""
        while self._holes and self._holes[0] < len(self._links):
            link = self._links.pop(max(self._links))
            link.number = heappop(self._holes)
            self._links[link.number] = link
            ends = [link.intf1, link.intf2]
            link.intf1.cmd("ip link del", link.intf1)
            make_pair(link.number, *zip(*((e.name, e.mac, e.node) for e in ends), strict=True))
            for end in ends:
                end.ifconfig(f"{end.ip}/{end.prefixLen}" if end.ip else "up")
                set_offloads(end, OFFLOADS)
        self._holes.clear()

    def _describe_ports(self, ends: list[tuple[Any, Any]]) -> None:
        ports = Workspace.current().ports
        for number, pair in enumerate(ends):
            for end, intf in enumerate(pair):
                if isinstance(node := intf.node, REPLACED):
                    intf.mac = addresses.end_mac(number, end).hex(":")
                    namespace = f"/proc/{os.getpid()}/fd/{node.namespace.descriptor}"
                    (ports / intf.name).write_text(f"{namespace} {node.ports[intf]}\n")


def _address(node: Any) -> str | None:
    """The first that its links have. The lab finds any others in the kernel."""
    for intf in node.intfList():
        if intf.link and (ip := node.namespace.address(intf.name)):
            return f"{ip}/{intf.prefixLen}" if ip == intf.ip else str(ip)
    return None
