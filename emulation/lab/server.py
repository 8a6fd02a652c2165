"""The process behind `qosnet up`: a `Lab`, and a control socket that calls its methods."""

import errno
import json
import os
import resource
import signal
import socket
import sys
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import trio

from qosnet.emulation.backends.choose import backend_class, with_switches
from qosnet.emulation.core.errors import EmulationError, explained
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.lab.api import Lab, Outcome
from qosnet.emulation.lab.client import VERSION, line
from qosnet.emulation.lab.registry import Entry
from qosnet.emulation.lab.tasks import first_of, whichever_first
from qosnet.emulation.results.folder import unused_folder
from qosnet.emulation.results.summary import switch_count
from qosnet.node.watchdog import claim_process
from qosnet.topologies.text.errors import InputError, quoted

_METHODS = (
    "show",
    "call",
    "modify",
    "release",
    "burst",
    "fail",
    "restore",
    "flap",
    "pause",
    "mark",
    "unmark",
    "traffic",
    "stop_traffic",
    "share",
    "impair",
    "occupy",
    "change",
)
_FOR_SCRIPTS = ("play", "converge", "sleep")
_LONGEST_REQUEST = 10_000_000
_STEP_S = 0.05
_FAREWELL_S = 2  # for commands under way to finish when the lab goes down
_REQUEST_PATIENCE_S = 10
_MOST_CLIENTS = 500
_DOORWAY = 8  # connections beyond the limit that are still heard, in case one says `down`
_SPARE_DESCRIPTORS = 32  # for the lab's own files, and switches that are restored
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.ECONNABORTED)
_LOST = (trio.BrokenResourceError, trio.ClosedResourceError)


class Caller:
    """One command's connection."""

    def __init__(self, connection: trio.socket.SocketType) -> None:
        self._stream = trio.SocketStream(connection)
        self.close = connection.close

    async def request(self) -> tuple[str, dict[str, Any]]:
        text = b""
        while not text.endswith(b"\n") and len(text) < _LONGEST_REQUEST:
            if not (more := await self._stream.receive_some()):
                break
            text += more
        try:
            request = json.loads(text)
            version, operation = request["version"], str(request["operation"])
            arguments = dict(request["arguments"])
        except (ValueError, KeyError, TypeError):
            raise InputError("that is no request to a lab") from None
        if version != VERSION and operation != "down":
            raise EmulationError("another release of qosnet started this lab; start it again")
        return operation, arguments

    async def hung_up(self) -> None:
        with suppress(*_LOST):
            while await self._stream.receive_some():
                pass

    async def tell(self, **fields: object) -> None:
        with suppress(*_LOST):
            await self._stream.send_all(line(**fields))

    async def tell_error(self, error: BaseException) -> None:
        await self.tell(error=_explained(error), bad_input=isinstance(error, InputError))

    async def send_bytes(self, data: bytes) -> None:
        await self._stream.send_all(line(bytes=len(data)) + data)


class Server:
    def __init__(self, entry: Entry, listener: socket.socket) -> None:
        self._entry = entry
        self._listener = trio.socket.from_stdlib_socket(listener)
        self._stopping = trio.Event()
        self._waiting: list[Caller] = []  # for the lab to be up, and later for it to be down
        self._served: set[Caller] = set()  # those still open when the lab ends see its process end
        self._giving_up = trio.Event()
        self._is_ready = False
        self._clients = 0

    async def run(self, starter: Caller) -> None:
        self._waiting.append(starter)
        try:
            self._entry.publish(pid=os.getpid())
            self._lab = await self._prepare(starter, **(await starter.request())[1])
            await whichever_first(
                partial(self._live, starter),
                partial(self._heed_starter, starter),
                self._heed_signals,
                self._giving_up.wait,
            )
        except Exception as error:
            await self._fail(first_of(error))
        else:
            self._entry.withdraw()
            for caller in self._waiting:
                if self._is_ready:
                    summary = self._lab.result.summary
                    await caller.tell(result={"summary": summary, "folder": self._folder})
                else:
                    await caller.tell_error(EmulationError("the lab was stopped before it was up"))

    async def _live(self, starter: Caller) -> None:
        async with trio.open_nursery() as commands:
            async with self._lab as lab:
                for note in lab.notes:
                    await starter.tell(note=f"note: {note}")
                facts = self._entry.facts() | {"converged_s": await lab.converge()}
                self._is_ready = True
                self._waiting.remove(starter)
                await starter.tell(result=facts)
                commands.start_soon(self._accept, commands)
                await whichever_first(self._keep_time, self._stopping.wait)
                with trio.move_on_after(_FAREWELL_S):
                    while self._served:
                        await trio.sleep(_STEP_S)
            commands.cancel_scope.cancel()

    async def _prepare(
        self,
        starter: Caller,
        source: str,
        backend: str,
        out: str | None,
        seed: int | None,
        settings: dict[str, object],
    ) -> Lab:
        scenario = read_scenario(source, seed=seed, settings=settings)
        kind, why = with_switches(backend, "a lab")
        topology = scenario.topology
        for note in (*topology.notes, *([why] if why else [])):
            await starter.tell(note=f"note: {note}")
        for warning in scenario.check(kind):
            await starter.tell(note=f"note: {warning}")
        folder = Path(out).expanduser() if out else unused_folder(Path("runs"), scenario.name)
        self._folder = str(folder.absolute())
        self._entry.publish(
            backend=kind.name,
            nodes=len(topology.nodes),
            **switch_count(topology),
            links=len(topology.links),
            folder=self._folder,
        )
        return Lab(scenario, backend=kind.name, out=folder)

    async def _fail(self, error: BaseException) -> None:
        if self._waiting:
            self._entry.withdraw()
        else:
            # Nobody is there to hear it, so the entry stays for the next command to find.
            self._entry.publish(error=_explained(error))
        for caller in self._waiting:
            await caller.tell_error(error)

    async def _heed_signals(self) -> None:
        """A signal is `qosnet down`. While the lab starts or stops, it is `down --now`."""
        with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
            async for _ in signals:
                if not self._is_ready or self._stopping.is_set():
                    return
                self._stopping.set()

    async def _heed_starter(self, starter: Caller) -> None:
        """Ends, and so ends the lab, if `qosnet up` is interrupted."""
        await starter.hung_up()
        if self._is_ready:
            await trio.sleep_forever()

    async def _keep_time(self) -> None:
        """Virtual time follows the wall clock. A lab that can no longer be reached goes down."""
        is_virtual = backend_class(self._lab.backend).virtual_time
        while True:
            began = trio.current_time()
            await trio.sleep(_STEP_S if is_virtual else 1)
            if is_virtual:
                await self._lab.sleep(f"{trio.current_time() - began:.6f}s")
            if not (self._entry.is_ours() and self._entry.socket.exists()):
                self._stopping.set()

    async def _accept(self, commands: trio.Nursery) -> None:
        most = _most_clients()
        crowded = EmulationError(f"the lab serves {most} commands at once; try again when one ends")
        while True:
            try:
                connection, _ = await self._listener.accept()
            except OSError as error:
                if error.errno not in _SHORTAGES:
                    raise
                await trio.sleep(_STEP_S)  # the client waits in the queue
                continue
            caller = Caller(connection)
            if self._clients >= most + _DOORWAY:
                await caller.tell_error(crowded)
                caller.close()
            else:
                self._clients += 1
                commands.start_soon(self._serve, caller, crowded if self._clients > most else None)

    async def _serve(self, caller: Caller, refusal: EmulationError | None) -> None:
        try:
            operation = None
            with trio.move_on_after(10 * _STEP_S if refusal else _REQUEST_PATIENCE_S):
                operation, arguments = await caller.request()
            if refusal and operation != "down":
                raise refusal.with_traceback(None)
            if operation is None:
                raise EmulationError(f"no request came within {_REQUEST_PATIENCE_S} s")
            if operation == "down":
                self._waiting.append(caller)
                (self._giving_up if arguments.get("now") else self._stopping).set()
                return
            if self._stopping.is_set():
                raise EmulationError("the lab is going down; `qosnet down --now` does not wait")
            self._served.add(caller)
            await caller.tell(result=await self._carry_out(caller, operation, arguments))
        except _LOST:
            pass  # the command was killed, and nobody is left to tell
        except Exception as error:
            await caller.tell_error(first_of(error))
        self._served.discard(caller)
        self._clients -= 1
        caller.close()

    async def _carry_out(self, caller: Caller, operation: str, arguments: dict[str, Any]) -> object:
        if operation == "capture":
            return await self._capture(caller, **arguments)
        if operation == "feed":
            sending = partial(self._lab._feed, caller.send_bytes, bool(arguments.get("follow")))
            await whichever_first(sending, caller.hung_up, self._stopping.wait)
            return None
        if operation == "hold":
            await self._hold(caller, arguments)
            return None
        if operation == "command":
            return self._lab.command(arguments["node"], *arguments["program"])
        if operation not in (*_METHODS, *_FOR_SCRIPTS):
            raise InputError(f"a lab cannot {operation}")
        remarks = self._lab._remarks
        earlier = remarks.count
        method: Callable[..., Awaitable[object]] = getattr(self._lab, operation)
        try:
            pending = method(**arguments)  # runs none of it yet, and only binds the arguments
        except TypeError as error:
            raise InputError(str(error)) from None
        result = await pending
        for note in remarks.since(earlier) if operation in ("restore", "pause") else ():
            await caller.tell(note=f"note: {note}")
        if operation == "show" and (silent := self._lab.silent):
            await caller.tell(note=f"note: silent, and left out: {', '.join(map(quoted, silent))}")
        if operation in ("call", "release"):
            name = result.id if isinstance(result, Outcome) else arguments["id"]
            for note in self._lab.notes_on(name):
                await caller.tell(note=f"note: {note}")
        return result.row if isinstance(result, Outcome) else result

    async def _hold(self, caller: Caller, arguments: dict[str, Any]) -> None:
        """A call for as long as the connection is open, which the kernel closes for the dead."""
        row: Any = await self._carry_out(caller, "call", arguments)
        await caller.tell(result=row)
        if row["outcome"] == "accepted":
            await whichever_first(caller.hung_up, self._stopping.wait)
            if not self._stopping.is_set():
                await self._lab.release(row["id"])

    async def _capture(self, caller: Caller, links: list[Any], ip: bool) -> object:
        async with self._lab.capture(caller.send_bytes, links, ip=ip) as counts:
            await whichever_first(caller.hung_up, self._stopping.wait)
        return asdict(counts)


def _most_clients() -> int:
    """Half of the descriptors that are left, since a capture needs some of its own."""
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY:
        return _MOST_CLIENTS
    left = limit - len(os.listdir("/dev/fd")) - _SPARE_DESCRIPTORS - _DOORWAY
    return max(1, min(_MOST_CLIENTS, left // 2))


def _explained(error: BaseException) -> str:
    if isinstance(error, InputError | EmulationError | OSError | MemoryError):
        return explained(error)
    return "a fault in qosnet:\n" + "".join(traceback.format_exception(error)).rstrip()


def main(lock_path: str, lock: str, listener: str, starter: str) -> None:
    claim_process()
    path = Path(lock_path)
    for descriptor in (lock, listener, starter):
        os.set_inheritable(int(descriptor), False)

    async def serve() -> None:
        server = Server(
            Entry(path.parent, path.stem, int(lock)), socket.socket(fileno=int(listener))
        )
        await server.run(Caller(trio.socket.socket(fileno=int(starter))))

    trio.run(serve, restrict_keyboard_interrupt_to_checkpoints=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
