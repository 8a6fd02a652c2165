"""Runs Mininet scripts under `qosnet mn`, as root and as a user who is not."""

import os
import subprocess
from pathlib import Path

from real_backends import PATIENCE_S

from qosnet.node.kernel import linux

DROP_FROM_BOUNDING_SET, CAP_SYS_ADMIN = 24, 21
IMPORTS = """\
import os, re, subprocess, sys
from mininet.cli import CLI
from mininet.link import Intf, TCLink
from mininet.net import Mininet
from mininet.node import CPULimitedHost, Node, RemoteController
from mininet.topo import LinearTopo, SingleSwitchTopo
def answers(host, address):
    return " 1 received" in host.cmd("ping -c1 -W0.3", address)
def takes(ms, host, other):  # a busy machine makes some pings late, but none early
    said = (re.search(r"time=(\\S+)", host.cmd("ping -c1", other.IP()))[1] for _ in range(500))
    assert next(rtt for rtt in map(float, said) if rtt < ms + 1) >= ms
"""
# Those that Mininet's fixLimits() and its example linearbandwidth.py write.
SYSCTLS = (
    "fs/file-max kernel/pty/max net/core/wmem_max net/core/rmem_max net/core/netdev_max_backlog"
    " net/ipv4/tcp_rmem net/ipv4/tcp_wmem net/ipv4/neigh/default/gc_thresh1 net/ipv4/ip_forward"
    " net/ipv4/neigh/default/gc_thresh3 net/ipv4/route/max_size net/ipv4/tcp_congestion_control"
)


def sysctls():
    paths = (Path("/proc/sys", name) for name in SYSCTLS.split())
    return {path: path.read_text() for path in paths if path.exists()}


def without_privilege():
    """For `preexec_fn`: the program must then use a user namespace."""
    if os.geteuid() == 0:
        linux.call("prctl", DROP_FROM_BOUNDING_SET, CAP_SYS_ADMIN, 0, 0, 0)


def run_script(user, text, *words, **options):
    (user.folder / "my.py").write_text(IMPORTS + text)
    return user.run("mn", "--out=run", "my.py", *words, **{"input": ""} | options)


def start(user, *words, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return user.start(*words, text=True, **pipes, **options)


def output_of(process, commands="", status=0):
    output, _ = process.communicate(commands, timeout=3 * PATIENCE_S)
    assert process.returncode == status, output
    return output
