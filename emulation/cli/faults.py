"""Failures, repairs and changes of links, played in a running lab."""

from typing import Annotated, Any

import typer

from qosnet.emulation.cli.asking import NameOption, argument, ask, in_flags, option, seconds
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json
from qosnet.emulation.lab import client
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.errors import InputError

_Index = Annotated[int | None, option("--index", "N", "One of parallel links, from 0.")]
_FarEnd = Annotated[str | None, argument("[B]", "The other end of the link.")]
_Wait = Annotated[bool, typer.Option("--wait/--no-wait", help="Wait for convergence.")]
_NearEnd = Annotated[str | None, argument("[A]", "A node, or one end of a link.")]
_Risk = Annotated[str | None, option("--risk", "NAME", "Every link that has this risk.")]
_Partition = Annotated[str | None, option("--partition", "A,B", "The links round these nodes.")]
_Silent = Annotated[
    bool, typer.Option("--silent", help="Keep the carrier up, so that only hellos tell.")
]
_OneWay = Annotated[bool, typer.Option("--oneway", help="Drop only what A sends.")]


def _subject(lab: str | None, a: str | None, b: str | None) -> str:
    if a is None:
        return "everything"
    if b is not None:
        return f"link {a} – {b}"
    kinds = {row["name"]: row["kind"] for row in ask(lab, "show", topic="nodes")}
    return f"{noun_of(kinds.get(a, 'node'))} {a}"


def _report_change(what: str, took: float | None, as_json: bool) -> None:
    if as_json:
        print_json({"converged_s": took})
    else:
        print(what + ("" if took is None else f"; converged in {seconds(took)}"))


def _try(lab: str | None, operation: str, **arguments: object) -> tuple[float | None, bool]:
    """The time to converge, and whether to claim success: a note may say that nothing changed."""
    with in_flags(), client.connect(lab) as connection:
        connection.send(operation, **arguments)
        took: float | None = connection.result()
    return took, bool(took) or not connection.has_notes


def _named(
    lab: str | None, a: str | None, b: str | None, risk: str | None, partition: str | None
) -> str:
    if risk is not None:
        return f"risk {risk}"
    return _subject(lab, a, b) if partition is None else f"the links round {partition}"


def _group(a: str | None, risk: str | None, partition: str | None, least: int) -> dict[str, object]:
    """Only what is given, since a lab of an earlier release knows neither."""
    if not least <= sum(each is not None for each in (a, risk, partition)) <= 1:
        raise InputError("name one thing: a node, a link's two ends, --risk or --partition")
    if partition is not None:
        return {"partition": [name.strip() for name in partition.split(",")]}
    return {} if risk is None else {"risk": risk}


def fail(
    a: _NearEnd = None,
    b: _FarEnd = None,
    silent: _Silent = False,
    oneway: _OneWay = False,
    index: _Index = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
    risk: _Risk = None,
    partition: _Partition = None,
    length: Annotated[str | None, option("--for", "TIME", "Repair it after this long.")] = None,
) -> None:
    """Fail a link (A B), a node (A), a shared-risk group or a partition."""
    more = _group(a, risk, partition, 1) | ({} if length is None else {"for_": length})
    took = ask(name, "fail", a=a, b=b, index=index, silent=silent, oneway=oneway, wait=wait, **more)
    lasting = "" if length is None else f" for {length}"
    _report_change(f"failed {_named(name, a, b, risk, partition)}{lasting}", took, as_json)


def restore(
    a: _NearEnd = None,
    b: _FarEnd = None,
    index: _Index = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
    risk: _Risk = None,
    partition: _Partition = None,
) -> None:
    """Restore a link (A B), a node (A), a risk, a partition, or all that has failed."""
    more = _group(a, risk, partition, 0)
    if (a, b) == ("all", None) and a not in (
        row["name"] for row in ask(name, "show", topic="nodes")
    ):
        a = None
    took, is_done = _try(name, "restore", a=a, b=b, index=index, wait=wait, **more)
    if is_done or as_json:
        _report_change(f"restored {_named(name, a, b, risk, partition)}", took, as_json)


def flap(
    a: _NearEnd = None,
    b: _FarEnd = None,
    *,
    down: Annotated[str, option("--down", "TIME", "How long each failure lasts.")],
    up: Annotated[str, option("--up", "TIME", "How long it works between them.")],
    times: Annotated[int, option("--times", "N", "How often it fails.")],
    silent: _Silent = False,
    oneway: _OneWay = False,
    index: _Index = None,
    risk: _Risk = None,
    partition: _Partition = None,
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fail and repair a link, or whatever `fail` takes, again and again."""
    how = {"silent": silent, "oneway": oneway, "down": down, "up": up, "times": times}
    took = ask(
        name, "flap", a=a, b=b, index=index, wait=wait, **how, **_group(a, risk, partition, 1)
    )
    what = f"{_named(name, a, b, risk, partition)} {counted(times, 'time')}"
    _report_change(f"{'flapped' if wait else 'flapping'} {what}", took, as_json)


def pause(
    node: Annotated[str, argument("NODE", "A switch.")],
    length: Annotated[str, option("--for", "TIME", "Such as 2s.")],
    wait: _Wait = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stop a switch for a while. It keeps its memory and its links."""
    took, is_done = _try(name, "pause", node=node, for_=length, wait=wait)
    if is_done or as_json:
        _report_change(f"paused switch {node} for {length}", took, as_json)


def change(
    a: Annotated[str, argument("A", "One end of a link, or `all` for every link.")],
    b: _FarEnd = None,
    capacity: Annotated[str | None, option("--capacity", "RATE", "Such as 5Mbps.")] = None,
    delay: Annotated[str | None, option("--delay", "TIME", "Such as 20ms.")] = None,
    jitter: Annotated[str | None, option("--jitter", "TIME", "To either side: 2ms.")] = None,
    loss: Annotated[str | None, option("--loss", "SHARE", "Such as 1%.")] = None,
    queue: Annotated[str | None, option("--queue", "SIZE", "20pkt, 30kB, 50ms or auto.")] = None,
    weight: Annotated[int | None, option("--weight", "N", "The IGP weight.")] = None,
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
    took = ask(name, "change", a=a, b=b, index=index, oneway=oneway, wait=wait, **figures)
    subject = "all links" if b is None else f"link {a} → {b}" if oneway else _subject(name, a, b)
    _report_change(f"{subject}: {told}", took, as_json)


def impair(
    a: Annotated[str, argument("A", "One end of a link, or `all` for every link.")],
    b: _FarEnd = None,
    loss: Annotated[str | None, option("--loss", "SHARE", "Such as 10%.")] = None,
    duplicate: Annotated[str | None, option("--duplicate", "SHARE", "Such as 1%.")] = None,
    jitter: Annotated[str | None, option("--jitter", "TIME", "Such as 2ms.")] = None,
    index: _Index = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set a link's impairments. Those left out go back to zero."""
    if b is None and a != "all":
        raise InputError("name a link's two ends, or `all` for every link")
    impairments = {"loss": loss, "duplicate": duplicate, "jitter": jitter}
    ask(name, "impair", a=a, b=b, index=index, **impairments)
    if as_json:
        print_json(_links(name, a, b))
    else:
        told = ", ".join(f"{text} {key}" for key, text in impairments.items() if text)
        print(f"{'all links' if b is None else _subject(name, a, b)}: {told or 'no impairment'}")


def occupy(
    a: Annotated[str, argument("A", "The end that the load leaves.")],
    b: Annotated[str, argument("B", "The end that it goes to.")],
    rate: Annotated[str, option("--rate", "RATE", "Such as 90Mbps. 0 frees it.")],
    silent: Annotated[bool, typer.Option("--silent", help="Hide it from link state.")] = False,
    index: _Index = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the background load on a link, in one direction."""
    ask(name, "occupy", a=a, b=b, rate=rate, index=index, silent=silent)
    if as_json:
        print_json(_links(name, a, b))
    else:
        print(f"link {a} → {b}: {rate} of background load")


def _links(name: str | None, a: str, b: str | None) -> list[dict[str, Any]]:
    """The rows of `show links` between two nodes, or all."""
    rows = client.ask(name, "show", topic="links", node=b and a)
    return [row for row in rows if b is None or b in row["endpoints"]]
