"""The time that calls really spent without a working path, whatever the switches noticed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any

from msgspec import Struct

from qosnet.emulation.core.events import (
    CallOffered,
    LinkFailed,
    LinkRestored,
    NodeFailed,
    NodePaused,
    NodeRestored,
    NodeResumed,
    Note,
    ReleaseAsked,
)
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.liveness import Liveness
from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.book import AttemptRecord, CallObserver, CallRecord
from qosnet.emulation.features.calls.protection import Protection
from qosnet.protocols.calls.causes import MOVED, NORMAL, PREEMPTED, TURN
from qosnet.topologies.model import Topology

OUTAGE_KEYS = ("hit", "outage_s", "availability")


class _Service(Struct, eq=False, gc=False):
    """A call from its first CONNECT until it ends, or would have ended had nothing failed."""

    offer: CallOffered
    began: int
    ends: float
    protection: Protection | None
    attempt: AttemptRecord | None = None  # while the source takes that route to be up
    links: Sequence[int] = ()  # that its packets cross
    down_since: int | None = None
    outage: int = 0  # of the latest route, without the spell that is running
    is_hit: bool = False
    is_over: bool = False  # for the switches
    rows: list[Row] = []  # that of the latest route, and of a failure to restore it


class _Paused:
    """A paused switch reports nothing, but its data plane takes a backup when carrier goes."""

    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._links = topology.links
        self.nodes: set[int] = set()
        self._cut: set[int] = set()
        self._off: set[int] = set()  # nodes whose links have no carrier
        journal.watch(NodePaused, lambda event: self.nodes.add(event.node))
        journal.watch(NodeResumed, lambda event: self.nodes.discard(event.node))
        journal.watch(LinkFailed, self._failure)
        journal.watch(LinkRestored, lambda event: self._cut.discard(event.link))
        journal.watch(NodeFailed, self._death)
        journal.watch(NodeRestored, lambda event: self._off.discard(event.node))

    def lacks_carrier(self, node: int, link: int) -> bool:
        ends = self._links[link]
        return node in self.nodes and (link in self._cut or bool(self._off & {ends.a, ends.b}))

    def _failure(self, event: LinkFailed) -> None:
        if not event.silent:
            self._cut.add(event.link)

    def _death(self, event: NodeFailed) -> None:
        self.nodes.discard(event.node)
        if not event.silent:
            self._off.add(event.node)


class Outages(CallObserver):
    """Passes the rows of calls.csv on to `write`, each once its outage is known."""

    def __init__(
        self, topology: Topology, journal: Journal, write: Callable[[Row], None] | None
    ) -> None:
        self.counted_from = 0
        self._write = write
        self._services: dict[str, _Service] = {}
        self._dropped: list[tuple[float, int, _Service]] = []  # a heap, by their ends
        self._order = count()
        self._by_name: dict[str, int] = {}  # over all attempts; a load's calls are left out
        self._last_moment = inf
        self._sums: defaultdict[str | None, Counter[str]] = defaultdict(Counter)  # by class
        self._paused = _Paused(topology, journal)  # first, so that it is ahead of the liveness
        self._liveness = Liveness(topology, journal, self._links_changed)
        journal.watch(ReleaseAsked, lambda event: self._release(event.call, event.time))
        journal.watch(Note, self._note)

    def write(self, row: Row) -> None:
        if service := self._services.get(row["id"]):
            service.rows.append(row)
        elif self._write:
            self._write(row)

    def of(self, name: str) -> float | None:
        """A call's outage over all its attempts, if it was ever up."""
        return self._by_name[name] / 1e9 if name in self._by_name else None

    def summary(self, call_class: str | None = None) -> dict[str, Any]:
        sums = self._sums[call_class] if call_class else sum(self._sums.values(), Counter[str]())
        return {
            "hit": sums["hit"],
            "outage_s": sums["outage"] / 1e9,
            "availability": 1 - sums["outage"] / sums["wanted"] if sums["wanted"] else None,
        }

    def close(self, now: int) -> None:
        """Call it before the book is closed, which ends the calls that are still in it."""
        self._stop(now)
        self._expire(inf)

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        offer, route = call.offer, attempt.route
        if attempt.number == 1:  # a lab may use the id of a dropped call again
            self._release(offer.call, offer.time)
            self._by_name.pop(offer.call, None)
        if route is None:
            return
        self._expire(route.time)
        if service := self._services.get(offer.call):
            self._mend(service, route.time)
            self._flush(service)
        else:
            ends = min(self._last_moment, inf if offer.hold is None else route.time + offer.hold)
            service = self._services[offer.call] = _Service(
                offer, route.time, ends, call.protection
            )
            if not is_from_workload(offer.call):
                self._by_name[offer.call] = 0
        service.attempt, service.links = attempt, call.in_use(route)[1]
        # A link may have died behind the CONNECT.
        if not self._liveness.dead_links.isdisjoint(service.links):
            self._break(service, route.time)

    def switched(self, call: CallRecord, time: int) -> None:
        service, route = self._services[call.offer.call], call.current.route
        assert route is not None
        service.links = call.in_use(route)[1]
        is_whole = self._liveness.dead_links.isdisjoint(service.links)
        (self._mend if is_whole and not call.current.ending else self._break)(service, time)

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        if attempt.route is None:
            return
        service = self._services[call.offer.call]
        service.attempt = None
        if ending := attempt.ending:
            if ending.cause == NORMAL:
                service.ends = min(service.ends, ending.time)
            elif ending.cause != MOVED:
                self._break(service, ending.time, ending.cause not in (TURN, PREEMPTED))

    def closed(self, call: CallRecord) -> None:
        if service := self._services.get(call.offer.call):
            service.is_over = True
            if service.down_since is None or self._last_moment < inf:
                self._end(service)
            else:
                heappush(self._dropped, (service.ends, next(self._order), service))

    def _links_changed(self, time: int, links: list[int]) -> None:
        self._expire(time)
        changed, dead = set(links), self._liveness.dead_links
        for service in self._services.values() if changed else ():
            attempt = service.attempt
            # A route that some switch has cleared stays broken.
            if not attempt or attempt.ending:
                continue
            if not changed.isdisjoint(service.links):
                (self._mend if dead.isdisjoint(service.links) else self._break)(service, time)
            if self._paused.nodes and service.protection and attempt.route:
                links = service.protection.links_taken(attempt.route, self._paused.lacks_carrier)
                (self._mend if dead.isdisjoint(links) else self._break)(service, time)

    def _release(self, name: str, time: int) -> None:
        if service := self._services.get(name):
            service.ends = min(service.ends, time)
            if service.is_over:
                self._end(service)

    def _note(self, event: Note) -> None:
        if event.name == "settled":
            self._stop(event.time)

    def _stop(self, time: int) -> None:
        self._last_moment = min(self._last_moment, time)
        for service in self._services.values():
            service.ends = min(service.ends, time)

    def _break(self, service: _Service, time: int, is_failure: bool = True) -> None:
        if time >= service.ends:
            return
        if service.down_since is None:
            service.down_since = time
        if is_failure and not service.is_hit:
            service.is_hit = True
            self._add(service, "hit", 1)

    def _mend(self, service: _Service, time: float) -> None:
        if service.down_since is None:
            return
        spell = max(0, int(min(time, service.ends)) - service.down_since)
        service.down_since = None
        service.outage += spell
        if service.offer.call in self._by_name:
            self._by_name[service.offer.call] += spell
        self._add(service, "outage", spell)

    def _add(self, service: _Service, key: str, amount: int) -> None:
        if service.offer.due >= self.counted_from:
            self._sums[service.offer.call_class][key] += amount

    def _flush(self, service: _Service) -> None:
        for row in service.rows:
            if row["outcome"] == "accepted":
                row["outage_s"] = service.outage / 1e9
            if self._write:
                self._write(row)
        service.rows, service.outage = [], 0

    def _expire(self, now: float) -> None:
        while self._dropped and self._dropped[0][0] <= now:
            service = heappop(self._dropped)[2]
            if self._services.get(service.offer.call) is service:
                self._end(service)

    def _end(self, service: _Service) -> None:
        del self._services[service.offer.call]
        self._mend(service, service.ends)
        self._flush(service)
        self._add(service, "wanted", max(0, int(service.ends) - service.began))
