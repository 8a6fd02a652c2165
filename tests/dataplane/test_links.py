"""Loss, silent failures and delay, for IP traffic and not for the protocol."""

import json
import os
import select
import signal
import socket
import subprocess
import time

import pytest
from kernel_rig import Rig, isolated
from real_backends import wait_for

from qosnet.emulation.backends.mininet import hold_frames
from qosnet.emulation.backends.mininet.dataplane import DataPlane
from qosnet.emulation.backends.mininet.hold_frames import RECORD
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.backends.mininet.relay import late_share
from qosnet.emulation.core.addresses import UDP_PORT, end_address, node_address
from qosnet.emulation.core.backend import LinkCondition
from qosnet.emulation.core.dataplane import DataPlaneSettings
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.link_model import Impairment
from qosnet.topologies.text.queue_size import parse_queue


def pair(rig, source, destination, address):
    with entered(rig.namespaces[source]):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with entered(rig.namespaces[destination]):
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.bind(address)
    sender.connect(receiver.getsockname())
    return sender, receiver


def delivered(sender, receiver, count=1000):
    arrived = 0
    for left in reversed(range(count)):
        sender.send(b"x")
        while arrived < count and select.select([receiver], [], [], 0 if left else 0.05)[0]:
            arrived += len(receiver.recv(1))
    return arrived / count


@isolated
def test_loss_and_silence_hit_ip_traffic_alone_and_can_be_undone():
    rig = Rig("line:2", capacity="1Gbps")
    rig.route_line()
    flows = [
        pair(rig, 0, 1, (node_address(1), UDP_PORT)),
        pair(rig, 1, 0, (node_address(0), 0)),
        pair(rig, 0, 1, (end_address(0, 1), UDP_PORT)),
    ]
    about = pytest.approx(0.7, abs=0.08)  # over five standard deviations
    for condition, expected in [
        (LinkCondition(ends=(Impairment(loss=0.3),) * 2), [about, about, 1]),
        (LinkCondition(ends=(Impairment(blocked=True), Impairment())), [0, 1, 1]),
        (LinkCondition(ends=(Impairment(loss=0.3), Impairment(blocked=True))), [about, 0, 1]),
        (LinkCondition(), [1, 1, 1]),
    ]:
        rig.plane.set_links({0: condition})
        assert [delivered(*flow) for flow in flows] == expected


def delays(sender, receiver, count=8):
    def once():
        start = time.monotonic()
        sender.send(b"x")
        receiver.recv(1)
        return time.monotonic() - start

    receiver.settimeout(20)
    return sorted(once() for _ in range(count))


def least_delay(sender, receiver):
    return delays(sender, receiver)[0]


@isolated
def test_a_links_own_loss_adds_to_an_impairment_and_has_a_direction():
    rig = Rig("line:2", capacity="1Gbps", loss=0.5, reverse_loss=0.0)
    rig.route_line()
    flows = [pair(rig, 0, 1, (node_address(1), 0)), pair(rig, 1, 0, (node_address(0), 0))]

    def shares():
        return pytest.approx([delivered(*flow) for flow in flows], abs=0.08)

    assert shares() == [0.5, 1]
    rig.plane.set_links({0: LinkCondition(ends=(Impairment(loss=0.5),) * 2)})
    assert shares() == [0.25, 0.5]
    rig.change(0, loss=0.0, reverse_loss=0.5)
    assert shares() == [0.5, 0.25]


@pytest.mark.parametrize("mode", ["relay", "auto"])
@isolated
def test_ip_traffic_is_delayed_once_and_the_protocol_not_at_all(mode):
    rig = Rig("line:3", delay="15ms", mode=mode, reverse_delay_ns=2_000_000)
    rig.route_line()
    assert 0.030 <= least_delay(*pair(rig, 0, 2, (node_address(2), 0))) < 0.042
    assert 0.004 <= least_delay(*pair(rig, 2, 0, (node_address(0), 0))) < 0.016
    assert least_delay(*pair(rig, 0, 1, (end_address(0, 1), UDP_PORT))) < 0.012


@isolated
def test_delay_and_jitter_come_and_go_on_a_link_that_had_none():
    rig = Rig("line:2", mode="auto")
    rig.route_line()
    flow = pair(rig, 0, 1, (node_address(1), 0))
    rig.change(0, delay_ns=20_000_000)
    assert 0.020 <= least_delay(*flow) < 0.032
    rig.change(0, delay_ns=10_000_000, jitter_ns=8_000_000)
    found = delays(*flow, count=40)
    assert 0.002 <= found[0] < 0.009
    assert found[-1] > 0.013
    rig.change(0)
    assert least_delay(*flow) < 0.002


@pytest.mark.parametrize(
    ("queue", "frames"), [("5pkt", 5), ("600pkt", 600), ("30kB", 30), ("8s", 80)]
)
@isolated
def test_a_queue_holds_what_it_was_given_beside_what_is_in_flight(queue, frames):
    rig = Rig("line:2", delay="1ms", capacity="80kbps", mode="auto")
    rig.change(0, queue=parse_queue(queue))
    rig.route_line()
    sender, _ = pair(rig, 0, 1, (node_address(1), 0))

    def is_full():
        for _ in range(50):
            sender.send(bytes(1000 - 42))
        fifos = json.loads(rig.run(0, "tc -s -json qdisc show dev link0"))
        found = [each["qlen"] for each in fifos if "fifo" in each["kind"] and each["drops"]]
        assert max(found, default=0) <= frames
        # netem fills its queue only just before the shaper takes a frame from it.
        return found == [frames - (rig.plane.describe().delay == "netem")]

    wait_for(is_full)


@isolated
def test_netem_is_used_or_refused_by_name():
    rig = Rig("line:2", mode="auto")
    rig.run(0, "tc qdisc add dev lo root netem")
    available = "netem" in rig.run(0, "tc qdisc show dev lo")
    assert rig.plane.describe().delay == ("netem" if available else "relay")
    if not available:
        with pytest.raises(EmulationError, match=r"lacks.*dataplane.delay=relay"):
            DataPlane(rig.topology, DataPlaneSettings(delay="netem"), rig.namespaces)


@isolated
def test_tcp_crosses_the_relay_intact():
    rig = Rig("line:3", delay="1ms", capacity="100Mbps", mode="relay")
    rig.route_line()
    data = bytes(range(256)) * 100
    with entered(rig.namespaces[2]):
        server = socket.create_server(("", 80))
    with entered(rig.namespaces[0]), socket.create_connection((node_address(2), 80), 20) as c:
        c.sendall(data)
    assert server.accept()[0].makefile("rb").read() == data
    record = rig.plane.describe().relay_record
    assert 0 <= late_share(record) <= 1


def remember_processes(monkeypatch):
    """The relays that are started from now on."""
    started, popen = [], subprocess.Popen

    def remember(command, **options):
        process = popen(command, **options)
        if hold_frames.__file__ in command:
            started.append(process)
        return process

    monkeypatch.setattr(subprocess, "Popen", remember)
    return started


@pytest.mark.alone
@isolated
def test_the_relay_owns_up_to_lateness_and_its_death_is_noticed(monkeypatch):
    started = remember_processes(monkeypatch)
    rig = Rig("line:2", delay="300ms", mode="relay")
    rig.route_line()
    sender, receiver = pair(rig, 0, 1, (node_address(1), 0))
    record = rig.plane.describe().relay_record
    relay = started[0].pid
    sender.send(b"x")
    time.sleep(0.15)
    os.kill(relay, signal.SIGSTOP)
    time.sleep(0.3)
    os.kill(relay, signal.SIGCONT)
    assert receiver.recv(1) == b"x"
    assert wait_for(lambda: late_share(record)) == 1
    os.kill(relay, signal.SIGKILL)
    os.waitid(os.P_PID, relay, os.WEXITED | os.WNOWAIT)
    with pytest.raises(EmulationError, match="relay died"):
        late_share(record)


@isolated
def test_the_relay_carries_jumbo_frames_and_counts_what_it_has_no_room_for(monkeypatch):
    started = remember_processes(monkeypatch)
    rig = Rig("line:2", delay="1ms", capacity="10Gbps", mode="relay")
    relay = started[0].pid
    for node in (0, 1):
        rig.run(node, "ip link set link0 mtu 9000")
    rig.route_line()
    sender, receiver = pair(rig, 0, 1, (node_address(1), 0))
    receiver.settimeout(20)
    sender.send(data := bytes(range(256)) * 30)
    assert receiver.recv(9000) == data
    os.kill(relay, signal.SIGSTOP)
    for _ in range(10_000):
        sender.send(b"x")
    os.kill(relay, signal.SIGCONT)

    def counted():
        sender.send(b"x")
        with open(rig.plane.describe().relay_record, "rb") as file:
            return RECORD.unpack_from(file.read())[0] > 10_000

    wait_for(counted)
    assert late_share(rig.plane.describe().relay_record) > 0.5


@isolated
def test_no_relay_runs_without_ip_traffic_or_without_delay(monkeypatch):
    started, rig = remember_processes(monkeypatch), Rig("line:2", delay="1ms", build=False)
    plane = DataPlane(rig.topology, DataPlaneSettings(), rig.namespaces, ip_traffic=False)
    plane.build()
    assert plane.describe().delay != "relay"
    assert late_share(Rig("line:2", mode="relay").plane.describe().relay_record) is None
    assert not started
