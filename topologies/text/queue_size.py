"""The size of a link's queues, which people give in packets, bytes or time."""

from typing import NamedTuple

from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError, quoted

_PACKET_UNITS = ("pkt", "pkts", "p", "packet", "packets")
_MOST = {"pkt": 10**7, "B": 4 * 10**9, "ns": 3600 * 10**9}
_FULL_FRAME = 1514


class QueueSize(NamedTuple):
    """`unit` is `pkt`, `B` or `ns`, a time at the link's capacity; or `auto`, with no amount."""

    amount: int
    unit: str = "pkt"


AUTO_QUEUE = QueueSize(0, "auto")


def parse_queue(text: str) -> QueueSize:
    """`20pkt`, `30kB`, `50ms` or `auto`."""
    if text.strip() == AUTO_QUEUE.unit:
        return AUTO_QUEUE
    number, unit = units.split_quantity(text) or ("", "")
    if unit.casefold() in _PACKET_UNITS:
        packets = units.parse_decimal(number)
        if packets != packets.to_integral_value():
            raise InputError(f"{quoted(text)} is not a whole number of packets")
        return check_queue(QueueSize(int(packets)))
    if units.is_time_unit(unit):
        return check_queue(QueueSize(units.parse_time(text), "ns"))
    if unit.casefold().endswith(("b", "byte", "bytes")):
        return check_queue(QueueSize(units.parse_size(text), "B"))
    raise InputError(f"{quoted(text)} is not a queue size: write it like 20pkt, 30kB or 50ms")


def check_queue(size: QueueSize) -> QueueSize:
    if not isinstance(size, QueueSize) or (size != AUTO_QUEUE and size.unit not in _MOST):
        raise InputError(f"a queue must be a QueueSize in pkt, B or ns, not {quoted(size)}")
    if size == AUTO_QUEUE:
        return size
    if size.amount <= 0:
        raise InputError("a queue's size must be above zero")
    if size.unit == "B" and size.amount < _FULL_FRAME:
        raise InputError(f"a queue must hold one full-size frame, of {_FULL_FRAME}B")
    if size.amount > _MOST[size.unit]:
        most = human_queue(QueueSize(_MOST[size.unit], size.unit))
        raise InputError(f"a queue can hold at most {most}")
    return size


def format_queue(size: QueueSize) -> str:
    """Text that `parse_queue` reads back exactly."""
    if size.unit == "B":
        return units.format_size(size.amount)
    if size.unit == "ns":
        return units.format_time(size.amount)
    return size.unit if size == AUTO_QUEUE else f"{size.amount}pkt"


def human_queue(size: QueueSize) -> str:
    if size.unit == "B":
        return units.human_size(size.amount)
    if size.unit == "ns":
        return units.human_time(size.amount)
    return size.unit if size == AUTO_QUEUE else f"{size.amount:,} pkt"
