"""`qosnet path`: a guaranteed-service route, with no emulation."""

from collections.abc import Callable
from typing import Annotated

import msgspec
import typer

from qosnet.emulation.cli.options import (
    CapacityOption,
    ColumnsOption,
    DelayOption,
    DelayUnitOption,
    FormatOption,
    JsonOption,
    ScaleOption,
    SeedOption,
    TopologyArgument,
    load_topology,
)
from qosnet.emulation.cli.output import console, print_json, print_notes, print_table
from qosnet.emulation.cli.route import TurnsOption
from qosnet.emulation.planning.routes import CallPlan, plan_call
from qosnet.emulation.planning.tspec import TSpecError, checked_tspec, tspec_notes
from qosnet.topologies import InputError, Topology
from qosnet.topologies.model import leaving
from qosnet.topologies.text.units import (
    format_time,
    human_rate,
    human_size,
    human_time,
    parse_rate,
    parse_size,
    parse_time,
)


def path(
    source: TopologyArgument,
    start: Annotated[str, typer.Argument(metavar="FROM", help="The source.", show_default=False)],
    end: Annotated[str, typer.Argument(metavar="TO", help="The destination.", show_default=False)],
    rate: Annotated[
        str, typer.Option("--rate", metavar="RATE", help="The token rate, such as 10Mbps.")
    ],
    burst: Annotated[
        str, typer.Option("--burst", metavar="SIZE", help="The bucket's depth, such as 15kB.")
    ] = "0",
    max_delay: Annotated[
        str | None,
        typer.Option(
            "--max-delay", metavar="TIME", help="The delay bound; without it, bandwidth alone."
        ),
    ] = None,
    fixed_rate: Annotated[
        bool, typer.Option("--fixed-rate", help="Never reserve more than --rate.")
    ] = False,
    policy: Annotated[
        str,
        typer.Option(
            "--policy", metavar="NAME", help="widest, min_hop, min_delay, premium or mine.py:Name."
        ),
    ] = "widest",
    turns: TurnsOption = "none",
    capacity: CapacityOption = None,
    delay: DelayOption = None,
    scale: ScaleOption = None,
    format: FormatOption = None,
    columns: ColumnsOption = None,
    delay_unit: DelayUnitOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
    peak: Annotated[
        str | None, typer.Option("--peak", metavar="RATE", help="The most that it sends at.")
    ] = None,
    max_packet: Annotated[
        str | None,
        typer.Option("--max-packet", metavar="SIZE", help="Its largest packet; by default 1500B."),
    ] = None,
) -> None:
    """Find a call's widest feasible route, and the least rate that meets its delay bound."""
    _read("--max-delay", max_delay, parse_time)
    try:
        tspec = checked_tspec(
            _read("--rate", rate, parse_rate) or 0,
            _read("--burst", burst, parse_size) or 0,
            _read("--peak", peak, parse_rate),
            _read("--max-packet", max_packet, parse_size),
        )
    except TSpecError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
    topology = load_topology(
        source, capacity, delay, scale, seed, format=format, columns=columns, delay_unit=delay_unit
    )
    plan = plan_call(
        topology,
        start,
        end,
        rate=rate,
        burst=burst,
        max_delay=max_delay,
        fixed_rate=fixed_rate,
        turns=turns,
        policy=policy,
        peak=peak,
        max_packet=max_packet,
    )
    print_notes(list(tspec_notes(tspec, max_delay is not None, max_packet is not None)))
    if as_json:
        print_json(msgspec.to_builtins(plan))
    elif plan.feasible:
        _print_route(topology, plan, parse_rate(rate), guaranteed=max_delay is not None)
    else:
        console().print(f"no route from {start} to {end}: {_explain(plan, rate, max_delay)}")
    if not plan.feasible:
        raise typer.Exit(1)


def _read(flag: str, text: str | None, parse: Callable[[str], int]) -> int | None:
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _print_route(topology: Topology, plan: CallPlan, asked: int, guaranteed: bool) -> None:
    assert plan.path and plan.links and plan.buffers_bytes and plan.rate_bps and plan.bottleneck_bps
    assert plan.delay_bound_s is not None
    raised = f" ({human_rate(asked)} is too slow for this bound or these buffers)"
    unreserved = "" if guaranteed else " (not guaranteed: without --max-delay no buffer is held)"
    summary = [
        ("route", " > ".join(plan.path)),
        ("bottleneck", human_rate(plan.bottleneck_bps)),
        ("rate", human_rate(plan.rate_bps) + (raised if plan.rate_bps > asked else "")),
        ("delay bound", human_time(plan.delay_bound_s * 1e9) + unreserved),
    ]
    print_table(("", ""), summary)
    console().print()
    hops = []
    for number, (link_id, buffer) in enumerate(zip(plan.links, plan.buffers_bytes, strict=True)):
        link = leaving(topology.links[link_id], topology.node_id(plan.path[number]))
        sizes = (human_rate(link.capacity_bps), human_time(link.delay_ns), human_size(buffer))
        hops.append((plan.path[number], plan.path[number + 1], link_id, *sizes))
    headings = ("node", "next", "link", "capacity", "delay", "buffer")
    print_table(headings, hops, right=headings[2:])


def _explain(plan: CallPlan, rate: str, max_delay: str | None) -> str:
    if plan.widest_bps is None:
        return "unreachable. No links and permitted turns join them."
    if plan.reason == "policy":
        return "policy. A route would do, but the policy did not choose it."
    if plan.reason == "bandwidth":
        return f"bandwidth. The widest route has {human_rate(plan.widest_bps)}, less than {rate}."
    if plan.reason == "delay":
        cause = f"delay. No route meets {max_delay}."
    else:
        cause = f"buffer. Each route that meets {max_delay} overflows a node's buffer."
    if plan.best_delay_s is None:
        return f"{cause} No bound would help: the buffers are too small on every route."
    # Exact, so that it is accepted if typed back.
    return (
        f"{cause} The best delay bound to be had is {format_time(round(plan.best_delay_s * 1e9))}."
    )
