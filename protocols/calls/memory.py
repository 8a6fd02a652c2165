"""What an entry switch has learnt of its group, kept in case the attempt comes this way again.

Without it, the retry would not be given the way that the switch's survey promised.
"""

from collections import OrderedDict

from qosnet.protocols.calls.findings import Findings, Lessons
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core.context import Context

_MOST_ATTEMPTS = 1024


class Memory:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._kept: OrderedDict[tuple[object, ...], tuple[int, Lessons]] = OrderedDict()

    def keep(self, setup: Setup, lessons: Lessons) -> None:
        kept, now = self._kept, self._context.now
        if lessons.passages:
            kept[_attempt(setup)] = now + self._context.settings.timers.setup, lessons
        while kept and (len(kept) > _MOST_ATTEMPTS or next(iter(kept.values()))[0] < now):
            kept.popitem(last=False)

    def recall(self, setup: Setup) -> Lessons:
        """With what the SETUP itself tells."""
        until, lessons = self._kept.pop(_attempt(setup), (-1, None))
        if lessons is None or until < self._context.now or not setup.tally.crankbacks:
            lessons = Lessons()
        lessons.take(Findings(setup.rooms))
        return lessons


def _attempt(setup: Setup) -> tuple[object, ...]:
    return setup.source, setup.call, setup.serial, setup.attempt, setup.preempts, setup.avoid
