"""With hosts, the plan is what the running network does."""

import csv
import json
import random
from itertools import permutations

import pytest
from msgspec.structs import replace

from qosnet.emulation import plan_loads, plan_routes, run
from qosnet.topologies import Link, Node, load
from qosnet.topologies.model import Demand


def polska_with_hosts(second_links):
    topology, rng = load("sndlib/polska", capacity="100Mbps..1Gbps"), random.Random(1)
    hosts = {host: rng.randrange(12) for host in range(12, 20)}
    links = [Link(host, switch, 10**10) for host, switch in hosts.items()]
    links += [Link(link.a, (link.b + 5) % 12, 10**10) for link in links[:second_links]]
    return replace(
        topology,
        nodes=(*topology.nodes, *(Node(f"h{host}", kind="host") for host in hosts)),
        links=(*topology.links, *links),
        demands=tuple(Demand(a, b, 2e7 * rng.random()) for a, b in permutations(hosts, 2)),
    )


@pytest.mark.parametrize("use_demands", [False, True])
@pytest.mark.parametrize("turns", ["none", "prohibition"])
@pytest.mark.parametrize("second_links", [0, 4])
def test_balanced_tables_are_those_of_the_run(second_links, turns, use_demands, tmp_path):
    topology = polska_with_hosts(second_links)
    protocols = {"premium": "balanced", "turns": turns, "use_demands": use_demands}
    run({"topology": topology, "protocols": protocols}, backend="sim", out=tmp_path)
    plan = plan_routes(topology, "balanced", turns=turns, use_demands=use_demands)
    assert json.loads((tmp_path / "tables.json").read_text())["premium"] == plan.tables


@pytest.mark.parametrize("algorithm", ["igp", "balanced"])
def test_a_host_loads_its_first_link_until_that_fails(algorithm):
    nodes = {"A": {}, "B": {}, "h": {"kind": "host"}, "g": {"kind": "host"}}
    links = [["h", "A"], ["h", "B"], ["A", "B"], ["h", "g"]]
    topology = load({"nodes": nodes, "links": links, "demands": [["h", "B", 5], ["h", "g", 1]]})
    plan = plan_loads(topology, algorithm, failures="links")
    assert {x.link: x.load_bps for x in plan.links if x.load_bps} == {0: 5e6, 2: 5e6, 3: 1e6}
    after = {failure.links[0]: failure for failure in plan.failures}
    assert (after[0].busiest.link, after[0].unreachable_pairs) == (1, 0)
    assert after[2].unrouted_bps == 5e6  # its gateway is up, and has no route


@pytest.mark.parametrize("use_demands", [False, True])
@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("backend", ["sim", "model"])
def test_premium_calls_follow_the_balanced_tables(backend, cut, use_demands, tmp_path):
    plain = load("sndlib/polska", capacity="100Mbps..1Gbps")
    topology = polska_with_hosts(2) if backend == "sim" else plain  # `model` has no hosts
    pairs = permutations([node.name for node in topology.nodes[-8:]], 2)
    events = [{"at": "0s", "fail": {"link": ["Gdansk", "Warsaw"]}}] * cut
    events += [{"at": "2s", "call": {"from": a, "to": b, "rate": "1kbps"}} for a, b in pairs]
    protocols = {"premium": "balanced", "call_routing": "premium", "use_demands": use_demands}
    scenario = {"topology": topology, "protocols": protocols, "events": events}
    run(scenario, backend=backend, out=tmp_path)
    left = replace(topology, links=topology.links[cut:])
    plan = plan_routes(left, "balanced", use_demands=use_demands)
    rows = csv.DictReader((tmp_path / "calls.csv").read_text().splitlines())
    paths = [json.loads(row["path"]) for row in rows]
    assert len(paths) == 56 and paths == [plan.path(path[0], path[-1]) for path in paths]
