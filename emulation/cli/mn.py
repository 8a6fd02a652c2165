"""`qosnet mn` and `qosnet prompt`."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from qosnet.emulation.cli.main import COMMANDS
from qosnet.emulation.cli.output import print_notes
from qosnet.emulation.cli.streams import pass_controls
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.mn.launcher import launch
from qosnet.emulation.mn.request import LabRequest
from qosnet.topologies.text.errors import InputError

# The prompt has its own ways to start and stop, and to run a program in a node.
_AT_PROMPT = [n for n in COMMANDS["Lab"] if n not in ("up", "down", "exec", "shell")]
_QOSNET = [sys.executable, "-P", "-m", "qosnet.emulation.cli.main"]
_OF_MN = "As mn's"
_DEFAULTS = {
    "topo": "minimal",
    "link": "default",
    "switch": "default",
    "host": "proc",
    "controller": ["default"],
    "ipbase": "10.0.0.0/8",
    "verbosity": "info",
    "custom": [],
    "test": [],
}


def _text(flags: str, metavar: str, text: str, panel: str | None = _OF_MN) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=text, rich_help_panel=panel)


def _flag(flags: str, text: str) -> Any:
    return typer.Option(*flags.split(), help=text, rich_help_panel=_OF_MN)


def mn(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCRIPT [ARG]...]", help="All after it is the script's.", show_default=False
        ),
    ] = None,
    topo: Annotated[str | None, _text("--topo", "T", "Such as tree,2,2.")] = None,
    custom: Annotated[list[str] | None, _text("--custom", "FILE", "More topologies.")] = None,
    link: Annotated[str | None, _text("--link", "L", "Such as tc,bw=10,delay=5ms.")] = None,
    test: Annotated[list[str] | None, _text("--test", "T", "pingall, iperf and so on.")] = None,
    switch: Annotated[str | None, _text("--switch", "S", "Ours stands in for each.")] = None,
    host: Annotated[str | None, _text("--host", "H", "The class of hosts.")] = None,
    controller: Annotated[list[str] | None, _text("--controller", "C", "None is used.")] = None,
    ipbase: Annotated[str | None, _text("--ipbase -i", "NET", "The hosts' subnet.")] = None,
    mac: Annotated[bool, _flag("--mac", "Number the hosts' MACs.")] = False,
    arp: Annotated[bool, _flag("--arp", "Fill the hosts' ARP tables.")] = False,
    xterms: Annotated[bool, _flag("--xterms -x", "Open an xterm in each node.")] = False,
    pre: Annotated[str | None, _text("--pre", "FILE", "Commands for before the start.")] = None,
    post: Annotated[str | None, _text("--post", "FILE", "Commands for the end.")] = None,
    verbosity: Annotated[str | None, _text("--verbosity -v", "LEVEL", "Such as output.")] = None,
    clean: Annotated[bool, _flag("--clean -c", "Does nothing: nothing is left over.")] = False,
    version: Annotated[bool, _flag("--version", "Print Mininet's version.")] = False,
    nat: Annotated[bool, typer.Option("--nat", hidden=True)] = False,
    pin: Annotated[bool, typer.Option("--pin", hidden=True)] = False,
    listenport: Annotated[int | None, typer.Option("--listenport", hidden=True)] = None,
    # So it always is: the start waits for the switches, which have namespaces and no such port.
    _as_it_is: Annotated[
        bool, typer.Option("--wait", "-w", "--innamespace", "--nolistenport", hidden=True)
    ] = False,
    name: Annotated[str | None, _text("--name", "LAB", "By default, mn.", None)] = None,
    out: Annotated[Path | None, _text("--out", "DIR", "A new or empty folder.", None)] = None,
    seed: Annotated[int | None, _text("--seed", "N", "For all that is random.", None)] = None,
    assignments: Annotated[
        list[str] | None, _text("--set", "PATH=VALUE", "Such as protocols.premium=sp.", None)
    ] = None,
) -> None:
    """Run a Mininet script on qosnet's switches, or with none do as `mn` does."""
    if clean:
        print_notes(["there is nothing to clean: a network ends with the process that made it"])
        return
    files = [
        part
        for each in custom or ()
        for part in ([each] if Path(each).exists() else each.split(","))
    ]
    options = {"topo": topo, "custom": files, "link": link, "test": test, "switch": switch}
    more = {"host": host, "controller": controller, "ipbase": ipbase, "verbosity": verbosity}
    flags = {"mac": mac, "arp": arp, "xterms": xterms, "nat": nat, "pin": pin}
    job: dict[str, Any] = {**options, **more, **flags, "pre": pre, "post": post}
    job |= {"listenport": listenport, "version": version}
    script, *arguments = words or [""]
    if script and (given := [key for key, value in job.items() if value]):
        raise InputError(f"--{given[0]} does not go with a script, whose own options follow it")
    for file in filter(None, [script, pre, post, *files]):
        if not Path(file).is_file():
            raise InputError(f"{file}: no such file")
    job |= {key: job[key] or default for key, default in _DEFAULTS.items()}
    title = Path(script).stem or job["topo"]
    request = LabRequest(title, name, out and out.expanduser(), seed, _read(assignments), _report)
    job |= {"script": script, "arguments": arguments}
    raise typer.Exit(launch(job, request, _QOSNET, _AT_PROMPT))


# Options end at the script, so that it can have any of the same names.
vars(mn)["context_settings"] = {"allow_interspersed_args": False}


def _read(assignments: list[str] | None) -> dict[str, object]:
    if not assignments:
        return {}
    from qosnet.emulation.scenario.overrides import parse_assignments  # slow to import

    return parse_assignments(assignments)


def _report(summary: Mapping[str, Any], folder: Path) -> None:
    from qosnet.emulation.cli.verdict import print_summary, timing_warning

    with redirect_stdout(sys.stderr):  # standard output is the script's
        if summary["passed"]:
            print_notes(timing_warning(summary))
            print(f"*** qosnet: the audit is clean; results are in {folder}")
        else:
            print_summary(summary, folder)


def prompt(
    name: Annotated[str | None, _text("--name", "LAB", "Which, if several are up.", None)] = None,
) -> None:
    """Open the `mininet>` prompt on a lab that is up."""
    pass_controls()  # before Mininet's log takes the stream
    try:
        from qosnet.emulation.mn.visit import visit
    except ModuleNotFoundError as error:
        raise EmulationError(f"the prompt is Mininet's own: pip install {error.name}") from None
    visit(name, _QOSNET, _AT_PROMPT)
