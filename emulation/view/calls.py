"""The calls of the call book, as a view tells them."""

from collections.abc import Collection

from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.features.calls.book import AttemptRecord, CallObserver, CallRecord
from qosnet.emulation.features.calls.reasons import Told
from qosnet.emulation.features.calls.wording import because
from qosnet.emulation.view.backups import add_backups
from qosnet.emulation.view.frames import Level, Seconds
from qosnet.emulation.view.model import Attempt, Block, Call, Modification
from qosnet.emulation.view.replay import Notes, Replay
from qosnet.emulation.view.sampling import Sample, SuccessOverTime
from qosnet.protocols.calls.events import CallModified, CallRejected
from qosnet.protocols.core.preemption import LOWEST

_SAMPLE = 1000


class CallStories(CallObserver):
    """The charts count every call. Only a sample is kept whole."""

    def __init__(self, replay: Replay, end: float, frames: int, pinned: Collection[str]) -> None:
        self.sample: Sample[tuple[CallRecord, Notes]] = Sample(_SAMPLE, pinned)
        self.in_progress = Level(end, frames)
        self.acceptance = SuccessOverTime(end)
        self._seconds, self._notes = replay.seconds, replay.notes
        replay.book.observers.append(self)

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        route = attempt.route
        if attempt.number == 1:
            self.acceptance.add(self._seconds(call.offer.due), route is not None)
        if route:
            self.in_progress.change(self._seconds(route.time), 1)

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        if ending := attempt.ending:
            self.in_progress.change(self._seconds(ending.time), -1)

    def closed(self, call: CallRecord) -> None:
        name, first = call.offer.call, call.attempts[0].outcome
        kind: str | tuple[type, bool]
        if not is_from_workload(name):
            kind = "named"
        elif len(call.attempts) > 1:
            kind = "disrupted"
        else:
            kind = type(first), first is not None and first.crankbacks > 0
        self.sample.add(name, (call, self._notes(call)), kind)

    def chosen(self) -> list[Call]:
        """The sample of the calls that have been closed, in the order in which they were due."""
        stories = (story(call, notes, self._seconds) for call, notes in self.sample.chosen())
        return sorted(stories, key=lambda call: call.offered)


def story(call: CallRecord, notes: Notes, seconds: Seconds) -> Call:
    offer, (told, news) = call.offer, notes
    attempts = [_attempt(each, told.get(each.number, Told()), seconds) for each in call.attempts]
    for attempt in attempts:
        add_backups(attempt, news, seconds)
    return Call(
        id=offer.call,
        source=offer.node,
        destination=offer.destination,
        offered=seconds(offer.due),
        rate=offer.rate,
        burst=offer.burst,
        max_delay=None if offer.max_delay is None else offer.max_delay / 1e9,
        attempts=attempts,
        peak=offer.peak,
        priority=None if offer.priority == LOWEST else offer.priority,
        protect=offer.protect,
        call_class=offer.call_class,
        is_drawn=is_from_workload(offer.call),
    )


def _attempt(attempt: AttemptRecord, why: Told, seconds: Seconds) -> Attempt:
    outcome = attempt.outcome
    told = Attempt(attempt.number, seconds(outcome.offered if outcome else attempt.began))
    told.reason = why.reason
    told.blocks = [
        Block(block.node, block.link, block.level, block.cause, block.predicted, reason)
        for block, reason in zip(attempt.blocks, why.blocks, strict=False)
    ]
    if attempt.is_withdrawn:
        told.outcome = "withdrawn"
    if outcome is None:
        return told
    told.crankbacks, told.signalling_hops = outcome.crankbacks, outcome.signalling_hops
    if isinstance(outcome, CallRejected):
        told.outcome, told.cause = "rejected", outcome.cause
        return told
    told.outcome, told.start, told.rate = "accepted", seconds(outcome.time), outcome.rate
    told.path, told.links = list(outcome.path), list(outcome.links)
    told.reply_path, told.reply_links = list(outcome.reply_path), list(outcome.reply_links)
    told.modifications = [
        Modification(seconds(each.time), each.requested, each.rate, None)
        if isinstance(each, CallModified)
        else Modification(seconds(each.time), each.requested, None, because(each.cause))
        for each in attempt.modifications
    ]
    told.delay_bound = None if outcome.delay_bound is None else outcome.delay_bound / 1e9
    if ending := attempt.ending:
        told.end, told.cause = seconds(ending.time), ending.cause
    return told
