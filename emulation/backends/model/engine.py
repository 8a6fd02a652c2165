"""The lives of calls, on a heap of events. Setting one up or releasing it takes no time."""

from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count, pairwise
from typing import Any, cast

from qosnet.emulation.backends.model.network import Hop, Network
from qosnet.emulation.backends.model.set_up import SetUp
from qosnet.emulation.core.backend import Plan
from qosnet.emulation.core.engine import SOURCE_DOWN, Attempt, Offer
from qosnet.protocols.calls import causes
from qosnet.protocols.core.preemption import LOWEST, Held, choose_victims

_BATCH = 4000  # events, between which the conductor shows progress and saves
_Stream = Iterator[tuple[int, Offer]]


class Engine:
    finished: Callable[[list[Attempt]], None]

    def __init__(self, plan: Plan, stopped: Callable[[], None]) -> None:
        self._stopped: Callable[[], None] | None = stopped
        settings = plan.switches[0].settings
        self.now = 0
        self._heap: list[tuple[int, int, Callable[[Any], None], Any]] = []
        self._order = count()
        self.network = Network(plan, lambda time, act: self._at(time, _call, act))
        self._find = SetUp(self.network, settings).find
        self._restore_after, self._warmup = settings.timers.restore, plan.warmup
        self._open: dict[str, Attempt] = {}  # each call's latest route, broken or not
        self._done: list[Attempt] = []

    def run(self, until: int) -> None:
        """It may stop short of that time."""
        heap = self._heap
        for _ in range(_BATCH):
            if not heap or heap[0][0] > until:
                self.now = until
                break
            self.now, _, act, item = heappop(heap)
            act(item)
        self._report()

    def offer(self, calls: _Stream) -> None:
        if first := next(calls, None):
            self._at(first[0], self._arrive, (first[1], calls))

    def place(self, call: Offer) -> None:
        now = self.now
        if call.priority < LOWEST:
            self.network.is_ranked = True
        if self._try(Attempt(call, now, now)) and call.hold:
            heappush(self._heap, (now + call.hold, next(self._order), self._expire, call.id))

    def release(self, name: str) -> None:
        if attempt := self._open.pop(name, None):
            if attempt.end is None:
                self._free(attempt, causes.NORMAL)
            else:
                attempt.outage = self.now - attempt.end
            self._done.append(attempt)

    def stop(self) -> None:
        for name in list(self._open):
            self.release(name)
        self._heap.clear()
        self._report()
        if self._stopped:
            self._stopped()
        self._stopped = None

    def set_links(self, down: set[int], ends: Iterable[int]) -> None:
        """`ends` are the switches whose links have changed."""
        network, turns = self.network, self.network.graph.prohibited
        network.down = down
        for hop in (hop for hop in network.hops if hop.arc.link in down):
            for attempt in list(hop.calls):
                self._break(attempt, causes.LINK_DOWN)
        network.reshape(ends, self.now)
        if new := network.graph.prohibited - turns:
            for attempt in [each for each in self._open.values() if each.end is None]:
                arcs = pairwise(hop.arc for hop in attempt.route)
                if any((a.tail, a.head, b.head) in new for a, b in arcs):
                    self._break(attempt, causes.TURN)

    def kill(self, node: int) -> None:
        self.network.switches[node].is_alive = False
        for attempt in list(self._open.values()):
            if attempt.offer.source == node and attempt.end is None:
                self._free(attempt, SOURCE_DOWN)
                attempt.is_dropped = True

    def _at(self, time: int, act: Callable[[Any], None], item: object) -> None:
        heappush(self._heap, (time, next(self._order), act, item))

    def _report(self) -> None:
        done, self._done = self._done, []
        self.finished(done)

    def _arrive(self, item: tuple[Offer, _Stream]) -> None:
        self.place(item[0])
        if following := next(calls := item[1], None):
            entry = (following[0], next(self._order), self._arrive, (following[1], calls))
            heappush(self._heap, entry)

    def _expire(self, name: str) -> None:
        attempt = self._open.get(name)
        if attempt and attempt.end is not None and not attempt.is_refused:
            attempt.is_dropped = True  # no time was left to set it up again
        self.release(name)

    def _try(self, attempt: Attempt) -> bool:
        offer, network = attempt.offer, self.network
        if not network.switches[offer.source].is_alive:
            route, attempt.cause = None, SOURCE_DOWN
        else:
            route = self._find(attempt)
        if route is None:
            self._done.append(attempt)
            return False
        rate, priority = attempt.rate, offer.priority
        if priority < LOWEST:
            for hop in reversed(route):  # as the CONNECT would pass
                self._make_room(hop, rate, priority)
                for level in range(priority, LOWEST):
                    hop.firm[level] += rate
        for hop in route:
            hop.free = free = hop.free - rate
            hop.calls[attempt] = None
            if free < hop.least:
                hop.least = free
        if attempt.buffers:
            for hop, size in zip(route, attempt.buffers, strict=True):
                hop.switch.buffer -= size
        attempt.route = tuple(route)
        self._open[offer.id] = attempt
        network.changed(route, self.now)
        return True

    def _make_room(self, hop: Hop, rate: int, priority: int) -> None:
        if hop.free < rate:
            calls = list(hop.calls)
            held = (Held(key, each.offer.priority, each.rate) for key, each in enumerate(calls))
            for victim in choose_victims(held, rate - hop.free, priority) or ():
                self._break(calls[victim.key], causes.PREEMPTED)

    def _free(self, attempt: Attempt, cause: str) -> None:
        now, rate, route = self.now, attempt.rate, cast(tuple[Hop, ...], attempt.route)
        attempt.end, attempt.cause = now, cause
        since = attempt.time if attempt.time > self._warmup else self._warmup
        area = rate * (now - since) if now > since else 0
        for hop in route:
            hop.free += rate
            hop.area += area
            del hop.calls[attempt]
        for level in range(attempt.offer.priority, LOWEST):
            for hop in route:
                hop.firm[level] -= rate
        if attempt.buffers:
            for hop, size in zip(route, attempt.buffers, strict=True):
                hop.switch.buffer += size
        self.network.changed(route, now)

    def _break(self, attempt: Attempt, cause: str) -> None:
        self._free(attempt, cause)
        self._at(self.now + self._restore_after, self._restore, attempt)

    def _restore(self, broken: Attempt) -> None:
        if self._open.get(broken.offer.id) is not broken or broken.end is None:
            return
        again = Attempt(broken.offer, broken.due, self.now, broken.number + 1)
        again.was_hit = broken.was_hit or broken.cause == causes.LINK_DOWN
        if self._try(again):
            broken.outage = self.now - broken.end
            self._done.append(broken)
        else:
            broken.is_refused = True


def _call(act: Callable[[], None]) -> None:
    act()
