"""Says why each call was refused or cut, with the figures.

A switch tells what it saw. Only here, outside, can that be held against what was really there.
"""

from collections.abc import Callable
from typing import NamedTuple

from msgspec import Struct

from qosnet.emulation.core.engine import SOURCE_DOWN
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.book import (
    AttemptRecord,
    CallObserver,
    CallRecord,
)
from qosnet.emulation.features.calls.culprits import Culprits
from qosnet.emulation.features.calls.wording import because, shortfall_in_words, way
from qosnet.protocols.calls import causes
from qosnet.protocols.calls.events import CallAccepted, CallRejected, CallReleased, Preempted
from qosnet.protocols.calls.shortfalls import Shortfall
from qosnet.protocols.core.preemption import LOWEST
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_rate, human_time

_MOST_KEPT = 100  # of one attempt's shortfalls
_MISJUDGED = (causes.BANDWIDTH, causes.BUFFER, causes.LINK_DOWN)


class Told(Struct, gc=False):
    """Of one attempt: why it was rejected or cut, and why each of its `blocks` happened."""

    reason: str = ""
    blocks: list[str] = []
    link: int | None = None  # that blocked it


class _Seen(NamedTuple):
    event: Shortfall
    free: int | None  # what its link really had


class _File(Struct, gc=False):
    """What is known of one call in progress."""

    seen: list[_Seen] = []  # in its current attempt
    told: dict[int, Told] = {}
    preempted: Preempted | None = None
    is_retried: bool = False


class Reasons(CallObserver):
    """Make it before the book that it observes. Unless it `keeps` all, it words only rows."""

    def __init__(
        self,
        topology: Topology,
        journal: Journal,
        free: Callable[[int, int], int],
        keeps: bool = True,
    ) -> None:
        self._topology = topology
        self._free = free  # what a node really has on a link
        self._keeps = keeps
        self._culprits = Culprits(topology, journal)
        self._files: dict[str, _File] = {}
        self._closed: tuple[CallRecord | None, _File] = None, _File()
        journal.watch(Shortfall, self._shortfall)
        journal.watch(Preempted, self._preempted)
        journal.watch(CallReleased, self._released)

    def of(self, call: CallRecord) -> dict[int, Told]:
        """By attempt. Later observers may still ask of a call that has just been closed."""
        last, file = self._closed
        return (file if call is last else self._file(call.offer.call)).told

    def cells(self, call: CallRecord) -> Row:
        """For the row of its current attempt."""
        attempt, file = call.current, self._files.get(call.offer.call) or _File()
        if isinstance(attempt.outcome, CallRejected):
            told = file.told.get(attempt.number) or self._refusal(call, attempt.outcome, file)
            return {"reason": told.reason, "blocked_link": told.link}
        return {"reason": self._cut(call, attempt, file) or None}

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        if not self._keeps:
            if attempt.route:
                self._files.pop(call.offer.call, None)
            return
        file, outcome = self._file(call.offer.call), attempt.outcome
        told = self._refusal(call, outcome, file) if isinstance(outcome, CallRejected) else Told()
        found = {(each.event.time, each.event.node, each.event.cause): each for each in file.seen}
        for block in attempt.blocks:
            seen = found.get((block.time, block.node, block.cause))
            told.blocks.append((seen and self._words(call, seen)) or because(block.cause))
        self._files[call.offer.call] = _File(told=file.told | {attempt.number: told})

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        if self._keeps and attempt.route:
            file = self._file(call.offer.call)
            file.told[attempt.number].reason = self._cut(call, attempt, file)

    def closed(self, call: CallRecord) -> None:
        self._closed = call, self._files.pop(call.offer.call, _File())

    def _file(self, name: str) -> _File:
        return self._files.get(name) or self._files.setdefault(name, _File())

    def _shortfall(self, event: Shortfall) -> None:
        link, tail = event.link, event.tail
        free = None if link is None or tail is None else self._free(tail, link)
        seen = self._file(event.call).seen
        del seen[_MOST_KEPT // 2 : -_MOST_KEPT // 2]
        seen.append(_Seen(event, free))

    def _preempted(self, event: Preempted) -> None:
        if event.was_up:
            self._file(event.call).preempted = event

    def _released(self, event: CallReleased) -> None:
        if event.restoring:
            self._file(event.call).is_retried = True

    def _words(self, call: CallRecord, seen: _Seen) -> str | None:
        event, names = seen.event, self._topology.nodes
        if (text := shortfall_in_words(self._topology, event)) is None:
            return None
        if event.planner not in (None, event.node) and event.cause in _MISJUDGED:
            return f"{text} {names[event.planner or 0].name} had planned on a stale view of it."
        if event.step == "hop" or event.free_rate is None:
            return text
        # A call that may pre-empt, or share with its own routes, has more room than is free.
        is_plain = call.offer.priority == LOWEST and call.offer.protect == "none"
        if (
            is_plain
            and seen.free is not None
            and human_rate(seen.free) != human_rate(event.free_rate)
        ):
            stale = f"{names[event.node].name}'s view was stale"
            return f"{text} {stale}: that link had {human_rate(seen.free)}."
        return text

    def _refusal(self, call: CallRecord, outcome: CallRejected, file: _File) -> Told:
        offer, cause, first = call.offer, outcome.cause, call.attempts[0].route
        if first and offer.hold is not None and outcome.time >= first.time + offer.hold:
            return Told("Its holding time ran out before it could be set up again.")
        seen = [each for each in file.seen if each.event.time >= outcome.offered]
        told = Told(because(cause))
        for each in reversed(seen):
            fits = cause in (each.event.cause, causes.CRANKBACK_LIMIT)
            if fits and (text := self._words(call, each)):
                is_plain = each.event.node == offer.node or each.event.step == "hop"
                where = "" if is_plain else f"At {self._topology.nodes[each.event.node].name}: "
                told = Told(where + text, link=each.event.link)
                break
        if told.link is None and call.current.blocks:
            told.link = call.current.blocks[-1].link
        if cause == causes.CRANKBACK_LIMIT:
            tries = f"It was given up after {counted(outcome.crankbacks, 'crankback')}."
            told.reason = tries if told.reason == because(cause) else f"{tries} {told.reason}"
        elif cause == SOURCE_DOWN:
            told.reason = f"Its source, {self._topology.nodes[offer.node].name}, was down."
        elif cause == causes.UNREACHABLE:
            told.reason = self._culprits.partition(offer.node, offer.destination) or (
                f"{self._topology.nodes[offer.node].name} knew no route that it may take,"
                " though the links were there: its view was stale, or turns barred the way."
            )
        if outcome.attempt > 1 and cause != SOURCE_DOWN:
            told.reason += " A restoration that is refused is not tried again."
        return told

    def _cut(self, call: CallRecord, attempt: AttemptRecord, file: _File) -> str:
        route, ending = attempt.route, attempt.ending
        if route is None or ending is None or ending.cause == causes.NORMAL:
            return ""
        if ending.cause == causes.MOVED:
            return "It moved to a new route, which was set up first."
        if ending.cause == SOURCE_DOWN:
            source = self._topology.nodes[call.offer.node].name
            return f"Its source, {source}, went down, so nothing was left to try again."
        what = self._harm(call, route, ending.cause, ending.time, file) or because(ending.cause)
        if file.is_retried:
            return f"{what} Its source tried again."
        hold, first = call.offer.hold, call.attempts[0].route
        if first and hold is not None:
            left = human_time(max(0, first.time + hold - ending.time))
            return f"{what} It was not tried again, as only {left} of its holding time was left."
        return what

    def _harm(
        self, call: CallRecord, route: CallAccepted, cause: str, time: int, file: _File
    ) -> str | None:
        links = {*route.all_links, *call.in_use(route)[1]}
        if cause == causes.PREEMPTED and (event := file.preempted):
            return (
                f"Call {event.by}, of priority {event.by_priority}, pre-empted its priority"
                f" {event.priority} at {way(self._topology, event.link, event.node)}."
            )
        if cause == causes.LINK_CHANGED:
            return self._culprits.change(links)
        if cause in (causes.LINK_DOWN, causes.TIMEOUT):
            return self._culprits.failure(links, route.offered, time)
        return None
