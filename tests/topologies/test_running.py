"""Awkward networks do not only load: they run."""

import networkx as nx
import pytest
from real_backends import needs_mininet
from topology_samples import REAL_FILES, SAMPLES, names, needs_real_files

from qosnet.emulation import run
from qosnet.topologies import load

CLEAN = {
    "leaked_reservations": 0,
    "overbooked_links": 0,
    "routing_loops": 0,
    "unreachable_pairs": 0,
    "misshaped_links": 0,
    "stale_advertisements": 0,
}


def audit(result):
    return {key: result.summary["audit"][key] for key in CLEAN}


def call(at, name, source, destination):
    return {"at": at, "call": {"id": name, "from": source, "to": destination, "rate": "10Mbps"}}


@needs_real_files
@pytest.mark.parametrize("name", ["Interoute", "Ntt", "Rediris"])
def test_zoo_networks_converge_to_shortest_paths(name):
    path = REAL_FILES / "zoo" / f"{name}.gml"
    result = run(path, backend="sim")
    assert audit(result) == CLEAN
    topology = load(path)
    known = names(topology)
    graph = nx.empty_graph(known)
    graph.add_edges_from((known[link.a], known[link.b]) for link in topology.links)
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    for node in known:
        table = result.tables["best_effort"][node]
        assert set(table) == set(hops[node]) - {node}
        assert all(hops[step][end] == hops[node][end] - 1 for end, step in table.items())


@needs_real_files
@pytest.mark.parametrize("backend", ["sim", pytest.param("mininet", marks=needs_mininet)])
def test_the_other_parallel_link_carries_the_calls(backend):
    path, ends = REAL_FILES / "zoo" / "Rediris.gml", ["Baleares", "Cataluna"]
    topology = load(path)
    wide, narrow = topology.links_between(*map(topology.node_id, ends))
    events = [
        call("0s", "before", *ends),
        {"at": "1s", "fail": {"link": ends, "index": 0}},
        call("2s", "after", *ends),
    ]
    result = run({"topology": str(path), "duration": "3s", "events": events}, backend=backend)
    assert audit(result) == CLEAN
    carried = [(row["id"], row["links"]) for row in result.calls if row["outcome"] == "accepted"]
    assert sorted(carried) == [("after", [narrow]), ("before", [wide]), ("before", [narrow])]


def test_a_call_between_components_is_unreachable(tmp_path):
    far = "Zürich, " + "x" * 52
    (tmp_path / "net.csv").write_text(f'NO;1.10\nNO;1.10\n"{far}";=B\n', encoding="utf-16")
    events = [call("0s", "near", "NO", "1.10"), call("0s", "far", "NO", far)]
    scenario = {"topology": str(tmp_path / "net.csv"), "duration": "1s", "events": events}
    result = run(scenario, backend="sim", out=tmp_path / "run")
    assert audit(result) == CLEAN
    rows = {row["id"]: row for row in result.calls}
    assert rows["near"]["path"] == ["NO", "1.10"]
    assert (rows["far"]["outcome"], rows["far"]["cause"]) == ("rejected", "unreachable")


def test_calls_are_drawn_from_a_separate_matrix(tmp_path):
    (tmp_path / "net.graph").write_text(SAMPLES["net.graph"], encoding="utf-8")
    (tmp_path / "net.demands").write_text("DEMANDS 2\nd0 0 2 3\nd1 2 1 1\n")
    calls = {"per_second": 400, "between": "demands", "rate": "1kbps", "hold": "10ms"}
    scenario = {
        "topology": str(tmp_path / "net.graph"),
        "demands": str(tmp_path / "net.demands"),
        "duration": "2s",
        "load": [{"calls": calls}],
    }
    pairs = [(row["source"], row["destination"]) for row in run(scenario, backend="sim").calls]
    assert set(pairs) == {("A", "C"), ("C", "Köln")}
    assert pairs.count(("A", "C")) / len(pairs) == pytest.approx(0.75, abs=0.06)
