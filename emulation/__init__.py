"""Running a network, and planning on one without running it.

The names in `__all__` are public: see docs/reference/api.md. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qosnet.emulation.core.errors import EmulationError
    from qosnet.emulation.lab.api import Lab, Outcome
    from qosnet.emulation.lab.capture import Capture
    from qosnet.emulation.planning.bound import saturate_bound
    from qosnet.emulation.planning.loads import LoadPlan, draw_loads, plan_loads
    from qosnet.emulation.planning.routes import CallPlan, RoutePlan, plan_call, plan_routes
    from qosnet.emulation.planning.turns import TurnPlan, plan_turns
    from qosnet.emulation.results.result import Result
    from qosnet.emulation.runner.bounds import DelayBounds, delay_bounds
    from qosnet.emulation.runner.runs import run
    from qosnet.emulation.studies.sweep.running import sweep

# Imported on first use: every command, and every switch process, passes through this package.
_MODULES = {
    "CallPlan": "planning.routes",
    "Capture": "lab.capture",
    "DelayBounds": "runner.bounds",
    "EmulationError": "core.errors",
    "Lab": "lab.api",
    "LoadPlan": "planning.loads",
    "Outcome": "lab.api",
    "Result": "results.result",
    "RoutePlan": "planning.routes",
    "TurnPlan": "planning.turns",
    "delay_bounds": "runner.bounds",
    "draw_loads": "planning.loads",
    "plan_call": "planning.routes",
    "plan_loads": "planning.loads",
    "plan_routes": "planning.routes",
    "plan_turns": "planning.turns",
    "run": "runner.runs",
    "saturate_bound": "planning.bound",
    "sweep": "studies.sweep.running",
}

__all__ = [
    "CallPlan",
    "Capture",
    "DelayBounds",
    "EmulationError",
    "Lab",
    "LoadPlan",
    "Outcome",
    "Result",
    "RoutePlan",
    "TurnPlan",
    "delay_bounds",
    "draw_loads",
    "plan_call",
    "plan_loads",
    "plan_routes",
    "plan_turns",
    "run",
    "saturate_bound",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
