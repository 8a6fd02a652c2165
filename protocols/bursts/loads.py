"""The exchange of link loads between direct neighbours.

A switch is silent, and does not watch its ledger, until it is asked to or meets a burst.
Hearing a neighbour's load wakes it too, so the first burst wakes the network ahead of itself.
"""

from collections.abc import Callable

from qosnet.protocols.bursts.messages import LinkLoad, NeighbourLoad
from qosnet.protocols.bursts.meter import Meter
from qosnet.protocols.bursts.segments import LocalTables
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.link.neighbours import Neighbours


class Loads:
    def __init__(
        self, context: Context, ledger: Ledger, neighbours: Neighbours, reshaped: Callable[[], None]
    ) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._ledger = ledger
        self._neighbours = neighbours
        self._reshaped = reshaped
        self._sequence = 0
        self._heard: dict[int, int] = {}  # by port, the latest sequence number
        self._changed: set[int] = set()
        self._adjacency_changed = False
        self._held_until = 0
        self._on_change = context.timers.new(self._send_changes)
        self._periodic = context.timers.new(self._send_periodic)
        self.awake = False
        self.meter = Meter(context, ledger, self._note)
        self.tables = LocalTables(context, self.available)

    def available(self, port: int) -> int:
        """What neither reservations nor unreserved packets take of an outgoing link."""
        if port not in self._neighbours.up:
            return 0
        return max(0, self._ledger.residual[port] - self.meter.rates.get(port, 0))

    @property
    def complete(self) -> bool:
        """Every neighbour has told its loads."""
        return all(port in self._heard for port in self._neighbours.up)

    def wake(self) -> None:
        if self.awake:
            return
        self.awake = True
        self._ledger.watchers.append(self._note)
        self._send(self._neighbours.send, list(self._neighbours.up))
        self._schedule_periodic()

    def neighbour_up(self, port: int) -> None:
        self.tables.attach(port, self._neighbours.up[port].node)
        self._note_adjacency()

    def neighbour_down(self, port: int) -> None:
        self._heard.pop(port, None)
        self._note_adjacency()

    def receive(self, port: int, message: NeighbourLoad) -> None:
        if message.sequence > self._heard.get(port, 0):
            self._heard[port] = message.sequence
            if self.tables.report(port, message.links):
                self._reshaped()

    def _note(self, port: int) -> None:
        if self.awake:
            self._changed.add(port)
            self._on_change.set_by(max(self._context.now, self._held_until))

    def _note_adjacency(self) -> None:
        if self.awake:
            self._adjacency_changed = True
            self._on_change.set_by(self._context.now)

    def _send_changes(self) -> None:
        up = self._neighbours.up
        if self._adjacency_changed:
            # The shape of the tables is worth a reliable message; a load is soon out of date.
            self._send(self._neighbours.send, list(up))
        else:
            # No local segment leads back to where it began.
            ends = {self.tables.far_ends.get(port) for port in self._changed}
            ports = [port for port, neighbour in up.items() if ends != {neighbour.node}]
            self._send(self._neighbours.send_direct, ports)
        self._changed.clear()
        self._adjacency_changed = False
        self._held_until = self._context.now + self._settings.load_hold_down

    def _send_periodic(self) -> None:
        self._send(self._neighbours.send_direct, list(self._neighbours.up))
        self._schedule_periodic()

    def _schedule_periodic(self) -> None:
        self._periodic.set(self._context.now + max(self._settings.load_period, MILLISECOND))

    def _send(self, send: Callable[[int, NeighbourLoad], None], ports: list[int]) -> None:
        links = []
        for port, node in self.tables.far_ends.items():
            capacity = self._context.ports[port].capacity
            links.append(LinkLoad(port, node, capacity, capacity - self.available(port)))
        self._sequence += 1
        message = NeighbourLoad(self._sequence, tuple(links))
        for port in ports:
            send(port, message)
