"""`qosnet route`: hop-by-hop tables and what they can carry, with no emulation."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec import to_builtins
from msgspec.structs import asdict

from qosnet.emulation.cli.loads import is_abridged, print_loads
from qosnet.emulation.cli.options import (
    CapacityOption,
    ColumnsOption,
    DelayOption,
    DelayUnitOption,
    DemandsOption,
    FormatOption,
    JsonOption,
    MirrorOption,
    ScaleOption,
    SeedOption,
    TopologyArgument,
    load_topology,
)
from qosnet.emulation.cli.output import (
    check_drawing,
    console,
    print_json,
    print_notes,
    print_table,
    write_file,
)
from qosnet.emulation.planning.alternates import Coverage, alternate_coverage
from qosnet.emulation.planning.bound import saturate_bound
from qosnet.emulation.planning.hosts import as_switches_see
from qosnet.emulation.planning.loads import ASSUMED_UNIT, FAILURES, draw_loads, plan_loads
from qosnet.emulation.planning.routes import RoutePlan, graph_of, plan_routes
from qosnet.protocols.routing.balanced import affordable
from qosnet.topologies import InputError, Topology
from qosnet.topologies.grouping import has_groups
from qosnet.topologies.model import link_ends
from qosnet.topologies.text.units import human_fraction, human_rate

TurnsOption = Annotated[
    str,
    typer.Option(
        "--turns", metavar="METHOD", help="Prohibit turns: none, prohibition, updown or tree."
    ),
]
_MOST_TABLES_SHOWN = 12
_QUICK_TO_BALANCE = 20  # nodes
_NEEDS_DEMANDS = "needs demands: add --demands FILE or --use-demands"
_LOADS = "With demands"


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
        bool, typer.Option("--bound", help="Add the best that any routing could do.")
    ] = False,
    alternates: Annotated[
        bool, typer.Option("--alternates", help="Add the coverage of loop-free alternates.")
    ] = False,
    nodes: Annotated[
        list[str] | None,
        typer.Option("--node", metavar="NAME", help="List only this node's routes. Repeatable."),
    ] = None,
    demands: DemandsOption = None,
    use_demands: Annotated[
        bool, typer.Option("--use-demands", help="Route the demands that the topology brings.")
    ] = False,
    mirror_demands: MirrorOption = None,
    demand_unit: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="What 1 is in bare volumes.", rich_help_panel=_LOADS),
    ] = None,
    ecmp: Annotated[
        bool, typer.Option("--ecmp", help="Split over equal paths.", rich_help_panel=_LOADS)
    ] = False,
    failures: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="Fail links, nodes or risks, one by one.", rich_help_panel=_LOADS
        ),
    ] = None,
    links: Annotated[
        bool, typer.Option("--links", help="List every link and failure.", rich_help_panel=_LOADS)
    ] = False,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE.svg", help="Draw the utilisation.", rich_help_panel=_LOADS),
    ] = None,
    capacity: CapacityOption = None,
    delay: DelayOption = None,
    scale: ScaleOption = None,
    format: FormatOption = None,
    columns: ColumnsOption = None,
    delay_unit: DelayUnitOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
) -> None:
    """Compute the hop-by-hop tables, and their saturate bandwidth or their load under demands."""
    use_demands = use_demands or demands is not None
    for_demands = {"demand-unit": demand_unit, "ecmp": ecmp, "failures": failures}
    for flag, value in (for_demands | {"links": links, "draw": draw}).items():
        if value not in (None, False) and not use_demands:
            raise InputError(f"--{flag} {_NEEDS_DEMANDS}")
    if mirror_demands is not None and not use_demands:
        flag = "mirror-demands" if mirror_demands else "no-mirror-demands"
        raise InputError(f"--{flag} {_NEEDS_DEMANDS}")
    check_drawing(draw)
    reading = {"format": format, "columns": columns, "delay_unit": delay_unit}
    topology = load_topology(
        source, capacity, delay, scale, seed, demands, mirror_demands=mirror_demands, **reading
    )
    names = [node.name for node in topology.nodes]
    shown = [names[topology.node_id(name)] for name in nodes] if nodes else names
    print_notes(_notes(topology, algorithm, turns, use_demands, failures))
    loads, routing = None, f"{algorithm} with ECMP" if ecmp else algorithm
    if use_demands:
        loads = plan_loads(
            topology,
            algorithm,
            ecmp=ecmp,
            turns=turns,
            bound=bound,
            failures=failures,
            demand_unit=demand_unit,
        )
        if not topology.demands_in_bps and demand_unit is None:
            print_notes([f"demands: they have no unit; took 1 for {ASSUMED_UNIT} (--demand-unit)"])
        if draw:
            write_file(draw, draw_loads(topology, loads, routing))
    covered = alternate_coverage(topology, algorithm, turns, use_demands) if alternates else None
    if as_json or paths or nodes or not loads:
        plan = plan_routes(topology, algorithm, turns=turns, use_demands=use_demands)
        if ecmp:
            print_notes(["the tables and paths give only the first of the equal next hops"])
    limit = saturate_bound(topology, turns=turns) if bound and not loads else None
    ratio = (plan.saturate_bandwidth_bps or 0) / limit if limit else None
    if as_json:
        result = _as_json(plan, shown, paths)
        if covered:
            tables = {name: covered.tables[name] for name in shown if name in covered.tables}
            result["alternates"] = asdict(covered) | {"tables": tables}
        if bound and not loads:
            result |= {"bound_bps": limit, "bound_ratio": ratio}
        print_json(result | to_builtins(loads) if loads else result)
        return
    if paths or nodes or (len(names) <= _MOST_TABLES_SHOWN and not loads):
        _print_routes(plan, shown, paths)
        console().print()
    elif not loads:
        print_notes(["for the tables themselves, add --node NAME, --paths or --json"])
    rows = [("alternates", _coverage(covered))] if covered else []
    if loads:
        if is_abridged(loads) and not links:
            print_notes(["these are the worst; for all, add --links or --json"])
        print_loads(loads, [("algorithm", routing), *rows], links)
        return
    if limit and ratio:
        reach = f"{human_rate(limit)}; the tables reach {human_fraction(ratio)}"
        rows.insert(0, ("upper bound", reach))
    print_table(("", ""), [("algorithm", algorithm), *_summary(plan), *rows])


def _coverage(covered: Coverage) -> str:
    share = "" if covered.coverage is None else f" ({human_fraction(covered.coverage)})"
    return f"{covered.protected:,} of {covered.routes:,} routes have one{share}"


def _notes(
    topology: Topology, algorithm: str, turns: str, use_demands: bool, failures: str | None
) -> list[str]:
    notes = []
    if has_groups(topology):
        notes.append("peer groups play no part here: these are the tables of `hierarchy: flat`")
    if algorithm == "balanced":
        if not affordable(as_switches_see(topology, graph_of(topology, turns))):
            notes.append("this network is too large for balanced's budget: these are EBSP's tables")
        elif failures in FAILURES and len(topology.nodes) > _QUICK_TO_BALANCE:
            notes.append("balanced searches anew after each failure, for up to a few seconds each")
    if use_demands and algorithm == "ebsp" and len({x.weight for x in link_ends(topology)}) > 1:
        notes.append("ebsp takes no account of the links' weights; --algorithm igp goes by them")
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
