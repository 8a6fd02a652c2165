"""What the queues of a namespace's link ends have sent, dropped and still hold."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from qosnet.node.kernel import queues, tc
from qosnet.node.kernel.netlink import Netlink, attributes

_STATISTICS = 3  # TCA_STATS
_COUNTS = struct.Struct("=Q4xI12xII")  # bytes, drops, packets waiting, bytes waiting
_PLACE = struct.Struct("=4xiI8x")  # the interface and the handle
ALL, CALL = "all", "call"


class Counts(NamedTuple):
    """Since the queue was made. Sizes are of whole Ethernet frames."""

    sent_bytes: int = 0
    dropped_packets: int = 0
    backlog_packets: int = 0
    backlog_bytes: int = 0


class Queue(NamedTuple):
    """`name` is a traffic class, `call` with the `flow` that it carries, or `all` IP traffic."""

    interface: int  # its index
    name: str
    flow: queues.Flow | None = None


def read_counters(netlink: Netlink) -> Iterator[tuple[Queue, Counts]]:
    """Of the queues that have ever had an IP packet. One request serves the whole namespace."""
    found: dict[int, dict[int, Counts]] = {}
    for body in tc.dump_qdiscs(netlink):
        index, handle = _PLACE.unpack_from(body)
        counts = _COUNTS.unpack_from(attributes(body, _PLACE.size)[_STATISTICS])
        if any(counts):
            found.setdefault(index, {})[handle >> 16] = Counts(*counts)
    for index, qdiscs in found.items():
        if tc.HTB >> 16 in qdiscs:
            yield from _of_interface(netlink, index, qdiscs)


def _of_interface(
    netlink: Netlink, index: int, qdiscs: dict[int, Counts]
) -> Iterator[tuple[Queue, Counts]]:
    flows: dict[int, queues.Flow] | None = None
    packets = size = 0
    for number, counts in qdiscs.items():
        if number in queues.NAMES:
            queue = Queue(index, queues.NAMES[number])
        elif queues.is_call(number):
            flows = queues.read_flows(netlink, index) if flows is None else flows
            if number not in flows:
                continue  # the call has just ended
            queue = Queue(index, CALL, flows[number])
        else:
            continue
        # netem's own backlog includes the packets in flight.
        waiting = qdiscs.get(queues.BELOW_NETEM + number, counts)
        packets, size = packets + waiting.backlog_packets, size + waiting.backlog_bytes
        yield queue, Counts(*counts[:2], *waiting[2:])
    # The root also counts for the queues of calls that are gone. It is read before the
    # protocol's queue, so the difference can only be too small, and only until the next reading.
    root = qdiscs[tc.HTB >> 16]
    sent = root.sent_bytes - qdiscs.get(queues.PROTOCOL, Counts()).sent_bytes
    if sent > 0 or root.dropped_packets or packets:
        yield Queue(index, ALL), Counts(max(0, sent), root.dropped_packets, packets, size)
