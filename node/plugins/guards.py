"""Runs a user's code, and turns its faults into one line that names its file and line."""

import sys
from collections.abc import Callable
from pathlib import Path
from traceback import walk_tb
from typing import Any

from qosnet.node.watchdog import LIMIT_VARIABLE, Interrupt, overruns, take_overrun, watch

# Given a result and the arguments that led to it: what it should have been, if it is wrong.
Check = Callable[..., str | None]


class PluginError(ValueError):
    """A name that gives no usable plug-in, or a plug-in that went wrong."""


def guarded(
    function: Callable[..., Any], label: str, check: Check | None = None, *, failed: str = "failed"
) -> Callable[..., Any]:
    """`function`, raising PluginError for whatever goes wrong in it.

    `label` is `file.py:Class` or `file.py`. Wrap once, and call many times.
    """
    file = file_of(label)

    def call(*arguments: Any) -> Any:
        try:
            result = function(*arguments)
            fault = check and check(result, *arguments)
        except BaseException as error:
            if overruns:
                _raise_if_stopped(f"{label} {failed}", file)
            if isinstance(error, PluginError | Interrupt | KeyboardInterrupt):
                raise  # the first two are about a plug-in that this one called, or its caller
            what = describe_error(error, file)
            if not what.startswith(" at line"):  # it was never entered, as with wrong arguments
                what += defined_at(function, file)
            raise PluginError(f"{label} {failed}{what}") from error
        if overruns:  # it may have caught the interrupt
            _raise_if_stopped(f"{label} {failed}", file)
        if fault:
            raise PluginError(f"{label} failed to give {fault}{defined_at(function, file)}")
        return result

    try:
        vars(call)["watchdog"] = watch(call.__code__)
    except ValueError as error:
        raise PluginError(str(error)) from None
    return call


def file_of(label: str) -> Path:
    return Path(label if label.endswith(".py") else label.rpartition(":")[0])


def _raise_if_stopped(who: str, file: Path) -> None:
    if overrun := take_overrun(sys._getframe(1)):
        where = next((f" at line {line}" for name, line in overrun.lines if Path(name) == file), "")
        raise PluginError(
            f"{who}{where}: {overrun.what} without returning."
            f" If it needs longer, raise {LIMIT_VARIABLE}"
        ) from None


def describe_error(error: BaseException, file: Path) -> str:
    """The last line of that file that the error passed, and the error."""
    frames = walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if Path(frame.f_code.co_filename) == file]
    where = f" at line {lines[-1]}" if lines else ""
    text = " ".join(str(error).splitlines())
    return f"{where}: {type(error).__name__}" + (f": {text}" if text else "")


def defined_at(function: object, file: Path) -> str:
    code = getattr(function, "__code__", None)
    if code is None or Path(code.co_filename) != file:
        return ""
    return f" (`{code.co_name}` is at line {code.co_firstlineno})"
