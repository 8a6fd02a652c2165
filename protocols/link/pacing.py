"""How long advertisements of load wait for each other."""

from qosnet.protocols.core.config import MILLISECOND, Intervals

_LONGEST_WAIT = 500 * MILLISECOND
_GATHERED = 8
_MOST_HOPS = 256
_MEMORY = 16  # advertisements


class Pacing:
    """For about as long as eight take to come. So the faster load changes, the less they wait.

    In a quiet network they go at once, since a wait would gather nothing.
    """

    def __init__(self, timers: Intervals) -> None:
        # Never much beside how stale the hold-down lets them be, or how late a refresh may come.
        slack = timers.max_age - timers.refresh
        self._longest = min(timers.advertise_hold_down // 2, slack // _MOST_HOPS, _LONGEST_WAIT)
        self._gap = self._quiet = 4 * self._longest  # a moving mean
        self._last = 0

    def wait(self, now: int) -> int:
        """For one more that is to be passed on."""
        gap, self._last = self._gap + (now - self._last - self._gap) // _MEMORY, now
        self._gap = gap if gap < self._quiet else self._quiet
        if gap >= self._longest:
            return 0
        return gap * _GATHERED if gap * _GATHERED < self._longest else self._longest

    def end(self) -> None:
        self._longest = 0
