"""A timer finer than Trio's, which rounds waits up to a millisecond."""

import ctypes
import os
import time

from qosnet.node.kernel import linux

_ABSOLUTE = 1


class Alarm:
    """A timerfd on the monotonic clock: readable from the time set until it is set again."""

    def __init__(self) -> None:
        self._descriptor = linux.call("timerfd_create", time.CLOCK_MONOTONIC, os.O_CLOEXEC)
        self._setting = (ctypes.c_long * 4)()  # the period, which stays 0, then the time

    def fileno(self) -> int:
        return self._descriptor

    def set(self, when: int | None) -> None:
        self._setting[2], self._setting[3] = divmod(when or 0, 1_000_000_000)
        linux.call("timerfd_settime", self._descriptor, _ABSOLUTE, self._setting, None)
