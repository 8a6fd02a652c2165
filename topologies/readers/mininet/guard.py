"""Keeps stock Mininet from starting in a process that runs a user's script.

`fixLimits()`, which any `Mininet()` reaches, writes machine-wide sysctls. `cleanup()` kills
processes and deletes files that it never made. Mininet's classes are changed in place, so that a
script gets no others however it imports or subclasses them.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

is_expected = False  # whether it is qosnet that imports Mininet in this process


def do_nothing(*_: object, **__: object) -> None:
    return None


def expect_mininet() -> None:
    """Call it before importing Mininet, and then keep that from acting on the machine."""
    global is_expected
    is_expected = True
    # Mininet imports distutils only to compare versions of Open vSwitch. Python 3.12 has none, and
    # the copy in setuptools takes longer to load than fifty nodes take to build.
    no_versions = ModuleType("distutils.version")
    vars(no_versions)["StrictVersion"] = None
    sys.modules.setdefault("distutils.version", no_versions)


def graft(target: object) -> Callable[[type], SimpleNamespace]:
    """Puts the methods of the decorated class in `target`, and leaves in its name the old ones."""

    def decorate(source: type) -> SimpleNamespace:
        replaced = SimpleNamespace()
        for name, method in vars(source).items():
            if name == "__init__" or not name.startswith("__"):
                setattr(replaced, name, getattr(target, name, None))
                setattr(target, name, method)
        return replaced

    return decorate


def replace_function(module: ModuleType, name: str, new: Callable[..., Any]) -> None:
    """Also where Mininet's other modules have imported it by name."""
    old = getattr(module, name, None)
    for key, each in list(sys.modules.items()):
        if key.partition(".")[0] == "mininet" and old and getattr(each, name, None) is old:
            setattr(each, name, new)


def disarm() -> None:
    """Take from Mininet all that acts on the machine, or looks for Open vSwitch on it."""
    expect_mininet()
    from mininet import clean, moduledeps, net, node, nodelib, term, util

    for name in ("fixLimits", "sysctlTestAndSet", "ensureRoot", "mountCgroups"):
        replace_function(util, name, do_nothing)
    for name in ("moduleDeps", "modprobe", "rmmod"):
        replace_function(moduledeps, name, do_nothing)
    replace_function(term, "cleanUpScreens", do_nothing)
    replace_function(util, "numCores", os.cpu_count)
    clean.Cleanup.cleanup = clean.cleanup = clean.killprocs = do_nothing
    net.Mininet.inited = True
    for kind in [*vars(node).values(), *vars(nodelib).values()]:
        if isinstance(kind, type) and issubclass(kind, node.Node):
            for name in {"setup", "checkListening"} & vars(kind).keys():
                setattr(kind, name, staticmethod(do_nothing))

    def as_its_base(kind: Any, base: Any, *names: str) -> None:
        for name in names:
            setattr(kind, name, lambda *a, _name=name, **k: getattr(base, _name)(*a, **k))

    as_its_base(node.CPULimitedHost, node.Node, "config", "popen", "cleanup")
    as_its_base(nodelib.NAT, node.Node, "config", "terminate")
    as_its_base(node.UserSwitch, node.Switch, "__init__")
    node.CPULimitedHost.__init__ = lambda self, name, sched="cfs", **params: node.Node.__init__(
        self, name, **params
    )
    for kind in (node.NOX, node.Ryu):
        kind.__init__ = lambda self, name, *_, **params: node.Controller.__init__(
            self, name, **params
        )
    node.Controller.isAvailable = classmethod(lambda _: "controller")
    # Only OpenFlow needs a switch's name to hold a number.
    numbered = node.Switch.defaultDpid
    node.Switch.defaultDpid = lambda self, dpid=None: numbered(
        self, dpid or (None if any(map(str.isdigit, self.name)) else "0")
    )


def shadow_mininet(folder: Path, code: str) -> str:
    """A PYTHONPATH under which a script's own child runs `code` on importing Mininet."""
    (folder / "mininet").mkdir()
    (folder / "mininet" / "__init__.py").write_text(code)
    return os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
