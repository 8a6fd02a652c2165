"""Capacity and weight per direction, from a file to routes, reservations and the kernel."""

import csv
import json
import random
from itertools import pairwise

import networkx as nx
import pytest
import yaml
from kernel_rig import Rig, isolated
from reports import runs_in
from scenarios import CLEAN, call, sim
from typer.testing import CliRunner

from qosnet.emulation import plan_call, plan_routes
from qosnet.emulation.cli.main import build
from qosnet.emulation.cli.topo import topo
from qosnet.emulation.planning.bound import saturate_bound
from qosnet.topologies import InputError, Link, Topology, load
from qosnet.topologies.writers import WRITERS

M = 1_000_000
UPLINK = {
    "defaults": {"capacity": "100Mbps"},
    "links": [
        {"endpoints": ["A", "B"], "weight": 10, "reverse": {"capacity": "10Mbps", "weight": 5}},
        {"endpoints": ["C", "B"], "capacity": "20Mbps", "reverse": {"capacity": "50Mbps"}},
    ],
}


LOSSY = {
    "defaults": {"queue": "20pkt", "loss": "0.5%"},
    "links": [
        {"endpoints": ["A", "B"], "jitter": "1ms", "reverse": {"delay": "7ms", "queue": "auto"}},
        {"endpoints": ["C", "B"], "queue": "30kB", "reverse": {"loss": "0%", "queue": "50ms"}},
    ],
}


def weighted(seed):
    """A ring with chords, and the same as networkx has it."""
    rng, graph, links = random.Random(seed), nx.DiGraph(), []
    names = [f"n{index}" for index in range(9)]
    for pair in [*pairwise([*names, "n0"]), ("n0", "n4"), ("n2", "n7"), ("n3", "n8")]:
        a, b = rng.sample(pair, 2)
        there, back = rng.randint(1, 50), rng.randint(1, 50)
        graph.add_weighted_edges_from([(a, b, there), (b, a, back)])
        links.append({"endpoints": [a, b], "weight": there, "reverse": {"weight": back}})
    return {"nodes": names, "links": links}, graph


def assert_lightest(tables, graph):
    for source, distances in nx.all_pairs_dijkstra_path_length(graph):
        for destination, distance in distances.items():
            path = [source]
            while path[-1] != destination and len(path) <= len(graph):
                path.append(tables[path[-1]][destination])
            assert (path[-1], nx.path_weight(graph, path, "weight")) == (destination, distance)


def test_reverse_gives_what_differs_and_defaults_reach_it():
    assert load(UPLINK).links == (
        Link(0, 1, 100 * M, M, 10, 10 * M, 5),
        Link(2, 1, 20 * M, M, reverse_capacity_bps=50 * M),
    )
    links = [["A", "B"], {"endpoints": ["B", "C"], "weight": 3, "reverse": {"capacity": "2Mbps"}}]
    first, second = load({"defaults": {"reverse": {"weight": 3}}, "links": links}).links
    assert [end.weight for end in first.ends()] == [1, 3]
    assert second == Link(1, 2, weight=3, reverse_capacity_bps=2 * M)


def test_each_direction_has_its_own_delay_jitter_loss_and_queue():
    ends = [end for link in load(LOSSY).links for end in link.ends()]
    assert [(end.delay_ns, end.jitter_ns, end.loss, end.queue) for end in ends] == [
        (M, M, 0.005, (20, "pkt")),
        (7 * M, M, 0.005, (0, "auto")),
        (M, 0, 0.005, (30_000, "B")),
        (M, 0, 0.0, (50 * M, "ns")),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weight": 0}, "weight"),
        ({"weight": "1.5"}, "weight"),
        ({"weight": "9..2"}, "backwards"),
        ({"reverse": {"weight": 2**32}}, "reverse.weight"),
        ({"reverse": {"capacity": "0"}}, "above zero"),
        ({"queue": 20}, "like 20pkt, 30kB or 50ms"),
        ({"queue": "0pkt"}, "above zero"),
        ({"queue": "2.5pkt"}, "whole number"),
        ({"queue": "100B"}, "one full-size frame"),
        ({"reverse": {"queue": "5Mbps"}}, "reverse.queue"),
        ({"loss": "101%"}, "0% to 100%"),
        ({"loss": 0.1}, "like 10%"),
        ({"jitter": "3s"}, "from 0 to 2 s"),
        ({"reverse": {"wieght": 2}}, "wieght"),
        ({"reverse_capacity": "1Mbps"}, "write it as `reverse: {capacity: "),
        ({"reverse_weight": 2}, "write it as `reverse: {weight: "),
    ],
)
def test_a_bad_figure_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        load({"links": [{"endpoints": ["A", "B"], **keys}]})


def test_the_bound_takes_each_direction_by_its_own_capacity():
    # A line has one route per pair, and each direction of each link carries two flows.
    assert saturate_bound(load(UPLINK)) == pytest.approx(10 * M / 2)


def test_route_sets_the_tables_beside_the_bound_of_a_lopsided_ring(tmp_path):
    # Direct routes give each pair 3 Mbit/s. If x of each slow pair's t goes round by two fast
    # links, t + 2x = 9 and t - x = 3, so t = 5.
    ring = {
        "defaults": {"capacity": "9Mbps"},
        "links": [
            {"endpoints": list(ends), "reverse": {"capacity": "3Mbps"}}
            for ends in ("AB", "BC", "CA")
        ],
    }
    (tmp_path / "ring.yaml").write_text(yaml.safe_dump(ring))
    arguments = ["route", str(tmp_path / "ring.yaml"), "--algorithm", "igp", "--bound"]
    assert "5 Mbps; the tables reach 60" in CliRunner().invoke(build(), arguments).output


def test_a_link_made_in_python_is_checked_too():
    nodes = load("line:2").nodes
    with pytest.raises(InputError, match="weight"):
        load(Topology(nodes, (Link(0, 1, reverse_weight=0),)))


@pytest.mark.parametrize("kind", WRITERS)
def test_every_written_format_keeps_both_directions(kind, tmp_path):
    for document in (UPLINK, LOSSY, weighted(1)[0]):
        file = tmp_path / f"net.{kind}"
        file.write_text(WRITERS[kind](load(document)))
        assert load(file).links == load(document).links
    if kind == "yaml":
        assert yaml.safe_load(file.read_text()) == json.loads(WRITERS["json"](load(document)))


def test_directions_survive_networkx_turning_an_edge_round():
    graph = nx.parse_graphml(WRITERS["graphml"](load(UPLINK)))
    assert list(graph.edges) == [("A", "B"), ("B", "C")]
    assert load(graph).links[1] == load(UPLINK).links[1].ends()[1]


def test_scale_keeps_the_difference_and_capacity_replaces_it():
    def capacities(**options):
        return [end.capacity_bps for end in load(UPLINK, **options).links[0].ends()]

    assert capacities(scale=0.5) == [50 * M, 5 * M]
    assert capacities(capacity="3Mbps") == [3 * M, 3 * M]
    assert load(UPLINK, capacity="3Mbps").links[0].reverse_weight == 5


def test_topo_show_gives_both_directions(tmp_path):
    file, drawing = tmp_path / "net.json", tmp_path / "net.svg"
    file.write_text(json.dumps(UPLINK))

    def show(*flags):
        return CliRunner().invoke(topo, ["show", str(file), *flags]).stdout

    keys = ("capacity_bps", "reverse_capacity_bps", "weight", "reverse_weight")
    links = json.loads(show("--json"))["links"]
    assert [[link[key] for key in keys] for link in links] == [
        [100 * M, 10 * M, 10, 5],
        [20 * M, 50 * M, 1, 1],
    ]
    text = show("--links", "--draw", str(drawing))
    assert "10 Mbps to 100 Mbps" in text
    assert "100 Mbps, back 10 Mbps" in text
    assert "10, back 5" in text
    assert "B – C: capacity 50 Mbps, back 20 Mbps" in drawing.read_text()


@pytest.mark.parametrize("seed", range(3))
def test_igp_tables_are_dijkstras_offline_and_in_the_switches(seed, tmp_path):
    document, graph = weighted(seed)
    assert_lightest(plan_routes(load(document), "igp").tables, graph)
    ends = document["links"][seed]["endpoints"]
    cut = {"at": "0.1s", "fail": {"link": ends}}
    sim(document, cut, out=tmp_path / "run", duration="1s", protocols={"best_effort": "igp"})
    graph.remove_edges_from([ends, ends[::-1]])
    assert_lightest(json.loads((tmp_path / "run/tables.json").read_text())["best_effort"], graph)


def test_weights_choose_among_the_links_between_peer_groups(tmp_path):
    document = {
        "nodes": {name: {"group": name[0]} for name in ("w1", "w2", "e1", "e2")},
        "links": [
            ["w1", "w2"],
            ["e1", "e2"],
            {"endpoints": ["w1", "e1"], "weight": 9, "reverse": {"weight": 1}},
            {"endpoints": ["w2", "e2"], "weight": 1, "reverse": {"weight": 9}},
        ],
    }
    sim(document, out=tmp_path / "run", duration="1s", protocols={"best_effort": "igp"})
    tables = json.loads((tmp_path / "run/tables.json").read_text())["best_effort"]
    assert (tables["w1"]["e1"], tables["w2"]["e1"]) == ("w2", "e2")
    assert (tables["e2"]["w2"], tables["e1"]["w2"]) == ("e1", "w1")


def test_offline_plans_use_the_capacity_of_the_direction():
    topology = load(UPLINK)
    assert plan_call(topology, "A", "C", rate="50Mbps").feasible
    assert not plan_call(topology, "C", "A", rate="11Mbps").feasible
    # Two ordered pairs share each direction, and the narrowest is from B to A.
    assert plan_routes(topology, "sp").saturate_bandwidth_bps == 5 * M


@pytest.mark.parametrize("groups", ["", "wee"], ids=["flat", "peer groups"])
def test_each_direction_admits_up_to_its_own_capacity(groups, tmp_path):
    nodes = {name: {"group": group} for name, group in zip("ABC", groups, strict=False)}
    calls = [
        call(f"{at / 10}s", *ends, rate="5Mbps", hold="10s")
        for ends in ("AC", "CA")
        for at in range(12)
    ]
    result = sim(UPLINK | {"nodes": nodes}, *calls, out=tmp_path / "run", duration="2s")
    assert CLEAN.items() <= result.summary["audit"].items()
    with open(tmp_path / "run/links.csv") as file:
        rows = {
            row["from"] + row["to"]: (int(row["peak_reserved_bps"]), int(row["capacity_bps"]))
            for row in csv.DictReader(file)
        }
    assert (rows["BC"], rows["BA"]) == ((50 * M, 50 * M), (10 * M, 10 * M))
    assert (rows["AB"][1], rows["CB"][1]) == (100 * M, 20 * M)
    assert result.summary["calls"]["accepted"] == 10 + 2
    (shown,) = runs_in(tmp_path / "run/report.html")
    assert [link["capacities"] for link in shown["links"]] == [[100 * M, 10 * M], [20 * M, 50 * M]]


@isolated
def test_the_kernel_shapes_each_direction_to_its_own_capacity():
    rig = Rig(UPLINK, capacity=None)
    for node, port, rate in [(0, 0, 100), (1, 0, 10), (2, 1, 20), (1, 1, 50)]:
        classes = rig.run(node, f"tc class show dev link{port}")
        assert f"1:1 root rate {rate}Mbit ceil {rate}Mbit" in classes
