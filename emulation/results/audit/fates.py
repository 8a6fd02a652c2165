"""Keeps track of where every switch's packets end up, while the tables change one by one.

As in `routes`, a set of destinations is an integer. A change is followed upstream only, and only
for the destinations that it moved, so most cost far less than the table took to compute.
"""

from collections import defaultdict, deque
from collections.abc import Container, Mapping

from qosnet.emulation.results.audit.routes import by_port
from qosnet.protocols.core.tables import Table
from qosnet.topologies.kinds import EXTERNAL
from qosnet.topologies.model import Topology

_State = tuple[int, int | None]  # a switch, and under prohibited turns the incoming link


class Fates:
    """Of one traffic class. A fate has a bit per destination if delivered, and above those a bit
    if dropped. A destination with neither loops."""

    def __init__(self, topology: Topology) -> None:
        self._size = len(topology.nodes)
        self._everyone = (1 << self._size) - 1
        self._heads: list[dict[int, int]] = [{} for _ in topology.nodes]  # by link
        for index, link in enumerate(topology.links):
            self._heads[link.a][index], self._heads[link.b][index] = link.b, link.a
        self._tables = [Table() for _ in topology.nodes]
        self._external = {n for n, node in enumerate(topology.nodes) if node.kind == EXTERNAL}
        self._by_incoming = False
        self._steps: dict[_State, dict[_State, int]] = {}
        self._before: defaultdict[_State, dict[_State, int]] = defaultdict(dict)
        self._ends_here: dict[_State, int] = {}
        self._fates: defaultdict[_State, int] = defaultdict(int)

    def looping(self, node: int) -> int:
        fate = self._fates[node, None]
        return self._everyone & ~(fate | fate >> self._size)

    def dropped(self, node: int) -> int:
        return self._fates[node, None] >> self._size

    def update(self, tables: Mapping[int, Table], dead_links: Container[int]) -> list[int]:
        """Take the switches whose table or links changed. Gives those whose fates may have."""
        for node, table in tables.items():
            self._tables[node] = table
        begins_turns = not self._by_incoming and any(table.by_port for table in tables.values())
        self._by_incoming |= begins_turns
        moved: dict[_State, int] = {}
        for node in range(self._size) if begins_turns or not self._steps else tables:
            for in_port in (None, *self._heads[node]) if self._by_incoming else (None,):
                if destinations := self._set_steps((node, in_port), dead_links):
                    moved[node, in_port] = destinations
        unknown: defaultdict[_State, int] = defaultdict(int)
        self._spread_upstream(moved, unknown)
        for state, destinations in unknown.items():
            self._fates[state] &= ~destinations
        self._spread_upstream({state: self._next_fate(state) for state in moved}, self._fates)
        return [node for node, in_port in unknown if in_port is None]

    def _set_steps(self, state: _State, dead_links: Container[int]) -> int:
        """Gives the destinations that now go another way."""
        (node, in_port), size = state, self._size
        table, heads = self._tables[node], self._heads[node]
        if in_port in table.by_port:
            row = by_port(table.by_port[in_port], [])
        else:
            row = by_port(table.nodes, table.groups)
        steps: dict[_State, int] = {}
        dropped = others = self._everyone & ~(1 << node)
        for port, destinations in row.items():
            if port in heads and port not in dead_links:
                sent, after = (
                    destinations & others,
                    (heads[port], port if self._by_incoming else None),
                )
                steps[after] = steps.get(after, 0) | sent | sent << size
                dropped &= ~sent
        ends_here = self._everyone if node in self._external else 1 << node | dropped << size
        old = self._steps.get(state, {})
        moved = ends_here ^ self._ends_here.get(state, 0)
        for after in old.keys() | steps.keys():
            moved |= old.get(after, 0) ^ steps.get(after, 0)
            self._before[after][state] = steps.get(after, 0)
        self._steps[state], self._ends_here[state] = steps, ends_here
        return moved

    def _next_fate(self, state: _State) -> int:
        fate = self._ends_here[state]
        for after, destinations in self._steps[state].items():
            fate |= destinations & self._fates[after]
        return fate

    def _spread_upstream(
        self, seeds: Mapping[_State, int], marks: defaultdict[_State, int]
    ) -> None:
        """Add the bits to the marks of their states, and of all that send packets there."""
        waiting = dict(seeds)
        queue = deque(waiting)
        while queue:
            state = queue.popleft()
            new = waiting.pop(state) & ~marks[state]
            marks[state] |= new
            for earlier, destinations in self._before[state].items():
                if bits := new & destinations:
                    if earlier in waiting:
                        waiting[earlier] |= bits
                    else:
                        waiting[earlier] = bits
                        queue.append(earlier)
