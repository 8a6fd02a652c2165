"""Reads the counters of every node's queues, from outside the nodes."""

import socket
from collections.abc import Sequence
from time import thread_time_ns

from qosnet.emulation.core.samples import LinkQueue
from qosnet.node.kernel.counters import Counts, read_counters
from qosnet.node.kernel.netlink import Netlink
from qosnet.node.kernel.plan import KernelPlan


class Meters:
    """Given a netlink socket in each node. Reading needs no privilege, and no switch."""

    def __init__(self, sockets: Sequence[socket.socket], plans: Sequence[KernelPlan]) -> None:
        self._netlinks = [Netlink(opened=each) for each in sockets]
        self._links = [{end.index: end.port for end in plan.interfaces} for plan in plans]

    def read(self) -> tuple[dict[LinkQueue, Counts], int]:
        """With the CPU time that it took."""
        began = thread_time_ns()
        found = {
            LinkQueue(node, links[queue.interface], queue.name, queue.flow): counts
            for node, (netlink, links) in enumerate(zip(self._netlinks, self._links, strict=True))
            for queue, counts in read_counters(netlink)
            if queue.interface in links
        }
        return found, thread_time_ns() - began

    def close(self) -> None:
        for netlink in self._netlinks:
            netlink.close()
