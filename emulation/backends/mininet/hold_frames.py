"""The frame relay: sends each frame back by the interface that it came from, after a delay.

Standard output is a packet socket. Standard input gives ORDERs, and its end ends the relay. The
arguments are the file for its record, locked while the relay lives, and how late a frame may be.
"""

import ctypes
import fcntl
import mmap
import os
import select
import socket
import struct
import sys
from heapq import heappop, heappush
from itertools import count
from random import random
from time import monotonic_ns, time_ns

ORDER = struct.Struct("=qqq")  # an interface's index, its delay and its jitter
RECORD = struct.Struct("=qq")  # frames that came, and how many of them were late or lost
IPV4 = 0x0800

_SOL_PACKET, _RING, _STATISTICS, _COPY_LARGE, _VERSION, _SECOND_VERSION = 263, 5, 6, 7, 10, 1
_SLOT, _SLOTS, _BLOCK = 2048, 4096, 1 << 15
# The head of a slot: status, length, length here, the frame's place, the time, and the interface.
_HEAD = struct.Struct("=IIIH2xII12xi")
_STATUS = struct.Struct("=I")
_FILLED, _COPIED, _LOSING = 1, 2, 4
_READS_IN_A_ROW = 32  # then the frames that are due have their turn
_MOST_HELD = 200_000  # frames; a flood on a long link must not take all memory
_CLOCK_READING = 20_000  # if two clocks take longer to read, the process was interrupted
_ADDRESSES = slice(26, 34)
_SET_SCHEDULING = {"x86_64": 314, "aarch64": 274}  # the numbers of sched_setattr
_SHORTEST_SLICE = 100_000


def interface_name(index: int) -> str:
    return f"end{index}"


class Relay:
    def __init__(self, port: socket.socket, record: mmap.mmap, slack: int) -> None:
        self._port, self._record, self._slack = port, record, slack
        # An ordinary user's socket buffer holds a few milliseconds of frames. A ring has no cap.
        port.setsockopt(_SOL_PACKET, _VERSION, _SECOND_VERSION)
        port.setsockopt(_SOL_PACKET, _COPY_LARGE, 1)
        layout = struct.pack("=4I", _BLOCK, _SLOTS * _SLOT // _BLOCK, _SLOT, _SLOTS)
        port.setsockopt(_SOL_PACKET, _RING, layout)
        port.setblocking(False)
        self._ring = mmap.mmap(port.fileno(), _SLOTS * _SLOT)
        self._place = 0
        self._links: dict[int, tuple[int, int, tuple[str, int]]] = {}
        self._held: list[tuple[int, int, bytes, tuple[str, int]]] = []
        self._order = count()
        self._arrivals: dict[int, int] = {}  # the latest, by interface
        self._just_sent: dict[bytes, tuple[int, int]] = {}  # by addresses: when due, and when gone
        self._clock_offset = time_ns() - monotonic_ns()
        self._frames = self._late = 0

    def run(self) -> None:
        held, inputs = self._held, [sys.stdin, self._port]
        while True:
            self._send_due()
            RECORD.pack_into(self._record, 0, self._frames, self._late)
            wait = max(0, held[0][0] - monotonic_ns()) / 1e9 if held else None
            if sys.stdin in select.select(inputs, [], [], wait)[0]:
                self._take_orders()
            self._take_frames()

    def _send_due(self) -> None:
        held, send = self._held, self._port.sendto
        while held and (lateness := monotonic_ns() - held[0][0]) >= 0:
            due, _, frame, address = heappop(held)
            self._frames += 1
            self._late += lateness > self._slack
            try:
                send(frame, address)
            except OSError:  # somebody took the device down, which loses frames as a link would
                continue
            self._just_sent[frame[_ADDRESSES]] = due, monotonic_ns()

    def _take_orders(self) -> None:
        orders = os.read(sys.stdin.fileno(), 1000 * ORDER.size)
        if not orders:
            sys.exit()
        for index, delay, jitter in ORDER.iter_unpack(orders):
            self._links[index] = delay, jitter, (interface_name(index), IPV4)

    def _take_frames(self) -> None:
        ring, held, links = self._ring, self._held, self._links
        # The kernel stamps frames with the time of day, which may have been set.
        before, time_of_day, now = monotonic_ns(), time_ns(), monotonic_ns()
        if now - before < _CLOCK_READING:
            self._clock_offset = time_of_day - now
        for _ in range(_READS_IN_A_ROW):
            place = self._place
            if not _STATUS.unpack_from(ring, place)[0] & _FILLED:
                self._just_sent.clear()
                return
            status, length, here, start, seconds, nanoseconds, index = _HEAD.unpack_from(
                ring, place
            )
            start += place
            frame = self._port.recv(length) if status & _COPIED else ring[start : start + here]
            _STATUS.pack_into(ring, place, 0)
            self._place = (place + _SLOT) % len(ring)
            if status & _LOSING:
                self._lose(
                    struct.unpack("II", self._port.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
                )
            if len(frame) < length or len(held) >= _MOST_HELD:
                self._lose(1)
                continue
            while index not in links:  # its order was sent before its first frame
                self._take_orders()
            delay, jitter, address = links[index]
            if jitter:
                delay = max(0, delay + round((2 * random() - 1) * jitter))
            arrival = seconds * 1_000_000_000 + nanoseconds - self._clock_offset
            # A frame that is back before its sending has ended met no queue on the way. It makes
            # up here for having left late, so that lateness does not add up along a path.
            due, gone = self._just_sent.get(frame[_ADDRESSES], (0, 0))
            if due < arrival <= gone:
                arrival = due
            arrival = self._arrivals[index] = max(arrival, self._arrivals.get(index, 0))
            heappush(held, (arrival + delay, next(self._order), frame, address))

    def _lose(self, frames: int) -> None:
        self._frames += frames
        self._late += frames


def ask_to_wake_on_time(pid: int = 0) -> None:
    """On a busy machine. From Linux 6.12, an ordinary user gets most of that by a short slice."""
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        if number := _SET_SCHEDULING.get(os.uname().machine):
            wish = struct.pack("=IIQiIQ16x", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SHORTEST_SLICE)
            ctypes.CDLL(None).syscall(number, pid, wish, 0)


def main() -> None:
    file = os.open(sys.argv[1], os.O_RDWR)
    fcntl.flock(file, fcntl.LOCK_EX)
    ask_to_wake_on_time()
    port = socket.socket(fileno=sys.stdout.fileno())
    relay = Relay(port, mmap.mmap(file, RECORD.size), int(sys.argv[2]))
    print("ready", file=sys.stderr, flush=True)
    relay.run()


if __name__ == "__main__":
    main()
