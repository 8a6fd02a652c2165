"""Improves nested groups by simulated annealing, so that few switches and links lie on borders.

networkx's community and bisection routines cannot keep groups both small and connected.
"""

import math
import random
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

_TRIES_PER_SWITCH = 120
_MOST_TRIES = 40_000
_HOTTEST, _COLDEST = 4.0, 0.4  # in borders of the level that a move crosses
_LEVEL_COST = 3  # a border one level up is told to more switches


@lru_cache(maxsize=8)  # a sweep reads the same network for every cell
def fewer_borders(
    links: tuple[tuple[int, int], ...], paths: tuple[tuple[int, ...], ...], size: int
) -> tuple[int, tuple[tuple[int, ...], ...]]:
    """A switch's path has the numbers of its groups, from the lowest up.

    This gives a cost and better paths. Groups stay connected, and none grows past `size` children.
    """
    nest = _Nest(links, paths)
    rng = random.Random(0)
    wanted = _TRIES_PER_SWITCH * len(paths)
    tries = min(wanted, _MOST_TRIES) if links else 0
    # With too few tries to cool slowly, heat would only spoil the first guess.
    hottest = max(_COLDEST, _HOTTEST * tries / wanted)
    best, least = [path[1:] for path in nest.paths], nest.cost
    for left in reversed(range(tries)):
        _try_move(nest, size, _COLDEST * (hottest / _COLDEST) ** (left / tries), rng)
        if nest.cost < least and left % len(paths) == 0:
            best, least = [path[1:] for path in nest.paths], nest.cost
    return least, tuple(map(tuple, best))


def _try_move(nest: "_Nest", size: int, heat: float, rng: random.Random) -> None:
    """Moves a vertex across a link. If that overfills a group, it passes another on."""
    near, far = rng.choice(nest.arcs)
    apart = nest.apart(near, far)
    if not apart:
        return
    level = rng.randrange(apart)
    allowed = nest.cost - heat * nest.costs[apart] * math.log(1 - rng.random())
    vertex, home, group = nest.paths[near][level], *(nest.above(n, level) for n in (near, far))
    if not nest.is_connected(level, home[0], without=vertex):
        return
    moves = [(vertex, home)]
    nest.move(level, vertex, group)
    if len(nest.children[level][group[0]]) > size:
        ways = [
            (child, other)
            for child in nest.children[level][group[0]]
            for switch in nest.members[level][child]
            for other in nest.neighbours[switch]
            if child != vertex and len(nest.children[level][nest.paths[other][level + 1]]) < size
        ]
        if ways:
            child, other = rng.choice(ways)
            moves.append((child, group))
            nest.move(level, child, nest.above(other, level))
        else:
            allowed = -math.inf
    if nest.cost > allowed or not all(
        nest.is_connected(up, number) for _, left in moves for up, number in enumerate(left, level)
    ):
        for vertex, home in reversed(moves):
            nest.move(level, vertex, home)


class _Nest:
    """A vertex of level 0 is a switch, and one of the next level is a group of those."""

    def __init__(self, links: Sequence[tuple[int, int]], paths: Sequence[Sequence[int]]) -> None:
        self.arcs = [*links, *((b, a) for a, b in links)]
        self.paths = [[switch, *path] for switch, path in enumerate(paths)]
        levels = range(len(paths[0]))
        # By the number of levels at which a link's ends are in different groups.
        self.costs = [sum(_LEVEL_COST**k for k in range(n)) for n in range(len(levels) + 1)]
        self.neighbours: list[list[int]] = [[] for _ in paths]
        for a, b in self.arcs:
            self.neighbours[a].append(b)
        # Dictionaries serve as sets that keep their order.
        self.members: list[list[dict[int, None]]] = [[{} for _ in paths] for _ in levels]
        # For each level and group above it, the switches in each child.
        self.children: list[list[Counter[int]]] = [[Counter() for _ in paths] for _ in levels]
        for switch in range(len(paths)):
            self._enter(switch, 0)
        self._charges = [self._charge(switch) for switch in range(len(paths))]
        self.cost = sum(self._charges)

    def apart(self, a: int, b: int) -> int:
        return sum(map(int.__ne__, self.paths[a], self.paths[b])) - 1

    def above(self, switch: int, level: int) -> list[int]:
        return self.paths[switch][level + 1 :]

    def move(self, level: int, vertex: int, groups: list[int]) -> None:
        switches = list(self.members[level][vertex])
        touched = {
            end
            for switch in switches
            for other in self.neighbours[switch]
            if self.paths[other][level] != vertex
            for end in (switch, other)
        }
        for switch in switches:
            self._leave(switch, level)
            self.paths[switch][level + 1 :] = groups
            self._enter(switch, level)
        for switch in touched:
            charge = self._charge(switch)
            self.cost += charge - self._charges[switch]
            self._charges[switch] = charge

    def is_connected(self, level: int, group: int, without: int | None = None) -> bool:
        """Whether links join these children of a group, each of which is taken to be connected."""
        unseen = self.children[level][group].keys() - {without}
        queue = [unseen.pop()] if unseen else []
        while queue and unseen:
            for switch in self.members[level][queue.pop()]:
                for other in self.neighbours[switch]:
                    if (child := self.paths[other][level]) in unseen:
                        unseen.remove(child)
                        queue.append(child)
        return not unseen

    def _charge(self, switch: int) -> int:
        """For being a border, and half of that for each link, which has two ends."""
        costs = [self.costs[self.apart(switch, other)] for other in self.neighbours[switch]]
        return 2 * max(costs, default=0) + sum(costs)

    def _enter(self, switch: int, lowest: int) -> None:
        path = self.paths[switch]
        for level in range(lowest, len(self.members)):
            self.members[level][path[level]][switch] = None
            self.children[level][path[level + 1]][path[level]] += 1

    def _leave(self, switch: int, lowest: int) -> None:
        path = self.paths[switch]
        for level in range(lowest, len(self.members)):
            del self.members[level][path[level]][switch]
            children = self.children[level][path[level + 1]]
            children[path[level]] -= 1
            if not children[path[level]]:
                del children[path[level]]
