"""The programs of external nodes. Each runs for as long as its node is up."""

import json
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from typing import TYPE_CHECKING, BinaryIO
from urllib.parse import quote

from qosnet.emulation.core import addresses
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.events import NodeFailed, NodeRestored
from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.hostnames import interface_names
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.core.tasks import Tasks
from qosnet.emulation.features.programs.tools import search_path
from qosnet.topologies.model import Topology
from qosnet.topologies.text.errors import quoted

if TYPE_CHECKING:
    from qosnet.emulation.features.programs.exec_process import Program

_TAIL_BYTES = 1000
_LONGEST_FILE_NAME = 200


def environment(topology: Topology, node: int) -> dict[str, str]:
    """What a node's program is told. `python3` is qosnet's own, which has msgpack."""
    names = interface_names(topology)
    links = [
        {
            "link": number,
            "interface": names[number][end],
            "address": addresses.end_address(number, end),
            "peer": addresses.end_address(number, 1 - end),
            "capacity_bps": outgoing.capacity_bps,
            "delay_ns": outgoing.delay_ns,
            "weight": outgoing.weight,
        }
        for number, link in enumerate(topology.links)
        for end, outgoing in enumerate(link.ends())
        if outgoing.a == node
    ]
    return {
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), search_path()]),
        "QOSNET_ID": str(node),
        "QOSNET_NAME": topology.nodes[node].name,
        "QOSNET_ADDRESS": addresses.node_addresses(topology)[node],
        "QOSNET_LINKS": json.dumps(links),
    }


class Externals(Tasks):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._programs: dict[int, Program] = {}  # the latest of each node
        run.journal.watch(NodeFailed, self._end, at_once=True)
        run.journal.watch(NodeRestored, lambda event: self._begin(event.node), at_once=True)

    @asynccontextmanager
    async def _beside(self, nodes: Nodes) -> AsyncIterator[None]:
        async with super()._beside(nodes):
            for node in range(len(self.run.topology.nodes)):
                self._begin(node)
            yield
            for program in self._programs.values():
                program.stop.set()
            for program in self._programs.values():
                await program.recorded.wait()

    def _begin(self, node: int) -> None:
        if self.run.topology.nodes[node].start:
            from qosnet.emulation.features.programs.exec_process import Program

            earlier, self._programs[node] = self._programs.get(node), Program(None)
            self.nursery.start_soon(self._run, node, self._programs[node], earlier)

    def _end(self, event: NodeFailed) -> None:
        if event.node in self._programs:
            self._programs[event.node].stop.set()

    async def _run(self, node: int, program: "Program", earlier: "Program | None") -> None:
        if earlier:
            await earlier.recorded.wait()  # which may still hold the port
        topology, tail = self.run.topology, bytearray()
        name = quoted(topology.nodes[node].name)

        def write(chunk: bytes) -> None:
            if file:
                file.write(chunk)
            tail[:] = (tail + chunk)[-_TAIL_BYTES:]

        command = [*self.nodes.enter(node), *topology.nodes[node].start]
        try:
            with self._output_file(node) or nullcontext() as file:
                status = await program.run(command, write, environment(topology, node))
        except* OSError as errors:
            raise EmulationError(f"external node {name} failed: {errors.exceptions[0]}") from None
        program.recorded.set()
        if status and not program.interrupted:
            last = tail.decode(errors="replace").strip().rpartition("\n")[2]
            words = f": {last}" if last else ""
            raise EmulationError(f"the program of {name} ended with status {status}{words}")

    def _output_file(self, node: int) -> BinaryIO | None:
        if self.run.path is None:
            return None
        name = quote(self.run.topology.nodes[node].name, safe=" ")
        if len(name) > _LONGEST_FILE_NAME:
            name = f"{name[:_LONGEST_FILE_NAME]}~{node}"
        path = self.run.path / "external" / f"{name}.txt"
        path.parent.mkdir(exist_ok=True)
        return path.open("ab", buffering=0)
