"""Runs jobs in worker processes on this machine.

Unlike the standard pools, it survives a worker that dies, and its workers end with their parent
however that ends. Run as a program, this is a worker.
"""

import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NamedTuple, TypeVar

from qosnet.emulation.core.errors import EmulationError
from qosnet.node.watchdog import LAST_RESORT, LAST_RESORT_MEANS, claim_process
from qosnet.topologies.text.errors import InputError

T = TypeVar("T")

_STANDARD_ERROR = 2
_PATIENCE_S = 5


class Failure(NamedTuple):
    """Stands for the result of a job that gave none."""

    message: str


def attempt(function: Callable[..., T], arguments: Sequence[object]) -> T | Failure:
    try:
        return function(*arguments)
    except (InputError, EmulationError, OSError) as error:
        return Failure(str(error))
    except (Exception, SystemExit):
        return Failure(traceback.format_exc().rstrip())


def run_locally(
    function: Callable[..., T], jobs: Sequence[Sequence[object]], workers: int
) -> Generator[tuple[int, T | Failure], None, None]:
    """Each job's index and `function(*job)`, as they finish. Closing this stops the workers."""
    waiting = deque(enumerate(jobs))
    started: list[_Worker] = []
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    started.append(_Worker())
                    idle.append(started[-1])
                worker, (index, job) = idle.pop(), waiting.popleft()
                with suppress(ConnectionError):  # reading finds its end
                    worker.connection.send((function, job))
                busy[worker.connection] = worker, index
            for connection in wait(list(busy)):
                worker, index = busy.pop(connection)
                try:
                    result = worker.connection.recv()
                    idle.append(worker)
                except (EOFError, ConnectionError):
                    result = Failure(f"its worker process {worker.stop()}")
                yield index, result
    finally:
        for worker in started:
            worker.connection.close()
        for worker in started:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        self._scratch = tempfile.mkdtemp(prefix="qosnet-")
        with theirs:
            self._process = subprocess.Popen(
                # -P keeps the user's own files, such as a random.py, from shadowing modules.
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), self._scratch],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # what a plug-in prints must not spoil --json
                start_new_session=True,  # Ctrl-C is for the parent
            )

    def stop(self) -> str:
        """How it ended."""
        self.connection.close()
        try:
            self._process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
        status = self._process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        if status == -LAST_RESORT:
            return f"was ended by signal {-status}, {LAST_RESORT_MEANS}"
        return f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"


def _serve(connection: Connection, scratch: str) -> None:
    claim_process()
    tempfile.tempdir = scratch
    jobs: queue.SimpleQueue[tuple[Callable[..., object], Sequence[object]]] = queue.SimpleQueue()

    def listen() -> None:
        """In a thread, so that the parent's end is noticed in the middle of a job."""
        try:
            while True:
                jobs.put(connection.recv())
        except (EOFError, ConnectionError):
            pass
        except Exception:
            traceback.print_exc()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        result = attempt(*jobs.get())
        sys.stdout.flush()
        with suppress(ConnectionError):
            connection.send(result)


if __name__ == "__main__":
    # By its real name, so that a Failure made here is one to the parent too.
    from qosnet.emulation.studies import pool

    pool._serve(Connection(int(sys.argv[1])), sys.argv[2])
