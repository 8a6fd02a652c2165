"""The summary's figures on calls, in memory that does not grow with their number."""

from collections import Counter
from itertools import chain
from math import ceil
from typing import Any

from qosnet.emulation.core.events import CallOffered, NodeFailed, ProxyLost
from qosnet.emulation.core.journal import Journal
from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.core.events import Freed, Reserved

_PERCENTILES = {"setup_p50_s": 50, "setup_p90_s": 90, "setup_p95_s": 95, "setup_p99_s": 99}
_COUNTS = ("offered", "accepted", "rejected", "restored", "dropped")
_COSTS = ("crankbacks", "predicted_crankbacks", "signalling_hops")
CALL_KEYS = (
    *_COUNTS,
    *_COSTS,
    *_PERCENTILES,
    *("acceptance", "bandwidth_acceptance", "setup_max_s", "failed_attempts_bps_s", "unresolved"),
)


class CallTotals:
    """Of the calls that were due at `counted_from` or later."""

    def __init__(self, journal: Journal) -> None:
        self.counted_from = 0
        self.unresolved = 0
        self._counts = dict.fromkeys((*_COUNTS, *_COSTS), 0)
        self.causes: Counter[str] = Counter()
        self._drop_causes: Counter[str] = Counter()
        self._offered_rate = self._accepted_rate = 0
        self.setup_times: Counter[int] = Counter()  # to three significant digits
        self._longest_setup = 0
        self._wasted = 0
        # Reservations that no CONNECT has confirmed, and the latest of a call on each hop.
        self._tentative: dict[tuple[int, int], Reserved] = {}
        self._by_hop: dict[tuple[str, int, int], int] = {}
        journal.watch(Reserved, self._reserve)
        journal.watch(Freed, self._free)
        journal.watch(NodeFailed, self._death)
        journal.watch(ProxyLost, self._death)

    def offer(self, offer: CallOffered) -> None:
        if offer.due >= self.counted_from:
            self._counts["offered"] += 1
            self._offered_rate += offer.rate

    def accept(self, offer: CallOffered, event: CallAccepted) -> None:
        for link, node in chain(*event.routes):
            if (key := self._by_hop.pop((event.call, node, link), None)) is not None:
                del self._tentative[node, key]
        if offer.due < self.counted_from:
            return
        self._add_costs(event)
        if event.attempt > 1:
            self._counts["restored"] += 1
            return
        self._counts["accepted"] += 1
        self._accepted_rate += offer.rate
        setup = event.time - event.offered
        self.setup_times[round(setup, 3 - len(str(setup)))] += 1
        self._longest_setup = max(self._longest_setup, setup)

    def reject(self, offer: CallOffered, event: CallRejected) -> None:
        if offer.due < self.counted_from:
            return
        self._add_costs(event)
        if event.attempt == 1:
            self._counts["rejected"] += 1
            self.causes[event.cause] += 1
        else:
            self.drop(offer, event.cause)

    def drop(self, offer: CallOffered, cause: str) -> None:
        if offer.due >= self.counted_from:
            self._counts["dropped"] += 1
            self._drop_causes[cause] += 1

    def summary(self) -> dict[str, Any]:
        counts, offered = self._counts, self._counts["offered"]
        return {
            **{key: counts[key] for key in _COUNTS},
            "unresolved": self.unresolved,
            "acceptance": counts["accepted"] / offered if offered else None,
            "bandwidth_acceptance": self._accepted_rate / self._offered_rate if offered else None,
            "rejected_by_cause": dict(sorted(self.causes.items())),
            "dropped_by_cause": dict(sorted(self._drop_causes.items())),
            **{key: counts[key] for key in _COSTS},
            "failed_attempts_bps_s": self._wasted / 1e9,
            **{key: self._setup_time(percent) for key, percent in _PERCENTILES.items()},
            "setup_max_s": self._longest_setup / 1e9 if self.setup_times else None,
        }

    def _setup_time(self, percent: int) -> float | None:
        rank = ceil(self.setup_times.total() * percent / 100)
        for setup in sorted(self.setup_times):
            rank -= self.setup_times[setup]
            if rank <= 0:
                return min(setup, self._longest_setup) / 1e9
        return None

    def _add_costs(self, event: CallAccepted | CallRejected) -> None:
        counts = self._counts
        counts["crankbacks"] += event.crankbacks
        counts["predicted_crankbacks"] += event.predicted_crankbacks
        counts["signalling_hops"] += event.signalling_hops

    def _reserve(self, event: Reserved) -> None:
        if event.kind == "call":
            self._tentative[event.node, event.key] = event
            self._by_hop[event.owner, event.node, event.port] = event.key

    def _free(self, event: Freed) -> None:
        if entry := self._tentative.pop((event.node, event.key), None):
            hop = (entry.owner, entry.node, entry.port)
            if self._by_hop.get(hop) == entry.key:
                del self._by_hop[hop]
            if entry.time >= self.counted_from:
                self._wasted += entry.rate * (event.time - entry.time)

    def _death(self, event: NodeFailed | ProxyLost) -> None:
        for node, key in [held for held in self._tentative if held[0] == event.node]:
            self._free(Freed(event.time, node, key))
