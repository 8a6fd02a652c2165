"""The mininet backend, on the nodes and links that a Mininet script has made.

It imports what its supervisor will need, which is then loaded while the script still builds.
"""

from collections.abc import Sequence
from typing import ClassVar

import msgspec
from msgspec.structs import replace

from qosnet.emulation.backends.mininet import builder, orders  # noqa: F401
from qosnet.emulation.backends.mininet.backend import MininetBackend
from qosnet.emulation.backends.mininet.supervisor import supervise
from qosnet.emulation.backends.process.helpers import Forked
from qosnet.node.process import forkserver  # noqa: F401


class AdoptingBackend(MininetBackend):
    namespaces: ClassVar[list[str]]

    def _build_order(self) -> orders.Build:
        return replace(super()._build_order(), adopt=self.namespaces)

    async def survey(self) -> orders.Changes:
        changes, _ = await self._supervisor.call(orders.Survey())
        return msgspec.convert(changes, orders.Changes)


def fork_supervisor() -> Forked:
    """For one network that is yet to be described."""
    return Forked(supervise, 2)


def adopting(paths: Sequence[str], supervisor: Forked) -> type[AdoptingBackend]:
    """`paths` name each node's network namespace."""

    class Adopting(AdoptingBackend):
        namespaces = list(paths)  # noqa: RUF012
        _supervising = supervisor

    return Adopting
