"""Whether a sample decides a claim. A verdict is True, False, or None for undecided."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from math import sqrt
from statistics import NormalDist
from typing import TypeVar

from qosnet.emulation.studies.intervals import quantile

T = TypeVar("T")
Verdict = bool | None

# Five samples fall on one side by chance once in 16, so nothing fewer than six can reach 95%.
FEWEST_SAMPLES = 6
_RESAMPLES = 400


def by_resampling(test: Callable[[Sequence[T]], Verdict], samples: Sequence[T]) -> Verdict:
    """What `test` says of independent samples, if it says so of nearly all their resamples too.

    This is the bootstrap at 95%, with its tails narrowed by Student's t for few samples.
    """
    count = len(samples)
    if count < FEWEST_SAMPLES:
        return None
    tail = NormalDist().cdf(-quantile(count) * sqrt(count / (count - 1)))
    rng = random.Random(0)
    said = Counter(test(rng.choices(samples, k=count)) for _ in range(_RESAMPLES))
    verdict = test(samples)
    return verdict if said[verdict] >= (1 - tail) * _RESAMPLES else None


def above(a: float, b: float) -> Verdict:
    """A tie, as of two zeros, shows no order."""
    return None if a == b else a > b


def within(value: float, error: float, low: float, high: float) -> Verdict:
    """True if all of `value` ± `error` lies between `low` and `high`, and False if none does."""
    if low <= value - error and value + error <= high:
        return True
    return False if value + error < low or value - error > high else None


def every(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    if False in found:
        return False
    return True if found == {True} else None
