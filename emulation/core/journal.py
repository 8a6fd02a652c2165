"""The one stream of a run's events, from the switches and from the conductor."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any, TypeVar

from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.records import Event

E = TypeVar("E", bound=Event)

# How long an event waits for earlier ones from other processes.
_REORDERING = SECOND
_time = attrgetter("time")


class Journal:
    """Hands each event to its watchers. Unless they come `in_order`, it sorts them first."""

    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order
        self._waiting: list[Event] = []
        self._prompt: dict[type[Event], list[Callable[[Any], None]]] = {}
        self._ordered: dict[type[Event], list[Callable[[Any], None]]] = {}
        self._log: Callable[[Event], None] | None = None
        self.taps: list[Callable[[Sequence[Event]], None]] = []  # get all events, as they come

    def watch(self, kind: type[E], handler: Callable[[E], None], *, at_once: bool = False) -> None:
        """Have the handler called with each event of that type, in the order of their times.

        On real sockets that is a second later. `at_once` spares the wait, and then only the
        events of each switch are in order.
        """
        if at_once and self._in_order:
            self._ordered.setdefault(kind, []).insert(0, handler)
        else:
            (self._prompt if at_once else self._ordered).setdefault(kind, []).append(handler)

    def watched(self) -> list[type[Event]]:
        return list(self._ordered | self._prompt)

    def log_to(self, log: Callable[[Event], None]) -> None:
        self._log = log

    def record(self, event: Event) -> None:
        self.events((event,))

    def waiting(self) -> list[Event]:
        """Those that have come, and have not been passed on or logged yet."""
        return list(self._waiting)

    def events(self, events: Sequence[Event]) -> None:
        for tap in self.taps:
            tap(events)
        if self._in_order:
            self.deliver(events)
            return
        self._waiting += events
        for event in events:
            for handler in self._prompt.get(type(event), ()):
                handler(event)

    def catch_up(self, now: int) -> None:
        self.release(now - _REORDERING)

    def release(self, until: float) -> None:
        """Pass on all events up to that time. The caller knows that no earlier one is to come."""
        self._waiting.sort(key=_time)
        cut = bisect_right(self._waiting, until, key=_time)
        ready, self._waiting = self._waiting[:cut], self._waiting[cut:]
        self.deliver(ready)

    def deliver(self, events: Iterable[Event]) -> None:
        """Pass on events that are in order already."""
        ordered, log = self._ordered, self._log
        for event in events:
            if log:
                log(event)
            for handler in ordered.get(type(event), ()):
                handler(event)
