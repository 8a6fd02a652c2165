"""The shaping is read back at the end, and what `tc` did to it meanwhile fails the run."""

import shutil

from kernel_rig import PATH, Rig, isolated, needs
from real_backends import needs_mininet
from scenarios import CLEAN, call

from qosnet.emulation import run

# What is done to link0, and how it is told.
TAMPERING = {
    "qdisc del dev {} root": "the qdisc at the root",
    "class change dev {} parent 1: classid 1:1 htb rate 20Mbit": "class 1:1 is 20000000 bit/s",
    "qdisc change dev {} parent 1:40 pfifo limit 3": "pfifo of 3 packets, not pfifo of 82",
    "qdisc del dev {} parent 1:20": "the qdisc at 1:20",
    "filter del dev {} parent 1: prio 1 handle 800::ff0 u32": "into 1:20, is missing",
    "filter add dev {} parent 1: prio 2 u32 match u32 0 0 flowid 1:10": "is not planned",
    "class add dev {} parent 1:1 classid 1:100 htb rate 1Mbit": "class 1:100 is not planned",
    "filter del dev {} ingress": "at ingress, bpf, is missing",
    "filter del dev {} egress": "at egress, u32, is missing",
}


@isolated
def test_each_kind_of_tampering_is_named_with_its_link_end():
    rig = Rig(f"line:{len(TAMPERING) + 2}", delay="1ms", mode="relay", loss=0.01)
    assert rig.plane.misshaped_links() == []
    for node, command in enumerate(TAMPERING):
        rig.run(node, "tc " + command.format(f"link{node}"))
    found = rig.plane.misshaped_links()
    for node, (account, words) in enumerate(zip(found, TAMPERING.values(), strict=True)):
        assert account.startswith(f"on link{node} of n{node}, towards n{node + 1}, ")
        assert words in account


@isolated
def test_what_is_expected_follows_a_change_of_the_link():
    rig = Rig("line:2", mode="auto")
    rig.change(0, capacity_bps=50 * 10**9, delay_ns=7_000_000, loss=0.5)
    assert rig.plane.misshaped_links() == []


@needs_mininet
@needs("tc")
def test_a_deleted_qdisc_fails_the_run_and_calls_and_failures_do_not():
    command = [shutil.which("tc", path=PATH), "qdisc", "del", "dev", "link0", "root"]
    events = [
        call("0s", "n1", "n3", port=5000),
        {"at": "0s", "exec": {"id": "tc", "node": "n0", "command": command}},
        {"at": "200ms", "fail": {"node": "n2"}},
    ]
    scenario = {"topology": "line:4", "events": events, "duration": "1s"}
    result = run(scenario, backend="mininet")
    assert result.summary["execs"]["tc"]["status"] == 0
    assert not result.passed and result.summary["audit"] == CLEAN | {"misshaped_links": 1}
    assert "link0 of n0, towards n1" in result.summary["audit_findings"][0]
