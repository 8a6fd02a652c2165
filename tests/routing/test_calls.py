import random
from collections import Counter
from math import ceil

import pytest
from msgspec.structs import replace
from routing_oracle import (
    SECOND,
    feasible_walks,
    graph_from,
    ids_of,
    is_route,
    nodes_of,
    random_graph,
    serves,
    service,
    top_rate,
    walks,
    width_of,
)

from qosnet.emulation.planning.routes import graph_of
from qosnet.protocols.routing import candidates, planes
from qosnet.protocols.routing.candidates import Candidates
from qosnet.protocols.routing.graph import Scheduler
from qosnet.protocols.routing.guaranteed import Request, allocate
from qosnet.protocols.routing.hop_by_hop import follow
from qosnet.protocols.routing.planes import full_search, least_delay, select
from qosnet.protocols.routing.policies import CALL_POLICIES, CallPolicy, fault_in, why_not
from qosnet.protocols.routing.tspec import TSpec
from qosnet.protocols.routing.weights import PATH_WEIGHTS
from qosnet.topologies import load

EBSP = PATH_WEIGHTS["ebsp"]()
with_and_without_turns = pytest.mark.parametrize("turns", [False, True])


def random_request(rng, graph, bounded=0.8):
    return Request(
        *rng.sample(list(graph.nodes), 2),
        rate=rng.choice((3, 8, 8, 16)),
        burst=rng.randint(0, 4),
        max_delay=rng.randint(0, 20) * SECOND if rng.random() < bounded else None,
        max_hops=rng.choice((None, None, None, 2, 3)),
        fixed_rate=rng.random() < 0.2,
    )


def cases(seed, count, turns, bounded=0.8):
    rng = random.Random(seed)
    for _ in range(count):
        graph = random_graph(rng, turns=turns)
        yield graph, random_request(rng, graph, bounded)


def policy(name):
    return CALL_POLICIES[name](EBSP)


def preference(graph, walk, request):
    delay, _ = service(graph, walk, request, top_rate(walk, request))
    return -width_of(walk), delay, len(walk), ids_of(walk)


def check_widest(graph, request):
    feasible = feasible_walks(graph, request)
    best = min(feasible, key=lambda walk: preference(graph, walk, request), default=None)
    assert full_search(graph, request) == best
    assert select(graph, request) == best
    if best:
        got = allocate(graph, best, request)
        assert serves(graph, best, request, got.rate)
        assert not serves(graph, best, request, got.rate - 1)
        bound, buffers = service(graph, best, request, got.rate)
        assert (got.delay_bound, list(got.buffers)) == (ceil(bound), buffers)
        assert got.bottleneck == width_of(best)
    return best


@with_and_without_turns
def test_route_and_rate_equal_brute_force_under_tight_buffers(turns):
    seen = Counter()
    for graph, request in cases(1, 3000, turns, bounded=1):
        best = check_widest(graph, request)
        seen["feasible"] += best is not None
        seen["buffers decided"] += best != select(graph, request, buffers=False)
        seen["rate raised"] += bool(best) and allocate(graph, best, request).rate > request.rate
    assert min(seen.values()) > 100, seen


@with_and_without_turns
def test_selection_with_a_peak_equals_brute_force(turns):
    rng, helped = random.Random(2212), 0
    for graph, plain in cases(2212, 1000, turns, bounded=1):
        burst = rng.randint(1, 24)
        plain = replace(plain, burst=burst)
        peak = plain.rate + rng.choice((0, 1, 5, 13, 40))
        request = replace(plain, peak=peak, max_packet=rng.randint(0, min(burst, 4)))
        check_widest(graph, request)
        helped += bool(select(graph, request)) and not select(graph, plain)
        unbounded = replace(request, max_delay=10**20)
        bounds = [
            ceil(service(graph, walk, request, top_rate(walk, request))[0])
            for walk in feasible_walks(graph, unbounded)
        ]
        assert least_delay(graph, request) == min(bounds, default=None)
    assert helped > 50


def test_the_least_rate_for_a_buffer_is_the_inverse_of_the_buffer():
    rng = random.Random(1)
    for _ in range(500):
        rate, burst = rng.randint(1, 20), rng.randint(1, 30)
        tspec = TSpec(rate, burst, rng.choice((None, rate, rate + 9)), rng.randint(0, burst))
        c, d, free = rng.randint(0, 9), rng.randint(0, 3) * SECOND, rng.randint(0, 50)
        least = next((r for r in range(rate, 2000) if tspec.buffer(c, d, r) <= free), 2000)
        assert min(tspec.rate_for_buffer(c, d, free), 2000) == least


def test_revisited_buffers_equal_brute_force():
    """The only way from 0 to 2 is round a loop and through 1 again."""
    rng = random.Random(2)
    links = [(0, 1), (1, 2), (1, 3), (3, 4), (4, 1), (0, 5), (5, 4), (5, 3)]
    seen = Counter()
    for _ in range(300):
        nodes = {node: Scheduler(rng.randint(0, 2), 0, 99) for node in range(6)}
        nodes[1] = Scheduler(0, 0, rng.randint(8, 16))
        delays = [rng.randint(0, 2) + 3 * (link == (0, 5)) for link in links]
        graph = graph_from(
            [
                (*link, rng.choice((16, 48, 48)), delay * SECOND)
                for link, delay in zip(links, delays, strict=True)
            ],
            nodes,
            [(0, 1, 2)],
        )
        request = Request(0, 2, 8, 1, 30 * SECOND, max_hops=rng.choice((None, 5)))
        best = check_widest(graph, request)
        relaxed = select(graph, request, buffers=False)
        seen["revisits"] += bool(best) and nodes_of(best).count(1) == 2
        seen["searched on"] += bool(best) and best != relaxed and nodes_of(relaxed).count(1) == 2
    assert min(seen.values()) > 10, seen


@with_and_without_turns
def test_cached_selection_equals_the_full_search_after_any_updates(turns):
    rng = random.Random(3)
    for _ in range(100):
        graph = random_graph(rng, 9, turns)
        for _ in range(30):
            for arc in rng.choices(graph.arcs, k=rng.randint(0, 3)):
                graph.set_residual(arc.link, arc.tail, rng.choice((0, 8, 16, rng.randint(0, 60))))
            graph.set_buffer(rng.choice(list(graph.nodes)), rng.randint(2, 60))
            request = random_request(rng, graph, bounded=1)
            assert select(graph, request) == full_search(graph.without(()), request)


@pytest.mark.parametrize("room", [candidates.MOST_ROUTES, 100])
def test_cached_selection_equals_the_full_search_with_a_plane_for_every_arc(monkeypatch, room):
    monkeypatch.setattr(candidates, "MOST_ROUTES", room)
    rng = random.Random(7)
    graph = graph_of(load("sndlib/geant"))
    found = Counter()
    for _ in range(150):
        for arc in rng.sample(graph.arcs, rng.choice((0, 1, 5, 72))):
            graph.set_residual(arc.link, arc.tail, rng.randrange(10**8))
        request = Request(0, rng.randrange(1, 22), 10**6, 50_000, rng.randrange(30 * 10**6))
        route = select(graph, request)
        assert route == full_search(graph, request)
        found[route is None] += 1
    assert min(found[True], found[False]) > 30


def test_only_crossed_planes_are_searched_again_and_only_on_request():
    graph = graph_from([(0, 1, capacity, 5) for capacity in (10, 20, 30, 40)])
    hopeless = Request(0, 1, 1, max_delay=1)  # visits every plane
    cache = graph.derived(Candidates)
    for _ in range(2):
        assert select(graph, hopeless) is None
        assert cache.planes_made == 4
    graph.set_residual(2, 0, 15)
    assert cache.planes_made == 4
    select(graph, hopeless)
    assert cache.planes_made == 4 + len([15, 20, 30])


@pytest.mark.parametrize("shortcut", [[], [(0, 3, 16, 0)]])
def test_a_candidate_that_overflows_does_not_hide_a_slower_route_as_wide(shortcut):
    """The paper's Figure 6 finds nothing here, or with the shortcut, a narrower route."""
    nodes = {1: Scheduler(0, SECOND, 1), 2: Scheduler(0, 2 * SECOND, 99)}
    graph = graph_from([(0, 1, 80), (1, 3, 80), (0, 2, 80), (2, 3, 80), *shortcut], nodes)
    assert nodes_of(select(graph, Request(0, 3, 8, 1, 9 * SECOND))) == [0, 2, 3]


def test_a_longer_walk_is_taken_when_two_visits_overflow_together(monkeypatch):
    links = [(a, b, 8, SECOND) for a, b in [(0, 1), (1, 2), (1, 3), (3, 4), (4, 1), (5, 4)]]
    graph = graph_from([*links, (0, 5, 8, 3 * SECOND)], {1: Scheduler(0, 0, 9)}, [(0, 1, 2)])
    request = Request(0, 2, 8, 1, 99 * SECOND)
    assert nodes_of(select(graph, request)) == [0, 1, 3, 4, 1, 2]
    graph.set_buffer(1, 8)
    assert nodes_of(select(graph, request)) == [0, 5, 4, 1, 2]
    monkeypatch.setattr(planes, "REVISIT_BUDGET", 3)
    assert select(graph, request) is None


def test_the_formulas_mind_bits_and_round_up_once():
    assert TSpec(5_000_000, 15_000).delay_bound(3_000, 2_000_000, 10_000_000) == 16_400_000
    assert TSpec(5_000_000, 15_000).buffer(3_000, 2_000_000, 10_000_000) == 17_750
    assert TSpec(1, 1).delay_bound(1, 0, 3) == 5_333_333_334


def test_a_flow_at_its_peak_has_one_packet_waiting_on_a_route_too_narrow_for_it():
    steady = TSpec(8_000, 900, peak=8_000, max_packet=100)
    assert steady.delay_bound(0, 0, 4_000) == 200_000_000
    assert steady.buffer(0, 0, 4_000) == 100


def test_no_time_to_spare_is_feasible_only_with_nothing_to_send():
    graph = graph_from([(0, 1, 10**9, 5)])
    assert allocate(graph, graph.out[0], Request(0, 1, 8, 0, 5)).rate == 8
    assert allocate(graph, graph.out[0], Request(0, 1, 8, 1, 5)) is None
    assert allocate(graph, graph.out[0], Request(0, 1, 8, 0, 4)) is None


def test_bandwidth_alone_holds_no_buffer():
    graph = graph_from([(0, 1, 100, 5)], {0: Scheduler(1500, 0, 0)})
    got = allocate(graph, graph.out[0], Request(0, 1, 100, 9000))
    assert (got.rate, got.buffers) == (100, (0,))
    assert allocate(graph, graph.out[0], Request(0, 1, 101)) is None


@with_and_without_turns
def test_each_policy_finds_its_own_best_whenever_a_route_exists(turns):
    for graph, request in cases(4, 1000, turns, bounded=0.5):
        feasible = feasible_walks(graph, request)
        routes = {name: policy(name).route(graph, request) for name in CALL_POLICIES}
        for route in filter(None, routes.values()):
            assert route in feasible
            assert allocate(graph, route, request) and fault_in(graph, route, request) is None
        if not feasible:
            assert not any(routes.values())
            continue
        assert routes["auto"] == routes["min_hop" if request.max_delay is None else "widest"]
        assert width_of(routes["widest"]) == max(map(width_of, feasible))
        fewest = min(feasible, key=lambda walk: (len(walk), -width_of(walk), ids_of(walk)))
        assert (len(routes["min_hop"]), width_of(routes["min_hop"])) == (
            len(fewest),
            width_of(fewest),
        )
        assert request.max_delay is not None or routes["min_hop"] == fewest
        check_min_delay(graph, request, feasible, routes["min_delay"])
        by_width = [(-width_of(walk), len(walk)) for walk in (routes["shortest_widest"], *feasible)]
        assert by_width[0] == min(by_width)
        distances = [
            sum(1 / arc.residual for arc in walk)
            for walk in (routes["shortest_distance"], *feasible)
        ]
        assert request.max_delay is not None or distances[0] == pytest.approx(min(distances))
        tables = follow(graph, request.source, request.destination, EBSP)
        if width_of(tables) < request.rate:
            assert routes["premium"] is None
        else:
            assert routes["premium"] == (tables if tables in feasible else routes["widest"])


def check_min_delay(graph, request, feasible, route):
    def delay(walk):
        if request.max_delay is None:
            return sum(graph.nodes[arc.tail].d + arc.delay for arc in walk)
        return service(graph, walk, request, request.rate)[0]

    assert route
    if as_asked := [walk for walk in feasible if serves(graph, walk, request, request.rate)]:
        assert delay(route) == min(map(delay, as_asked))


def test_premium_does_not_leave_the_tables_after_crankback():
    graph = graph_from([(0, 1, 10), (1, 2, 10), (0, 2, 10)])
    request = Request(0, 2, 1)
    assert nodes_of(policy("premium").route(graph.without({(0, 0)}), request)) == [0, 2]
    assert policy("premium").route(graph.without({(2, 0)}), request) is None


@with_and_without_turns
def test_the_cause_of_a_rejection_and_the_best_delay_equal_brute_force(turns):
    causes = Counter()
    for graph, request in cases(5, 1000, turns):
        unbounded = replace(request, max_delay=None)
        survivors = {
            "unreachable": walks(graph, request.source, request.destination),
            "bandwidth": feasible_walks(graph, replace(unbounded, max_hops=None)),
            "hops": feasible_walks(graph, unbounded),
            "delay": feasible_walks(graph, request, buffers=False),
            "buffer": feasible_walks(graph, request),
        }
        if cause := next((cause for cause, left in survivors.items() if not left), None):
            assert why_not(graph, request) == cause
            causes[cause] += 1
        patient = feasible_walks(graph, replace(request, max_delay=10**20))
        rates = [request.rate if request.fixed_rate else width_of(walk) for walk in patient]
        bounds = [service(graph, w, request, r)[0] for w, r in zip(patient, rates, strict=True)]
        assert least_delay(graph, request) == min(map(ceil, bounds), default=None)
    assert len(causes) == 5


class Roomiest(CallPolicy):
    def route(self, graph, request):
        return self.cheapest(
            graph, request, lambda arc: None if arc.link % 7 == 0 else 99 - arc.residual
        )


@with_and_without_turns
def test_the_plug_in_helper_equals_brute_force(turns):
    def cost(walk):
        return sum(99 - arc.residual for arc in walk)

    for graph, request in cases(6, 400, turns, bounded=0):
        allowed = [w for w in feasible_walks(graph, request) if all(arc.link % 7 for arc in w)]
        route = Roomiest(EBSP).route(graph, request)
        assert bool(route) == bool(allowed)
        if route:
            assert is_route(graph, route, request.source, request.destination)
            assert route in allowed and cost(route) == min(map(cost, allowed))


def test_a_negative_cost_is_refused():
    with pytest.raises(ValueError, match="Roomiest gave link 1 a cost of -1"):
        Roomiest(EBSP).route(graph_from([(1, 2, 5), (0, 1, 100)]), Request(0, 1, 1))


def test_a_plug_ins_bad_route_is_named():
    graph = graph_from([(0, 1, 9), (1, 2, 9), (2, 3, 9), (1, 3, 9)], prohibited=[(0, 1, 3)])
    first, second, third, turn = graph.arc(0, 0), graph.arc(1, 1), graph.arc(2, 2), graph.arc(3, 1)
    request = Request(0, 3, 1)
    assert fault_in(graph, [first, second, third], request) is None
    assert "not a list of arcs" in fault_in(graph, [0, 1, 3], request)
    assert "no link 7" in fault_in(graph, [replace(first, link=7)], request)
    assert "does not leave node 1" in fault_in(graph, [first, third], request)
    assert "ends at node 2" in fault_in(graph, [first, second], request)
    assert "prohibited turn 0, 1, 3" in fault_in(graph, [first, turn], request)
    assert "more than 2 hops" in fault_in(
        graph, [first, second, third], replace(request, max_hops=2)
    )


@pytest.mark.parametrize("name", CALL_POLICIES)
@pytest.mark.parametrize("max_delay", [None, SECOND])
def test_a_node_that_the_graph_lacks_is_unreachable(name, max_delay):
    graph = graph_from([(0, 1, 10)])
    for ends in ((0, 7), (7, 0)):
        request = Request(*ends, 1, max_delay=max_delay)
        assert policy(name).route(graph, request) is None
        assert why_not(graph, request) == "unreachable"
