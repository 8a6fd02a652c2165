"""Ctrl-C waits for a moment when no record is half written. A second one does not."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Interruption(threading.local):
    """Only the main thread gets signals, so runs in other threads go on."""

    is_pending = False

    def deliver(self) -> None:
        if self.is_pending:
            self.is_pending = False
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        def defer(*_: object) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.is_pending = True

        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not is_default or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            was_pending, self.is_pending = self.is_pending, False
        if was_pending:
            raise KeyboardInterrupt


interruption = _Interruption()
