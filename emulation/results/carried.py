"""The IP traffic of each direction of a link, over the span in which reservations are measured."""

from collections import defaultdict

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.samples import TrafficSampled
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.node.kernel.counters import ALL
from qosnet.protocols.core.config import SECOND


class Carried:
    def __init__(self, journal: Journal, reservations: Reservations) -> None:
        self._reservations = reservations
        self._span: float | None = None
        self._bytes: defaultdict[tuple[int, int], float] = defaultdict(float)
        self._drops: defaultdict[tuple[int, int], float] = defaultdict(float)
        journal.watch(TrafficSampled, self._add)

    def on(self, node: int, link: int) -> tuple[int | None, int | None]:
        """The mean rate and the packets dropped, or neither if nothing was measured."""
        if self._span is None:
            return None, None
        rate = self._bytes[node, link] * 8 * SECOND / (self._span or 1)
        return round(rate), round(self._drops[node, link])

    def _add(self, event: TrafficSampled) -> None:
        inside = self._reservations.measured(event.time - event.interval, event.time)
        self._span = (self._span or 0) + inside
        share = inside / max(1, event.interval)
        for sample in event.samples:
            if sample.name == ALL:
                self._bytes[sample.node, sample.link] += share * sample.sent_bytes
                self._drops[sample.node, sample.link] += share * sample.dropped_packets
