"""Connected Waxman graphs, flat or nested, with delay in proportion to distance."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import cycle, repeat
from statistics import fmean

from msgspec.structs import replace

from qosnet.topologies.generators.regular import SPACING, require
from qosnet.topologies.geometry import Position, fibre_delay_ns
from qosnet.topologies.model import Link, Node, Topology
from qosnet.topologies.text.limits import check_nesting, check_size

LINKS_PER_CHILD = 1.5
REACH = 0.25  # a link's odds fall by 1/e over this share of the square's diagonal
_SIDE_KM = 4000.0
_EQUAL_DELAY_NS = 1_000_000
# Each link picks among at most this many candidates, which keeps the work linear.
_CANDIDATES = 32


def _scatter(count: int, corner: Position, side: float, rng: random.Random) -> list[Position]:
    """The corners of `count` random cells of a square, so that groups never overlap."""
    across = _cells_across(count)
    cells = rng.sample(range(across * across), count)
    step = side / across
    return [(corner[0] + cell % across * step, corner[1] + cell // across * step) for cell in cells]


def _cells_across(count: int) -> int:
    return math.ceil(math.sqrt(1.5 * count))


def _connect(
    points: Sequence[Position], link_count: int, scale: float, rng: random.Random
) -> list[tuple[int, int]]:
    """A random tree, then more links from the nodes of least degree. Short links are likelier."""
    count = len(points)
    neighbors: list[set[int]] = [set() for _ in points]
    pairs: list[tuple[int, int]] = []

    def join(node: int, candidates: Sequence[int], evenness: int) -> None:
        distances = [math.dist(points[node], points[other]) for other in candidates]
        nearest = min(distances)
        odds = [
            math.exp((nearest - distance) / scale) / (1 + len(neighbors[other])) ** evenness
            for other, distance in zip(candidates, distances, strict=True)
        ]
        other = rng.choices(candidates, odds)[0]
        neighbors[node].add(other)
        neighbors[other].add(node)
        pairs.append((min(node, other), max(node, other)))

    def some_of(limit: int) -> Sequence[int]:
        return range(limit) if limit <= _CANDIDATES else rng.sample(range(limit), _CANDIDATES)

    for node in range(1, count):
        join(node, some_of(node), evenness=0)
    link_count = min(link_count, count * (count - 1) // 2)
    degree = 0
    while len(pairs) < link_count:
        degree += 1
        for node in rng.sample(range(count), count):
            if len(neighbors[node]) <= degree and len(pairs) < link_count:
                free = [n for n in some_of(count) if n != node and n not in neighbors[node]]
                if free:
                    join(node, free, evenness=4)
    return sorted(pairs)


def _link(nodes: Sequence[Node], a: int, b: int) -> Link:
    km = math.dist(nodes[a].position or (), nodes[b].position or ())
    return Link(a, b, delay_ns=max(1, fibre_delay_ns(km)))


def waxman(count: int, degree: float, reach: float, rng: random.Random) -> Topology:
    """`count` nodes at random in a square, with this mean degree."""
    require(degree >= 2, "the mean degree must be at least 2, to keep the network connected")
    require(reach >= 0.001, "reach must be at least 0.001")
    link_count = round(min(degree, count) * count / 2)
    check_size(count, link_count)
    points = [
        (round(SPACING + rng.random() * _SIDE_KM, 3), round(SPACING + rng.random() * _SIDE_KM, 3))
        for _ in range(count)
    ]
    nodes = tuple(Node(f"n{index}", position=point) for index, point in enumerate(points))
    pairs = _connect(points, link_count, reach * _SIDE_KM * math.sqrt(2), rng)
    return Topology(nodes, tuple(_link(nodes, a, b) for a, b in pairs))


def hierarchy(sizes: Sequence[int], is_equal: bool, links: int, rng: random.Random) -> Topology:
    """Nested peer groups: `sizes[0]` at the top, each with `sizes[1]` children, and so on.

    `links` lie behind each link between groups. `is_equal` gives every level one mean delay.
    """
    check_nesting(len(sizes))
    check_size(math.prod(sizes), math.prod(sizes[:-1]) * links if len(sizes) > 1 else 0)
    builder = _Hierarchy(links, rng)
    builder.build(sizes, (), (SPACING, SPACING), _SIDE_KM)
    made = builder.links
    if is_equal:
        for level in builder.levels.values():
            factor = _EQUAL_DELAY_NS / fmean(made[index].delay_ns for index in level)
            for index in level:
                delay = max(1, round(made[index].delay_ns * factor))
                made[index] = replace(made[index], delay_ns=delay)
    return Topology(tuple(builder.nodes), tuple(made))


class _Hierarchy:
    def __init__(self, width: int, rng: random.Random) -> None:
        self.nodes: list[Node] = []
        self.links: list[Link] = []
        self.levels: dict[int, list[int]] = {}  # the links' ids, by depth
        self._width = width
        self._rng = rng

    def build(
        self, sizes: Sequence[int], path: tuple[str, ...], corner: Position, side: float
    ) -> Iterator[int]:
        """Adds a group or a switch, and returns an endless supply of ends for its outside links."""
        rng = self._rng
        if not sizes:
            x, y = (round(edge + rng.random() * side, 6) for edge in corner)
            self.nodes.append(Node(".".join(path), path[:-1], position=(x, y)))
            return repeat(len(self.nodes) - 1)
        count = sizes[0]
        corners = _scatter(count, corner, side, rng)
        # Leave a margin round each child, so that drawn groups stand apart.
        child_side = 0.85 * side / _cells_across(count)
        children = [
            self.build(sizes[1:], (*path, str(number)), child_corner, child_side)
            for number, child_corner in enumerate(corners, 1)
        ]
        scale = REACH * side * math.sqrt(2)
        for a, b in _connect(corners, math.ceil(LINKS_PER_CHILD * count), scale, rng):
            for _ in range(self._width if len(sizes) > 1 else 1):
                self.levels.setdefault(len(path), []).append(len(self.links))
                self.links.append(_link(self.nodes, next(children[a]), next(children[b])))
        # Outside links go to half of the children, to each in turn.
        return map(next, cycle(rng.sample(children, math.ceil(count / 2))))
