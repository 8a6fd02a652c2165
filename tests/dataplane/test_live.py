"""Real switches driving their kernels in the Mininet backend."""

import re

import pytest
from kernel_rig import needs
from real_backends import converge, converged, needs_mininet, until

from qosnet.emulation.core.addresses import node_address
from qosnet.emulation.core.backend import LinkCondition
from qosnet.protocols.calls.commands import PlaceCall, ReleaseCall
from qosnet.protocols.calls.events import CallAccepted

pytestmark = [needs_mininet, needs("ip", "tc", "ping", "getent", "nsenter")]

STATE = """
ip -4 rule; ip -4 route show table all; ip -4 neighbour; ip -4 -o address
for link in $(ip -4 -o address | grep -o 'link[0-9][0-9]*' | sort -u); do
    tc class show dev $link; tc filter show dev $link
done
"""


async def shell(backend, node, script):
    return await backend.nodes.run(node, ["sh", "-c", f"PATH=$PATH:/usr/sbin:/sbin; {script}"])


async def states(backend, nodes):
    return [sorted((await shell(backend, node, STATE)).splitlines()) for node in nodes]


async def answers(backend, node, target, wait=10):
    return " 1 received" in await shell(backend, node, f"ping -c 1 -W {wait} {target} || true")


async def until_states(backend, nodes, expected):
    async def same():
        return await states(backend, nodes) == expected

    await until(same)


async def place_call(backend, source, destination):
    async def accepted():
        return backend.observer.of(CallAccepted)

    backend.command(source, PlaceCall("c", destination, 10**6, flow_port=5000))
    await until(accepted)


async def test_names_resolve_inside_nodes():
    pairs = [["Köln", "New York"], ["New York", "7"]]
    async with converged("mininet", {"links": [{"endpoints": p} for p in pairs]}) as backend:
        for name, node in [("Köln", 0), ("koln", 0), ("New-York", 1), ("New_York", 1), ("n7", 2)]:
            assert (await shell(backend, 1, f"getent hosts {name}")).split()[0] == node_address(
                node
            )
        assert await answers(backend, 2, "Koln")


async def test_a_link_is_whole_after_20_flaps():
    async with converged("mininet", "ring:4") as backend:
        before = await states(backend, range(4))
        for flap in range(20):
            await backend.set_links({0: LinkCondition(carrier=False)})
            if flap % 4 == 0:  # the others are too short for the switches to follow
                await converge(backend, down=[0])
            await backend.set_links({0: LinkCondition()})
        await converge(backend)
        assert await states(backend, range(4)) == before
        assert await answers(backend, 0, "n1")


async def test_release_removes_all_of_a_call():
    async with converged("mininet", "line:3") as backend:
        before = await states(backend, range(3))
        await place_call(backend, 0, 2)
        during = ["\n".join(state) for state in await states(backend, range(3))]
        assert [bool(re.search("1:100 .* rate 1Mbit", s)) for s in during] == [True, True, False]
        assert [s.count("dport 5000") for s in during] == [2, 2, 0]
        backend.command(2, ReleaseCall("c"))
        await until_states(backend, range(3), before)


async def test_a_killed_switch_stops_forwarding_though_its_links_stay_up():
    async with converged("mininet", "line:3") as backend:
        before = await states(backend, [1])
        await place_call(backend, 0, 2)
        await backend.kill(1)
        assert not await answers(backend, 0, "n2", wait=0.1)
        assert not await answers(backend, 0, "n1", wait=0.1)
        backend.command(0, ReleaseCall("c"))
        await backend.revive(1)
        await until_states(backend, [1], before)
        await converge(backend)
        assert await answers(backend, 0, "n2")


@pytest.mark.parametrize(
    ("source", "settings"), [("ring:5", {"turns": "tree"}), ("hierarchy:2x3", {})]
)
async def test_every_pair_can_ping(source, settings):
    async with converged("mininet", source, **settings) as backend:
        nodes = range(len(backend.plan.topology.nodes))
        targets = " ".join(map(node_address, nodes))
        script = f"for t in {targets}; do for q in 0 184; do ping -c 1 -Q $q $t; done; done"
        for node in nodes:
            assert (await shell(backend, node, script)).count(" 1 received") == 2 * len(nodes)
