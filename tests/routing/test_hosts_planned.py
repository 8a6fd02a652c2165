"""With hosts, the plan is what the running network does."""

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
