"""The same calls under two designs: the signalling saved, the signalling wasted, the calls lost."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import Struct

from qosnet.emulation.core.sheets import Row


class Outcome(NamedTuple):
    accepted: bool
    hops: int  # link crossings by SETUP and by crankback RELEASE

    @classmethod
    def of(cls, row: Row) -> "Outcome":
        return cls(row["outcome"] == "accepted", row["signalling_hops"] or 0)


class Comparison(Struct, frozen=True):
    """Hops are summed over the calls with the same outcome, or giving up would count as a gain."""

    paired: int
    lost: int  # accepted by the baseline only
    gained: int  # rejected by the baseline only
    baseline_hops: int
    hops_saved: int
    hops_wasted: int

    @property
    def cpg(self) -> float | None:
        """Crankback prediction gain, in percent."""
        return 100 * self.hops_saved / self.baseline_hops if self.baseline_hops else None

    @property
    def fpl(self) -> float | None:
        """False prediction loss, in percent."""
        return 100 * self.hops_wasted / self.baseline_hops if self.baseline_hops else None


def outcomes_of(rows: Iterable[Row], since_s: float) -> dict[str, Outcome]:
    """By id, the first attempts of the calls offered from that time on."""
    return {
        row["id"]: Outcome.of(row)
        for row in rows
        if row["attempt"] == 1 and row["outcome"] and row["offered_s"] >= since_s
    }


def compare(baseline: Mapping[str, Outcome], other: Mapping[str, Outcome]) -> Comparison:
    pairs = [(baseline[call], other[call]) for call in baseline if call in other]
    alike = [(old.hops, new.hops) for old, new in pairs if old.accepted == new.accepted]
    return Comparison(
        paired=len(pairs),
        lost=sum(old.accepted and not new.accepted for old, new in pairs),
        gained=sum(new.accepted and not old.accepted for old, new in pairs),
        baseline_hops=sum(old for old, _ in alike),
        hops_saved=sum(max(0, old - new) for old, new in alike),
        hops_wasted=sum(max(0, new - old) for old, new in alike),
    )
