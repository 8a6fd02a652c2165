"""Spreads a source's restorations over time, as one failure can break thousands of calls."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from msgspec import Struct

from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.timers import Timer

_BATCH = 64
_GAP = MILLISECOND
_LEAST_PAUSE = MILLISECOND
_LONGEST_WAIT = 2 * SECOND
_SLOW_WAITS = SECOND, 30 * SECOND  # the first and the longest


def pause(context: Context) -> int:
    """Lets the news of a change arrive before a route is chosen."""
    return max(context.settings.timers.restore, _LEAST_PAUSE)


class BackOff:
    """Waits that double."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pause = self._wait = pause(context)

    def restart(self) -> int:
        self._wait = self._pause
        return self._wait

    def arm(self, timer: Timer, slowly: bool = False) -> None:
        """For the next try. `slowly` is for what can wait, since the call has a working route."""
        first, longest = _SLOW_WAITS if slowly else (0, _LONGEST_WAIT)
        self._wait = max(min(2 * self._wait, longest), first, self._pause)
        if self._context.may_retry:
            timer.set_by(self._context.now + self._wait)


class _Line(Struct):
    timer: Timer
    waiting: OrderedDict[str, Callable[[], None]]


class Pacer:
    """There is a line per destination, so that a full channel delays no call that avoids it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lines: dict[int, _Line] = {}

    def join(self, destination: int, call: str, go: Callable[[], None]) -> None:
        line = self._line(destination)
        line.waiting[call] = go
        if line.timer.due is None:
            line.timer.set(self._context.now)

    def leave(self, destination: int, call: str) -> None:
        if line := self._lines.get(destination):
            line.waiting.pop(call, None)

    def hold_back(self, destination: int, until: int) -> None:
        """A channel on the way is full."""
        self._line(destination).timer.set(until)

    def _line(self, destination: int) -> _Line:
        if destination not in self._lines:
            timer = self._context.timers.new(partial(self._let_go, destination))
            self._lines[destination] = _Line(timer, OrderedDict())
        return self._lines[destination]

    def _let_go(self, destination: int) -> None:
        line = self._lines[destination]
        if not line.waiting:
            del self._lines[destination]
            return
        for _ in range(min(_BATCH, len(line.waiting))):
            _, go = line.waiting.popitem(last=False)
            go()
            if line.timer.due is not None:  # held back
                return
        line.timer.set(self._context.now + _GAP)
