"""The summary's figures on calls, in memory that does not grow with their number."""

from collections import Counter
from itertools import chain
from math import ceil
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.core.events import CallOffered, NodeFailed, ProxyLost
from qosnet.emulation.core.journal import Journal
from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.core.events import Freed, Grown, Reserved

_PERCENTILES = {"setup_p50_s": 50, "setup_p90_s": 90, "setup_p95_s": 95, "setup_p99_s": 99}
_COUNTS: tuple[str, ...] = ("offered", "accepted", "rejected", "restored", "dropped", "unresolved")
_COUNTS += ("preempted", "switched", "moved", "underprotected")
_COUNTS += ("blocked_at_source", "blocked_in_setup")
_COSTS = ("crankbacks", "predicted_crankbacks", "signalling_hops")
CALL_KEYS = (
    *_COUNTS,
    *_COSTS,
    *_PERCENTILES,
    *("acceptance", "bandwidth_acceptance", "setup_max_s", "failed_attempts_bps_s"),
    *("blocking", "bandwidth_blocking"),
)
# Those that only a backend with switches knows.
SIGNALLING_KEYS = (
    *_PERCENTILES,
    *("setup_max_s", "failed_attempts_bps_s", "predicted_crankbacks", "signalling_hops"),
    *("switched", "moved", "underprotected"),
)


class CallSums:
    """Of all calls, or of one class."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys((*_COUNTS, *_COSTS), 0)
        self.causes: Counter[str] = Counter()
        self.drop_causes: Counter[str] = Counter()
        self.offered_rate = self.accepted_rate = 0
        self.setup_times: Counter[int] = Counter()  # to three significant digits
        self._longest_setup = 0
        self.wasted = 0

    def add_accepted(self, rate: int, setup: int) -> None:
        self.counts["accepted"] += 1
        self.accepted_rate += rate
        self.setup_times[round(setup, 3 - len(str(setup)))] += 1
        self._longest_setup = max(self._longest_setup, setup)

    def add_rejected(self, cause: str, has_left: bool) -> None:
        """A first attempt. `has_left` if some SETUP of it left the source."""
        self.counts["rejected"] += 1
        self.counts["blocked_in_setup" if has_left else "blocked_at_source"] += 1
        self.causes[cause] += 1

    def add_dropped(self, cause: str) -> None:
        self.counts["dropped"] += 1
        self.drop_causes[cause] += 1

    def summary(self) -> dict[str, Any]:
        counts, offered = self.counts, self.counts["offered"]
        refused_rate = self.offered_rate - self.accepted_rate
        return {
            **{key: counts[key] for key in _COUNTS},
            "acceptance": counts["accepted"] / offered if offered else None,
            "bandwidth_acceptance": self.accepted_rate / self.offered_rate if offered else None,
            "blocking": counts["rejected"] / offered if offered else None,
            "bandwidth_blocking": refused_rate / self.offered_rate if offered else None,
            "rejected_by_cause": dict(sorted(self.causes.items())),
            "dropped_by_cause": dict(sorted(self.drop_causes.items())),
            **{key: counts[key] for key in _COSTS},
            "failed_attempts_bps_s": self.wasted / 1e9,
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

    def add_costs(self, event: CallAccepted | CallRejected) -> None:
        counts = self.counts
        counts["crankbacks"] += event.crankbacks
        counts["predicted_crankbacks"] += event.predicted_crankbacks
        counts["signalling_hops"] += event.signalling_hops


class CallTotals(CallSums):
    """Of the calls that were due at `counted_from` or later."""

    def __init__(self, journal: Journal) -> None:
        super().__init__()
        self.counted_from = 0
        self.classes: dict[str, CallSums] = {}
        self._class_of: dict[str, CallSums] = {}  # by call in progress
        # Reservations that no CONNECT has confirmed, and the latest of a call on each hop.
        self._tentative: dict[tuple[int, int], tuple[Reserved, CallSums | None]] = {}
        self._by_hop: dict[tuple[str, int, int], int] = {}
        journal.watch(Reserved, self._reserve)
        journal.watch(Grown, self._grow)
        journal.watch(Freed, self._free)
        journal.watch(NodeFailed, self._death)
        journal.watch(ProxyLost, self._death)

    def offer(self, offer: CallOffered) -> None:
        if name := offer.call_class:
            if name not in self.classes:
                self.classes[name] = CallSums()
            self._class_of[offer.call] = self.classes[name]
        for sums in self._sums(offer):
            sums.counts["offered"] += 1
            sums.offered_rate += offer.rate

    def forget(self, offer: CallOffered) -> None:
        self._class_of.pop(offer.call, None)

    def accept(self, offer: CallOffered, event: CallAccepted, is_move: bool) -> None:
        for link, node in chain(*event.routes):
            if (key := self._by_hop.pop((event.call, node, link), None)) is not None:
                del self._tentative[node, key]
        for sums in self._sums(offer):
            sums.add_costs(event)
            if event.attempt > 1:
                sums.counts["moved" if is_move else "restored"] += 1
            else:
                sums.add_accepted(offer.rate, event.time - event.offered)

    def reject(self, offer: CallOffered, event: CallRejected) -> None:
        for sums in self._sums(offer):
            sums.add_costs(event)
            if event.attempt == 1:
                sums.add_rejected(event.cause, event.signalling_hops > 0)
        if event.attempt > 1:
            self.drop(offer, event.cause)

    def drop(self, offer: CallOffered, cause: str) -> None:
        for sums in self._sums(offer):
            sums.add_dropped(cause)

    def count(self, offer: CallOffered, key: str) -> None:
        # A call without an outcome fails the run, in the warm-up too.
        for sums in self._sums(offer, always=key == "unresolved"):
            sums.counts[key] += 1

    def _sums(self, offer: CallOffered, always: bool = False) -> tuple[CallSums, ...]:
        if offer.due < self.counted_from and not always:
            return ()
        return (self, self.classes[offer.call_class]) if offer.call_class else (self,)

    def _reserve(self, event: Reserved) -> None:
        if event.kind == "call":
            self._tentative[event.node, event.key] = event, self._class_of.get(event.owner)
            self._by_hop[event.owner, event.node, event.port] = event.key

    def _grow(self, event: Grown) -> None:
        """A leg that may share its link begins with nothing."""
        held = self._tentative.get((event.node, event.key))
        if held and not held[0].rate:
            entry = replace(held[0], time=event.time, rate=event.rate)
            self._tentative[event.node, event.key] = entry, held[1]

    def _free(self, event: Freed) -> None:
        if held := self._tentative.pop((event.node, event.key), None):
            entry, of_class = held
            hop = (entry.owner, entry.node, entry.port)
            if self._by_hop.get(hop) == entry.key:
                del self._by_hop[hop]
            if entry.time >= self.counted_from:
                for sums in (self, of_class) if of_class else (self,):
                    sums.wasted += entry.rate * (event.time - entry.time)

    def _death(self, event: NodeFailed | ProxyLost) -> None:
        for node, key in [held for held in self._tentative if held[0] == event.node]:
            self._free(Freed(event.time, node, key))
