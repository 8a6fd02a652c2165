"""The entry point: finds the command, and turns errors into exit statuses."""

import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import NoReturn

import typer

from qosnet.emulation.cli.streams import guard_streams
from qosnet.emulation.core.errors import EmulationError, explained
from qosnet.node.process.collector import collect_seldom
from qosnet.node.watchdog import claim_process
from qosnet.topologies.text.errors import InputError

# Panel -> command -> "module:attribute". Only the command that runs is imported, for a quick start.
COMMANDS = {
    "Run": {"demo": "run:demo", "run": "run:run", "example": "example:example"},
    "Plan": {
        "topo": "topo:topo",
        "route": "route:route",
        "path": "path:path",
        "turns": "turns:turns",
        "bounds": "bounds:bounds",
    },
    "Lab": {
        "up": "lab:up",
        "down": "lab:down",
        "show": "show:show",
        "call": "live:call",
        "modify": "live:modify",
        "release": "live:release",
        "burst": "live:burst",
        "fail": "faults:fail",
        "restore": "faults:restore",
        "flap": "faults:flap",
        "pause": "faults:pause",
        "change": "faults:change",
        "impair": "faults:impair",
        "occupy": "faults:occupy",
        "mark": "diffserv:mark",
        "unmark": "diffserv:unmark",
        "share": "diffserv:share",
        "traffic": "traffic:traffic",
        "watch": "watch:watch",
        "log": "watch:log",
        "exec": "inside:execute",
        "shell": "inside:shell",
        "capture": "capture:capture",
    },
    "Mininet": {"mn": "mn:mn", "prompt": "mn:prompt"},
    "Look": {"report": "report:report", "trace": "trace:trace", "dissector": "trace:dissector"},
    "Study": {"sweep": "sweep:sweep", "reproduce": "reproduce:reproduce", "chaos": "chaos:chaos"},
    "This machine": {"doctor": "doctor:doctor"},
}


def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """A QoS network emulator with real packets and real admission control.

    Start with `qosnet demo`.
    """
    if version:
        from importlib.metadata import version as installed

        print(installed("qosnet"))
        raise typer.Exit


def build(names: Iterable[str] = ()) -> typer.Typer:
    """The application with those of the named commands that exist, or else with all."""
    known = {
        name: (panel, target)
        for panel, commands in COMMANDS.items()
        for name, target in commands.items()
    }
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    for name in [name for name in names if name in known] or known:
        panel, target = known[name]
        module, attribute = target.split(":")
        command = getattr(import_module(f"qosnet.emulation.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            parsing = getattr(command, "context_settings", None)
            app.command(name, rich_help_panel=panel, context_settings=parsing)(command)
    return app


def main() -> None:
    claim_process()
    collect_seldom()
    guard_streams()
    try:
        try:
            build(sys.argv[1:2])(prog_name="qosnet")
        finally:
            sys.stdout.flush()  # at exit, a failure would be too late to report
    except BrokenPipeError:
        sys.exit(128 + signal.SIGPIPE)
    except SystemExit as leaving:
        # When the reader leaves, as `head` does, Typer exits with 1, which here means "failed".
        if isinstance(leaving.__context__, BrokenPipeError):
            sys.exit(128 + signal.SIGPIPE)
        raise
    except InputError as error:
        _fail(2, str(error))
    except (EmulationError, OSError, MemoryError) as error:
        _fail(3, explained(error))
    except UnicodeEncodeError as error:
        if error.reason != "surrogates not allowed":
            raise
        # Python keeps such bytes of an argument or a path as surrogates, which no file can hold.
        near = error.object[max(0, error.start - 30) : error.end + 30]
        _fail(2, f"a name or path is not UTF-8, so it cannot be stored; rename it: {near!r}")


def _fail(status: int, message: str) -> NoReturn:
    print(f"qosnet: {message}", file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
