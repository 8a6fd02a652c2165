"""`qosnet watch` and `qosnet log`."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qosnet.emulation.cli.asking import NameOption
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.streams import wrapped
from qosnet.emulation.lab import client
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError

if TYPE_CHECKING:
    from qosnet.emulation.core.journal import Journal
    from qosnet.emulation.scenario.model import Scenario
    from qosnet.emulation.view.model import Mark


def watch(
    port: Annotated[
        int, typer.Option("--port", metavar="N", min=0, max=65535, help="By default, a free one.")
    ] = 0,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Serve a live map of a lab, on which a click fails a link or places a call."""
    from qosnet.emulation.watch import server

    def announce(address: str) -> None:
        print_json({"url": address}) if as_json else print(address)
        sys.stdout.flush()
        print_notes(["open that in a browser, and keep it to yourself; Ctrl-C leaves the lab up"])

    if server.watch(name, port, announce):
        print_notes(["the lab has gone down"])


def log(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]", help="A run folder, in place of a lab.", show_default=False
        ),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on until Ctrl-C, or the lab goes down.")
    ] = False,
    name: NameOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="One JSON list; with --follow, one object a line.")
    ] = False,
) -> None:
    """Tell what has happened in a lab or a run, a sentence for each event."""
    from qosnet.emulation.core.journal import Journal
    from qosnet.emulation.results.events import replay_events
    from qosnet.emulation.view.gather import read_setting
    from qosnet.emulation.view.log import NOTES, Log
    from qosnet.emulation.view.replay import Replay
    from qosnet.emulation.watch.follower import Follower, read_feed

    if folder and (follow or name):
        raise InputError(f"{'--follow' if follow else '--name'} is for a lab, and DIR is a folder")
    rows = []

    def write(mark: "Mark") -> None:
        row = {"time_s": mark.time, "kind": mark.kind, "text": mark.text, "call": mark.call}
        if not as_json:
            print(wrapped(f"{mark.time:9.3f} s  ", printable(mark.text)), flush=follow)
        elif follow:
            print(json.dumps(row), flush=True)
        else:
            rows.append(row)

    def begin(scenario: "Scenario", journal: "Journal") -> None:
        replay = Replay(scenario, journal)
        replay.set_zero(0)
        Log(scenario.topology, journal, replay, write)

    if folder:
        scenario, journal = read_setting(folder), Journal(in_order=True)
        begin(scenario, journal)
        replay_events(folder / "events.jsonl", scenario.topology, journal, NOTES)
    else:
        with client.connect(name) as connection, suppress(*[KeyboardInterrupt] * follow):
            read_feed(connection, Follower(begin).take, follow)
    if as_json and not follow:
        print_json(rows)
