"""What the users at both ends have asked for, which outlasts the memory of their switches."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec import Struct

from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.features.calls.book import CallObserver, CallRecord
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.protocols.calls.commands import ReleaseCall
from qosnet.protocols.calls.events import (
    CallAccepted,
    CallModified,
    CallRejected,
    CallRetimed,
    CallSwitched,
)


class Traffic(NamedTuple):
    """The packets that ride a call. A port of 0 is any."""

    source: int
    destination: int
    port: int
    source_port: int

    @property
    def replies(self) -> "Traffic":
        return Traffic(self.destination, self.source, self.source_port, self.port)


class Placement(Struct, eq=False):
    """One use of an id. In a lab, the id of a call that is over may be used again."""

    serial: int
    claims: tuple[Traffic, ...]
    claimed_until: float  # in scenario time: when the next call may have its traffic
    rates: list[tuple[int, int]]  # each token rate that it has had, after the clock at its start
    is_decided: bool = False
    was_accepted: bool = False
    is_over: bool = False
    delay_bound: int | None = None  # the largest of any attempt
    waiting: list[Callable[[], None]] = []

    @property
    def traffic(self) -> Traffic | None:
        return self.claims[0] if self.claims else None

    def least_rate(self, start: int, end: int) -> int:
        """Of its token rates between these times on the clock."""
        before = [rate for since, rate in self.rates if since <= start][-1:]
        return min(before + [rate for since, rate in self.rates if start < since < end])

    def when_decided(self, action: Callable[[], None]) -> None:
        if self.is_decided:
            action()
        else:
            self.waiting.append(action)

    def decide(self) -> None:
        self.is_decided = True
        while self.waiting:
            self.waiting.pop(0)()


class Placements(Tracker, CallObserver):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.latest: dict[str, Placement] = {}  # a load's calls are left out, as they have no end
        self._carriers: dict[Traffic, list[str]] = {}
        self._hung_up: dict[str, int] = {}  # in progress, and released by this destination
        run.tracker(Calls).book.observers.append(self)
        run.journal.watch(CallAccepted, self._outcome, at_once=True)
        run.journal.watch(CallRejected, self._outcome, at_once=True)
        run.journal.watch(CallRetimed, self._bound, at_once=True)
        run.journal.watch(CallSwitched, self._bound, at_once=True)
        run.journal.watch(CallModified, self._modified, at_once=True)

    def place(self, name: str, claims: tuple[Traffic, ...], until: float, rate: int) -> int:
        """Gives the new call's serial."""
        if is_from_workload(name):
            return 0
        serial = self.latest[name].serial + 1 if name in self.latest else 0
        self.latest[name] = Placement(serial, claims, until, [(0, rate)])
        for traffic in claims:
            self._carriers.setdefault(traffic, []).append(name)
        return serial

    def carrier(self, traffic: Traffic) -> str | None:
        """A call in progress that this traffic rides."""
        return self._carriers[traffic][0] if traffic in self._carriers else None

    def is_claimed(self, traffic: Traffic, time: int) -> bool:
        """A call that is due to end does not count, so that the next can follow without a gap."""
        carriers = self._carriers.get(traffic, ())
        return any(time < self.latest[name].claimed_until for name in carriers)

    def release(self, name: str, node: int, by_destination: bool) -> None:
        if by_destination:
            self._hung_up[name] = node
        if placement := self.latest.get(name):
            placement.claimed_until = 0
        self.run.command(node, ReleaseCall(name, placement.serial if placement else 0))

    def revived(self, node: int) -> None:
        """The switch has forgotten that its user hung up, and the source may not have heard."""
        served = {node, *(host.node for host in self.run.backend.plan.switches[node].hosts)}
        for name, end in list(self._hung_up.items()):
            if end in served:
                self.release(name, end, by_destination=True)

    def closed(self, call: CallRecord) -> None:
        name = call.offer.call
        self._hung_up.pop(name, None)
        if placement := self.latest.get(name):
            placement.is_over = True
            placement.decide()
            for traffic in placement.claims:
                self._carriers[traffic].remove(name)
                if not self._carriers[traffic]:
                    del self._carriers[traffic]

    def _outcome(self, event: CallAccepted | CallRejected) -> None:
        if placement := self.latest.get(event.call):
            if isinstance(event, CallAccepted):
                placement.was_accepted = True
                self._bound(event)
            else:
                placement.claimed_until = 0
            placement.decide()

    def _modified(self, event: CallModified) -> None:
        if placement := self.latest.get(event.call):
            placement.rates.append((event.time, event.requested))
            self._bound(event)

    def _bound(self, event: CallAccepted | CallModified | CallRetimed | CallSwitched) -> None:
        if (placement := self.latest.get(event.call)) and event.delay_bound is not None:
            placement.delay_bound = max(placement.delay_bound or 0, event.delay_bound)
