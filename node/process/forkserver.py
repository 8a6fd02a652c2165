"""The parent of every switch. It loads the code once, and its forks share that memory.

It is never told the topology or any configuration, so no switch inherits them. When the launcher
has gone, however that came about, it kills the switches and ends.
"""

import os
import selectors
import signal
import socket
import sys
from contextlib import suppress
from typing import NoReturn

from msgspec import msgpack

from qosnet.node.kernel import linux
from qosnet.node.process import driver, framing
from qosnet.node.process.control import Crashed
from qosnet.node.process.requests import Kill, Reply, Spawn
from qosnet.node.process.warmup import warm_up
from qosnet.node.watchdog import claim_process

_REQUESTS = msgpack.Decoder(Spawn | Kill)
_REAP_EVERY_S = 1.0


class ForkServer:
    def __init__(self, launcher: socket.socket) -> None:
        self._launcher = launcher
        self._living: dict[int, int] = {}  # node -> pid
        self._ended: dict[int, int] = {}  # pid -> status

    def serve(self) -> NoReturn:
        claim_process()
        warm_up()
        try:
            with suppress(EOFError, ConnectionError):
                self._answer_requests()
        finally:
            self._kill_all()
        os._exit(0)

    def _answer_requests(self) -> None:
        waiting = selectors.PollSelector()
        waiting.register(self._launcher, selectors.EVENT_READ)
        while True:
            if not waiting.select(_REAP_EVERY_S):
                self._reap()
                continue
            try:
                request, descriptors = framing.receive(self._launcher, _REQUESTS)
                if isinstance(request, Spawn):
                    reply = Reply(self._spawn(request, descriptors))
                else:
                    reply = Reply(self._kill(request.node))
            except OSError as error:
                reply = Reply(error=f"cannot start a switch: {error.strerror}")
            framing.send(self._launcher, reply)

    def _spawn(self, request: Spawn, descriptors: list[int]) -> int:
        try:
            pid = os.fork()
            if pid == 0:
                self._launcher.close()
                _become_switch(request.namespace, descriptors)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        self._living[request.node] = pid
        return pid

    def _kill(self, node: int) -> int:
        pid = self._living.pop(node)
        if pid not in self._ended:
            os.kill(pid, signal.SIGKILL)
            self._ended[pid] = os.waitpid(pid, 0)[1]
        return os.waitstatus_to_exitcode(self._ended.pop(pid))

    def _kill_all(self) -> None:
        pids = set(self._living.values()) - self._ended.keys()
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        for pid in pids:
            os.waitpid(pid, 0)

    def _reap(self) -> None:
        """As the first process of a PID namespace, this one also inherits others' orphans."""
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] in self._living.values():
                    self._ended[ended[0]] = ended[1]


def _become_switch(namespace: str | None, descriptors: list[int]) -> NoReturn:
    status = 1
    try:
        conductor, *sockets = (socket.socket(fileno=descriptor) for descriptor in descriptors)
        try:
            driver.live(conductor, sockets, _enter(namespace) if namespace else os.getpid())
            status = 0
        except BaseException as error:
            framing.send(conductor, Crashed(driver.explain(error)))
    finally:
        os._exit(status)


def _enter(namespace: str) -> int:
    """Move into a node, and return this process's id outside the run's PID namespace."""
    descriptor = os.open(namespace, os.O_RDONLY)
    linux.call("setns", descriptor, linux.CLONE_NEWNET)
    os.close(descriptor)
    return int(os.readlink("/proc/self"))


if __name__ == "__main__":
    ForkServer(socket.socket(fileno=int(sys.argv[1]))).serve()
