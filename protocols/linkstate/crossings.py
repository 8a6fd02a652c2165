"""What it costs to cross a logical node, going by its advertisement.

A crossing runs from arriving at one border switch to being ready to leave another, so it
includes that switch's error terms and not the outgoing link.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf

from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.messages import Advertisement, Crossing, LinkState, Summary
from qosnet.protocols.linkstate.spans import directions

FREE = Crossing(0, 0, 0, LARGEST, 0.0)


def join(first: Crossing, second: Crossing) -> Crossing:
    return Crossing(
        first.delay + second.delay,
        first.c + second.c,
        first.hops + second.hops,
        min(first.width, second.width),
        first.variance + second.variance,
    )


def over(state: LinkState) -> Crossing:
    return Crossing(state.delay, 0, 1, state.residual, 0.0)


def delay_at(crossing: Crossing, rate: int) -> int:
    return crossing.delay + 8 * SECOND * crossing.c // rate


def variance_at(crossing: Crossing, rate: int) -> float:
    """The part of the delay that depends on the rate is taken to be as uncertain as the rest."""
    return crossing.variance * (delay_at(crossing, rate) / (crossing.delay or inf)) ** 2


def average(crossings: Sequence[Crossing]) -> Crossing:
    """The mean, with the spread added to the variance. The width is the best: a retry is
    cheaper than a group that is never tried."""
    count = len(crossings)
    mean = sum(x.delay for x in crossings) / count
    return Crossing(
        round(mean),
        round(sum(x.c for x in crossings) / count),
        round(sum(x.hops for x in crossings) / count),
        max(x.width for x in crossings),
        sum((x.delay - mean) ** 2 + x.variance for x in crossings) / count,
    )


def least(crossings: Sequence[Crossing]) -> Crossing:
    return Crossing(
        min(x.delay for x in crossings),
        min(x.c for x in crossings),
        min(x.hops for x in crossings),
        LARGEST,
        0.0,
    )


class Interior:
    """The switches that a summary names, and the spans between them."""

    def __init__(self, summary: Summary) -> None:
        self._terms = {
            switch: Crossing(each.d, each.c, 0, LARGEST, 0.0)
            for each in summary.terms
            for switch in each.switches or (None,)
        }
        # By tail. A crossing here has its tail's error terms, and not its head's.
        self.out: dict[int, list[tuple[int, Crossing]]] = {}
        for span in summary.spans:
            for way in directions(span):
                along = Crossing(way.delay, way.c, way.hops, way.width, way.variance)
                step = (way.head, join(self.terms(way.tail), along))
                self.out.setdefault(way.tail, []).append(step)
        self._arrivals: dict[int, dict[int, list[Crossing]]] = {}
        self._ways: dict[tuple[int, int], list[Crossing]] = {}

    def terms(self, switch: int) -> Crossing:
        return self._terms.get(switch) or self._terms.get(None, FREE)

    def ways(self, entry: int, exit_border: int) -> list[Crossing]:
        if (entry, exit_border) not in self._ways:
            last, found = self.terms(exit_border), self.arrivals(entry).get(exit_border, ())
            self._ways[entry, exit_border] = [join(way, last) for way in found]
        return self._ways[entry, exit_border]

    def arrivals(self, entry: int) -> dict[int, list[Crossing]]:
        """To each switch, quickest first, the paths that are wider or shorter than any quicker."""
        if entry in self._arrivals:
            return self._arrivals[entry]
        found: dict[int, list[Crossing]] = {}
        heap = [(0, 0, -LARGEST, 0, entry, 0.0)]
        while heap:
            delay, hops, narrowness, c, switch, variance = heappop(heap)
            known = found.setdefault(switch, [])
            if any(x.hops <= hops and x.width >= -narrowness for x in known):
                continue
            known.append(Crossing(delay, c, hops, -narrowness, variance))
            for head, x in self.out.get(switch, ()):
                figures = (delay + x.delay, hops + x.hops, max(narrowness, -x.width), c + x.c)
                heappush(heap, (*figures, head, variance + x.variance))
        self._arrivals[entry] = found
        return found


def interior(ad: Advertisement) -> Interior | None:
    """None for a switch, and for a group that calls must judge by its average."""
    summary = ad.summary
    if summary is None or summary.averaged:
        return None
    if "interior" not in vars(summary):
        vars(summary)["interior"] = Interior(summary)
    kept: Interior = vars(summary)["interior"]
    return kept


def ways(ad: Advertisement, entry: int, exit_border: int) -> Sequence[Crossing]:
    """Quickest first. Unless the summary is an average, each is one real path."""
    if ad.summary is None:
        return (Crossing(ad.d, ad.c, 0, LARGEST, 0.0),)
    inside = interior(ad)
    return (inside and inside.ways(entry, exit_border)) or (ad.summary.average,)


def ways_in(ad: Advertisement, entry: int, destination: int) -> Sequence[Crossing]:
    """As `ways`, to a destination, which adds no delay. Empty unless the summary names it."""
    inside = interior(ad)
    return inside.arrivals(entry).get(destination, ()) if inside else ()


def through(ad: Advertisement, entry: int, exit_border: int, rate: int = 0) -> Crossing:
    return _with_room(ways(ad, entry, exit_border), rate)


def outward(ad: Advertisement, exit_border: int) -> Crossing:
    """From a source somewhere inside: half a crossing."""
    return _half(ad.summary.average) if ad.summary else through(ad, exit_border, exit_border)


def inward(ad: Advertisement, entry: int, destination: int, rate: int = 0) -> Crossing:
    """To the destination: half a crossing, unless the summary has the very switch."""
    if ad.summary is None:
        return FREE
    if exact := ways_in(ad, entry, destination):
        return _with_room(exact, rate)
    others = sorted({state.border for state in ad.links} - {entry}) if interior(ad) else ()
    return _half(average([through(ad, entry, border) for border in others] or [ad.summary.average]))


def floor(ad: Advertisement) -> Crossing:
    """The least that any crossing is advertised to take."""
    return ad.summary.least if ad.summary else through(ad, ad.origin, ad.origin)


def _with_room(found: Sequence[Crossing], rate: int) -> Crossing:
    """The first that has the rate free, or else the widest."""
    for way in found:
        if way.width >= rate:
            return way
    return max(found, key=lambda way: way.width)


def _half(crossing: Crossing) -> Crossing:
    """No summary tells the bandwidth to a switch inside, so the width is left open."""
    x = crossing
    return Crossing(x.delay // 2, x.c // 2, x.hops // 2, LARGEST, x.variance / 4)
