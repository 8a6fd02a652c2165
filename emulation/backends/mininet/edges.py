"""Puts marks in force in the nodes' kernels, and runs their policer.

They belong to the node and not to its switch, so they outlast a switch's restart.
"""

import errno
import json
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count

from qosnet.emulation.backends.mininet import police
from qosnet.emulation.backends.mininet.hold_frames import ask_to_wake_on_time
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses, scripts
from qosnet.emulation.core.dataplane import Marking, Policed
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import marking, nftables
from qosnet.node.kernel.netlink import Netlink
from qosnet.node.kernel.queues import DSCPS, TIMER_SLACK
from qosnet.topologies.model import Topology

_SOL_NETLINK, _NO_OVERRUN_ERRORS = 270, 5
_BUFFER = 8_000_000  # the kernel grants what it allows of it
_PATIENCE_S = 10
_MISSING = (errno.ENOENT, errno.EPROTONOSUPPORT, errno.EOPNOTSUPP, errno.EINVAL)
_MODULES = "nf_tables, nfnetlink_queue, and nft_queue or else nft_compat and xt_NFQUEUE"


class Edges:
    """`namespaces` has an open descriptor of each node's network namespace. Close it after use."""

    def __init__(self, topology: Topology, namespaces: Sequence[int]) -> None:
        self._topology = topology
        self._namespaces = namespaces
        self._addresses = [addresses.number_of(a) for a in addresses.node_addresses(topology)]
        self._stack = ExitStack()
        self._control: socket.socket | None = None
        self._native_queue: bool | None = None
        self._marks: dict[str, Marking] = {}
        self._guarded = False
        self._queues: dict[tuple[str, int], int] = {}  # by mark and node
        self._planned: dict[int, tuple[list[marking.Classifier], bool]] = {}  # by node
        self._accounts: dict[int, list[bytes]] = {}  # by node, what its kernel then said it held

    def close(self) -> None:
        self._stack.close()

    def set_marks(self, marks: dict[str, Marking], guarded: bool) -> None:
        """These replace all others. If `guarded`, EF that they did not mark is demoted."""
        policed = {(name, mark.node): mark for name, mark in marks.items() if mark.rate}
        for key, mark in policed.items():
            if self._marks.get(key[0]) != mark:
                self._police(key, mark)
        self._marks, self._guarded = marks, guarded
        self._install()
        for key in self._queues.keys() - policed.keys():
            self._order(police.Order(self._queues.pop(key), "close"))

    def readdress(self, host: int, address: str) -> None:
        self._addresses[host] = addresses.number_of(address)
        self._install()

    def read_policers(self) -> dict[str, Policed]:
        return {
            name: Policed(*self._order(police.Order(queue, "read")))
            for (name, _), queue in self._queues.items()
        }

    def altered(self) -> list[str]:
        """An account of each node whose rules are not as they were set."""
        found = []
        for node, account in self._accounts.items():
            with self._inside(node) as netlink:
                if nftables.read(netlink) != account:
                    name = self._topology.nodes[node].name
                    found.append(f"in {name}, the marks' rules (table qosnet) were altered")
        return found

    def _install(self) -> None:
        classifiers: list[list[marking.Classifier]] = [[] for _ in self._namespaces]
        for name, mark in sorted(self._marks.items(), key=lambda item: item[1].precedence):
            classifiers[mark.node].append(self._classifier(name, mark))
        for node, own in enumerate(classifiers):
            if (own, self._guarded) == self._planned.get(node, ([], False)):
                continue
            with self._inside(node) as netlink:
                if self._native_queue is None:
                    self._native_queue = nftables.probe_queue(netlink)
                access = self._access(node) if own else ()
                rules = marking.rules(own, access, self._guarded, self._native_queue)
                nftables.replace_rules(netlink, marking.CHAINS, rules)
                self._accounts[node] = nftables.read(netlink)
            self._planned[node] = own, self._guarded

    def _classifier(self, name: str, mark: Marking) -> marking.Classifier:
        return marking.Classifier(
            self._addresses[mark.destination],
            None if mark.source is None else self._addresses[mark.source],
            mark.port,
            mark.source_port,
            DSCPS[mark.traffic_class],
            self._queues[name, mark.node] if mark.rate else None,
        )

    def _access(self, node: int) -> list[int]:
        """The interfaces that lead to hosts and external nodes."""
        return [
            addresses.interface_index(port, end)
            for port, link in enumerate(self._topology.links)
            for end, (near, far) in enumerate(((link.a, link.b), (link.b, link.a)))
            if near == node and not self._topology.nodes[far].is_switch
        ]

    def _police(self, key: tuple[str, int], mark: Marking) -> None:
        assert mark.rate and mark.burst
        beyond = None if mark.excess == "drop" else marking.tag(0)
        terms = mark.rate, mark.burst, marking.tag(DSCPS[mark.traffic_class]), beyond
        if key in self._queues:
            self._order(police.Order(self._queues[key], "set", *terms))
            return
        self._control = self._control or self._start()  # outside the node
        taken = set(self._queues.values())
        # From the top, since a user's own program is likely to take queue 0.
        queue = next(number for number in count(0xFFFF, -1) if number not in taken)
        with self._inside(mark.node) as netlink:
            netlink.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
            netlink.socket.setsockopt(_SOL_NETLINK, _NO_OVERRUN_ERRORS, 1)
            netlink.execute([police.bind_request(queue)])
            self._order(police.Order(queue, "set", *terms), netlink.socket.fileno())
        self._queues[key] = queue

    def _start(self) -> socket.socket:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._stack.enter_context(ours).settimeout(_PATIENCE_S)
        with theirs:
            command = [*scripts.command(police), str(TIMER_SLACK)]
            process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        ask_to_wake_on_time(process.pid)
        return ours

    def _order(self, order: police.Order, *handed: int) -> police.Counts:
        assert self._control
        try:
            socket.send_fds(self._control, [json.dumps(order).encode()], handed)
            return police.Counts(*json.loads(self._control.recv(4096)))
        except (OSError, ValueError):
            raise EmulationError("the policer died, and policed traffic stopped with it") from None

    @contextmanager
    def _inside(self, node: int) -> Iterator[Netlink]:
        try:
            with entered(self._namespaces[node]), Netlink(nftables.NETFILTER) as netlink:
                yield netlink
        except OSError as error:
            message = f"cannot mark packets in {self._topology.nodes[node].name}: {error}"
            if error.errno in _MISSING:
                message += f"; the kernel may lack a module: it takes {_MODULES}"
            raise EmulationError(message) from None
