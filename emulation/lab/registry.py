"""Where a user's labs are found: a private folder with a lock, a socket and a log for each.

A lab holds its lock for as long as it lives. The kernel lets go of it however the lab ends, so a
free lock marks a dead lab, whatever has become of its process id.
"""

import fcntl
import json
import os
import re
import socket
import stat
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.files import write_whole
from qosnet.topologies.text.errors import InputError, quoted, suggestion

FOLDER_VARIABLE = "QOSNET_LABS"
NAME_VARIABLE = "QOSNET_LAB"

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,39}")
_LONGEST_ADDRESS = 100  # of a Unix socket, on every system


class Entry:
    """The files of one lab. In the lab's own process, `held` is the descriptor of its lock."""

    def __init__(self, folder: Path, name: str, held: int = -1) -> None:
        self.name = name
        self._held = held
        self.lock = folder / f"{name}.lab"
        self.socket = folder / f"{name}.sock"
        self.log = folder / f"{name}.log"

    def facts(self) -> dict[str, Any]:
        """What the lab has published about itself so far."""
        with suppress(OSError, ValueError):
            return {"name": self.name, **json.loads(self.lock.read_bytes())}
        return {"name": self.name}

    def publish(self, **facts: object) -> None:
        if self.is_ours():
            with _exclusive(self.lock.parent):
                self.lock.write_text(json.dumps(self.facts() | facts))

    def is_ours(self) -> bool:
        """False once something has removed the files, for another lab may then take the name."""
        with suppress(OSError):
            return os.path.samestat(os.fstat(self._held), self.lock.stat())
        return False

    def is_alive(self) -> bool:
        with self.lock.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def connect(self) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        try:
            with self._address() as address:
                connection.connect(address)
        except OSError:
            connection.close()
            raise
        return connection

    def listen(self) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX)
        self.socket.unlink(missing_ok=True)
        with self._address() as address:
            listener.bind(address)
        self.socket.chmod(0o600)
        listener.listen()
        return listener

    def withdraw(self) -> None:
        """Give up the name."""
        if self.is_ours():
            with _exclusive(self.lock.parent):
                self._remove()

    def bury(self) -> str:
        """Clear what a dead lab left, and say what became of it."""
        facts = self.facts()
        text = f"lab {quoted(self.name)} ended without `qosnet down`"
        text += f": {facts.get('error') or self.last_words() or 'it was killed'}."
        text += " Its leftovers are cleared"
        if "folder" in facts:
            _mark_interrupted(Path(facts["folder"], "summary.json"))
            text += f"; what it recorded is in {facts['folder']}"
        self._remove()
        return text

    def last_words(self) -> str:
        with suppress(OSError):
            return self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        return ""

    def _remove(self) -> None:
        for path in (self.socket, self.log, self.lock):
            path.unlink(missing_ok=True)

    @contextmanager
    def _address(self) -> Iterator[str]:
        is_short = len(os.fsencode(self.socket)) <= _LONGEST_ADDRESS
        with nullcontext() if is_short else chdir(self.socket.parent):
            yield str(self.socket) if is_short else self.socket.name


def labs_folder() -> Path:
    """Made if need be. Whoever can enter it can run the labs, so it must be this user's alone."""
    # Not XDG_RUNTIME_DIR, which goes at logout, while a lab stays.
    default = Path(os.environ.get("TMPDIR") or "/tmp", f"qosnet-{os.geteuid()}")
    folder = Path(os.environ.get(FOLDER_VARIABLE) or default).absolute()
    with suppress(FileExistsError):
        folder.mkdir(0o700, parents=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise EmulationError(
            f"{folder} holds the labs' control sockets, so it must be a folder of yours with mode"
            f" 700; make it so, or name another in {FOLDER_VARIABLE}"
        )
    return folder


def running_labs() -> list[Entry]:
    """The living ones. The dead are cleared on the way, with a note."""
    folder = labs_folder()
    with _exclusive(folder):
        living, dead = _survey(folder)
    _tell(dead)
    return list(living.values())


def find(name: str | None) -> Entry:
    """The lab of that name, or else the only one."""
    name = name or os.environ.get(NAME_VARIABLE)
    folder = labs_folder()
    with _exclusive(folder):
        living, dead = _survey(folder)
    meant = name or (next(iter(dead)) if len(dead) == 1 and not living else "")
    obituary = dead.pop(meant, None)
    _tell(dead)
    if obituary:
        raise EmulationError(obituary)
    if not living:
        raise InputError("no lab is up; start one with `qosnet up TOPOLOGY`")
    if not name and len(living) > 1:
        raise InputError(f"several labs are up ({', '.join(living)}); choose one with --name")
    if name and name not in living:
        raise InputError(f"no lab named {quoted(name)} is up{suggestion(name, living)}")
    return living[name or next(iter(living))]


def claim(name: str) -> tuple[Entry, int]:
    """Take a name for a new lab. It is held for as long as the descriptor is open anywhere."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"--name: {quoted(name)} cannot name a lab; use up to 40 letters, digits and _.-"
        )
    folder = labs_folder()
    entry = Entry(folder, name)
    with _exclusive(folder):
        _tell(_survey(folder)[1])
        try:
            lock = os.open(entry.lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            raise InputError(
                f"a lab named {quoted(name)} is up already; give the new one a --name,"
                f" or stop that one with `qosnet down --name {name}`"
            ) from None
        fcntl.flock(lock, fcntl.LOCK_EX)
    return entry, lock


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Keeps one command from taking another's half-made entry for a dead lab's."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _survey(folder: Path) -> tuple[dict[str, Entry], dict[str, str]]:
    """The living labs, and what became of each dead one."""
    living, dead = {}, {}
    for path in sorted(folder.glob("*.lab")):
        entry = Entry(folder, path.stem)
        if entry.is_alive():
            living[entry.name] = entry
        else:
            dead[entry.name] = entry.bury()
    return living, dead


def _tell(dead: dict[str, str]) -> None:
    for obituary in dead.values():
        print(f"note: {obituary}", file=sys.stderr)


def _mark_interrupted(path: Path) -> None:
    """A killed lab could not say so itself. Its folder may have been moved or removed since."""
    with suppress(OSError, ValueError):
        summary = json.loads(path.read_bytes())
        if summary.get("status") == "running":
            text = json.dumps(summary | {"status": "interrupted"}, indent=2) + "\n"
            write_whole(path, text.encode())
