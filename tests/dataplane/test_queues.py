"""Classes and pinned calls, as tc and the kernel's counters see them."""

import re
import socket

import pytest
from kernel_rig import Rig, isolated, needs, wait_for
from msgspec.structs import replace

from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core.addresses import UDP_PORT, end_address, node_address
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import queues, tc
from qosnet.protocols.calls.events import Pinned, Unpinned
from qosnet.protocols.core.tables import Table

ASSURED = {8 * grade + 2 * drop for grade in (1, 2, 3, 4) for drop in (1, 2, 3)}


def pin(node, in_port, port, *, key=1, destination=2, flow_port=5000):
    name = f"c{key}"
    return Pinned(0, node, key, name, 0, destination, flow_port, in_port, port, 10**6, 10**6, 0)


def udp(rig, node):
    with entered(rig.namespaces[node]):
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


def sent_by_class(rig, node, port):
    text = rig.run(node, f"tc -s class show dev link{port}")
    found = re.findall(r"class htb 1:(\w+) parent.*\n Sent (\d+) bytes", text)
    return {number: int(size) for number, size in found}


@isolated
def test_every_dscp_meets_its_class():
    rig = Rig("line:2")
    rig.route_line()
    rig.run(0, "ip -6 address flush dev link0")
    sender = udp(rig, 0)
    for dscp in range(64):
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2 | 1)
        # The protocol's port at a node's own address earns no priority.
        sender.sendto(bytes(dscp), (node_address(1), UDP_PORT))
    sender.sendto(bytes(100), (end_address(0, 1), UDP_PORT))
    sent = sent_by_class(rig, 0, 0)
    assert (sent["10"], sent["20"]) == (42 + 100, 42 + 46)
    assert sent["30"] == sum(42 + dscp for dscp in ASSURED)
    assert sent["40"] >= sum(42 + dscp for dscp in set(range(64)) - ASSURED - {46})


@pytest.mark.parametrize(("capacity", "printed"), [("9600bps", "9600bit"), ("400Gbps", "400Gbit")])
@isolated
def test_any_capacity_takes(capacity, printed):
    rig = Rig("line:2", capacity=capacity)
    assert f"1:1 root rate {printed} ceil {printed}" in rig.run(1, "tc class show dev link0")


@isolated
def test_a_refused_setting_names_its_link():
    rig = Rig("line:3", build=False)
    rig.run(2, "tc qdisc add dev link1 root handle 5: pfifo")
    with pytest.raises(EmulationError, match=r"shape the link between n1 and n2 \(link1\)"):
        rig.plane.build()


@pytest.mark.parametrize(
    "fault",
    [
        "class change dev link0 parent 1:1 classid 1:40 htb rate 8bit ceil 9Mbit prio 4",
        "qdisc del dev link0 parent 1:20",
        "filter del dev link0 parent 1: prio 1 handle 800::ff0 u32",
    ],
)
@isolated
def test_a_setting_that_did_not_take_names_its_link(fault, monkeypatch):
    rig, read_qdiscs = Rig("line:2", build=False), tc.read_qdiscs

    def spoil_and_read(netlink):
        rig.run(1, f"tc {fault}")
        return read_qdiscs(netlink)

    monkeypatch.setattr(tc, "read_qdiscs", spoil_and_read)
    with pytest.raises(EmulationError, match="link between n0 and n1"):
        rig.plane.build()


@isolated
def test_a_call_is_pinned_through_its_own_source_and_leaves_nothing():
    pairs = ["AB", "BC", "CA", "AD"]
    rig = Rig({"links": [{"endpoints": list(pair)} for pair in pairs]})
    rig.install(0, Table({3: 3}))
    rig.install(3, Table({0: 3}))
    before = [rig.state(node) for node in range(3)]
    hops = [(0, None, 0), (1, 0, 1), (2, 1, 2), (0, 2, 3)]
    for key, (node, in_port, port) in enumerate(hops):
        rig.report(node, pin(node, in_port, port, key=key, destination=3))

    receiver, sender = udp(rig, 3), udp(rig, 0)
    receiver.bind(("", 5000))
    receiver.settimeout(20)
    sender.sendto(bytes(58), (node_address(3), 5000))
    sender.sendto(bytes(58), (node_address(3), 5001))
    assert receiver.recvfrom(100)[1][0] == node_address(0)
    assert [sent_by_class(rig, node, port)["100"] for node, _, port in hops] == [100] * 4

    with entered(rig.namespaces[3]):
        server = socket.create_server(("", 5000))
    with server, entered(rig.namespaces[0]):
        socket.create_connection((node_address(3), 5000), timeout=20).close()
    assert all(sent_by_class(rig, node, port)["100"] > 100 for node, _, port in hops)

    for key, (node, _, _) in enumerate(hops):
        rig.report(node, Unpinned(0, node, key))
    assert [rig.state(node) for node in range(3)] == before


@pytest.mark.parametrize("order", ["0123", "3210", "1302"])
@isolated
def test_the_narrowest_call_carries_a_packet_at_its_latest_rate(order):
    rig = Rig("line:2")
    before = rig.state(0)
    ports = [(5000, 6000), (5000, 0), (0, 6000), (0, 0)]
    for key in map(int, order):
        port, source_port = ports[key]
        held = pin(0, None, 0, key=key, destination=1, flow_port=port)
        held = replace(held, source_port=source_port)
        rig.report(0, held, replace(held, rate=(key + 2) * 10**6))
    for size, (port, source_port) in enumerate(ports):
        with udp(rig, 0) as sender:
            sender.bind(("", source_port or 6001))
            sender.sendto(bytes(size), (node_address(1), port or 5001))
    found = re.findall(
        r"prio 1 rate (\d)Mbit.*\n Sent (\d+) bytes", rig.run(0, "tc -s class show dev link0")
    )
    assert sorted(found) == [(str(key + 2), str(42 + key)) for key in range(4)]
    rig.report(0, *(Unpinned(0, 0, key) for key in range(4)))
    assert rig.state(0) == before


@isolated
def test_a_standby_pin_takes_over_when_carrier_is_lost_and_shares_its_call_s_queue():
    rig = Rig("ring:3")
    direct, other = (rig.topology.links_between(0, far)[0] for far in (2, 1))
    before, route = rig.state(0), pin(0, None, direct)
    standby, moved = replace(route, key=2, port=other, standby=True), replace(route, key=3)
    rig.report(0, standby, route, moved, Unpinned(0, 0, route.key))
    assert len(sent_by_class(rig, 0, direct)) == 4 + 1
    assert rig.port_taken(0, 2, "ipproto udp dport 5000") == direct
    rig.run(2, f"ip link set link{direct} down")
    wait_for(lambda: rig.port_taken(0, 2, "ipproto udp dport 5000") == other)
    rig.report(0, Unpinned(0, 0, 2), Unpinned(0, 0, 3))
    assert [line.replace(" dead", "") for line in rig.state(0)] == before


@isolated
def test_calls_come_and_go_in_any_order():
    rig = Rig("line:3")
    rig.route_line()
    before = rig.state(1)
    keys = range(queues.MAX_CALLS)
    rig.report(1, *(pin(1, 0, 1, key=key, flow_port=1 + key // 2) for key in keys))
    with pytest.raises(OSError, match="cannot pin more than"):
        rig.report(1, pin(1, 0, 1, key=-1))
    rig.report(1, *(Unpinned(0, 1, key) for key in keys[::2]))
    rig.report(1, pin(1, 0, 1, key=0))
    assert len(sent_by_class(rig, 1, 1)) == 4 + len(keys[1::2]) + 1
    rig.report(1, *(Unpinned(0, 1, key) for key in (0, *keys[1::2])))
    assert rig.state(1) == before


@isolated
def test_a_killed_switch_leaves_nothing_and_stops_forwarding():
    rig = Rig("line:3")
    rig.plane.switch_killed(1)
    bare = rig.state(1)
    rig.start(1)
    rig.route_line()
    rig.install(1, Table({0: 0, 2: 1}, by_port={0: {2: 1}}), Table({0: 1}, by_port={0: {2: 1}}))
    rig.report(1, pin(1, 0, 1), pin(1, 1, 0, key=2))
    assert " 1 received" in rig.run(0, f"ping -c 1 {node_address(2)}")
    rig.plane.switch_killed(1)
    assert rig.state(1) == bare
    assert " 0 received" in rig.run(0, f"ping -c 1 -W 0.1 {node_address(2)}")


@needs("strace")
@isolated
def test_netem_is_asked_for_as_tc_asks(tmp_path):
    """This needs no netem in the kernel: it compares the requests."""
    rig, log = Rig("line:2"), tmp_path / "calls"
    spy = f"strace -o {log} -e trace=sendmsg -e write=all"
    rig.run(0, f"{spy} tc qdisc add dev lo root netem delay 20ms limit 77")
    rows = re.findall(r"^ \| \w{5}  (.{48})", log.read_text(), re.MULTILINE)
    theirs, ours = bytes.fromhex("".join(rows)), tc.netem(20_000_000, 77)
    kind, options = ours[:12], ours[16:40]
    assert kind in theirs
    assert options in theirs
