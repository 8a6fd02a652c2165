"""The programs that users run inside nodes."""

import os
import shutil

from qosnet.emulation.core.errors import EmulationError
from qosnet.topologies.text.errors import quoted

# Debian's, for the programs that scenarios often run.
PACKAGES = {
    "iperf": "iperf",
    "iperf3": "iperf3",
    "ip": "iproute2",
    "nft": "nftables",
    "nsenter": "util-linux",
    "ping": "iputils-ping",
    "ss": "iproute2",
    "tc": "iproute2",
    "tcpdump": "tcpdump",
    "traceroute": "traceroute",
    "xterm": "xterm",
}


def search_path() -> str:
    """An ordinary user is root inside a node, but may not have root's programs on the path."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def need_program(program: str, feature: str) -> None:
    if shutil.which(program, path=search_path()) is None:
        remedy = f": apt install {PACKAGES[program]}" if program in PACKAGES else ""
        raise EmulationError(f"{feature} needs {quoted(program)}, which was not found{remedy}")
