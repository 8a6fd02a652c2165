"""`qosnet report`."""

from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json
from qosnet.emulation.view.page import write_comparison, write_report
from qosnet.topologies.text.errors import InputError


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="A run folder, or several to compare."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="In place of DIR/report.html, or of comparison.html for several."
        ),
    ] = None,
    calls: Annotated[
        list[str] | None,
        typer.Option("--call", "--burst", metavar="ID", help="Keep this one in a large run."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a run's report.html again, or a page that compares runs."""
    if out is not None and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out: {out}: name a file in a folder that exists")
    # The page replaces what is there, which must not be a run's own results.
    if out is not None and out.is_file() and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} exists and is no web page; end the name in .html")
    if len(folders) == 1:
        path = write_report(folders[0], out, calls or ())
    else:
        path = write_comparison(folders, out or Path("comparison.html"), calls or ())
    if as_json:
        print_json({"path": str(path)})
    else:
        print(path)
