"""The crankback paper's statements, judged on one reading of its networks."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from statistics import fmean

from qosnet.emulation.studies.crankback_points import (
    CONVOLVING,
    DECAYING,
    LINEAR,
    NOISES,
    PAPERS,
    Network,
    Point,
    name_of,
)
from qosnet.emulation.studies.crankback_trials import Design
from qosnet.emulation.studies.findings import Claim
from qosnet.emulation.studies.verdicts import Verdict, above, by_resampling, every

_ORDER = ("decay3", "decay1", "decay2")


class _Means:
    """The measures over some networks, which may repeat."""

    def __init__(self, networks: Sequence[Network]) -> None:
        self._networks = networks
        self.at = cache(self._at)

    def _at(self, key: str, noise: float, design: Design) -> float:
        point = Point(noise, design)
        ratios = [network[point].ratio(key) for network in self._networks]
        part, whole = map(sum, zip(*ratios, strict=True))
        return part / whole if whole else 0.0

    def mean(self, key: str, designs: Sequence[Design], noises: Sequence[float] = NOISES) -> float:
        return fmean([self.at(key, noise, design) for design in designs for noise in noises])

    def net(self, design: Design) -> float:
        return self.mean("cpg", [design]) - self.mean("fpl", [design])

    def by_decay(self, key: str) -> list[float]:
        return [self.mean(key, [d for d in DECAYING if d.predictor == name]) for name in _ORDER]

    def by_noise(self) -> tuple[float, float]:
        return self.mean("cpg", PAPERS, NOISES[:1]), self.mean("cpg", PAPERS, NOISES[-1:])

    def best(self) -> tuple[Design, Design]:
        return max(CONVOLVING, key=self.net), max([LINEAR, *DECAYING], key=self.net)

    def paying(self) -> list[bool]:
        """For each setting at which prediction changed anything, whether it saved hops."""
        found = (above(self.at("cpg", n, d), self.at("fpl", n, d)) for n in NOISES for d in PAPERS)
        return [verdict for verdict in found if verdict is not None]


def claims(reading: str, networks: Sequence[Network]) -> list[Claim]:
    ours = _Means(networks)

    def claim(paper: str, found: str, test: Callable[[_Means], Verdict]) -> Claim:
        verdict = by_resampling(lambda drawn: test(_Means(drawn)), networks)
        return Claim(paper, f"With {reading} scales, {found}", verdict)

    def order(key: str) -> Claim:
        figures = ", ".join(f"{mean:.1f}" for mean in ours.by_decay(key))
        return claim(
            f"{key.upper()} is in the order {' ≥ '.join(_ORDER)}.",
            f"over all M and noises it averages {figures}.",
            lambda means: every(above(*pair) for pair in pairwise(means.by_decay(key))),
        )

    def best(design: Design) -> str:
        lost = ours.mean("lost", [design])
        return f"{ours.net(design):.1f} ({name_of(design)}, which loses {lost:.1f}%)"

    (low, high), (conv, other), paying = ours.by_noise(), ours.best(), ours.paying()
    lost = [ours.at("lost", noise, design) for noise in NOISES for design in PAPERS]
    return [
        order("cpg"),
        order("fpl"),
        claim(
            "CPG rises steeply with noise, whatever the predictor. (Steeply: here, by half.)",
            f"its mean is {low:.1f} at {NOISES[0]:.0%} noise and {high:.1f} at {NOISES[-1]:.0%}.",
            lambda means: above(means.by_noise()[1], 1.5 * means.by_noise()[0]),
        ),
        claim(
            "conv gives the best results.",
            f"the best CPG − FPL is {best(conv)} for conv, and {best(other)} for the others.",
            lambda means: above(*map(means.net, means.best())),
        ),
        claim(
            "Prediction always reduces the signalling load.",
            f"CPG exceeds FPL at {sum(paying)} of the {len(paying)} settings where they differ.",
            lambda means: every(means.paying()),
        ),
        # One lost call refutes this, and no sample proves it.
        Claim(
            "A false prediction costs a detour (Figure 7b); no call is counted as lost.",
            f"With {reading} scales, the predictors lose {min(lost):.1f} to {max(lost):.1f}% of the"
            " calls offered.",
            False if max(lost) else None,
        ),
    ]
