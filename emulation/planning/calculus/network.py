"""Queues and the flows that cross them. A set of flows is an integer with a bit for each."""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.planning.calculus.curves import Arrival, Service
from qosnet.topologies.text.errors import InputError

Route = tuple[int, ...]  # of positions in `Network.servers`


class Server(Struct, frozen=True):
    name: str
    service: Service
    capacity: float | None = None  # what it sends never exceeds this rate
    propagation: float = 0  # a fixed delay, which makes no flow burstier
    jitter: float = 0  # a further delay of up to this, before the queue. It may reorder


class Flow(Struct, frozen=True):
    name: str
    arrival: Arrival
    paths: tuple[Route, ...]  # more than one for multicast
    max_packet: float = 0


class Network(Struct, frozen=True):
    name: str
    servers: tuple[Server, ...]
    flows: tuple[Flow, ...]
    fifo: bool = True  # otherwise only each flow keeps its order, and service curves are strict
    packetizer: bool = False  # a packet goes on only once all of it has been served

    def beside(self, other: "Network") -> "Network":
        """Both as one, with no queue in common."""
        first = len(self.servers)
        moved = (
            replace(flow, paths=tuple(tuple(first + n for n in path) for path in flow.paths))
            for flow in other.flows
        )
        return replace(self, servers=self.servers + other.servers, flows=(*self.flows, *moved))


class CyclicDependency(InputError):
    pass


def members(flows: int) -> Iterator[int]:
    while flows:
        lowest = flows & -flows
        yield lowest.bit_length() - 1
        flows ^= lowest


class Crossings:
    """Which flows meet where. Each flow reaches a server by one way only.

    So a branch of a multicast flow that meets its own tree again counts as a second copy.
    """

    def __init__(self, network: Network) -> None:
        self.copies: list[Flow] = []
        self.routes: list[tuple[Flow, int, Route]] = []  # each path, with its copy's number
        self.at = [0] * len(network.servers)
        self.starting = [0] * len(network.servers)
        # By server, and then by the server before.
        self.inputs: list[defaultdict[int, int]] = [defaultdict(int) for _ in network.servers]
        for flow in network.flows:
            trees: dict[int, dict[int, int | None]] = {}
            for path in flow.paths:
                before = dict(zip(path, (None, *path), strict=False))
                fitting = (
                    n for n, t in trees.items() if all(t.get(s, p) == p for s, p in before.items())
                )
                number = next(fitting, len(self.copies))
                if number not in trees:
                    self.copies.append(flow)
                trees.setdefault(number, {}).update(before)
                self._add(flow, number, path)
        self.order = self._sorted(network)

    def _add(self, flow: Flow, number: int, path: Route) -> None:
        self.routes.append((flow, number, path))
        self.starting[path[0]] |= 1 << number
        for server in path:
            self.at[server] |= 1 << number
        for before, server in pairwise(path):
            self.inputs[server][before] |= 1 << number

    def _sorted(self, network: Network) -> list[int]:
        try:
            order = list(TopologicalSorter(dict(enumerate(self.inputs))).static_order())
        except CycleError as error:
            cycle = ", ".join(network.servers[server].name for server in error.args[1])
            raise CyclicDependency(
                f"the routes depend on each other in a cycle, so there is no bound: {cycle}"
            ) from None
        return [server for server in order if self.at[server]]

    def going_on(self, before: int, server: int) -> int:
        return self.inputs[server].get(before, 0)

    def along(self, tandem: Route) -> int:
        """The flows that cross all of these, one after the other."""
        flows = self.at[tandem[0]]
        for before, server in pairwise(tandem):
            flows &= self.going_on(before, server)
        return flows
