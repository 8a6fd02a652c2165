"""How long routes looped, or led nowhere, while the network converged on each disturbance."""

from collections import deque
from collections.abc import Sequence

from msgspec.structs import replace

from qosnet.emulation.core.events import Converged
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.liveness import Liveness
from qosnet.emulation.results.audit.fates import Fates
from qosnet.emulation.results.summary import Disturbance, Timing
from qosnet.protocols.core.events import TablesInUse
from qosnet.protocols.core.tables import Table, Tables
from qosnet.topologies.model import Topology, reach

_CLASSES = ("premium", "best_effort")
_EMPTY = Tables(Table(), Table())


class Transients:
    """Fills in `timing`. It follows the tables only while a disturbance is open."""

    def __init__(self, topology: Topology, journal: Journal, timing: Timing) -> None:
        self._topology = topology
        self._timing = timing
        self._time = 0
        self._begun = 0  # of the disturbances
        self._open: deque[tuple[Disturbance, int, int]] = deque()  # with the totals at its start
        self._tables: dict[int, Tables] = {}
        self._dead_links: set[int] = set()
        self._changed: set[int] = set()  # switches, since the fates were updated
        self._joined: dict[int, int] = {}  # the destinations that links lead to, by switch
        self._fates: Sequence[Fates] = ()
        self._looping: set[int] = set()  # sources
        self._dropping: set[int] = set()
        self._liveness = Liveness(topology, journal, self._links_changed)
        journal.watch(TablesInUse, self._new_tables)
        journal.watch(Converged, self._converged)

    def _new_tables(self, event: TablesInUse) -> None:
        self._advance(event.time)
        if event.node not in self._liveness.dead_nodes:
            self._tables[event.node] = event.tables
            self._changed.add(event.node)

    def _links_changed(self, time: int, links: list[int]) -> None:
        self._advance(time)
        self._dead_links.symmetric_difference_update(links)
        for link in links:
            self._changed.update((self._topology.links[link].a, self._topology.links[link].b))
            self._joined = {}
        for node in self._liveness.dead_nodes & self._tables.keys():
            self._tables[node] = _EMPTY  # until it has restarted and computed new ones

    def _converged(self, event: Converged) -> None:
        self._advance(event.time)
        for _ in event.events:
            disturbance, loop, black_hole = self._open.popleft()
            disturbance.loop = self._timing.loop - loop
            disturbance.black_hole = self._timing.black_hole - black_hole

    def _advance(self, time: int) -> None:
        timing = self._timing
        for disturbance in timing.disturbances[self._begun :]:
            if disturbance.time > max(time, self._time):
                break
            self._count_until(disturbance.time)
            self._open.append((disturbance, timing.loop, timing.black_hole))
            self._begun += 1
        self._count_until(time)

    def _count_until(self, time: int) -> None:
        """Changes of one instant are taken together, once time has moved on."""
        if time <= self._time:
            return
        if self._open:
            self._update()
            self._timing.loop += (time - self._time) * bool(self._looping)
            self._timing.black_hole += (time - self._time) * bool(self._dropping)
        self._time = time

    def _update(self) -> None:
        if not self._changed:
            return
        self._fates = self._fates or [Fates(self._topology) for _ in _CLASSES]
        sources: set[int] = set()
        for name, fates in zip(_CLASSES, self._fates, strict=True):
            tables = {n: getattr(self._tables.get(n, _EMPTY), name) for n in self._changed}
            sources.update(fates.update(tables, self._dead_links))
        self._changed.clear()
        if not self._joined:
            self._join()
            sources.update(self._tables)
        for node in self._tables.keys() & sources:
            loops = any(fates.looping(node) for fates in self._fates)
            drops = any(fates.dropped(node) & self._joined[node] for fates in self._fates)
            (self._looping.add if loops else self._looping.discard)(node)
            (self._dropping.add if drops else self._dropping.discard)(node)

    def _join(self) -> None:
        live = (x for index, x in enumerate(self._topology.links) if index not in self._dead_links)
        for part, reached in reach(replace(self._topology, links=tuple(live))):
            self._joined |= dict.fromkeys(part, sum(1 << node for node in reached))
