"""A sweep's folder. Each run is saved as it ends, under a digest of what went into it."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from qosnet.emulation.core.errors import storable
from qosnet.emulation.core.files import write_whole
from qosnet.emulation.studies.saving import empty_folder
from qosnet.emulation.studies.sweep.job import Job, Record
from qosnet.topologies.text.errors import InputError

FORMAT = 1
_SUMMARY = "sweep.json"
_RECORDS = msgspec.json.Decoder(Record)


class Store:
    def __init__(self, path: Path, name: str, earlier_files: list[str]) -> None:
        self.path = path
        self._head = {"format": FORMAT, "sweep": name}
        self._earlier_files = earlier_files

    def load(self, digest: str) -> Record | None:
        """A record that is missing or damaged is run again."""
        try:
            return _RECORDS.decode((self.path / "cells" / f"{digest}.json").read_bytes())
        except (FileNotFoundError, msgspec.DecodeError):
            return None

    def save(self, digest: str, record: Record) -> None:
        (self.path / "cells").mkdir(exist_ok=True)
        write_whole(self.path / "cells" / f"{digest}.json", msgspec.json.encode(record))
        shutil.rmtree(self.path / "failed" / digest, ignore_errors=True)

    def keep_failed(self, job: Job) -> Path:
        """A folder that `qosnet run` takes, to look into a run that went wrong."""
        folder = self.path / "failed" / job.digest()
        folder.mkdir(parents=True, exist_ok=True)
        job.unpack(folder)
        return folder

    def write_summary(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Also removes what an earlier version of the sweep drew, and this one does not."""
        document = self._head | summary
        text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
        write_whole(self.path / _SUMMARY, f"{text}\n".encode())
        for file in self.path.iterdir():
            if file.name in self._earlier_files and file.name not in summary["files"]:
                file.unlink()
        return document


@contextmanager
def open_store(path: Path, name: str) -> Iterator[Store]:
    """Takes a folder that is new, empty, or that of an earlier start of the same sweep."""
    path, name = path.expanduser(), storable(name)
    is_new = not (path / _SUMMARY).is_file()
    if is_new:
        empty_folder(path)
    lock = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another sweep is running there") from None
        store = Store(path, name, [] if is_new else _earlier_files(path, name))
        if is_new:
            store.write_summary({"files": []})
        yield store
    finally:
        os.close(lock)


class _Earlier(msgspec.Struct):
    format: int
    sweep: str
    files: list[str]


def _earlier_files(path: Path, name: str) -> list[str]:
    remedy = "name a new or empty folder with --out"
    try:
        earlier = msgspec.json.decode((path / _SUMMARY).read_bytes(), type=_Earlier)
    except msgspec.DecodeError:
        raise InputError(f"{path}: is not empty, and not a sweep's folder; {remedy}") from None
    if earlier.format > FORMAT:
        raise InputError(f"{path}: was written by a later release; {remedy}")
    if earlier.sweep != name:
        raise InputError(f"{path}: holds the results of {earlier.sweep}; {remedy}")
    return earlier.files
