"""Makes this process one in which a Mininet script builds its network only on paper."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from multiprocessing import context
from pathlib import Path
from typing import Any

from qosnet.topologies.readers.mininet import guard

# Even for their output, these are not run.
_ACTING = re.compile(
    r"(?<![\w.-])(sudo|mn|mnexec|sysctl|p?kill|killall|ovs-\w+|tc|ip|ifconfig|iptables|modprobe"
    r"|rmmod|service|systemctl|rm|mount)(?![\w./-])|/proc/sys"
    # These would lead a Python past the stand-in for Mininet.
    r"|\bPYTHONPATH\b|\benv +-i?\s|\bpython[\d.]* +(-\w+ +)*-[a-zA-Z]*[IE]"
)
# Nor may a program that is run reach these. `sudo` would drop the stand-in for Mininet.
_REFUSED = ("sudo", "mn", "mnexec", "sysctl", "pkill", "killall", "ovs-vsctl")
_REFUSAL = '#!/bin/sh\necho "qosnet: reading a topology may not run ${0##*/}" >&2\nexit 1\n'
_MOST_SLEEPS = 100_000  # a script that polls for a controller would do so for ever


class Started(BaseException):
    """Ends the script where its network would begin to run."""


class Paper:
    """`nets` are the script's networks so far, and `links` all their links, however made.

    `shadow` is the folder that has the stand-in for Mininet, for the script's children.
    """

    def __init__(self, note: Callable[[str], None], shadow: Path) -> None:
        self.nets: list[Any] = []
        self.links: list[Any] = []
        self.is_started = False
        self._sleeps = 0
        self._note = note
        guard.disarm()
        self._hollow_mininet()
        self._withhold_programs(shadow)

    def _stop(self, *_: object, **__: object) -> None:
        self.is_started = True
        raise Started

    def _skip_sleep(self, _seconds: object) -> None:
        self._sleeps += 1
        if self._sleeps > _MOST_SLEEPS:
            if self.nets:
                self._stop()
            raise TimeoutError("it waits for something that does not happen while it is only read")

    def _hollow_mininet(self) -> None:
        from mininet import cli, link, net, node, nodelib, util

        paper = self

        @guard.graft(net.Mininet)
        class StockNet:
            def __init__(self, *arguments: Any, **options: Any) -> None:
                paper.nets.append(self)
                StockNet.__init__(self, *arguments, **options)

            start = ping = iperf = paper._stop
            configureControlNetwork = startTerms = staticArp = stop = guard.do_nothing

        @guard.graft(link.Link)
        class StockLink:
            def __init__(self, *arguments: Any, **options: Any) -> None:
                StockLink.__init__(self, *arguments, **options)
                paper.links.append(self)

            makeIntfPair = guard.do_nothing

        @guard.graft(node.Node)
        class StockNode:
            startShell = terminate = sendCmd = guard.do_nothing
            popen = paper._stop

            def cmd(self, *_: object, **__: object) -> str:
                return ""

            def addIntf(self, intf: Any, port: int | None = None, *_: Any, **__: Any) -> None:
                StockNode.addIntf(self, intf, port, guard.do_nothing)

        def remember(self: Any, **options: Any) -> dict[str, Any]:
            self.params = options
            return dict(link.Intf.config(self, **options))

        link.TCIntf.config = remember
        cli.CLI.__init__ = paper._stop
        node.Controller.start = guard.do_nothing
        for kind in (node.OVSSwitch, node.UserSwitch, node.IVSSwitch, nodelib.LinuxBridge):
            kind.start = paper._stop
        guard.replace_function(util, "quietRun", lambda *_, **__: "")
        guard.replace_function(util, "errRun", lambda *_, **__: ("", "", 0))
        # Scripts check for root, and wait for controllers.
        os.getuid = os.geteuid = lambda: 0
        time.sleep = self._skip_sleep

    def _withhold_programs(self, shadow: Path) -> None:
        """A program may work out the topology. One whose output nobody reads acts instead."""
        paper = self
        for name in _REFUSED:
            (shadow / name).write_text(_REFUSAL)
            (shadow / name).chmod(0o755)

        def guarded(given: Any) -> dict[str, str]:
            variables = dict(os.environ if given is None else given)
            for name, default in (("PATH", os.defpath), ("PYTHONPATH", "")):
                paths = [str(shadow), variables.get(name, default)]
                variables[name] = os.pathsep.join(filter(None, paths))
            return variables

        def withheld(command: object) -> int:
            paper._note(f"script: did not run `{command}`")
            return 0

        @guard.graft(subprocess.Popen)
        class Stock:
            def __init__(self, args: Any, *more: Any, **options: Any) -> None:
                line = " ".join(map(str, args)) if isinstance(args, list | tuple) else str(args)
                if options.get("stdout") != subprocess.PIPE or _ACTING.search(line):
                    withheld(line)
                    args, options = "exit 0", options | {"shell": True, "executable": None}
                options["env"] = guarded(options.get("env"))
                Stock.__init__(self, args, *more, **options)

        def refuse_the_rest(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
                if str(arguments[0]).startswith(("/proc/sys", "/sys/")):
                    raise PermissionError(f"reading a topology may not write {arguments[0]}")
            elif event in ("os.exec", "os.system", "os.posix_spawn"):
                raise PermissionError("reading a topology may not start other programs")

        os.system = withheld
        vars(subprocess)["_USE_POSIX_SPAWN"] = False
        # A worker that is not forked would import Mininet afresh, from this process's own path.
        for kind in (context.SpawnProcess, context.ForkServerProcess):
            setattr(kind, "_Popen", vars(context.ForkProcess)["_Popen"])  # noqa: B010
        sys.addaudithook(refuse_the_rest)
