"""Keeps a bounded part of a stream of any length."""

from collections import Counter
from collections.abc import Collection
from hashlib import blake2b
from heapq import heappush, heappushpop
from itertools import chain, islice, zip_longest
from typing import Generic, TypeVar

from qosnet.emulation.view.model import Points

S = TypeVar("S")

_FINE_BINS = 600
_MAX_POINTS = 50
_TRIALS_PER_POINT = 40


class Sample(Generic[S]):
    """Takes equally from each kind, so that rare outcomes are not lost among common ones.

    Within a kind it goes by a hash of the id, so it needs no seed and favours no time.
    """

    def __init__(self, size: int, pinned: Collection[str]) -> None:
        self.seen = 0
        self._size = size
        self._pinned = pinned
        self._kept: list[S] = []
        self._kinds: dict[object, list[tuple[bytes, int, S]]] = {}

    def add(self, name: str, subject: S, kind: object) -> None:
        self.seen += 1
        if name in self._pinned:
            self._kept.append(subject)
            return
        heap = self._kinds.setdefault(kind, [])
        entry = blake2b(name.encode(), digest_size=8).digest(), self.seen, subject
        (heappush if len(heap) < self._size else heappushpop)(heap, entry)

    def chosen(self) -> list[S]:
        ranked = (sorted(heap, reverse=True) for heap in self._kinds.values())
        in_turns = (entry[2] for entry in chain(*zip_longest(*ranked)) if entry is not None)
        return [*self._kept, *islice(in_turns, self._size)]


class SuccessOverTime:
    def __init__(self, end: float) -> None:
        self._width = (end or 1) / _FINE_BINS
        self._trials: Counter[int] = Counter()
        self._successes: Counter[int] = Counter()

    def add(self, time: float, success: bool) -> None:
        index = min(int(time / self._width), _FINE_BINS - 1)
        self._trials[index] += 1
        self._successes[index] += success

    def points(self) -> Points:
        """In bins wide enough that a point is more than chance. A few trials stand alone."""
        count = self._trials.total()
        bins = min(_MAX_POINTS, max(count // _TRIALS_PER_POINT, min(count, 10)))
        merged: dict[int, list[int]] = {}
        for index in sorted(self._trials):
            merged.setdefault(index * bins // _FINE_BINS, []).append(index)
        points = []
        for indices in merged.values():
            trials = sum(self._trials[index] for index in indices)
            middle = sum((index + 0.5) * self._trials[index] for index in indices) / trials
            successes = sum(self._successes[index] for index in indices)
            points.append((middle * self._width, successes / trials))
        return points


def staircase(durations: Counter[int]) -> Points:
    """The corners of their cumulative distribution, in seconds."""
    total, below = durations.total(), 0
    points = []
    for duration, count in sorted(durations.items()):
        points += [(duration / 1e9, round(step / total, 4)) for step in (below, below + count)]
        below += count
    return points
