"""What a run in virtual time will take, judged before it begins.

The figures are measured. Those for memory are rounded down, so that nothing is refused that would
have run. `MemoryGuard` stops what they let through.
"""

from collections import Counter
from typing import NamedTuple

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.size import LoadSize, Size
from qosnet.node.kernel.machine import room_to_grow
from qosnet.topologies.kinds import SWITCH
from qosnet.topologies.model import Topology

_BYTES_PER_SWITCH = 20_000
_BYTES_PER_KNOWN_NODE = 700
_BYTES_PER_KNOWN_LINK = 1_000
_BYTES_PER_CALL_AND_NODE = 1_200
_SECONDS_PER_KNOWN_LINK = 70e-6
_SECONDS_PER_HELLO = 10e-6
_SECONDS_PER_ARRIVAL_AND_NODE = 150e-6
_HOUR = 3600
_SMALLER = "use a smaller network"
_GROUPED = "form peer groups (--set protocols.hierarchy=auto), or use a smaller network"


class Cost(NamedTuple):
    what: str
    memory: float
    seconds: float
    remedy: str


def check_room(size: Size) -> list[str]:
    parts = costs(size)
    memory, room = sum(part.memory for part in parts), room_to_grow()
    if room is not None and memory > room:
        worst = max(parts, key=lambda part: part.memory)
        raise EmulationError(
            f"sim needs at least {amount(memory)} of memory, mostly for {worst.what},"
            f" and {amount(room)} are free: allow more, or {worst.remedy}"
        )
    hours = sum(part.seconds for part in parts) / _HOUR
    if hours < 1:
        return []
    worst = max(parts, key=lambda part: part.seconds)
    return [
        f"this run may take {hours:,.{1 if hours < 10 else 0}f} hours, mostly for {worst.what};"
        f" to shorten it, {worst.remedy}"
    ]


def costs(size: Size) -> list[Cost]:
    hellos = 2 * len(size.topology.links) * size.duration / size.timers.hello
    idling = Cost(
        f"{hellos:,.0f} hellos",
        0,
        hellos * _SECONDS_PER_HELLO,
        "use a shorter duration or a longer timers.hello",
    )
    return [_network(size.topology), idling, *_loads(size.loads)]


def amount(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size < 1e10 else f"{size / 1e9:,.0f} GB"


def _network(topology: Topology) -> Cost:
    """A switch knows the children of each group that it is in, and the links among them."""
    paths = _paths(topology)
    members = Counter(path[:depth] for path in paths.values() for depth in range(1, len(path) + 1))
    nodes = sum(members[child[:-1]] for child in members)
    joined = set()
    for index, link in enumerate(topology.links):
        a, b = paths.get(link.a), paths.get(link.b)
        if a and b and a != b:
            depth = next(depth for depth, (x, y) in enumerate(zip(a, b, strict=False)) if x != y)
            # Parallel links between groups may be advertised as one.
            is_physical = len(a) == len(b) == depth + 1
            joined.add((a[:depth], index if is_physical else frozenset((a[depth], b[depth]))))
    links = sum(members[group] for group, _ in joined)
    is_flat = len({path[1:-1] for path in paths.values()}) == 1
    return Cost(
        f"{len(paths):,} switches" + (" that each know the whole network" if is_flat else ""),
        len(paths) * _BYTES_PER_SWITCH
        + nodes * _BYTES_PER_KNOWN_NODE
        + links * _BYTES_PER_KNOWN_LINK,
        links * _SECONDS_PER_KNOWN_LINK,
        _GROUPED if is_flat else _SMALLER,
    )


def _paths(topology: Topology) -> dict[int, tuple[int | str, ...]]:
    """For each switch: its connected part of the network, its groups and itself."""
    parts = {node: part[0] for part in topology.components() for node in part}
    return {
        index: (parts[index], *node.group, index)
        for index, node in enumerate(topology.nodes)
        if node.kind == SWITCH
    }


def _loads(loads: tuple[tuple[int, LoadSize], ...]) -> list[Cost]:
    """Only loads that stop together are sure to hold their most at the same time."""
    held: Counter[int] = Counter()
    memory: Counter[int] = Counter()
    for stop, load in loads:
        held[stop] += round(load.held)
        memory[stop] += round(load.held * (1 + load.hops) * _BYTES_PER_CALL_AND_NODE)
    arrivals = sum(load.arrivals for _, load in loads)
    seconds = sum(load.arrivals * (1 + load.hops) for _, load in loads)
    seconds *= _SECONDS_PER_ARRIVAL_AND_NODE
    remedy = "offer fewer per second, or use a shorter duration"
    return [
        Cost(f"{arrivals:,.0f} arrivals of the load", 0, seconds, remedy),
        *(
            Cost(
                f"{held[stop]:,} calls at once",
                most,
                0,
                "give the load fewer calls or a shorter hold",
            )
            for stop, most in memory.most_common(1)
        ),
    ]
