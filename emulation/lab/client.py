"""The commands' side of a lab's control socket. It loads little, so that they start quickly.

A request is one line of JSON. The answer is any number of lines with a `note`, or with a count of
`bytes` that follow, and then one with a `result` or an `error`.
"""

import io
import json
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import registry
from qosnet.node.kernel.machine import is_stopped
from qosnet.topologies.text.errors import InputError, quoted

VERSION = 1
_LOOK_MS = 1000


def line(**fields: object) -> bytes:
    return json.dumps(fields).encode() + b"\n"


class _Answers(io.RawIOBase):
    """Waits as long as the lab works on an answer, but not for a lab that is stopped."""

    def __init__(self, entry: registry.Entry, connection: socket.socket) -> None:
        self._entry = entry
        self._socket = connection
        self._poll = select.poll()
        self._poll.register(connection, select.POLLIN)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._poll.poll(_LOOK_MS):
            _check_awake(self._entry, ", and it may then still carry out this command")
        return self._socket.recv_into(buffer)


def _stopped_process(entry: registry.Entry) -> int | None:
    pid: int | None = entry.facts().get("pid")
    return pid if pid and is_stopped(pid) else None


def _check_awake(entry: registry.Entry, caveat: str = "") -> None:
    if pid := _stopped_process(entry):
        raise EmulationError(
            f"lab {quoted(entry.name)} is stopped; `kill -CONT {pid}` lets it go on{caveat}"
        )


class Connection:
    """Carries one request."""

    def __init__(self, entry: registry.Entry, connection: socket.socket) -> None:
        self.entry = entry
        self.has_notes = False
        self._socket = connection
        self._answers = io.BufferedReader(_Answers(entry, connection))

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self._answers.close()
        self._socket.close()

    def send(self, operation: str, **arguments: object) -> None:
        with suppress(ConnectionError):  # reading then tells what became of the lab
            self._socket.sendall(line(version=VERSION, operation=operation, arguments=arguments))

    def bequeath(self) -> None:
        """Keep it open in the program that this process becomes."""
        self._socket.set_inheritable(True)

    def stop(self) -> None:
        """End an operation that goes on until it is told to. Its result is still to come."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def result(self, on_bytes: Callable[[bytes], object] | None = None) -> Any:
        while True:
            answer = self._next()
            if "note" in answer:
                self.has_notes = True
                print(answer["note"], file=sys.stderr)
            elif "bytes" in answer and on_bytes:
                on_bytes(self._answers.read(answer["bytes"]))
            elif "error" in answer:
                raise (InputError if answer["bad_input"] else EmulationError)(answer["error"])
            else:
                return answer["result"]

    def wait_for_end(self) -> None:
        with suppress(ConnectionError):
            self._answers.read()

    def _next(self) -> dict[str, Any]:
        with suppress(ConnectionError):
            if (text := self._answers.readline()).endswith(b"\n"):
                answer: dict[str, Any] = json.loads(text)
                return answer
        raise _gone(self.entry)


def _gone(entry: registry.Entry) -> EmulationError:
    reason = entry.facts().get("error") or entry.last_words()
    return EmulationError(f"lab {quoted(entry.name)} has ended{f': {reason}' if reason else ''}")


def connect(name: str | None, *, wake: bool = False) -> Connection:
    """A lab that is stopped is refused, or with `wake` made to go on."""
    entry = registry.find(name)
    if wake and (pid := _stopped_process(entry)):
        os.kill(pid, signal.SIGCONT)
    else:
        _check_awake(entry)
    try:
        return Connection(entry, entry.connect())
    except (ConnectionError, FileNotFoundError):
        raise _gone(entry) from None


def ask(name: str | None, operation: str, /, **arguments: object) -> Any:
    with connect(name) as connection:
        connection.send(operation, **arguments)
        return connection.result()


def start(name: str, **arguments: object) -> dict[str, Any]:
    """Start a lab in a process that outlives this one, and wait until it has converged."""
    entry, lock = registry.claim(name)
    ours, theirs = socket.socketpair()
    with theirs, entry.listen() as listener, entry.log.open("wb") as log:
        handed = [lock, listener.fileno(), theirs.fileno()]
        # -P keeps the user's own files, such as a random.py, from shadowing modules.
        program = [sys.executable, "-P", "-m", "qosnet.emulation.lab.server"]
        server = subprocess.Popen(
            [*program, str(entry.lock), *map(str, handed)],
            pass_fds=handed,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    os.close(lock)
    try:
        # The lab gives up if this connection closes before it is ready, as on Ctrl-C.
        with Connection(entry, ours) as connection:
            connection.send("up", **arguments)
            facts: dict[str, Any] = connection.result()
    except BaseException:
        server.send_signal(signal.SIGCONT)
        server.wait()
        raise
    return facts
