"""Writes what was done by hand into the run folder's scenario, so that `qosnet run` repeats it."""

from time import monotonic
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.results.folder import RunFolder
from qosnet.emulation.scenario.model import Scenario
from qosnet.topologies.text.units import format_time

_SAVE_EVERY_S = 2
_SHARE_OF_TIME = 0.05
_MICROSECOND = 1000


class History:
    def __init__(self, scenario: Scenario, folder: RunFolder | None) -> None:
        self._scenario = scenario
        self._folder = folder
        times = (event.at for event in scenario.events)
        self._events = list(zip(times, scenario.document["events"], strict=True))
        self._duration = scenario.duration
        self._is_saved = True
        self._next_save = 0.0

    def add(self, now: int, kind: str, body: object) -> None:
        if self._folder:
            at = _rounded_up(now)
            self._events.append((at, {"at": format_time(at), kind: body}))
            self._extend(at)

    def save_at_times(self, conductor: Conductor) -> None:
        if not self._is_saved and monotonic() >= self._next_save:
            began = monotonic()
            self.save()
            # The whole file is written each time, so a long history is saved less often.
            self._next_save = began + max(_SAVE_EVERY_S, (monotonic() - began) / _SHARE_OF_TIME)

    def save(self, end: int | None = None) -> None:
        if end is not None:
            self._extend(_rounded_up(end))
        if self._is_saved or not self._folder:
            return
        self._is_saved = True
        document = self._scenario.document | {
            "duration": format_time(self._duration),
            "events": [entry for _, entry in sorted(self._events, key=lambda timed: timed[0])],
            "load": self._loads(),
        }
        self._folder.write_scenario(replace(self._scenario, document=document).stored())

    def _extend(self, time: int) -> None:
        self._duration = max(self._duration, time)
        self._is_saved = False

    def _loads(self) -> list[dict[str, Any]]:
        """They stopped at the scenario's own duration, and must not last as long as the lab."""
        duration, loads = self._scenario.duration, []
        for timed, entry in zip(
            self._scenario.workloads, self._scenario.document["load"], strict=True
        ):
            stop = max(min(timed.stop or duration, duration), timed.start + 1)
            loads.append({kind: body | {"stop": format_time(stop)} for kind, body in entry.items()})
        return loads


def _rounded_up(time: int) -> int:
    return -(-time // _MICROSECOND) * _MICROSECOND
