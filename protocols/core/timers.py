"""Deadlines, kept without a clock: whoever drives the switch says what time it is."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush

_SWEEP_FROM = 256


class Timer:
    """One restartable deadline."""

    __slots__ = ("_action", "_ticket", "_timers", "due")

    def __init__(self, timers: "Timers", action: Callable[[], None]) -> None:
        self._timers = timers
        self._action = action
        self._ticket = 0
        self.due: int | None = None

    def set(self, due: int) -> None:
        self.due = due
        self._ticket = self._timers._push(due, self)

    def set_by(self, due: int) -> None:
        """Fire at `due` at the latest."""
        if self.due is None or due < self.due:
            self.set(due)

    def cancel(self) -> None:
        self.due = None
        self._ticket = 0

    def discard(self) -> None:
        """Cancel for good. The heap keeps the timer a while, but not what its action refers to."""
        self.cancel()
        self._action = _nothing


def _nothing() -> None:
    pass


class Timers:
    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Timer]] = []
        self._tickets = 0
        self._sweep_at = _SWEEP_FROM

    def new(self, action: Callable[[], None]) -> Timer:
        """A timer that is not set yet."""
        return Timer(self, action)

    def at(self, due: int, action: Callable[[], None]) -> Timer:
        timer = Timer(self, action)
        timer.set(due)
        return timer

    def run(self, now: int) -> None:
        """Fire what is due, first in first out at ties."""
        heap = self._heap
        while heap and heap[0][0] <= now:
            _, ticket, timer = heappop(heap)
            if timer._ticket == ticket:
                timer.cancel()
                timer._action()

    def deadline(self) -> int | None:
        heap = self._heap
        while heap:
            due, ticket, timer = heap[0]
            if timer._ticket == ticket:
                return due
            heappop(heap)
        return None

    def _push(self, due: int, timer: Timer) -> int:
        heap = self._heap
        if len(heap) > self._sweep_at:
            # Cancelled entries would otherwise stay until their time, which may be far off.
            heap[:] = [entry for entry in heap if entry[2]._ticket == entry[1]]
            heapify(heap)
            self._sweep_at = _SWEEP_FROM + 2 * len(heap)
        self._tickets += 1
        heappush(heap, (due, self._tickets, timer))
        return self._tickets
