"""Arrival curves are the least of some token buckets, and service curves the most of some
rate-latency curves. Every bound between two such curves is the peak of a few straight lines.
"""

from collections.abc import Iterable
from itertools import pairwise
from math import inf
from typing import NamedTuple

# Rates that are equal on paper may differ by this share after summing.
ROUNDING = 1e-12


class Bucket(NamedTuple):
    """The line `burst + rate * t`."""

    burst: float
    rate: float


class RateLatency(NamedTuple):
    rate: float
    latency: float


Arrival = tuple[Bucket, ...]  # as `least` leaves it: the steepest first, and none that never binds
Service = tuple[RateLatency, ...]


def _crossing(first: Bucket, second: Bucket) -> float:
    return (second.burst - first.burst) / (first.rate - second.rate)


def least(buckets: Iterable[Bucket]) -> Arrival:
    """The lower envelope, from time 0 on."""
    kept: list[Bucket] = []
    for line in sorted(buckets):
        if line.burst == inf or (kept and line.rate >= kept[-1].rate):
            continue
        while len(kept) > 1 and _crossing(kept[-1], line) <= _crossing(kept[-2], kept[-1]):
            kept.pop()
        kept.append(line)
    return tuple(kept)


def total(curves: Iterable[Arrival]) -> Arrival:
    burst = rate = 0.0
    bends = []
    for curve in curves:
        burst, rate = burst + curve[0].burst, rate + curve[0].rate
        bends += [(_crossing(a, b), b.burst - a.burst, b.rate - a.rate) for a, b in pairwise(curve)]
    lines = [Bucket(burst, rate)]
    for _, more_burst, more_rate in sorted(bends):
        lines.append(Bucket(lines[-1].burst + more_burst, max(0, lines[-1].rate + more_rate)))
    return least(lines)


def spread(curve: Arrival, jitter: float) -> Arrival:
    """What the traffic keeps to after a delay that varies by this much."""
    return least(Bucket(burst + rate * jitter if rate else burst, rate) for burst, rate in curve)


def fits(rate: float, service_rate: float) -> bool:
    return service_rate > 0 and rate <= service_rate * (1 + ROUNDING)


def _peak(lines: Iterable[Bucket]) -> float:
    envelope = least(lines)
    if envelope and envelope[0].rate <= 0:
        return envelope[0].burst
    for rising, following in pairwise(envelope):
        if following.rate <= 0:
            return rising.burst + rising.rate * _crossing(rising, following)
    return inf


def _excess(rate: float, service_rate: float) -> float:
    return min(0, rate - service_rate) if fits(rate, service_rate) else rate - service_rate


def delay(arrival: Arrival, service: Service) -> float:
    """The horizontal deviation: the longest wait, if data leaves in the order that it came."""
    return _peak(
        Bucket(latency + burst / speed, _excess(rate, speed) / speed)
        for burst, rate in arrival
        for speed, latency in service
        if speed > 0
    )


def backlog(arrival: Arrival, service: Service) -> float:
    """The vertical deviation."""
    served = (
        Bucket(burst + speed * latency, _excess(rate, speed))
        for burst, rate in arrival
        for speed, latency in service
    )
    return _peak((*arrival, *served))


def busy_period(arrival: Arrival, service: Service) -> float:
    """The longest wait in any order of service, if the service curve is strict."""
    return min(
        (
            (burst + speed * latency) / (speed - rate)
            for burst, rate in arrival
            for speed, latency in service
            if not fits(speed, rate) and speed > 0
        ),
        default=inf,
    )
