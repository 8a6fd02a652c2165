"""Link loads under demands, against networkx, closed forms and the switches."""

import json
import random
from collections import Counter
from itertools import pairwise, permutations
from statistics import median
from xml.etree import ElementTree

import networkx as nx
import pytest
from msgspec.structs import replace
from scenarios import qosnet
from topology_samples import REAL_FILES, needs_real_files

from qosnet.emulation import draw_loads, plan_loads, plan_routes, run
from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies import InputError, load
from qosnet.topologies.model import Demand


def network(links, *demands, **keys):
    links = [{"endpoints": list(x)} if isinstance(x, str) else x for x in links]
    document = {"defaults": {"capacity": "10Mbps"}, "links": links, "demands": list(demands)}
    return load(document | keys)


def drawn(seed):
    """Few weights, so that many paths tie, and directions that differ."""
    rng, topology = random.Random(seed), load("waxman:12", seed=seed, capacity="10Mbps..90Mbps")
    links = [
        replace(x, weight=rng.randint(1, 2), reverse_weight=rng.randint(1, 2))
        for x in topology.links
    ]
    links[0] = replace(links[0], reverse_capacity_bps=5_000_000)
    demands = [Demand(a, b, rng.random()) for a, b in rng.sample([*permutations(range(12), 2)], 40)]
    return replace(topology, links=(*links, links[1]), demands=tuple(demands))


def by_networkx(topology, without=(), gone=None):
    """Each demand is split anew at every node, over the links that lie on a shortest path."""
    graph, loads, cut_off = nx.MultiDiGraph(), Counter(), 0
    graph.add_nodes_from(range(len(topology.nodes)))
    for number, link in enumerate(topology.links):
        for end in link.ends() if number not in without else ():
            graph.add_edge(end.a, end.b, number, weight=end.weight, capacity=end.capacity_bps)
    far = dict(nx.all_pairs_dijkstra_path_length(graph))

    def send(node, end, rate):
        ways = [
            (link, head, data["capacity"])
            for _, head, link, data in graph.out_edges(node, keys=True, data=True)
            if data["weight"] + far[head][end] == far[node][end]
        ]
        for link, head, capacity in ways:
            loads[link, topology.nodes[node].name] += rate / len(ways) / capacity
            send(head, end, rate / len(ways))

    for each in topology.demands:
        if each.destination in far[each.source]:
            send(each.source, each.destination, each.volume * 1e6)
        else:
            cut_off += gone not in (each.source, each.destination)
    return loads, cut_off


def utilisation(plan):
    return {(each.link, each.source): each.utilisation for each in plan.links if each.load_bps}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["links", "nodes"])
def test_ecmp_and_each_failure_agree_with_networkx(seed, kind):
    topology = drawn(seed)
    plan = plan_loads(topology, "igp", ecmp=True, failures=kind)
    assert utilisation(plan) == pytest.approx(dict(by_networkx(topology)[0]))
    assert len(plan.failures) == len(getattr(topology, kind))
    for failure in plan.failures:
        gone = topology.node_id(failure.failed) if kind == "nodes" else None
        loads, cut_off = by_networkx(topology, failure.links, gone)
        assert failure.max_utilisation == pytest.approx(max(loads.values()))
        assert failure.unreachable_pairs == cut_off
    worst = [failure.max_utilisation for failure in plan.failures]
    assert worst == sorted(worst, reverse=True)


@pytest.mark.parametrize("turns", ["none", "prohibition"])
@pytest.mark.parametrize("algorithm", ["igp", "ebsp", "balanced"])
def test_loads_are_the_demands_along_the_tables_and_no_less_than_the_bound(algorithm, turns):
    topology = drawn(5)
    names, expected = [node.name for node in topology.nodes], Counter()
    routes = plan_routes(topology, algorithm, turns=turns, use_demands=True)
    for each in topology.demands:
        for hop in pairwise(routes.path(names[each.source], names[each.destination])):
            expected[hop] += each.volume * 1e6
    plan, found = plan_loads(topology, algorithm, turns=turns, bound=True), Counter()
    for each in plan.links:
        found[each.source, each.destination] += each.load_bps
    assert dict(+found) == pytest.approx(dict(expected))
    assert plan.max_utilisation >= plan.least_max_utilisation * (1 - 1e-6)


def test_the_bound_for_one_demand_is_its_share_of_the_maximum_flow():
    topology = replace(
        load("sndlib/polska", capacity="10Mbps..90Mbps"), demands=(Demand(0, 7, 9e6),)
    )
    graph = nx.Graph((x.a, x.b, {"capacity": x.capacity_bps}) for x in topology.links)
    least = plan_loads(topology, bound=True).least_max_utilisation
    assert least == pytest.approx(9e6 / nx.maximum_flow_value(graph, 0, 7))


def test_a_risk_takes_all_its_links_and_what_is_cut_off_is_counted():
    ducted = [{"endpoints": list(ends), "risks": ["duct"]} for ends in ("AB", "AC")]
    topology = network([*ducted, "BC"], ["A", "B", 8], ["B", "C", 2])
    (failure,) = plan_loads(topology, failures="risks").failures
    assert (failure.failed, failure.links, failure.max_utilisation) == ("duct", (0, 1), 0.2)
    assert (failure.unreachable_pairs, failure.unrouted_bps) == (1, 8e6)


def test_a_turn_set_that_a_failure_spoils_is_made_anew():
    topology = load("ring:6")
    everyone = tuple(Demand(a, b, 1) for a, b in permutations(range(6), 2))
    plan = plan_loads(replace(topology, demands=everyone), turns="prohibition", failures="links")
    assert {(x.unreachable_pairs, x.busiest.load_bps) for x in plan.failures} == {(0, 9e6)}


def test_no_traffic_crosses_a_host():
    nodes = {"A": {}, "B": {}, "C": {}, "D": {}, "h": {"kind": "host"}}
    topology = network(["Ah", "hB", "AC", "CD", "DB"], ["A", "B", 1], ["h", "D", 2], nodes=nodes)
    loads = utilisation(plan_loads(topology, ecmp=True))
    assert loads == {(2, "A"): 0.1, (3, "C"): 0.1, (4, "D"): 0.1, (1, "h"): 0.2, (4, "B"): 0.2}


def test_volumes_count_in_their_own_unit_or_the_one_given():
    topology = network(["AB"], ["A", "B", 5])
    assert plan_loads(topology, demand_unit="1kbps").max_utilisation == 0.0005
    in_bits = replace(topology, demands_in_bps=True)
    assert plan_loads(in_bits).demand_bps == 5
    with pytest.raises(InputError, match="a unit of their own"):
        plan_loads(in_bits, demand_unit="1kbps")


def test_balanced_for_demands_is_within_a_twentieth_of_the_optimum_in_the_median():
    names = ["abilene", "france", "geant", "nobel-eu", "nobel-germany", "nobel-us", "polska"]
    plans = [plan_loads(load(f"sndlib/{name}"), "balanced", bound=True) for name in names]
    assert median(plan.max_utilisation / plan.least_max_utilisation for plan in plans) < 1.05


@needs_real_files
@pytest.mark.parametrize(
    ("graph", "demands", "expected"),
    [("Abilene", "Abilene.0000", 1.277), ("rf3967_real_hard", "rf3967_real_hard", 1.231)],
)
def test_repetitas_published_utilisations(graph, demands, expected):
    folder = REAL_FILES / "repetita"
    topology = load(folder / f"{graph}.graph", demands=folder / f"{demands}.demands")
    assert plan_loads(topology, ecmp=True).max_utilisation == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("backend", "turns", "cut"),
    [("sim", "none", True), ("sim", "prohibition", False), ("loopback", "none", False)],
)
def test_switches_that_each_know_their_own_demands_settle_on_the_plan(
    backend, turns, cut, tmp_path
):
    topology = load("sndlib/polska", capacity="100Mbps..1Gbps")
    protocols = {"premium": "balanced", "turns": turns, "use_demands": True}
    ends = [topology.nodes[node].name for node in (topology.links[-1].a, topology.links[-1].b)]
    events = [{"at": "0s", "fail": {"link": ends}}] if cut else []
    run(
        {"topology": topology, "protocols": protocols, "events": events},
        backend=backend,
        out=tmp_path,
    )
    left = replace(topology, links=topology.links[:-1]) if cut else topology
    plan = plan_routes(left, "balanced", turns=turns, use_demands=True)
    assert json.loads((tmp_path / "tables.json").read_text())["premium"] == plan.tables
    assert plan.tables != plan_routes(left, "balanced", turns=turns).tables


@pytest.mark.parametrize(
    ("topology", "premium", "words"),
    [("sndlib/polska", "ebsp", "only `premium: balanced`"), ("ring:4", "balanced", "has none")],
)
def test_a_run_says_when_use_demands_does_nothing(topology, premium, words):
    protocols = {"premium": premium, "use_demands": True}
    assert words in str(
        read_scenario({"topology": topology, "protocols": protocols}).topology.notes
    )


def test_the_drawing_gives_each_direction_its_own_figure_and_colour():
    topology = network([{"endpoints": ["A", "<B>"]}], ["A", "<B>", 12], ["<B>", "A", 1])
    paths = ElementTree.fromstring(draw_loads(topology, plan_loads(topology))).iterfind(
        ".//{*}path"
    )
    halves = {path[0].text.split(". ")[0]: path.get("stroke") for path in paths if len(path)}
    assert set(halves) == {"120.0% from A", "10.0% from <B>"}
    assert len(set(halves.values())) == 2


def test_the_drawing_puts_full_links_over_idle_ones():
    topology = network(["AB", "BC", "CD"], ["A", "B", 12])
    drawing = ElementTree.fromstring(draw_loads(topology, plan_loads(topology)))
    assert list(drawing.iterfind(".//{*}path"))[-1][0].text.startswith("120.0% from A")


def test_the_command_says_when_the_default_algorithm_passes_over_the_weights(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "links: [{endpoints: [A, B], weight: 5}, [B, C]]\ndemands: [[A, C, 1]]"
    )
    words = ["route", "net.yaml", "--use-demands"]
    assert "--algorithm igp" in qosnet(*words, cwd=tmp_path).stderr
    assert "weights" not in qosnet(*words, "--algorithm", "igp", cwd=tmp_path).stderr


def test_the_command_prints_and_draws_the_planners_answers(tmp_path):
    (tmp_path / "net.csv").write_text(
        "from,to,capacity\nA,B,10Mbps\nB,C,10Mbps\nA,C,10Mbps\nC,D,1Gbps"
    )
    (tmp_path / "tm.csv").write_text("source,target,demand\nA,B,8Mbps\nB,A,1Mbps\nA,D,4Mbps\n")
    words = [
        "route",
        "net.csv",
        "--algorithm",
        "igp",
        "--ecmp",
        "--demands",
        "tm.csv",
        "--bound",
        "--failures",
        "links",
    ]
    found = json.loads(qosnet(*words, "--json", cwd=tmp_path).stdout)
    assert (found["max_utilisation"], round(found["least_max_utilisation"], 6)) == (0.8, 0.6)
    assert (found["failures"][0]["failed"], found["failures"][0]["max_utilisation"]) == (
        ["A", "B"],
        1.2,
    )
    text = qosnet(*words, "--draw", "load.svg", cwd=tmp_path).stdout
    assert "80.0%, on A > B" in text and "C – D (link 3): 1 pair with 4 Mbps" in text
    assert "max utilisation 80.0%" in (tmp_path / "load.svg").read_text()


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("sndlib/polska --ecmp", "--ecmp needs demands"),
        ("sndlib/polska --no-mirror-demands", "--no-mirror-demands needs demands"),
        ("ring:4 --use-demands", "has no demands"),
        ("sndlib/polska --use-demands --failures link", "links"),
        ("sndlib/polska --use-demands --failures risks", "no link is in a shared-risk group"),
        ("sndlib/polska --use-demands --algorithm balanced --ecmp", "cannot go with ECMP"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(words, problem):
    done = qosnet("route", *words.split())
    assert done.returncode == 2 and problem in done.stderr
