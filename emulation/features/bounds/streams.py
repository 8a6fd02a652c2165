"""What crosses the queues of the traffic classes: marks and flows, along the switches' tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from qosnet.emulation.core.dataplane import Marking
from qosnet.emulation.planning.calculus.curves import Bucket
from qosnet.protocols.core.tables import Tables
from qosnet.topologies.model import Topology
from qosnet.topologies.text.errors import quoted

Hop = tuple[int, int]  # a link, and the node that sends on it
Route = tuple[Hop, ...]


class Source(NamedTuple):
    """One sender's packets. Without a `bucket`, nothing limits them.

    `passing` has the calls, by id, and the marks, by kind, that are not there all the time that it
    sends. Its packets are counted both as they go with them and as they go without.
    """

    name: str
    node: int
    destination: int
    port: int | None
    traffic_class: str
    bucket: Bucket | None
    passing: frozenset[object] = frozenset()


class Stream(Struct, frozen=True):
    """Traffic of one class. Each packet takes one of the `routes`."""

    name: str
    traffic_class: str
    routes: tuple[Route, ...]
    bucket: Bucket | None
    is_policed: bool = False


class Streams:
    """`legs` has, for each source and mark, the streams that its packets are part of in turn.

    `reasons` has those that no bound can follow. If EF is `guarded`, only a mark admits to it.
    """

    def __init__(
        self,
        topology: Topology,
        tables: Mapping[int, Tables],
        marks: Mapping[str, Marking],
        sources: Sequence[Source],
        guarded: bool,
    ) -> None:
        self._topology, self._tables = topology, tables
        self.all: list[Stream] = []
        self.legs: dict[str, tuple[str, ...]] = {}
        self.reasons: dict[str, str] = {}
        self.notes: list[str] = []
        self.mark_of: dict[str, Marking] = {}
        self._marks: dict[tuple[int, int], list[tuple[str, Marking]]] = {}  # by node, destination
        taken = {source.name for source in sources}
        for name, mark in sorted(marks.items(), key=lambda item: item[1].precedence):
            if name in taken:
                while (name := f"mark {name}") in taken or name in marks:
                    pass
                taken.add(name)
            self._marks.setdefault((mark.node, mark.destination), []).append((name, mark))
            if mark.rate and mark.burst:
                self._add_mark(name, mark, Bucket(mark.burst, mark.rate / 8))
        for source in sources:
            is_demoted = guarded and source.traffic_class == "premium"
            self._add_source(source, "best_effort" if is_demoted else source.traffic_class)

    def _add_mark(self, name: str, mark: Marking, bucket: Bucket) -> None:
        found = (
            self._walk(mark.node, port, mark.destination, mark.traffic_class)
            for port in self._entries(mark)
        )
        if routes := tuple(dict.fromkeys(filter(None, found))):
            self.all.append(Stream(name, mark.traffic_class, routes, bucket, is_policed=True))
            self.legs[name] = (name,)
        else:
            self.reasons[name] = "it has no route"

    def _entries(self, mark: Marking) -> Iterator[int | None]:
        """The ports by which its packets may come, which matter where turns are prohibited."""
        if mark.source in (None, mark.node):
            yield None
        if mark.source is None:
            for port, link in enumerate(self._topology.links):
                far = link.a + link.b - mark.node
                if mark.node in (link.a, link.b) and not self._topology.nodes[far].is_switch:
                    yield port
            return
        for traffic_class in ("premium", "best_effort"):
            route = self._walk(mark.source, None, mark.destination, traffic_class)
            yield from (hop[0] for hop in route if self._head(hop) == mark.node)

    def _add_source(self, source: Source, own_class: str, absent: tuple[str, ...] = ()) -> None:
        name, bucket = source.name, source.bucket
        route = self._walk(source.node, None, source.destination, own_class)
        if not route:
            self.reasons[name] = "it has no route"
            return
        met = self._first_mark(source, route, 0, absent)
        if met is None:
            if own_class != source.traffic_class and not absent:
                self.notes.append(f"no mark covers {quoted(name)}, so it goes as best effort")
            self.all.append(Stream(name, own_class, (route,), bucket))
            self.legs[name] = (name,)
            return
        at, mark_name, mark = met
        self.mark_of[name] = mark
        before, node, in_port = route[:at], mark.node, route[at - 1][0] if at else None
        if mark.kind in source.passing:
            other = source._replace(name=f"{name} without {mark_name}")
            self._add_source(other, own_class, (*absent, mark_name))
            self.reasons[name] = f"{quoted(mark_name)} marks it for only part of its time"
        elif before:  # until the mark it is in its own class
            self.all.append(Stream(f"{name} unmarked", own_class, (before,), bucket))
        legs = [f"{name} unmarked"] if before else []
        after = self._walk(node, in_port, source.destination, mark.traffic_class)
        rest = None if before else bucket  # queues on the way to the mark make it burstier
        if mark.rate:
            legs.append(mark_name)
            if mark.excess == "best_effort" and not (rest and conforms(rest, mark)):
                spill = self._walk(node, in_port, source.destination, "best_effort")
                self.all.append(Stream(f"{name} demoted", "best_effort", (spill,), rest))
                self.reasons[name] = f"its mark may demote some of it; see {quoted(mark_name)}"
            elif bucket and not conforms(bucket, mark) and name not in self.reasons:
                self.notes.append(
                    f"{quoted(name)} sends more than {quoted(mark_name)} lets through,"
                    " so its bound is for the packets that are not dropped"
                )
        else:
            self.all.append(Stream(name, mark.traffic_class, (after,), rest))
            legs.append(name)
            if before:
                self.reasons[name] = "it is marked on its way, and that mark has no rate"
        if self._first_mark(source, (*before, *after), at + 1, absent):
            self.reasons[name] = "it is marked twice"
        if name not in self.reasons:
            self.legs[name] = tuple(legs)

    def _first_mark(
        self, source: Source, route: Route, start: int, absent: tuple[str, ...]
    ) -> tuple[int, str, Marking] | None:
        for at, (_, node) in enumerate(route[start:], start):
            is_edge = not at or not self._topology.nodes[route[at - 1][1]].is_switch
            for name, mark in self._marks.get((node, source.destination), ()):
                sender_fits = is_edge if mark.source is None else mark.source == source.node
                ports_fit = mark.port in (None, source.port) and not mark.source_port
                if sender_fits and ports_fit and name not in absent:
                    return at, name, mark
        return None

    def _walk(self, node: int, port: int | None, destination: int, traffic_class: str) -> Route:
        """Empty if the tables do not lead there."""
        hops: dict[Hop, None] = {}
        while node != destination:
            if (tables := self._tables.get(node)) is None:
                return ()
            table = tables.premium if traffic_class == "premium" else tables.best_effort
            port = table.lookup(destination, port)
            if port is None or (port, node) in hops:
                return ()
            hops[port, node] = None
            node = self._head((port, node))
        return tuple(hops)

    def _head(self, hop: Hop) -> int:
        link = self._topology.links[hop[0]]
        return link.a + link.b - hop[1]


def conforms(bucket: Bucket, mark: Marking) -> bool:
    return bucket.rate * 8 <= (mark.rate or 0) and bucket.burst <= (mark.burst or 0)
