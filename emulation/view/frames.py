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
_FULL = 250  # the byte that stands for all of a link's capacity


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


class Loads(NamedTuple):
    cells: bytes  # for each frame and direction, a share of its capacity
    means: list[float]  # for each direction, a share of its capacity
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

    def so_far(self) -> Loads:
        directions = len(self._levels)
        means, totals = [0.0] * directions, [0.0] * self.frames
        cells = bytearray(self.frames * directions)
        changing = self._capacities()
        for direction, (key, level) in enumerate(self._levels.items()):
            if not level.has_changed:
                continue
            rates = level.means()
            capacities = changing.get(key) or [self._usage[key].capacity] * self.frames
            shares = [rate / (whole or 1) for rate, whole in zip(rates, capacities, strict=True)]
            # Rounded up, so that a link with any load never looks idle.
            column = (min(255, ceil(share * _FULL - 1e-6)) for share in shares)
            cells[direction::directions] = bytes(column)
            means[direction] = round(sum(shares) / self.frames, 5)
            totals = list(map(add, totals, rates))
        return Loads(bytes(cells), means, [round(total) for total in totals])
