import itertools
import json
import math
import statistics
import subprocess
import sys
from xml.etree import ElementTree

import networkx as nx
import pytest
from topology_samples import SAMPLES
from typer.testing import CliRunner

import qosnet.topologies
from qosnet.emulation.cli.topo import topo
from qosnet.topologies import InputError, load
from qosnet.topologies.drawing.layout import layout


def run(*arguments):
    return CliRunner().invoke(topo, list(map(str, arguments)), catch_exceptions=False)


def test_public_names():
    public = ["Demand", "InputError", "Link", "Node", "QueueSize", "Topology", "load"]
    assert qosnet.topologies.__all__ == public


def test_a_named_network_loads_without_heavy_imports():
    code = (
        "import sys, qosnet.topologies as t; t.load('sndlib/germany50');"
        "print(sorted({'networkx', 'numpy', 'topohub', 'yaml'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "[]\n"


def test_show_as_json(tmp_path):
    (tmp_path / "net.yaml").write_text(SAMPLES["net.yaml"], encoding="utf-8")
    shown = json.loads(run("show", tmp_path / "net.yaml", "--json", "--scale", "2").stdout)
    assert [(node["name"], node["group"]) for node in shown["nodes"]] == [
        ("A", "west.1"),
        ("Köln", ""),
        ("C", ""),
    ]
    link = {"id": 0, "endpoints": ["A", "Köln"], "capacity_bps": 200_000_000, "delay_s": 0.0025}
    link |= {"weight": 1, "reverse_capacity_bps": 200_000_000, "reverse_weight": 1}
    link |= {"queue": "auto", "loss": 0, "jitter_s": 0, "reverse_delay_s": 0.0025}
    link |= {"reverse_queue": "auto", "reverse_loss": 0, "reverse_jitter_s": 0, "risks": []}
    assert (shown["links"][0], shown["components"], shown["notes"]) == (link, 1, [])


def test_names_stay_text_in_the_summary_and_the_drawing(tmp_path):
    names = ["[bold]:smile:[/x]", "<script>&"]
    (tmp_path / "net.csv").write_text(f"{names[0]},{names[1]}\n" * 2)
    result = run("show", tmp_path / "net.csv", "--nodes", "--links", "--draw", tmp_path / "net.svg")
    assert result.stdout.count(names[0]) == 4
    assert "note: capacity: assumed 1 Gbps for 2 links" in result.stderr
    svg = ElementTree.parse(tmp_path / "net.svg")
    assert [title.text for title in svg.findall(".//{*}circle/{*}title")] == names
    assert len({path.get("d") for path in svg.findall("{*}g/{*}path")}) == 2


def test_convert_keeps_a_file_that_exists(tmp_path):
    target = tmp_path / "net.yaml"
    run("convert", "ring:3", target)
    assert target.read_text() == run("convert", "ring:3").stdout
    with pytest.raises(InputError, match="--force"):
        run("convert", "ring:4", target)
    assert len(load(target).nodes) == 3
    run("convert", "ring:4", "--out", target, "--force", "--format", "GraphML")
    assert len(nx.read_graphml(target)) == 4


def test_list():
    assert run("list", "GERMANY5").stdout == "sndlib/germany50\n"
    listed = json.loads(run("list", "--json").stdout)
    assert {"topozoo/Geant2012", "hierarchy:4x4x4"} <= set(listed)
    assert all(load(name).links for name in listed if ":" in name)


def test_layout_follows_the_map():
    topology = load("sndlib/germany50")
    points = dict(zip((node.name for node in topology.nodes), layout(topology), strict=True))
    assert points["Aachen"][0] < points["Kassel"][0] < points["Berlin"][0]
    assert points["Flensburg"][1] == 0 and points["Muenchen"][1] > 0.8


@pytest.mark.parametrize("side", [6, 20])
def test_layout_without_positions_follows_the_links(side):
    graph = nx.disjoint_union_all([nx.grid_2d_graph(side, side), nx.empty_graph(3)])
    points = layout(load(graph))
    hops = nx.shortest_path_length(graph, 0)
    drawn = [math.dist(points[0], points[node]) for node in hops]
    assert statistics.correlation(list(hops.values()), drawn) > 0.9
    assert all(0 <= part <= 1 for point in points for part in point)
    assert min(itertools.starmap(math.dist, itertools.combinations(points, 2))) > 0.005


def test_layout_keeps_hosts_off_their_switches_and_off_links():
    graph = nx.Graph([("A", "B"), ("both", "A"), ("both", "B"), ("h1", "A"), ("h2", "A")])
    graph.add_nodes_from([("A", {"pos": (0, 0)}), ("B", {"pos": (10, 0)})])
    topology = load(graph)
    at = dict(zip((node.name for node in topology.nodes), layout(topology), strict=True))
    assert at["A"][1] == at["B"][1] and abs(at["both"][1] - at["A"][1]) > 0.1
    assert min(itertools.starmap(math.dist, itertools.combinations(at.values(), 2))) > 0.03
    assert max(math.dist(at[host], at["A"]) for host in ("h1", "h2")) < 0.05
