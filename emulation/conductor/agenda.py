"""What is still to be played, in order. A workload's next action is drawn only when needed."""

import random
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count, takewhile
from math import inf

from qosnet.emulation.core.feature import Action, BaseScenario, TimedWorkload
from qosnet.emulation.core.parsing import workload_prefix

_Stream = Iterator[tuple[int, Action]]


class Agenda:
    """Times are scenario time. At a tie, what was added first comes first."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Action, _Stream]] = []
        self._order = count()

    @property
    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else inf

    def add(self, time: int, action: Action) -> None:
        self._draw(iter([(time, action)]))

    def add_scenario(self, scenario: BaseScenario) -> None:
        for event in scenario.events:
            self.add(event.at, event.action)
        for index, entry in enumerate(scenario.workloads):
            self._draw(_stream(entry, index, scenario))

    def pop(self) -> tuple[int, Action]:
        time, _, action, stream = heappop(self._heap)
        self._draw(stream)
        return time, action

    def clear(self) -> None:
        self._heap.clear()

    def _draw(self, stream: _Stream) -> None:
        if following := next(stream, None):
            heappush(self._heap, (following[0], next(self._order), following[1], stream))


def _stream(entry: TimedWorkload, index: int, scenario: BaseScenario) -> _Stream:
    """Each workload has its own random numbers, so that nothing else changes its draws."""
    rng = random.Random(f"load:{index}:{scenario.seed}")
    stop = min(entry.stop or scenario.duration, scenario.duration)
    actions = entry.workload.actions(rng, workload_prefix(index))
    shifted = ((entry.start + time, action) for time, action in actions)
    return takewhile(lambda timed: timed[0] < stop, shifted)
