"""Turns a run's changes into the frames of its replay."""

from array import array
from collections.abc import Callable
from itertools import accumulate
from math import ceil
from operator import add
from typing import NamedTuple

from qosnet.emulation.results.audit.reservations import Reservations

Seconds = Callable[[int], float]  # scenario time, from the journal's clock

_MOST_FRAMES, _FEWEST_FRAMES = 240, 24
_MAX_CELLS = 400_000
_FULL = 240  # the byte for all of a link's capacity. Each step of the legend is then a whole one


class Level:
    """The mean, in each frame, of a quantity that changes in steps, in any order."""

    def __init__(self, end: float, frames: int) -> None:
        self._frames = frames
        self._per_second = frames / (end or 1)
        self._rises = array("d", bytes(8 * (frames + 1)))

    def change(self, time: float, step: float) -> None:
        place = time * self._per_second if time > 0 else 0
        frame = int(place)
        if frame < self._frames:
            late = step * (place - frame)
            self._rises[frame] += step - late
            self._rises[frame + 1] += late

    @property
    def has_changed(self) -> bool:
        return any(self._rises)

    def means(self) -> list[float]:
        return [max(0.0, round(mean, 2)) for mean in accumulate(self._rises[:-1])]


def cell(rate: float, capacity: float) -> int:
    """A share of the capacity. It is rounded up, so that a link with any load never looks idle."""
    return min(255, ceil(rate / (capacity or 1) * _FULL - 1e-6))


class Loads(NamedTuple):
    cells: bytes  # for each frame and direction, a share of its capacity
    totals: list[float]  # for each frame, in bit/s


class LinkLoads:
    """What is reserved on each link: from `a` to `b` at twice its id, and back at the next."""

    def __init__(self, reservations: Reservations, end: float, seconds: Seconds) -> None:
        self._usage = reservations.usage
        self._resizes = reservations.resizes
        self._end = end
        self._seconds = seconds
        self.frames = max(_FEWEST_FRAMES, min(_MOST_FRAMES, _MAX_CELLS // (len(self._usage) or 1)))
        self._levels = {direction: Level(end, self.frames) for direction in self._usage}
        reservations.observers.append(self._change)

    def _change(self, time: int, node: int, link: int, step: int) -> None:
        self._levels[node, link].change(self._seconds(time), step)

    def _capacities(self) -> dict[tuple[int, int], list[float]]:
        """In each frame, of the directions that were changed."""
        levels: dict[tuple[int, int], Level] = {}
        for time, node, link, step in self._resizes:
            if (node, link) not in levels:
                levels[node, link] = Level(self._end, self.frames)
                levels[node, link].change(0, self._usage[node, link].capacity)
            levels[node, link].change(0, -step)
            levels[node, link].change(self._seconds(time), step)
        return {key: level.means() for key, level in levels.items()}

    def reserved(self) -> Loads:
        return self.loads(dict(enumerate(self._levels.values())))

    def loads(self, levels: dict[int, Level]) -> Loads:
        """Of any rates, by direction."""
        keys, totals = list(self._usage), [0.0] * self.frames
        cells = bytearray(self.frames * len(keys))
        changing = self._capacities()
        for direction, level in levels.items():
            if not level.has_changed:
                continue
            key, rates = keys[direction], level.means()
            capacities = changing.get(key) or [self._usage[key].capacity] * self.frames
            cells[direction :: len(keys)] = bytes(map(cell, rates, capacities))
            totals = list(map(add, totals, rates))
        return Loads(bytes(cells), [round(total) for total in totals])

    def resizes(self) -> list[tuple[float, int, int]]:
        """When each direction was given a new capacity, and the step."""
        directions = {key: direction for direction, key in enumerate(self._usage)}
        return [
            (self._seconds(time), directions[node, link], step)
            for time, node, link, step in self._resizes
            if step
        ]
