"""A load that varies in time."""

from bisect import bisect_left
from itertools import pairwise
from math import inf, sqrt
from typing import Self

from msgspec import Struct

from qosnet.emulation.core.parsing import amount, factor, positive
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.units import format_time, parse_time


class Profile(Struct, frozen=True):
    """A factor on the rate of arrivals, in straight pieces. `areas` are integrals to `times`."""

    times: tuple[int, ...]
    factors: tuple[tuple[float, float], ...]  # at each piece's start and end
    areas: tuple[float, ...]
    last: float | None  # the factor after the last time, unless it all repeats

    @classmethod
    def parse(cls, value: Value) -> Self:
        fields = value.fields("steps", "ramps", "repeat")
        if ("steps" in fields) == ("ramps" in fields):
            raise value.error("give either steps or ramps, like {steps: {0s: 50%, 1h: 120%}}")
        given, points = fields.get("steps") or fields["ramps"], list[tuple[int, float]]()
        for key, each in given.pairs().items():
            time = amount(Value(key, each.file, each.line, each.path), parse_time)
            if points and time <= points[-1][0]:
                raise each.error("list the times in rising order")
            points.append((time, factor(each)))
        if not points or points[0][0]:
            raise given.error("begin at 0s, the load's start")
        if not any(each for _, each in points):
            raise given.error("is 0 throughout")
        if "repeat" in fields:
            if (period := positive(fields["repeat"], parse_time)) < points[-1][0]:
                raise fields["repeat"].error(
                    f"is before the last time, {format_time(points[-1][0])}"
                )
            points += [(period, points[0][1])] * (period > points[-1][0])
        factors = [(a, b if "ramps" in fields else a) for (_, a), (_, b) in pairwise(points)]
        times, areas = [time for time, _ in points], [0.0]
        for (start, end), ends in zip(pairwise(times), factors, strict=True):
            areas.append(areas[-1] + sum(ends) / 2 * (end - start))
        if "repeat" in fields and not areas[-1]:
            raise given.error("is 0 throughout")
        last = None if "repeat" in fields else points[-1][1]
        return cls(tuple(times), tuple(factors), tuple(areas), last)

    @property
    def most(self) -> float:
        return max([self.last or 0, *map(max, self.factors)])

    def when(self, area: float) -> float:
        """The time by which as much has come as a steady load brings in that time. May be never."""
        start = 0.0
        if self.last is None:
            rounds, area = divmod(area, self.areas[-1])
            start = rounds * self.times[-1]
        elif area > self.areas[-1]:
            return self.times[-1] + (area - self.areas[-1]) / self.last if self.last else inf
        if not area:
            return start
        piece = bisect_left(self.areas, area) - 1
        (first, second), left = self.factors[piece], area - self.areas[piece]
        slope = (second - first) / (self.times[piece + 1] - self.times[piece])
        root = sqrt(max(0, first**2 + 2 * slope * left))
        return start + self.times[piece] + 2 * left / (first + root)
