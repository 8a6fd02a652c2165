"""`qosnet exec` and `qosnet shell`."""

import os
import shutil
from typing import Annotated, NoReturn

import typer

from qosnet.emulation.cli.live import NameOption
from qosnet.emulation.features.programs.tools import need_program
from qosnet.emulation.lab import client, registry

_Node = Annotated[str, typer.Argument(metavar="NODE", show_default=False)]
_PROMPT = "[$QOSNET_NODE] "


def execute(
    node: _Node,
    program: Annotated[
        list[str],
        typer.Argument(metavar="-- COMMAND...", help="No shell reads it.", show_default=False),
    ],
    name: NameOption = None,
) -> None:
    """Run a program inside a node, and exit with its status."""
    _enter(name, node, program, {})


def shell(node: _Node, name: NameOption = None) -> None:
    """Open a shell inside a node."""
    # bash's start-up files replace PS1, and this runs after them.
    prompt = {
        "PS1": f"{_PROMPT}$ ",
        "PROMPT_COMMAND": f"PS1='{_PROMPT}\\w\\$ '; unset PROMPT_COMMAND",
    }
    _enter(name, node, [shutil.which(os.environ.get("SHELL", "")) or "sh"], prompt)


def _enter(name: str | None, node: str, program: list[str], variables: dict[str, str]) -> NoReturn:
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
    os.execve(command[0], command, os.environ | place | variables)
