"""What changes when very many switches share a machine, tried on a few."""

import pytest
from real_backends import converge, converged, needs_mininet, until

from qosnet.emulation.backends.process import backend as processes
from qosnet.emulation.core import addresses
from qosnet.emulation.core.backend import LinkCondition
from qosnet.node.plugins import load_algorithms
from qosnet.node.switch import Switch
from qosnet.protocols.core.config import MILLISECOND, SECOND, Intervals, PortConfig, SwitchConfig


@needs_mininet
async def test_a_crowd_has_its_kernel_routes_when_converged_and_hears_of_carrier(monkeypatch):
    async def routes_of(node):
        return await backend.nodes.run(node, ["cat", "/proc/net/fib_trie"])

    async def hears_of_failure():
        return 0 not in (await backend.ask([0], "status"))[0].adjacent

    monkeypatch.setattr(processes, "_CROWD", 2)
    async with converged("mininet", "ring:4", timers=Intervals(dead=600 * SECOND)) as backend:
        for other in range(4):
            assert addresses.node_address(other) in await routes_of(0)
        await backend.set_links({0: LinkCondition(carrier=False)})
        await until(hears_of_failure)
        await backend.set_links({0: LinkCondition()})
        await converge(backend)


@pytest.mark.parametrize(("lag", "gives_up_at"), [(0, 4), (SECOND, 12)])
def test_machine_lag_puts_off_the_death_of_a_silent_neighbour(lag, gives_up_at):
    configs = [SwitchConfig(node, str(node), (PortConfig(0, 10**9, 0),)) for node in (0, 1)]
    ours, theirs = pair = [Switch(c, load_algorithms(c.settings)) for c in configs]
    for switch in pair:
        switch.start(0)
    for now in range(0, 10 * MILLISECOND, MILLISECOND):
        for sender, receiver in ((ours, theirs), (theirs, ours)):
            for port, data in sender.poll(now).datagrams:
                receiver.receive(now, port, data)
    ours.expect_lag(lag)
    while True:
        deadline = ours.poll(now).deadline
        if not ours.describe(now, "status").adjacent:
            break
        now = deadline
    assert now // SECOND == gives_up_at
