"""The policer: token buckets that give the kernel a verdict on each packet of a policed mark.

The kernel's own cannot serve. TBF and HTB hold the excess back and cannot demote it, a bucket of
nf_tables is at least a second deep, eBPF needs root, and the police action is often absent.

Standard input is a socket. Each message on it is an `Order` in JSON, and is answered with that
bucket's `Counts`. The first order for a queue comes with the queue's netlink socket. The argument
is how late a verdict may be.
"""

import json
import select
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from time import time_ns
from typing import NamedTuple

_SECOND = 1_000_000_000
_WORD = 0xFFFFFFFF
_ETHERNET = 14
_IN_A_ROW = 16  # then the other buckets have their turn
_PACKET, _VERDICT, _CONFIGURE = 0x300, 0x301, 0x302
_ID, _DECISION, _TAG, _PAYLOAD = 1, 2, 3, 10
_DROP, _ACCEPT = 0, 1
_HEADER = struct.Struct("=IHH8x")
_ATTRIBUTE = struct.Struct("=HH")
_MOST_WAITING = 8192


class Order(NamedTuple):
    queue: int
    verb: str  # set, read or close
    rate: int = 0
    burst: int = 0
    within: int = 0  # the tag of a conforming packet
    beyond: int | None = None  # that of any other, or None to drop it


class Counts(NamedTuple):
    conforming: int
    excess: int
    late: int  # that waited too long for their verdict, or were lost for want of room to wait


class TokenBucket:
    """It starts full. Tokens are bits times 10^9, so that nothing is rounded."""

    def __init__(self, rate: int, burst: int, now: int) -> None:
        self._rate, self._time = rate, now
        self._depth = self._tokens = burst * 8 * _SECOND

    def change(self, rate: int, burst: int, now: int) -> None:
        """It keeps its tokens, so setting it again and again lets no more through."""
        self.take(0, now)
        self._rate, self._depth = rate, burst * 8 * _SECOND

    def take(self, size: int, now: int) -> bool:
        earned = max(0, now - self._time) * self._rate
        self._tokens = min(self._depth, self._tokens + earned)
        # Two cores' packets may come out of order. A long step back is the clock being set.
        if not 0 < self._time - now < _SECOND:
            self._time = now
        if fits := (cost := size * 8 * _SECOND) <= self._tokens:
            self._tokens -= cost
        return fits


def _message(kind: int, queue: int, *attributes: tuple[int, bytes]) -> bytes:
    body = struct.pack("!2xH", queue)
    for key, value in attributes:
        body += _ATTRIBUTE.pack(4 + len(value), key) + value + bytes(-len(value) % 4)
    return _HEADER.pack(_HEADER.size + len(body), kind, 1) + body


def bind_request(queue: int) -> bytes:
    """Take the queue, and be told of each packet as far as its IP header's length field."""
    settings = (1, struct.pack("!B3x", 1)), (2, struct.pack("!IB", 4, 2))
    return _message(_CONFIGURE, queue, *settings, (3, struct.pack("!I", _MOST_WAITING)))


def _attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = _HEADER.size + 4
    while offset < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        yield kind, data[offset + 4 : offset + length]
        offset += (length + 3) & ~3


class Meter:
    def __init__(self, descriptor: int, order: Order, slack: int) -> None:
        self.socket = socket.socket(fileno=descriptor)
        self.socket.setblocking(False)
        self._order, self._slack = order, slack
        self._bucket = TokenBucket(order.rate, order.burst, time_ns())
        self._conforming = self._excess = self._late = self._last_id = 0

    def change(self, order: Order) -> None:
        self._order = order
        self._bucket.change(order.rate, order.burst, time_ns())

    def counts(self) -> Counts:
        return Counts(self._conforming, self._excess, self._late)

    def serve(self, most: int) -> None:
        with suppress(BlockingIOError):
            for _ in range(most):
                data = self.socket.recv(4096)
                if _HEADER.unpack_from(data)[1] == _PACKET:
                    self._judge(dict(_attributes(data)))

    def _judge(self, packet: dict[int, bytes]) -> None:
        # By when the kernel saw it, so that the verdict does not depend on when this process runs.
        now, number = time_ns(), int.from_bytes(packet[_ID][:4])
        waited = (now - int.from_bytes(packet.get(_TAG, b""))) & _WORD
        self._late += (waited > self._slack) + ((number - self._last_id - 1) & _WORD)
        self._last_id = number
        fits = self._bucket.take(int.from_bytes(packet[_PAYLOAD][2:4]) + _ETHERNET, now - waited)
        self._conforming += fits
        self._excess += not fits
        tag = self._order.within if fits else self._order.beyond
        decision = _DECISION, struct.pack("!II", _DROP if tag is None else _ACCEPT, number)
        tagging = _TAG, struct.pack("!I", tag or 0)
        self.socket.send(_message(_VERDICT, self._order.queue, decision, tagging))


def main() -> None:
    control, poller = socket.socket(fileno=0), select.poll()
    poller.register(control, select.POLLIN)
    by_queue: dict[int, Meter] = {}
    by_descriptor: dict[int, Meter] = {}
    while True:
        for descriptor, _ in poller.poll():
            if descriptor in by_descriptor:
                by_descriptor[descriptor].serve(_IN_A_ROW)
            if descriptor != control.fileno():
                continue
            data, handed, _, _ = socket.recv_fds(control, 4096, 1)
            if not data:
                return
            order = Order(*json.loads(data))
            for new in handed:
                by_queue[order.queue] = by_descriptor[new] = Meter(new, order, int(sys.argv[1]))
                poller.register(new, select.POLLIN)
            meter = by_queue[order.queue]
            meter.serve(_MOST_WAITING)
            if order.verb == "set":
                meter.change(order)
            elif order.verb == "close":
                poller.unregister(meter.socket)
                del by_queue[order.queue], by_descriptor[meter.socket.fileno()]
                meter.socket.close()
            control.send(json.dumps(meter.counts()).encode())


if __name__ == "__main__":
    main()
