"""The offline plans against real switches, which know only what they were sent."""

import json
import random
from itertools import permutations

import pytest
from msgspec.structs import replace
from rig import MBPS, MS, Rig

from qosnet.emulation.planning.routes import plan_call, plan_routes
from qosnet.protocols.calls.events import CallAccepted
from qosnet.topologies import load
from qosnet.topologies.readers import native


@pytest.fixture
def network(tmp_path):
    """Polska with unequal capacities, small buffers and one parallel link, as a file."""
    polska = load("sndlib/polska", capacity="100Mbps..1Gbps")
    nodes = tuple(replace(node, buffer_bytes=19_000) for node in polska.nodes)
    links = (*polska.links, replace(polska.links[3], capacity_bps=555 * MBPS))
    file = tmp_path / "network.json"
    file.write_text(json.dumps(native.to_document(replace(polska, nodes=nodes, links=links))))
    return str(file)


@pytest.mark.parametrize("turns", ["none", "prohibition", "tree"])
@pytest.mark.parametrize("algorithm", ["wsp", "ebsp", "balanced"])
def test_live_tables_equal_the_plan_through_a_failure_and_its_repair(network, algorithm, turns):
    rig = Rig(network, premium=algorithm, turns=turns)
    whole = rig.topology
    last = len(whole.links) - 1  # without these two, the other links keep their ids
    for topology in (whole, replace(whole, links=whole.links[: last - 1]), whole):
        for link in (last - 1, last):
            rig.set_carrier(link, link < len(topology.links))
        rig.settle()
        premium, best_effort = (plan_routes(topology, a, turns=turns) for a in (algorithm, "sp"))
        for node in whole.nodes:
            tables = rig.ask(node.name, "tables")
            assert tables.premium == premium.forwarding(node.name)
            assert tables.best_effort == best_effort.forwarding(node.name)


@pytest.mark.parametrize("turns", ["none", "updown"])
def test_a_first_call_gets_what_the_plan_says(network, turns):
    rng = random.Random(1)
    outcomes = set()
    for _ in range(10):
        rig = Rig(network, turns=turns).settle()
        ends = [node.name for node in rng.sample(rig.topology.nodes, 2)]
        bound = rng.randint(1, 5)
        terms = {"rate": "10Mbps", "burst": "15kB", "max_delay": f"{bound}ms", "turns": turns}
        plan = plan_call(rig.topology, *ends, **terms)
        event = rig.call("c", *ends, 10 * MBPS, burst=15_000, max_delay=bound * MS)
        outcomes.add(plan.feasible)
        if plan.feasible:
            assert (list(event.links), event.rate) == (plan.links, plan.rate_bps)
            assert event.delay_bound / 1e9 == plan.delay_bound_s
        else:
            assert event.cause == plan.reason
    assert outcomes == {True, False}


@pytest.mark.parametrize("algorithm", ["ebsp", "balanced"])
def test_every_pair_can_reserve_the_saturate_bandwidth_and_no_more(network, algorithm):
    rate = int(plan_routes(load(network), algorithm).saturate_bandwidth_bps)
    for extra in (0, 1):
        rig = Rig(network, premium=algorithm, call_routing="premium").settle()
        pairs = list(permutations(rig.switches, 2))
        for source, destination in pairs:
            rig.place(f"{source}-{destination}", source, destination, rate + extra)
        rig.settle()
        assert (len(rig.of(CallAccepted)) == len(pairs)) == (extra == 0)


@pytest.mark.parametrize(
    ("buffer", "path"), [("9B", [0, 1, 3, 4, 1, 2]), ("8B", [0, 5, 4, 1, 2]), ("6B", None)]
)
def test_a_setup_that_crosses_a_switch_twice_reserves_on_each_visit(tmp_path, buffer, path):
    """At one byte a millisecond, a hop holds the burst of 1 and a byte for each ms so far."""
    pairs = ["01", "12", "13", "34", "41", "54"]
    document = {
        "defaults": {"c": "0", "delay": "1ms"},
        "nodes": {name: {"buffer": buffer} if name == "1" else {} for name in "012345"},
        "links": [{"endpoints": list(pair)} for pair in pairs]
        + [{"endpoints": ["0", "5"], "delay": "3ms"}],
        "prohibited_turns": [["0", "1", "2"]],
    }
    (tmp_path / "loop.json").write_text(json.dumps(document))
    rig = Rig(str(tmp_path / "loop.json")).settle()
    first = rig.call("first", 0, 2, 8_000, burst=1, max_delay=99 * MS)
    if path is None:
        assert first.cause == "buffer"
    else:
        assert list(first.path) == path
        assert rig.call("second", 1, 2, 8_000, burst=1, max_delay=99 * MS).cause == "buffer"
    assert rig.leaks() == []
