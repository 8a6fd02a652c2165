"""Routes for a topology with no emulation, by the code that the switches run.

The topology is taken as one flat, empty network. Nodes go by name, and quantities are plain
numbers with the unit in their name.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import permutations

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.configs import demand_matrix, fields_for, whole_demands
from qosnet.emulation.core.parameters import read_parameter
from qosnet.emulation.planning.hosts import settled_trees
from qosnet.emulation.planning.tspec import checked_tspec
from qosnet.node.plugins import PluginError, Reference, load_policy, load_weight
from qosnet.node.plugins.loading import resolve
from qosnet.protocols.core.tables import Table
from qosnet.protocols.routing.graph import Arc, Graph, Scheduler
from qosnet.protocols.routing.guaranteed import Request, allocate
from qosnet.protocols.routing.hop_by_hop import table_from_trees, walk
from qosnet.protocols.routing.planes import least_delay, select
from qosnet.protocols.routing.policies import CALL_POLICIES, CallPolicy, why_not
from qosnet.protocols.routing.saturation import saturation
from qosnet.protocols.routing.turnnet import StateGraph
from qosnet.protocols.routing.turns import TURN_METHODS, prohibited_turns
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight
from qosnet.topologies import InputError, Topology
from qosnet.topologies.text.errors import quoted, suggestion
from qosnet.topologies.text.units import parse_rate, parse_size, parse_time


def graph_of(
    topology: Topology,
    turns: str = "none",
    use_demands: bool = False,
    without: Collection[int] = (),
) -> Graph:
    """The empty network less some links, with its own prohibited turns and the method's."""
    require_choice("turn method", turns, TURN_METHODS)
    nodes = {
        number: Scheduler(**fields_for(Scheduler, node))
        for number, node in enumerate(topology.nodes)
    }
    arcs = [
        Arc(number, end.a, end.b, residual=end.capacity_bps, **fields_for(Arc, end))
        for number, link in enumerate(topology.links)
        if number not in without
        for end in link.ends()
    ]
    names = {number: node.name for number, node in enumerate(topology.nodes)}
    demands = whole_demands(require_demands(topology)) if use_demands else None
    graph = Graph(nodes, arcs, frozenset(topology.prohibited_turns), names, demands)
    if not (hosts := set(topology.hosts())):
        return graph.prohibiting(prohibited_turns(graph, turns))
    # Switches see no arc that leaves a host. Here a route may begin with one, but not go on by it.
    seen = Graph(nodes, [arc for arc in arcs if arc.tail not in hosts], graph.prohibited)
    around = topology.neighbors()
    through = ((a, host, c) for host in hosts for a, c in permutations(around[host], 2))
    return graph.prohibiting(prohibited_turns(seen, turns).union(through))


def require_demands(topology: Topology) -> Topology:
    if not demand_matrix(topology):
        raise InputError(
            f"{quoted(topology.name or 'the topology')} has no demands; give a file of them"
            " (--demands FILE)"
        )
    return topology


def require_choice(what: str, word: str, known: Collection[str]) -> None:
    if word not in known:
        raise InputError(f"{quoted(word)} is not a {what}{suggestion(word, known)}")


class RoutePlan:
    """Every switch's hop-by-hop table, and how one flow for each ordered pair loads the links.

    `saturate_bandwidth_bps` is the most that every connected pair can send at once. It fills
    `bottleneck`, the (from, to) of link `bottleneck_link`, with `bottleneck_flows` flows. These
    and `mean_hops` are None if no pair is connected.
    """

    def __init__(self, topology: Topology, graph: Graph, weight: PathWeight) -> None:
        self._topology, self._state_graph = topology, graph.derived(StateGraph)
        self._names = [node.name for node in topology.nodes]
        self._trees = settled_trees(topology, graph, weight)
        load = saturation(graph, self._trees.values())
        arc = load.bottleneck if load else None
        self.saturate_bandwidth_bps = float(load.bandwidth) if load else None
        self.bottleneck = (self._names[arc.tail], self._names[arc.head]) if arc else None
        self.bottleneck_link = arc.link if arc else None
        self.bottleneck_flows = load.bottleneck_flows if load else None
        self.mean_hops = load.hops / load.pairs if load else None
        self.unreachable_pairs = len(self._names) * (len(self._names) - 1)
        self.unreachable_pairs -= load.pairs if load else 0

    @cached_property
    def tables(self) -> dict[str, dict[str, str]]:
        """{node: {destination: next node}}, for the traffic that each node sends itself."""
        names = self._names
        return {
            name: {
                names[destination]: names[step[1].head]
                for destination, tree in self._trees.items()
                if (step := tree[node]) is not None
            }
            for node, name in enumerate(names)
        }

    def path(self, source: str, destination: str) -> list[str] | None:
        """The nodes that a packet visits, or None if it cannot get there."""
        start, end = self._topology.node_id(source), self._topology.node_id(destination)
        arcs = walk(self._trees[end], start)
        return [source, *(self._names[arc.head] for arc in arcs)] if arcs or start == end else None

    def forwarding(self, node: str) -> Table:
        """A node's whole table, by node id and link id, with a row for each incoming port."""
        return table_from_trees(
            self._state_graph, self._topology.node_id(node), self._trees.items()
        )


def plan_routes(
    topology: Topology,
    algorithm: str | PathWeight = "ebsp",
    *,
    turns: str = "none",
    use_demands: bool = False,
) -> RoutePlan:
    """The tables that the switches settle on.

    `algorithm` is sp, igp, wsp, bsp, ebsp, balanced, `mine.py:Name,key=value` or a `PathWeight`.
    With `use_demands`, `balanced` is for the topology's demands, and not for equal ones.
    """
    graph = graph_of(topology, turns, use_demands)
    with weight_of(algorithm) as weight:
        return RoutePlan(topology, graph, weight)


@contextmanager
def weight_of(algorithm: str | PathWeight) -> Iterator[PathWeight]:
    if isinstance(algorithm, PathWeight):
        yield algorithm
        return
    with _chosen("routing algorithm", algorithm, PATH_WEIGHTS, PathWeight) as name:
        yield load_weight(name)


@contextmanager
def _chosen(what: str, text: str, built_in: Collection[str], base: type) -> Iterator[str]:
    """The name as a switch is told it. Offline, a plug-in that goes wrong is bad input."""
    try:
        if ".py" in text:
            yield str(resolve(Reference.parse(text), base, read_parameter))
        else:
            require_choice(what, text, built_in)
            yield text
    except PluginError as error:
        raise InputError(str(error)) from error


class CallPlan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A call's route and reservation, or else why there is none.

    `buffers_bytes` has an entry for each node of `path` but the last. `reason` is unreachable,
    bandwidth, delay, buffer or policy. With it come `widest_bps`, the most that any route has,
    and `best_delay_s`, the tightest bound that could be had, wherever they exist.
    """

    feasible: bool
    path: list[str] | None = None
    links: list[int] | None = None
    bottleneck_bps: int | None = None
    rate_bps: int | None = None
    delay_bound_s: float | None = None
    buffers_bytes: list[int] | None = None
    reason: str | None = None
    widest_bps: int | None = None
    best_delay_s: float | None = None


def plan_call(
    topology: Topology,
    source: str,
    destination: str,
    *,
    rate: str,
    burst: str = "0",
    max_delay: str | None = None,
    fixed_rate: bool = False,
    turns: str = "none",
    policy: str = "widest",
    peak: str | None = None,
    max_packet: str | None = None,
) -> CallPlan:
    """The widest feasible route for a call, and the least rate that serves it there.

    Quantities carry units, as in a scenario: `10Mbps`, `15kB`, `40ms`. `policy` chooses the
    route in another way, as `protocols.call_routing` does. `peak` and `max_packet` are RFC 2212's.
    """
    tspec = checked_tspec(
        parse_rate(rate),
        parse_size(burst),
        None if peak is None else parse_rate(peak),
        None if max_packet is None else parse_size(max_packet),
    )
    request = Request(
        topology.node_id(source),
        topology.node_id(destination),
        tspec.rate,
        tspec.burst,
        None if max_delay is None else parse_time(max_delay),
        fixed_rate=fixed_rate,
        peak=tspec.peak,
        max_packet=tspec.max_packet,
    )
    if request.source == request.destination:
        raise InputError(f"a call needs two different nodes, but both are {quoted(source)}")
    if not request.rate:
        raise InputError("a call's rate must be above 0, such as 10Mbps")
    graph = graph_of(topology, turns)
    with _chosen("call-routing policy", policy, CALL_POLICIES, CallPolicy) as name:
        route = load_policy(name).route(graph, request)
    allocation = None if route is None else allocate(graph, route, request)
    if route is None or allocation is None:
        return _refusal(graph, request)
    return CallPlan(
        feasible=True,
        path=[source, *(topology.nodes[arc.head].name for arc in route)],
        links=[arc.link for arc in route],
        bottleneck_bps=allocation.bottleneck,
        rate_bps=allocation.rate,
        delay_bound_s=allocation.delay_bound / 1e9,
        buffers_bytes=list(allocation.buffers),
    )


def _refusal(graph: Graph, request: Request) -> CallPlan:
    widest = select(graph, replace(request, rate=1, max_delay=None))
    best_delay = least_delay(graph, request)
    return CallPlan(
        feasible=False,
        reason="policy" if select(graph, request) else why_not(graph, request),
        widest_bps=min(arc.residual for arc in widest) if widest else None,
        best_delay_s=None if best_delay is None else best_delay / 1e9,
    )
