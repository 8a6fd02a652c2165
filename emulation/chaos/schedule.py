"""A seed's fault schedule, as an ordinary scenario."""

from itertools import permutations
from random import Random

import networkx as nx
from msgspec.structs import replace

from qosnet.emulation.chaos.disturbances import DURATION_MS, Disturbances, Document
from qosnet.emulation.chaos.service import service_events, service_loads
from qosnet.protocols.calls.predictors import PREDICTORS
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.routing.policies import CALL_POLICIES
from qosnet.topologies import Link, Node, Topology, load
from qosnet.topologies.grouping import partition
from qosnet.topologies.readers.native import to_document
from qosnet.topologies.text.units import parse_time

SHAPES = ("flat", "turns", "hierarchy", "real")
_REAL_NETWORKS = (
    *("sndlib/abilene", "sndlib/polska", "sndlib/nobel-us", "sndlib/nobel-germany", "sndlib/geant"),
    *("topozoo/Sprint", "topozoo/Nsfnet", "topozoo/Aarnet", "topozoo/Ans", "topozoo/Eenet"),
)
_CAPACITY = "8Mbps..30Mbps"
_ODD_TIMERS = {
    "hello": ["70ms", "3s"],
    "retransmit": ["1ms", "250ms"],
    "refresh": ["250ms", "700ms"],
    "advertise_change": ["0%", "90%"],
    "advertise_hold_down": ["1ms", "4s"],
    "table_hold_down": ["1ms", "300ms"],
    "restore": ["1ms", "400ms"],
    "setup": ["150ms", "600ms"],
}
_LONG_LINK = 150 * MILLISECOND  # its round trip is above the shortest `refresh`


def shape_of(seed: int) -> str:
    return SHAPES[seed % len(SHAPES)]


def schedule(seed: int) -> Document:
    rng = Random(f"chaos {seed}")
    shape = shape_of(seed)
    topology, timers = _with_risks(_network(shape, rng), rng), _timers(rng)
    if timers["refresh"] == "250ms":
        first, *others = topology.links
        topology = replace(topology, links=(replace(first, delay_ns=_LONG_LINK), *others))
    protocols = _protocols(shape, rng)
    if protocols.get("turns") == "none":
        topology = _with_prohibited_turns(topology, rng)
    switches = topology
    if rng.random() < 0.2:
        topology = _with_hosts(topology, rng)
    disturbances, loads = Disturbances(switches, rng), _loads(rng)
    hosts = {node.name: _host_of(node.name) for node in switches.nodes if topology is not switches}
    for _ in range(rng.randint(3, 9)):
        disturbances.add_one()
    for _ in range(rng.randint(1, 2)):
        disturbances.add_hang_ups(parse_time(timers["restore"]) // MILLISECOND, hosts)
    # The larger storm is more than a neighbour channel holds.
    if storm := rng.choices([0, 200, 2500], [80, 17, 3])[0]:
        loads.append(disturbances.add_storm(storm))
    loads += _application_loads(rng)
    if rng.random() < 0.2:
        of = rng.choice(["links", "nodes", "risks"])
        failures = {"of": of, "mtbf": "20s", "mttr": "300ms"}
        loads.append({"failures": failures, "stop": f"{DURATION_MS - 1}ms"})
    disturbances.add_modifications(hosts)
    if topology.prohibited_turns:  # which could otherwise cut a pair off for good
        disturbances.repair_all()
    events = [{"at": f"{at:.3f}ms", **event} for at, event in disturbances.in_order()]
    events = service_events(switches, events, rng)
    loads += service_loads(rng)
    if rng.random() < 0.15:
        timers["advertise_period"] = rng.choice(["200ms", "2s"])
    return {
        "name": f"chaos-{seed}",
        "topology": to_document(topology),
        "seed": seed,
        "duration": f"{DURATION_MS}ms",
        "protocols": protocols,
        "timers": timers,
        "events": events,
        "load": loads,
    }


def _timers(rng: Random) -> dict[str, str]:
    timers = {
        "hello": rng.choice(["200ms", "200ms", "1s"]),
        "advertise_hold_down": rng.choice(["100ms", "1s"]),
        "refresh": rng.choice(["5s", "300s"]),
        "restore": "50ms",
        "lease": "500ms",
    }
    for key in rng.sample(list(_ODD_TIMERS), rng.choice([0, 0, 1, 3])):
        timers[key] = rng.choice(_ODD_TIMERS[key])
    return timers


def _network(shape: str, rng: Random) -> Topology:
    """Small and tight, with some parallel links and some of no length."""
    if shape == "real":
        return load(rng.choice(_REAL_NETWORKS), seed=rng.randrange(2**32), capacity=_CAPACITY)
    nested = shape == "hierarchy" and rng.random() < 0.3
    name = "hierarchy:2x3x3" if nested else f"waxman:{rng.randint(5, 14)},degree=3"
    drawn = load(name, seed=rng.randrange(2**32), capacity=_CAPACITY, delay="0.1ms..5ms")
    links = [replace(x, delay_ns=0) if rng.random() < 0.1 else x for x in drawn.links]
    links += rng.sample(links, rng.randint(0, 2))
    buffer = rng.choice([30_000, 64_000_000])
    nodes = [replace(node, buffer_bytes=buffer) for node in drawn.nodes]
    if shape != "hierarchy" and rng.random() < 0.3:
        common = ("core", "east")[: rng.randint(1, 2)]
        nodes = [replace(node, group=common) for node in nodes]
    topology = Topology(tuple(nodes), tuple(links))
    if shape != "hierarchy" or nested:
        return topology
    if rng.random() < 0.5:
        return partition(topology, rng.randint(2, 4))
    # Groups of mixed depth, most of them in several parts.
    scattered = [replace(n, group=tuple(rng.choices("ab", k=rng.randint(0, 3)))) for n in nodes]
    return replace(topology, nodes=tuple(scattered))


def _with_risks(topology: Topology, rng: Random) -> Topology:
    links = list(topology.links)
    for risk in ("duct", "bridge"):
        for number in rng.sample(range(len(links)), 2):
            links[number] = replace(links[number], risks=(*links[number].risks, risk))
    return replace(topology, links=tuple(links))


def _with_hosts(topology: Topology, rng: Random) -> Topology:
    """One on each switch. The loads then run between them."""
    count = len(topology.nodes)
    hosts = [Node(_host_of(node.name), node.group, kind="host") for node in topology.nodes]
    links = [Link(count + n, n, rng.choice([8, 100]) * 10**6, MILLISECOND) for n in range(count)]
    return replace(topology, nodes=(*topology.nodes, *hosts), links=(*topology.links, *links))


def _host_of(switch: str) -> str:
    return f"host of {switch}"


def _with_prohibited_turns(topology: Topology, rng: Random) -> Topology:
    """A user's own. Those of one spanning tree stay, so that every pair has a route."""
    graph = nx.Graph((link.a, link.b) for link in topology.links)
    tree = nx.minimum_spanning_tree(graph)
    turns = [
        (a, b, c)
        for b in graph
        for a, c in permutations(graph[b], 2)
        if not (tree.has_edge(a, b) and tree.has_edge(b, c)) and rng.random() < 0.4
    ]
    return replace(topology, prohibited_turns=tuple(turns))


def _protocols(shape: str, rng: Random) -> Document:
    chosen = {
        "premium": rng.choices(["ebsp", "sp", "wsp", "bsp", "balanced"], [8, 2, 2, 2, 1])[0],
        "call_routing": rng.choice(list(CALL_POLICIES)),
        "max_crankbacks": rng.choice([0, 2, 32, 32]),
        "bypass": rng.choice(["eager", "lazy", "off"]),
        "deflections": rng.randint(1, 3),
        "alternates": shape in ("flat", "turns") and rng.random() < 0.4,
    }
    if shape == "turns":
        chosen["turns"] = rng.choice(["prohibition", "updown", "tree", "none"])
    if shape == "real":
        chosen |= {"hierarchy": "auto", "group_size": rng.randint(3, 8)}
    if shape == "hierarchy" or (shape == "real" and rng.random() < 0.5):
        chosen["aggregation"] = rng.choice(["mesh", "average"])
        chosen["advertisement_noise"] = rng.choice(["0%", "20%", "60%"])
        chosen["crankback"] = rng.choice(["learn", "plain"])
        chosen["predictor"] = rng.choice(["none", rng.choice(list(PREDICTORS))])
    return chosen


def _application_loads(rng: Random) -> list[Document]:
    terms = {"per_second": 3, "rate": "500kbps..3Mbps", "hold": "1s"}
    bounded = {"burst": "20kB", "peak": "4Mbps", "max_delay": f"{rng.randint(20, 80)}ms"}
    return [
        {"calls": terms | {"two_way": True}},
        {"calls": terms | bounded | {"two_way": rng.random() < 0.5}},
    ]


def _loads(rng: Random) -> list[Document]:
    rate = "1Mbps..6Mbps"
    bounded = {"burst": "5kB", "max_delay": f"{rng.randint(15, 80)}ms"}
    short = {"form": rng.choice(["short", "unreserved"]), "packets": 4}
    return [
        {"calls": {"per_second": 12, "rate": rate, "hold": "1s"}},
        {"calls": {"per_second": 8, "rate": rate, "hold": "1s", **bounded}},
        {"calls": {"per_second": 2, "rate": rate, "max_hops": rng.randint(2, 5)}},
        {"bursts": {"per_second": 10, "rate": rate, "hold": "100ms"}},
        {"bursts": {"per_second": 4, "rate": rate, "hold": "30ms", **short}},
    ]
