"""What was done to the network, and who led its peer groups."""

from collections.abc import Callable, Iterable

from qosnet.emulation.core.events import (
    Converged,
    Impaired,
    LinkChanged,
    LinkEvent,
    LinkFailed,
    LinkRestored,
    LoadStopped,
    NodeFailed,
    NodePaused,
    NodeRestored,
    NodeResumed,
    Occupied,
    Start,
)
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.view.frames import Seconds
from qosnet.emulation.view.model import Mark, Span
from qosnet.protocols.core.records import Event
from qosnet.protocols.linkstate.events import LeaderElected
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.model import Topology
from qosnet.topologies.text.units import human_fraction, human_rate, human_time

_MAX_MARKS = 400
_MAX_SPANS = 20_000


class History:
    def __init__(self, topology: Topology, journal: Journal, seconds: Seconds, keeps: bool) -> None:
        self.observers: list[Callable[[Mark], None]] = []
        self._keeps = keeps
        self.start: Start | None = None
        self.spans: list[Span] = []
        self.marks: list[Mark] = []
        self._topology = topology
        self._names = [node.name for node in topology.nodes]
        self._seconds = seconds
        self._open: dict[tuple[str, int, tuple[str, ...]], Span] = {}
        self._marks_left_out = 0
        self._has_changes = False
        self._spans_end: float | None = None
        self._lose_all: set[int] = set()  # links that are impaired by a loss of 100%
        journal.watch(Start, self._started)
        journal.watch(LinkFailed, self._link_failed)
        journal.watch(LinkRestored, self._link_restored)
        journal.watch(NodeFailed, self._node_failed)
        journal.watch(NodeRestored, self._node_restored)
        journal.watch(NodePaused, self._paused)
        journal.watch(NodeResumed, self._paused)
        journal.watch(Impaired, self._impaired)
        journal.watch(LinkChanged, self._link_changed)
        journal.watch(Occupied, self._occupied)
        journal.watch(LeaderElected, self._leader_elected)
        journal.watch(Converged, self._converged)
        journal.watch(LoadStopped, lambda event: self._mark(event, "note", "End of the scenario"))

    def current(self) -> list[Span]:
        return list(self._open.values())

    def notes(self) -> Iterable[str]:
        if self._marks_left_out:
            yield f"The list of events leaves out the last {self._marks_left_out:,}."
        if self._has_changes:
            yield "Links are labelled as they began. A load is a share of the capacity at its time."
        if self._spans_end is not None:
            yield f"The map leaves out the failures and elections after {self._spans_end:.3f} s."

    def _mark(self, event: Event, kind: str, text: str) -> None:
        mark = Mark(self._seconds(event.time), kind, text)
        for observer in self.observers:
            observer(mark)
        if self._keeps and len(self.marks) < _MAX_MARKS:
            self.marks.append(mark)
        else:
            self._marks_left_out += 1

    def _set(
        self, event: Event, kind: str, subject: int, holds: bool, group: tuple[str, ...] = ()
    ) -> None:
        key, time = (kind, subject, group), max(0.0, self._seconds(event.time))
        if not holds and key in self._open:
            self._open.pop(key).end = time
        elif holds and key not in self._open:
            if not self._keeps:
                self._open[key] = Span(kind, subject, time)
            elif len(self.spans) < _MAX_SPANS:
                self._open[key] = Span(kind, subject, time)
                self.spans.append(self._open[key])
            elif self._spans_end is None:
                self._spans_end = time

    def _ends(self, event: LinkEvent, between: str = "–") -> str:
        return between.join(self._names[node] for node in event.endpoints)

    def _risks(self, link: int) -> str:
        risks = self._topology.links[link].risks
        return f" (in {', '.join(risks)})" if risks else ""

    def _started(self, event: Start) -> None:
        self.start = event

    def _link_failed(self, event: LinkFailed) -> None:
        self._set(event, "link_down", event.link, True)
        how = " one way" if event.oneway else " silently" if event.silent else ""
        self._mark(event, "fail", f"Link {self._ends(event)}{self._risks(event.link)} fails{how}")

    def _link_restored(self, event: LinkRestored) -> None:
        self._set(event, "link_down", event.link, False)
        self._mark(event, "restore", f"Link {self._ends(event)} is restored")

    def _node_failed(self, event: NodeFailed) -> None:
        self._set(event, "node_down", event.node, True)
        for kind, subject, group in list(self._open):
            if kind in ("leader", "paused") and subject == event.node:
                self._set(event, kind, subject, False, group)
        how = " silently" if event.silent else ""
        self._mark(event, "fail", f"{self._title(event.node)} fails{how}")

    def _node_restored(self, event: NodeRestored) -> None:
        self._set(event, "node_down", event.node, False)
        self._mark(event, "restore", f"{self._title(event.node)} is restored")

    def _paused(self, event: NodePaused | NodeResumed) -> None:
        is_pause = isinstance(event, NodePaused)
        self._set(event, "paused", event.node, is_pause)
        kind, verb = ("fail", "pauses") if is_pause else ("restore", "goes on")
        self._mark(event, kind, f"{self._title(event.node)} {verb}")

    def _title(self, node: int) -> str:
        return f"{noun_of(self._topology.nodes[node].kind).capitalize()} {self._names[node]}"

    def _impaired(self, event: Impaired) -> None:
        effects = [
            *([f"{human_fraction(event.loss)} loss"] if event.loss else []),
            *([f"{human_fraction(event.duplicate)} duplicates"] if event.duplicate else []),
            *([f"{human_time(event.jitter)} jitter"] if event.jitter else []),
        ]
        for link in event.links:
            self._set(event, "impaired", link, bool(effects))
        subject = f"{len(event.links)} links"
        if len(event.links) == 1:
            subject = f"Link {link_name(self._topology, event.links[0])}"
        kind = "change" if self._lose_all.isdisjoint(event.links) else "restore"
        self._lose_all.difference_update(event.links)
        if event.loss >= 1:
            kind = "fail"
            self._lose_all.update(event.links)
        self._mark(event, kind, f"{subject}: {', '.join(effects) or 'no impairment'}")

    def _link_changed(self, event: LinkChanged) -> None:
        self._has_changes = True
        figures = [
            human_rate(event.capacity),
            human_time(event.delay) + (f" ± {human_time(event.jitter)}" if event.jitter else ""),
            *([f"{human_fraction(event.loss)} loss"] if event.loss else []),
            *([f"a queue of {event.queue}"] if event.queue != "auto" else []),
            *([f"weight {event.weight}"] if event.weight != 1 else []),
        ]
        self._mark(event, "change", f"{self._ends(event, ' → ')} now has {', '.join(figures)}")

    def _occupied(self, event: Occupied) -> None:
        hidden = ", hidden from link state" if event.silent else ""
        load = f"{human_rate(event.rate)} of background load{hidden}"
        self._mark(event, "change", f"{self._ends(event, ' → ')}: {load}")

    def _leader_elected(self, event: LeaderElected) -> None:
        self._set(event, "leader", event.node, event.leading, event.group)
        if self._seconds(event.time) > 0:
            verb = "now leads" if event.leading else "no longer leads"
            self._mark(event, "note", f"{self._names[event.node]} {verb} {'.'.join(event.group)}")

    def _converged(self, event: Converged) -> None:
        cause = ", ".join(event.events[-3:]) or "the start"
        self._mark(event, "note", f"Converged {human_time(event.after)} after {cause}")


def link_name(topology: Topology, link: int) -> str:
    ends = topology.links[link]
    return f"{topology.nodes[ends.a].name}–{topology.nodes[ends.b].name}"
