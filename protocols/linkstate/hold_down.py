"""Spaces out the advertisements of load."""

from collections.abc import Callable

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.jitter import Jitter


class HoldDown:
    """Calls `action` when asked to, but not before the wait that `begin` started is over."""

    def __init__(self, context: Context, purpose: str, action: Callable[[], None]) -> None:
        self._context = context
        self._wait = context.settings.timers.advertise_hold_down
        self._jitter = Jitter(context.config, purpose)
        self._timer = context.timers.new(action)
        self._until = 0

    @property
    def asked(self) -> bool:
        return self._timer.due is not None

    def ask(self) -> None:
        self._timer.set_by(max(self._context.now, self._until))

    def cancel(self) -> None:
        self._timer.cancel()

    def begin(self) -> None:
        self._until = self._context.now + self._jitter(self._wait)

    def end_for_good(self) -> None:
        self._wait = self._until = 0
        if self.asked:
            self.ask()
