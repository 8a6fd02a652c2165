"""Path weights for hop-by-hop routing (Wang and Nahrstedt)."""

from abc import ABC, abstractmethod
from math import inf
from typing import Any, NoReturn

from qosnet.protocols.routing.graph import Arc

# 1/capacity is INVERSE // capacity: floats would lose the first hop behind a 52-hop tail.
# 720720 is a multiple of 1 to 16, so round capacities divide exactly and true ties stay ties.
INVERSE = 720_720 * 10**15


class PathWeight(ABC):
    """How heavy a path is. Packets take the lightest.

    A weight is any value that `<` orders, such as a number or a tuple. It is built from the
    destination backwards. For the routes to be the lightest, `prepend` must make a path heavier
    and keep the lighter of two paths the lighter (strict left-isotonicity).

    Tables are rebuilt when the topology changes, so a weight must not depend on `arc.residual`.
    """

    empty: Any = 0
    """The weight of the path from the destination to itself."""

    @abstractmethod
    def prepend(self, arc: Arc, weight: Any) -> Any:
        """The weight of the path that crosses `arc`, then goes on by a path of `weight`."""

    def _blame(self, error: Exception) -> NoReturn:
        """A search broke down on these weights. The guard of a user's class names its file."""
        raise error


class Shortest(PathWeight):
    """SP: the fewest hops."""

    def prepend(self, arc: Arc, weight: int) -> int:
        return weight + 1


class LeastWeight(PathWeight):
    """IGP: the least sum of the links' weights, each in the direction of travel."""

    def prepend(self, arc: Arc, weight: int) -> int:
        return weight + arc.weight


class WidestShortest(PathWeight):
    """WSP: of the paths with the fewest hops, the one whose narrowest link is widest."""

    empty = (0, -inf)

    def prepend(self, arc: Arc, weight: tuple[int, float]) -> tuple[int, float]:
        hops, narrowness = weight
        return hops + 1, max(narrowness, -arc.capacity)


class BandwidthInversion(PathWeight):
    """BSP: the least sum of 1/capacity, then the fewest hops."""

    empty = (0, 0)

    def prepend(self, arc: Arc, weight: tuple[int, int]) -> tuple[int, int]:
        total, hops = weight
        return total + INVERSE // arc.capacity, hops + 1


class EnhancedBandwidthInversion(PathWeight):
    """EBSP: as BSP, but each hop counts twice as much as the one before it."""

    def prepend(self, arc: Arc, weight: int) -> int:
        return INVERSE // arc.capacity + 2 * weight


class Balanced(EnhancedBandwidthInversion):
    """EBSP's routes, which `refine_table` then spreads over the network."""


PATH_WEIGHTS: dict[str, type[PathWeight]] = {
    "sp": Shortest,
    "igp": LeastWeight,
    "wsp": WidestShortest,
    "bsp": BandwidthInversion,
    "ebsp": EnhancedBandwidthInversion,
    "balanced": Balanced,
}
BEST_EFFORT_WEIGHTS = ("sp", "igp")
