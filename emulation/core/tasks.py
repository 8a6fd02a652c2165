"""What flows and programs have in common: they run beside the scenario, and each gives a row.

Every run has these trackers, but only one that carries IP needs an event loop and Trio.
"""

from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import TYPE_CHECKING, Any, ClassVar

from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.core.sheets import Row

if TYPE_CHECKING:
    import trio


class Tasks(Tracker):
    summary_key: ClassVar[str]

    # While a network that carries IP runs.
    nodes: Nodes
    nursery: "trio.Nursery"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.rows: dict[str, Row] = {}

    def running(self) -> AbstractAsyncContextManager[None]:
        nodes = self.run.backend.nodes
        return nullcontext() if nodes is None else self._beside(nodes)

    @asynccontextmanager
    async def _beside(self, nodes: Nodes) -> AsyncIterator[None]:
        import trio

        self.nodes = nodes
        try:
            async with trio.open_nursery() as self.nursery:
                yield
                self.nursery.cancel_scope.cancel()
        except BaseExceptionGroup as group:
            errors = group.split(trio.Cancelled)[1] or group
            raise errors.exceptions[0] from None

    def new_row(self, name: str, **values: object) -> Row:
        self.rows[name] = dict.fromkeys(self.columns) | {"id": name, **values}
        return self.rows[name]

    def seconds(self) -> float:
        return self.run.seconds(self.run.clock())

    def row(self, name: str) -> Mapping[str, Any] | None:
        return self.rows.get(name)

    def close(self) -> dict[str, Any]:
        return {self.summary_key: self.rows} if self.rows else {}
