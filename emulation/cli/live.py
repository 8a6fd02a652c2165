"""Calls and bursts, placed in a running lab."""

import sys
from typing import Annotated, Any

import typer

from qosnet.emulation.cli.asking import (
    IdOption,
    NameOption,
    RateOption,
    argument,
    ask,
    option,
    seconds,
)
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.show import protection_of
from qosnet.emulation.lab import registry
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import human_rate


def _report(row: dict[str, Any], details: list[str], as_json: bool) -> None:
    """The id alone goes to standard output, so that a script can keep it."""
    is_accepted = row["outcome"] == "accepted"
    if as_json:
        print_json(row)
    else:
        if is_accepted:
            print(row["id"], flush=True)
        verdict = " → ".join(row["path"]) if is_accepted else row["cause"]
        print(f"{row['outcome']}: {'; '.join([verdict, *details])}", file=sys.stderr)
        if row.get("reason"):
            print(row["reason"], file=sys.stderr)
    raise typer.Exit(0 if is_accepted else 1)


def call(
    source: Annotated[str, argument("FROM", "The node that sends.")],
    destination: Annotated[str, argument("TO", "The node that receives.")],
    rate: RateOption,
    burst: Annotated[str | None, option("--burst", "SIZE", "The token bucket: 15kB.")] = None,
    max_delay: Annotated[str | None, option("--max-delay", "TIME", "A bound: 40ms.")] = None,
    port: Annotated[
        str | None, option("--port", "N", "The destination port of its traffic, or `any`.")
    ] = None,
    hold: Annotated[str | None, option("--hold", "TIME", "Release it after this long.")] = None,
    max_hops: Annotated[int | None, option("--max-hops", "N", "The longest route.")] = None,
    slack: Annotated[
        float | None, option("--slack", "FACTOR", "A bound of so many times the least.")
    ] = None,
    fixed_rate: Annotated[
        bool, typer.Option("--fixed-rate", help="Never reserve more than the rate.")
    ] = False,
    id: IdOption = None,
    name: NameOption = None,
    as_json: JsonOption = False,
    source_port: Annotated[
        int | None, option("--source-port", "N", "The source port of its traffic.")
    ] = None,
    two_way: Annotated[
        bool, typer.Option("--two-way", help="Reserve the same for the replies.")
    ] = False,
    peak: Annotated[str | None, option("--peak", "RATE", "The most that it sends at.")] = None,
    max_packet: Annotated[
        str | None, option("--max-packet", "SIZE", "Its largest packet; by default 1500B.")
    ] = None,
    priority: Annotated[
        int | None, option("--priority", "N", "From 0, the highest, to 7, the default.")
    ] = None,
    protect: Annotated[
        str | None, option("--protect", "HOW", "Keep backups: `local` or `path`.")
    ] = None,
    patient: Annotated[
        bool, typer.Option("--patient", help="Keep trying after a failure, and move back later.")
    ] = False,
    route: Annotated[str | None, option("--route", "A,B,C", "The nodes to go by.")] = None,
    call_class: Annotated[str | None, option("--class", "NAME", "For reporting.")] = None,
) -> None:
    """Place a call, and print its id. Exits with 1 if it is rejected."""
    # A lab of an earlier release knows none of these.
    later = {"source_port": source_port, "two_way": two_way or None}
    terms = {**later, "peak": peak, "max_packet": max_packet, "priority": priority}
    terms |= {"protect": protect, "patient": patient or None, "call_class": call_class}
    stops = {} if route is None else {"route": [stop.strip() for stop in route.split(",")]}
    row = ask(
        name,
        "call",
        source=source,
        destination=destination,
        rate=rate,
        burst=burst,
        max_delay=max_delay,
        max_hops=max_hops,
        slack=slack,
        fixed_rate=fixed_rate or None,
        hold=hold,
        port=port_of(port),
        id=id,
        **{key: value for key, value in terms.items() if value is not None},
        **stops,
    )
    if (port or source_port) and not _carries_ip(name):
        flag = "--port" if port else "--source-port"
        print_notes([f"only on the mininet backend does traffic ride a call; {flag} does nothing"])
    details = []
    if row["outcome"] == "accepted":
        details.append(f"{human_rate(row['rate_bps'])} reserved in {seconds(row['setup_s'])}")
    if row["delay_bound_s"] is not None:
        details.append(f"delay bound {seconds(row['delay_bound_s'])}")
    if back := row.get("reply_path"):
        details.append(f"back by {' → '.join(back)}")
    if row.get("protected") is not None:
        details.append(protection_of(row))
    if row["crankbacks"]:
        details.append(f"crankbacks: {row['crankbacks']}")
    _report(row, details, as_json)


def port_of(text: str | None) -> int | str | None:
    """The lab checks it."""
    return int(text) if text and text.isdecimal() else text


def modify(
    id: Annotated[str, argument("ID", "As `qosnet call` printed it.")],
    rate: RateOption,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Change a call's rate without a gap. Exits with 1 if it keeps the old one."""
    row = ask(name, "modify", id=id, rate=rate)
    if as_json:
        print_json(row)
    elif row["outcome"] == "accepted":
        bound = row["delay_bound_s"]
        promise = "" if bound is None else f"; delay bound {seconds(bound)}"
        print(f"modified {id}: {human_rate(row['rate_bps'])} reserved{promise}")
    elif row["cause"] == "not_up":
        print(f"rejected: call {id} is not up", file=sys.stderr)
    else:
        kept = human_rate(row["rate_bps"])
        print(f"rejected: {row['cause']}; {id} keeps its {kept}", file=sys.stderr)
    raise typer.Exit(0 if row["outcome"] == "accepted" else 1)


def release(
    id: Annotated[str, argument("ID", "As `qosnet call` printed it.")],
    by: Annotated[
        str, option("--by", "END", "The end that hangs up: source or destination.")
    ] = "source",
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a call, and free what it holds."""
    # A lab of an earlier release knows no `by`.
    was_up = ask(name, "release", id=id, **({} if by == "source" else {"by": by}))
    if as_json:
        print_json({"id": id, "released": was_up})
    elif was_up:
        print(f"released {id}")
    else:
        print_notes([f"call {id} is not up"])


def burst(
    nodes: Annotated[
        list[str] | None, argument("[NODE]...", "From and to, or every node of a route.")
    ] = None,
    *,
    rate: RateOption,
    hold: Annotated[str | None, option("--hold", "TIME", "How long it lasts: 50ms.")] = None,
    route: Annotated[str | None, option("--route", "A,B,C", "The route, as one word.")] = None,
    virtual_path: Annotated[
        str | None, option("--virtual-path", "ID", "A virtual path of the scenario.")
    ] = None,
    form: Annotated[str | None, option("--form", "FORM", "long, short or unreserved.")] = None,
    packets: Annotated[int | None, option("--packets", "N", "How many to send.")] = None,
    id: IdOption = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send a burst, and print its id. Exits with 1 if it is rejected."""
    nodes = nodes or []
    if (
        len(nodes) == 1
        or [bool(nodes), route is not None, virtual_path is not None].count(True) != 1
    ):
        raise InputError("give two or more nodes, or --route, or --virtual-path")
    way: dict[str, object] = {"route": route.split(",") if route else nodes or None}
    if len(nodes) == 2:
        way = {"source": nodes[0], "destination": nodes[1]}
    terms = {"rate": rate, "hold": hold, "form": form, "packets": packets}
    row = ask(name, "burst", **way, virtual_path=virtual_path, **terms, id=id)
    details = []
    if row["deflections"]:
        details.append(f"deflected from {' → '.join(row['planned'])}")
    if row["form"] != "long":
        details.append(f"{row['packets_delivered']:,} of {row['packets_sent']:,} packets delivered")
    _report(row, details, as_json)


def _carries_ip(lab: str | None) -> bool:
    from qosnet.emulation.backends.choose import backend_class  # slow to import

    return backend_class(registry.find(lab).facts()["backend"]).carries_ip
