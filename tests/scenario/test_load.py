import random
from collections import Counter
from itertools import islice, pairwise
from statistics import mean, stdev

import networkx
import pytest
from scenarios import TWO_WAYS, sim

from qosnet.emulation.features.registry import read_scenario


def draw(count, topology="ring:4", **calls):
    scenario = read_scenario({"topology": topology, "load": [{"calls": calls}]})
    actions = scenario.workloads[0].workload.actions(random.Random(1), "L0-")
    return scenario, list(islice(actions, count))


def test_gaps_and_holds_are_exponential_and_pairs_and_rates_uniform():
    _, drawn = draw(12_000, per_second=50, rate="1Mbps..3Mbps", hold="2s")
    calls = [call for _, call in drawn]
    gaps = [later[0] - earlier[0] for earlier, later in pairwise(drawn)]
    for times, expected in ((gaps, 2e7), ([call.hold for call in calls], 2e9)):
        assert (mean(times), stdev(times)) == pytest.approx((expected, expected), rel=0.04)
    pairs = Counter((call.source, call.destination) for call in calls)
    assert set(pairs) == {(a, b) for a in range(4) for b in range(4) if a != b}
    assert all(880 < count < 1120 for count in pairs.values())
    rates = [call.rate for call in calls]
    assert (min(rates), mean(rates), max(rates)) == pytest.approx((1e6, 2e6, 3e6), rel=0.01)


def test_demands_weigh_the_pairs():
    topology = TWO_WAYS | {"demands": [["A", "B", 3], ["C", "A", 1], ["B", "C", 0]]}
    _, drawn = draw(4000, topology, per_second=1, rate="1Mbps", between="demands")
    pairs = Counter((call.source, call.destination) for _, call in drawn)
    assert pairs == pytest.approx({(0, 1): 3000, (2, 0): 1000}, abs=100)


def test_utilisation_is_offered_load_over_capacity_on_shortest_routes():
    scenario, _ = draw(0, "grid:3x4", utilisation="70%", rate="1Mbps..9Mbps", hold="2s")
    graph = networkx.Graph([(link.a, link.b) for link in scenario.topology.links])
    offered = scenario.workloads[0].workload.per_second * 2 * 5e6
    offered *= networkx.average_shortest_path_length(graph)
    assert offered / (2 * graph.number_of_edges() * 1e9) == pytest.approx(0.7)


def test_slack_multiplies_the_least_bound_at_the_requested_rate():
    terms = {"per_second": 1, "between": ["A", "C"], "rate": "10Mbps", "burst": "2kB"}
    _, [(_, call)] = draw(1, TWO_WAYS, slack=1.5, **terms)
    least = (2000 + 2 * 1500) * 8 / 10e6 + 2 * 0.002
    assert (call.max_delay, call.fixed_rate) == (pytest.approx(1.5 * least * 1e9), True)


def test_a_slack_of_one_can_just_be_met():
    load = {"per_second": 50, "rate": "1Mbps..2Mbps", "hold": "10ms", "slack": 1}
    result = sim("waxman:8", duration="1s", load=[{"calls": load}])
    assert result.summary["calls"]["acceptance"] == 1
    assert all(row["delay_bound_s"] == row["max_delay_s"] for row in result.calls)


def test_a_load_keeps_to_its_window_and_warmup_is_not_counted():
    load = {"per_second": 200, "rate": "1Mbps", "hold": "1ms", "start": "1s", "stop": "2s"}
    result = sim(duration="3s", warmup="1.5s", load=[{"calls": load}])
    times = [row["offered_s"] for row in result.calls]
    assert 1 < min(times) < 1.05 and 1.95 < max(times) < 2
    assert result.summary["calls"]["offered"] == sum(time >= 1.5 for time in times)


def test_one_link_blocks_as_erlang_b_says():
    blocking = 1.0
    for circuits in range(1, 6):
        blocking = 5 * blocking / (circuits + 5 * blocking)
    assert blocking == pytest.approx(0.2849, abs=1e-4)
    load = {"per_second": 500, "between": ["A", "B"], "rate": "1Mbps", "hold": "10ms"}
    link = {"endpoints": ["A", "B"], "capacity": "5Mbps", "delay": 0}
    result = sim({"links": [link]}, duration="24s", warmup="0.1s", load=[{"calls": load}])
    calls = result.summary["calls"]
    # Neighbouring calls meet the same state, so 12,000 have a standard error of about 0.006.
    assert 1 - calls["acceptance"] == pytest.approx(blocking, abs=0.018)
    assert calls["rejected_by_cause"] == {"bandwidth": calls["rejected"]}
