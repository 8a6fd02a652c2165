"""Stops a call into a user's code that does not return.

A thread looks at the other threads' stacks a few times per second, so a call itself pays nothing.
"""

import atexit
import faulthandler
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from types import CodeType, FrameType
from typing import Any, NamedTuple

LIMIT_VARIABLE = "QOSNET_PLUGIN_LIMIT"
_DEFAULT_LIMIT = "10s"
_TICK_S = 0.25
_SHORTEST_TICK_S = 0.05  # for a short limit
_LONGEST_TICK_S = 1.0  # any more is taken for a suspension of the process
_WAITING_FACTOR = 3  # waiting for other threads, or for a disk, may be the machine's fault
_LAST_RESORT_S = 5  # after the limit
LAST_RESORT = signal.SIGPROF
LAST_RESORT_MEANS = "which ends a plug-in that is stuck in C code; standard error has its line"
_DEBUGGERS = ("bdb", "pydevd", "_pydevd")


class Overrun(NamedTuple):
    what: str
    lines: list[tuple[str, int]]  # the stack, from the inside out


# By the frame of the guard, which takes its entry out.
overruns: dict[FrameType, Overrun] = {}


class Interrupt(BaseException):
    """Raised inside the call."""


class _Insist(Interrupt):
    """For code that caught the first. This is made in that code's thread, so it can trace it."""

    def __init__(self) -> None:
        for frame in _stack(sys._getframe(1)):
            if frame in overruns:
                sys.settrace(_raise_in_handler)
                return
            frame.f_trace = _raise_in_handler


def _raise_in_handler(frame: FrameType, event: str, _: object) -> Any:
    is_theirs = frame.f_globals.get("__name__", "").startswith("qosnet_plugin")
    if event == "line" and is_theirs and not overruns.keys().isdisjoint(_stack(frame)):
        raise Interrupt
    return None


def take_overrun(guard: FrameType) -> Overrun | None:
    overrun = overruns.pop(guard, None)
    if overrun and sys.gettrace() is _raise_in_handler:
        sys.settrace(None)
    return overrun


class _Times(NamedTuple):
    computing: float
    waiting: float
    elapsed: float


class _Clock:
    """Of the thread that makes it. Waiting for a turn on a processor counts as neither time."""

    def __init__(self) -> None:
        self._processor = time.CLOCK_PROCESS_CPUTIME_ID
        self._statistics = ""
        with suppress(AttributeError, OSError):  # not on macOS
            self._processor = time.pthread_getcpuclockid(threading.get_ident())
            self._statistics = f"/proc/{os.readlink('/proc/thread-self')}/schedstat"

    def read(self, now: float) -> _Times:
        computing, queued = time.process_time(), 0.0
        with suppress(OSError):
            computing = time.clock_gettime(self._processor)
            with open(self._statistics, "rb") as file:
                queued = int(file.read().split()[1]) / 1e9
        return _Times(computing, now - computing - queued, now)


class Watchdog:
    """Watches every frame that runs `guard`, for as long as something refers to it."""

    def __init__(self, guard: CodeType) -> None:
        self.limit = inf
        self.clocks: dict[int, _Clock] = {}  # by thread
        self._guard = guard
        self._began: dict[FrameType, _Times] = {}
        self._stopped: set[FrameType] = set()
        self._now = self._looked = time.monotonic()

    def look(self) -> None:
        before, self._looked = self._looked, time.monotonic()
        self._now += min(self._looked - before, _LONGEST_TICK_S)
        began: dict[FrameType, _Times] = {}
        for thread, top in sys._current_frames().items():
            stack = list(_stack(top))
            guards = [frame for frame in stack if frame.f_code is self._guard]
            if not guards or any(map(_is_debugger, stack)):
                continue
            clock = self.clocks.get(thread)
            now = clock.read(self._now) if clock else _Times(time.process_time(), 0, 0)
            began |= {frame: self._began.get(frame, now) for frame in guards}
            if not overruns.keys().isdisjoint(guards):
                _interrupt(thread, guards[-1], _Insist)
            elif self._excess(began[guards[-1]], now, 1) and self._stopped.isdisjoint(guards):
                # Of plug-ins that call each other, blame the innermost that took much of the time.
                blamed = next(frame for frame in guards if self._excess(began[frame], now, 0.5))
                lines = [(frame.f_code.co_filename, frame.f_lineno) for frame in stack]
                overruns[blamed] = Overrun(self._excess(began[guards[-1]], now, 1), lines)
                self._stopped.add(blamed)
                _interrupt(thread, blamed, Interrupt)
        self._began = began
        self._stopped &= began.keys()

    def _excess(self, began: _Times, now: _Times, share: float) -> str:
        if now.computing - began.computing > share * self.limit:
            return f"it computed for {self.limit:g} s"
        if now.waiting - began.waiting > share * self.limit * _WAITING_FACTOR:
            return f"it waited for {self.limit * _WAITING_FACTOR:g} s"
        if _process.is_live and now.elapsed - began.elapsed > share * self.limit * _WAITING_FACTOR:
            return f"it held up the switch for {self.limit * _WAITING_FACTOR:g} s"
        return ""


class _Process:
    """What there is one of, and a fork does not inherit."""

    is_ours = False
    is_live = False

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.lock = threading.Lock()
        self.watchdog: weakref.ref[Watchdog] | None = None
        self.thread = threading.local()
        self.has_timers = False

    def take_signals(self) -> None:
        """A handler that does nothing still lets Python deliver an interrupt in a long C call."""
        if signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
            signal.signal(signal.SIGURG, lambda *_: None)
        timers = (signal.SIGVTALRM, LAST_RESORT)
        if self.is_ours and all(signal.getsignal(each) == signal.SIG_DFL for each in timers):
            signal.signal(signal.SIGVTALRM, lambda *_: None)
            faulthandler.register(LAST_RESORT, 2, all_threads=False, chain=True)
            self.has_timers = True
            atexit.register(self.set_timers, None)

    def set_timers(self, limit: float | None) -> None:
        """They run out only if C code keeps the watchdog from running. None stops them for good."""
        with self.lock:
            if self.has_timers:
                last = 0 if limit is None or limit == inf else limit + _LAST_RESORT_S
                signal.setitimer(signal.ITIMER_VIRTUAL, last and 2 * _TICK_S, _TICK_S)
                signal.setitimer(signal.ITIMER_PROF, last)
                self.has_timers = limit is not None


_process = _Process()
os.register_at_fork(after_in_child=_process.forget)


def claim_process() -> None:
    """This is no user's program, so a call that nothing else can stop may end it."""
    _process.is_ours = True


def begin_real_time() -> None:
    """From now on a busy machine is no excuse: switches that all loop would share it for long."""
    _process.is_live = True


def watch(guard: CodeType) -> Watchdog:
    """Keep the result while calls may come. Raises ValueError for a bad limit."""
    limit = _read_limit()
    if not hasattr(_process.thread, "clock"):
        _process.thread.clock = _Clock()
        if threading.current_thread() is threading.main_thread():
            _process.take_signals()
    with _process.lock:
        watchdog = _process.watchdog() if _process.watchdog else None
        if watchdog is None:
            watchdog = Watchdog(guard)
            _process.watchdog = weakref.ref(watchdog)
            threading.Thread(
                target=_keep_looking, args=[_process.watchdog, limit], name="watchdog", daemon=True
            ).start()
    watchdog.clocks[threading.get_ident()] = _process.thread.clock
    if watchdog.limit != limit:
        watchdog.limit = limit
        _process.set_timers(limit)
    return watchdog


def _read_limit() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_LIMIT
    if text == "off":
        return inf
    with suppress(ValueError):
        if 0 < (limit := float(text.removesuffix("s"))) <= 1e6:
            return limit
    raise ValueError(f"{LIMIT_VARIABLE} takes seconds, like 60s, or off; not {text!r}")


def _keep_looking(reference: "weakref.ref[Watchdog]", limit: float) -> None:
    while True:
        time.sleep(min(_TICK_S, max(limit / 2, _SHORTEST_TICK_S)))
        watchdog = reference()
        if watchdog is None:
            if _process.watchdog is reference:
                _process.set_timers(inf)
            return
        limit = watchdog.limit
        _process.set_timers(limit)
        watchdog.look()
        del watchdog


def _interrupt(thread: int, guard: FrameType, kind: type[Interrupt]) -> None:
    import ctypes  # only now, since every command imports this file

    if guard not in _stack(sys._current_frames().get(thread)):
        overruns.pop(guard, None)  # it has returned after all
        return
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(kind))
    if thread == threading.main_thread().ident:
        signal.pthread_kill(thread, signal.SIGURG)  # ends a sleep


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _is_debugger(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(_DEBUGGERS)
