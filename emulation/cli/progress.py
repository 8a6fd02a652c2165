"""A run's progress on standard error: what happens, and on a terminal one line that moves."""

import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self

from qosnet.emulation.cli.bar import Bar
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.topologies.describing import census
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_time

_FIRST_S = 0.5  # Python's own start takes the rest of a second
_REDRAW_S = 0.1
_PLAIN_LINE_S = 5  # in a log, between lines that only say how far the run has got
_FORECAST_AFTER_S = 10
_MOST_EVENTS = 20


class Progress:
    """An alarm draws the line, since one instant of virtual time can take minutes.

    The alarm comes at any moment, so it reads only what is never half changed.
    """

    def __init__(self) -> None:
        self._bar = Bar()
        self._began = self._counted = time.monotonic()
        self._conductor: Conductor | None = None
        self._step = "reading the scenario"
        self._calls = ""
        self._is_printing = False
        self._has_converged = False
        self._told = 0
        self._paced_from: tuple[float, int] | None = None  # on the wall clock, and in the scenario
        self._has_forecast = False

    @contextmanager
    def shown(self) -> Iterator[Self]:
        before = signal.signal(signal.SIGALRM, self._draw)
        every = _REDRAW_S if self._bar.is_live else _PLAIN_LINE_S
        signal.setitimer(signal.ITIMER_REAL, _FIRST_S, every)
        try:
            yield self
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)
            self._bar.clear()

    def note(self, notes: Iterable[str]) -> None:
        for note in notes:
            self._say(f"note: {note}")

    def starting(self, topology: Topology, backend: str) -> None:
        self._step = "building"
        self._say(
            f"starting {census(topology)} and {counted(len(topology.links), 'link')} on {backend}"
        )

    def follow(self, conductor: Conductor) -> None:
        self._conductor = conductor

    def update(self, conductor: Conductor) -> None:
        if not self._has_converged and conductor.timing.initial_convergence is not None:
            self._has_converged = True
            if conductor.backend.runs_switches:
                self._say(f"converged in {human_time(conductor.timing.initial_convergence)}")
        for entry in conductor.convergence.disturbances[self._told : _MOST_EVENTS]:
            self._told += 1
            self._say(f"{conductor.seconds(entry.time):6.2f} s  {entry.event} {entry.subject}")
        if time.monotonic() - self._counted >= _REDRAW_S:
            self._counted = time.monotonic()
            self._calls = _calls(conductor)
            if conductor.backend.virtual_time and conductor.phase == "playing":
                self._forecast(conductor.now(), conductor.scenario.duration)

    def _forecast(self, now: int, duration: int) -> None:
        """No estimate beforehand knows this machine, or a user's plug-ins."""
        self._paced_from = since, then = self._paced_from or (time.monotonic(), now)
        spent = time.monotonic() - since
        if self._has_forecast or spent < _FORECAST_AFTER_S or now <= then:
            return
        if (hours := spent * (duration - now) / (now - then) / 3600) >= 1:
            self._has_forecast = True
            self.note(
                [f"at this pace the run takes {hours:,.1f} more hours; Ctrl-C keeps what it has"]
            )

    def _say(self, line: str) -> None:
        with self._printing():
            self._bar.say(line)

    def _draw(self, *_: object) -> None:
        if not self._is_printing:
            with self._printing():
                text, done, total = self._state()
                self._bar.show(f"{text} ({time.monotonic() - self._began:,.0f} s in)", done, total)

    @contextmanager
    def _printing(self) -> Iterator[None]:
        self._is_printing = True
        try:
            yield
        finally:
            self._is_printing = False

    def _state(self) -> tuple[str, int, int]:
        """In words, and as a part of a whole."""
        conductor = self._conductor
        if conductor is None:
            return self._step, 0, 1
        if conductor.phase == "playing":
            now = conductor.now()
            return f"{now / 1e9:6.2f} s{self._calls}", now, conductor.scenario.duration
        if conductor.phase in ("converging", "settling"):
            quiet, nodes = conductor.convergence.quiet_switches, len(conductor.topology.nodes)
            return f"{conductor.phase}: {quiet:,} of {nodes:,} switches at rest", quiet, nodes
        return conductor.phase, conductor.phase != "building", 1


def _calls(conductor: Conductor) -> str:
    calls = conductor.tracker(Calls).book.totals.summary()
    if not calls["offered"]:
        return ""
    line = f"  calls: {calls['accepted']:,} accepted, {calls['rejected']:,} rejected"
    return line + (f", {calls['restored']:,} restored" if calls["restored"] else "")
