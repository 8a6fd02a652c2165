"""How long a process may have to wait for its turn, judged by the machine's run queue.

A switch's own lateness does not tell: the scheduler serves one that has slept at once, while its
neighbour, in the middle of a long computation, gets a share of one in hundreds.
"""

import os

from qosnet.node.kernel.machine import cores

_A_TURN = 10_000_000  # a typical piece of a switch's work
_FREE_TURNS = 4  # a queue this short on each core delays nobody
_EVERY = 500_000_000
_AT_THE_START = 2_000_000_000  # all the others are about to begin too


class RunQueue:
    def __init__(self) -> None:
        self._file = os.open("/proc/loadavg", os.O_RDONLY)
        self._cores = cores()
        self._value = _AT_THE_START
        self._next = 0

    def measure(self, now: int) -> int:
        """It rises at once, and falls by half with each reading."""
        if now >= self._next:
            self._next = now + _EVERY
            runnable = int(os.pread(self._file, 128, 0).split()[3].partition(b"/")[0])
            waiting = runnable // self._cores - _FREE_TURNS
            self._value = max(waiting * _A_TURN, self._value // 2)
        return self._value
