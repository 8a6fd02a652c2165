"""How large a run is, in the terms by which a backend judges what it will cost."""

from msgspec import Struct

from qosnet.protocols.core.config import Intervals
from qosnet.topologies.model import Topology


class LoadSize(Struct, frozen=True):
    arrivals: float = 0
    hops: float = 1  # of a typical route
    held: float = 0  # at once by its end. In doubt it is too low, since it can refuse a run


class Size(Struct, frozen=True):
    topology: Topology
    timers: Intervals
    duration: int
    loads: tuple[tuple[int, LoadSize], ...]  # each with the time at which it stops
