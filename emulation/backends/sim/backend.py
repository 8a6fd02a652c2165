"""The backend in virtual time.

None of its coroutines ever suspends, so it needs no event loop: see `complete`.
"""

import gc
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from qosnet.emulation.backends.sim.cost import check_room
from qosnet.emulation.backends.sim.interruption import interruption
from qosnet.emulation.backends.sim.network import VirtualNetwork
from qosnet.emulation.core.backend import Backend, LinkCondition, Observer, Plan, Statistics
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.size import Size
from qosnet.protocols.core.records import Command
from qosnet.topologies.model import Link

T = TypeVar("T")

# By default the collector takes an eighth of a large run, searching databases that hold no garbage.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def complete(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine that awaits nothing but this backend."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        with interruption.deferred():
            try:
                coroutine.send(None)
            except StopIteration as done:
                result: T = done.value
                return result
    finally:
        gc.set_threshold(*thresholds)
    coroutine.close()
    raise EmulationError("a run in virtual time waited for something outside it")


class SimBackend(Backend):
    name = "sim"
    virtual_time = True

    @classmethod
    def check_room(cls, size: Size) -> list[str]:
        return check_room(size)

    def __init__(self, plan: Plan, observer: Observer) -> None:
        super().__init__(plan, observer)
        self._network = VirtualNetwork(plan, observer)
        self.switches = self._network.switches  # the live ones

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            for node in self.plan.topology.switches():
                self._network.start(node)
            yield
        finally:
            self._network.stop()

    def now(self) -> int:
        return self._network.now

    async def wait(self, until: int) -> None:
        self._network.run(until)

    def command(self, node: int, command: Command) -> None:
        self._network.give(node, lambda switch: switch.command(self._network.now, command))

    async def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        return self._network.ask(nodes, topic)

    async def kill(self, node: int) -> None:
        self._network.kill(node)

    async def revive(self, node: int) -> None:
        self._network.start(node)

    async def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        self._network.set_links(conditions)

    async def change_links(self, links: dict[int, Link]) -> None:
        await super().change_links(links)
        self._network.change_links(self.plan, links)

    async def statistics(self) -> Statistics:
        return self._network.statistics()
