"""What a switch does to its own kernel, so that IP traffic follows its tables and its calls."""

import errno
from collections.abc import Iterable
from itertools import chain

from msgspec.structs import replace

from qosnet.node.kernel import interfaces, queues, routes, rules
from qosnet.node.kernel.linux import entered
from qosnet.node.kernel.netlink import KernelError, Netlink
from qosnet.node.kernel.plan import HostEnd, KernelPlan
from qosnet.node.output import Output
from qosnet.protocols.calls.events import Pinned, Unpinned
from qosnet.protocols.core.config import PortConfig


class Kernel:
    """Made inside the node's namespace, whose interfaces are shaped already.

    `hosts` has, by port, the far ends of access links, where the switch pins its hosts' calls.
    """

    def __init__(
        self, plan: KernelPlan, hosts: "dict[int, Kernel] | None" = None, *, is_host: bool = False
    ) -> None:
        self._hosts = hosts or {}
        self._ips: dict[int, int] = {}  # by host, the first address that it was last known by
        self._plan = plan
        self._netlink = Netlink()
        self._interfaces = {interface.port: interface for interface in plan.interfaces}
        self._routes = routes.Routes(plan, self._netlink, is_host=is_host)
        self._pins: dict[int, tuple[Pinned, int]] = {}  # by key, with the slot on its port
        self._slots: dict[int, set[int]] = {port: set() for port in self._interfaces}
        # Whoever sets a host up introduces it and its switch, since its MAC address may change.
        self._introduced = set(self._interfaces if is_host else self._hosts)
        self._greet(self._interfaces)

    def close(self) -> None:
        self._netlink.close()
        for host in self._hosts.values():
            host.close()

    def apply(self, output: Output) -> None:
        """Call before passing the output on, so that a call carries traffic once it is accepted."""
        if output.tables is not None:
            self._routes.update(output.tables)
            if ips := {host: own[0] for host, own in output.tables.ips.items() if own}:
                for kernel in (self, *self._hosts.values()):
                    kernel._learn(ips)
        for event in output.events:
            if type(event) is Pinned:
                (self if event.node == self._plan.node else self._hosts[event.port])._pin(event)
            elif type(event) is Unpinned:
                self._holder(event)._unpin(event.key)

    def carrier(self, port: int, up: bool) -> None:
        """An interface that was down has lost its neighbour and its routes, but not its queues."""
        if up:
            self._greet([port])
            self._routes.restore(port)
            if self._slots[port]:
                self._routes.open_pin_table(port)
            if port in self._hosts:
                self._hosts[port].carrier(port, up)

    def _greet(self, ports: Iterable[int]) -> None:
        ends = [self._interfaces[port] for port in ports if port not in self._introduced]
        self._netlink.execute([interfaces.add_neighbour(end) for end in ends])

    def _holder(self, event: Unpinned) -> "Kernel":
        return next(
            kernel
            for kernel in (self, *self._hosts.values())
            if kernel._plan.node == event.node and event.key in kernel._pins
        )

    def _learn(self, ips: dict[int, int]) -> None:
        """A call stays pinned when one of its ends changes its address."""
        changed = {host for host, ip in ips.items() if self._ips.get(host) != ip}
        moved = [pin for pin, _ in self._pins.values() if changed & {pin.source, pin.destination}]
        for pin in moved:
            self._unpin(pin.key)
        self._ips |= ips
        for pin in moved:
            self._pin(pin)

    def change(self, node: int, config: PortConfig) -> None:
        """The link end that `node` sends on has new figures. Only its calls' queues are ours."""
        if node != self._plan.node:
            self._hosts[config.port].change(node, config)
            return
        before = self._interfaces[config.port]
        after = self._interfaces[config.port] = replace(before, config=config)
        sizes = sorted(
            (p.rate, p.burst, at) for p, at in self._pins.values() if p.port == config.port
        )
        for slot, size in {slot: size for *size, slot in sizes}.items():
            self._netlink.execute(queues.change_call(before, after, slot, *size))

    def _pin(self, pin: Pinned) -> None:
        interface, taken = self._interfaces[pin.port], self._slots[pin.port]
        if sharers := self._sharers(pin):
            held = sharers[0][1]
            requests = [] if pin.key in self._pins else rules.add(self._rules(pin))
            self._pins[pin.key] = pin, held
            self._netlink.execute(self._resize(pin, sharers) + requests)
            return
        flow = self._flow(pin)
        rivals = [
            (self._flow(other).breadth - flow.breadth, other, at)
            for other, at in self._pins.values()
            if (other.port, other.destination) == (pin.port, pin.destination)
            and flow.overlaps(self._flow(other))
        ]
        after = max((at for broader_by, _, at in rivals if broader_by < 0), default=-1)
        slot = _free_slot(taken, after, flow.breadth)
        if slot is None:
            raise KernelError(
                errno.ENOSPC, f"link {pin.port} cannot pin more than {queues.MAX_CALLS} calls"
            )
        if not taken:
            self._routes.open_pin_table(pin.port)
        queue = queues.add_call(interface, slot, flow, pin.rate, pin.burst)
        self._netlink.execute(queue + rules.add(self._rules(pin)))
        taken.add(slot)
        self._pins[pin.key] = pin, slot
        for broader_by, other, _ in rivals:
            if broader_by > 0 and self._pins[other.key][1] < slot:
                moved = [each for each, _ in self._sharers(other)]
                for each in moved:
                    self._unpin(each.key)
                for each in moved:
                    self._pin(each)

    def _sharers(self, pin: Pinned) -> list[tuple[Pinned, int]]:
        """A call's routes and backups have one queue on a link, so a move loses nothing in it."""
        return [
            (other, slot)
            for other, slot in self._pins.values()
            if other.call == pin.call and _queue_of(other) == _queue_of(pin)
        ]

    def _resize(self, pin: Pinned, before: list[tuple[Pinned, int]]) -> list[bytes]:
        old, new = (
            max((p.rate, p.burst) for p, _ in each) for each in (before, self._sharers(pin))
        )
        interface = self._interfaces[pin.port]
        return [] if old == new else queues.resize_call(interface, before[0][1], *new)

    def _unpin(self, key: int) -> None:
        pin, slot = self._pins.pop(key)
        if others := self._sharers(pin):
            resize = self._resize(pin, [*others, (pin, slot)])
            self._netlink.execute(rules.delete(self._rules(pin)) + resize)
            return
        queue = queues.delete_call(self._interfaces[pin.port], slot)
        self._netlink.execute(rules.delete(self._rules(pin)) + queue)
        self._slots[pin.port].remove(slot)
        if not self._slots[pin.port]:
            self._routes.close_pin_table(pin.port)

    def _flow(self, pin: Pinned) -> queues.Flow:
        first = self._plan.first_address
        source, destination = (self._ips.get(n, first + n) for n in (pin.source, pin.destination))
        return queues.Flow(source, destination, pin.flow_port, pin.source_port)

    def _rules(self, pin: Pinned) -> list[bytes]:
        in_name = None if pin.in_port is None else self._interfaces[pin.in_port].name
        return rules.for_call(self._flow(pin), in_name, pin.port, pin.standby)


def _queue_of(pin: Pinned) -> tuple[int, ...]:
    return pin.port, pin.source, pin.destination, pin.flow_port, pin.source_port


def _free_slot(taken: set[int], after: int, breadth: int) -> int | None:
    """A flow with no destination port starts high, and need not move when a narrower one comes."""
    start = max(after + 1, queues.MAX_CALLS * breadth // 4 if breadth > 1 else 0)
    slots = chain(range(start, queues.MAX_CALLS), range(after + 1, start))
    return next((slot for slot in slots if slot not in taken), None)


def open_kernel(plan: KernelPlan, hosts: Iterable[HostEnd]) -> Kernel:
    """Call it inside the switch's namespace."""
    far_ends = {}
    for host in hosts:
        with open(host.namespace, "rb") as namespace, entered(namespace.fileno()):
            far_ends[host.plan.interfaces[0].port] = Kernel(host.plan, is_host=True)
    return Kernel(plan, far_ends)


def wipe(plan: KernelPlan, netlink: Netlink, *, is_host: bool = False) -> None:
    """Remove all that a switch which is now dead had installed. Its node stops forwarding.

    In a host, that is only what concerns the interfaces of `plan`.
    """
    found = routes.read(netlink), rules.read(netlink)
    tables = {rules.pin_table(interface.port) for interface in plan.interfaces}
    ours = [[x for x in each if not is_host or routes.table_of(x) in tables] for each in found]
    requests = routes.delete(ours[0]) + rules.delete(ours[1])
    for interface in plan.interfaces:
        for slot in queues.read_call_slots(netlink, interface):
            requests += queues.delete_call(interface, slot)
    # An interface may go down meanwhile, and the switch may have died half way through a release.
    netlink.execute(requests, (errno.ESRCH, errno.ENOENT))
