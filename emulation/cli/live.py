"""A scenario's events, played in a running lab."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.lab import client, registry
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import human_rate, human_time

_KEY = re.compile(r"([a-z_]+)(\.\d+)?: ")
_ARGUMENTS = ("from", "to", "link", "node", "route")


def _option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def _argument(metavar: str, text: str) -> object:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


NameOption = Annotated[str | None, _option("--name", "LAB", "Which lab, if several are up.")]
_Rate = Annotated[str, _option("--rate", "RATE", "Such as 10Mbps.")]
_Id = Annotated[str | None, _option("--id", "ID", "An id of your own choice.")]
_Index = Annotated[int | None, _option("--index", "N", "One of parallel links, from 0.")]
_FarEnd = Annotated[str | None, _argument("[B]", "The other end of the link.")]
_Wait = Annotated[bool, typer.Option("--wait/--no-wait", help="Wait for convergence.")]


def _ask(name: str | None, operation: str, **arguments: object) -> Any:
    with in_flags():
        return client.ask(name, operation, **arguments)


@contextmanager
def in_flags() -> Iterator[None]:
    """The scenario's parsers name a key in their errors, where the user typed a flag."""
    try:
        yield
    except InputError as error:
        if not (key := _KEY.match(text := str(error))):
            raise
        flag = "" if key[1] in _ARGUMENTS else f"--{key[1].replace('_', '-')}: "
        raise InputError(flag + text[key.end() :]) from None


def _seconds(seconds: float) -> str:
    return human_time(seconds * 1e9)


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
    raise typer.Exit(0 if is_accepted else 1)


def call(
    source: Annotated[str, _argument("FROM", "The node that sends.")],
    destination: Annotated[str, _argument("TO", "The node that receives.")],
    rate: _Rate,
    burst: Annotated[str | None, _option("--burst", "SIZE", "The token bucket: 15kB.")] = None,
    max_delay: Annotated[str | None, _option("--max-delay", "TIME", "A bound: 40ms.")] = None,
    port: Annotated[
        str | None, _option("--port", "N", "The destination port of its traffic, or `any`.")
    ] = None,
    hold: Annotated[str | None, _option("--hold", "TIME", "Release it after this long.")] = None,
    max_hops: Annotated[int | None, _option("--max-hops", "N", "The longest route.")] = None,
    slack: Annotated[
        float | None, _option("--slack", "FACTOR", "A bound of so many times the least.")
    ] = None,
    fixed_rate: Annotated[
        bool, typer.Option("--fixed-rate", help="Never reserve more than the rate.")
    ] = False,
    id: _Id = None,
    name: NameOption = None,
    as_json: JsonOption = False,
    source_port: Annotated[
        int | None, _option("--source-port", "N", "The source port of its traffic.")
    ] = None,
    two_way: Annotated[
        bool, typer.Option("--two-way", help="Reserve the same for the replies.")
    ] = False,
    peak: Annotated[str | None, _option("--peak", "RATE", "The most that it sends at.")] = None,
    max_packet: Annotated[
        str | None, _option("--max-packet", "SIZE", "Its largest packet; by default 1500B.")
    ] = None,
) -> None:
    """Place a call, and print its id. Exits with 1 if it is rejected."""
    # A lab of an earlier release knows none of these.
    later = {"source_port": source_port, "two_way": two_way or None}
    terms = {**later, "peak": peak, "max_packet": max_packet}
    row = _ask(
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
    )
    if (port or source_port) and not _carries_ip(name):
        flag = "--port" if port else "--source-port"
        print_notes([f"only on the mininet backend does traffic ride a call; {flag} does nothing"])
    details = []
    if row["outcome"] == "accepted":
        details.append(f"{human_rate(row['rate_bps'])} reserved in {_seconds(row['setup_s'])}")
    if row["delay_bound_s"] is not None:
        details.append(f"delay bound {_seconds(row['delay_bound_s'])}")
    if back := row.get("reply_path"):
        details.append(f"back by {' → '.join(back)}")
    if row["crankbacks"]:
        details.append(f"crankbacks: {row['crankbacks']}")
    _report(row, details, as_json)


def port_of(text: str | None) -> int | str | None:
    """The lab checks it."""
    return int(text) if text and text.isdecimal() else text


def modify(
    id: Annotated[str, _argument("ID", "As `qosnet call` printed it.")],
    rate: _Rate,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Change a call's rate without a gap. Exits with 1 if it keeps the old one."""
    row = _ask(name, "modify", id=id, rate=rate)
    if as_json:
        print_json(row)
    elif row["outcome"] == "accepted":
        bound = row["delay_bound_s"]
        promise = "" if bound is None else f"; delay bound {_seconds(bound)}"
        print(f"modified {id}: {human_rate(row['rate_bps'])} reserved{promise}")
    elif row["cause"] == "not_up":
        print(f"rejected: call {id} is not up", file=sys.stderr)
    else:
        kept = human_rate(row["rate_bps"])
        print(f"rejected: {row['cause']}; {id} keeps its {kept}", file=sys.stderr)
    raise typer.Exit(0 if row["outcome"] == "accepted" else 1)


def release(
    id: Annotated[str, _argument("ID", "As `qosnet call` printed it.")],
    by: Annotated[
        str, _option("--by", "END", "The end that hangs up: source or destination.")
    ] = "source",
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a call, and free what it holds."""
    # A lab of an earlier release knows no `by`.
    was_up = _ask(name, "release", id=id, **({} if by == "source" else {"by": by}))
    if as_json:
        print_json({"id": id, "released": was_up})
    elif was_up:
        print(f"released {id}")
    else:
        print_notes([f"call {id} is not up"])


def burst(
    nodes: Annotated[
        list[str] | None, _argument("[NODE]...", "From and to, or every node of a route.")
    ] = None,
    *,
    rate: _Rate,
    hold: Annotated[str | None, _option("--hold", "TIME", "How long it lasts: 50ms.")] = None,
    route: Annotated[str | None, _option("--route", "A,B,C", "The route, as one word.")] = None,
    virtual_path: Annotated[
        str | None, _option("--virtual-path", "ID", "A virtual path of the scenario.")
    ] = None,
    form: Annotated[str | None, _option("--form", "FORM", "long, short or unreserved.")] = None,
    packets: Annotated[int | None, _option("--packets", "N", "How many to send.")] = None,
    id: _Id = None,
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
    row = _ask(name, "burst", **way, virtual_path=virtual_path, **terms, id=id)
    details = []
    if row["deflections"]:
        details.append(f"deflected from {' → '.join(row['planned'])}")
    if row["form"] != "long":
        details.append(f"{row['packets_delivered']:,} of {row['packets_sent']:,} packets delivered")
    _report(row, details, as_json)


def _subject(lab: str | None, a: str | None, b: str | None) -> str:
    if a is None:
        return "everything"
    if b is not None:
        return f"link {a} – {b}"
    kinds = {row["name"]: row["kind"] for row in _ask(lab, "show", topic="nodes")}
    return f"{noun_of(kinds.get(a, 'node'))} {a}"


def _report_change(what: str, took: float | None, as_json: bool) -> None:
    if as_json:
        print_json({"converged_s": took})
    else:
        print(what + ("" if took is None else f"; converged in {_seconds(took)}"))


def fail(
    a: Annotated[str, _argument("A", "A node, or one end of a link.")],
    b: _FarEnd = None,
    silent: Annotated[
        bool, typer.Option("--silent", help="Keep the carrier up, so that only hellos tell.")
    ] = False,
    oneway: Annotated[bool, typer.Option("--oneway", help="Drop only what A sends.")] = False,
    index: _Index = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fail a link (A B) or a node (A)."""
    took = _ask(name, "fail", a=a, b=b, index=index, silent=silent, oneway=oneway, wait=wait)
    _report_change(f"failed {_subject(name, a, b)}", took, as_json)


def restore(
    a: Annotated[str | None, _argument("[A]", "A node, or one end of a link.")] = None,
    b: _FarEnd = None,
    index: _Index = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Restore a link (A B), a node (A), or all that has failed."""
    if (a, b) == ("all", None) and a not in (
        row["name"] for row in _ask(name, "show", topic="nodes")
    ):
        a = None
    took = _ask(name, "restore", a=a, b=b, index=index, wait=wait)
    _report_change(f"restored {_subject(name, a, b)}", took, as_json)


def change(
    a: Annotated[str, _argument("A", "One end of a link, or `all` for every link.")],
    b: _FarEnd = None,
    capacity: Annotated[str | None, _option("--capacity", "RATE", "Such as 5Mbps.")] = None,
    delay: Annotated[str | None, _option("--delay", "TIME", "Such as 20ms.")] = None,
    jitter: Annotated[str | None, _option("--jitter", "TIME", "To either side: 2ms.")] = None,
    loss: Annotated[str | None, _option("--loss", "SHARE", "Such as 1%.")] = None,
    queue: Annotated[str | None, _option("--queue", "SIZE", "20pkt, 30kB, 50ms or auto.")] = None,
    weight: Annotated[int | None, _option("--weight", "N", "The IGP weight.")] = None,
    oneway: Annotated[bool, typer.Option("--oneway", help="Change only what A sends.")] = False,
    index: _Index = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a link new figures. Those left out stay as they are."""
    if b is None and a != "all":
        raise InputError("name a link's two ends, or `all` for every link")
    figures = {
        "capacity": capacity,
        "delay": delay,
        "jitter": jitter,
        "loss": loss,
        "queue": queue,
        "weight": weight,
    }
    told = ", ".join(f"{key} {text}" for key, text in figures.items() if text is not None)
    if not told:
        raise InputError(f"give at least one of --{', --'.join(figures)}")
    took = _ask(name, "change", a=a, b=b, index=index, oneway=oneway, wait=wait, **figures)
    subject = "all links" if b is None else f"link {a} → {b}" if oneway else _subject(name, a, b)
    _report_change(f"{subject}: {told}", took, as_json)


def impair(
    a: Annotated[str, _argument("A", "One end of a link, or `all` for every link.")],
    b: _FarEnd = None,
    loss: Annotated[str | None, _option("--loss", "SHARE", "Such as 10%.")] = None,
    duplicate: Annotated[str | None, _option("--duplicate", "SHARE", "Such as 1%.")] = None,
    jitter: Annotated[str | None, _option("--jitter", "TIME", "Such as 2ms.")] = None,
    index: _Index = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set a link's impairments. Those left out go back to zero."""
    if b is None and a != "all":
        raise InputError("name a link's two ends, or `all` for every link")
    impairments = {"loss": loss, "duplicate": duplicate, "jitter": jitter}
    _ask(name, "impair", a=a, b=b, index=index, **impairments)
    if as_json:
        print_json(_links(name, a, b))
    else:
        told = ", ".join(f"{text} {key}" for key, text in impairments.items() if text)
        print(f"{'all links' if b is None else _subject(name, a, b)}: {told or 'no impairment'}")


def occupy(
    a: Annotated[str, _argument("A", "The end that the load leaves.")],
    b: Annotated[str, _argument("B", "The end that it goes to.")],
    rate: Annotated[str, _option("--rate", "RATE", "Such as 90Mbps. 0 frees it.")],
    silent: Annotated[bool, typer.Option("--silent", help="Hide it from link state.")] = False,
    index: _Index = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the background load on a link, in one direction."""
    _ask(name, "occupy", a=a, b=b, rate=rate, index=index, silent=silent)
    if as_json:
        print_json(_links(name, a, b))
    else:
        print(f"link {a} → {b}: {rate} of background load")


def _links(name: str | None, a: str, b: str | None) -> list[dict[str, Any]]:
    """The rows of `show links` between two nodes, or all."""
    rows = client.ask(name, "show", topic="links", node=b and a)
    return [row for row in rows if b is None or b in row["endpoints"]]


def _carries_ip(lab: str | None) -> bool:
    from qosnet.emulation.backends.choose import backend_class  # slow to import

    return backend_class(registry.find(lab).facts()["backend"]).carries_ip
