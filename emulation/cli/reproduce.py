"""`qosnet reproduce`."""

import json
import shutil
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import asdict

from qosnet.emulation.cli.options import JsonOption, SeedOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.study_output import JobsOption, Meter, print_findings_table
from qosnet.emulation.core.files import write_whole
from qosnet.emulation.results.folder import unused_folder
from qosnet.emulation.studies.bench import STUDIES, Bench, run_study
from qosnet.emulation.studies.extra import require
from qosnet.emulation.studies.findings import Findings
from qosnet.emulation.studies.saving import empty_folder, save
from qosnet.node.kernel.machine import cores
from qosnet.topologies.text.errors import InputError, quoted, suggestion

FORMAT = 1
_VERDICTS = {True: "Holds", False: "DOES NOT HOLD", None: "Undecided by this sample"}


def reproduce(
    study: Annotated[
        str, typer.Argument(metavar="STUDY", help=f"{', '.join(STUDIES)}.", show_default=False)
    ],
    full: Annotated[bool, typer.Option("--full", help="Use the paper's sample sizes.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Use tiny samples, for a glance.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new or empty folder. By default, one under ./runs."),
    ] = None,
    seed: SeedOption = 1,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun a paper's evaluation, and set its results beside ours. Takes about a minute."""
    if study not in STUDIES:
        raise InputError(f"there is no study {quoted(study)}{suggestion(study, STUDIES)}")
    if full and quick:
        raise InputError("give --full or --quick, not both")
    require("`qosnet reproduce`", "matplotlib", "scipy")
    folder = empty_folder(out) if out else unused_folder(Path("runs"), study)
    meter = Meter()
    try:
        findings = run_study(study, Bench(full, quick, seed, jobs or cores(), meter.update))
    except BaseException as error:
        meter.clear()
        if not out:
            with suppress(OSError):
                folder.rmdir()
        if not isinstance(error, KeyboardInterrupt):
            raise
        print_notes(["interrupted"])
        raise typer.Exit(130) from None
    meter.clear()
    files = save(folder, findings.tables, findings.figures)
    document = {
        "format": FORMAT,
        "study": study,
        "size": "full" if full else "quick" if quick else "default",
        "seed": seed,
        "paper": findings.paper,
        "method": findings.method,
        "claims": [asdict(claim) for claim in findings.claims],
        "tables": {table.name: table.records() for table in findings.tables},
        "files": [file.name for file in files],
    }
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    write_whole(folder / "findings.json", f"{text}\n".encode())
    if as_json:
        print_json(document | {"folder": str(folder)})
    else:
        _print(findings)
        print(f"\nWrote {folder}")
        _paragraph(", ".join(file.name for file in files), "  ")


def _print(findings: Findings) -> None:
    _paragraph(findings.paper)
    _paragraph(findings.method)
    for table in findings.tables:
        if table.title:
            print_findings_table(table)
    for claim in findings.claims:
        print()
        _paragraph(claim.paper, "paper: ")
        _paragraph(f"{_VERDICTS[claim.holds]}. {claim.ours}", "ours:  ")


def _paragraph(text: str, lead: str = "") -> None:
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    print(textwrap.TextWrapper(width, lead, " " * len(lead), break_on_hyphens=False).fill(text))
