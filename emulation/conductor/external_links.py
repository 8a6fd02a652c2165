"""How long convergence waits for an external node, which may or may not speak our protocols."""

from collections.abc import Iterable, Mapping

from qosnet.protocols.core.config import MILLISECOND, Intervals

# Its advertisements and its kernel's routes follow an adjacency, and cannot be asked about.
_AFTERMATH = 500 * MILLISECOND


class ExternalLinks:
    """A link is waited for when its node starts, and later only if it has ever had an adjacency."""

    def __init__(self, timers: Intervals) -> None:
        self._patience = timers.dead + timers.hello
        self._deadlines: dict[int, int] = {}
        self._has_spoken: set[int] = set()
        self._adjacent: dict[int, bool] = {}
        self._quiet_from = 0

    def disturb(self, now: int, links: Iterable[int]) -> None:
        """Something was done to these links, which may be any of the network."""
        if self._has_spoken:
            self._quiet_from = now + _AFTERMATH
        for link in self._has_spoken.intersection(links):
            self._deadlines[link] = now + self._patience

    def is_busy(self, now: int, adjacent: Mapping[int, bool], wanted: Mapping[int, bool]) -> bool:
        """By link: whether our switch has an adjacency, and whether it would with one of ours."""
        behind = False
        for link, is_up in adjacent.items():
            if is_up != self._adjacent.get(link, False):
                self._adjacent[link], self._quiet_from = is_up, now + _AFTERMATH
                self._has_spoken.add(link)
            deadline = self._deadlines.setdefault(link, now + self._patience)
            behind |= is_up != wanted[link] and now < deadline
        return behind or now < self._quiet_from
