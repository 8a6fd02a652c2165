"""Kernel routes, checked by iproute2 against the tables' own lookup."""

import random
import socket

import pytest
from kernel_rig import Rig, isolated
from msgspec.structs import replace

from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core.addresses import node_address
from qosnet.node.kernel.netlink import messages
from qosnet.node.kernel.routes import blocks_of
from qosnet.protocols.core.tables import GroupRoute, Table

STAR = {"links": [{"endpoints": ["hub", leaf]} for leaf in "abc"]}
EF = "tos 0xb8"
FAR = range(4, 24)


def random_table(rng, turns):
    def some():
        return {node: rng.randrange(3) for node in FAR if rng.random() < 0.3}

    spans = [sorted(rng.choices(FAR, k=2)) for _ in range(3)]
    groups = [GroupRoute(("g",), (tuple(span),), rng.randrange(3)) for span in spans]
    return Table(some(), groups, {port: some() for port in range(2)} if turns else {})


def rerouted(table, rng):
    """The same destinations by other ports, as a premium table has."""

    def shuffled(ports):
        return {node: rng.randrange(3) for node in ports}

    groups = [replace(group, port=rng.randrange(3)) for group in table.groups]
    return Table(shuffled(table.nodes), groups, {p: shuffled(t) for p, t in table.by_port.items()})


@pytest.mark.parametrize("dscp_rules", [True, False], ids=["this kernel", "before Linux 6.12"])
@isolated
def test_the_kernel_follows_each_new_table(dscp_rules):
    rig, rng = Rig(STAR), random.Random(dscp_rules)
    plan = rig.plane.kernel_plan(0)
    rig.plane.switch_killed(0)
    rig.start(0, replace(plan, dscp_rules=dscp_rules and plan.dscp_rules))
    for turns in (False, True, True, False):
        best_effort = random_table(rng, turns)
        premium = rerouted(best_effort, rng)
        rig.install(0, best_effort, premium)
        for node in FAR:
            in_port = rng.choice([None, 0, 1, 2])
            arriving = "" if in_port is None else f"from {node_address(99)} iif link{in_port}"
            assert rig.port_taken(0, node, arriving) == best_effort.lookup(node, in_port)
            assert rig.port_taken(0, node, arriving, EF) == premium.lookup(node, in_port)


def test_a_group_becomes_a_few_prefixes():
    table = Table(groups=[GroupRoute(("g",), ((255, 766),), 7)])
    assert len(blocks_of(table, 0x0A000001)) == 2  # 10.0.1.0/24 and 10.0.2.0/24


@isolated
def test_only_differences_are_sent():
    rig = Rig(STAR)
    ports = dict.fromkeys(range(1, 500), 0)
    rig.install(0, Table(ports))
    with entered(rig.namespaces[0]):
        monitor = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    monitor.bind((0, 0x40))  # IPv4 routes
    # The kernel would pass over a repeated route in silence, but not one that has gone.
    rig.run(0, f"ip route del {node_address(300)}")
    del ports[9]
    rig.install(0, Table(ports | {5: 1}))
    kinds = [kind for _ in range(3) for kind, _ in messages(monitor.recv(4096))]
    assert kinds == [25, 24, 25]
    with pytest.raises(BlockingIOError):
        monitor.recv(4096, socket.MSG_DONTWAIT)


@isolated
def test_a_table_that_races_a_flap_is_made_good():
    rig = Rig(STAR)
    rig.install(0, Table({1: 0, 2: 1, 3: 1}))
    rig.set_link(1, False)
    rig.install(0, Table({1: 1, 2: 1}))  # before the switch has heard
    rig.set_link(1, True)
    rig.kernels[0].carrier(1, True)
    assert [rig.port_taken(0, node) for node in (1, 2, 3)] == [1, 1, None]
