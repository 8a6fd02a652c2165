"""A report, or a live page: one HTML file that holds its script, its style and its data."""

from base64 import b64encode
from collections.abc import Collection, Sequence
from hashlib import sha256
from html import escape
from pathlib import Path
from string import Template

from msgspec import json

from qosnet.emulation.core.errors import storable
from qosnet.emulation.core.files import write_whole
from qosnet.emulation.view.gather import read_run
from qosnet.emulation.view.model import Network, RunData
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_ASSETS = Path(__file__).with_name("assets")
_STYLES = ("page", "replay")
_SHARED = (
    *("basics", "charts", "overview", "geometry", "labels", "map", "legend", "saving"),
    *("stories", "panels", "links", "traffic", "stage"),
)
_REPORT = (*_SHARED, "timeline", "ladder", "trees", "cards", "main")
_LIVE = (*_SHARED, "tools", "live")


def write_report(folder: Path, out: Path | None = None, pinned: Collection[str] = ()) -> Path:
    """The report of one run, by default in its folder. No `pinned` call or burst is left out."""
    run = read_run(folder, storable(folder.resolve().name), pinned)
    _check_found(pinned, [run])
    return _write(out or folder / "report.html", run.name, [run])


def write_comparison(folders: Sequence[Path], out: Path, pinned: Collection[str] = ()) -> Path:
    """Later runs keep the calls that the first one kept, to show each under every setting."""
    labels = [storable(folder.resolve().name) for folder in folders]
    if len(set(labels)) < len(labels):
        labels = [storable(str(folder)) for folder in folders]
    first = read_run(folders[0], labels[0], pinned)
    shared = {*pinned, *(subject.id for subject in (*first.calls, *first.bursts))}
    others = zip(folders[1:], labels[1:], strict=True)
    runs = [first, *(read_run(folder, label, shared) for folder, label in others)]
    _check_found(pinned, runs)
    return _write(out, " vs ".join(labels), runs)


def live_page(network: Network) -> bytes:
    return _page(f"{network.name}, live", [network], _LIVE, "'self'")


def _check_found(pinned: Collection[str], runs: list[RunData]) -> None:
    ids = {subject.id for run in runs for subject in (*run.calls, *run.bursts)}
    for name in pinned:
        if name not in ids:
            raise InputError(f"no call or burst has the id {quoted(name)}{suggestion(name, ids)}")


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _write(path: Path, title: str, runs: list[RunData]) -> Path:
    write_whole(path, _page(title, runs, _REPORT, "'none'"))
    return path


def _page(title: str, runs: Sequence[Network], scripts: Sequence[str], may_reach: str) -> bytes:
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in scripts)])
    page = Template(_asset("page.html")).substitute(
        title=escape(f"{title} · qosnet"),
        style="\n".join(_asset(f"{name}.css") for name in _STYLES),
        # With no `<` in it, no name can end the element that holds the data.
        runs=json.encode(runs).decode().replace("<", "\\u003c"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        may_reach=may_reach,
    )
    return page.encode()
