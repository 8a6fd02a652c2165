"""Confidence intervals."""

from collections.abc import Sequence
from math import sqrt
from statistics import fmean, stdev

CONFIDENCE = 0.95


def mean_interval(samples: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean of independent samples, and the half-width of its 95% interval by Student's t.

    One sample gives no interval, and none gives no mean.
    """
    if len(samples) < 2:
        return (samples[0] if samples else None), None
    return fmean(samples), quantile(len(samples)) * stdev(samples) / sqrt(len(samples))


def ratio_interval(pairs: Sequence[tuple[float, float]]) -> tuple[float | None, float | None]:
    """Σ part / Σ whole over independent (part, whole) samples, and the half-width of its interval.

    This is the usual ratio estimator, whose error comes from the parts' residuals.
    """
    total = sum(whole for _, whole in pairs)
    if not total:
        return None, None
    ratio = sum(part for part, _ in pairs) / total
    _, error = mean_interval([part - ratio * whole for part, whole in pairs])
    return ratio, None if error is None else error * len(pairs) / total


def quantile(samples: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, (1 + CONFIDENCE) / 2))
