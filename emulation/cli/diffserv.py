"""Marks, and how the classes share the links, set in a running lab."""

from typing import Annotated

from qosnet.emulation.cli.asking import IdOption, NameOption, argument, ask, option
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json
from qosnet.topologies.text.errors import InputError


def mark(
    node: Annotated[str, argument("NODE", "Where the traffic enters the network.")],
    destination: Annotated[str, argument("TO", "The node that it goes to.")],
    traffic_class: Annotated[
        str | None, option("--class", "CLASS", "premium (default), af1 to af4, or best_effort.")
    ] = None,
    rate: Annotated[str | None, option("--rate", "RATE", "Police it to this: 1Mbps.")] = None,
    burst: Annotated[str | None, option("--burst", "SIZE", "The token bucket: 3kB.")] = None,
    excess: Annotated[str | None, option("--excess", "WHAT", "drop or best_effort.")] = None,
    source: Annotated[str | None, option("--from", "NODE", "Only what this node sent.")] = None,
    port: Annotated[int | None, option("--port", "N", "Only to this port.")] = None,
    source_port: Annotated[int | None, option("--source-port", "N", "Only from this port.")] = None,
    id: IdOption = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Classify and police traffic at the edge, and print the mark's id."""
    match = {"source": source, "port": port, "source_port": source_port}
    terms = {"class_": traffic_class, "rate": rate, "burst": burst, "excess": excess}
    id = ask(name, "mark", node=node, destination=destination, **match, **terms, id=id)
    if as_json:
        print_json(next(row for row in ask(name, "show", topic="marks") if row["id"] == id))
    else:
        print(id)


def unmark(
    id: Annotated[str, argument("ID", "As `qosnet mark` printed it.")],
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Remove a mark."""
    ask(name, "unmark", id=id)
    if as_json:
        print_json({"id": id})
    else:
        print(f"removed mark {id}")


def share(
    premium_share: Annotated[
        str | None, option("--premium-share", "SHARE", "EF's cap on each link: 30%, or none.")
    ] = None,
    assured_weights: Annotated[
        str | None, option("--assured-weights", "A,B,C,D", "Of AF1x to AF4x: 1,1,2,4, or none.")
    ] = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Change how the traffic classes share every link."""
    given = {"premium share": premium_share, "assured weights": assured_weights}
    if not (told := ", ".join(f"{key} {text}" for key, text in given.items() if text is not None)):
        raise InputError("give --premium-share or --assured-weights")
    is_list = assured_weights not in (None, "none")
    weights = str(assured_weights).split(",") if is_list else assured_weights
    ask(name, "share", premium_share=premium_share, assured_weights=weights)
    if as_json:
        print_json(ask(name, "show", topic="classes"))
    else:
        print(f"all links: {told}")
