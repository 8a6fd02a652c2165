"""Checks that calls end when they are told to, and are not dropped for want of patience.

It goes by the commands that were given and by what switches hold, and not by the book of calls.
"""

from typing import Any

from qosnet.emulation.core.feature import Run
from qosnet.protocols.calls.causes import CONGESTION
from qosnet.protocols.calls.commands import PlaceCall, ReleaseCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.records import Command


class Endings:
    def __init__(self, run: Run, faults: dict[str, str]) -> None:
        self._run = run
        self._faults = faults
        # For a command to reach a process, and for its timer to fire, on a busy machine.
        self._grace = 0 if run.backend.virtual_time else SECOND // 2
        self._holds: dict[str, int] = {}
        self._due: dict[str, int] = {}  # when each call was released, or its holding time is over
        run.journal.watch(CallAccepted, self._accepted, at_once=True)
        run.journal.watch(CallRejected, self._rejected, at_once=True)

    def asked(self, command: Command) -> None:
        if isinstance(command, PlaceCall) and command.hold is not None:
            self._holds[command.call] = command.hold
        elif isinstance(command, ReleaseCall):
            self._ends_by(command.call, self._run.clock())

    def check_held(self, legs: dict[int, list[dict[str, Any]]], settled_at: int) -> None:
        for node, held in legs.items():
            for leg in held:
                if self._is_overdue(leg["call"], settled_at):
                    name = self._run.topology.nodes[node].name
                    self._faults["outlived_release"] = f"{name} still holds call {leg['call']}"

    def _ends_by(self, call: str, time: int) -> None:
        self._due[call] = min(time, self._due.get(call, time))

    def _is_overdue(self, call: str, time: int) -> bool:
        return call in self._due and time > self._due[call] + self._grace

    def _accepted(self, event: CallAccepted) -> None:
        if event.attempt == 1 and event.call in self._holds:
            self._ends_by(event.call, event.time + self._holds[event.call])
        elif event.attempt > 1 and self._is_overdue(event.call, event.offered):
            self._faults["came_back"] = f"call {event.call} was set up again after its end"

    def _rejected(self, event: CallRejected) -> None:
        has_time_left = event.call not in self._holds or event.time < self._due.get(event.call, 0)
        if event.attempt > 1 and event.cause == CONGESTION and has_time_left:
            self._faults["dropped_for_congestion"] = f"call {event.call} did not wait for room"
