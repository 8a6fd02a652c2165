"""How a topology's demands load its links, intact and after each single failure."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msgspec import Struct

from qosnet.emulation.core.configs import demand_matrix
from qosnet.emulation.planning.bound import least_utilisation
from qosnet.emulation.planning.hosts import settled_trees
from qosnet.emulation.planning.routes import graph_of, require_choice, weight_of
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.hop_by_hop import final_trees
from qosnet.protocols.routing.lightest import Tree
from qosnet.protocols.routing.turnnet import StateGraph, Step
from qosnet.protocols.routing.weights import Balanced, PathWeight, Shortest
from qosnet.topologies import InputError, Topology
from qosnet.topologies.text.units import parse_rate

FAILURES = ("links", "nodes", "risks")
ASSUMED_UNIT = "1Mbps"
_Rates = Mapping[tuple[int, int], float]


class LinkLoad(Struct, frozen=True):
    """One direction of a link."""

    link: int
    source: str
    destination: str
    capacity_bps: int
    load_bps: float
    utilisation: float


class FailureLoad(Struct, frozen=True):
    """The network once it has rerouted. `failed` is a link's two ends, a node or a risk group.

    A failed node's own demands go with it, and are not among the `unreachable_pairs`.
    """

    failed: tuple[str, str] | str
    links: tuple[int, ...]
    max_utilisation: float
    busiest: LinkLoad | None
    unreachable_pairs: int
    unrouted_bps: float


class LoadPlan(Struct, frozen=True):
    """`links` are busiest first, and `failures` by falling `max_utilisation`.

    `unreachable_pairs` have a demand but no route. Their `unrouted_bps` loads no link.
    """

    max_utilisation: float
    links: tuple[LinkLoad, ...]
    demand_bps: float
    unreachable_pairs: int
    unrouted_bps: float
    least_max_utilisation: float | None = None
    failures: tuple[FailureLoad, ...] = ()


class _Carried(NamedTuple):
    loads: Mapping[tuple[int, int], float]  # by link and tail
    unrouted: list[float]


def plan_loads(
    topology: Topology,
    algorithm: str | PathWeight = "igp",
    *,
    ecmp: bool = False,
    turns: str = "none",
    bound: bool = False,
    failures: str | None = None,
    demand_unit: str | None = None,
) -> LoadPlan:
    """Each link's utilisation under the topology's demands.

    `ecmp` splits traffic evenly, at each node, over the links that begin a lightest path. `bound`
    adds the least that any routing could reach. `failures` is links, nodes or risks. Volumes that
    have no unit count in `demand_unit`, by default 1Mbps.
    """
    graph, rates = graph_of(topology, turns, use_demands=True), _rates(topology, demand_unit)
    cuts = list(_cuts(topology, failures)) if failures is not None else []
    with weight_of(algorithm) as weight:
        if ecmp and isinstance(weight, Balanced):
            raise InputError("balanced chooses one next hop itself, so it cannot go with ECMP")
        whole = _carry(topology, graph, weight, rates, ecmp)
        outcomes = []
        for failed, links, node in cuts:
            left = {pair: rate for pair, rate in rates.items() if node not in pair}
            after = _surviving(topology, graph, turns, links)
            carried = _carry(topology, after, weight, left, ecmp)
            busiest = next((each for each in _by_load(after, carried) if each.load_bps), None)
            most, lost = busiest.utilisation if busiest else 0.0, carried.unrouted
            outcomes.append(FailureLoad(failed, links, most, busiest, len(lost), sum(lost, 0.0)))
    outcomes.sort(key=lambda each: (-each.max_utilisation, -each.unrouted_bps))
    loads = _by_load(graph, whole)
    return LoadPlan(
        max_utilisation=loads[0].utilisation if loads else 0.0,
        links=loads,
        demand_bps=sum(rates.values()),
        unreachable_pairs=len(whole.unrouted),
        unrouted_bps=sum(whole.unrouted, 0.0),
        least_max_utilisation=least_utilisation(graph, rates) if bound else None,
        failures=tuple(outcomes),
    )


def draw_loads(topology: Topology, plan: LoadPlan, caption: str = "") -> str:
    """An SVG map on which each half of a link has the colour of what leaves that end."""
    from qosnet.topologies.drawing.svg import to_svg

    shares = {(each.link, topology.node_id(each.source)): each.utilisation for each in plan.links}
    most = f"max utilisation {plan.max_utilisation:,.1%}"
    return to_svg(topology, shares, f"{caption}: {most}" if caption else most)


def _rates(topology: Topology, unit: str | None) -> _Rates:
    if topology.demands_in_bps and unit is not None:
        raise InputError("these demands have a unit of their own, so they take no demand unit")
    factor = 1 if topology.demands_in_bps else parse_rate(ASSUMED_UNIT if unit is None else unit)
    if not factor:
        raise InputError("the demand unit must be above 0, such as 1Mbps")
    return {pair: volume * factor for pair, volume in demand_matrix(topology).items()}


def _cuts(
    topology: Topology, kind: str
) -> Iterator[tuple[tuple[str, str] | str, tuple[int, ...], int | None]]:
    """What fails, the links that go with it, and the node if it is one."""
    require_choice("kind of failure", kind, FAILURES)
    names, links = [node.name for node in topology.nodes], list(enumerate(topology.links))
    if kind == "links":
        yield from (((names[link.a], names[link.b]), (number,), None) for number, link in links)
    elif kind == "nodes":
        for node in (node for node, each in enumerate(topology.nodes) if not each.is_host):
            yield names[node], tuple(n for n, link in links if node in (link.a, link.b)), node
    elif risks := topology.risks():
        yield from ((name, tuple(members), None) for name, members in risks.items())
    else:
        raise InputError("no link is in a shared-risk group: give links `risks: [NAME]`")


def _surviving(topology: Topology, graph: Graph, turns: str, links: tuple[int, ...]) -> Graph:
    """As the switches do, keep the turn set for as long as it joins all that a new one would."""
    kept = graph.without({(arc.link, arc.tail) for arc in graph.arcs if arc.link in links})
    if turns == "none":
        return kept
    fresh = graph_of(topology, turns, use_demands=True, without=links)
    return fresh if _pairs_joined(fresh) > _pairs_joined(kept) else kept


def _pairs_joined(graph: Graph) -> int:
    trees = final_trees(graph, Shortest()).values()
    return sum(step is not None for tree in trees for step in tree[: len(graph.nodes)])


def _carry(
    topology: Topology, graph: Graph, weight: PathWeight, rates: _Rates, ecmp: bool
) -> _Carried:
    states = graph.derived(StateGraph)
    loads: defaultdict[tuple[int, int], float] = defaultdict(float)
    unrouted = []
    trees = final_trees(graph, weight) if ecmp else settled_trees(topology, graph, weight)
    for destination, tree in trees.items():
        passing = [0.0] * len(tree)
        for node, state in states.start.items():
            passing[state] = rate = rates.get((node, destination), 0.0)
            if rate and tree[state] is None:
                unrouted.append(rate)
        onward = _equal_steps(states, tree, weight, destination) if ecmp else _only_steps(tree)
        for state in _upstream_first(onward):
            for after, arc in onward[state] if passing[state] else ():
                share = passing[state] / len(onward[state])
                passing[after] += share
                loads[arc.link, arc.tail] += share
    return _Carried(loads, unrouted)


def _only_steps(tree: Tree) -> list[list[Step]]:
    return [[step] if step else [] for step in tree]


def _equal_steps(
    states: StateGraph, tree: Tree, weight: PathWeight, destination: int
) -> list[list[Step]]:
    """Each state's steps onto a lightest path. Only those that get nearer, so none loops."""
    onward, order = _only_steps(tree), _upstream_first(_only_steps(tree))
    lightest: dict[int, Any] = dict.fromkeys(states.states_at(destination), weight.empty)
    for state in reversed(order):
        for after, arc in onward[state]:
            lightest[state] = weight.prepend(arc, lightest[after])
    for state, own in lightest.items():
        if onward[state] and lightest[onward[state][0][0]] < own:
            onward[state] = [
                (after, arc)
                for after, arc in states.steps[state]
                if after in lightest
                and lightest[after] < own
                and weight.prepend(arc, lightest[after]) == own
            ]
    return onward


def _upstream_first(onward: list[list[Step]]) -> list[int]:
    feeders = Counter(after for steps in onward for after, _ in steps)
    order = [state for state in range(len(onward)) if not feeders[state]]
    for state in order:
        for after, _ in onward[state]:
            feeders[after] -= 1
            if not feeders[after]:
                order.append(after)
    return order


def _by_load(graph: Graph, carried: _Carried) -> tuple[LinkLoad, ...]:
    rows = []
    for arc in graph.arcs:
        load = carried.loads.get((arc.link, arc.tail), 0.0)
        ends = graph.names[arc.tail], graph.names[arc.head]
        rows.append(LinkLoad(arc.link, *ends, arc.capacity, load, load / arc.capacity))
    return tuple(sorted(rows, key=lambda row: (-row.utilisation, row.link)))
