"""One life of a switch's process, seen from the launcher."""

import selectors
import socket
from collections import deque
from collections.abc import Callable
from time import monotonic

import trio
from msgspec import Raw, msgpack

from qosnet.node.kernel.machine import is_stopped
from qosnet.node.process import control, framing

_REPORTS = msgpack.Decoder(control.Report)
_READ_SIZE = 1 << 18


class Promise:
    """An answer that is still to come. It stays None if the process ends first."""

    def __init__(self) -> None:
        self.value: Raw | None = None
        self.settled = trio.Event()
        self.made = monotonic()

    async def settles_within(self, seconds: float) -> bool:
        if not self.settled.is_set():
            with trio.move_on_after(seconds):
                await self.settled.wait()
        return self.settled.is_set()


class RemoteSwitch:
    """Never blocks: what the socket does not take is written when the selector says so."""

    def __init__(
        self,
        node: int,
        connection: socket.socket,
        selector: selectors.BaseSelector,
        on_report: Callable[["RemoteSwitch", control.Happened | control.Transmitted], None],
        on_end: Callable[["RemoteSwitch"], None],
    ) -> None:
        self.node = node
        self.pid: int | None = None
        self.ready = trio.Event()
        self.error: str | None = None  # as it said when it crashed
        self.doomed = False  # its end has been asked for
        self._connection = connection
        self._selector = selector
        self._on_report = on_report
        self._on_end = on_end
        self._reports = framing.Deframer(_REPORTS)
        self._unsent = bytearray()
        self._promises: deque[Promise] = deque()
        self._closed = False
        connection.setblocking(False)
        selector.register(connection, selectors.EVENT_READ, self._serve)

    def tell(self, order: control.Start | control.Order) -> None:
        if self._closed:
            return
        waiting = bool(self._unsent)
        self._unsent += framing.framed(order)
        if not waiting and not self._write():
            self._selector.modify(
                self._connection, selectors.EVENT_READ | selectors.EVENT_WRITE, self._serve
            )

    def ask(self, question: control.Describe | control.Count | control.Halt) -> Promise:
        promise = Promise()
        if self._closed:
            promise.settled.set()
        else:
            self._promises.append(promise)
            self.tell(question)
        return promise

    def is_stopped(self) -> bool:
        return self.pid is not None and is_stopped(self.pid)

    def is_silent(self, patience: float) -> bool:
        """Whether it owes an answer, and is stopped or has owed it for that many seconds."""
        if self._closed or not self._promises:
            return False
        return monotonic() - self._promises[0].made > patience or self.is_stopped()

    def drain(self) -> None:
        """Take in all that it has reported so far."""
        while not self._closed and self._read():
            pass

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._selector.unregister(self._connection)
            self._connection.close()
            for promise in self._promises:
                promise.settled.set()

    def _serve(self, events: int) -> None:
        if events & selectors.EVENT_WRITE and self._write():
            self._selector.modify(self._connection, selectors.EVENT_READ, self._serve)
        if events & selectors.EVENT_READ:
            self._read()

    def _write(self) -> bool:
        """Whether nothing is left to write."""
        try:
            del self._unsent[: self._connection.send(self._unsent)]
        except BlockingIOError:
            pass
        except ConnectionError:
            self._unsent.clear()  # reading finds its end, after its last words
        return not self._unsent

    def _read(self) -> bool:
        """Whether there was anything."""
        try:
            data = self._connection.recv(_READ_SIZE)
        except BlockingIOError:
            return False
        except ConnectionError:
            data = b""
        for report in self._reports.feed(data):
            match report:
                case control.Happened() | control.Transmitted():
                    self._on_report(self, report)
                case control.Answer(value):
                    promise = self._promises.popleft()
                    promise.value = value
                    promise.settled.set()
                case control.Ready(pid):
                    self.pid = pid
                    self.ready.set()
                case control.Crashed(error):
                    self.error = error
        if not data:
            if self.doomed:
                self.close()
            else:
                # Promises stay open: the run is about to end with the reason.
                self._selector.unregister(self._connection)
                self._connection.close()
                self._closed = True
                self._on_end(self)
        return bool(data)
