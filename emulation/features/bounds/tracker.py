"""Follows what the bounds of a run depend on: its tables, its marks and its calls."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf

from msgspec.structs import replace

from qosnet.emulation.core.dataplane import Marking
from qosnet.emulation.core.events import Impaired, LinkChanged, LinkFailed, NodeFailed
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.features.bounds.classes import ClassBounds
from qosnet.emulation.features.bounds.scheduler import Scheduler
from qosnet.emulation.features.bounds.streams import Hop, Source, Streams
from qosnet.protocols.calls import causes
from qosnet.protocols.calls.events import CallReleased, Pinned
from qosnet.protocols.core.events import TablesChanged
from qosnet.protocols.core.records import Event
from qosnet.topologies.kinds import EXTERNAL

_CHANGES = (TablesChanged, LinkChanged, LinkFailed, NodeFailed, Impaired)


class Bounds(Tracker):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.last_change = -inf  # on the clock
        self._calls: dict[tuple[Hop, str, int], Pinned] = {}  # each at the highest rate it had
        self._pinned_calls: set[str] = set()
        self._broken: set[str] = set()  # calls that ended unasked, as by pre-emption
        run.journal.watch(Pinned, self._pinned, at_once=True)
        run.journal.watch(CallReleased, self._released, at_once=True)
        for kind in _CHANGES if run.backend.carries_ip else ():
            run.journal.watch(kind, self._changed, at_once=True)

    async def compute(
        self,
        marks: Mapping[str, Marking],
        sources: Sequence[Source],
        guarded: bool,
        programs: set[int],
    ) -> tuple[Streams, ClassBounds]:
        """As if all of these, and every call so far that carries traffic, were there at once.

        `programs` has the nodes that run any. They are taken to send best effort.
        """
        run, topology = self.run, self.run.topology
        riders, queued = {}, []
        for source in sources:
            if not (calls := self._carriers(source)):
                queued.append(source)
            elif calls - source.passing - self._broken:
                riders[source.name] = "it rides a call"
            else:
                riders[source.name] = "it rides a call for only part of its time"
                queued.append(source._replace(name=f"{source.name} without {min(calls)}"))
        streams = Streams(topology, await run.ask("tables"), marks, queued, guarded)
        streams.reasons |= riders
        rates = defaultdict(list)
        for (hop, _, _), pin in self._calls.items():
            rates[hop].append(pin.rate)
        busy = programs | {
            n for n, node in enumerate(topology.nodes) if node.start or node.kind == EXTERNAL
        }

        def has_programs(hop: Hop) -> bool:
            return hop[1] in busy or (bool(busy) and not topology.nodes[hop[1]].is_host)

        scheduler = Scheduler(topology, run.backend.plan.dataplane, rates)
        return streams, ClassBounds(streams, scheduler, has_programs)

    def _carriers(self, source: Source) -> set[str]:
        return {
            pin.call
            for pin in self._calls.values()
            if (pin.source, pin.destination) == (source.node, source.destination)
            and pin.flow_port in (0, source.port)
            and not pin.source_port
        }

    def _released(self, event: CallReleased) -> None:
        if event.cause != causes.NORMAL and event.call in self._pinned_calls:
            self._broken.add(event.call)

    def _pinned(self, pin: Pinned) -> None:
        self._pinned_calls.add(pin.call)
        key = (pin.port, pin.node), pin.call, pin.source
        self._calls[key] = max(pin, self._calls.get(key, pin), key=lambda each: each.rate)

    def _changed(self, event: Event) -> None:
        self.last_change = max(self.last_change, event.time)


def envelopes(versions: Iterable[tuple[str, Marking]]) -> dict[str, Marking]:
    """A mark that was replaced counts once, with its highest rate and all its buckets."""
    found: dict[str, Marking] = {}
    for name, mark in versions:
        while (old := found.get(name)) and old.kind != mark.kind:
            name += "'"
        if old and old != mark and old.rate and old.burst and mark.rate and mark.burst:
            mark = replace(mark, rate=max(old.rate, mark.rate), burst=old.burst + mark.burst)
        found[name] = mark
    return found
