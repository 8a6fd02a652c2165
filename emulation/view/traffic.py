"""Measured traffic, as a view shows it: on the map, and as series for each queue."""

from collections.abc import Iterable, Iterator
from heapq import nlargest
from pathlib import Path
from typing import NamedTuple

from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.view.frames import Level
from qosnet.emulation.view.model import Queue, Spell, Stream
from qosnet.node.kernel.counters import ALL
from qosnet.topologies.model import Topology

_MAX_SPELLS = 60_000
_MAX_STREAMS = 12
_POINTS_OF_A_STREAM = 300


class Reading(NamedTuple):
    """One row of samples.csv. A direction is twice a link's id, and one more from its `b`."""

    direction: int
    name: str
    call: str | None
    start: float
    end: float
    bits: float
    backlog: int
    drops: int


class Series:
    """Gathers readings by queue. Those that end in the same `width` of time become one spell."""

    def __init__(self, width: float) -> None:
        self._width = width
        self._queues: dict[tuple[int, str, str | None], Queue] = {}

    def add(self, reading: Reading) -> None:
        key, (start, end, bits, backlog, drops) = reading[:3], reading[3:]
        queue = self._queues.get(key) or self._queues.setdefault(key, Queue(*key))
        queue.bits, queue.drops = queue.bits + bits, queue.drops + drops
        queue.backlog = max(queue.backlog, backlog)
        last = queue.spells[-1] if queue.spells else None
        if last and self._width and last.end // self._width == end // self._width:
            queue.spells.pop()
            start, bits = last.start, bits + last.rate * (last.end - last.start)
            backlog, drops = max(backlog, last.backlog), drops + last.drops
        rate = round(bits / (end - start)) if end > start else 0
        queue.spells.append(Spell(round(start, 4), round(end, 4), rate, backlog, drops))

    def queues(self) -> list[Queue]:
        return list(self._queues.values())


def trim(queues: list[Queue]) -> int:
    """Empties the series of the quietest until the rest fit a page. Gives how many those were."""
    room, emptied = _MAX_SPELLS, 0
    for queue in sorted(queues, key=lambda queue: (not queue.drops, -queue.bits)):
        if (room := room - len(queue.spells)) < 0:
            queue.spells, emptied = [], emptied + 1
    return emptied


class Frames:
    """What each direction carried in each frame, and how many packets per second it dropped."""

    def __init__(self, end: float, frames: int) -> None:
        self._end, self._frames = end, frames
        self.rates: dict[int, Level] = {}
        self.drops: dict[int, Level] = {}

    def add(self, reading: Reading) -> None:
        if reading.name == ALL and (span := reading.end - reading.start) > 0:
            for levels, amount in ((self.rates, reading.bits), (self.drops, reading.drops)):
                if amount:
                    if reading.direction not in levels:
                        levels[reading.direction] = Level(self._end, self._frames)
                    levels[reading.direction].change(reading.start, amount / span)
                    levels[reading.direction].change(reading.end, -amount / span)


def read_samples(path: Path, topology: Topology) -> Iterator[Reading]:
    senders = [topology.nodes[link.a].name for link in topology.links]
    for row in read_sheet(path) if path.exists() else ():
        link, end, interval = int(row["link"]), float(row["time_s"]), float(row["interval_s"])
        yield Reading(
            2 * link + (row["from"] != senders[link]),
            row["class"],
            row["call"] or None,
            end - interval,
            end,
            int(row["rate_bps"]) * interval,
            int(row["backlog_bytes"]),
            int(row["dropped_packets"]),
        )


def read_streams(path: Path) -> tuple[list[Stream], int]:
    """The TCP flows that carried most, and how many there were."""
    streams: dict[str, Stream] = {}
    for row in read_sheet(path) if path.exists() else ():
        figures = (float(row[key]) for key in ("time_s", "goodput_bps", "rtt_s", "cwnd_bytes"))
        streams.setdefault(row["flow"], Stream(row["flow"])).points.append(tuple(figures))
    return busiest_streams(streams.values()), len(streams)


def busiest_streams(streams: Iterable[Stream]) -> list[Stream]:
    found = list(streams)
    kept = nlargest(_MAX_STREAMS, found, key=lambda each: sum(point[1] for point in each.points))
    return [Stream(each.id, _thinned(each.points)) for each in found if each in kept]


def _thinned(points: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Means of runs of points, since every nth alone would alias TCP's sawtooth."""
    step = -(-len(points) // _POINTS_OF_A_STREAM) or 1
    runs = (points[at : at + step] for at in range(0, len(points), step))
    return [tuple(round(sum(of) / len(run), 6) for of in zip(*run, strict=True)) for run in runs]
