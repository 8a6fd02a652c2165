"""The backend with no switches."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from qosnet.emulation.backends.model.engine import Engine
from qosnet.emulation.backends.sim.interruption import interruption
from qosnet.emulation.core.backend import Backend, LinkCondition, Observer, Plan, Statistics
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.events import LinkUsage
from qosnet.node.plugins import PluginError
from qosnet.protocols.core.commands import ReleaseAll
from qosnet.protocols.core.records import Command


class ModelBackend(Backend):
    name = "model"
    virtual_time = True
    runs_switches = False

    def __init__(self, plan: Plan, observer: Observer) -> None:
        super().__init__(plan, observer)
        with _plugins():
            self.engine = self._engine = Engine(plan, self._report_usage)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with _plugins():
            yield

    def now(self) -> int:
        return self._engine.now

    async def wait(self, until: int) -> None:
        self._engine.run(until)
        interruption.deliver()

    def command(self, node: int, command: Command) -> None:
        if not isinstance(command, ReleaseAll):
            raise EmulationError(f"{self.name} has no switch to take a {type(command).__name__}")

    def _report_usage(self) -> None:
        for hop in self._engine.network.hops:
            arc = hop.arc
            figures = hop.area, arc.capacity - hop.least, arc.capacity - hop.free
            self.observer.events([LinkUsage(self.now(), arc.link, (arc.tail, arc.head), *figures)])

    async def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        raise EmulationError(f"{self.name} has no switch to ask about {topic}")

    async def kill(self, node: int) -> None:
        self._engine.kill(node)

    async def revive(self, node: int) -> None:
        network = self._engine.network
        network.switches[node].is_alive = True
        network.reshape([node], self.now())

    async def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        failed = {link for link, condition in conditions.items() if not condition.carrier}
        down, links = self._engine.network.down, self.plan.topology.links
        changed = (down & conditions.keys()) ^ failed
        ends = {end for link in changed for end in (links[link].a, links[link].b)}
        self._engine.set_links(down ^ changed, sorted(ends))

    async def statistics(self) -> Statistics:
        return Statistics()


@contextmanager
def _plugins() -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise EmulationError(str(error)) from None
