"""Takes in all that a run produces, and keeps its folder up to date."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Protocol

from qosnet.emulation.core.events import Start
from qosnet.emulation.core.feature import BaseScenario
from qosnet.emulation.core.files import RecordFile
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.sheets import Row, Sheet
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.emulation.results.calls import CALLS_FILE, SpooledCalls
from qosnet.emulation.results.carried import Carried
from qosnet.emulation.results.events import EventLog
from qosnet.emulation.results.folder import RunFolder
from qosnet.protocols.core.records import Event

if TYPE_CHECKING:
    from qosnet.emulation.trace.pcapng import TraceWriter

_LINK_COLUMNS = (
    *("link", "from", "to", "capacity_bps", "mean_reserved_bps", "peak_reserved_bps"),
    *("carried_bps", "dropped_packets"),
)


class Tap(Protocol):
    """Sees what crosses the links, as the trace does."""

    def datagram(self, time: int, link: int, sender: int, payload: bytes, /) -> None: ...

    def frame(self, time: int, link: int, frame: bytes, /) -> None: ...


class Recorder:
    """The backend's observer. Without a folder it writes nothing, and may keep the calls' rows."""

    def __init__(
        self,
        scenario: BaseScenario,
        journal: Journal,
        folder: RunFolder | None,
        keep_rows: bool,
        runs_switches: bool = True,
    ) -> None:
        self._scenario = scenario
        self._journal = journal
        self._folder = folder
        self._files = ExitStack()
        self._sheets: list[Sheet] = []
        self._log: EventLog | None = None
        self._trace: TraceWriter | None = None
        self._trace_file: RecordFile | None = None
        self.taps: list[Tap] = []
        self._has_trace = scenario.capture and runs_switches
        # Without switches there may be millions of calls, which then wait on disk.
        is_spooled = keep_rows and not folder and not runs_switches
        self._spool = SpooledCalls() if is_spooled else None
        kept: list[Row] = []
        self.rows: Iterable[Row] = self._spool or kept
        self._kept = {CALLS_FILE: kept} if keep_rows else {}
        if folder:
            self._log = EventLog(folder.path / "events.jsonl", scenario.topology)
            self._files.callback(self._log.close)
            journal.log_to(self._log.write)
        self._links = self.sheet("links.csv", _LINK_COLUMNS)
        self.reservations = Reservations(scenario.topology, journal)
        self._carried = Carried(journal, self.reservations)

    def events(self, events: Sequence[Event]) -> None:
        self._journal.events(events)

    def datagram(self, time: int, link: int, sender: int, payload: bytes) -> None:
        for tap in self.taps:
            tap.datagram(time, link, sender, payload)

    def frame(self, time: int, link: int, frame: bytes) -> None:
        for tap in self.taps:
            tap.frame(time, link, frame)

    def sheet(self, name: str, columns: Sequence[str]) -> Sheet:
        path = self._folder.path / name if self._folder else None
        if self._spool and name == CALLS_FILE:
            path = self._spool.path
        sheet = Sheet(path, columns, self._kept.get(name))
        self._sheets.append(sheet)
        self._files.callback(sheet.close)
        return sheet

    def open_trace(self, now: int | None) -> None:
        """Given the time on a real clock, the trace shows the time of day."""
        if self._folder and self._has_trace:
            from qosnet.emulation.trace.pcapng import TraceWriter

            file = self._files.enter_context(RecordFile(self._folder.path / "trace.pcapng"))
            self._trace_file = file
            offset = 0 if now is None else time.time_ns() - now
            self._trace = TraceWriter(file, self._scenario.topology, clock_offset_ns=offset)
            self._files.callback(self._trace.flush)
            self.taps.append(self._trace)

    def set_zero(self, zero: int, first: Start) -> None:
        self.reservations.measure_from(zero + self._scenario.warmup)
        if self._log:
            self._log.set_zero(zero, first)
        if self._trace:
            self._trace.set_zero(zero)

    def flush(self) -> None:
        """Raises OSError if any file has failed since the start."""
        for file in (self._log, self._trace, *self._sheets):
            if file:
                file.flush()
        if self._trace_file:
            self._trace_file.check()

    def close(self) -> None:
        with self._files:
            if self._folder:
                self._write_links()

    def _write_links(self) -> None:
        nodes, links = self._scenario.topology.nodes, self._scenario.topology.links
        for (node, link), usage in self.reservations.usage.items():
            ends = nodes[node].name, nodes[links[link].a + links[link].b - node].name
            mean = round(self.reservations.mean(usage))
            self._links.write(
                (link, *ends, usage.capacity, mean, usage.peak, *self._carried.on(node, link))
            )
