"""`qosnet exec` and `qosnet shell`."""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Annotated, NoReturn

import typer

from qosnet.emulation.cli.asking import NameOption, in_flags
from qosnet.emulation.cli.live import port_of
from qosnet.emulation.cli.output import print_notes
from qosnet.emulation.features.programs.tools import need_program
from qosnet.emulation.lab import client, registry
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError

_Node = Annotated[str, typer.Argument(metavar="NODE", show_default=False)]
_PROMPT = "[$QOSNET_NODE] "


def execute(
    node: _Node,
    program: Annotated[
        list[str],
        typer.Argument(metavar="-- COMMAND...", help="No shell reads it.", show_default=False),
    ],
    name: NameOption = None,
    reserve: Annotated[
        str | None,
        typer.Option("--reserve", metavar="TO", help="Hold a two-way call there while it runs."),
    ] = None,
    rate: Annotated[
        str | None, typer.Option("--rate", metavar="RATE", help="Of that call, each way.")
    ] = None,
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="N", help="Carry only this port of TO; by default any."),
    ] = None,
) -> None:
    """Run a program inside a node, and exit with its status."""
    if reserve is None and (rate or port):
        raise InputError(f"{'--rate' if rate else '--port'} needs --reserve, the call's other end")
    if reserve is not None and rate is None:
        raise InputError("--reserve needs --rate, such as 6Mbps")
    call = {"source": node, "destination": reserve, "rate": rate, "port": port_of(port or "any")}
    _enter(name, node, program, {}, None if reserve is None else call)


def shell(node: _Node, name: NameOption = None) -> None:
    """Open a shell inside a node."""
    # bash's start-up files replace PS1, and this runs after them.
    prompt = {
        "PS1": f"{_PROMPT}$ ",
        "PROMPT_COMMAND": f"PS1='{_PROMPT}\\w\\$ '; unset PROMPT_COMMAND",
    }
    _enter(name, node, [shutil.which(os.environ.get("SHELL", "")) or "sh"], prompt)


def _enter(
    name: str | None,
    node: str,
    program: list[str],
    variables: dict[str, str],
    call: Mapping[str, object] | None = None,
) -> NoReturn:
    with client.connect(name) as connection:
        connection.send("command", node=node, program=program)
        command = connection.result()
    need_program(program[0], "this command")
    # So that qosnet's commands find the same lab from inside, where the user id may differ.
    place = {
        registry.FOLDER_VARIABLE: str(connection.entry.lock.parent),
        registry.NAME_VARIABLE: connection.entry.name,
        "QOSNET_NODE": node,
    }
    with nullcontext() if call is None else _holding(connection.entry.name, call):
        os.execve(command[0], command, os.environ | place | variables)


def _sharers(name: str, *ends: str) -> Iterator[str]:
    """A flood that was started to try the call would ride it, and starve the program."""
    for flow in client.ask(name, "show", topic="flows", node=None):
        is_between = {flow["source"], flow["destination"]} == set(ends)
        if is_between and flow["end_s"] is None and not flow["call"]:
            yield printable(
                f"flow {flow['id']} runs between the same nodes, so it shares this call;"
                " give --port to reserve for one server only"
            )


@contextmanager
def _holding(name: str, call: Mapping[str, object]) -> Iterator[None]:
    """The lab releases the call when the connection closes, however the program ends."""
    with client.connect(name) as connection:
        connection.send("hold", **call, two_way=True)
        with in_flags():
            row = connection.result()
        if row["outcome"] != "accepted":
            print(f"rejected: {row['cause']}; the program was not run", file=sys.stderr)
            if row.get("reason"):
                print(row["reason"], file=sys.stderr)
            raise typer.Exit(1)
        if call["port"] == "any":
            print_notes(_sharers(name, row["source"], row["destination"]))
        connection.bequeath()
        yield
