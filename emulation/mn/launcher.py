"""The process behind `qosnet mn`. It stays outside the sandbox, and so do the labs that it forks.

So `qosnet show` and `qosnet exec` reach a script's lab from any terminal, and a lab completes its
run folder whatever becomes of the script.
"""

import json
import os
import selectors
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qosnet.emulation.backends.choose import mininet_obstacle
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import registry
from qosnet.emulation.mn import sandbox
from qosnet.emulation.mn.children import guard_children
from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.request import LabRequest
from qosnet.emulation.mn.workspace import VARIABLE, Workspace

_CANNOT = 3


def launch(
    job: dict[str, Any], request: LabRequest, qosnet: Sequence[str], commands: Sequence[str]
) -> int:
    """The script's exit status, or if that is 0 the worst of its labs'.

    `qosnet` is the program, and `commands` those of its commands that the prompt is to have.
    """
    if obstacle := mininet_obstacle():
        raise EmulationError(f"Mininet scripts cannot run here: {obstacle}; see `qosnet doctor`")
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="qosnet-mn-"))
        stack.enter_context(_removed_even_if_killed(folder))
        workspace = Workspace(Path(folder))
        variables = os.environ | workspace.fill(qosnet, commands)
        variables["PYTHONPATH"], covers = guard_children(workspace.path, VARIABLE)
        variables[registry.FOLDER_VARIABLE] = str(registry.labs_folder())
        variables.pop(registry.NAME_VARIABLE, None)
        listener = stack.enter_context(workspace.listen())
        # Held for writing too, so that it never reads as ended.
        messages = stack.enter_context(open(workspace.messages, "r+b", buffering=0))
        program = [sys.executable, "-P", "-m", "qosnet.emulation.mn.script", json.dumps(job)]
        script = sandbox.start(program, variables, covers)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sandbox.pass_signals_to(script)
        return _Launcher(script, request).serve(listener, messages.fileno())


@contextmanager
def _removed_even_if_killed(folder: str) -> Iterator[None]:
    """The pipe closes when this process and all that it has forked have ended."""
    with subprocess.Popen(
        ["/bin/sh", "-c", 'read -r _; rm -rf -- "$0"', folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as watcher:
        try:
            yield
        finally:
            watcher.kill()


class _Launcher:
    def __init__(self, script: int, request: LabRequest) -> None:
        self._script = script
        self._request = request
        self._labs: list[int] = []
        self._was_refused = False

    def serve(self, listener: socket.socket, messages: int) -> int:
        # Slow to import, so it is done while the script builds its network.
        from qosnet.emulation.mn.server import serve_script

        with selectors.PollSelector() as waiting:
            waiting.register(listener, selectors.EVENT_READ)
            waiting.register(messages, selectors.EVENT_READ)
            waiting.register(ended := os.pidfd_open(self._script), selectors.EVENT_READ)
            while (ready := [key.fd for key, _ in waiting.select()]) != [ended]:
                if messages in ready:
                    self._relay(os.read(messages, 65536).decode(errors="replace"))
                if listener.fileno() in ready:
                    self._fork_lab(listener, serve_script)
        statuses = [sandbox.status_of(os.waitpid(pid, 0)[1]) for pid in (self._script, *self._labs)]
        return _CANNOT if self._was_refused else statuses[0] or max(statuses)

    def _relay(self, text: str) -> None:
        for line in text.splitlines():
            kind, _, message = line.partition(" ")
            if kind != "error":
                note(message)
            elif not self._was_refused:
                self._was_refused = True
                print(f"\nqosnet: {message}", file=sys.stderr, flush=True)
                sandbox.send_signal(self._script, signal.SIGTERM)

    def _fork_lab(
        self, listener: socket.socket, serve: Callable[[socket.socket, LabRequest, int], int]
    ) -> None:
        with listener.accept()[0] as connection:
            if pid := os.fork():
                self._labs.append(pid)
                return
            status = _CANNOT
            try:
                listener.close()
                os.setsid()  # Ctrl-C is for the script
                for each in (signal.SIGINT, *sandbox.PASSED_ON):
                    signal.signal(each, signal.SIG_DFL)
                status = serve(connection, self._request, len(self._labs) + 1)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            finally:
                sys.stderr.flush()
                os._exit(status)
