"""The mininet backend: each switch in its own Mininet node, and a veth pair for each link.

The calling process stays where it is. The supervisor works inside the namespaces for it, and
hands it sockets that were made there.
"""

import selectors
import shutil
import socket
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import ClassVar

import msgspec
import trio

from qosnet.emulation.backends.mininet import orders, tap
from qosnet.emulation.backends.mininet.meters import Meters
from qosnet.emulation.backends.mininet.relay import late_share
from qosnet.emulation.backends.process.backend import ProcessBackend
from qosnet.emulation.backends.process.helpers import Forked, Service, helper
from qosnet.emulation.backends.process.resources import claim_descriptors
from qosnet.emulation.core import addresses
from qosnet.emulation.core.backend import LinkCondition, Statistics
from qosnet.emulation.core.dataplane import Marking, Policed
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.core.samples import LinkQueue
from qosnet.node.kernel.counters import Counts
from qosnet.node.kernel.plan import HostEnd, KernelPlan, Sharing
from qosnet.node.kernel.queues import Service as ClassService
from qosnet.node.process import control
from qosnet.topologies.model import Link

_NETWORK_CONTROL = 0xC0  # the class of service that routing protocols use
# /sys and /proc then show the node's interfaces and the run's processes. Containers may forbid it.
_INSIDE = (
    "mount -n -t sysfs sysfs /sys 2>/dev/null; mount -n -t proc proc /proc 2>/dev/null;"
    ' cd "$1" || exit 126; shift; exec "$@"'
)


class MininetNodes(Nodes):
    def __init__(self, supervisor: Service, built: orders.Built) -> None:
        self._supervisor = supervisor
        self._built = built

    def enter(self, node: int | None) -> list[str]:
        if shutil.which("nsenter") is None:
            raise EmulationError("running a program in a node needs nsenter: install util-linux")
        outer = f"/proc/{self._built.pid}/ns"
        network = f"{outer}/net" if node is None else self._built.namespaces[node]
        options = f"--net={network} --mount={outer}/mnt --pid={outer}/pid_for_children"
        # Whoever runs this may be in the run's user namespace already, and cannot enter it again.
        user = f"--user={outer}/user --preserve-credentials"
        options += f" $([ {outer}/user -ef /proc/self/ns/user ] || echo {user})"
        # Entering a mount namespace loses the working directory, so a shell notes it first.
        script = f'exec nsenter {options} unshare --mount sh -c "$0" qosnet "$PWD" "$@"'
        return ["sh", "-c", script, _INSIDE]

    async def open_sockets(
        self, nodes: Sequence[int | None], family: int, kind: int, protocol: int = 0
    ) -> list[socket.socket]:
        request = orders.OpenSockets(list(nodes), family, kind, protocol)
        _, descriptors = await self._supervisor.call(request)
        sockets = [socket.socket(family, kind, protocol, fileno=each) for each in descriptors]
        for each in sockets:
            each.set_inheritable(False)
        return sockets


class MininetBackend(ProcessBackend):
    name = "mininet"
    carries_ip = True
    _supervising: ClassVar[str | Forked] = "qosnet.emulation.backends.mininet.supervisor"
    _taps: tap.Taps | None = None
    _ip_taps: tap.Taps | None = None
    _ip_frames = _ip_missed = 0
    _meters: Meters | None = None

    def late_frames(self) -> float | None:
        facts = self.dataplane_facts
        return late_share(facts.relay_record) if facts and facts.relay_record else None

    async def _build(self, stack: AsyncExitStack) -> Service:
        self._supervisor, forks = await stack.enter_async_context(
            helper(self._supervising, "supervisor", "fork server")
        )
        built, _ = await self._supervisor.call(self._build_order())
        self._built = msgspec.convert(built, orders.Built)
        self.dataplane_facts = self._built.facts
        self.nodes = MininetNodes(self._supervisor, self._built)
        stack.callback(setattr, self, "nodes", None)
        stack.callback(self._close_meters)
        await self._open_ports(self.nodes)
        if self.plan.capture:
            self._taps = await self._open_taps(self.nodes, stack, "protocol")
        if self.plan.capture and self.plan.capture_ip:
            # In sockets of its own, so that a flood costs the trace no protocol message.
            claim_descriptors(len(self.plan.topology.nodes))
            self._ip_taps = await self._open_taps(self.nodes, stack, "ip")
        return forks

    def _build_order(self) -> orders.Build:
        return orders.Build(self.plan.topology, self.plan.dataplane, self.plan.ip_traffic)

    async def _open_ports(self, nodes: Nodes) -> None:
        owners = [node for link in self.plan.topology.links for node in (link.a, link.b)]
        self._sockets = await nodes.open_sockets(owners, socket.AF_INET, socket.SOCK_DGRAM)
        for index, udp in enumerate(self._sockets):
            if not self.plan.topology.nodes[owners[index]].is_switch:
                continue  # the port stays free
            device = addresses.interface_name(index // 2)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
            udp.bind(("", addresses.UDP_PORT))  # all that comes in by this link

    async def _open_taps(self, nodes: Nodes, stack: AsyncExitStack, take: str) -> tap.Taps:
        topology = self.plan.topology
        sockets = await nodes.open_sockets(
            range(len(topology.nodes)), socket.AF_PACKET, socket.SOCK_RAW, tap.PROTOCOL
        )
        taps = tap.Taps(sockets, len(topology.links), take)
        stack.callback(taps.close)
        self._record = self.observer.frame
        for each in sockets:
            self._selector.register(each, selectors.EVENT_READ, partial(self._read_tap, taps, each))
        return taps

    def _read_tap(self, taps: tap.Taps, source: socket.socket, _events: int = 0) -> None:
        frames = taps.read(source)
        self._unsorted += frames
        if taps is self._ip_taps:
            self._ip_frames += len(frames)
            self._captured -= len(frames)  # which counts the protocol's datagrams

    async def _collect_capture(self) -> None:
        for taps in filter(None, (self._taps, self._ip_taps)):
            for each in taps.sockets:
                self._read_tap(taps, each)
        self._missed = self._taps.missed() if self._taps else 0
        self._ip_missed = self._ip_taps.missed() if self._ip_taps else 0
        await trio.lowlevel.checkpoint()

    async def statistics(self) -> Statistics:
        totals = await super().statistics()
        if self.plan.capture_ip:
            totals.ip_frames = {"captured": self._ip_frames, "missed": self._ip_missed}
        return totals

    def _cable(self, link: int, end: int) -> control.Cable:
        return control.Cable(
            peer=(addresses.end_address(link, 1 - end), addresses.UDP_PORT),
            device=addresses.interface_name(link),
            impairment=self._impairment(link, end),
        )

    def _namespace(self, node: int) -> str:
        return self._built.namespaces[node]

    def _kernel_plan(self, node: int) -> KernelPlan:
        return self._built.kernels[node]

    def _host_ends(self, node: int) -> tuple[HostEnd, ...]:
        return tuple(
            HostEnd(self._namespace(host.node), self._kernel_plan(host.node).only(port.port))
            for host in self.plan.switches[node].hosts
            for port in host.ports
        )

    async def readdress(self, host: int, ips: Mapping[int, Sequence[str]], own: str | None) -> None:
        await super().readdress(host, ips, own)
        await self._supervisor.call(orders.Readdress(host, own, self.address(host)))

    async def silence(self, node: int, silent: bool) -> None:
        await self._supervisor.call((orders.SwitchKilled if silent else orders.SwitchRevived)(node))

    def _services(self) -> list[Service]:
        return [self._supervisor, self._fork_server]

    async def _set_conditions(
        self, carriers: dict[int, bool], conditions: dict[int, LinkCondition]
    ) -> None:
        await self._supervisor.call(orders.SetLinks(carriers, conditions))

    async def change_links(self, links: dict[int, Link]) -> None:
        answer, _ = await self._supervisor.call(orders.ChangeLinks(links))
        for node, plan in msgspec.convert(answer, dict[int, KernelPlan]).items():
            self._built.kernels[node] = plan
        await super().change_links(links)

    async def misshaped_links(self) -> list[str]:
        accounts, _ = await self._supervisor.call(orders.ReadShaping())
        return list(accounts)

    async def set_marks(self, marks: dict[str, Marking], guarded: bool) -> None:
        await self._supervisor.call(orders.SetMarks(marks, guarded))

    async def read_policers(self) -> dict[str, Policed]:
        counts, _ = await self._supervisor.call(orders.ReadPolicers())
        return msgspec.convert(counts, dict[str, Policed])

    async def share(self, sharing: Sharing) -> None:
        await self._supervisor.call(orders.Share(sharing))
        await super().share(sharing)

    async def read_classes(self, node: int | None) -> list[tuple[int, int, ClassService]]:
        classes, _ = await self._supervisor.call(orders.ReadClasses(node))
        return msgspec.convert(classes, list[tuple[int, int, ClassService]])

    async def read_queues(self) -> tuple[dict[LinkQueue, Counts], int]:
        if self._meters is None:
            assert self.nodes
            nodes = range(len(self.plan.topology.nodes))
            claim_descriptors(len(nodes))
            sockets = await self.nodes.open_sockets(nodes, socket.AF_NETLINK, socket.SOCK_RAW)
            self._meters = Meters(sockets, self._built.kernels)
        # A request may wait for the kernel's lock, which switches hold while they change routes.
        return await trio.to_thread.run_sync(self._meters.read)

    def _close_meters(self) -> None:
        if self._meters:
            self._meters.close()

    async def kill(self, node: int) -> None:
        await super().kill(node)
        await self._supervisor.call(orders.SwitchKilled(node))

    async def revive(self, node: int) -> None:
        await self._supervisor.call(orders.SwitchRevived(node))
        await super().revive(node)
