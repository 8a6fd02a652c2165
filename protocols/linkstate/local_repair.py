"""Keeps packets on their alternates for a moment after one of the switch's own links has failed.

Its new next hop may not have heard yet, and would send them back: the local delay of RFC 8333.
The alternate's route did not cross that link, so it holds before the news and after.
"""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.tables import Table, Tables
from qosnet.protocols.routing.graph import Graph

_DELAY = 200 * MILLISECOND


class LocalRepair:
    """`ended` is called when the computed tables hold again."""

    def __init__(self, context: Context, ended: Callable[[], None]) -> None:
        self._context = context
        self._timer = context.timers.new(ended)
        self._port = -1
        self._before = Tables(Table(), Table())
        self._rest: object = None

    @property
    def is_on(self) -> bool:
        return self._timer.due is not None

    def begin(self, port: int, tables: Tables, graph: Graph, grace: int) -> None:
        """Alternates are for one failure. A second ends the repair."""
        if self.is_on or not (tables.premium.alternates or tables.best_effort.alternates):
            self._timer.cancel()
            return
        self._port, self._before, self._rest = port, tables, _all_but(graph, port)
        self._timer.set(self._context.now + _DELAY + grace)

    def review(self, graph: Graph) -> None:
        """So does any other change, or the link's return."""
        if self.is_on and (
            graph.arc(self._port, self._context.node) or _all_but(graph, self._port) != self._rest
        ):
            self._timer.cancel()

    def applied(self, tables: Tables) -> Tables:
        if not self.is_on:
            return tables
        return replace(
            tables,
            premium=self._table(tables.premium, self._before.premium),
            best_effort=self._table(tables.best_effort, self._before.best_effort),
        )

    def _table(self, table: Table, before: Table) -> Table:
        def row(new: dict[int, int], old: dict[int, int], spare: dict[int, int]) -> dict[int, int]:
            return new | {end: port for end, port in spare.items() if old[end] == self._port}

        if (alternates := before.alternates) is None:
            return table
        by_port = {
            port: row(ports, before.by_port.get(port, {}), alternates.by_port.get(port, {}))
            for port, ports in table.by_port.items()
        }
        return replace(
            table, nodes=row(table.nodes, before.nodes, alternates.nodes), by_port=by_port
        )


def _all_but(graph: Graph, link: int) -> object:
    arcs = [(a.link, a.tail, a.capacity, a.delay, a.weight) for a in graph.arcs if a.link != link]
    return arcs, graph.prohibited
