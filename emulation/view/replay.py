"""What a view shows of a run, from one pass over its events."""

from collections.abc import Collection
from math import inf

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.calls.book import CallBook
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view.calls import CallStories
from qosnet.emulation.view.frames import LinkLoads
from qosnet.emulation.view.history import History


class Replay:
    """Watches a journal: that of a run in progress, or one that is fed from events.jsonl.

    Calls and reservations are followed by the same book and ledger that give a run's results.
    The frames cover the first `end` seconds, and no `pinned` call is left out of the sample.
    """

    def __init__(
        self, scenario: Scenario, journal: Journal, end: float, pinned: Collection[str] = ()
    ) -> None:
        topology = scenario.topology
        self._warmup = scenario.warmup
        self._zero = inf  # all that comes before it is known is before it
        self.book = CallBook(topology, journal, None)
        self.reservations = Reservations(topology, journal)
        self.history = History(topology, journal, self._seconds)
        self.loads = LinkLoads(self.reservations, end, self._seconds)
        self.stories = CallStories(end, self.loads.frames, pinned, self._seconds)
        self.book.observers.append(self.stories)

    def set_zero(self, zero: int) -> None:
        """The journal's clock at time 0."""
        self._zero = self.book.zero = zero
        self.book.totals.counted_from = zero + self._warmup

    def _seconds(self, clock: int) -> float:
        return (clock - self._zero) / 1e9
