"""The state of a running lab, as its page asks for it. It is kept up to date from the events."""

from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import count, takewhile

from qosnet.emulation.core.events import Note
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.samples import TcpSampled, TrafficSampled
from qosnet.emulation.features.calls.book import AttemptRecord, CallObserver, CallRecord
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view.calls import story
from qosnet.emulation.view.frames import cell
from qosnet.emulation.view.log import Log
from qosnet.emulation.view.model import Figure, Mark, Moment, Queue, Stream
from qosnet.emulation.view.replay import Notes, Replay
from qosnet.emulation.view.traffic import Reading, Series, busiest_streams
from qosnet.node.kernel.counters import ALL
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.records import Event

_RECENT = 60 * SECOND  # that the charts show
_PAST_CALLS = 300
_LINES = 300  # of each kind, so that routine ones do not push out the last failure
_FORGOTTEN = 5000  # calls whose end a page may still have to be told of


class Live(CallObserver):
    """Each change has a `version`, so a page is sent only the calls and lines that it lacks."""

    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        self.version = 1
        self.now = 0
        self._topology = scenario.topology
        self._replay = replay = Replay(scenario, journal)
        replay.set_zero(0)
        replay.book.totals.counted_from = 0
        self._lines: dict[str, deque[tuple[int, int, Mark]]] = defaultdict(
            lambda: deque(maxlen=_LINES)
        )
        self._serials = count()
        self._calls: dict[str, tuple[int, CallRecord]] = {}  # in the order of their versions
        self._past: dict[str, Notes] = {}  # those of them that are over, oldest first
        self._forgotten: deque[tuple[int, str]] = deque(maxlen=_FORGOTTEN)
        self._samples: deque[TrafficSampled] = deque()
        self._tcp: deque[TcpSampled] = deque()
        self._flows: dict[str, str] = {}  # those in progress, each in words
        self._dropped = 0
        Log(scenario.topology, journal, replay, self._write)
        replay.book.observers.append(self)
        journal.taps.append(self._touch_calls)
        journal.watch(TrafficSampled, self._sampled)
        journal.watch(TcpSampled, self._tcp.append)
        journal.watch(Note, self._note)

    def advance(self, now: int) -> None:
        """Call it before each batch of events."""
        self.version, self.now = self.version + 1, now
        for recent in (self._samples, self._tcp):
            while recent and recent[0].time < now - _RECENT:
                recent.popleft()

    def moment(self, after: int, series: bool, link: int | None) -> Moment:
        """What is new since that version. The `series` are of TCP, and of that link's queues."""
        replay, forgotten = self._replay, self._forgotten
        if after > self.version or (len(forgotten) == _FORGOTTEN and after < forgotten[0][0]):
            after = 0
        changed = takewhile(lambda each: each[0] > after, reversed(self._calls.values()))
        usages = list(replay.reservations.usage.values())
        carried, dropping, total = self._traffic([usage.capacity for usage in usages])
        return Moment(
            version=self.version,
            is_whole=not after,
            time=self.now / SECOND,
            sampled=self._samples[-1].time / SECOND if self._samples else 0,
            figures=self._figures(total),
            capacities=[usage.capacity for usage in usages],
            loads=bytes(cell(usage.rate, usage.capacity) for usage in usages),
            carried=carried,
            dropping=dropping,
            spans=replay.history.current(),
            in_progress=len(self._calls) - len(self._past),
            calls=[story(call, self._notes(call), replay.seconds) for _, call in changed][::-1],
            forgotten=[name for version, name in forgotten if version > after > 0],
            marks=self._marks(after),
            queues=self._queues(link) if series and link is not None else [],
            streams=self._streams() if series else [],
            flows=self._flows,
        )

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        self._past.pop(call.offer.call, None)  # a lab may use an id again
        self._touch(call)

    def closed(self, call: CallRecord) -> None:
        self._touch(call)
        self._past[call.offer.call] = self._replay.notes(call)
        if len(self._past) > _PAST_CALLS:
            oldest = next(iter(self._past))
            del self._past[oldest], self._calls[oldest]
            self._forgotten.append((self.version, oldest))

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        self._touch(call)

    def _write(self, mark: Mark) -> None:
        self._lines[mark.kind].append((self.version, next(self._serials), mark))

    def _marks(self, after: int) -> list[Mark]:
        new = (
            line
            for lines in self._lines.values()
            for line in takewhile(lambda line: line[0] > after, reversed(lines))
        )
        return [mark for _, _, mark in sorted(new)]

    def _touch(self, call: CallRecord) -> None:
        self._calls.pop(call.offer.call, None)
        self._calls[call.offer.call] = self.version, call

    def _touch_calls(self, events: Sequence[Event]) -> None:
        for event in events:
            if known := self._calls.get(getattr(event, "call", "")):
                self._touch(known[1])

    def _notes(self, call: CallRecord) -> Notes:
        name = call.offer.call
        return self._past[name] if name in self._past else self._replay.notes(call)

    def _sampled(self, event: TrafficSampled) -> None:
        self._samples.append(event)
        self._dropped += sum(each.dropped_packets for each in event.samples if each.name == ALL)

    def _note(self, event: Note) -> None:
        if event.name == "flow_started":
            self._flows[event.details["flow"]] = event.details["note"]
        elif event.name == "flow_ended":
            self._flows.pop(event.details["flow"], None)

    def _direction(self, node: int, link: int) -> int:
        return 2 * link + (node != self._topology.links[link].a)

    def _traffic(self, capacities: list[int]) -> tuple[bytes, bytes, int | None]:
        """By the latest sample: the cells of the map, and the highest rate."""
        if not self._samples:
            return b"", b"", None
        event, most = self._samples[-1], 0
        carried, dropping = bytearray(len(capacities)), bytearray(len(capacities))
        for each in event.samples:
            if each.name == ALL:
                direction = self._direction(each.node, each.link)
                rate = each.sent_bytes * 8 * SECOND // max(1, event.interval)
                carried[direction] = cell(rate, capacities[direction])
                dropping[direction], most = bool(each.dropped_packets), max(most, rate)
        return bytes(carried), bytes(dropping), most

    def _queues(self, link: int) -> list[Queue]:
        series = Series(0)
        for event in self._samples:
            span = (event.time - event.interval) / SECOND, event.time / SECOND
            for each in event.samples:
                if each.link == link:
                    queue = self._direction(each.node, link), each.name, each.call
                    counts = 8 * each.sent_bytes, each.backlog_bytes, each.dropped_packets
                    series.add(Reading(*queue, *span, *counts))
        return series.queues()

    def _streams(self) -> list[Stream]:
        streams: dict[str, Stream] = {}
        for each in self._tcp:
            point = each.time / SECOND, each.goodput, each.rtt / SECOND, each.cwnd
            streams.setdefault(each.flow, Stream(each.flow)).points.append(point)
        return busiest_streams(streams.values())

    def _figures(self, busiest: int | None) -> list[Figure]:
        calls = self._replay.book.totals.summary()
        offered = f"{calls['accepted']:,} of {calls['offered']:,} offered"
        figures = [
            Figure("Calls in progress", "count", len(self._calls) - len(self._past), "now"),
            Figure("Calls accepted", "share", calls["acceptance"], offered),
            Figure("Calls restored", "count", calls["restored"], f"{calls['dropped']:,} dropped"),
        ]
        if busiest is not None:
            figures.append(Figure("Busiest link", "rate", busiest, "measured now"))
            figures.append(Figure("Packets dropped", "count", self._dropped, "while watching"))
        return figures
