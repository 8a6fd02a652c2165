"""Both ends of one UDP flow. They share a clock, so the delay is measured one way.

The argument is a `Request` in JSON. An empty line on standard output says that all is ready. A
line on standard input starts the sending, and its end stops it. When the last packets have had
time to arrive, a `Measurement` is printed in JSON.
"""

import json
import os
import random
import select
import socket
import struct
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic_ns, time_ns
from typing import NamedTuple

HEADERS = 42  # Ethernet, IPv4 and UDP
_SECOND = 1_000_000_000
_RECEIVE_TIMES = 35  # SO_TIMESTAMPNS
_STAMP = struct.Struct("=qq")  # when it was sent, and its number
_KERNEL_TIME = struct.Struct("@ll")
_IN_A_ROW = 32


class Request(NamedTuple):
    sender: int  # descriptors of two bound sockets
    receiver: int
    rate: int
    size: int  # of a frame
    train: int  # frames sent back to back
    hold: int | None
    on: int
    off: int
    poisson_seed: str | None
    bucket: int | None  # frames that may leave at once, even after this process ran late
    linger: int  # how long to wait for a packet, once all are sent


class Measurement(NamedTuple):
    start: int  # on the monotonic clock
    elapsed: int  # from the start to the end of sending
    sent: int
    unsent: int  # due, but this process was too slow
    received: int
    arrivals: int  # from the first to the last
    delays: tuple[int, int, int, int] | None  # least, mean, 99th percentile and most
    outage: int
    reordered: int  # arrived after a later one


def schedule(request: Request) -> Iterator[int]:
    """When each packet is due, from the start."""
    gap = request.train * request.size * 8 * _SECOND / request.rate
    rng = random.Random(request.poisson_seed)
    active = 0.0
    while True:
        due = int(active + (active // request.on * request.off if request.off else 0))
        for _ in range(request.train):
            yield due
        active += rng.expovariate(1 / gap) if request.poisson_seed else gap


class Receiver:
    def __init__(self, descriptor: int, spacing: float) -> None:
        # select() waits finer than poll() but takes only low descriptors, and dup() gives one.
        self.socket = socket.socket(fileno=os.dup(descriptor))
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, _RECEIVE_TIMES, 1)
        self.count = self.first = self.last = self.reordered = 0
        self._least, self._total, self._most = sys.maxsize, 0, 0
        self._histogram: Counter[int] = Counter()
        self._spacing, self._outage = spacing, 0.0
        self._next = self._newest_delay = 0

    def drain(self) -> None:
        with suppress(BlockingIOError):
            for _ in range(2 * _IN_A_ROW):
                data, notes, _, _ = self.socket.recvmsg(_STAMP.size, 64)
                if len(data) == _STAMP.size:
                    # The kernel's time of arrival does not depend on when this process runs.
                    seconds, nanoseconds = _KERNEL_TIME.unpack(notes[0][2])
                    self._record(seconds * _SECOND + nanoseconds, *_STAMP.unpack(data))

    def _record(self, arrived: int, sent: int, number: int) -> None:
        delay = max(0, arrived - sent)
        if number >= self._next:
            # The gap since the last arrival, less the spacing. Counted so, a pause of the sender's
            # is no outage, whether it was planned or the machine was busy.
            later = delay - self._newest_delay if self._next else 0
            self._outage = max(self._outage, (number - self._next) * self._spacing + later)
            self._next, self._newest_delay = number + 1, delay
        else:
            self.reordered += 1
        self.count += 1
        self.first, self.last = self.first or arrived, arrived
        self._least, self._most = min(self._least, delay), max(self._most, delay)
        self._total += delay
        coarse = max(0, delay.bit_length() - 8)  # within 1%, in bounded memory
        self._histogram[delay >> coarse << coarse] += 1

    def outage(self, sent: int) -> int:
        """One that lasts to the end counts too."""
        return round(max(self._outage, (sent - self._next) * self._spacing))

    def delays(self) -> tuple[int, int, int, int] | None:
        seen = 0
        for delay, count in sorted(self._histogram.items()):
            seen += count
            if seen >= 0.99 * self.count:
                return self._least, self._total // self.count, max(delay, self._least), self._most
        return None


def send(request: Request, receiver: Receiver, start: int) -> tuple[int, int, int]:
    """Returns how long it took, and how many packets were sent and left unsent."""
    sender = socket.socket(fileno=request.sender)
    sender.setblocking(False)
    address = receiver.socket.getsockname()
    padding = bytes(request.size - HEADERS - _STAMP.size)
    gap = request.size * 8 * _SECOND // request.rate
    credit = sys.maxsize if request.bucket is None else (request.bucket - 1) * gap
    times = schedule(request)
    end = request.hold or sys.maxsize
    due, repaid, sent = next(times), 0, 0  # by `repaid`, the token bucket is full again
    while (now := monotonic_ns() - start) < end:
        wait = min(max(due, repaid - credit), end) - now
        ready, _, _ = select.select([sys.stdin, receiver.socket], [], [], max(0, wait) / _SECOND)
        if sys.stdin in ready:
            break
        receiver.drain()
        for _ in range(_IN_A_ROW):
            now = monotonic_ns() - start
            if due >= end or now < max(due, repaid - credit):
                break
            # With no route, or no room in the first queue, the packet is lost like any other.
            with suppress(OSError):
                sender.sendto(_STAMP.pack(time_ns(), sent) + padding, address)
            due, repaid, sent = next(times), max(repaid, now) + gap, sent + 1
    elapsed = min(end, monotonic_ns() - start)
    return elapsed, sent, max(0, elapsed - due) // max(1, gap)


def main() -> None:
    request = Request(*json.loads(sys.argv[1]))
    receiver = Receiver(request.receiver, request.size * 8 * _SECOND / request.rate)
    print(flush=True)
    sys.stdin.readline()
    start = monotonic_ns()
    elapsed, sent, unsent = send(request, receiver, start)
    patience = request.linger / _SECOND
    while receiver.count < sent and select.select([receiver.socket], [], [], patience)[0]:
        receiver.drain()
    got = receiver.count, receiver.last - receiver.first, receiver.delays(), receiver.outage(sent)
    print(json.dumps(Measurement(start, elapsed, sent, unsent, *got, receiver.reordered)))


if __name__ == "__main__":
    main()
