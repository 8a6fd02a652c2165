"""Unreserved traffic: how much of it a link takes, and how much it carries."""

from collections.abc import Callable

from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger

WINDOW = 50 * MILLISECOND
# A link's buffer holds this long a stretch of what reservations leave, and at least 16 kB.
_BUFFER_TIME = 10 * MILLISECOND
_LEAST_BUFFER = 16_000 * 8 * SECOND


class Meter:
    """A leaky bucket on each link, drained by the bandwidth that is not reserved."""

    def __init__(self, context: Context, ledger: Ledger, changed: Callable[[int], None]) -> None:
        self._context = context
        self._residual = ledger.residual
        self._changed = changed
        self._backlog: dict[int, tuple[int, int]] = {}  # when, and bits × 10⁹ to keep it whole
        self._bytes: dict[int, int] = {}
        self._timer = context.timers.new(self._measure)
        self.rates: dict[int, int] = {}  # over the last window

    def has_room(self, port: int, size: int) -> bool:
        residual = self._residual.get(port, 0)
        buffer = max(_LEAST_BUFFER, residual * _BUFFER_TIME)
        return residual > 0 and self._backlog_with(port, size) <= buffer

    def admit(self, port: int, size: int) -> bool:
        if not self.has_room(port, size):
            return False
        now = self._context.now
        self._backlog[port] = (now, self._backlog_with(port, size))
        self._bytes[port] = self._bytes.get(port, 0) + size
        self._timer.set_by(now + WINDOW)
        return True

    def _backlog_with(self, port: int, size: int) -> int:
        then, backlog = self._backlog.get(port, (0, 0))
        drained = (self._context.now - then) * self._residual[port]
        return max(0, backlog - drained) + size * 8 * SECOND

    def _measure(self) -> None:
        before = self.rates
        self.rates = {port: size * 8 * SECOND // WINDOW for port, size in self._bytes.items()}
        self._bytes = {}
        if self.rates:
            self._timer.set(self._context.now + WINDOW)
        for port in before | self.rates:
            if before.get(port) != self.rates.get(port):
                self._changed(port)
