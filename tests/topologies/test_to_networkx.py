"""`Topology.to_networkx`, with networkx's own algorithms and back through `load`."""

import networkx as nx
import pytest

from qosnet.topologies import load
from qosnet.topologies.model import link_ends

EVERYTHING = {
    "name": "all",
    "nodes": {
        "A": {"group": "west.1", "position": [6.04, 50.76], "c": "3kB"},
        "B": {"group": "west.1"},
        "7": {"group": "east"},
        "h": {"kind": "host", "ip": "10.0.0.9", "group": "east"},
    },
    "links": [
        {
            "endpoints": ["B", "A"],
            "capacity": "5Mbps",
            "reverse": {"capacity": "2Mbps", "weight": 9},
        },
        {"endpoints": ["A", "B"], "capacity": "1Mbps", "weight": 4, "risks": ["duct", "pole"]},
        {"endpoints": ["B", "7"], "delay": "3ms", "loss": "1%", "queue": "20pkt", "jitter": "1ms"},
        ["7", "h"],
    ],
    "prohibited_turns": [["A", "B", "7"]],
    "demands": [["A", "7", "3Mbps"]],
}


def test_each_direction_has_its_own_figures_for_networkx_to_use():
    graph = load(EVERYTHING).to_networkx(directed=True)
    lengths = [nx.dijkstra_path_length(graph, *ends) for ends in (("A", "7"), ("7", "A"))]
    assert lengths == [5, 2]
    assert [graph.edges[a, b, 0]["capacity_bps"] for a, b in ("AB", "BA")] == [2e6, 5e6]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "source", [EVERYTHING, "sndlib/polska", "fattree:4"], ids=lambda x: str(x)[:9]
)
def test_load_reads_it_all_back(source, directed):
    topology = load(source)
    again = load(topology.to_networkx(directed))
    assert (again.name, again.nodes) == (topology.name, topology.nodes)
    assert sorted(map(repr, link_ends(again))) == sorted(map(repr, link_ends(topology)))
    assert (set(again.demands), again.demands_in_bps) == (
        set(topology.demands),
        topology.demands_in_bps,
    )
    assert again.prohibited_turns == topology.prohibited_turns
