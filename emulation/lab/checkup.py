"""What this machine can do. Each feature of a backend is found by trying it on two switches."""

import os
import shlex
import shutil
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import trio

from qosnet.emulation.backends.choose import mininet_obstacle
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.programs.tools import PACKAGES, search_path
from qosnet.emulation.lab.api import Lab
from qosnet.node.kernel import linux

_PIP = f"{shlex.quote(sys.executable)} -m pip install"
# Each setting that forbids an ordinary user namespaces: the value that does, and one that allows.
_FORBIDDING = {
    "kernel.apparmor_restrict_unprivileged_userns": ("1", "0"),
    "kernel.unprivileged_userns_clone": ("0", "1"),
    "user.max_user_namespaces": ("0", "15000"),
}
_CONTAINER_MARKS = ("/.dockerenv", "/run/.containerenv")
_TOOLS = {
    "ping": "to try a path from inside a node",
    "traceroute": "to follow a path from inside a node",
    "iperf3": "to measure throughput from inside a node",
    "tc": "to look at a node's queues",
}
_STUDIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "matplotlib": "matplotlib",
    "dask": "dask[distributed]",
}


@dataclass(frozen=True)
class Finding:
    """`remedy` is a command where there is one, and None if nothing is missing."""

    feature: str
    works: bool
    detail: str
    remedy: str | None = None


def examine() -> Iterator[Finding]:
    yield _trial("sim", "virtual time, exact replay", "sim")
    yield _trial("loopback", "a process per switch, over UDP on 127.0.0.1", "loopback")
    mininet = _mininet()
    yield mininet
    if mininet.works:
        yield from _data_plane()
        yield from (_program(name, purpose, PACKAGES[name]) for name, purpose in _TOOLS.items())
    yield _program("tshark", "to read traces as Wireshark does", "tshark")
    missing = [shlex.quote(package) for name, package in _STUDIES.items() if not find_spec(name)]
    remedy = f"{_PIP} {' '.join(missing)}" if missing else None
    yield Finding("studies", not missing, "sweeps, charts and the routing bound", remedy)


def remedy_for(obstacle: str, root: Path = Path("/")) -> str:
    """For an obstacle that the trial of namespaces met."""
    for module in ("veth", "sch_htb"):
        if module in obstacle:
            return _on_the_kernel(f"modprobe {module}", root)
    steps = []
    for setting, (forbids, allows) in _FORBIDDING.items():
        with suppress(OSError):
            if (root / "proc/sys" / setting.replace(".", "/")).read_text().strip() == forbids:
                steps.append(_on_the_kernel(f"sysctl -w {setting}={allows}", root))
    if _is_container(root):
        steps.append("start the container with the options of docker/compose.yaml")
    return "; ".join(steps) or f"sudo {shlex.quote(shutil.which('qosnet') or sys.argv[0])} doctor"


def _is_container(root: Path) -> bool:
    return any((root / mark.lstrip("/")).exists() for mark in _CONTAINER_MARKS)


def _on_the_kernel(command: str, root: Path = Path("/")) -> str:
    """A container can neither load a module nor change a machine-wide setting."""
    return f"on the host, sudo {command}" if _is_container(root) else _as_root(command)


def _as_root(command: str) -> str:
    return command if os.geteuid() == 0 else f"sudo {command}"


def _mininet() -> Finding:
    obstacle = mininet_obstacle()
    if obstacle is None:
        modules = _on_the_kernel("modprobe -a sch_htb cls_u32")
        return _trial("mininet", "namespaces, kernel forwarding, shaped links", "mininet", modules)
    if not linux.available():
        remedy = "docker compose -f docker/compose.yaml run --rm lab"
    elif not find_spec("mininet"):
        remedy = f"{_PIP} mininet"
    else:
        remedy = remedy_for(obstacle)
    return Finding("mininet", False, obstacle, remedy)


def _data_plane() -> Iterator[Finding]:
    yield _program("nsenter", "for exec and shell", PACKAGES["nsenter"])
    yield _trial(
        "loss",
        "loss and silent failures for IP traffic",
        "mininet",
        _on_the_kernel("modprobe -a sch_ingress cls_bpf"),
        action=lambda lab: lab.impair(loss="1%"),
    )
    yield _trial(
        "netem",
        "the kernel delays IP traffic",
        "mininet",
        _on_the_kernel("modprobe sch_netem"),
        delay="netem",
    )
    yield _trial(
        "relay",
        "delays IP traffic where there is no netem",
        "mininet",
        _on_the_kernel("modprobe -a sch_ingress act_mirred"),
        delay="relay",
    )


def _trial(
    feature: str,
    purpose: str,
    backend: str,
    remedy: str | None = None,
    *,
    delay: str = "off",
    action: Callable[[Lab], Awaitable[object]] = Lab.converge,
) -> Finding:
    async def attempt() -> None:
        async with Lab("line:2", backend=backend, settings={"dataplane.delay": delay}) as lab:
            await action(lab)

    try:
        trio.run(attempt)
    except (EmulationError, OSError) as error:
        return Finding(feature, False, str(error), remedy)
    return Finding(feature, True, purpose)


def _program(name: str, purpose: str, package: str) -> Finding:
    if shutil.which(name, path=search_path()):
        return Finding(name, True, purpose)
    if sys.platform == "darwin":
        return Finding(
            name, False, purpose, f"brew install {package.replace('tshark', 'wireshark')}"
        )
    return Finding(name, False, purpose, _as_root(f"apt install {package}"))
