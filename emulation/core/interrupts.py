"""Signals that end a run, and how to put them off while its results are written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def held_interrupts(*, until_repeated: bool = False) -> Iterator[None]:
    """The first of them is delivered on leaving, or else when Ctrl-C is pressed after it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in _ENDINGS}
    handlers = {key: each for key, each in handlers.items() if each not in (None, signal.SIG_IGN)}

    def release() -> None:
        while handlers:
            signal.signal(*handlers.popitem())
        if held:
            signal.raise_signal(held.pop())

    def hold(number: int, _: object) -> None:
        if not held:
            held.append(number)
        elif until_repeated and number == signal.SIGINT:
            release()
            signal.raise_signal(number)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        release()


@contextmanager
def endings_interrupt() -> Iterator[None]:
    """So that `kill`, `docker stop` and a closed terminal complete the folder as Ctrl-C does."""

    def interrupt(number: int, _: object) -> None:
        if number == signal.SIGHUP:
            signal.signal(number, lambda *_: None)  # the kernel and the shell each send one
        # The backends' handlers for SIGINT know when an interruption is safe.
        signal.raise_signal(signal.SIGINT)

    before = {number: signal.getsignal(number) for number in _ENDINGS}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, interrupt)
    if before[signal.SIGHUP] != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
