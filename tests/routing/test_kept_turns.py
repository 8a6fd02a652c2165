"""The turn set outlives failures, and switches agree on it whatever happens."""

import random
from itertools import permutations

import networkx as nx
import pytest
from scenarios import sim

from qosnet.emulation import Lab
from qosnet.emulation.planning.routes import graph_of
from qosnet.topologies import load


def joins_all(graph, turns):
    """By networkx, on the line graph."""
    moves = nx.DiGraph((a, (a, b)) for a, b in graph.to_directed().edges)
    for b in graph:
        moves.add_edges_from(
            ((a, b), (b, c)) for a, c in permutations(graph[b], 2) if (a, b, c) not in turns
        )
    return all(
        {a} | {b for _, b in nx.descendants(moves, a)} == nx.node_connected_component(graph, a)
        for a in graph
        if graph[a]
    )


def test_a_far_failure_spares_a_call():
    events = [
        {"at": "0s", "call": {"from": "Kassel", "to": "Nuernberg", "rate": "10kbps"}},
        {"at": "1s", "fail": {"link": ["Hamburg", "Schwerin"]}},
    ]
    result = sim("sndlib/germany50", *events, protocols={"turns": "prohibition"}, duration="2s")
    assert result.passed and [row["attempt"] for row in result.calls] == [1]


@pytest.mark.parametrize("method", ["prohibition", "updown", "tree"])
@pytest.mark.parametrize("seed", range(2))
async def test_switches_agree_and_change_the_set_only_when_they_must(method, seed):
    rng, topology = random.Random(seed), load("waxman:9,degree=4", seed=seed)
    names, whole = [node.name for node in topology.nodes], graph_of(topology, method).prohibited
    async with Lab({"topology": topology, "protocols": {"turns": method}}, backend="sim") as lab:
        conductor = lab._live.conductor

        async def state():
            sets = await conductor.ask("turns")
            graph = nx.empty_graph(sets)
            links = (topology.links[number] for number in conductor.live_links())
            graph.add_edges_from((link.a, link.b) for link in links)
            for part in nx.connected_components(graph):
                (turns,) = {frozenset(sets[node]) for node in part}
                assert joins_all(graph.subgraph(part), turns)
            return graph, {node: frozenset(turns) for node, turns in sets.items()}

        kept = 0
        for _ in range(3):
            graph, before = await state()
            assert set(before.values()) == {whole}
            for _ in range(4):
                kind = rng.choice(["link", "link", "link", "node", "partition"])
                await lab.play(
                    "fail", {kind: rng.sample(names, 3) if kind == "partition" else "random"}
                )
                await lab.converge()
                graph, after = await state()
                for part in nx.connected_components(graph):
                    if joins_all(graph.subgraph(part), before[min(part)]):
                        assert after[min(part)] == before[min(part)]
                        kept += 1
                await lab.play("fail", {"node": "random", "for": rng.choice(["1ms", "5ms"])})
                await lab.sleep("10ms")
                await lab.converge()
                _, before = await state()
            await lab.play("restore", {"link": "random"})
            await lab.converge()
            await state()
            await lab.restore()
    assert lab.result.passed and kept


async def test_both_ends_of_a_failed_link_restart_and_learn_of_it_again():
    topology = load("sndlib/polska")
    whole = sorted(graph_of(topology, "prohibition").prohibited)
    graph = nx.Graph((link.a, link.b) for link in topology.links)
    spare = next(e for e in graph.edges if joins_all(nx.restricted_view(graph, [], [e]), whole))
    ends = [topology.nodes[end].name for end in spare]
    scenario = {"topology": topology, "protocols": {"turns": "prohibition"}}
    async with Lab(scenario, backend="sim") as lab:
        await lab.fail(*ends)
        for end in ends:
            await lab.fail(end)
        for end in ends:
            await lab.restore(end)
        assert all(turns == whole for turns in (await lab._live.conductor.ask("turns")).values())
