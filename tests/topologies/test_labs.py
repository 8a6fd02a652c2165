"""The files of containerlab, netlab, Kathará and P4."""

import json
import time

import pytest
from topology_samples import SAMPLES, has_note, links, load_text, names, refusal

from qosnet.emulation import run
from qosnet.topologies.model import link_ends
from qosnet.topologies.text.queue_size import parse_queue

M = 10**6


def hosts(topology):
    return {node.name: node.ip for node in topology.nodes if node.is_host}


def pairs(topology):
    return [f"{a}-{b}" for a, b, *_ in links(topology)]


CLAB = """\
name: lab
topology:
  defaults: {kind: linux}
  groups:
    routers: {image: quay.io/frrouting/frr}
    hosts: {image: alpine}
  nodes:
    a: {group: routers}
    b: {kind: nokia_srlinux}
    stub: {group: routers}
    twice: {group: hosts, exec: [ip addr add 192.168.1.2/24 dev eth1]}
    plain: {image: alpine}
    transit: {image: alpine}
  links:
    - {endpoints: ["a:1", "b:1"], vars: {bandwidth: 10}}
    - endpoints: ["a:2", "stub:1"]
    - endpoints: ["twice:1", "a:3"]
    - endpoints: ["twice:2", "b:2"]
    - endpoints: ["plain:1", "b:3"]
    - endpoints: ["transit:1", "a:4"]
    - endpoints: ["transit:2", "b:4"]
"""


def test_a_large_default_is_read_once(tmp_path):
    nodes = ", ".join(f"n{number}: " for number in range(2000))
    text = f"topology: {{defaults: {{kind: linux, exec: [{'x,' * 50_000}]}}, nodes: {{{nodes}}}}}"
    start = time.process_time()
    assert len(load_text(tmp_path, "x.clab.yml", text).nodes) == 2000
    assert time.process_time() - start < 5


def test_containerlabs_hosts(tmp_path):
    topology = load_text(tmp_path, "x.clab.yml", CLAB)
    assert hosts(topology) == {"twice": "192.168.1.2/24", "plain": None}
    assert has_note(topology, "took twice, plain for hosts")
    assert has_note(topology, "left out 'bandwidth'")


def test_a_containerlab_host_is_a_switch_where_a_scenario_needs_one(tmp_path):
    (tmp_path / "x.clab.yml").write_text(CLAB)
    events = [{"at": "0s", "fail": {"link": ["twice", "a"], "silent": True}}]
    events.append({"at": "9s", "call": {"from": "twice", "to": "plain", "rate": "1Mbps"}})
    result = run({"topology": str(tmp_path / "x.clab.yml"), "events": events}, out=tmp_path / "o")
    assert result.summary["calls"]["accepted"] == 1


@pytest.mark.parametrize("key", ["links", "    links", "      links", "  link", "  wires"])
@pytest.mark.parametrize("name", ["x.clab.yml", "x.yml"])
def test_containerlab_links_in_the_wrong_place(tmp_path, key, name):
    text = "name: x\ntopology:\n  nodes:\n    a: {kind: linux}\n    b:\n      kind: linux\n"
    message = refusal(tmp_path, name, f'{text}{key}:\n        - endpoints: ["a:1", "b:1"]\n')
    assert ":7: " in message and "belong under `topology:`" in message


NETLAB = """\
defaults.device: eos
module: [ospf, vlan, lag]
groups:
  _auto_create: true
  servers: [h1, h2]
  ends: {members: [servers], device: linux}
nodes:
  r1:
  r2: {device: linux, role: router}
  r3.device: frr
vlans.red.links: [h2-r3]
links:
  core:
    - r1-r2
    - {r1: {ospf.cost: 7}, r3: {tc.loss: 2}, ospf: {cost: 3}, bandwidth: 64}
    - {interfaces: [r2, {node: r3}], tc: {delay: 1s, corrupt: 1}}
    - lag.members: [r1-r2, r1-r2]
    - {r1: , r2: , type: tunnel}
    - {r1: , r2: , disable: true}
  edge:
    - [r1, r2, h1]
    - r3
"""


def test_netlabs_ways_to_write_a_link(tmp_path):
    topology = load_text(tmp_path, "topology.yml", NETLAB)
    assert " ".join(pairs(topology)) == (
        "r1-r2 r1-r3 r2-r3 r1-r2 r1-r2 r1-lan1 r2-lan1 h1-lan1 h2-r3"
    )
    assert list(hosts(topology)) == ["h1", "h2"]
    there, back = topology.links[1].ends()
    assert [(e.weight, e.loss, e.capacity_bps) for e in (there, back)] == [
        (7, 0, 64_000),
        (3, 0.02, 64_000),
    ]
    assert topology.links[2].delay_ns == 10**9
    for words in ("'tc.corrupt'", "1 virtual", "1 disabled", "only one device", "1 shared segment"):
        assert has_note(topology, words)


def test_netlabs_fabric(tmp_path):
    text = "plugin: [fabric]\nfabric.leafs: 2\nfabric: {spines: 2, spine.name: 'core{count}'}\n"
    topology = load_text(tmp_path, "x.yml", text)
    assert pairs(topology) == ["L1-core1", "L1-core2", "L2-core1", "L2-core2"]


def test_a_tab_that_would_move_a_figure_to_one_end_is_refused(tmp_path):
    text = SAMPLES["netlab.yml"].replace("    bandwidth", "\tbandwidth")
    assert "depends on a tab's width" in refusal(tmp_path, "x.yml", text)


def test_a_netlab_file_with_only_nodes_and_links(tmp_path):
    assert pairs(load_text(tmp_path, "x.yml", "nodes: [a, b]\nlinks: [a-b]\n")) == ["a-b"]
    text = "nodes: [a, b, c]\nlinks: [[a, b, c]]\n"
    assert "a list of 2" in refusal(tmp_path, "x.yml", text)
    assert len(load_text(tmp_path, "x.yml", text, format="netlab").links) == 3


def test_a_native_file_with_a_stray_key_is_not_taken_for_netlabs(tmp_path):
    text = "groups: [x]\nnodes: {a: {kind: host}}\nlinks: [[a, b]]\n"
    assert "unknown key 'groups'" in refusal(tmp_path, "x.yml", text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("- r1-r2", "- r1-r9", ":14: links.core.0: unknown node 'r9'"),
        ("r3: {tc.loss", "rr3: {tc.loss", "unknown node 'rr3'; did you mean 'r3'"),
        ("r2: , type", "r4: , type", "unknown node 'r4'"),
        ("r3.device: frr", "r3.include: pod", "only netlab can expand"),
        ("  r1:\n", "  r1:\n  links: [r1-r2]\n", "nodes.links: expected a mapping"),
        ("servers: [h1", "servers: [ends, h1", "nested too deeply"),
        ("bandwidth: 64", "bandwidth: fast", "bandwidth: 'fast' is not a rate"),
    ],
)
def test_netlab_faults(tmp_path, old, new, words):
    assert words in refusal(tmp_path, "topology.yml", NETLAB.replace(old, new))


def test_katharas_collision_domains(tmp_path):
    text = """LAB_NAME="Two LANs"
      pc1[0]=A\npc2[0]=A\nr1[0]=A\nr1[1]=B\nr1[2]=tap,10.0.0.1,10.0.0.2\nr1[3]=unused
      r1[4]=C\nas2[0]=B\nas2[image]=kathara/frr\nweb[0]=C\nweb[mem]=64m"""
    topology = load_text(tmp_path, "lab.conf", text)
    assert pairs(topology) == ["pc1-A", "pc2-A", "r1-A", "r1-as2", "r1-web"]
    assert (topology.name, list(hosts(topology))) == ("Two LANs", ["pc1", "pc2", "web"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("r1[0]=B", "given twice"),
        ("r2[0]", "expected a line like"),
        ('r2[0]="A', "quotes"),
        ("r2[0]=A;r2[1]=B", "cannot name a collision domain"),
    ],
)
def test_kathara_faults(tmp_path, line, words):
    message = refusal(tmp_path, "lab.conf", f"r1[0]=A\n{line}\n")
    assert ":2: " in message and words in message


def test_the_p4_tutorials_file(tmp_path):
    document = {
        "hosts": {"h1": {"ip": "10.0.1.1/24", "commands": []}, "h2": {}},
        "switches": {"s1": {}, "s2": {}},
        "links": [["h1", "s1-p1"], ["s1-p2", "s2-p1", 5, 0.5], ["h2", "s2-p2", "0", None]],
    }
    topology = load_text(tmp_path, "topology.json", json.dumps(document))
    assert links(topology) == [("h1", "s1", 1000, 1), ("s1", "s2", 0.5, 5), ("h2", "s2", 1000, 0)]
    assert hosts(topology) == {"h1": "10.0.1.1/24", "h2": None}
    document["links"].append(["s1-p3", "s3-p1"])
    assert "links.3.1: unknown node 's3'" in refusal(tmp_path, "x.json", json.dumps(document))


def test_p4_utils_options(tmp_path):
    options = {"loss": 2, "queue_length": 9, "weight": 4, "params2": {"bw": 3}}
    network = {"default_bw": 10, "hosts": {}, "switches": {"s1": {}}, "routers": {"r1": {}}}
    text = json.dumps({"topology": network | {"links": [["s1", "r1", options]]}})
    ends = link_ends(load_text(tmp_path, "p4app.json", text))
    assert [(e.capacity_bps, e.loss, e.weight) for e in ends] == [
        (10 * M, 0.02, 4),
        (3 * M, 0.02, 4),
    ]
    assert ends[0].queue == parse_queue("9pkt")


def test_p4apps_nodes_need_no_list(tmp_path):
    target = {"links": [["h1", "s1"], ["s1", "s2", 50]], "hosts": {"h1": {"cmd": "x"}}}
    topology = load_text(tmp_path, "p4app.json", json.dumps({"targets": {"multiswitch": target}}))
    assert (names(topology), links(topology)[1][3]) == (["h1", "s1", "s2"], 50)


@pytest.mark.parametrize("name", ["net.dot", "netlab.yml", "lab.conf", "p4app.json"])
def test_each_runs_by_itself_and_has_its_host(tmp_path, name):
    assert "A" in hosts(load_text(tmp_path, name, SAMPLES[name]))
    assert run(str(tmp_path / name), out=tmp_path / "out").passed
