"""Refuses at the start a network that this machine has no room for."""

import os
import resource
from contextlib import suppress

from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel.machine import free_memory
from qosnet.topologies.model import Topology

_SPARE_DESCRIPTORS = 48
# Measured, and rounded down so that nothing is refused that would have run.
_BYTES_PER_SWITCH = 3_000_000
_BYTES_PER_KNOWN_LINK = 1_000
_ADVICE = "use a smaller network or --backend sim"


def claim_descriptors(count: int) -> None:
    """Raise this process's limit on open files, if it must be, to allow `count` more."""
    needed = count + len(os.listdir("/dev/fd")) + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= 2 * needed:
        return
    # Twice as many where that is allowed, for flows, clients and other runs in this process.
    for wanted in (2 * needed, hard, needed):
        if wanted >= needed:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
    raise EmulationError(
        f"this network needs {needed:,} file descriptors, and the limit is {max(soft, hard):,}:"
        f" raise it (ulimit -n), or {_ADVICE}"
    )


def check_memory(topology: Topology) -> None:
    flat = not any(node.group for node in topology.nodes)
    known = len(topology.links) if flat else 0
    switches = len(topology.switches())
    needed = switches * (_BYTES_PER_SWITCH + known * _BYTES_PER_KNOWN_LINK)
    free = free_memory()
    if free is not None and needed > free:
        raise EmulationError(
            f"{switches:,} switch processes need about {needed / 1e6:,.0f} MB of memory,"
            f" and {free / 1e6:,.0f} MB are free: {_ADVICE}"
        )
