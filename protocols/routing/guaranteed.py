"""Guaranteed service (Zhao and Tripathi): what a call reserves on a route.

A hop's C is its node's `c`, and its D the node's `d` plus the delay of the outgoing link. The
destination is no hop.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from msgspec import Struct

from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.tspec import TSpec


class Request(Struct, frozen=True):
    """A call to route: a token bucket (`rate` in bit/s, `burst` in bytes) and a bound in ns.

    Without `max_delay` it asks for bandwidth alone. `fixed_rate` forbids reserving above `rate`.
    `peak` (bit/s) and `max_packet` (bytes) complete RFC 2212's traffic specification.
    """

    source: int
    destination: int
    rate: int
    burst: int = 0
    max_delay: int | None = None
    max_hops: int | None = None
    fixed_rate: bool = False
    peak: int | None = None
    max_packet: int = 0

    @property
    def tspec(self) -> TSpec:
        return TSpec(self.rate, self.burst, self.peak, self.max_packet)


class Allocation(Struct, frozen=True):
    """What a call reserves on a route. `buffers` has an entry for each arc, held at its tail."""

    rate: int
    delay_bound: int
    buffers: tuple[int, ...]
    bottleneck: int


def allocate(graph: Graph, arcs: Sequence[Arc], request: Request) -> Allocation | None:
    """The least reservation that serves the request on this route, or None if none does.

    A node or an arc that the route crosses twice is charged twice.
    """
    if not arcs:
        return Allocation(request.rate, 0, (), request.rate)
    uses = Counter([(arc.link, arc.tail) for arc in arcs])
    bottleneck = min([arc.residual // uses[arc.link, arc.tail] for arc in arcs])
    if bottleneck < request.rate:
        return None
    c_sums = list(accumulate([graph.nodes[arc.tail].c for arc in arcs]))
    d_sums = list(accumulate([graph.nodes[arc.tail].d + arc.delay for arc in arcs]))
    tspec, rate = request.tspec, request.rate
    buffers = (0,) * len(arcs)

    def buffers_at(service_rate: int) -> tuple[int, ...]:
        sums = zip(c_sums, d_sums, strict=True)
        return tuple([tspec.buffer(c, d, service_rate) for c, d in sums])

    if request.max_delay is not None:
        rate = max(rate, tspec.rate_to_send(c_sums[-1], request.max_delay - d_sums[-1]))
        most = request.rate if request.fixed_rate else bottleneck
        if rate > most:
            return None
        buffers = buffers_at(rate)
        if overdrawn(graph, arcs, buffers):
            # Buffers shrink as the rate grows. Summed over visits they have no closed inverse.
            if overdrawn(graph, arcs, buffers_at(most)):
                return None
            rates = range(rate, most)
            rate += bisect_left(
                rates, True, key=lambda r: not overdrawn(graph, arcs, buffers_at(r))
            )
            buffers = buffers_at(rate)
    return Allocation(rate, tspec.delay_bound(c_sums[-1], d_sums[-1], rate), buffers, bottleneck)


def overdrawn(graph: Graph, arcs: Sequence[Arc], buffers: Sequence[int]) -> list[int]:
    """The nodes that cannot hold these buffers, summed over their visits."""
    held: dict[int, int] = {}
    for arc, size in zip(arcs, buffers, strict=True):
        held[arc.tail] = held.get(arc.tail, 0) + size
    return [node for node, size in held.items() if size > graph.nodes[node].buffer]
