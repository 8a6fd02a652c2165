"""The network as a route computation sees it: one switch's view, or a whole topology offline."""

from collections.abc import Callable, Collection, Iterable, Mapping
from operator import attrgetter
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

Turn = tuple[int, int, int]
Demands = Mapping[tuple[int, int], int]  # by source and destination; only the ratios count
_Derived = TypeVar("_Derived")


class Arc(Struct, order=True, gc=False):
    """One direction of a link. Rates are in bit/s and the delay in ns. `weight` is the IGP's."""

    link: int
    tail: int
    head: int
    capacity: int
    delay: int
    residual: int
    weight: int = 1
    risks: tuple[str, ...] = ()  # the shared-risk groups of its link


ARC_FIGURES = Arc.__struct_fields__[3:]  # all but where it runs


class Scheduler(Struct, frozen=True, gc=False):
    """A node's error terms (`c` in bytes, `d` in ns) and its free buffer in bytes."""

    c: int
    d: int
    buffer: int


class Graph:
    """A fixed topology whose residuals and buffers change, through the setters only.

    It keeps the arcs that it is given, less those that no route could use: loops, arcs with no
    capacity and arcs to or from an unknown node. `nodes` is in order of id, and each list in
    `out` in order of head, then link. That order breaks every tie. `names` has each node's name;
    a node that stands for a peer group has the group's path. `demands` is empty if none are known.
    """

    def __init__(
        self,
        nodes: dict[int, Scheduler],
        arcs: Iterable[Arc],
        prohibited: frozenset[Turn] = frozenset(),
        names: Mapping[int, str] | None = None,
        demands: Demands | None = None,
    ) -> None:
        self.demands: Demands = demands or {}
        self.names: Mapping[int, str] = names or {}
        self.nodes = {node: nodes[node] for node in sorted(nodes)}
        self.arcs = [
            arc
            for arc in sorted(arcs, key=attrgetter("tail", "head", "link"))
            if arc.tail in nodes and arc.head in nodes and arc.tail != arc.head and arc.capacity > 0
        ]
        self.out: dict[int, list[Arc]] = {node: [] for node in self.nodes}
        for arc in self.arcs:
            self.out[arc.tail].append(arc)
        self.prohibited = prohibited
        self.residual_changes = 0
        self.cut_from: Graph | None = None
        self.extends: Graph | None = None  # of a host's graph: its switch's, without the uplink
        self._derived: dict[object, Any] = {}

    def arc(self, link: int, tail: int) -> Arc | None:
        for arc in self.out.get(tail, ()):
            if arc.link == link:
                return arc
        return None

    def set_residual(self, link: int, tail: int, residual: int) -> None:
        """Record an arc's free bandwidth. An arc that the graph lacks is passed over."""
        arc = self.arc(link, tail)
        if arc is not None and arc.residual != residual:
            arc.residual = residual
            self.residual_changes += 1

    def set_buffer(self, node: int, free: int) -> None:
        """Record a node's free buffer. A node that the graph lacks is passed over."""
        old = self.nodes.get(node)
        if old is not None and old.buffer != free:
            self.nodes[node] = Scheduler(old.c, old.d, free)

    def without(self, arcs: Collection[tuple[int, int]]) -> "Graph":
        """An independent copy that lacks these (link, tail) arcs."""
        kept = [replace(arc) for arc in self.arcs if (arc.link, arc.tail) not in arcs]
        graph = Graph(self.nodes, kept, self.prohibited, self.names, self.demands)
        graph.cut_from = self.cut_from or self
        return graph

    def prohibiting(self, turns: Iterable[Turn]) -> "Graph":
        """A copy that prohibits these turns too, or this very graph if it already does."""
        prohibited = self.prohibited.union(turns)
        if len(prohibited) == len(self.prohibited):
            return self
        arcs = [replace(arc) for arc in self.arcs]
        return Graph(self.nodes, arcs, prohibited, self.names, self.demands)

    def derived(self, build: Callable[["Graph"], _Derived]) -> _Derived:
        """What `build` makes of this graph: built on first use, and kept with the graph."""
        if build not in self._derived:
            self._derived[build] = build(self)
        result: _Derived = self._derived[build]
        return result
