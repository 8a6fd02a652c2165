"""Frees what only the cycle collector can, such as an ended call, whose timer refers back to it.

The collector's own threshold is set high, for a quick start. At a modest load it would let
megabytes of ended calls pile up over many minutes.
"""

import gc
from time import thread_time_ns

_NEW_OBJECTS = 1_000  # so an idle switch never collects
_LEAST_PAUSE = 10_000_000_000
_PAUSE_PER_WORK = 2_000  # a switch that holds much collects seldom


class Sweeper:
    def __init__(self, now: int) -> None:
        self._next = now + _LEAST_PAUSE

    def sweep_at_times(self, now: int) -> None:
        if now >= self._next and gc.get_count()[0] > _NEW_OBJECTS:
            began = thread_time_ns()
            gc.collect()
            self._next = now + max(_LEAST_PAUSE, _PAUSE_PER_WORK * (thread_time_ns() - began))
