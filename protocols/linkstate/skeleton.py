"""Reduces a group to the paths that join its borders.

Dead ends are cut off and chains of switches become single spans, which loses nothing. If too many
cycles are left, the least used spans go too. Load plays no part, so it never changes the shape.
"""

from collections import Counter
from collections.abc import Callable, Collection
from heapq import heappop, heappush

from qosnet.protocols.linkstate.messages import Advertisement, LinkState, Span
from qosnet.protocols.linkstate.spans import Way, chained, directions, span_of
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.weights import INVERSE

# With b borders and k cycles, a skeleton has fewer than 2b + 3k spans.
MOST_CYCLES = 12
_LENGTHS: tuple[Callable[[Way], int], ...] = (
    lambda way: way.weight,
    lambda way: way.delay + way.hops,
    lambda way: way.hops * (INVERSE // way.capacity),
)


def named_switches(ad: Advertisement) -> list[int]:
    """A switch itself, or a group's borders and the ends of its spans."""
    if ad.summary is None:
        return [ad.origin]
    ends = (end for span in ad.summary.spans for end in (span.a, span.b))
    return sorted({*ends, *(state.border for state in ad.links)})


class Skeleton:
    """Of the scope that `view` shows, in which child groups count by their own skeletons."""

    def __init__(self, view: View, borders: Collection[int]) -> None:
        self._borders = borders
        self.holders: dict[int, int] = {}  # each switch's logical node
        self.terms: dict[int, tuple[int, int]] = {}  # each switch's C and D
        # By switch, and then by a number that the two directions of a span share.
        self._out: dict[int, dict[int, Way]] = {}
        self._count = 0
        nodes = dict(sorted(view.advertisers.items()))
        for ad in nodes.values():
            self._add_node(ad)
        states = {(state.link, node): state for node, ad in nodes.items() for state in ad.links}
        for arc in view.graph.arcs:
            if arc.tail < arc.head and (back := states.get((arc.link, arc.head))):
                self._add_link(states[arc.link, arc.tail], back)
        self._contract()
        if len(self._numbers()) - len(self._out) >= MOST_CYCLES:
            self._thin()
            self._contract()

    @property
    def switches(self) -> list[int]:
        return sorted(self._out)

    def spans(self) -> list[Span]:
        ways = ((n, way) for out in self._out.values() for n, way in out.items())
        spans = (span_of(way, self._out[way.head][n]) for n, way in ways if way.tail < way.head)
        return sorted(spans, key=lambda span: (span.a, span.b, span.link))

    def _add_node(self, ad: Advertisement) -> None:
        terms = ad.summary.terms if ad.summary else ()
        given = {switch: (each.c, each.d) for each in terms for switch in each.switches or (None,)}
        for switch in {*named_switches(ad), *(state.border for state in ad.links)}:
            self.holders[switch] = ad.origin
            self.terms[switch] = given.get(switch) or given.get(None, (ad.c, ad.d))
            self._out.setdefault(switch, {})
        for span in ad.summary.spans if ad.summary else ():
            self._add(*directions(span))

    def _add_link(self, there: LinkState, back: LinkState) -> None:
        def way(x: LinkState, head: int) -> Way:
            return Way(x.border, head, x.link, x.capacity, x.delay, 1, x.weight, 0, x.residual, 0.0)

        self._add(way(there, back.border), way(back, there.border))

    def _add(self, there: Way, back: Way) -> None:
        if there.tail != there.head:
            self._count += 1
            self._out[there.tail][self._count] = there
            self._out[back.tail][self._count] = back

    def _numbers(self) -> dict[int, Way]:
        return {number: way for out in self._out.values() for number, way in out.items()}

    def _contract(self) -> None:
        """Remove each switch that is neither a border nor a junction."""
        queue = self.switches
        for switch in queue:
            if switch in self._borders or switch not in self._out or len(self._out[switch]) > 2:
                continue
            leaving = self._out.pop(switch)
            ends = [(self._out[way.head].pop(number), way) for number, way in leaving.items()]
            if len(ends) == 2:
                (first_in, first_out), (second_in, second_out) = ends
                terms = self.terms[switch]
                self._add(
                    chained(first_in, *terms, second_out), chained(second_in, *terms, first_out)
                )
            queue += (way.head for way in leaving.values())

    def _thin(self) -> None:
        """Keep a spanning tree of the most used spans, and the most used of the others."""
        uses: Counter[int] = Counter()
        for length in _LENGTHS:
            for border in self._borders:
                self._count_uses(border, length, uses)
        parents = {switch: switch for switch in self._out}

        def part(switch: int) -> int:
            while parents[switch] != switch:
                switch = parents[switch]
            return switch

        spare = MOST_CYCLES
        for number, way in sorted(self._numbers().items(), key=lambda x: (-uses[x[0]], x[0])):
            if part(way.tail) != part(way.head):
                parents[part(way.tail)] = part(way.head)
            elif spare:
                spare -= 1
            else:
                del self._out[way.tail][number], self._out[way.head][number]

    def _count_uses(self, source: int, length: Callable[[Way], int], uses: Counter[int]) -> None:
        """Add to each span the shortest paths over it from one border to the others."""
        reached: dict[int, tuple[int, int]] = {}  # the span, and the switch before
        heap = [(0, source, 0, source)]
        while heap:
            distance, switch, number, before = heappop(heap)
            if switch not in reached:
                reached[switch] = (number, before)
                for onward, way in self._out[switch].items():
                    heappush(heap, (distance + length(way), way.head, onward, switch))
        beyond = Counter(iter(self._borders))
        for switch, (number, before) in reversed(reached.items()):
            uses[number] += beyond[switch]
            beyond[before] += beyond[switch]
