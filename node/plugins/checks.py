"""What each kind of plug-in must return."""

from functools import partial
from math import isnan
from numbers import Real
from reprlib import repr as short
from typing import Any, NoReturn

from qosnet.node.plugins.guards import (
    Check,
    PluginError,
    defined_at,
    describe_error,
    file_of,
    guarded,
)
from qosnet.protocols.calls.predictors import Predictor
from qosnet.protocols.core.admission import Admission
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.routing.policies import CallPolicy, fault_in
from qosnet.protocols.routing.weights import PathWeight

_ATTRIBUTES = (
    (PathWeight, "empty"),
    (Predictor, "looks_ahead"),
    *((Protocol, name) for name in ("name", "messages", "counters")),
)


def guard_methods(plugin: object, label: str) -> None:
    """Wraps the methods that a switch calls, on this instance only."""
    checks: list[tuple[type, str, Check]] = [
        (PathWeight, "prepend", _WeightCheck()),
        (CallPolicy, "route", _route_fault),
        (Predictor, "allowance", _allowance_fault),
        (Admission, "admit", verdict_fault),
    ]
    if isinstance(plugin, PathWeight):
        object.__setattr__(plugin, "_blame", partial(_blame_weights, label, plugin.prepend))
    for base, method, check in checks:
        if isinstance(plugin, base):
            object.__setattr__(plugin, method, guarded(getattr(plugin, method), label, check))
    # They may be properties, which the switch reads with no guard.
    for base, name in _ATTRIBUTES:
        if isinstance(plugin, base):
            guarded(getattr, label, failed="cannot be made: it failed")(plugin, name)


def verdict_fault(verdict: object, *_: object) -> str | None:
    # NumPy has a bool of its own.
    if type(verdict).__name__ in ("bool", "bool_"):
        return None
    return f"True or False: `admit` returned {short(verdict)}"


class _WeightCheck:
    """Each weight must be comparable with the one before it."""

    def __init__(self) -> None:
        self._last: Any = None

    def __call__(self, weight: Any, *_: object) -> str | None:
        last, self._last = weight if self._last is None else self._last, weight
        try:
            if weight < last or weight >= last:
                return None
        except (TypeError, ValueError):
            pass
        other = "" if last is weight else f" and {short(last)}"
        return f"weights that `<` can order: `prepend` returned {short(weight)}{other}"


def _blame_weights(label: str, prepend: object, error: Exception) -> NoReturn:
    """A search compares pairs of weights that `_WeightCheck` has not."""
    if isinstance(error, PluginError):
        raise error
    file = file_of(label)
    raise PluginError(
        f"{label} failed to give weights that `<` can order"
        f"{describe_error(error, file)}{defined_at(prepend, file)}"
    ) from error


def _route_fault(route: Any, graph: Any, request: Any) -> str | None:
    fault = None if route is None else fault_in(graph, route, request)
    return fault and f"a valid route: {fault}"


def _allowance_fault(allowance: object, *_: object) -> str | None:
    if isinstance(allowance, Real) and not isinstance(allowance, bool) and not isnan(allowance):
        return None
    return f"a number: `allowance` returned {short(allowance)}"
