"""`qosnet traffic`."""

import sys
from typing import Annotated

import typer

from qosnet.emulation.cli.asking import IdOption, NameOption, argument, ask, option
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json
from qosnet.topologies.text.errors import InputError


def traffic(
    source: Annotated[str | None, argument("[FROM]", "The node that sends.")] = None,
    destination: Annotated[str | None, argument("[TO]", "The node that receives.")] = None,
    rate: Annotated[str | None, option("--rate", "RATE", "Of whole frames. UDP needs one.")] = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="TCP, by default as fast as it goes.")] = False,
    congestion: Annotated[str | None, option("--congestion", "NAME", "TCP's: reno, cubic.")] = None,
    kind: Annotated[str | None, option("--class", "CLASS", "Such as premium.")] = None,
    call: Annotated[str | None, option("--call", "ID", "Ride this call, between its ends.")] = None,
    port: Annotated[int | None, option("--port", "N", "Of the destination.")] = None,
    size: Annotated[str | None, option("--size", "SIZE", "Of a UDP frame: 1500B.")] = None,
    burst: Annotated[str | None, option("--burst", "SIZE", "Sent back to back.")] = None,
    on: Annotated[str | None, option("--on", "TIME", "Send for this long at a time.")] = None,
    off: Annotated[str | None, option("--off", "TIME", "And rest for this long.")] = None,
    spacing: Annotated[str | None, option("--spacing", "KIND", "even or poisson.")] = None,
    hold: Annotated[str | None, option("--hold", "TIME", "End after this long.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="For its end, and its figures.")] = False,
    stop: Annotated[str | None, option("--stop", "ID", "End this flow, and tell of it.")] = None,
    id: IdOption = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Start a measured UDP or TCP flow and print its id, or stop one."""
    terms = {
        **{"source": source, "destination": destination, "rate": rate, "hold": hold, "id": id},
        **{"protocol": "tcp" if tcp else None, "congestion": congestion, "traffic_class": kind},
        **{"call": call, "port": port, "size": size, "burst": burst, "on": on, "off": off},
        **{"spacing": spacing, "wait": wait or None},
    }
    given = {key: value for key, value in terms.items() if value is not None}
    if stop is not None and given:
        raise InputError("--stop takes a flow's id, and none of the terms of a new flow")
    if stop is None and call is None and destination is None:
        raise InputError("name the two ends, or a call to ride with --call")
    row = ask(name, "traffic", **given) if stop is None else ask(name, "stop_traffic", id=stop)
    if as_json:
        print_json(row)
        return
    if stop is None:
        print(row["id"], flush=True)
    if row["end_s"] is not None:
        from qosnet.emulation.features.traffic.figures import described  # slow to import

        print(described(row), file=sys.stderr)
