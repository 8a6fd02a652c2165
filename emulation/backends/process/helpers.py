"""The processes that serve a run, seen from the launcher.

Each ends by itself when its channel closes, which the kernel sees to if the launcher is killed.
"""

import os
import signal
import socket
import subprocess
import traceback
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import pairwise
from typing import Any, NoReturn

import trio
from msgspec import msgpack

from qosnet.emulation.backends.process.commands import python_command
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel.machine import is_stopped
from qosnet.node.process import framing
from qosnet.node.process.requests import Reply

_REPLIES = msgpack.Decoder(Reply)
_STANDARD_ERROR = 2
_PATIENCE_S = 60
_POLL_S = 0.005
LOOK_S = 0.25  # between looks at a process that keeps us waiting
STOPPED_PATIENCE_S = 5


def stopped_error(what: str, pid: int) -> EmulationError:
    return EmulationError(f"{what} is stopped; `kill -CONT {pid}` lets it go on")


class Service:
    """A channel on which each request has one reply."""

    def __init__(self, name: str, connection: socket.socket, pid: int | None) -> None:
        self.pid = pid  # of the process that answers, once that is known
        self._name = f"the run's {name}"
        self._connection = connection
        self._turn = trio.Lock()
        self._failure: EmulationError | None = None

    def check_alive(self) -> None:
        if not self._failure and not self._turn.locked():
            with suppress(BlockingIOError):
                try:
                    is_open = self._connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
                except ConnectionError:
                    is_open = b""
                if not is_open:
                    self._failure = self._ended()
        if self._failure:
            raise self._failure

    def check_ready(self) -> None:
        self.check_alive()
        if self.pid is not None and is_stopped(self.pid):
            raise stopped_error(self._name, self.pid)

    async def call(self, request: object, descriptors: Sequence[int] = ()) -> tuple[Any, list[int]]:
        """The reply's value and descriptors. Once sent, a request is not cancelled."""
        async with self._turn:
            if self._failure:
                raise self._failure
            # If it has gone, it may have said why, and that can still be read.
            with suppress(ConnectionError):
                framing.send(self._connection, request, descriptors)
            with trio.CancelScope(shield=True):
                await self._await_reply()
            try:
                reply, received = framing.receive(self._connection, _REPLIES)
            except (EOFError, ConnectionError):
                raise self._ended() from None
        if reply.error is not None:
            raise EmulationError(reply.error)
        return reply.value, received

    def _ended(self) -> EmulationError:
        return EmulationError(f"{self._name} ended unexpectedly")

    async def _await_reply(self) -> None:
        looks = 0
        while looks * LOOK_S < STOPPED_PATIENCE_S:
            with trio.move_on_after(LOOK_S):
                return await trio.lowlevel.wait_readable(self._connection)
            looks = looks + 1 if self.pid is not None and is_stopped(self.pid) else 0
        # Nobody can tell whether it will yet do as it was asked, so the run cannot go on.
        self._failure = EmulationError(f"{self._name} was stopped in the middle of a change")
        raise self._failure


class Forked:
    """A helper that is a fork of this process, and so need not load its code again.

    Make it while there is no thread and no event loop, and before anything is known that the
    switches may not inherit. `main` is given the helper's end of each channel.
    """

    def __init__(self, main: Callable[..., object], channels: int) -> None:
        pairs = [socket.socketpair() for _ in range(channels)]
        self.channels = [ours for ours, _ in pairs]
        self.returncode: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            _become_helper(main, [theirs for _, theirs in pairs])
        for _, theirs in pairs:
            theirs.close()

    def poll(self) -> int | None:
        return self.wait(os.WNOHANG)

    def wait(self, options: int = 0) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, options))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode


def _become_helper(main: Callable[..., object], channels: list[socket.socket]) -> NoReturn:
    try:
        os.setsid()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(_STANDARD_ERROR, 1)
        kept = sorted(each.fileno() for each in channels)
        for before, after in pairwise([_STANDARD_ERROR, *kept, os.sysconf("SC_OPEN_MAX")]):
            os.closerange(before + 1, after)
        main(*channels)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


@asynccontextmanager
async def helper(module: str | Forked, *names: str) -> AsyncIterator[list[Service]]:
    """Run a module with one channel for each name, and wait for its end on leaving.

    The process itself serves the first, and its children any others.
    """
    with ExitStack() as stack:
        process: subprocess.Popen[bytes] | Forked
        if isinstance(module, Forked):
            process, channels = module, list(map(stack.enter_context, module.channels))
        else:
            pairs = [tuple(map(stack.enter_context, socket.socketpair())) for _ in names]
            channels, theirs = [pair[0] for pair in pairs], [pair[1].fileno() for pair in pairs]
            process = subprocess.Popen(
                [*python_command(module), *map(str, theirs)],
                pass_fds=theirs,
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # what a plug-in prints must not spoil --json
                start_new_session=True,  # Ctrl-C is for the launcher, which then unwinds in order
            )
            for pair in pairs:
                pair[1].close()
        try:
            yield [
                Service(name, channel, process.pid if channel is channels[0] else None)
                for name, channel in zip(names, channels, strict=True)
            ]
        finally:
            for channel in channels:
                with suppress(OSError):
                    channel.shutdown(socket.SHUT_RDWR)
            await _finish(process)


async def _finish(process: subprocess.Popen[bytes] | Forked) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGCONT)  # one that is stopped would never end
    try:
        # No thread waits for it: the reason for unwinding may be that no more can be made.
        with trio.CancelScope(shield=True, deadline=trio.current_time() + _PATIENCE_S):
            while process.poll() is None:
                await trio.sleep(_POLL_S)
    finally:
        if process.returncode != 0:
            # It has not cleared up after itself. Its children are in its process group.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
