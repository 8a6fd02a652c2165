"""A summary's spans, one direction at a time."""

from msgspec import Struct

from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.messages import Span


class Way(Struct, frozen=True, gc=False):
    """One direction of a `Span`."""

    tail: int
    head: int
    link: int
    capacity: int
    delay: int
    hops: int
    weight: int
    c: int
    width: int
    variance: float


def directions(span: Span) -> tuple[Way, Way]:
    x = span
    capacity, weight = x.capacity_back or x.capacity, x.weight_back or x.weight
    delay = x.delay if x.delay_back is None else x.delay_back
    width, width_back = max(x.capacity - x.used, 0), max(capacity - x.used_back, 0)
    return (
        Way(x.a, x.b, x.link, x.capacity, x.delay, x.hops, x.weight, x.c, width, x.variance),
        Way(x.b, x.a, x.link, capacity, delay, x.hops, weight, x.c, width_back, x.variance),
    )


def span_of(there: Way, back: Way) -> Span:
    return Span(
        there.tail,
        there.head,
        there.link,
        there.capacity,
        there.delay,
        there.hops,
        there.weight,
        there.c,
        max(there.capacity - there.width, 0),
        max(back.capacity - back.width, 0),
        there.variance,
        None if back.capacity == there.capacity else back.capacity,
        None if back.delay == there.delay else back.delay,
        None if back.weight == there.weight else back.weight,
    )


def chained(first: Way, c: int, d: int, second: Way) -> Way:
    """One after the other, through a switch with these error terms."""
    capacity, link = min((first.capacity, first.link), (second.capacity, second.link))
    return Way(
        first.tail,
        second.head,
        link,
        capacity,
        min(first.delay + d + second.delay, LARGEST),
        first.hops + second.hops,
        min(first.weight + second.weight, LARGEST),
        min(first.c + c + second.c, LARGEST),
        min(first.width, second.width),
        first.variance + second.variance,
    )
