"""`qosnet capture`."""

import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from qosnet.emulation.cli.asking import NameOption
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.lab import client
from qosnet.emulation.lab.files import new_file
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_time

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM)
_LONGEST_S = 10**8  # that an alarm can be set for


def capture(
    ends: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[A B]", help="A link's ends, or a node for all its links.", show_default=False
        ),
    ] = None,
    links: Annotated[
        list[str] | None,
        typer.Option("--link", metavar="LINK", help="A link's id, or A,B. Repeatable."),
    ] = None,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", "-w", metavar="FILE", help="A new file, or - for a pipe."),
    ] = Path("-"),
    duration: Annotated[
        str | None, typer.Option("--duration", metavar="TIME", help="Stop after this long.")
    ] = None,
    ip: Annotated[
        bool, typer.Option("--ip/--no-ip", help="On mininet, take IP traffic too.")
    ] = True,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Follow a lab's links live, as pcapng, until Ctrl-C. By default all of them."""
    is_pipe = str(out) == "-"
    if is_pipe and (as_json or sys.stdout.isatty()):
        raise InputError("name a file with --out, or pipe it: qosnet capture | qosnet trace -")
    span = None if duration is None else Value(duration, path="--duration").parse(parse_time)
    chosen = [*_links_at(name, ends or []), *map(_link, links or ())]
    with client.connect(name) as connection, ExitStack() as stack:
        file: BinaryIO | None = None

        def write(blocks: bytes) -> None:
            nonlocal file
            if file is None:  # only now, so that a refusal leaves no file
                file = sys.stdout.buffer if is_pipe else stack.enter_context(new_file(out))
                _stop_later(connection, span)
                print_notes([] if is_pipe else [f"capturing into {out}"])
            file.write(blocks)
            file.flush()

        connection.send("capture", links=chosen, ip=ip)
        try:
            counts = connection.result(write)
        except BrokenPipeError:
            # Closing Wireshark is the usual way to end. The last flush must not fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), (file or sys.stdout).fileno())
            return
    if as_json:
        print_json(counts | {"file": str(out)})
    else:
        missed = f", and missed {counts['missed']:,} that came too fast" if counts["missed"] else ""
        print_notes([f"captured {counts['frames']:,} frames{missed}"])


def _stop_later(connection: client.Connection, span: int | None) -> None:
    """The lab then sends what it still holds, so the file ends with a whole frame."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait
        connection.stop()

    for number in _STOPS:
        signal.signal(number, stop)
    if span is not None:
        signal.setitimer(signal.ITIMER_REAL, min(max(span / 1e9, 1e-6), _LONGEST_S))


def _links_at(name: str | None, ends: list[str]) -> list[object]:
    if len(ends) > 2:
        raise InputError("name a link's two ends, or one node; for more links, repeat --link A,B")
    if len(ends) != 1:
        return [ends] if ends else []
    rows = client.ask(name, "show", topic="links", node=ends[0])
    if not rows:
        raise InputError(f"{quoted(ends[0])} has no links")
    return [row["id"] for row in rows]


def _link(text: str) -> object:
    if (number := text.removeprefix("link")).isdecimal():
        return int(number)
    if text.count(",") != 1:
        raise InputError(f"--link: {quoted(text)} is no link; give 3, link3 or A,B")
    return text.split(",")
