"""Networks with no randomness. Each checks its size before it builds anything."""

import math
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from qosnet.topologies.geometry import Position
from qosnet.topologies.kinds import HOST
from qosnet.topologies.model import Link, Node, Topology
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.limits import check_size

# Positions are on a plane, and this far from its origin, so that nothing takes them for degrees.
SPACING = 200.0


def require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _network(
    positions: Sequence[Position], pairs: Iterable[tuple[int, int]], names: Sequence[str] = ()
) -> Topology:
    left, bottom = min(x for x, _ in positions), min(y for _, y in positions)
    nodes = tuple(
        Node(
            names[index] if names else f"n{index}",
            position=(round((x - left + 1) * SPACING, 1), round((y - bottom + 1) * SPACING, 1)),
        )
        for index, (x, y) in enumerate(positions)
    )
    return Topology(nodes, tuple(Link(a, b) for a, b in pairs))


def _circle(count: int) -> list[Position]:
    radius = max(1.0, count / math.tau)
    angles = (math.tau * index / count for index in range(count))
    return [(radius * math.sin(angle), radius * math.cos(angle)) for angle in angles]


def line(count: int) -> Topology:
    check_size(count)
    return _network([(x, 0) for x in range(count)], ((a, a + 1) for a in range(count - 1)))


def ring(count: int) -> Topology:
    require(count >= 3, "a ring needs at least 3 nodes")
    check_size(count)
    return _network(_circle(count), ((a, (a + 1) % count) for a in range(count)))


def chordal_ring(count: int, chords: Sequence[int], degree: int) -> Topology:
    """A ring with a chord of each length from every node or, at degree 3, every second one."""
    require(count >= 4, "a chordal ring needs at least 4 nodes")
    require(all(2 <= chord <= count - 2 for chord in chords), f"a chord spans 2 to {count - 2}")
    if degree == 3:
        is_matching = len(chords) == 1 and chords[0] % 2 == 1 and count % 2 == 0
        require(is_matching, "degree 3 needs an even number of nodes and one odd chord")
    check_size(count, count * (1 + len(chords)))
    pairs = [(a, (a + 1) % count) for a in range(count)]
    starts = range(0, count, 2 if degree == 3 else 1)
    spans = ((a, (a + chord) % count) for chord in chords for a in starts)
    return _network(_circle(count), [*pairs, *dict.fromkeys((min(s), max(s)) for s in spans)])


def _grid_pairs(rows: int, columns: int) -> list[tuple[int, int]]:
    check_size(rows * columns)
    pairs = []
    for node in range(rows * columns):
        if (node + 1) % columns:
            pairs.append((node, node + 1))
        if node + columns < rows * columns:
            pairs.append((node, node + columns))
    return pairs


def grid(rows: int, columns: int) -> Topology:
    pairs = _grid_pairs(rows, columns)
    return _network([(x, -y) for y in range(rows) for x in range(columns)], pairs)


def triangular(rows: int, columns: int) -> Topology:
    """A grid with one diagonal in each cell, so that an inner node has six neighbours."""
    pairs = _grid_pairs(rows, columns)
    pairs += [(a, a + columns + 1) for a in range((rows - 1) * columns) if (a + 1) % columns]
    height = math.sqrt(3) / 2
    return _network([(x - y / 2, -y * height) for y in range(rows) for x in range(columns)], pairs)


def hypercube(dimensions: int) -> Topology:
    count = 2 ** min(dimensions, 64)
    check_size(count, count * dimensions // 2)
    bits = range(dimensions)
    # Each dimension is drawn in a direction of its own.
    axes = [(1.2**bit, math.pi * bit / dimensions) for bit in bits]
    positions = [
        (
            sum(
                size * math.cos(angle) for bit, (size, angle) in enumerate(axes) if node >> bit & 1
            ),
            sum(
                size * math.sin(angle) for bit, (size, angle) in enumerate(axes) if node >> bit & 1
            ),
        )
        for node in range(count)
    ]
    pairs = ((a, a | 1 << bit) for a in range(count) for bit in bits if not a >> bit & 1)
    return _network(positions, pairs)


def fat_tree(ports: int, hosts: bool) -> Topology:
    """The three-layer fat tree of switches with this many ports, and its hosts if wanted."""
    require(ports % 2 == 0, "a fat tree needs an even number of ports")
    half = ports // 2
    cores, layer = half * half, ports * half
    check_size(cores + layer * (2 + half * hosts), layer * half * (2 + hosts))
    counts = {"core": cores, "agg": layer, "edge": layer, "host": layer * half * hosts}
    names = [f"{role}{index}" for role, count in counts.items() for index in range(count)]
    positions = [
        ((index + 0.5) * layer / count, -depth * layer / 5)
        for depth, count in enumerate(counts.values())
        for index in range(count)
    ]
    pairs = []
    for switch in range(layer):
        pod, place = divmod(switch, half)
        for other in range(half):
            pairs.append((place * half + other, cores + switch))
            pairs.append((cores + switch, cores + layer + pod * half + other))
            if hosts:
                pairs.append((cores + layer + switch, cores + 2 * layer + switch * half + other))
    tree, switches = _network(positions, pairs, names), cores + 2 * layer
    leaves = (replace(node, kind=HOST) for node in tree.nodes[switches:])
    return replace(tree, nodes=(*tree.nodes[:switches], *leaves), hosts_may_switch=hosts)
