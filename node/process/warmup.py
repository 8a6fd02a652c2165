"""Readies the fork server's memory, so that each fork copies as few of its pages as can be."""

import gc
import sys

import trio

from qosnet.node.plugins import load_algorithms
from qosnet.node.process.collector import collect_seldom
from qosnet.node.switch import Switch
from qosnet.protocols.core.config import MILLISECOND, PortConfig, SwitchConfig

# The sizes in which Python allocates small objects, and how much of each size may lie free.
_SIZE_STEP = 16
_LARGEST_SMALL = 512
_GAP_BYTES = 64_000
_REHEARSALS = 4

_filling: list[object] = []


def warm_up() -> None:
    # Python rewrites code as it first runs it, and libraries fill caches. That can be shared.
    for _ in range(_REHEARSALS):
        trio.run(_rehearse)
    gc.collect()
    _fill_gaps()
    gc.freeze()  # a collection in a fork would otherwise write to every object
    collect_seldom()


async def _rehearse() -> None:
    """Let three throwaway switches in a ring find each other."""
    configs = [
        SwitchConfig(node, "", tuple(PortConfig(port, 1, 1) for port in range(3) if port != node))
        for node in range(3)
    ]
    switches = [Switch(config, load_algorithms(config.settings)) for config in configs]
    for switch in switches:
        switch.start(0)
    for now in range(0, 30 * MILLISECOND, 5 * MILLISECOND):
        await trio.lowlevel.checkpoint()
        for node, switch in enumerate(switches):
            for port, data in switch.poll(now).datagrams:
                switches[3 - node - port].receive(now, port, data)


def _fill_gaps() -> None:
    """A fork's new objects would land in the gaps between old ones, and copy a page for each."""
    overhead = sys.getsizeof(b"")
    for size in range(3 * _SIZE_STEP, _LARGEST_SMALL + 1, _SIZE_STEP):
        _filling.extend(bytes(size - overhead) for _ in range(_GAP_BYTES // size))
    _filling.extend(float(number) for number in range(_GAP_BYTES // (2 * _SIZE_STEP)))
