"""`qosnet trace` and `qosnet dissector`."""

import json
import shutil
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.cli.output import console, print_json, print_notes
from qosnet.emulation.trace import dissector as plugin
from qosnet.emulation.trace.decoding import Decoder, Passage
from qosnet.emulation.trace.describing import brief, printable, record
from qosnet.emulation.trace.ladder import ladder
from qosnet.emulation.trace.reader import open_capture
from qosnet.emulation.trace.selection import Selection
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_time

_MAX_RUNGS = 5000


def _option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def trace(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A pcap or pcapng file, a run folder, or -.")
    ],
    types: Annotated[
        list[str] | None, _option("--type", "TYPE", "Only these messages: setup,release.")
    ] = None,
    nodes: Annotated[
        list[str] | None, _option("--node", "NAME", "Only what this node sent or received.")
    ] = None,
    links: Annotated[
        list[str] | None, _option("--link", "LINK", "Only this link: its id, or A,B.")
    ] = None,
    call: Annotated[str | None, _option("--call", "ID", "Draw this call's ladder.")] = None,
    burst: Annotated[str | None, _option("--burst", "ID", "Draw this burst's ladder.")] = None,
    since: Annotated[str | None, _option("--since", "TIME", "From this time: 1.5s.")] = None,
    until: Annotated[str | None, _option("--until", "TIME", "Up to this time.")] = None,
    as_list: Annotated[
        bool, typer.Option("--list", help="One line a message, in place of a ladder.")
    ] = False,
    as_lines: Annotated[bool, typer.Option("--jsonl", help="One JSON object a line.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="The same, as one JSON list.")] = False,
) -> None:
    """Decode a packet trace, or draw a call's ladder diagram."""
    selection = Selection(
        [tag.strip().lower() for text in types or () for tag in text.split(",")],
        nodes or (),
        links or (),
        call,
        burst,
        _time("--since", since),
        _time("--until", until),
    )
    with open_capture(_trace_in(file)) as capture:
        if capture.live:  # its end, where a misspelt type is refused, may never come
            print_notes(
                [
                    f"{quoted(tag)} is not built in; waiting for a message of that type"
                    for tag in selection.user_types
                ]
            )
        decoder = Decoder(capture)
        passages = _counted(selection.apply(decoder), decoder, selection)
        if as_json or as_lines:
            _print_records(passages, decoder, as_array=not as_lines)
        elif as_list or (call is None and burst is None):
            _print_lines(passages, decoder)
        else:
            _print_ladder(passages, decoder)


def _time(flag: str, text: str | None) -> int | None:
    """Before time 0 lies the network's first convergence, so a time may be negative."""
    if text is None:
        return None
    try:
        return -parse_time(text[1:]) if text.startswith("-") else parse_time(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _trace_in(path: Path) -> Path:
    if not path.is_dir():
        return path
    if not (path / "trace.pcapng").exists():
        raise InputError(f"{path}: holds no trace.pcapng; a run with `capture: false` writes none")
    return path / "trace.pcapng"


def _counted(
    passages: Iterable[Passage], decoder: Decoder, selection: Selection
) -> Iterator[Passage]:
    """Passes them on, and at the end says what was odd about the file or the filters."""
    found = False
    for passage in passages:
        found = True
        yield passage
    notes = []
    if decoder.capture.cut_short:
        notes.append(f"the file is cut short after {decoder.capture.frames} frames")
    if decoder.unknown_link_type is not None:
        notes.append(f"frames of link type {decoder.unknown_link_type} cannot be decoded")
    if decoder.foreign:
        notes.append(f"skipped {decoder.foreign} of {decoder.capture.frames} frames: not qosnet's")
    if not found:
        selection.check_nodes(decoder.names.values())
        notes.append(f"no message matches, in {decoder.capture.frames} frames")
        if selection.call is not None or selection.burst is not None:
            notes.append("a call or burst that its own source refuses sends no message")
    print_notes(notes)


def _print_records(passages: Iterable[Passage], decoder: Decoder, *, as_array: bool) -> None:
    lines = (json.dumps(record(passage, decoder.name)) for passage in passages)
    if not as_array:
        for line in lines:
            print(line, flush=decoder.capture.live)
        return
    first = next(lines, "")
    sys.stdout.write(f"[{first}")
    try:
        sys.stdout.writelines(f",\n{line}" for line in lines)
    finally:
        print("]")


def _print_lines(passages: Iterable[Passage], decoder: Decoder) -> None:
    width = 0
    for passage in passages:
        way = f"{decoder.name(passage.sender)} → {decoder.name(passage.receiver)}"
        width = max(width, min(len(way), 40))
        link = "" if passage.link is None else f"link{passage.link}"
        line = (
            f"{passage.frame:7} {passage.time_ns / 1e9:12.6f}  {link:8} {way:{width}}"
            f"  {passage.type.upper()} {brief(passage, decoder.name)}"
            f"{' (retransmission)' if passage.repeat else ''}"
        )
        print(printable(line), flush=decoder.capture.live)


def _print_ladder(passages: Iterable[Passage], decoder: Decoder) -> None:
    rungs = list(islice(passages, _MAX_RUNGS))
    if not rungs:
        return
    out = console()
    width = shutil.get_terminal_size((160, 24)).columns
    for line, style in ladder(rungs, decoder.name, width, folds=sys.stdout.isatty()):
        out.print(line, style=style, soft_wrap=True)
    if len(rungs) == _MAX_RUNGS:
        print_notes([f"only the first {_MAX_RUNGS} messages are drawn; --list shows them all"])


def dissector(
    install: Annotated[
        bool, typer.Option("--install", help="Copy it to Wireshark's folder of your plug-ins.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the path as JSON.")] = False,
) -> None:
    """Print the path of the Wireshark plug-in, or install it."""
    path = plugin.install() if install else plugin.SCRIPT
    if as_json:
        print_json({"path": str(path)})
    else:
        print(path)
    if install:
        reason = plugin.why_ignored()
        loaded = "installed; restart Wireshark, or choose Analyze > Reload Lua Plugins"
        print_notes([f"copied, but {reason}" if reason else loaded])
