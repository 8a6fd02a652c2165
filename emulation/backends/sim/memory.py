"""Ends a run while there is still memory to write its results, and before the kernel kills it."""

from time import monotonic

from qosnet.emulation.backends.sim.cost import amount
from qosnet.node.kernel.machine import room_to_grow

_LOOK_S = 0.1
_LEAST_MARGIN = 8_000_000
_MOST_MARGIN = 100_000_000
_MARGIN_SHARE = 10  # of what there was at first, one part in this many
_REMEDY = (
    "allow more, offer fewer calls, or use a smaller network or peer groups"
    " (--set protocols.hierarchy=auto)"
)


class MemoryGuard:
    def __init__(self) -> None:
        self._next_look = monotonic() + _LOOK_S  # so that a short run pays nothing
        self._margin: int | None = None

    def shortage(self) -> str | None:
        """Cheap enough to call often."""
        if monotonic() < self._next_look:
            return None
        self._next_look = monotonic() + _LOOK_S
        if (room := room_to_grow()) is None:
            return None
        if self._margin is None:
            self._margin = min(max(room // _MARGIN_SHARE, _LEAST_MARGIN), _MOST_MARGIN)
        if room >= self._margin:
            return None
        return f"sim is running out of memory, with {amount(room)} left: {_REMEDY}"

    def exhausted(self) -> str:
        return f"sim ran out of memory: {_REMEDY}"
