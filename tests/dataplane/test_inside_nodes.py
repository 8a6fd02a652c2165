"""What ordinary programs meet inside the nodes."""

import os
import signal
import subprocess
import sys

import pytest
from kernel_rig import needs
from labs import user_in
from real_backends import needs_mininet

from qosnet.emulation import run
from qosnet.node.kernel import linux

pytestmark = [needs_mininet, needs("ping", "nsenter")]

DROP_FROM_BOUNDING_SET, CAP_SYS_ADMIN = 24, 21
# 300 kB from n0 to n1, of one byte that no header is full of.
STREAM = """
import socket, sys
if sys.argv[1] == "take":
    server = socket.create_server(("", 5001))
    print(flush=True)
    with server.accept()[0].makefile("rb") as stream:
        stream.read()
else:
    socket.create_connection(("n1", 5001)).sendall(b"x" * 300_000)
"""


@pytest.fixture
def user(tmp_path):
    with user_in(tmp_path) as user:
        yield user


def test_a_silently_failed_switch_answers_on_no_address_until_it_is_back(user):
    def answers(address, wait):
        words = ("exec", "n0", "--", "ping", "-c1", f"-W{wait}", address)
        return user.start(*words, stdout=subprocess.DEVNULL).wait() == 0

    user.run("up", "line:2", "--backend=mininet")
    user.run("fail", "n1", "--silent", "--no-wait")
    assert not answers("10.128.0.1", 0.2)
    user.run("restore", "n1")
    assert answers("10.128.0.1", 10)


def test_ping_and_a_call_cross_more_than_64_hops():
    ends = {"from": "n0", "to": "n67"}
    call = {"at": "0s", "call": {"id": "c", **ends, "rate": "1Mbps"}}
    ping = {"at": "0s", "exec": {"id": "ping", "node": "n0", "command": "ping -c 1 n67"}}
    topology = {"links": [{"endpoints": [f"n{n}", f"n{n + 1}"], "delay": "0s"} for n in range(67)]}
    result = run(
        {"topology": topology, "events": [call, ping], "expect": ["exec.ping.status == 0"]},
        backend="mininet",
    )
    assert result.passed
    assert result.summary["calls"]["accepted"] == 1


def test_a_flow_runs_when_the_launcher_holds_over_1024_descriptors():
    flow = {"id": "f", "from": "A", "to": "B", "rate": "1Mbps", "hold": "50ms"}
    scenario = {
        "topology": {"links": [["A", "B"]] * 520},
        "events": [{"at": "0s", "traffic": flow}],
    }
    assert run(scenario, backend="mininet").summary["flows"]["f"]["received"] > 0


@needs("tshark")
def test_a_capture_keeps_tcps_large_packets_whole(user):
    user.run("up", "line:2", "--backend=mininet", "--capacity=1Gbps", "--set=dataplane.delay=off")
    with user.start("capture", "--out", "live", stderr=subprocess.PIPE) as capture:
        capture.stderr.readline()
        program = ("--", sys.executable, "-c", STREAM)
        with user.start("exec", "n1", *program, "take", stdout=subprocess.PIPE) as taker:
            taker.stdout.readline()
            user.run("exec", "n0", *program, "give")
        capture.send_signal(signal.SIGINT)
    fields = ["-Y", "tcp", "-T", "fields", "-e", "frame.cap_len", "-e", "ip.len"]
    lines = subprocess.check_output(["tshark", "-r", user.folder / "live", *fields]).splitlines()
    sizes = [tuple(map(int, line.split())) for line in lines]
    assert max(sizes)[0] > 2048
    assert all(frame == 14 + packet for frame, packet in sizes)


@needs("tcpdump")
def test_tcpdump_starts_in_a_user_namespace(user):
    def give_up_privilege():
        if os.geteuid() == 0:
            linux.call("prctl", DROP_FROM_BOUNDING_SET, CAP_SYS_ADMIN, 0, 0, 0)

    user.run("up", "line:2", "--backend=mininet", preexec_fn=give_up_privilege)
    seen = user.run("exec", "n0", "--", "tcpdump", "-nc1", "-i", "link0", "udp port 47474")
    assert ".47474 > 10.128.0." in seen.stdout
