"""A run's events as sentences, for the live page and `qosnet log`."""

from collections.abc import Callable, Sequence
from typing import Any

from qosnet.emulation.core.events import LinkFailed, LinkRestored, NodeFailed, NodeRestored, Note
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.bursts.reasons import obstruction
from qosnet.emulation.features.calls.book import AttemptRecord, CallObserver, CallRecord
from qosnet.emulation.features.calls.wording import because, way
from qosnet.emulation.view.history import link_name
from qosnet.emulation.view.model import Mark
from qosnet.emulation.view.replay import Replay
from qosnet.protocols.bursts.events import BurstAccepted, BurstObstructed, BurstRejected
from qosnet.protocols.calls.causes import MOVED, NORMAL, PREEMPTED
from qosnet.protocols.calls.events import (
    CallModified,
    CallProtected,
    CallRejected,
    CallSwitched,
    CallWaiting,
    ModifyRejected,
    Preempted,
)
from qosnet.protocols.link.events import Adjacency
from qosnet.topologies.model import Topology
from qosnet.topologies.text.units import human_rate, human_time

_NOTES: dict[str, Callable[[dict[str, Any]], str]] = {
    "flow_started": lambda note: f"Flow {note['flow']} starts: {note['note']}",
    "flow_ended": lambda note: f"Flow {note['flow']} ends, {note['note']}",
    "call_unused": lambda note: str(note["note"]),
    "no_effect": lambda note: str(note["note"]),
    "mark": lambda note: f"Mark {note['id']} is in force at {note['node']}",
    "unmark": lambda note: f"Mark {note['id']} is withdrawn",
    "share": lambda _: "The classes now share the links differently",
    "readdress": lambda note: (
        f"Host {note['node']} is now at {', '.join(note['ips']) or 'no address'}"
    ),
}
NOTES = tuple(_NOTES)


class Log(CallObserver):
    """Gives `write` a line for each thing that was done to the network, and for what came of it."""

    def __init__(
        self, topology: Topology, journal: Journal, replay: Replay, write: Callable[[Mark], None]
    ) -> None:
        self._topology = topology
        self._names = [node.name for node in topology.nodes]
        self._replay = replay
        self._write = write
        self._loud_links: set[int] = set()  # whose ends cannot help noticing
        self._loud_nodes: set[int] = set()
        replay.history.observers.append(write)
        replay.book.observers.append(self)
        journal.watch(CallProtected, self._protected)
        journal.watch(CallSwitched, self._switched)
        journal.watch(CallWaiting, self._waiting)
        journal.watch(Preempted, self._preempted)
        journal.watch(CallModified, self._modified)
        journal.watch(ModifyRejected, self._not_modified)
        journal.watch(BurstAccepted, self._burst_accepted)
        journal.watch(BurstRejected, self._burst_rejected)
        journal.watch(BurstObstructed, self._burst_obstructed)
        journal.watch(Adjacency, self._adjacency)
        journal.watch(LinkFailed, lambda e: None if e.silent else self._loud_links.add(e.link))
        journal.watch(NodeFailed, lambda e: None if e.silent else self._loud_nodes.add(e.node))
        journal.watch(LinkRestored, lambda event: self._loud_links.discard(event.link))
        journal.watch(NodeRestored, lambda event: self._loud_nodes.discard(event.node))
        journal.watch(Note, self._note)

    def decided(self, call: CallRecord, attempt: AttemptRecord) -> None:
        offer, outcome = call.offer, attempt.outcome
        assert outcome
        name, told = offer.call, self._replay.reasons.of(call).get(attempt.number)
        for block, reason in zip(attempt.blocks, told.blocks if told else (), strict=False):
            text = f"Call {name} is blocked at {self._names[block.node]}. {reason}"
            self._say(block.time, "crankback", text, name)
        if isinstance(outcome, CallRejected):
            ends = self._way((offer.node, offer.destination))
            verdict = "rejected" if attempt.number == 1 else "dropped"
            text = f"Call {name}, {ends}, is {verdict}. {told.reason if told else ''}"
            self._say(outcome.time, verdict, text, name)
            return
        verdict = "connected" if attempt.number == 1 else "moved" if attempt.is_move else "restored"
        text = f"Call {name} is {verdict} {'to' if attempt.is_move else 'on'} "
        text += self._way(outcome.path)
        text += f", with {human_rate(outcome.rate)}"
        if outcome.delay_bound is not None:
            text += f" and a bound of {human_time(outcome.delay_bound)}"
        self._say(outcome.time, verdict, text, name)

    def finished(self, call: CallRecord, attempt: AttemptRecord) -> None:
        name, ending = call.offer.call, attempt.ending
        if ending and ending.cause == NORMAL:
            self._say(ending.time, "released", f"Call {name} is released", name)
        elif ending and ending.cause != MOVED:
            reason = self._replay.reasons.of(call)[attempt.number].reason
            kind = "preempted" if ending.cause == PREEMPTED else "cut"
            self._say(ending.time, kind, f"Call {name} is cut off. {reason}", name)

    def closed(self, call: CallRecord) -> None:
        if call.current.is_withdrawn:
            name = call.offer.call
            text = f"Call {name} is released before it could be set up again"
            self._say(call.current.began, "released", text, name)

    def _say(self, clock: int, kind: str, text: str, call: str | None = None) -> None:
        self._write(Mark(self._replay.seconds(clock), kind, text, call))

    def _way(self, path: Sequence[int]) -> str:
        return " → ".join(self._names[node] for node in path)

    def _protected(self, event: CallProtected) -> None:
        count, subject = len(event.protected), f"Call {event.call}{' (way back)' * event.is_reply}"
        text = f"{subject} has a backup for {count} of {count + len(event.bare)} links"
        if event.bare:
            text += f", and none for {link_name(self._topology, event.bare[0])}"
            text += f". {because(event.causes[0])}"
        self._say(event.time, "protected", text, event.call)

    def _switched(self, event: CallSwitched) -> None:
        text = f"{self._names[event.node]} puts call {event.call}{' (way back)' * event.is_reply}"
        text += f" on its backup: {self._way(event.new_path)}"
        self._say(event.time, "switched", text, event.call)

    def _waiting(self, event: CallWaiting) -> None:
        text = f"Call {event.call} has no route yet, and keeps trying. {because(event.cause)}"
        self._say(event.time, "waiting", text, event.call)

    def _preempted(self, event: Preempted) -> None:
        """One that was up is told of when it is cut off."""
        if not event.was_up:
            text = f"Call {event.by} pre-empts a backup or a SETUP of call {event.call}"
            text += f", at {way(self._topology, event.link, event.node)}"
            self._say(event.time, "preempted", text, event.call)

    def _modified(self, event: CallModified) -> None:
        text = f"Call {event.call} is modified to {human_rate(event.requested)}"
        self._say(event.time, "modified", text, event.call)

    def _not_modified(self, event: ModifyRejected) -> None:
        text = f"Call {event.call} is refused {human_rate(event.requested)}, and keeps its rate."
        self._say(event.time, "rejected", f"{text} {because(event.cause)}", event.call)

    def _burst_accepted(self, event: BurstAccepted) -> None:
        self._say(event.time, "burst", f"Burst {event.burst} is carried on {self._way(event.path)}")

    def _burst_rejected(self, event: BurstRejected) -> None:
        where = f" at {self._names[event.path[-1]]}" if event.path else ""
        text = f"Burst {event.burst} is refused{where}. {because(event.cause)}"
        self._say(event.time, "rejected", text)

    def _burst_obstructed(self, event: BurstObstructed) -> None:
        self._say(event.time, "burst", obstruction(self._topology, event, f"burst {event.burst}"))

    def _adjacency(self, event: Adjacency) -> None:
        """Only a loss that nothing loud explains, which tells when a silent failure is noticed."""
        if not (event.up or event.port in self._loud_links or event.neighbour in self._loud_nodes):
            ends = self._names[event.node], self._names[event.neighbour]
            text = f"{ends[0]} gives up its neighbour {ends[1]}"
            self._say(event.time, "note", f"{text}, on {link_name(self._topology, event.port)}")

    def _note(self, event: Note) -> None:
        if event.name in _NOTES:
            self._say(event.time, "change", _NOTES[event.name](event.details))
