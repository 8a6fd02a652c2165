"""The loopback backend: a process for each switch, and two UDP sockets for each link."""

import socket
from contextlib import AsyncExitStack

import trio

from qosnet.emulation.backends.process.backend import ProcessBackend
from qosnet.emulation.backends.process.helpers import Service, helper
from qosnet.emulation.core.backend import LinkCondition
from qosnet.node.process import control


class LoopbackBackend(ProcessBackend):
    name = "loopback"

    async def _build(self, stack: AsyncExitStack) -> Service:
        (forks,) = await stack.enter_async_context(
            helper("qosnet.node.process.forkserver", "fork server")
        )
        for _ in range(2 * len(self.plan.topology.links)):
            self._sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._sockets[-1].bind(("127.0.0.1", 0))
        return forks

    def _cable(self, link: int, end: int) -> control.Cable:
        return control.Cable(
            peer=self._sockets[2 * link + 1 - end].getsockname(),
            carrier=self._condition(link).carrier,
            impairment=self._impairment(link, end),
        )

    async def _set_conditions(
        self, carriers: dict[int, bool], conditions: dict[int, LinkCondition]
    ) -> None:
        for number, up in carriers.items():
            link = self.plan.topology.links[number]
            for node in (link.a, link.b):
                self._tell(node, control.SetCarrier(number, up))
        await trio.lowlevel.checkpoint()
