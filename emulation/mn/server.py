"""The lab of one network that a script has built."""

import os
import socket
import struct
import sys
from itertools import count
from pathlib import Path
from typing import Any

import trio

from qosnet.emulation.backends.mininet.adopting import AdoptingBackend, adopting, fork_supervisor
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.lab import client, registry
from qosnet.emulation.lab.api import Lab
from qosnet.emulation.lab.server import Caller, Server
from qosnet.emulation.lab.tasks import whichever_first
from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.request import LabRequest
from qosnet.emulation.results.folder import unused_folder
from qosnet.emulation.scenario.model import Scenario
from qosnet.node.kernel import linux
from qosnet.topologies.readers.mininet.reader import from_built
from qosnet.topologies.text.errors import InputError

_CREDENTIALS = struct.Struct("i8x")  # of a socket's peer: its process id
_LOOK_S = 0.2  # for what a script changes in ways of which it does not tell


class _AdoptingLab(Lab):
    def __init__(self, scenario: Scenario, out: Path, backend: type[AdoptingBackend]) -> None:
        super().__init__(scenario, backend="mininet", out=out)
        self._backend = backend
        self._catching_up = trio.Lock()

    @property
    def notes(self) -> list[str]:
        """None, as their remedies are flags of other commands. The summary keeps the facts."""
        return []

    async def catch_up(self) -> None:
        """Play what the script has done to interfaces, as the events that say the same."""
        backend, links = self._live.conductor.backend, self.topology.links
        assert isinstance(backend, AdoptingBackend)
        async with self._catching_up:
            changes = await backend.survey()
            for obstacle in changes.obstacles:
                note(obstacle)
            for number, is_up in changes.carriers.items():
                ends = links[number].a, links[number].b
                index = self.topology.links_between(*ends).index(number)
                named = {"link": [self.topology.nodes[end].name for end in ends], "index": index}
                await self.play("restore" if is_up else "fail", named)
            for host, number, ips in changes.addresses:
                name = self.topology.nodes[host].name
                await self.play("readdress", {"node": name, "link": number, "ips": ips})
            if changes.carriers or changes.addresses:
                await self.converge()


class _ScriptServer(Server):
    _lab: _AdoptingLab

    def __init__(
        self, entry: registry.Entry, script: int, request: LabRequest, number: int
    ) -> None:
        self._supervisor = fork_supervisor()
        super().__init__(entry, entry.listen())
        self._script, self._request, self._number = script, request, number
        self._has_broken = False

    def conclude(self) -> int:
        """Say how the run went, and give an exit status."""
        if not self._is_ready:
            return 0  # the script was told why
        if self._has_broken or self._giving_up.is_set():
            return 3
        self._request.report(self._lab.result.summary, Path(self._folder))
        return int(not self._lab.result.passed)

    async def _prepare(self, starter: Caller, *_: Any, **built: Any) -> Lab:
        request = self._request
        topology = from_built(request.title, built["nodes"], built["links"])
        scenario = read_scenario(topology, seed=request.seed, settings=request.settings)
        for text in topology.notes if self._number == 1 else ():
            await starter.tell(note=f"note: {text}")
        folder = request.out or unused_folder(Path("runs"), scenario.name)
        if request.out and self._number > 1:
            folder = folder.with_name(f"{folder.name}-{self._number}")
        self._folder = str(folder.absolute())
        sizes = {"nodes": len(topology.nodes), "links": len(topology.links)}
        self._entry.publish(backend=AdoptingBackend.name, **sizes, folder=self._folder)
        namespaces = [f"/proc/{self._script}/fd/{each}" for each in built["descriptors"]]
        return _AdoptingLab(scenario, folder, adopting(namespaces, self._supervisor))

    async def _heed_starter(self, starter: Caller) -> None:
        await starter.hung_up()
        if self._is_ready:
            self._stopping.set()
            await trio.sleep_forever()

    async def _keep_time(self) -> None:
        await whichever_first(super()._keep_time, self._keep_looking)

    async def _keep_looking(self) -> None:
        while True:
            await trio.sleep(_LOOK_S)
            with trio.CancelScope(shield=True):
                await self._lab.catch_up()

    async def _carry_out(self, caller: Caller, operation: str, arguments: dict[str, Any]) -> object:
        if operation != "catch_up":
            return await super()._carry_out(caller, operation, arguments)
        try:
            await self._lab.catch_up()
        except EmulationError as error:
            await caller.tell_error(error)
            self._giving_up.set()  # the lab no longer knows the network, and could not settle it
        return None

    async def _fail(self, error: BaseException) -> None:
        if self._is_ready:  # else the script is told, and says so itself
            self._has_broken = True
            print(f"\nqosnet: the network has stopped: {error}", file=sys.stderr)
        await super()._fail(error)


def serve_script(connection: socket.socket, request: LabRequest, number: int) -> int:
    """For as long as the connection is open. `number` counts the script's networks, from 1."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    (script,) = _CREDENTIALS.unpack(credentials)
    try:
        entry = _claim(request.name)
    except (InputError, EmulationError) as error:
        connection.sendall(client.line(error=str(error), bad_input=isinstance(error, InputError)))
        return 0
    # Only root of the script's user namespace has a say in its nodes.
    if not os.path.samefile(theirs := f"/proc/{script}/ns/user", "/proc/self/ns/user"):
        with open(theirs) as namespace:
            linux.call("setns", namespace.fileno(), linux.CLONE_NEWUSER)
    server = _ScriptServer(entry, script, request, number)
    starter = connection.dup()  # the original closes when the process ends, which the script awaits

    async def serve() -> None:
        await server.run(Caller(trio.socket.from_stdlib_socket(starter)))

    trio.run(serve, restrict_keyboard_interrupt_to_checkpoints=True)
    return server.conclude()


def _claim(name: str | None) -> registry.Entry:
    """Without a name, the first of mn, mn-2 and so on that is free."""
    for number in count(1):
        try:
            entry, lock = registry.claim(name or f"mn{f'-{number}' * (number > 1)}")
            return registry.Entry(entry.lock.parent, entry.name, lock)
        except InputError:
            if name:
                raise
    raise AssertionError
