"""Hosts on the mininet backend, judged by ping, ip and real flows."""

import json
import shutil

import pytest
from real_backends import needs_mininet

from qosnet.emulation import Lab, run

pytestmark = [
    needs_mininet,
    pytest.mark.skipif(not all(map(shutil.which, ["ping", "ip"])), reason="needs ping and ip"),
]

H = {"kind": "host"}
NETWORK = {
    "nodes": {
        "h1": H,
        "h2": H,
        "far": H | {"ip": "192.168.7.9/24"},
        "pal": H,
        "s1": {"group": "west"},
        "s2": {"group": "west"},
        "s3": {"group": "east"},
    },
    "links": [
        *(["h1", "s1"], ["h1", "s2"], ["h2", "s3"], ["far", "s2"], ["far", "pal"]),
        *(["s1", "s2"], ["s2", "s3"]),
    ],
}


async def answers(lab, source, *target):
    return (await lab.exec(source, "ping", "-c", "1", "-W", "1", *target)).returncode == 0


async def sh(lab, node, command):
    done = await lab.exec(node, "sh", "-c", command)
    assert done.returncode == 0, done.stderr
    return done.stdout


async def test_hosts_share_a_subnet_across_switches_and_groups():
    async with Lab(NETWORK, backend="mininet") as lab:
        (interface,) = json.loads(await sh(lab, "h2", "ip -j -4 address show scope global"))
        assert interface["ifname"] == "h2-eth0"
        assert [(a["local"], a["prefixlen"]) for a in interface["addr_info"]] == [("10.0.0.2", 8)]
        assert "s2-eth4" in await sh(lab, "s2", "ip link show link6")
        rows = {row["name"]: row for row in await lab.show("nodes")}
        assert [name for name, row in rows.items() if row["pid"]] == ["s1", "s2", "s3"]
        assert rows["far"]["address"] == "192.168.7.9"

        for source, target in [("h1", "10.0.0.2"), ("h2", "far"), ("s3", "h1"), ("pal", "far")]:
            assert await answers(lab, source, target)
        assert "10.0.0.1 " not in await sh(lab, "h2", "ip neighbour")  # no entry for each peer
        assert not await answers(lab, "pal", "h1")

        await lab.fail("h1", "s1")
        assert await answers(lab, "h1", "h2")
        await lab.restore("h1", "s1")
        await lab.fail("s1", "s2")
        assert await answers(lab, "h1", "s1")
        assert not await answers(lab, "s1", "s2")  # h1 passes nothing on
        await lab.restore("s1", "s2")

        await lab.fail("s3")
        await lab.restore("s3")
        assert await answers(lab, "h2", "h1")
        # A program that takes its interface down loses our routes, and meets proxy ARP.
        await sh(lab, "h2", "ip route flush proto 114")
        assert await answers(lab, "h2", "h1")
    assert lab.result.passed


async def test_a_host_changes_its_addresses_and_keeps_its_call():
    async with Lab(NETWORK, backend="mininet") as lab:
        assert (await lab.call("h1", "h2", rate="1Mbps", port=5001)).accepted
        await lab.play("readdress", {"node": "h2", "ip": "172.16.0.5/16"})
        await lab.converge()
        assert "172.16.0.5" in await sh(lab, "h1", "ping -c 1 -W 5 h2")
        assert not await answers(lab, "h1", "10.0.0.2")
        for node in ("h1", "s2", "s3"):
            assert "to 172.16.0.5" in await sh(lab, node, "ip rule")

        by_hand = (
            "ip link set h2-eth0 address 00:00:00:00:00:42; ip address add 10.9.9.9/8 dev link2"
        )
        await sh(lab, "h2", by_hand)
        await lab.play("readdress", {"node": "h2", "ips": ["172.16.0.5", "10.9.9.9"]})
        await lab.fail("s3")
        await lab.restore("s3")
        assert await answers(lab, "far", "10.9.9.9")
    assert lab.result.passed


def test_a_call_is_safe_from_its_own_hosts_flood(tmp_path):
    ends = {"from": "h1", "to": "h2"}
    scenario = {
        "topology": "linear,2",
        "capacity": "5Mbps",
        "events": [
            {
                "at": "0s",
                "call": ends | {"id": "c", "rate": "2Mbps", "burst": "10kB", "port": 5001},
            },
            {"at": "200ms", "traffic": ends | {"id": "flood", "rate": "20Mbps", "hold": "1.5s"}},
            {"at": "500ms", "traffic": {"id": "f", "call": "c", "rate": "1.5Mbps", "hold": "1s"}},
        ],
        "expect": ["flow.f.loss == 0", "flow.flood.loss > 0.5"],
    }
    summary = run(scenario, backend="mininet", out=tmp_path / "run").summary
    assert summary["passed"], summary


async def test_two_hosts_need_no_switch():
    async with Lab({"nodes": {"a": H, "b": H}, "links": [["a", "b"]]}, backend="mininet") as lab:
        assert await answers(lab, "a", "b")
        await lab.fail("a", "b")
        assert not await answers(lab, "a", "b")
        await lab.restore("a", "b")
        assert await answers(lab, "b", "10.0.0.1")
    assert lab.result.passed
