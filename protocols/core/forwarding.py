"""The tables that a switch forwards by: link state's, under the routes that a protocol supplies."""

from collections.abc import Callable, Mapping

from msgspec.structs import replace

from qosnet.protocols.core.members import without
from qosnet.protocols.core.tables import Table, Tables

# Destination -> port, or None to drop its packets.
Routes = Mapping[int, int | None]


class Forwarding:
    """`tables` is replaced, never changed, and then `changed` is called."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._supplied: dict[str, Routes] = {}  # by traffic class
        self.suppliers: dict[str, str] = {}  # the protocol's name, by traffic class
        self.tables = self._computed = Tables(Table(), Table())

    def compute(self, tables: Tables) -> None:
        self._computed = tables
        self._update()

    def supply(self, protocol: str, routes: Mapping[str, Routes]) -> None:
        """For each traffic class given, replace the routes that were supplied before."""
        self.suppliers |= dict.fromkeys(routes, protocol)
        self._supplied |= routes
        self._update()

    def _update(self) -> None:
        tables = self._computed
        for name, routes in self._supplied.items():
            tables = replace(tables, **{name: _overlaid(getattr(tables, name), routes)})
        if tables != self.tables:
            self.tables = tables
            self._changed()


def _overlaid(table: Table, routes: Routes) -> Table:
    def row(ports: dict[int, int]) -> dict[int, int]:
        return {node: port for node, port in {**ports, **routes}.items() if port is not None}

    dropped = [node for node, port in routes.items() if port is None]
    groups = (replace(route, members=without(route.members, dropped)) for route in table.groups)
    return Table(
        row(table.nodes),
        [route for route in groups if route.members],
        {port: row(ports) for port, ports in table.by_port.items()},
    )
