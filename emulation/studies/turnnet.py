"""Fidler and Einhoff's Turnnet: what each way of prohibiting turns costs on real networks."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from msgspec import Struct

from qosnet.emulation.planning.routes import graph_of
from qosnet.emulation.planning.turns import plan_turns
from qosnet.emulation.studies.bench import Bench
from qosnet.emulation.studies.findings import Claim, Column, Figure, Findings, Panel, Series, Table
from qosnet.emulation.studies.intervals import mean_interval
from qosnet.emulation.studies.verdicts import Verdict, above, by_resampling
from qosnet.protocols.routing.fewest_hops import hop_counts
from qosnet.protocols.routing.graph import Graph, Turn
from qosnet.protocols.routing.search import best_route
from qosnet.protocols.routing.turns import neighbours_of
from qosnet.topologies import Link, Node, Topology, load
from qosnet.topologies.readers import hub

METHODS = ("prohibition", "updown", "tree")
EFFECTS = ("on no shortest path", "has an equal detour", "lengthens a route")
G_WIN = (3, 4, 0)  # the paper's seven prohibited turns, by effect


class Cost(Struct, frozen=True):
    """One method on one network."""

    network: str
    nodes: int
    fraction: float
    stretch: float  # how much longer the mean shortest route is
    lengthened: float  # the share of pairs
    effects: tuple[int, ...]
    sound: bool  # feed-forward, with no pair cut off


Costs = dict[str, list[Cost]]  # by method


def study(bench: Bench) -> Findings:
    names = [*hub.names("topozoo"), *hub.names("sndlib")][:: bench.size(12, 1, 1)]
    measured = bench.map(measure, [(name,) for name in names], "networks")
    cyclic = [found for found in measured if found["prohibition"].fraction]
    costs = {method: [found[method] for found in cyclic] for method in METHODS}
    return Findings(
        paper="Fidler and Einhoff, Routing in Turn-Prohibition Based Feed-Forward Networks:"
        " Figure 1 and section 3.4.",
        method="The paper studies one network, G-WiN, whose links it gives only in a drawing. Here"
        f" each method runs on the {len(cyclic)} of {len(names)} Topology Zoo and SNDlib networks"
        " that have a cycle. Routes are shortest by hops, on the Turnnet. Nothing is random.",
        tables=[_summary(costs), _effects(costs), _networks(costs)],
        figures=[_figure(costs)],
        claims=[_figure_1(), *_claims(costs)],
    )


def measure(name: str) -> dict[str, Cost]:
    topology = load(name)
    costs = {}
    for method in METHODS:
        plan = plan_turns(topology, method)
        effects = Counter(turn_effects(graph_of(topology, method)).values())
        costs[method] = Cost(
            name,
            len(topology.nodes),
            plan.fraction,
            plan.mean_hops / plan.mean_hops_unrestricted - 1,
            plan.lengthened_pairs / plan.connected_pairs,
            tuple(effects[effect] for effect in EFFECTS),
            plan.feed_forward and not plan.cut_off_pairs,
        )
    return costs


def turn_effects(graph: Graph) -> dict[Turn, str]:
    """Sort the prohibited turns into the paper's classes, by what they do to shortest paths.

    A turn lengthens a shortest path if it lies on one between a pair whose route has grown.
    """
    neighbours = neighbours_of(graph)
    unrestricted = Graph(graph.nodes, graph.arcs)
    lengthening: set[Turn] = set()
    for source in graph.nodes:
        before, after = hop_counts(unrestricted, source), hop_counts(graph, source)
        leads_to_grown = {node for node in before if after.get(node) != before[node]}
        for node in sorted(before, key=before.__getitem__, reverse=True):
            if node in leads_to_grown:
                leads_to_grown.update(n for n in neighbours[node] if before[n] < before[node])
        lengthening.update(
            (a, b, c)
            for a, b, c in graph.prohibited
            if c in leads_to_grown and before[c] == before[a] + 2
        )
    harmless, avoidable, costly = EFFECTS
    return {
        (a, b, c): harmless
        if c in neighbours[a]
        else costly
        if (a, b, c) in lengthening
        else avoidable
        for a, b, c in graph.prohibited
    }


def _summary(costs: Costs) -> Table:
    columns = [
        Column("method", "method"),
        Column("mean_fraction", "turns prohibited\nmean", ".1%"),
        Column("most_fraction", "\nmost", ".1%"),
        Column("mean_stretch", "routes longer by\nmean", ".1%"),
        Column("most_stretch", "\nmost", ".1%"),
        Column("lengthened_pairs", "pairs\nlengthened", ".1%"),
    ]
    rows = []
    for method, found in costs.items():
        fractions, stretches = [c.fraction for c in found], [c.stretch for c in found]
        figures = (fmean(fractions), max(fractions), fmean(stretches), max(stretches))
        rows.append([method, *figures, fmean(cost.lengthened for cost in found)])
    return Table("methods", "Each method, over the networks", columns, rows)


def _effect_shares(costs: Costs) -> dict[str, list[float]]:
    """The mean, over the networks, of each effect's share of the prohibited turns."""
    shares = {"paper's G-WiN": [count / sum(G_WIN) for count in G_WIN]}
    for method, found in costs.items():
        each = [[count / sum(cost.effects) for count in cost.effects] for cost in found]
        shares[method] = [fmean(values) for values in zip(*each, strict=True)]
    return shares


def _effects(costs: Costs) -> Table:
    columns = [Column(effect.replace(" ", "_"), effect, ".1%") for effect in EFFECTS]
    rows = [[method, *shares] for method, shares in _effect_shares(costs).items()]
    return Table(
        "effects", "What a prohibited turn does", [Column("method", "method"), *columns], rows
    )


def _networks(costs: Costs) -> Table:
    keys = ("network", "nodes", "method", "fraction", "stretch", "lengthened_pairs", *EFFECTS)
    rows = [
        [c.network, c.nodes, method, c.fraction, c.stretch, c.lengthened, *c.effects]
        for method, found in costs.items()
        for c in found
    ]
    return Table("networks", "", [Column(key.replace(" ", "_")) for key in keys], rows)


def _figure(costs: Costs) -> Figure:
    def means(field: str) -> list[Series]:
        found = [mean_interval([100 * getattr(c, field) for c in costs[m]]) for m in METHODS]
        heights, errors = [y for y, _ in found], [error for _, error in found]
        return [Series("", METHODS, heights, errors, "bars", colour="mean")]

    shares = _effect_shares(costs)
    effects = [
        Series(effect, list(shares), [100 * row[i] for row in shares.values()], style="bars")
        for i, effect in enumerate(EFFECTS)
    ]
    panels = [
        Panel("Turns prohibited", "", "% of turns", means("fraction")),
        Panel("Lengthening of shortest routes", "", "% more hops", means("stretch")),
        Panel("What a prohibited turn does", "", "% of prohibited turns", effects),
    ]
    return Figure("turnnet", panels)


def _figure_1() -> Claim:
    costs = {(1, 3): 1, (3, 4): 1, (1, 2): 2, (2, 3): 2, (2, 4): 4}
    links = tuple(Link(a, b, delay_ns=cost) for (a, b), cost in costs.items())
    graph = graph_of(Topology(tuple(map(Node, "01234")), links, ((1, 3, 4),)))
    route = best_route(graph, 1, 4, lambda cost, arc: cost + arc.delay) or []
    nodes = "-".join(["1", *(str(arc.head) for arc in route)])
    return Claim(
        "In Figure 1, Dijkstra on the Turnnet finds 1-2-3-4 at cost 5, not 1-2-4 at cost 6.",
        f"With link costs inferred from the text, it finds {nodes} at cost"
        f" {sum(arc.delay for arc in route)}.",
        nodes == "1-2-3-4",
    )


def _claims(costs: Costs) -> list[Claim]:
    def far_less_harm(networks: Sequence[tuple[Cost, ...]]) -> Verdict:
        *turns, tree = (fmean(c.stretch for c in found) for found in zip(*networks, strict=True))
        return above(tree, 2 * max(turns))

    every = [cost for found in costs.values() for cost in found]
    stretch = {method: fmean(cost.stretch for cost in found) for method, found in costs.items()}
    networks = costs["prohibition"]
    unharmed = sum(not cost.lengthened for cost in networks)
    return [
        Claim(
            "Each method makes the network feed-forward, and the Turnnet still routes every pair.",
            f"So in {sum(cost.sound for cost in every)} of {len(every)} cases.",
            all(cost.sound for cost in every),
        ),
        Claim(
            "Prohibiting turns harms routing a lot less than a spanning tree (taken as half).",
            f"Routes grow by {stretch['prohibition']:.1%} under Turn Prohibition,"
            f" {stretch['updown']:.1%} under up/down and {stretch['tree']:.1%} under a tree. Turn"
            f" Prohibition lengthens no route in {unharmed} of {len(networks)} networks.",
            by_resampling(far_less_harm, list(zip(*costs.values(), strict=True))),
        ),
    ]
