"""`qosnet topo`: inspect, convert and list topologies."""

import statistics
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from qosnet.emulation.cli import options
from qosnet.emulation.cli.output import check_drawing, print_json, print_table, write_file
from qosnet.emulation.core.addresses import host_ips
from qosnet.topologies import InputError, Topology
from qosnet.topologies.describing import both_ways, census, in_use, link_json, node_json
from qosnet.topologies.generators import GENERATORS
from qosnet.topologies.model import differences, link_ends
from qosnet.topologies.readers import hub
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.readers.volumes import mirrored_count
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion
from qosnet.topologies.text.units import human_rate

topo = typer.Typer(help="Inspect, convert and list topologies.", no_args_is_help=True)

_NAMES_SHOWN = 12
_FORMAT_BY_SUFFIX = {".yaml": "yaml", ".yml": "yaml", ".json": "json", ".graphml": "graphml"}


@topo.command()
def show(
    source: options.TopologyArgument,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="Also draw the network.")
    ] = None,
    nodes: Annotated[bool, typer.Option("--nodes", help="List every node.")] = False,
    links: Annotated[bool, typer.Option("--links", help="List every link.")] = False,
    capacity: options.CapacityOption = None,
    delay: options.DelayOption = None,
    scale: options.ScaleOption = None,
    seed: options.SeedOption = 1,
    demands: options.DemandsOption = None,
    mirror_demands: options.MirrorOption = None,
    format: options.FormatOption = None,
    columns: options.ColumnsOption = None,
    delay_unit: options.DelayUnitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Summarise a topology, and say what was assumed in reading it."""
    check_drawing(draw)
    topology = options.load_topology(
        source,
        capacity,
        delay,
        scale,
        seed,
        demands,
        format=format,
        columns=columns,
        delay_unit=delay_unit,
        mirror_demands=mirror_demands,
    )
    if draw:
        from qosnet.topologies.drawing.svg import to_svg

        write_file(draw, to_svg(topology))
    if as_json:
        print_json(_as_json(topology))
        return
    print_table(("", ""), _summary(topology))
    if nodes:
        _print_nodes(topology)
    if links:
        _print_links(topology)


def _as_json(topology: Topology) -> dict[str, Any]:
    names = [node.name for node in topology.nodes]
    return {
        "name": topology.name,
        "nodes": [{"name": node.name, **node_json(node)} for node in topology.nodes],
        "links": [
            {"id": index, "endpoints": [names[link.a], names[link.b]], **link_json(link)}
            for index, link in enumerate(topology.links)
        ],
        "components": len(topology.components()),
        "demands": len(topology.demands) - mirrored_count(topology),
        "mirrored_demands": mirrored_count(topology),
        "total_demand_bps": _total_demand_bps(topology),
        "prohibited_turns": [[names[node] for node in turn] for turn in topology.prohibited_turns],
        "notes": topology.notes,
    }


def _total_demand_bps(topology: Topology) -> float | None:
    return sum(each.volume for each in topology.demands) if topology.demands_in_bps else None


def _spread(values: Sequence[int], show_value: Callable[[float], str]) -> str:
    low, high = min(values), max(values)
    if low == high:
        return show_value(low)
    median = statistics.median_low(values)
    return f"{show_value(low)} to {show_value(high)}, median {show_value(median)}"


def _degrees(topology: Topology) -> list[int]:
    ends = Counter(end for link in topology.links for end in (link.a, link.b))
    return [ends[node] for node in range(len(topology.nodes))]


def _summary(topology: Topology) -> list[tuple[str, str]]:
    nodes, links = topology.nodes, topology.links
    names = ", ".join(node.name for node in nodes[:_NAMES_SHOWN])
    parallel = len(links) - sum(map(len, topology.neighbors())) // 2
    sizes = sorted(map(len, topology.components()), reverse=True)
    rows = [
        ("Topology", topology.name),
        ("Nodes", f"{len(nodes):,}: {names}{', ... (--nodes)' * (len(nodes) > _NAMES_SHOWN)}"),
        ("Links", f"{len(links):,}" + f", of which {parallel:,} repeat a pair" * bool(parallel)),
        ("Components", f"{len(sizes):,}" + f", the largest of {sizes[0]:,}" * (len(sizes) > 1)),
        ("Degree", _spread(_degrees(topology), str)),
    ]
    if not all(node.is_switch for node in nodes):
        rows.insert(2, ("Kinds", census(topology)))
    ends = link_ends(topology)
    for each in in_use(links):
        values = [value for end in ends if (value := getattr(end, each.field)) is not None]
        if all(isinstance(value, int | float) for value in values):
            rows.append((each.key.capitalize(), _spread(values, each.show)))
    if unequal := sum(bool(differences(link)) for link in links):
        rows.append(("Asymmetric", f"{counted(unequal, 'link')} (--links)"))
    if depth := max(len(node.group) for node in nodes):
        counts = (
            len({node.group[:level] for node in nodes if len(node.group) >= level})
            for level in range(1, depth + 1)
        )
        rows.append(("Peer groups", ", holding ".join(f"{count:,}" for count in counts)))
    if placed := sum(node.position is not None for node in nodes):
        rows.append(("Positions", counted(placed, "node")))
    if topology.demands:
        added, total = mirrored_count(topology), _total_demand_bps(topology)
        count = f"{len(topology.demands) - added:,}" + f" and {added:,} mirrored" * bool(added)
        rows.append(("Demands", count if total is None else f"{count}, {human_rate(total)} in all"))
    if topology.prohibited_turns:
        rows.append(("Prohibited", counted(len(topology.prohibited_turns), "turn")))
    return rows


def _print_nodes(topology: Topology) -> None:
    ips = host_ips(topology)
    rows = (
        (node.name, degree, ".".join(node.group), node.kind, ips.get(index, ""))
        for index, (node, degree) in enumerate(zip(topology.nodes, _degrees(topology), strict=True))
    )
    shown = 3 if all(node.is_switch for node in topology.nodes) else 5
    print()
    headings = ("Node", "Links", "Group", "Kind", "Address")
    print_table(headings[:shown], (row[:shown] for row in rows), right=["Links"])


def _print_links(topology: Topology) -> None:
    names = [node.name for node in topology.nodes]
    attributes = in_use(topology.links)
    headings = [each.key.capitalize() for each in attributes]
    rows = (
        (i, names[link.a], names[link.b], *(both_ways(each, link) for each in attributes))
        for i, link in enumerate(topology.links)
    )
    print()
    print_table(("Link", "From", "To", *headings), rows, right=["Link", *headings])


@topo.command()
def convert(
    source: options.TopologyArgument,
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A .yaml, .json or .graphml file; else it prints."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="The same as FILE.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--to", metavar="yaml|json|graphml", help="If FILE does not say."),
    ] = None,
    format: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="The format of TOPOLOGY.")
    ] = None,
    either: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="As --to if that takes it, else as --from."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    capacity: options.CapacityOption = None,
    delay: options.DelayOption = None,
    scale: options.ScaleOption = None,
    seed: options.SeedOption = 1,
    demands: options.DemandsOption = None,
    mirror_demands: options.MirrorOption = None,
    columns: options.ColumnsOption = None,
    delay_unit: options.DelayUnitOption = None,
) -> None:
    """Write a topology as native YAML or JSON, or as GraphML."""
    from qosnet.topologies.writers import WRITERS

    if target and out:
        raise InputError("name the file to write once: as FILE or with --out")
    path = None if str(target or out) == "-" else target or out
    if either is not None:
        if kind is None and either.lower() in WRITERS:
            kind = either
        elif format is None:
            format = either
        else:
            raise InputError(f"--format {either}: give each format once, with --from and --to")
    if kind is not None:
        kind = Value(kind, path="--to").choice(WRITERS)
    elif (kind := _FORMAT_BY_SUFFIX.get(path.suffix.lower()) if path else "yaml") is None:
        raise InputError(f"{path}: end the name in .yaml, .json or .graphml, or give --to")
    if path and not force and path.is_file() and path.stat().st_size:
        raise InputError(f"{path}: exists already; --force replaces it")
    topology = options.load_topology(
        source,
        capacity,
        delay,
        scale,
        seed,
        demands,
        format=format,
        columns=columns,
        delay_unit=delay_unit,
        mirror_demands=mirror_demands,
    )
    text = WRITERS[kind](topology)
    if path:
        write_file(path, text)
    else:
        sys.stdout.buffer.write(text.encode())


@topo.command("list")
def list_names(
    word: Annotated[
        str, typer.Argument(metavar="[WORD]", help="Only names that hold this, such as sndlib.")
    ] = "",
    as_json: options.JsonOption = False,
) -> None:
    """List the named networks and the generators."""
    known = hub.names()
    names = [name for name in known if word.casefold() in name.casefold()]
    generators = [each for kind, each in GENERATORS.items() if word.casefold() in kind]
    if not names and not generators:
        words = (*hub.collections(), *(name.rpartition("/")[2] for name in known), *GENERATORS)
        raise InputError(f"no name holds {quoted(word)}{suggestion(word, words)}")
    if as_json:
        print_json([*names, *(each.example for each in generators)])
        return
    for name in names:
        print(name)
    for each in generators:
        settings = "".join(f"; {key}={value}" for key, value in each.defaults)
        print(f"{each.example:<17}{each.meaning}{settings}")
