"""Follows each call through the events, for results and views. It keeps only calls in progress."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.engine import SOURCE_DOWN
from qosnet.emulation.core.events import CallOffered, NodeFailed, NodeRestored, ProxyLost
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.protection import Protection, Way
from qosnet.emulation.features.calls.totals import CallTotals
from qosnet.emulation.results.calls import COLUMNS
from qosnet.protocols.calls.causes import LINK_DOWN, MOVED, NORMAL, PREEMPTED
from qosnet.protocols.calls.events import (
    CallAccepted,
    CallModified,
    CallProtected,
    CallRejected,
    CallReleased,
    CallRetimed,
    CallSwitched,
    CrankedBack,
    ModifyRejected,
)
from qosnet.topologies.model import Topology

# Causes that no switch gives.
PORT_IN_USE = "port_in_use"
NOT_UP = "not_up"  # of a modification
_MAX_BLOCKS = _MAX_MODIFICATIONS = 40  # that are kept of one attempt


class Ending(NamedTuple):
    time: int
    cause: str


class AttemptRecord(Struct, gc=False):
    """One try at connecting a call, and the life of the route that it found."""

    number: int
    began: int
    outcome: CallAccepted | CallRejected | None = None
    is_withdrawn: bool = False  # the call was released before this restoration had an outcome
    is_move: bool = False  # the call had its old route until this one was connected
    blocks: list[CrankedBack] = []
    modifications: list[CallModified | ModifyRejected] = []
    # (attempt, token) -> when and why that route first ended, as far as is known.
    endings: dict[tuple[int, int], Ending] = {}

    @property
    def route(self) -> CallAccepted | None:
        return self.outcome if isinstance(self.outcome, CallAccepted) else None

    @property
    def ending(self) -> Ending | None:
        """Of its route, and never before that was connected."""
        if (route := self.route) and (ending := self.endings.get((route.attempt, route.token))):
            return ending if ending.time >= route.time else Ending(route.time, ending.cause)
        return None


class CallRecord(Struct, gc=False):
    offer: CallOffered
    attempts: list[AttemptRecord]
    modified: CallModified | None = None  # the latest
    protection: Protection | None = None

    @property
    def current(self) -> AttemptRecord:
        return self.attempts[-1]

    def in_use(self, route: CallAccepted) -> tuple[Sequence[int], Sequence[int]]:
        """The nodes and the links that its packets cross, there and back."""
        if self.protection:
            there, back = self.protection.ways(route)
            return there[0] + back[0], there[1] + back[1]
        return route.path + route.reply_path, route.all_links


class CallObserver:
    """Is told of each step in a call's life, once the book has taken it."""

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        """The attempt has its outcome."""

    def switched(self, call: CallRecord, time: int) -> None:
        """A backup has taken over from the route of its current attempt."""

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        """An attempt that has an outcome will change no more."""

    def closed(self, call: CallRecord) -> None:
        """The call has left the book: it is over, or else the run is."""


class CallBook:
    """`write` gets each attempt's row once it is complete. It is kept unless a load made it."""

    def __init__(
        self,
        topology: Topology,
        journal: Journal,
        write: Callable[[Row], None] | None,
    ) -> None:
        self._names = [node.name for node in topology.nodes]
        self._write = write
        self._calls: dict[str, CallRecord] = {}
        self._died: dict[int, int] = {}  # when each dead switch did
        self._first_outcomes: dict[str, Row | None] = {}
        self.zero = 0
        self.totals = CallTotals(journal)
        self.observers: list[CallObserver] = []
        self.explain: Callable[[CallRecord], Row] = lambda call: {}  # further cells of a row
        self._latest: dict[str, Row] = {}
        # An offer precedes all that follows from it, so it need not wait for its turn.
        journal.watch(CallOffered, self._offer, at_once=True)
        journal.watch(CallAccepted, self._tell, at_once=True)
        journal.watch(CallRejected, self._tell, at_once=True)
        journal.watch(CrankedBack, self._block)
        journal.watch(CallAccepted, self._accept)
        journal.watch(CallRejected, self._reject)
        journal.watch(CallReleased, self._release)
        journal.watch(CallProtected, self._protect)
        journal.watch(CallSwitched, self._switch)
        journal.watch(CallRetimed, self._retime)
        journal.watch(CallModified, self._modify)
        journal.watch(ModifyRejected, self._modify)
        journal.watch(NodeFailed, self._death)
        journal.watch(ProxyLost, self._lose)
        journal.watch(NodeRestored, self._revival)

    def ends(self, name: str) -> tuple[int, int] | None:
        """The source and destination of a call in progress."""
        call = self._calls.get(name)
        return (call.offer.node, call.offer.destination) if call else None

    def row(self, name: str) -> Row | None:
        """Of a call's latest attempt that has an outcome."""
        call = self._calls.get(name)
        if call and (route := call.current.route):
            return self._row(call, route, call.current.ending)
        return self._latest.get(name)

    def on_backup(self, name: str, attempt: int) -> list[Way] | None:
        """The way there and the way back that a call's packets take, if either is a backup."""
        call = self._calls.get(name)
        route = call.current.route if call and call.current.number == attempt else None
        if call and route and call.protection and call.protection.has_switched(route):
            return call.protection.ways(route)
        return None

    def awaits_backups(self, name: str) -> bool:
        """Whether a protected call has yet to say how much of its first route is."""
        call = self._calls.get(name)
        if call is None or call.protection is None or call.current.number > 1:
            return False
        route = call.current.route
        return route is None or not call.protection.is_known(route)

    def await_outcome(self, name: str) -> None:
        self._first_outcomes[name] = None

    def take_outcome(self, name: str) -> Row | None:
        """The row of an awaited call's first attempt, once, as soon as it has an outcome."""
        return self._first_outcomes.pop(name) if self._first_outcomes[name] else None

    def routes(self) -> list[list[tuple[int, int]]]:
        """Of the calls that are connected, and of their backups."""
        routes = []
        for call in self._calls.values():
            if route := call.current.route:
                routes += route.routes
                routes += call.protection.backups(route) if call.protection else ()
        return routes

    def close(self) -> None:
        """Write the calls that are still up, with no end."""
        for call in list(self._calls.values()):
            if call.current.outcome:
                self._finish(call, call.current.outcome)
            elif call.current.number == 1:
                self.totals.count(call.offer, "unresolved")
            self._close(call)

    def _offer(self, event: CallOffered) -> None:
        call = self._calls[event.call] = CallRecord(event, [AttemptRecord(1, event.time)])
        if event.protect != "none":
            call.protection = Protection()
        self.totals.offer(event)

    def _tell(self, event: CallAccepted | CallRejected) -> None:
        call = self._calls.get(event.call)
        if call and event.attempt == 1 and event.call in self._first_outcomes:
            self._first_outcomes[event.call] = self._row(call, event)

    def _block(self, event: CrankedBack) -> None:
        if call := self._calls.get(event.call):
            attempt = call.current
            if attempt.number == event.attempt and len(attempt.blocks) < _MAX_BLOCKS:
                attempt.blocks.append(event)

    def _accept(self, event: CallAccepted) -> None:
        if call := self._calls.get(event.call):
            self.totals.accept(call.offer, event, call.current.is_move)
            # A switch may have died between passing CONNECT on and its arrival here.
            for node in call.in_use(event)[0]:
                if node in self._died and event.offered <= self._died[node]:
                    ending = Ending(event.time, LINK_DOWN)
                    call.current.endings.setdefault((event.attempt, event.token), ending)
            self._decide(call, event)

    def _reject(self, event: CallRejected) -> None:
        if call := self._calls.get(event.call):
            self.totals.reject(call.offer, event)
            self._decide(call, event)
            self._finish(call, event)
            self._close(call)

    def _release(self, event: CallReleased) -> None:
        call = self._calls.get(event.call)
        if call is None:
            return
        if event.attempt < (attempt := call.current).number:
            if event.node == call.offer.node and event.cause == NORMAL:
                attempt.is_withdrawn = True
                self._close(call)
            return
        attempt.endings.setdefault((event.attempt, event.token), Ending(event.time, event.cause))
        route = attempt.route
        if route and event.node == call.offer.node and event.token == route.token:
            self._finish(call, route)
            if event.cause == PREEMPTED:
                self.totals.count(call.offer, "preempted")
            if event.restoring:
                is_move = event.cause == MOVED
                call.attempts.append(AttemptRecord(route.attempt + 1, event.time, is_move=is_move))
            else:
                self._close(call)
                if event.cause != NORMAL:
                    self.totals.drop(call.offer, event.cause)

    def _protect(self, event: CallProtected) -> None:
        call = self._calls.get(event.call)
        if call and (protection := call.protection):
            protection.take(event)
            is_bare = not event.protected or any(cause != LINK_DOWN for cause in event.causes)
            if is_bare and not protection.was_bare:
                protection.was_bare = True
                self.totals.count(call.offer, "underprotected")

    def _switch(self, event: CallSwitched) -> None:
        call = self._calls.get(event.call)
        if call is None or call.protection is None:
            return
        route = call.current.route
        was_on_backup = route and call.protection.has_switched(route)
        call.protection.take(event)
        if route and route.attempt == event.attempt and call.protection.has_switched(route):
            if event.delay_bound is not None and not event.is_reply:
                bound = max(route.delay_bound or 0, event.delay_bound)
                call.current.outcome = replace(route, delay_bound=bound)
            if not was_on_backup:
                self.totals.count(call.offer, "switched")
            if self._died.keys().isdisjoint(call.in_use(route)[0]):
                call.current.endings.pop((route.attempt, route.token), None)
            for observer in self.observers:
                observer.switched(call, event.time)

    def _retime(self, event: CallRetimed) -> None:
        """An attempt's bound is the largest that it had."""
        call = self._calls.get(event.call)
        if call and (route := call.current.route) and route.token == event.token:
            bound = max(route.delay_bound or 0, event.delay_bound)
            call.current.outcome = replace(route, delay_bound=bound)

    def _modify(self, event: CallModified | ModifyRejected) -> None:
        call = self._calls.get(event.call)
        if call is None or (route := call.current.route) is None:
            return
        if len(call.current.modifications) < _MAX_MODIFICATIONS:
            call.current.modifications.append(event)
        if isinstance(event, CallModified):
            call.modified = event
            if event.delay_bound is not None:
                bound = max(route.delay_bound or 0, event.delay_bound)
                call.current.outcome = replace(route, delay_bound=bound)

    def _death(self, event: NodeFailed) -> None:
        self._died[event.node] = event.time
        self._lose(event)

    def _lose(self, event: NodeFailed | ProxyLost) -> None:
        for call in list(self._calls.values()):
            attempt = call.current
            route, is_source = attempt.route, call.offer.node == event.node
            if route and event.node in call.in_use(route)[0]:
                ending = Ending(event.time, SOURCE_DOWN if is_source else LINK_DOWN)
                attempt.endings.setdefault((route.attempt, route.token), ending)
            if not is_source or call.offer.time > event.time:
                continue
            if route:
                self._finish(call, route)
                self._close(call)
                self.totals.drop(call.offer, SOURCE_DOWN)
            else:
                rejection = rejection_of(call.offer, SOURCE_DOWN, event.time, attempt.number)
                self._tell(rejection)
                self._reject(rejection)

    def _revival(self, event: NodeRestored) -> None:
        del self._died[event.node]

    def _decide(self, call: CallRecord, outcome: CallAccepted | CallRejected) -> None:
        attempt = call.current
        attempt.number, attempt.outcome = outcome.attempt, outcome
        for observer in self.observers:
            observer.decided(call, attempt)

    def _finish(self, call: CallRecord, outcome: CallAccepted | CallRejected) -> None:
        attempt = call.current
        if not is_from_workload(outcome.call):
            self._latest[outcome.call] = self._row(call, outcome, attempt.ending)
        if self._write:
            self._write(self._row(call, outcome, attempt.ending))
        for observer in self.observers:
            observer.finished(call, attempt)
        if call.protection:
            call.protection.forget(outcome.attempt)

    def _close(self, call: CallRecord) -> None:
        del self._calls[call.offer.call]
        self.totals.forget(call.offer)
        for observer in self.observers:
            observer.closed(call)

    def _row(
        self, call: CallRecord, outcome: CallAccepted | CallRejected, ending: Ending | None = None
    ) -> Row:
        """The rates are the last that the attempt had."""
        names, zero, offer, modified = self._names, self.zero, call.offer, call.modified
        row: Row = dict.fromkeys(COLUMNS)
        row.update(
            id=offer.call,
            attempt=outcome.attempt,
            source=names[offer.node],
            destination=names[offer.destination],
            offered_s=((offer.due if outcome.attempt == 1 else outcome.offered) - zero) / 1e9,
            requested_bps=modified.requested if modified else offer.rate,
            max_delay_s=None if offer.max_delay is None else offer.max_delay / 1e9,
            crankbacks=outcome.crankbacks,
            predicted_crankbacks=outcome.predicted_crankbacks,
            signalling_hops=outcome.signalling_hops,
            setup_s=(outcome.time - outcome.offered) / 1e9,
            priority=offer.priority,
            protect=offer.protect,
        )
        row["class"], row["terms"] = offer.call_class, offer.terms or None
        row["hold_s"] = None if offer.hold is None else offer.hold / 1e9
        row |= self.explain(call)
        if isinstance(outcome, CallRejected):
            row.update(outcome="rejected", cause=outcome.cause, path=[], links=[])
            return row
        row.update(
            outcome="accepted",
            path=[names[node] for node in outcome.path],
            links=list(outcome.links),
            rate_bps=modified.rate
            if modified and modified.token == outcome.token
            else outcome.rate,
            delay_bound_s=None if outcome.delay_bound is None else outcome.delay_bound / 1e9,
            start_s=(outcome.time - zero) / 1e9,
        )
        if outcome.reply_path:
            path = [names[node] for node in outcome.reply_path]
            row.update(reply_path=path, reply_links=list(outcome.reply_links))
        if call.protection:
            row |= call.protection.cells(outcome, names, ending is not None)
        if ending:
            row.update(end_s=(ending.time - zero) / 1e9, end_cause=ending.cause)
        return row


def rejection_of(offer: CallOffered, cause: str, time: int, attempt: int = 1) -> CallRejected:
    """One that the source cannot report."""
    began = offer.time if attempt == 1 else time
    return CallRejected(time, offer.node, offer.call, attempt, began, cause, 0, 0, 0)
