"""What every view knows of a run, from one pass over its events."""

from math import inf

from qosnet.emulation.core.events import LoadStopped
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.calls.book import CallBook, CallRecord
from qosnet.emulation.features.calls.reasons import Reasons, Told
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view.backups import Backups, News
from qosnet.emulation.view.history import History

Notes = tuple[dict[int, Told], News]  # what is known of a call beyond its record


class Replay:
    """Watches a journal: that of a run in progress, or one that is fed from events.jsonl.

    Calls and reservations are followed by the same book and ledger that give a run's results.
    Unless it `keeps` its history, it holds only the present, and may run for any time.
    """

    def __init__(self, scenario: Scenario, journal: Journal, keeps: bool = False) -> None:
        topology = scenario.topology
        self._warmup = scenario.warmup
        self._zero = inf  # all that comes before it is known is before it
        # In this order: a failure is told before what comes of it, and a reason is ready in time.
        self.history = History(topology, journal, self.seconds, keeps)
        self.reservations = Reservations(topology, journal)
        self.reasons = Reasons(topology, journal, self.reservations.free)
        self.book = CallBook(topology, journal, None)
        self.backups = Backups(journal)
        self.book.observers += self.reasons, self.backups
        journal.watch(LoadStopped, lambda event: self.reservations.measure_until(event.time))

    def set_zero(self, zero: int) -> None:
        """The journal's clock at time 0."""
        self._zero = self.book.zero = zero
        self.book.totals.counted_from = zero + self._warmup
        self.reservations.measure_from(zero + self._warmup)

    def notes(self, call: CallRecord) -> Notes:
        return self.reasons.of(call), self.backups.of(call)

    def seconds(self, clock: int) -> float:
        return (clock - self._zero) / 1e9
