"""What other tools' graph files say of their edges is read, or else named."""

import json
import random

import networkx as nx
import pytest
from topology_samples import SAMPLES, has_note, links, load_text, refusal

from qosnet.topologies import load
from qosnet.topologies.model import link_ends

M = 10**6


def gml(*edges, graph=""):
    """A line of nodes."""
    nodes = "".join(f"node [ id {n} ]" for n in range(len(edges) + 1))
    body = "".join(f"edge [ source {n} target {n + 1} {each} ]" for n, each in enumerate(edges))
    return f"graph [ {graph} {nodes} {body} ]"


@pytest.mark.parametrize(
    ("edge", "mbps", "ms"),
    [
        ('bandwidth 40 bandwidthUnits "Gb/s" distance 800 distanceUnits "meters"', 40_000, 0.004),
        ('capacity 64 capacity_unit "kbps" latency 2 latency_units "us"', 0.064, 0.002),
        ('speed 10 unit "Gbps" delay 3 delayUnit "seconds"', 10_000, 3000),
        ('bw "5Mbps" bw_unit "Gbps" length 100 LengthUnit "Miles"', 5, 0.804672),
        ('capacity [ value 2 unit "Gbps" ] delay [ value 7 units "ms" ]', 2000, 7),
        ('LinkSpeed "2.5" LinkSpeedUnits "G"', 2500, 1),
        ('capacity "10G"', 10_000, 1),
        ('LinkLabel "4800 bit/s"', 0.0048, 1),
        ('label "9,600bps"', 0.0096, 1),
        ('label "1 544 000 bits per second"', 1.544, 1),
        ('label "1000000000 bps"', 1000, 1),
        ('label "100 Mbps, 2.5 ms"', 100, 2.5),
        ('LabelGraphics [ text "OC-3" ]', 155.52, 1),
        ('label "e1-1 to e3"', 1000, 1),
    ],
)
def test_units_and_labels_on_an_edge(tmp_path, edge, mbps, ms):
    topology = load_text(tmp_path, "x.gml", gml(edge, graph='capacity_unit "bps"'))
    assert links(topology) == [("0", "1", mbps, ms)]
    assert not has_note(topology, "left out")


@pytest.mark.parametrize(
    "edge", ['bw 4 bwUnits "MB/s"', 'bw 4 bwUnits "slots"', 'dist 4 distUnits "parsecs"']
)
def test_a_unit_that_is_not_understood_is_refused(tmp_path, edge):
    assert edge.split('"')[1] in refusal(tmp_path, "x.gml", gml(edge))


def test_bare_delays_take_the_users_unit(tmp_path):
    assert load_text(tmp_path, "x.gml", gml("delay 5"), delay_unit="us").links[0].delay_ns == 5000


@pytest.mark.parametrize(
    "key", ["loss", "packet_loss", "maxBandwidth", "avail_bw", "te_metric", "rtt", "label"]
)
def test_what_looks_like_a_figure_and_is_not_read_is_named(tmp_path, key):
    topology = load_text(tmp_path, "x.gml", gml(f"{key} 0.05 colour 3", f"{key} 0.05"))
    assert has_note(topology, f"left out '{key.lower()}' on 2 edges")
    assert not has_note(topology, "colour")
    assert topology.links == load("line:3").links


def test_loss_and_jitter_are_read_with_a_unit(tmp_path):
    text = gml('loss "2%" jitter "1 ms"', "packet_loss_pct 2 jitter_us 1000")
    found = load_text(tmp_path, "x.gml", text).links
    assert [(link.loss, link.jitter_ns) for link in found] == [(0.02, M)] * 2


@pytest.mark.parametrize(
    "edge",
    [
        'edge_bandwidth_down "20 Mbit" edge_bandwidth_up "5 Mbit"',
        "capacity 20 reverse_capacity 5",
        "forwardBandwidth 20 reverseBandwidth 5",
        "bw_ab_mbps 20 bw_ba_mbps 5",
    ],
)
def test_each_directions_capacity(tmp_path, edge):
    ends = link_ends(load_text(tmp_path, "x.gml", gml(edge)))
    assert [end.capacity_bps for end in ends] == [20 * M, 5 * M]


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_edgelist])
@pytest.mark.parametrize("step", [1, 0.25, 1 / 3])
def test_weights_keep_the_shortest_paths_of_networkx(tmp_path, write, step):
    rng = random.Random(1)
    graph = nx.relabel_nodes(nx.petersen_graph(), str).to_directed()
    nx.set_edge_attributes(graph, {e: rng.randint(1, 999) * step for e in graph.edges}, "weight")
    write(graph, tmp_path / "net")
    topology = load(tmp_path / "net")
    ours = nx.DiGraph(
        (topology.nodes[end.a].name, topology.nodes[end.b].name, {"weight": end.weight})
        for end in link_ends(topology)
    )
    assert dict(nx.all_pairs_dijkstra_path(ours)) == dict(nx.all_pairs_dijkstra_path(graph))
    assert has_note(topology, "to make whole numbers") == (step != 1)


@pytest.mark.parametrize("odd", ["0", "-1", '"heavy"', "1e30"])
def test_weights_that_cannot_be_an_igps_are_all_left_out(tmp_path, odd):
    topology = load_text(tmp_path, "x.gml", gml("weight 7", f"weight {odd}"))
    assert [link.weight for link in topology.links] == [1, 1]
    assert has_note(topology, "weight: left out all")


def test_an_igps_own_key_comes_before_a_plain_weight(tmp_path):
    topology = load_text(tmp_path, "x.gml", gml("weight 0.5 ospf_cost 30"))
    assert topology.links[0].weight == 30
    assert has_note(topology, "left out 'weight'")


@pytest.mark.parametrize(
    ("default", "pair", "single"),
    [("directed", "", 'directed="false"'), ("undirected", 'directed="1"', "")],
)
def test_graphml_with_both_kinds_of_edge(tmp_path, default, pair, single):
    text = f"""<graphml><key id="0" for="edge" attr.name="Edge Label"/>
      <key id="0" for="node" attr.name="colour"/><graph edgedefault="{default}">
      <node id="A"/><node id="B"/><edge source="A" target="B" {pair} capacity="5Mbps"/>
      <edge source="B" target="A" {single}><data key="0">10 Gbps</data></edge>
      <edge source="B" target="A" {pair} capacity="5Mbps"/></graph></graphml>"""
    found = links(load_text(tmp_path, "x.graphml", text))
    assert found == [("A", "B", 5, 1), ("B", "A", 10_000, 1)]


def test_the_network_that_p4_utils_saves_has_hosts(tmp_path):
    graph = nx.Graph([("h1", "s1", {"bw": None, "weight": 4})])
    graph.add_node("h1", isHost=True, ip="10.1.1.2/24")
    text = json.dumps(nx.node_link_data(graph, edges="links"))
    topology = load_text(tmp_path, "topology.json", text)
    assert [(n.kind, n.ip) for n in topology.nodes] == [("host", "10.1.1.2/24"), ("switch", None)]


def test_an_as_level_brite_file_has_no_groups(tmp_path):
    text = SAMPLES["net.brite"].replace("7\tRT_NODE", "6\tAS_NODE").replace("RT_BORDER", "AS_NODE")
    assert not any(node.group for node in load_text(tmp_path, "as.brite", text).nodes)
