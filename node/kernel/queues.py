"""How a link's capacity is shared.

HTB first serves the classes that are within their own rate, then lends what is left of the link,
by priority. Protocol messages and calls have rates of their own. The three traffic classes have
next to none, so they get only what is left, in strict order. With weights, the four assured
classes take turns at their one priority.
"""

import socket
from typing import NamedTuple

from msgspec import Struct

from qosnet.node.kernel import tc
from qosnet.node.kernel.netlink import Netlink
from qosnet.node.kernel.plan import Interface
from qosnet.protocols.core.config import MILLISECOND, SECOND, PortConfig

FRAME = 1514  # the largest, as HTB counts it: with the Ethernet header
TIMER_SLACK = 4 * MILLISECOND  # how late the shaper may wake: one tick of a usual kernel
EXPEDITED = 46
DSCPS = {"best_effort": 0, "assured": 10, "premium": EXPEDITED} | {
    f"af{grade}": 8 * grade + 2 for grade in (1, 2, 3, 4)
}
TRANSPORTS = (socket.IPPROTO_UDP, socket.IPPROTO_TCP)

# Class numbers. `tc` prints them in hexadecimal.
_LINK, PROTOCOL, _PREMIUM, _ASSURED, _BEST_EFFORT, _FIRST_CALL = 1, 0x10, 0x20, 0x30, 0x40, 0x100
BELOW_NETEM = 0x4000  # added to a class's number, for the handle of a queue under netem
_GRADES = {_ASSURED + grade: grade for grade in (1, 2, 3, 4)}  # by class, if they have weights
NAMES = {_PREMIUM: "premium", _ASSURED: "assured", _BEST_EFFORT: "best_effort"} | {
    number: f"af{grade}" for number, grade in _GRADES.items()
}
# Filters by position: the protocol's, two for each call, then those for DSCPs.
_FIRST_CALL_FILTER, _FIRST_DSCP_FILTER = 2, 0xFF0
MAX_CALLS = (_FIRST_DSCP_FILTER - _FIRST_CALL_FILTER) // len(TRANSPORTS)
# (DSCP, mask, class). Each assured class's patterns, then six that cover AF11 to AF43 and no more.
_DSCP_CLASSES = [(EXPEDITED, 0b111111, _PREMIUM)] + [
    (grade << 3 | drop, grade_mask << 3 | drop_mask, number)
    for grade, grade_mask, number in (
        *((grade, 0b111, number) for number, grade in _GRADES.items()),
        *((0b001, 0b111, _ASSURED), (0b010, 0b110, _ASSURED), (0b100, 0b111, _ASSURED)),
    )
    for drop, drop_mask in ((0b010, 0b011), (0b100, 0b111))
]

# A bucket holds this long at its rate, so that a timer which fires late loses no capacity.
_LINK_BUCKET = TIMER_SLACK
_CALL_BUCKET = 10 * MILLISECOND
_CLASS_QUEUE = 100 * MILLISECOND
_CALL_QUEUE = 250 * MILLISECOND  # beyond the call's burst
_LEAST_QUEUE = 16  # frames, unless the link gives a size
# Protocol messages are never dropped here, and a database exchange passes at once.
_PROTOCOL_QUEUE = 100_000
_PROTOCOL_BUCKET = 64_000
# A call may borrow this much, so that a program can send the reserved rate as payload.
_HEADERS_PERCENT = 5
# netem's own limit counts the packets in flight, and must never bind. It only bounds memory.
_SMALLEST_FRAME = 42
_NETEM_SPARE = 20_000


class Service(Struct, frozen=True):
    """What the kernel gives a traffic class on a link end."""

    name: str
    priority: int  # the least is served first
    ceiling_bps: int
    share: float  # of what its priority gets, while all the classes there have packets


class Flow(NamedTuple):
    """The packets that ride a call, by their addresses and ports. A port of 0 is any."""

    source: int
    destination: int
    port: int
    source_port: int = 0

    @property
    def breadth(self) -> int:
        """From 0 to 3. Of two calls that match a packet, the narrower carries it."""
        return 2 * (not self.port) + (not self.source_port)

    def overlaps(self, other: "Flow") -> bool:
        ports = zip(self[2:], other[2:], strict=True)
        return self[:2] == other[:2] and all(a == b or not (a and b) for a, b in ports)


class _Queue(NamedTuple):
    """A class's qdiscs, each the child of the one before, as a kind and its settings."""

    number: int
    qdiscs: list[tuple[str, bytes]]

    def places(self) -> list[tuple[int, int]]:
        """The parent and the handle of each qdisc."""
        top, below = self.number << 16, (BELOW_NETEM + self.number) << 16
        return [(tc.HTB | self.number, top), (top | 1, below)][: len(self.qdiscs)]

    def kinds(self) -> list[str]:
        return [kind for kind, _ in self.qdiscs]

    def requests(self, index: int, before: "_Queue | None" = None) -> list[bytes]:
        """Those that make it, or turn `before` into it."""
        stays = before is not None and before.kinds() == self.kinds()
        ask = tc.change_qdisc if stays else tc.add_qdisc
        pairs = zip(self.places(), self.qdiscs, strict=True)
        requests = [ask(index, *place, qdisc) for place, (_, qdisc) in pairs]
        if before is None or stays:
            return requests
        return [tc.delete_qdisc(index, tc.HTB | self.number), *requests]


def protocol_matches(destination: int, port: int) -> list[tc.Match]:
    """Protocol datagrams alone go to the protocol's port at a link end's address."""
    return _flow_matches(socket.IPPROTO_UDP, destination, port)


def _flow_matches(
    transport: int, destination: int, port: int, source_port: int = 0
) -> list[tc.Match]:
    if not (port or source_port):
        return [tc.Match(16, destination)]
    mask = (0xFFFF0000 if source_port else 0) | (0xFFFF if port else 0)
    return [
        tc.Match(20, source_port << 16 | port, mask),
        tc.Match(16, destination),
        tc.Match(8, transport << 16, 0xFF0000),
    ]


def _bytes_in(time: int, rate: int) -> int:
    return rate * time // (8 * SECOND)


def _bucket(time: int, rate: int) -> int:
    return max(_bytes_in(time, rate), FRAME)


def _shares(interface: Interface) -> dict[int, tc.Share]:
    whole, sharing = max(1, interface.config.capacity // 8), interface.sharing
    premium = max(1, round(whole * sharing.premium_share)) if sharing.premium_share else whole
    assured = _GRADES if sharing.assured_weights else (_ASSURED,)
    return {
        _LINK: tc.Share(whole, whole, 0),
        PROTOCOL: tc.Share(whole, whole, 0),
        _PREMIUM: tc.Share(1, premium, 2),
        **dict.fromkeys(assured, tc.Share(1, whole, 3)),
        _BEST_EFFORT: tc.Share(1, whole, 4),
    }


def _queue(interface: Interface, number: int, rate: int, kind: str, limit: int) -> _Queue:
    """A FIFO, below netem if that delays the link. So the limit counts only what waits."""
    config, qdiscs = interface.config, [(kind, tc.fifo(kind, limit))]
    if interface.netem and (config.delay or config.jitter):
        waiting = limit if kind == "pfifo" else limit // _SMALLEST_FRAME
        in_flight = _bytes_in(config.delay + config.jitter, rate) // _SMALLEST_FRAME
        netem = tc.netem(config.delay, waiting + in_flight + _NETEM_SPARE, config.jitter)
        qdiscs.insert(0, ("netem", netem))
    return _Queue(number, qdiscs)


def class_limit(config: PortConfig) -> tuple[str, int]:
    """The kind of each traffic class's FIFO, and the packets or bytes that it holds."""
    capacity, (amount, unit) = config.capacity, config.queue
    if unit == "auto":
        # Counting packets makes a small probe as likely to be lost as the traffic around it.
        return "pfifo", max(_bytes_in(_CLASS_QUEUE, capacity) // FRAME, _LEAST_QUEUE)
    if unit == "pkt":
        return "pfifo", amount
    return "bfifo", amount if unit == "B" else _bucket(amount, capacity)


def link_bucket(rate: int) -> int:
    return _bucket(_LINK_BUCKET, rate)


def call_ceiling(rate: int) -> tuple[int, int]:
    """The most that a call's class sends: a rate, and a bucket in bytes."""
    return rate + rate * _HEADERS_PERCENT // 100, _bucket(_CALL_BUCKET, rate)


def _class_queues(interface: Interface) -> list[_Queue]:
    return [
        _queue(interface, number, interface.config.capacity, *class_limit(interface.config))
        for number in _shares(interface)
        if number in NAMES
    ]


def _call_queue(interface: Interface, slot: int, rate: int, burst: int) -> _Queue:
    size = max(burst + _bytes_in(_CALL_QUEUE, rate), _LEAST_QUEUE * FRAME)
    return _queue(interface, _FIRST_CALL + slot, rate, "bfifo", size)


def _classes(interface: Interface) -> list[bytes]:
    weights, requests = interface.sharing.assured_weights or (), []
    quanta = {n: FRAME * w // min(weights) for n, w in zip(_GRADES, weights, strict=False)}
    for number, share in _shares(interface).items():
        bucket = link_bucket(8 * share.ceiling)
        bucket += _PROTOCOL_BUCKET if number == PROTOCOL else 0
        parent = 0 if number == _LINK else _LINK
        requests.append(
            tc.add_class(interface.index, parent, number, share, bucket, quanta.get(number, FRAME))
        )
    return requests


def _dscp_filters(interface: Interface) -> dict[int, bytes]:
    """By position."""
    shares = _shares(interface)
    return {
        at: tc.add_filter(interface.index, at, [tc.Match(0, dscp << 18, mask << 18)], number)
        for at, (dscp, mask, number) in enumerate(_DSCP_CLASSES, _FIRST_DSCP_FILTER)
        if number in shares
    }


def shape(interface: Interface, protocol_port: int) -> list[bytes]:
    """The requests that give a bare interface its classes."""
    index = interface.index
    requests = [tc.add_qdisc(index, tc.ROOT, tc.HTB, tc.htb(_BEST_EFFORT)), *_classes(interface)]
    # The switch's transport delays protocol messages, so netem must not.
    undelayed = tc.fifo("pfifo", _PROTOCOL_QUEUE)
    requests.append(tc.add_qdisc(index, tc.HTB | PROTOCOL, PROTOCOL << 16, undelayed))
    for queue in _class_queues(interface):
        requests += queue.requests(index)
    ours = protocol_matches(interface.peer_address, protocol_port)
    requests.append(tc.add_filter(index, 1, ours, PROTOCOL))
    return [*requests, *_dscp_filters(interface).values()]


def reshape(before: Interface, after: Interface) -> list[bytes]:
    """The requests that change what `shape` set. A queue that keeps its kind keeps its packets."""
    index, requests = after.index, _classes(after)
    old_queues = {queue.number: queue for queue in _class_queues(before)}
    for new in _class_queues(after):
        requests += new.requests(index, old_queues.pop(new.number, None))
    old_filters, filters = _dscp_filters(before), _dscp_filters(after)
    requests += [request for at, request in filters.items() if at not in old_filters]
    requests += [tc.delete_filter(index, at) for at in old_filters if at not in filters]
    return requests + [tc.delete_class(index, number) for number in old_queues]


def read_services(netlink: Netlink, interface: Interface) -> list[Service]:
    """In the order in which they are served."""
    held = {each.handle - tc.HTB: each for each in tc.read_classes(netlink, interface.index)}
    found = [
        (NAMES[n], tc.share_of(held[n]), tc.quantum_of(held[n])) for n in sorted(held) if n in NAMES
    ]
    services = []
    for name, (_, ceiling, priority), quantum in found:
        whole_round = sum(turn for _, share, turn in found if share.priority == priority)
        services.append(Service(name, priority, 8 * ceiling, quantum / whole_round))
    return services


def add_call(interface: Interface, slot: int, flow: Flow, rate: int, burst: int) -> list[bytes]:
    """A class and a queue for one flow. Filters are tried in the order of their slots.

    What the flow sends beyond its rate waits, or is lost, in a queue that it shares with nobody.
    """
    index, number = interface.index, _FIRST_CALL + slot
    requests = [
        _call_class(index, slot, rate),
        *_call_queue(interface, slot, rate, burst).requests(index),
    ]
    for position, transport in zip(_call_filters(slot), TRANSPORTS, strict=True):
        matches = [*_flow_matches(transport, *flow[1:]), tc.Match(12, flow.source)]
        requests.append(tc.add_filter(index, position, matches, number))
    return requests


def _call_class(index: int, slot: int, rate: int) -> bytes:
    own, (ceiling, bucket) = max(1, -(-rate // 8)), call_ceiling(rate)
    share = tc.Share(own, max(own, ceiling // 8), 1)
    return tc.add_class(index, _LINK, _FIRST_CALL + slot, share, bucket, FRAME)


def resize_call(interface: Interface, slot: int, rate: int, burst: int) -> list[bytes]:
    """In place, so that the packets in its queue stay."""
    queue = _call_queue(interface, slot, rate, burst)
    return [_call_class(interface.index, slot, rate), *queue.requests(interface.index, queue)]


def change_call(
    before: Interface, after: Interface, slot: int, rate: int, burst: int
) -> list[bytes]:
    """Give a call's queue the link's new delay and jitter."""
    old, new = (_call_queue(each, slot, rate, burst) for each in (before, after))
    return [] if old == new else new.requests(after.index, old)


def delete_call(interface: Interface, slot: int) -> list[bytes]:
    requests = [tc.delete_filter(interface.index, position) for position in _call_filters(slot)]
    return [*requests, tc.delete_class(interface.index, _FIRST_CALL + slot)]


def read_call_slots(netlink: Netlink, interface: Interface) -> list[int]:
    numbers = (each.handle - tc.HTB for each in tc.read_classes(netlink, interface.index))
    return [number - _FIRST_CALL for number in numbers if number >= _FIRST_CALL]


def is_call(number: int) -> bool:
    """Whether a class, or the queue that is named after it, is a call's."""
    return 0 <= number - _FIRST_CALL < MAX_CALLS


def read_flows(netlink: Netlink, index: int) -> dict[int, Flow]:
    """What the filters of an interface send into each call's class."""
    flows = {}
    for entry in tc.read_filters(netlink, index, tc.HTB):
        handle, selector = tc.choice_of(entry)
        if is_call(handle - tc.HTB):
            values = {match.offset: match.value for match in tc.matches_of(selector)}
            source_port, port = divmod(values.get(20, 0), 1 << 16)
            flows[handle - tc.HTB] = Flow(values.get(12, 0), values.get(16, 0), port, source_port)
    return flows


def _call_filters(slot: int) -> range:
    first = _FIRST_CALL_FILTER + slot * len(TRANSPORTS)
    return range(first, first + len(TRANSPORTS))
