"""The pure choices, against brute force and networkx: victims, and disjoint pairs."""

from itertools import combinations, pairwise, permutations
from random import Random

import networkx as nx

from qosnet.protocols.core.preemption import Held, choose_victims
from qosnet.protocols.routing.disjoint import disjoint_pair
from qosnet.protocols.routing.graph import Arc, Graph, Scheduler
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.policies import MinHop


def test_victims_are_the_lowest_and_the_fewest_and_none_can_be_spared():
    rng, refusals = Random(1), 0
    for _ in range(400):
        calls = [Held(key, rng.choice([2, 4, 6, 7]), rng.randint(1, 9)) for key in range(7)]
        need, priority = rng.randint(1, 25), rng.choice([0, 2, 5])
        lower = [call for call in calls if call.priority > priority]
        enough = [
            some
            for count in range(len(lower) + 1)
            for some in combinations(lower, count)
            if sum(call.rate for call in some) >= need
        ]
        victims = choose_victims(calls, need, priority)
        if not enough:
            assert victims is None
            refusals += 1
            continue

        def harm(some):
            return [sum(call.priority == level for call in some) for level in range(8)]

        assert tuple(sorted(victims)) in enough
        assert harm(victims) == min(map(harm, enough))
        assert sum(call.rate for call in victims) - min(call.rate for call in victims) < need
    assert 20 < refusals < 200


def test_of_calls_that_serve_alone_the_smallest_goes_and_of_those_the_newest():
    calls = [Held(1, 7, 3), Held(2, 7, 9), Held(3, 7, 3), Held(4, 7, 1)]
    assert choose_victims(calls, 2, 0) == [calls[2]]


def pair_in(graph, request):
    def find(passes):
        part = graph.without({(arc.link, arc.tail) for arc in graph.arcs if not passes(arc)})
        return MinHop(None).route(part, request)

    return disjoint_pair(graph, (request.source, request.destination), request.rate, (find, find))


def hazards(route):
    return {each for arc in route for each in (arc.link, *arc.risks)}


def drawn(rng, nodes, links, risks=0, turns=0):
    ends = [*pairwise(range(nodes)), *(rng.sample(range(nodes), 2) for _ in range(links))]
    arcs = []
    for link, (a, b) in enumerate(ends):
        shared = tuple(f"r{risk}" for risk in range(risks) if rng.random() < 0.17)
        for tail, head in ((a, b), (b, a)):
            arcs.append(Arc(link, tail, head, 10, 1, rng.choices([0, 10], [1, 9])[0], 1, shared))
    prohibited = frozenset(t for t in permutations(range(nodes), 3) if rng.random() < turns)
    return Graph(dict.fromkeys(range(nodes), Scheduler(0, 0, 10**6)), arcs, prohibited)


def test_a_pair_is_found_whenever_two_units_can_flow():
    rng, traps, pairs = Random(2), 0, 0
    for _ in range(100):
        graph = drawn(rng, 16, 6)
        flows = nx.DiGraph()
        flows.add_nodes_from(graph.nodes)
        for arc in graph.arcs:
            before = flows.get_edge_data(arc.tail, arc.head, {"capacity": 0})["capacity"]
            flows.add_edge(arc.tail, arc.head, capacity=before + bool(arc.residual))
        for ends in rng.sample(list(permutations(graph.nodes, 2)), 12):
            request = Request(*ends, 1)
            pair = pair_in(graph, request)
            assert bool(pair) == (nx.maximum_flow_value(flows, *ends) >= 2)
            if pair:
                assert hazards(pair[0]).isdisjoint(hazards(pair[1]))
                best = hazards(MinHop(None).route(graph, request))
                rest = graph.without({(a.link, a.tail) for a in graph.arcs if a.link in best})
                traps += MinHop(None).route(rest, request) is None
                pairs += 1
    assert pairs > 200 and traps >= 3


def every_route(graph, request, trail=()):
    at = trail[-1].head if trail else request.source
    if at == request.destination:
        yield trail
    elif len(trail) < request.max_hops:
        for arc in graph.out[at]:
            turn = (trail[-1].tail, at, arc.head) if trail else None
            is_bad = turn and (turn in graph.prohibited or turn[0] == turn[2])
            if arc.residual and arc not in trail and not is_bad:
                yield from every_route(graph, request, (*trail, arc))


def test_with_risks_turns_and_a_hop_limit_it_agrees_with_trying_every_two_routes():
    rng, outcomes = Random(3), []
    for _ in range(250):
        graph = drawn(rng, 7, 7, risks=3, turns=rng.choice([0, 0.15]))
        request = Request(*rng.sample(range(7), 2), 1, max_hops=rng.randint(3, 5))
        routes = list(every_route(graph, request))
        exists = any(a.isdisjoint(b) for a, b in combinations(map(hazards, routes), 2))
        pair = pair_in(graph, request)
        assert bool(pair) == exists
        if pair:
            assert all(tuple(route) in routes for route in pair)
            assert hazards(pair[0]).isdisjoint(hazards(pair[1]))
        outcomes.append(exists)
    assert 50 < sum(outcomes) < 220
