"""Who leads a scope: its switch of the highest priority at that level, and then of the lowest id.

Every member has the advertisements of each scope above it, so any of them can lead any level.
"""

from collections.abc import Iterable

from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.linkstate.messages import Advertisement, Candidate


def winner(ads: Iterable[Advertisement], depth: int) -> Candidate:
    """The best that these logical nodes put up for the scope of that depth."""
    standing = (
        ad.candidates[depth] if depth < len(ad.candidates) else Candidate(ad.origin, 0)
        for ad in ads
    )
    return min(standing, key=lambda candidate: (-candidate.priority, candidate.switch))


def switch_candidates(config: SwitchConfig) -> tuple[Candidate, ...]:
    given = config.leader_priority or (0,)
    levels = range(len(config.group), -1, -1)
    standing = [Candidate(config.node, given[min(level, len(given) - 1)]) for level in levels]
    return _unless_usual(standing, config.node)


def group_candidates(
    ads: Iterable[Advertisement], depth: int, leader: int
) -> tuple[Candidate, ...]:
    """For the scopes above the one of that depth, whose advertisements these are."""
    ads = list(ads)
    return _unless_usual([winner(ads, above) for above in range(depth)], leader)


def _unless_usual(standing: list[Candidate], origin: int) -> tuple[Candidate, ...]:
    return () if set(standing) == {Candidate(origin, 0)} else tuple(standing)
