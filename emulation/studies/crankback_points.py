"""The settings that the crankback study tries, and how each is scored."""

from collections.abc import Sequence
from typing import NamedTuple

from qosnet.emulation.studies.crankback_trials import NONE, Design
from qosnet.emulation.studies.intervals import ratio_interval
from qosnet.emulation.studies.pairing import Comparison, Outcome, compare

# The paper gives no bound. The curves use the tight one, since the loose one rarely binds.
SLACK, LOOSE_SLACK = 1.1, 1.3
NOISES = (0.1, 0.2, 0.3)
MIDDLE = NOISES[1]
TOLERANCES = (1.25, 1.5, 2, 4)
THRESHOLDS = (0.05, 0.2, 0.5, 0.8, 0.95)
DECAYS = ("decay1", "decay2", "decay3")

LINEAR, BOUND = Design("linear"), Design("bound")
DECAYING = [Design(name, tolerance) for name in DECAYS for tolerance in TOLERANCES]
CONVOLVING = [Design("conv", None, threshold) for threshold in THRESHOLDS]
PAPERS = [LINEAR, *DECAYING, *CONVOLVING]
_CONV = Design("conv", None, 0.8)
# By crankback and aggregation. Each predictor has its default tolerance or threshold.
SCHEMES = {
    ("plain", "average"): [NONE, LINEAR, *(Design(name, 2) for name in DECAYS), _CONV, BOUND],
    ("plain", "mesh"): [NONE, Design("decay1", 2), _CONV, BOUND],
    ("learn", "average"): [NONE],
    ("learn", "mesh"): [NONE, _CONV],
}


class Point(NamedTuple):
    """By default, under the paper's own scheme."""

    noise: float
    design: Design
    slack: float = SLACK
    crankback: str = "plain"
    aggregation: str = "average"

    @property
    def baseline(self) -> "Point":
        return Point(self.noise, NONE, self.slack)


CURVES = [Point(noise, design) for noise in NOISES for design in (NONE, *PAPERS, BOUND)]
COMPARED = [
    Point(MIDDLE, design, slack, *scheme)
    for slack in (SLACK, LOOSE_SLACK)
    for scheme, designs in SCHEMES.items()
    for design in designs
]


class Sample(NamedTuple):
    """One point on one network."""

    accepted: int
    hops: int
    against: Comparison

    @classmethod
    def of(cls, baseline: dict[str, Outcome], outcomes: dict[str, Outcome]) -> "Sample":
        accepted, hops = map(sum, zip(*outcomes.values(), strict=True))
        return cls(accepted, hops, compare(baseline, outcomes))

    def ratio(self, key: str) -> tuple[float, float]:
        """The part and the whole of a field of `Score`."""
        against = self.against
        return {
            "accepted": (100 * self.accepted, against.paired),
            "hops": (self.hops, against.paired),
            "cpg": (100 * against.hops_saved, against.baseline_hops),
            "fpl": (100 * against.hops_wasted, against.baseline_hops),
            "lost": (100 * against.lost, against.paired),
            "gained": (100 * against.gained, against.paired),
        }[key]


class Estimate(NamedTuple):
    value: float
    error: float | None


class Score(NamedTuple):
    """Over all networks, in percent but for `hops`. Lost and gained calls are of those offered."""

    accepted: Estimate
    hops: Estimate
    cpg: Estimate
    fpl: Estimate
    lost: Estimate
    gained: Estimate


Network = dict[Point, Sample]
Scores = dict[Point, Score]


def score(samples: Sequence[Sample]) -> Score:
    found = (ratio_interval([sample.ratio(key) for sample in samples]) for key in Score._fields)
    return Score(*(Estimate(value or 0.0, error) for value, error in found))


def name_of(design: Design) -> str:
    if design.tolerance:
        return f"{design.predictor} M={design.tolerance:g}"
    return design.predictor + (f" tau={design.threshold:g}" if design.threshold else "")
