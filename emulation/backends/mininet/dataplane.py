"""What the process that owns the namespaces does to the nodes' kernels."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from msgspec.structs import replace

from qosnet.emulation.backends.mininet import relay
from qosnet.emulation.backends.mininet.loss import loss_filter, set_loss
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses
from qosnet.emulation.core.backend import LinkCondition
from qosnet.emulation.core.configs import port_config
from qosnet.emulation.core.dataplane import DataPlaneFacts, DataPlaneSettings
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import interfaces, kernel, queues, rules, tc
from qosnet.node.kernel.netlink import KernelError, Netlink
from qosnet.node.kernel.plan import Interface, KernelPlan, Sharing
from qosnet.node.kernel.readback import Readback
from qosnet.node.link_model import either
from qosnet.topologies.model import Link, Topology

_LOOPBACK = 1
_MODULES = (
    "sch_htb and cls_u32 shape, sch_ingress and cls_bpf impair, act_mirred diverts to the relay"
)


def probe_netem(netlink: Netlink) -> bool:
    try:
        netlink.execute([tc.add_qdisc(_LOOPBACK, tc.ROOT, tc.HTB, tc.netem(0, 1))])
    except OSError as error:
        if error.errno != errno.ENOENT:
            raise
        return False
    netlink.execute([tc.delete_qdisc(_LOOPBACK, tc.ROOT)])
    return True


def _verify(readback: Readback, end: Interface, shaping: list[bytes] | None = None) -> None:
    shaping = shaping or queues.shape(end, addresses.UDP_PORT)
    for difference in readback.differences(end.index, shaping):
        raise KernelError(errno.EIO, difference)


class DataPlane:
    """`namespaces` has an open descriptor of each node's network namespace. Close it after use."""

    def __init__(
        self,
        topology: Topology,
        settings: DataPlaneSettings,
        namespaces: Sequence[int],
        ip_traffic: bool = True,
    ) -> None:
        self._topology = topology
        self._namespaces = namespaces
        self._first_address = addresses.first_address(topology)
        self._facts = self._probe(settings, ip_traffic)
        self._relay = relay.Relay() if self._facts.delay == "relay" else None
        if self._relay:
            self._facts = replace(self._facts, relay_record=self._relay.record)
        self._interfaces: list[dict[int, Interface]] = [{} for _ in topology.nodes]
        for port, link in enumerate(topology.links):
            for end, outgoing in enumerate(link.ends()):
                self._interfaces[outgoing.a][port] = Interface(
                    port=port,
                    name=addresses.interface_name(port),
                    index=addresses.interface_index(port, end),
                    address=addresses.number_of(addresses.end_address(port, end)),
                    peer_address=addresses.number_of(addresses.end_address(port, 1 - end)),
                    peer_mac=addresses.end_mac(port, 1 - end),
                    config=port_config(port, outgoing),
                    netem=self._facts.delay == "netem",
                    sharing=settings.sharing,
                )
        self._conditions: dict[int, LinkCondition] = {}
        self._losses: dict[tuple[int, int], float] = {}  # by receiving node and port
        self._dead: set[int] = set()

    def close(self) -> None:
        if self._relay:
            self._relay.close()

    def describe(self) -> DataPlaneFacts:
        return self._facts

    def kernel_plan(self, node: int) -> KernelPlan:
        return KernelPlan(
            node=node,
            first_address=self._first_address,
            protocol_port=addresses.UDP_PORT,
            interfaces=tuple(self._interfaces[node].values()),
            dscp_rules=self._facts.dscp_rules,
        )

    def build(self) -> None:
        """Shape every link end and read it back. It is fastest while the links are down."""
        segments = self._frames_per_group()
        for node, ends in enumerate(self._interfaces):
            is_host = self._topology.nodes[node].is_host
            prepare = interfaces.group_frames if is_host else interfaces.make_router
            with self._inside(node, "set up") as netlink:
                interfaces.tune_namespace(len(self._topology.nodes))
                shapings = {}
                for port, end in ends.items():
                    with self._on_link(port, "shape"):
                        shapings[port] = queues.shape(end, addresses.UDP_PORT)
                        netlink.execute([prepare(end, segments), *shapings[port]])
                readback = Readback(netlink)
                for end in ends.values():
                    with self._on_link(end.port, "shape"):
                        _verify(readback, end, shapings[end.port])
                    self._give_to_relay(netlink, node, end)
        self._set_losses(range(len(self._topology.links)))

    def change_links(self, links: dict[int, Link]) -> None:
        """Give links new figures. The queues of calls are their switches' to change."""
        segments = self._frames_per_group()
        for port, link in links.items():
            for outgoing in link.ends():
                node, config = outgoing.a, port_config(port, outgoing)
                before = self._interfaces[node][port]
                if config == before.config:
                    continue
                after = self._interfaces[node][port] = replace(before, config=config)
                with self._inside(node, "reach") as netlink:
                    with self._on_link(port, "change"):
                        netlink.execute(queues.reshape(before, after))
                        _verify(Readback(netlink), after)
                    self._give_to_relay(netlink, node, after)
        self._set_losses(links)
        if segments != (segments := self._frames_per_group()):
            for node, ends in enumerate(self._interfaces):
                with self._inside(node, "reach") as netlink:
                    netlink.execute([interfaces.group_frames(e, segments) for e in ends.values()])

    def share(self, sharing: Sharing) -> None:
        for node, ends in enumerate(self._interfaces):
            with self._inside(node, "reach") as netlink:
                for port, before in ends.items():
                    ends[port] = replace(before, sharing=sharing)
                    with self._on_link(port, "change"):
                        netlink.execute(queues.reshape(before, ends[port]))
                readback = Readback(netlink)
                for port, end in ends.items():
                    with self._on_link(port, "change"):
                        _verify(readback, end)

    def read_classes(self, only: int | None) -> list[tuple[int, int, queues.Service]]:
        found = []
        for node in range(len(self._interfaces)) if only is None else [only]:
            with self._inside(node, "read the queues of") as netlink:
                for port, end in self._interfaces[node].items():
                    found += [(node, port, each) for each in queues.read_services(netlink, end)]
        return found

    def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        """Apply loss and silent failures to IP traffic. Carrier is the backend's."""
        self._conditions |= conditions
        self._set_losses(conditions)

    def switch_killed(self, node: int) -> None:
        """For a host or an external node, that it has failed."""
        self._dead.add(node)
        if not self._topology.nodes[node].is_switch:
            return
        with self._inside(node, "stop the forwarding of") as netlink:
            kernel.wipe(self.kernel_plan(node), netlink)
        for port in self._interfaces[node]:
            far = self._topology.links[port].a + self._topology.links[port].b - node
            if self._topology.nodes[far].is_host:
                with self._inside(far, "unpin the calls of") as netlink:
                    kernel.wipe(self.kernel_plan(far).only(port), netlink, is_host=True)

    def switch_revived(self, node: int) -> None:
        self._dead.discard(node)
        self._set_losses(self._interfaces[node])

    def misshaped_links(self) -> list[str]:
        """An account of each link end that is not as it was set. No call may be up."""
        found, names = [], [node.name for node in self._topology.nodes]
        for node, ends in enumerate(self._interfaces):
            with self._inside(node, "read the queues of") as netlink:
                readback = Readback(netlink)
                for port, end in ends.items():
                    requests, link = self._requests(node, end), self._topology.links[port]
                    if fault := next(readback.differences(end.index, requests, alone=True), None):
                        far = names[link.a + link.b - node]
                        found.append(f"on {end.name} of {names[node]}, towards {far}, {fault}")
        return found

    def _requests(self, node: int, end: Interface) -> list[bytes]:
        """All that should be in force on a link end."""
        requests = queues.shape(end, addresses.UDP_PORT)
        if loss := self._losses.get((node, end.port)):
            requests.append(loss_filter(end, addresses.UDP_PORT, loss))
        return requests + (self._relay.filters(end, addresses.UDP_PORT) if self._relay else [])

    def _frames_per_group(self) -> int:
        configs = (end.config for ends in self._interfaces for end in ends.values())
        return interfaces.frames_per_group(configs)

    def _give_to_relay(self, netlink: Netlink, node: int, end: Interface) -> None:
        if self._relay:
            with self._on_link(end.port, "put the frame relay on"):
                self._relay.delay(netlink, self._namespaces[node], end, addresses.UDP_PORT)

    def _set_losses(self, ports: Iterable[int]) -> None:
        for port in ports:
            link, condition = (
                self._topology.links[port],
                self._conditions.get(port, LinkCondition()),
            )
            for sender, node, impairment in zip(
                (link.a, link.b), (link.b, link.a), condition.ends, strict=True
            ):
                own = self._interfaces[sender][port].config.loss
                # A dead switch's kernel would still answer on the addresses of its links.
                is_deaf = node in self._dead and condition.carrier
                loss = 1.0 if impairment.blocked or is_deaf else either(own, impairment.loss)
                if loss == self._losses.get((node, port), 0.0):
                    continue
                with self._inside(node, "reach") as netlink, self._on_link(port, "impair"):
                    set_loss(netlink, self._interfaces[node][port], addresses.UDP_PORT, loss)
                self._losses[node, port] = loss

    def _probe(self, settings: DataPlaneSettings, ip_traffic: bool) -> DataPlaneFacts:
        delay = settings.delay
        with self._inside(0, "ask the kernel of") as netlink:
            has_netem = delay in ("auto", "netem") and probe_netem(netlink)
            if delay == "auto" and not has_netem:
                delay = "relay" if ip_traffic and relay.is_possible(netlink) else "off"
            dscp_rules = rules.probe_dscp(netlink)
        if delay == "netem" and not has_netem:
            raise EmulationError(
                "dataplane.delay is netem, which this kernel lacks (module sch_netem); "
                "use --set dataplane.delay=relay"
            )
        return DataPlaneFacts("netem" if has_netem else delay, dscp_rules)

    @contextmanager
    def _inside(self, node: int, action: str) -> Iterator[Netlink]:
        try:
            with entered(self._namespaces[node]), Netlink() as netlink:
                yield netlink
        except OSError as error:
            name = self._topology.nodes[node].name
            raise EmulationError(f"cannot {action} node {name}: {error}") from None

    @contextmanager
    def _on_link(self, port: int, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            link = self._topology.links[port]
            a, b = (self._topology.nodes[node].name for node in (link.a, link.b))
            message = f"cannot {action} the link between {a} and {b} (link{port}): {error}"
            if error.errno == errno.ENOENT:
                message += "; the kernel may lack a module: " + _MODULES
            raise EmulationError(message) from None
