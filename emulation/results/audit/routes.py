"""Follows the recorded tables from every switch to every destination.

A set of destinations is an integer with a bit for each. One step moves all of them at once, so the
cost follows the links, not the pairs, and a route to a group costs no more than one to a switch.
"""

from collections import deque
from collections.abc import Iterator, Mapping

from qosnet.protocols.core.tables import GroupRoute, Table
from qosnet.topologies.kinds import EXTERNAL
from qosnet.topologies.model import Topology

Hop = tuple[int, int]  # a link, and the switch that it leaves
# A switch, and the incoming link if that has a table of its own.
_State = tuple[int, int | None]


def members(destinations: int) -> Iterator[int]:
    while destinations:
        lowest = destinations & -destinations
        yield lowest.bit_length() - 1
        destinations ^= lowest


class Walks:
    """Where one class's packets go. `tables` has the live switches' tables."""

    def __init__(self, topology: Topology, tables: Mapping[int, Table], live: set[int]) -> None:
        self._everyone = (1 << len(topology.nodes)) - 1
        self._sources = list(tables)
        # Nothing is known of these, so what reaches one counts as delivered.
        self._external = [node for node in tables if topology.nodes[node].kind == EXTERNAL]
        # For each state: (link, next state, the destinations sent that way), over live links.
        self._steps: dict[_State, list[tuple[int, _State, int]]] = {}
        self._before: dict[_State, list[_State]] = {}
        for node, table in tables.items():
            rows: dict[int | None, dict[int, int]] = {None: by_port(table.nodes, table.groups)}
            rows |= {port: by_port(row, []) for port, row in table.by_port.items()}
            for in_port, row in rows.items():
                steps = self._steps[node, in_port] = []
                for port, destinations in row.items():
                    if port in live and node in (topology.links[port].a, topology.links[port].b):
                        head = topology.links[port].a + topology.links[port].b - node
                        after = (head, port if port in tables[head].by_port else None)
                        steps.append((port, after, destinations & ~(1 << node)))
                        self._before.setdefault(after, []).append((node, in_port))

    def delivered(self) -> dict[int, int]:
        """For each switch, the destinations that its own packets reach, itself included."""
        trusted = dict.fromkeys(self._external, self._everyone)
        return self._spread({state: trusted.get(state[0], 1 << state[0]) for state in self._steps})

    def looping(self) -> dict[int, int]:
        """For each switch, the destinations whose packets are neither delivered nor dropped."""
        ends = dict.fromkeys(self._steps, self._everyone)
        for state, steps in self._steps.items():
            for _, _, destinations in steps:
                ends[state] &= ~destinations
        return {node: self._everyone & ~ended for node, ended in self._spread(ends).items()}

    def turns(self) -> set[tuple[Hop, Hop]]:
        """The consecutive hops that some switch's own packets make."""
        carried: dict[tuple[Hop, _State], int] = {}
        for node in self._sources:
            for link, after, destinations in self._steps[node, None]:
                carried[(link, node), after] = destinations
        found = set()
        queue, queued = deque(carried), set(carried)
        while queue:
            hop, state = arrival = queue.popleft()
            queued.remove(arrival)
            for link, after, destinations in self._steps[state]:
                if onward := carried[arrival] & destinations:
                    found.add((hop, (link, state[0])))
                    following = ((link, state[0]), after)
                    if onward & ~carried.setdefault(following, 0):
                        carried[following] |= onward
                        if following not in queued:
                            queued.add(following)
                            queue.append(following)
        return found

    def _spread(self, ends: dict[_State, int]) -> dict[int, int]:
        """A destination that ends well at one state does so at each that sends it there."""
        queue, queued = deque(ends), set(ends)
        while queue:
            state = queue.popleft()
            queued.remove(state)
            known = ends[state]
            for _, after, destinations in self._steps[state]:
                known |= destinations & ends[after]
            if known != ends[state]:
                ends[state] = known
                waiting = [other for other in self._before.get(state, ()) if other not in queued]
                queue += dict.fromkeys(waiting)
                queued.update(waiting)
        return {node: ends[node, None] for node in self._sources}


def by_port(nodes: dict[int, int], groups: list[GroupRoute]) -> dict[int, int]:
    """The destinations of each port. As in `Table.lookup`, the first match counts."""
    ports: dict[int, int] = {}
    for destination, port in nodes.items():
        ports[port] = ports.get(port, 0) | 1 << destination
    covered = sum(ports.values())
    for route in groups:
        group = sum((2 << last) - (1 << first) for first, last in route.members)
        ports[route.port] = ports.get(route.port, 0) | group & ~covered
        covered |= group
    return ports
