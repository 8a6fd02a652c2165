"""What is still to be played, in order. A workload's next action is drawn only when needed."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf

from qosnet.emulation.core.feature import Action, BaseScenario, Run, TimedWorkload
from qosnet.emulation.core.parsing import workload_prefix, workload_rng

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

    def add_scenario(self, run: Run) -> None:
        scenario = run.scenario
        for event in scenario.events:
            self.add(event.at, event.action)
        for index, entry in enumerate(scenario.workloads):
            if not entry.workload.hand_over(run, stream := _stream(entry, index, scenario)):
                self._draw(stream)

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
    start, stop = entry.start, min(entry.stop or scenario.duration, scenario.duration)
    rng = workload_rng(index, scenario.seed)
    for time, action in entry.workload.actions(rng, workload_prefix(index)):
        if start + time >= stop:
            return
        yield start + time, action
