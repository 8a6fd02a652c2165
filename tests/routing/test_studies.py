import random
from itertools import permutations

import networkx as nx
import pytest
from routing_oracle import nodes_of, random_graph, walks

from qosnet.emulation.studies import premium, turnnet
from qosnet.emulation.studies.bench import Bench, run_study
from qosnet.protocols.routing.turns import prohibited_turns

pytest.importorskip("scipy")


def tables_of(name):
    findings = run_study(name, Bench(quick=True))
    return {table.name: table.records() for table in findings.tables}, findings.claims


def test_premium_sets_both_generators_beside_table_1():
    tables, claims = tables_of("premium")
    rows = {(row["nodes"], row["degree"], row["spread"]): row for row in tables["speedup"]}
    assert len(rows) == 30
    assert rows[30, 20, 10]["ebsp_paper"] == 22.00206
    assert rows[30, 20, 10]["ebsp_fitted"] > 2 * rows[30, 20, 10]["ebsp_stated"] > 2
    assert {claim.holds for claim in claims} == {None}  # three graphs a cell decide nothing


def test_on_three_nodes_wsp_is_sp_as_in_the_paper():
    assert set(premium.measure_cell((3, 2, 10), "stated", 50, 1)["wsp"]) == {1}


def test_guaranteed_remakes_planes_only_after_updates():
    tables, claims = tables_of("guaranteed")
    assert {claim.holds for claim in claims} == {None}
    for row in tables["selection"]:
        assert (row["planes_remade"] > 0) == (row["updates"] > 0)
        assert row["feasible"] > 0.3


def test_turnnet_finds_figure_1_and_every_method_sound():
    tables, claims = tables_of("turnnet")
    assert claims[0].holds and claims[1].holds
    methods = {row["method"]: row for row in tables["methods"]}
    assert 0 < methods["prohibition"]["most_fraction"] <= 1 / 3 < methods["tree"]["most_fraction"]


def test_the_effects_of_turns_equal_brute_force():
    rng = random.Random(1)
    harmless, avoidable, costly = turnnet.EFFECTS
    seen = set()
    for _ in range(60):
        plain = random_graph(rng, 8)
        graph = plain.prohibiting(prohibited_turns(plain, "tree"))
        network = nx.Graph([(arc.tail, arc.head) for arc in graph.arcs])
        expected = dict.fromkeys(graph.prohibited, harmless)
        for ends in permutations(network, 2):
            if not nx.has_path(network, *ends):
                continue
            least = min(len(nodes_of(walk)) for walk in walks(graph, *ends))
            for path in nx.all_shortest_paths(network, *ends):
                for turn in graph.prohibited.intersection(
                    zip(path, path[1:], path[2:], strict=False)
                ):
                    if expected[turn] != costly:
                        expected[turn] = costly if least > len(path) else avoidable
        assert turnnet.turn_effects(graph) == expected
        seen.update(expected.values())
    assert len(seen) == 3
