"""Runs one program of the user's inside a node, and ends it in time."""

import os
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import inf

import trio

from qosnet.emulation.features.programs.tools import search_path
from qosnet.protocols.core.config import SECOND

_GRACE_S = 2.0  # between the interrupt and the kill


class Program:
    def __init__(self, timeout: int | None) -> None:
        self.timeout = timeout
        self.interrupted = False
        self.stop = trio.Event()
        self.recorded = trio.Event()  # for the caller to set

    async def run(
        self,
        command: Sequence[str],
        write: Callable[[bytes], None],
        env: Mapping[str, str] | None = None,
    ) -> int:
        """`command` begins with `Nodes.enter`. Returns the status, as a shell would give it."""
        process = await trio.lowlevel.open_process(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "PATH": search_path(), **(env or {})},
            start_new_session=True,
        )
        assert process.stdout
        async with process.stdout, trio.open_nursery() as nursery:
            nursery.start_soon(self._end_in_time, process, nursery.cancel_scope)
            async for chunk in process.stdout:
                write(bytes(chunk))
            await process.wait()
            nursery.cancel_scope.cancel()
        status = await process.wait()
        return status if status >= 0 else 128 - status

    async def _end_in_time(self, process: trio.Process, reading: trio.CancelScope) -> None:
        with trio.move_on_after(self.timeout / SECOND if self.timeout else inf):
            await self.stop.wait()
        self.interrupted = True
        # An interrupt first, on which ping and iperf3 print their totals.
        for number in (signal.SIGINT, signal.SIGKILL):
            _signal_inside(process, number)
            await trio.sleep(_GRACE_S)
        process.kill()
        reading.cancel()


def _signal_inside(process: trio.Process, number: int) -> None:
    """Signal the process group but for its leader, nsenter, which stays to collect the status."""
    for pid in (int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(ProcessLookupError, PermissionError):
            if pid != process.pid and os.getpgid(pid) == process.pid:
                os.kill(pid, number)
