"""Finds a backend by name, and the best one that this machine can run."""

import subprocess
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from qosnet.emulation.backends.process.commands import python_command
from qosnet.emulation.core.backend import Backend, without_switches
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import linux
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_CLASSES = {
    "mininet": "MininetBackend",
    "loopback": "LoopbackBackend",
    "sim": "SimBackend",
    "model": "ModelBackend",
}
BACKENDS = ("auto", *_CLASSES)


@cache
def mininet_obstacle() -> str | None:
    """Why the mininet backend cannot run here, found by trying. None if it can."""
    if not linux.available():
        return "network namespaces need Linux"
    if find_spec("mininet") is None:
        return "the Python package mininet is not installed"
    with subprocess.Popen(
        python_command("qosnet.emulation.backends.mininet.isolation"),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as probe:
        import_module("qosnet.emulation.backends.process.backend")  # needed either way, and slow
        _, complaint = probe.communicate()
    if probe.returncode == 0:
        return None
    return complaint.strip().rpartition("\n")[2] or "a trial of namespaces was killed"


def obstacle_to(name: str) -> str | None:
    """Why this machine cannot run a backend. None if it can."""
    return mininet_obstacle() if name == "mininet" else None


def with_switches(name: str, what: str) -> tuple[type[Backend], str]:
    """As `choose_backend`, for something that needs switches."""
    kind, why = choose_backend(name)
    if not kind.runs_switches:
        raise without_switches(what, kind)
    return kind, why


def choose_backend(name: str) -> tuple[type[Backend], str]:
    """The backend's class, and for `auto` one line on why it is that one."""
    if name not in BACKENDS:
        raise InputError(
            f"unknown backend {quoted(name)}{suggestion(name, BACKENDS)}"
            f" (there are {', '.join(BACKENDS)})"
        )
    why = ""
    obstacle = obstacle_to("mininet" if name == "auto" else name)
    if name == "auto":
        name = "loopback" if obstacle else "mininet"
        why = f"Using the {name} backend: {obstacle or 'this machine allows network namespaces'}."
    elif obstacle:
        raise EmulationError(
            f"the mininet backend cannot run here: {obstacle}. Use --backend loopback"
        )
    return backend_class(name), why


def backend_class(name: str) -> type[Backend]:
    """Whether or not this machine can run it. Only the one that is asked for is imported."""
    module = import_module(f"qosnet.emulation.backends.{name}.backend")
    kind: type[Backend] = getattr(module, _CLASSES[name])
    return kind
