"""Crankback predictors: how much of a group's quota a SETUP may have spent at each point."""

from collections.abc import Sequence
from math import inf, sqrt
from typing import NamedTuple


class Estimate(NamedTuple):
    """What one element of a DTL is advertised to cost, with the link that leaves it."""

    mean: float
    variance: float = 0.0
    least: float = 0.0


class Predictor:
    """Subclass this and override `allowance`. As it stands it predicts nothing."""

    # Whether an entry node also checks the rest of the route for dead and full links.
    looks_ahead = True

    def __init__(self, tolerance: float = 2.0, threshold: float = 0.8) -> None:
        self.tolerance = tolerance
        self.threshold = threshold

    def allowance(self, quota: float, route: Sequence[Estimate], position: int) -> float:
        """The most of `quota` that may be spent on leaving `route[position]`.

        It is asked for delay in nanoseconds and for hops. More than `quota` counts as `quota`.
        """
        return quota


class NoPrediction(Predictor):
    looks_ahead = False


class Linear(Predictor):
    """Shares the quota out in proportion to the advertised costs."""

    def allowance(self, quota: float, route: Sequence[Estimate], position: int) -> float:
        total = sum(estimate.mean for estimate in route)
        progress = sum(estimate.mean for estimate in route[: position + 1]) / total if total else 1
        return min(quota, quota * progress * self.leeway(progress))

    def leeway(self, progress: float) -> float:
        return 1


class Decay1(Linear):
    def leeway(self, progress: float) -> float:
        return self.tolerance - (self.tolerance - 1) * progress


class Decay2(Linear):
    def leeway(self, progress: float) -> float:
        return self.tolerance - (self.tolerance - 1) * progress**3


class Decay3(Linear):
    def leeway(self, progress: float) -> float:
        return 1 + (self.tolerance - 1) * (1 - progress) ** 3


class Convolution(Predictor):
    """Gives up once the rest, taken as Gaussian, would fail with probability `threshold`."""

    def allowance(self, quota: float, route: Sequence[Estimate], position: int) -> float:
        from statistics import NormalDist  # slow to import, and only needed here

        if not 0 < self.threshold < 1:
            return quota if self.threshold >= 1 else -inf
        rest = route[position + 1 :]
        deviation = sqrt(sum(estimate.variance for estimate in rest))
        margin = NormalDist().inv_cdf(1 - self.threshold) * deviation
        return min(quota, quota - sum(estimate.mean for estimate in rest) - margin)


class Bound(Predictor):
    """Gives up only when even the least advertised crossings of the rest cannot fit."""

    def allowance(self, quota: float, route: Sequence[Estimate], position: int) -> float:
        return quota - sum(estimate.least for estimate in route[position + 1 :])


PREDICTORS: dict[str, type[Predictor]] = {
    "none": NoPrediction,
    "linear": Linear,
    "decay1": Decay1,
    "decay2": Decay2,
    "decay3": Decay3,
    "conv": Convolution,
    "bound": Bound,
}
