"""Plays a scenario on a backend, and judges the result from outside.

    async with conductor.running():
        await conductor.start()
        await conductor.advance(scenario.duration)
        await conductor.finish()

Between `start` and `finish`, any task may `play`, `converge` and `advance`.
"""

import random
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing
from math import inf
from statistics import fmean
from typing import Any, TypeVar

from msgspec.structs import replace

from qosnet.emulation.conductor.agenda import Agenda
from qosnet.emulation.conductor.convergence import Convergence
from qosnet.emulation.conductor.stand_ins import TOPICS_OF_ALL, for_topology
from qosnet.emulation.conductor.transients import Transients
from qosnet.emulation.core.backend import Backend, Statistics
from qosnet.emulation.core.errors import UnsettledError, explained
from qosnet.emulation.core.events import Converged, LoadStopped, Start
from qosnet.emulation.core.feature import Action, Run, Tracker
from qosnet.emulation.core.interrupts import held_interrupts
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.sheets import Sheet
from qosnet.emulation.results.audit.advertisements import stale_advertisements
from qosnet.emulation.results.audit.verdict import Audit
from qosnet.emulation.results.folder import RunFolder
from qosnet.emulation.results.forwarding import tables_document
from qosnet.emulation.results.recorder import Recorder
from qosnet.emulation.results.result import Result
from qosnet.emulation.results.summary import Timing, identity, lapse_warning, summarise
from qosnet.emulation.scenario.model import Scenario
from qosnet.protocols.core.commands import ReleaseAll
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.protocols.core.tables import Tables
from qosnet.protocols.linkstate.commands import EndHoldDown
from qosnet.topologies.model import link_ends
from qosnet.topologies.text.units import human_time

X = TypeVar("X", bound=Tracker)

_TICK = 100 * MILLISECOND
_POLL = 4 * MILLISECOND
_FLUSH_S = 0.5
_PATIENCE = 60 * SECOND
_PATIENCE_PER_PROCESS = 300 * MILLISECOND


class Conductor(Run):
    """`on_tick` is called often, for a display. Without a folder, `keep_rows` keeps the calls.

    With `tapped`, `recorder.taps` see the datagrams even if no trace is written.
    """

    scenario: Scenario
    result: Result  # once `running` has been left

    def __init__(
        self,
        scenario: Scenario,
        backend: type[Backend],
        folder: RunFolder | None = None,
        *,
        keep_rows: bool = True,
        tapped: bool = False,
        on_tick: Callable[["Conductor"], None] | None = None,
    ) -> None:
        self.scenario = scenario
        self.topology = scenario.topology
        self.folder = folder
        self.path = folder.path if folder else None
        self.phase = "building"
        self.zero = 0
        self.rng = random.Random(f"events:{scenario.seed}")
        self.journal = Journal(in_order=backend.virtual_time)
        self.recorder = Recorder(scenario, self.journal, folder, keep_rows, backend.runs_switches)
        capture = tapped or (scenario.capture and folder is not None)
        self.backend = for_topology(backend, self.topology)(scenario.plan(capture), self.recorder)
        self.convergence = Convergence(self.topology, self.journal)
        self.timing = Timing(self.convergence.disturbances)
        Transients(self.topology, self.journal, self.timing)
        self._failed: set[int] = set()
        self.tables: dict[int, Tables] = {}
        self._database_bytes: float | None = None
        self._agenda = Agenda()
        self._on_tick = on_tick
        self._next_tick = self._began = 0
        self._flushed = time.monotonic()
        self.audit: Audit | None = None
        self._trackers: dict[type[Tracker], Any] = {}
        for kind in scenario.features.trackers:
            self._trackers[kind] = kind(self)
        self.trackers: list[Tracker] = list(self._trackers.values())

    def schedule(self, at: int, action: Action) -> None:
        if self.timing.played is None:
            self._agenda.add(at, action)

    def sheet(self, name: str, columns: Sequence[str]) -> Sheet:
        return self.recorder.sheet(name, columns)

    def tracker(self, kind: type[X]) -> X:
        tracker: X = self._trackers[kind]
        return tracker

    def alive(self, node: int) -> bool:
        return node not in self._failed

    async def ask(self, topic: str, node: int | None = None) -> dict[int, Any]:
        answers = await super().ask(topic, node)
        if node is not None or topic.partition("/")[0] in TOPICS_OF_ALL:
            return answers
        return {n: answer for n, answer in answers.items() if self.topology.nodes[n].is_switch}

    def live_links(self) -> list[int]:
        return self.convergence.live_links()

    def reserved(self, node: int, link: int) -> int:
        return self.recorder.reservations.usage[node, link].rate

    def free(self, node: int, link: int) -> int:
        return self.recorder.reservations.free(node, link)

    def disturb(self, event: str, subject: str) -> None:
        self.convergence.disturb(self.clock(), event, subject)

    def expect_node(self, node: int, alive: bool) -> None:
        (self._failed.discard if alive else self._failed.add)(node)
        if alive:
            for tracker in self.trackers:
                tracker.revived(node)

    def expect_link(self, link: int, live: bool) -> None:
        self.convergence.expect(link, live)

    async def run(self) -> Result:
        """Play the scenario, and nothing else."""
        self.backend.plan = replace(self.backend.plan, ip_traffic=self.scenario.sends_ip())
        with ExitStack() as ending:
            async with self.running():
                await self.start()
                await self.advance(self.scenario.duration)
                await self.finish()
                ending.enter_context(held_interrupts(until_repeated=True))
        return self.result

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """The network is up. However this is left, the folder is completed with what is known."""
        failure = None
        try:
            self._began = self.clock()
            self.snapshot()  # first, so that a disk that fills still has room for the status
            self.recorder.open_trace(None if self.backend.virtual_time else self._began)
            async with self.backend.running(), AsyncExitStack() as stack:
                for tracker in self.trackers:
                    await stack.enter_async_context(tracker.running())
                yield
        except Exception as error:
            failure = explained(error)
            raise
        finally:
            statistics = Statistics()
            try:
                statistics = await self.backend.statistics()
            finally:
                if self.timing.initial_convergence is None:
                    self._set_zero()
                self._close(statistics, failure)

    async def start(self) -> None:
        """Wait for the first convergence, and make that time 0."""
        self.phase = "converging"
        await self.converge()
        started = self.convergence.first_start or self._began
        initial = max(0, self.convergence.last_table_change - started)
        self.timing.build = started - self._began
        for tracker in self.trackers:
            await tracker.start()
        self.timing.initial_convergence = initial
        self._set_zero()
        self.journal.record(Converged(self.clock(), initial, ()))
        self.backend.begin_timing()
        self._agenda.add_scenario(self)
        self.phase = "playing"

    async def advance(self, until: float = inf) -> None:
        """Let the network run to that scenario time, and play what comes due."""
        agenda, backend = self._agenda, self.backend
        while True:
            now = backend.now()
            if now >= self._next_tick:
                self._tick(now)
            if agenda.next_time <= min(now - self.zero, until):
                due, action = agenda.pop()
                self.timing.lateness = max(self.timing.lateness, now - self.zero - due)
                await action.play(self, due)
            elif now - self.zero >= until:
                return
            else:
                # One without switches comes back often enough, whatever its clock does.
                tick = self._next_tick - self.zero if backend.runs_switches else inf
                wake = min(agenda.next_time, until, tick)
                await backend.wait(self.zero + int(wake))

    @property
    def next_due(self) -> float:
        """The scenario time of the next event to be played."""
        return self._agenda.next_time

    async def play(self, action: Action) -> None:
        await action.play(self, self.now())

    async def converge(self, settled: bool = False) -> list[int]:
        """Wait for convergence; if `settled`, for all signalling too. Gives each `activity`."""
        if not self.backend.runs_switches:
            return []
        deadline, pause = self.now() + self.patience(), _POLL
        while True:
            self.backend.check_switches()
            is_late = self.now() > deadline
            if self.convergence.is_quiet or is_late:
                objection, activity = await self._survey(settled)
                if not objection:
                    objection, again = await self._survey(settled)
                    if not objection and activity == again:
                        self.convergence.conclude(self.clock())
                        return activity
                if is_late:
                    reasons = [objection or "routing never rests"]
                    reasons += lapse_warning(self.convergence.lapses)
                    raise UnsettledError(
                        f"the network did not {'settle' if settled else 'converge'} within"
                        f" {human_time(self.patience())}: {'; '.join(reasons)}"
                    )
                pause = min(2 * pause, _TICK)  # asking every switch is not free
            await self.advance(self.now() + pause)

    async def finish(self) -> None:
        """Stop the load, settle, record the tables, release everything and audit."""
        self.phase = "settling"
        self._agenda.clear()
        self.timing.played = self.now()
        self.recorder.reservations.measure_until(self.clock())
        self.journal.record(LoadStopped(self.clock()))
        for tracker in self.trackers:
            await tracker.stop()
        has_switches = self.backend.runs_switches
        self.journal.release(await self._settle() if has_switches else self.clock())
        routes = [route for tracker in self.trackers for route in tracker.routes()]
        self.note("settled")
        self.phase = "auditing"
        for node in self.live_nodes():
            self.backend.command(node, ReleaseAll())
        await self.converge(settled=True)
        ledgers = await self.ask("ledger") if has_switches else {}
        self.journal.release(self.clock())
        audit = Audit(self.topology, (key for each in self.trackers for key in each.audit_counters))
        audit.check_reservations(self.recorder.reservations, ledgers.values())
        feed_forward = self.scenario.settings.turns != "none"
        if has_switches:
            audit.check_routes(self.tables, self.live_links(), routes, feed_forward)
            for finding in await self._lasting_advertisements(audit.leaking):
                audit.count("stale_advertisements", finding)
            for finding in await self.backend.misshaped_links():
                audit.count("misshaped_links", finding)
        else:
            audit.leave_out_routes()
        for tracker in self.trackers:
            for counter, finding in await tracker.audit():
                audit.count(counter, finding)
        self.audit = audit
        self.phase = "stopping"

    def snapshot(self) -> None:
        """Bring the folder up to date."""
        if self.folder:
            self.recorder.flush()
            self.folder.write_summary(self._summary(Statistics()))
            self._flushed = time.monotonic()

    def patience(self) -> int:
        """Far longer than anything that a sound network waits for."""
        settings, nodes = self.scenario.settings, len(self.topology.nodes)
        timers = settings.timers
        waits = timers.dead + timers.retransmit + timers.table_hold_down + timers.restore
        slowest = max((end.delay_ns + end.jitter_ns for end in link_ends(self.topology)), default=0)
        machine = 0 if self.backend.virtual_time else nodes * _PATIENCE_PER_PROCESS
        waits += sum(tracker.longest_wait() for tracker in self.trackers)
        return _PATIENCE + 10 * waits + 10 * nodes * slowest + machine

    async def _settle(self) -> int:
        """Take the tables of a settled network, and give the clock at which they were asked for."""
        while True:
            activity = await self.converge(settled=True)
            asked_at = self.clock()
            self.tables = await self.ask("tables")
            sizes = await self.ask("database_bytes")
            self._database_bytes = fmean(sizes.values()) if sizes else None
            if await self._survey(settled=False) == ("", activity):
                return asked_at

    async def _lasting_advertisements(self, leaking: set[int]) -> list[str]:
        """Those that are stale even once the news that was only held down has spread."""
        for node in self.live_nodes():
            self.backend.command(node, EndHoldDown())
        before = None
        while True:
            await self.converge(settled=True)
            found = await stale_advertisements(self, leaking)
            if not found or found == before:
                return found
            # News of load is no `activity`, so on real sockets a survey may miss some under way.
            before = found
            await self.advance(self.now() + _TICK)

    async def _survey(self, settled: bool) -> tuple[str, list[int]]:
        live = self.live_nodes()
        statuses = await self.backend.ask(live, "status")
        objection = self.convergence.objection(live, statuses, settled)
        return objection, [status.activity for status in statuses]

    def _set_zero(self) -> None:
        self.zero = self.clock()
        first = Start(self._began, **identity(self), clock_ns=self.zero)
        self.recorder.set_zero(self.zero, first)
        for tracker in self.trackers:
            tracker.set_zero(self.zero)

    def _tick(self, now: int) -> None:
        self._next_tick = now + _TICK
        self.convergence.review(now)
        self.journal.catch_up(now)
        if self.folder and time.monotonic() - self._flushed > _FLUSH_S:
            self.snapshot()
        if self._on_tick:
            self._on_tick(self)

    def _summary(self, statistics: Statistics) -> dict[str, Any]:
        entries = {key: value for each in self.trackers for key, value in each.summary().items()}
        entries["state"] = {
            "database_bytes": self._database_bytes,
            "lapsed_advertisements": self.convergence.lapses,
        }
        return summarise(self, self.timing, statistics, self.audit, entries)

    def _close(self, statistics: Statistics, failure: str | None) -> None:
        """The end of a run, finished or not: the last rows, the verdict and the last files."""
        self.phase = "writing"
        try:
            with held_interrupts():
                self._conclude(statistics, failure)
            has_replay = self.backend.runs_switches and self.timing.initial_convergence is not None
            if self.folder and has_replay:
                self.folder.write_report()
        except (OSError, MemoryError):
            if failure is None:  # else that is on its way to the user, and is the likely cause
                raise

    def _conclude(self, statistics: Statistics, failure: str | None) -> None:
        status = "failed" if failure is not None else "finished" if self.audit else "interrupted"
        self.recorder.reservations.measure_until(self.clock())
        self.note("end", status=status)
        last: dict[str, Any] = {}
        try:
            with closing(self.recorder):
                self.journal.release(inf)
                for tracker in self.trackers:
                    last |= tracker.close()
            if self.folder and self.tables:
                self.folder.write_tables(tables_document(self.topology, self.tables))
        except Exception as error:
            status, failure = "failed", failure or explained(error)
            raise
        finally:
            summary = self._summary(statistics) | {"status": status} | last
            if failure is not None:
                summary["error"] = failure
            if status == "finished":
                self._judge(summary)
            self.result = Result(summary, self.path, self.topology, self.tables, self.recorder.rows)
            if self.folder:
                self.folder.write_last_summary(summary)

    def _judge(self, summary: dict[str, Any]) -> None:
        def row(kind: str, name: str) -> Mapping[str, Any] | None:
            return next(each for each in self.trackers if each.kind == kind).row(name)

        verdicts = [expectation.judge(summary, row) for expectation in self.scenario.expectations]
        summary["expectations"] = verdicts
        summary["passed"] = (
            not any(summary["audit"].values())
            and all(tracker.passed() for tracker in self.trackers)
            and all(verdict["passed"] for verdict in verdicts)
        )
