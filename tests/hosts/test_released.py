"""In the first release every host was a switch. What ran then still runs."""

import pytest

from qosnet.emulation import run
from qosnet.topologies import load
from qosnet.topologies.grouping import partition

SCRIPT = """
from mininet.topo import Topo
class Ring(Topo):
    def build(self):
        s = [self.addSwitch(f"s{n}") for n in range(12)]
        for n in range(12):
            self.addLink(s[n], s[n - 1])
        for host, switch in [("h1", 0), ("h2", 6)]:
            self.addLink(self.addHost(host), s[switch])
        self.addLink("h1", "s4")
class Pair(Topo):
    def build(self):
        self.addLink(self.addHost("h1"), self.addHost("h2"))
class Between(Topo):
    def build(self):
        self.addHost("h1", ip="10.128.0.1"), self.addHost("h2", ip="none"), self.addHost("r")
        self.addSwitch("s1"), self.addSwitch("s2")
        for a, b in [("h1", "s1"), ("s1", "r"), ("r", "s2"), ("s2", "h2")]:
            self.addLink(a, b, loss=200)
"""
PROTOCOL = "from qosnet.protocols import Protocol\nclass Idle(Protocol): pass\n"
CALL = {"at": "0s", "call": {"from": "h1", "to": "h2", "rate": "1Mbps"}}


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("script") / "my.py"
    path.write_text(SCRIPT)
    return path


@pytest.fixture(scope="module")
def ring(script):
    return load(f"{script}:Ring")


def play(topology, *events, out=None, **keys):
    scenario = {"topology": topology, "events": list(events), "duration": "1s", **keys}
    result = run(scenario, backend="sim", out=out)
    assert result.passed
    return {"switches": result.summary["nodes"]} | result.summary


def burst(*route):
    return {"at": "0s", "burst": {"route": list(route), "rate": "1Mbps", "hold": "10ms"}}


@pytest.mark.parametrize(("name", "switches"), [("Pair", 2), ("Between", 4)])
def test_hosts_with_no_switch_or_between_switches_place_calls(script, name, switches):
    summary = play(f"{script}:{name}", CALL)
    assert (summary["calls"]["accepted"], summary["switches"]) == (1, switches)


def test_automatic_groups_keep_a_hosts_switches_together(ring):
    groups = {node.name: node.group for node in partition(ring, 3).nodes}
    assert groups["h1"] == groups["s0"] == groups["s4"] and len(set(groups.values())) > 2
    back = {"at": "500ms", "call": {"from": "h2", "to": "h1", "rate": "1Mbps"}}
    cut = {"at": "100ms", "fail": {"link": ["h1", "s4"]}}
    summary = play(ring, CALL, cut, back, protocols={"hierarchy": "auto", "group_size": 3})
    assert (summary["calls"]["accepted"], summary["switches"]) == (2, 12)


@pytest.mark.parametrize(("route", "switches"), [(["s0", "h1", "s4"], 13), (["h1", "s4"], 12)])
def test_a_burst_goes_through_a_host_or_by_its_second_link(ring, route, switches, tmp_path):
    summary = play(ring, burst(*route), out=tmp_path)
    assert (summary["bursts"]["accepted"], summary["switches"]) == (1, switches)
    assert run(tmp_path, backend="sim").summary["switches"] == switches


def test_a_fat_trees_host_runs_a_protocol_if_it_is_named(tmp_path):
    (tmp_path / "idle.py").write_text(PROTOCOL)
    extra = [{"use": f"{tmp_path}/idle.py:Idle", "nodes": ["host0", "core0"]}]
    assert play("fattree:2,hosts=true")["switches"] == 5
    assert play("fattree:2,hosts=true", protocols={"extra": extra})["switches"] == 6


@pytest.mark.parametrize(
    ("fault", "switches"),
    [
        ({"fail": {"link": ["h1", "s4"], "silent": True}}, 13),
        ({"fail": {"link": ["s0", "h1"], "oneway": True}}, 13),
        ({"fail": {"link": "random", "silent": True}}, 13),
        ({"impair": {"link": ["h1", "s0"], "loss": "100%"}}, 13),
        ({"fail": {"link": ["h1", "s4"]}}, 12),
        ({"fail": {"link": ["s1", "s2"], "silent": True}}, 12),
    ],
)
def test_a_host_with_two_links_is_reached_when_one_goes_silent(ring, fault, switches):
    back = {"at": "900ms", "call": {"from": "h2", "to": "h1", "rate": "1Mbps"}}
    summary = play(ring, {"at": "0s", **fault}, back, timers={"hello": "100ms"})
    assert (summary["calls"]["accepted"], summary["switches"]) == (1, switches)
