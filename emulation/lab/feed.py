"""The lab's side of `qosnet watch` and `qosnet log`: its events, without the journal's delay.

The first chunk says how much of events.jsonl came before. Each further one is a line with the
time, and then lines of events. The reader does all the rest, so it costs the lab little.
"""

import json
from collections.abc import Awaitable, Callable, Sequence
from math import inf
from operator import attrgetter

import trio

from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.results.events import LINELESS, EventLines
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.records import Event

_STEP_S = 0.1
_SORTING_DELAY = 60 * MILLISECOND  # so that the events of different switches can be put in order
_MOST_WAITING = 200_000


class _Feed:
    def __init__(self, conductor: Conductor) -> None:
        self._conductor = conductor
        self._lines = EventLines(conductor.topology, conductor.zero)
        self._waiting: list[Event] = []
        self._has_overflowed = False
        self.take(conductor.journal.waiting())

    def take(self, events: Sequence[Event]) -> None:
        self._has_overflowed |= len(self._waiting) > _MOST_WAITING
        if self._has_overflowed:
            self._waiting.clear()
        else:
            self._waiting += (event for event in events if type(event) not in LINELESS)

    def chunk(self, until: float) -> bytes:
        if self._has_overflowed:
            raise EmulationError(f"this command fell over {_MOST_WAITING:,} events behind the lab")
        due = sorted((e for e in self._waiting if e.time <= until), key=attrgetter("time"))
        self._waiting = [event for event in self._waiting if event.time > until]
        for event in due:
            self._lines.add(event, event.time)
        return b"%d\n" % self._conductor.now() + self._lines.take()


async def feed(
    conductor: Conductor, send: Callable[[bytes], Awaitable[object]], follow: bool
) -> None:
    """With `follow` it goes on until it is cancelled. A slow reader only falls behind."""
    assert conductor.path
    conductor.recorder.flush()
    backend, source = conductor.backend, _Feed(conductor)
    head = {
        "folder": str(conductor.path),
        "size": (conductor.path / "events.jsonl").stat().st_size,
        "backend": backend.name,
        "carries_ip": backend.carries_ip,
    }
    conductor.journal.taps.append(source.take)
    try:
        await send(json.dumps(head).encode() + b"\n")
        while follow:
            await send(
                source.chunk(inf if backend.virtual_time else backend.now() - _SORTING_DELAY)
            )
            await trio.sleep(_STEP_S)
        await send(source.chunk(inf))
    finally:
        conductor.journal.taps.remove(source.take)
