"""`qosnet route`: hop-by-hop tables and their saturate bandwidth, with no emulation."""

from typing import Annotated

import typer
from msgspec.structs import asdict

from qosnet.emulation.cli.options import (
    CapacityOption,
    DelayOption,
    JsonOption,
    ScaleOption,
    SeedOption,
    TopologyArgument,
    load_topology,
)
from qosnet.emulation.cli.output import console, print_json, print_notes, print_table
from qosnet.emulation.planning.alternates import Coverage, alternate_coverage
from qosnet.emulation.planning.bound import saturate_bound
from qosnet.emulation.planning.routes import RoutePlan, graph_of, plan_routes
from qosnet.protocols.routing.balanced import affordable
from qosnet.topologies import Topology
from qosnet.topologies.grouping import has_groups
from qosnet.topologies.text.units import human_fraction, human_rate

TurnsOption = Annotated[
    str,
    typer.Option(
        "--turns", metavar="METHOD", help="Prohibit turns: none, prohibition, updown or tree."
    ),
]
_MOST_TABLES_SHOWN = 12


def route(
    source: TopologyArgument,
    algorithm: Annotated[
        str,
        typer.Option(
            "--algorithm", metavar="NAME", help="ebsp, sp, igp, wsp, bsp, balanced or mine.py:Name."
        ),
    ] = "ebsp",
    turns: TurnsOption = "none",
    paths: Annotated[bool, typer.Option("--paths", help="List every pair's path too.")] = False,
    bound: Annotated[
        bool, typer.Option("--bound", help="Add the LP upper bound, and the ratio to it.")
    ] = False,
    alternates: Annotated[
        bool, typer.Option("--alternates", help="Add the coverage of loop-free alternates.")
    ] = False,
    nodes: Annotated[
        list[str] | None,
        typer.Option("--node", metavar="NAME", help="List only this node's routes. Repeatable."),
    ] = None,
    capacity: CapacityOption = None,
    delay: DelayOption = None,
    scale: ScaleOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
) -> None:
    """Compute the hop-by-hop tables and their saturate bandwidth, with no emulation."""
    topology = load_topology(source, capacity, delay, scale, seed)
    names = [node.name for node in topology.nodes]
    shown = [names[topology.node_id(name)] for name in nodes] if nodes else names
    plan = plan_routes(topology, algorithm, turns=turns)
    print_notes(_notes(topology, algorithm, turns))
    limit = saturate_bound(topology, turns=turns) if bound else None
    reached = plan.saturate_bandwidth_bps
    ratio = reached / limit if reached and limit else None
    covered = alternate_coverage(topology, algorithm, turns) if alternates else None
    if as_json:
        result = _as_json(plan, shown, paths)
        if covered:
            tables = {name: covered.tables[name] for name in shown if name in covered.tables}
            result["alternates"] = asdict(covered) | {"tables": tables}
        print_json(result | {"bound_bps": limit, "bound_ratio": ratio} if bound else result)
        return
    if paths or nodes or len(names) <= _MOST_TABLES_SHOWN:
        _print_routes(plan, shown, paths)
        console().print()
    else:
        print_notes(["for the tables themselves, add --node NAME, --paths or --json"])
    rows = [("algorithm", algorithm), *_summary(plan)]
    if limit and ratio:
        rows.append(
            ("upper bound", f"{human_rate(limit)}; the tables reach {human_fraction(ratio)}")
        )
    if covered:
        rows.append(("alternates", _coverage(covered)))
    print_table(("", ""), rows)


def _coverage(covered: Coverage) -> str:
    share = "" if covered.coverage is None else f" ({human_fraction(covered.coverage)})"
    return f"{covered.protected:,} of {covered.routes:,} routes have one{share}"


def _notes(topology: Topology, algorithm: str, turns: str) -> list[str]:
    notes = []
    if has_groups(topology):
        notes.append("peer groups play no part here: these are the tables of `hierarchy: flat`")
    if algorithm == "balanced" and not affordable(graph_of(topology, turns)):
        notes.append("this network is too large for balanced's budget: these are EBSP's tables")
    return notes


def _as_json(plan: RoutePlan, shown: list[str], paths: bool) -> dict[str, object]:
    result: dict[str, object] = {
        "tables": {name: plan.tables[name] for name in shown},
        "saturate_bandwidth_bps": plan.saturate_bandwidth_bps,
        "bottleneck": plan.bottleneck,
        "bottleneck_link": plan.bottleneck_link,
        "bottleneck_flows": plan.bottleneck_flows,
        "mean_hops": plan.mean_hops,
        "unreachable_pairs": plan.unreachable_pairs,
    }
    if paths:
        result["paths"] = {
            name: {other: plan.path(name, other) for other in plan.tables[name]} for name in shown
        }
    return result


def _print_routes(plan: RoutePlan, shown: list[str], paths: bool) -> None:
    if paths:
        # Plain lines: laying out a table of every pair would take longer than routing them.
        for name in shown:
            for other in plan.tables[name]:
                print(f"{name} to {other}: {' > '.join(plan.path(name, other) or ())}")
        return
    rows = []
    for name in shown:
        by_next: dict[str, list[str]] = {}
        for destination, neighbour in plan.tables[name].items():
            by_next.setdefault(neighbour, []).append(destination)
        rows += [(name, neighbour, ", ".join(ends)) for neighbour, ends in by_next.items()]
    print_table(("node", "next", "destinations"), rows)


def _summary(plan: RoutePlan) -> list[tuple[str, str]]:
    if plan.saturate_bandwidth_bps is None or plan.bottleneck is None:
        return [("saturate bandwidth", "none: no two nodes are connected")]
    flows = f"{plan.bottleneck_flows} flow{'' if plan.bottleneck_flows == 1 else 's'}"
    rows = [
        ("saturate bandwidth", f"{human_rate(plan.saturate_bandwidth_bps)} for each ordered pair"),
        ("bottleneck", f"{' > '.join(plan.bottleneck)} (link {plan.bottleneck_link}), {flows}"),
        ("mean route", f"{plan.mean_hops:.2f} hops"),
    ]
    if plan.unreachable_pairs:
        rows.append(("unreachable", f"{plan.unreachable_pairs} ordered pairs, left out above"))
    return rows
