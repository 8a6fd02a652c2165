"""`qosnet turns`: a set of prohibited turns, its cost, and the proof that it is feed-forward."""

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
from qosnet.emulation.cli.output import console, print_json, print_table
from qosnet.emulation.planning.turns import TurnPlan, plan_turns
from qosnet.topologies.text.units import human_fraction


def turns(
    source: TopologyArgument,
    method: Annotated[
        str | None,
        typer.Option(
            "--method",
            metavar="METHOD",
            help="prohibition, updown, tree, or none for the topology's own prohibited_turns alone."
            " The default is none if it has any, else prohibition.",
        ),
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
    """Prohibit turns so that the network is feed-forward, or check your own set."""
    topology = load_topology(
        source, capacity, delay, scale, seed, format=format, columns=columns, delay_unit=delay_unit
    )
    if method is None:
        method = "none" if topology.prohibited_turns else "prohibition"
    plan = plan_turns(topology, method)
    if as_json:
        print_json({"method": method, **msgspec.to_builtins(plan)})
    else:
        _print_list("prohibited turns", [" > ".join(turn) for turn in plan.prohibited])
        order = [" > ".join(hop) for hop in plan.link_order or ()]
        _print_list("link order: every permitted turn leads to a later link", order)
        if topology.prohibited_turns:
            method = "the topology's own turns" + ("" if method == "none" else f" and {method}")
        print_table(("", ""), [("method", method), *_summary(plan)])
    if not plan.feed_forward or plan.cut_off_pairs:
        raise typer.Exit(1)


def _print_list(title: str, items: list[str]) -> None:
    if items:
        console().print(title, style="bold")
        print("".join(f"  {item}\n" for item in items))


def _summary(plan: TurnPlan) -> list[tuple[str, str]]:
    cycle = " > ".join(plan.cycle or ())
    lengthened = f"{plan.lengthened_pairs} of {plan.connected_pairs} ordered pairs"
    if plan.lengthened_pairs:
        lengthened += f", by at most {plan.most_extra_hops} hop" + "s" * (plan.most_extra_hops > 1)
    cut_off = "none"
    if plan.cut_off_example:
        cut_off = f"{plan.cut_off_pairs}, such as {' to '.join(plan.cut_off_example)}"
    unrestricted = f"{plan.mean_hops_unrestricted:.2f} with every turn permitted"
    return [
        (
            "prohibited",
            f"{len(plan.prohibited)} of {plan.turns} turns ({human_fraction(plan.fraction)})",
        ),
        ("feed-forward", "yes" if plan.feed_forward else f"no: this cycle is left: {cycle}"),
        ("pairs cut off", cut_off),
        ("shortest routes", f"{plan.mean_hops:.2f} hops on average, {unrestricted}"),
        ("lengthened", lengthened),
    ]
