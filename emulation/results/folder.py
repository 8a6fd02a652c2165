"""The run folder. Its files are readable at any moment."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from qosnet.emulation.core.errors import explained
from qosnet.emulation.core.files import overwrite, write_whole
from qosnet.emulation.results.groups import GROUPS_FILE, groups_document
from qosnet.topologies.model import Topology
from qosnet.topologies.text.dumping import dump_document
from qosnet.topologies.text.errors import InputError


def unused_folder(parent: Path, name: str) -> Path:
    """A new, empty folder, named for the scenario and the time of day."""
    plain = "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:60].strip("-")
    stem = f"{plain or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}"
    count = 1
    try:
        parent.mkdir(parents=True, exist_ok=True)
        while True:
            path = parent / (stem if count == 1 else f"{stem}-{count}")
            try:
                path.mkdir()
                return path
            except FileExistsError:
                count += 1
    except OSError as error:
        raise InputError(f"{parent}: {error.strerror}; name another folder with --out") from None


class RunFolder:
    """Takes a folder that is new or empty, and puts the scenario and its plug-in files in it.

    `report` makes the report from the folder's other files.
    """

    def __init__(
        self,
        path: Path,
        scenario: Mapping[str, Any],
        plugins: Mapping[str, Path],
        report: Callable[[Path], object],
    ) -> None:
        self._report = report
        self._summary: dict[str, Any] = {}
        self.path = path.expanduser().absolute()
        occupied = InputError(f"{path}: is not empty; name a new or empty folder")
        try:
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{path}: is a file; name a new or empty folder")
            self.path.mkdir(parents=True, exist_ok=True)
            if any(self.path.iterdir()):
                raise occupied
            # Of two runs that were given the same folder, only one gets it.
            (self.path / "scenario.yaml").touch(exist_ok=False)
        except FileExistsError:
            raise occupied from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        self.write_scenario(scenario)
        for name, source in plugins.items():
            write_whole(self.path / name, source.read_bytes())

    def write_scenario(self, document: Mapping[str, Any]) -> None:
        self._replace("scenario.yaml", dump_document(document).rstrip("\n").encode())

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._replace("summary.json", _json(summary, indent=2))
        self._summary = summary

    def write_last_summary(self, summary: dict[str, Any]) -> None:
        """On a full disk it goes over the one before, with as much as fits there."""
        try:
            self.write_summary(summary)
        except OSError as error:
            path, tight = self.path / "summary.json", {"separators": (",", ":")}
            with suppress(OSError):
                overwrite(path, _json(summary, **tight))
                return
            failed = self._summary | {"status": "failed"}
            for shorter in (failed | {"error": summary.get("error", explained(error))}, failed):
                with suppress(OSError):
                    overwrite(path, _json(shorter, **tight))
                    break
            raise

    def write_tables(self, document: dict[str, Any]) -> None:
        self._replace("tables.json", msgspec.json.encode(document))

    def write_groups(self, topology: Topology) -> None:
        self._replace(GROUPS_FILE, msgspec.json.encode(groups_document(topology)))

    def write_report(self) -> None:
        self._report(self.path)

    def _replace(self, name: str, content: bytes) -> None:
        write_whole(self.path / name, content + b"\n")


def _json(summary: dict[str, Any], **layout: Any) -> bytes:
    return json.dumps(summary, ensure_ascii=False, allow_nan=False, **layout).encode()
