"""What a destination remembers of the calls that it has released.

Its RELEASE may find no leg to follow, or die with a link. The source then tries again.
"""

from collections import OrderedDict

from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.context import Context

_ALWAYS_KEPT = 1024


class HangUps:
    """A call goes by its id and its serial, so that a later call may have the same id."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._times: OrderedDict[tuple[str, int], int] = OrderedDict()
        timers = context.settings.timers
        # Far longer than a source takes to notice a failure and try again.
        self._memory = 60 * SECOND + 10 * (timers.dead + timers.restore + timers.setup)

    def __contains__(self, call: tuple[str, int]) -> bool:
        return call in self._times

    def add(self, call: tuple[str, int]) -> None:
        times, now = self._times, self._context.now
        times[call] = now
        times.move_to_end(call)
        while len(times) > _ALWAYS_KEPT and next(iter(times.values())) + self._memory < now:
            times.popitem(last=False)
