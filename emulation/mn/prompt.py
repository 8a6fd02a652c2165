"""Mininet's prompt, changed in place to have the lab's commands too."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from mininet import cli, term
from mininet.log import error, output

from qosnet.emulation.backends.mininet.isolation import has_fixed_groups
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.programs.tools import need_program
from qosnet.emulation.lab import registry
from qosnet.topologies.readers.mininet.guard import graft, replace_function
from qosnet.topologies.text.errors import InputError


def install(qosnet: Sequence[str], commands: Sequence[str]) -> None:
    """`qosnet` is the program that has these commands."""

    def run(prompt: Any, words: list[str]) -> None:
        sys.stdout.flush()
        variables = os.environ | {registry.NAME_VARIABLE: prompt.mn.lab.name}
        with subprocess.Popen([*qosnet, *words], env=variables, stdin=subprocess.DEVNULL) as child:
            while child.returncode is None:
                with suppress(KeyboardInterrupt):  # it has had the same, and ends in its own way
                    child.wait()

    def doing(name: str) -> Callable[[Any, str], None]:
        def do(self: Any, line: str) -> None:
            if name in self.mn:
                self.default(f"{name} {line}")
                return
            try:
                words = shlex.split(line)
            except ValueError as problem:
                raise InputError(f"{name}: {problem}") from None
            run(self, [name, *words])

        return do

    for name in commands:
        if not hasattr(cli.CLI, f"do_{name}"):
            setattr(cli.CLI, f"do_{name}", doing(name))
            setattr(cli.CLI, f"help_{name}", lambda self, name=name: run(self, [name, "--help"]))
    cli.CLI.helpStr += (
        f"These are qosnet's commands: {', '.join(commands)}. For example:\n"
        "  mininet> call h1 h2 --rate 5Mbps --port 5001\n  mininet> show routes s1\n\n"
    )

    _local_terminals()

    @graft(cli.CLI)
    class Stock:
        def onecmd(self: Any, line: str) -> Any:
            try:
                return Stock.onecmd(self, line)
            except (InputError, EmulationError) as problem:
                error(f"*** {problem}\n")
            except Exception as problem:
                # A slip of the finger must not end the network. A script's own command may.
                name = self.parseline(line)[0]
                if getattr(getattr(self, f"do_{name}", None), "__module__", None) != cli.__name__:
                    raise
                error(f"*** {name}: {type(problem).__name__}: {problem}\n")
            return None

        def do_source(self: Any, line: str) -> None:
            """Read commands from an input file.
            Usage: source <file>"""
            if len(words := line.split()) != 1:
                raise InputError("usage: source <file>")
            outer = self.inputFile
            try:
                with open(words[0], errors="replace") as self.inputFile:
                    for command in self.inputFile:
                        self.onecmd(command)
            except OSError as problem:
                raise InputError(f"source: {words[0]}: {problem.strerror}") from None
            finally:
                self.inputFile = outer

        def waitForNode(self: Any, node: Any) -> None:
            """Only a terminal's input is for the node: that of a file is the next command."""
            if self.isatty():
                Stock.waitForNode(self, node)
            while node.waiting:
                try:
                    output(node.monitor())
                except KeyboardInterrupt:
                    node.sendInt()

        @classmethod
        def initReadline(cls) -> None:
            """Commands from a file are no history, and a home may be closed or missing."""
            if os.isatty(0) and os.access(os.path.expanduser("~"), os.W_OK):
                Stock.initReadline()


def _local_terminals() -> None:
    """A node reaches a display's socket file, but not the machine's network."""
    stock_tunnel, stock_term = term.tunnelX11, term.makeTerm

    def tunnel(node: Any, display: str | None = None) -> Any:
        display = display or os.environ.get("DISPLAY")
        if not display or display.rpartition(":")[0] not in ("", "unix"):
            cause = f"cannot reach the display {display}" if display else "has no DISPLAY"
            error(f"*** {node} {cause}; run `qosnet shell {node}` in another terminal\n")
            return None, None
        # Mininet has xhost let in root, which an ordinary user's nodes are not to the display.
        if has_fixed_groups() or not shutil.which("xhost"):
            return display, None
        return stock_tunnel(node, display)

    def make(node: Any, title: str = "Node", term: str = "xterm", *more: Any, **named: Any) -> Any:
        if term == "xterm" and os.environ.get("DISPLAY"):
            need_program("xterm", "a node's terminal")
        return stock_term(node, title, term, *more, **named)

    replace_function(term, "tunnelX11", tunnel)
    replace_function(term, "makeTerm", make)
