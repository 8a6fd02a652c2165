"""Transient loops and black holes, against a walk of every pair after every change."""

import random
from collections import Counter
from itertools import pairwise, product

import networkx as nx
import pytest
from scenarios import on_every_backend, sim

from qosnet.emulation import run
from qosnet.emulation.core import events as happened
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.results.audit.fates import Fates
from qosnet.protocols.core.events import TablesInUse
from qosnet.protocols.core.tables import GroupRoute, Table
from qosnet.topologies import load


def walk(topology, tables, dead, source, destination):
    at, port, seen = source, None, set()
    while at != destination:
        port = tables[at].lookup(destination, port) if at in tables else None
        if port is None or port in dead:
            return "dropped"
        if (at, port) in seen:
            return "loops"
        seen.add((at, port))
        at = topology.links[port].a + topology.links[port].b - at
    return "delivered"


@pytest.mark.parametrize("seed", range(6))
def test_fates_follow_arbitrary_tables(seed):
    rng, topology = random.Random(seed), load("grid:3x3")
    nodes = range(9)
    ports = [[i for i, x in enumerate(topology.links) if n in (x.a, x.b)] for n in nodes]
    fates, tables, dead, seen = Fates(topology), {}, set(), Counter()

    def row(node):
        return {other: rng.choice(ports[node]) for other in nodes if rng.random() < 0.9}

    for step in range(60):
        changed = {}
        for node in rng.sample(nodes, rng.randint(1, 3)):
            turns = {port: row(node) for port in ports[node] if seed % 2 and step > 20}
            groups = [GroupRoute(("g",), ((2, 5),), rng.choice(ports[node]))]
            tables[node] = changed[node] = Table(row(node), groups, turns)
        if rng.random() < 0.3:
            link = rng.choice([*dead, rng.randrange(12)])
            dead ^= {link}
            ends = topology.links[link].a, topology.links[link].b
            changed |= {end: tables.get(end, Table()) for end in ends}
        before = [(fates.looping(node), fates.dropped(node)) for node in nodes]
        touched = fates.update(changed, dead)
        for source, destination in product(nodes, nodes):
            fate = walk(topology, tables, dead, source, destination)
            seen[fate] += 1
            assert fates.looping(source) >> destination & 1 == (fate == "loops")
            assert fates.dropped(source) >> destination & 1 == (fate == "dropped")
            assert source in touched or before[source] == (
                fates.looping(source),
                fates.dropped(source),
            )
    assert min(seen.values()) > 100 and len(seen) == 3


def spells(topology, history):
    """(from, until, the fates that some pair had) between each two events."""
    tables, failed, down = {}, set(), set()
    for event, following in pairwise(history):
        match event:
            case TablesInUse():
                tables[event.node] = event.tables
            case happened.LinkFailed():
                failed.add(event.link)
            case happened.LinkRestored():
                failed.discard(event.link)
            case happened.NodeFailed():
                down.add(event.node)
                tables.pop(event.node)
            case happened.NodeRestored():
                down.discard(event.node)
        if following.time == event.time:
            continue
        links = list(enumerate(topology.links))
        dead = failed | {i for i, x in links if {x.a, x.b} & down}
        graph = nx.Graph([(x.a, x.b) for i, x in links if i not in dead])
        found = set()
        for name, part in product(("premium", "best_effort"), nx.connected_components(graph)):
            one = {node: getattr(both, name) for node, both in tables.items()}
            for source, destination in product(part, range(len(topology.nodes))):
                fate = walk(topology, one, dead, source, destination)
                if fate == "loops" or destination in part:
                    found.add(fate)
        yield event.time, following.time, found


@pytest.mark.parametrize(
    "topology, protocols",
    [
        ("ring:7", {}),
        ("waxman:10", {"premium": "balanced"}),
        ("grid:3x3", {"turns": "prohibition"}),
        ("grid:3x4", {"hierarchy": "auto", "group_size": 4}),
    ],
)
def test_whole_runs_agree_with_walking_every_pair(topology, protocols, monkeypatch):
    history, deliver = [], Journal.deliver
    kinds = (TablesInUse, happened.RunEvent, happened.NodeFailed, happened.NodeRestored)

    def spy(self, events):
        history.extend(event for event in events if isinstance(event, kinds))
        deliver(self, events)

    monkeypatch.setattr(Journal, "deliver", spy)
    result = sim(
        topology,
        {"at": "1s", "fail": {"link": "random"}},
        {"at": "3s", "restore": {"link": "all"}},
        {"at": "5s", "fail": {"node": "random"}},
        {"at": "5001ms", "fail": {"link": "random", "silent": True}},
        {"at": "12s", "restore": {"node": "all"}},
        protocols=protocols,
    )
    zero, *ends = (event.time for event in history if isinstance(event, happened.Converged))
    found = list(spells(load(topology), [e for e in history if e.time <= ends[-1]]))
    convergence = result.summary["convergence"]
    for event in convergence["events"]:
        start = zero + round(event["at_s"] * 1e9)
        end = min(time for time in ends if time > start)
        for key, fate in (("loop_s", "loops"), ("black_hole_s", "dropped")):
            harmful = (b - a for a, b, fates in found if fate in fates and start <= a < end)
            assert event[key] == sum(harmful) / 1e9, (key, event)
    assert len(convergence["events"]) == 5
    assert convergence["black_hole_s"] > 0
    assert convergence["loop_s"] > 0 or "turns" in protocols  # no U-turn, so no two-hop loop


def test_a_ring_loops_until_the_news_has_gone_one_hop():
    """n0 turns its traffic for n1 round at once, and n4 sends it back until it hears."""
    failure = {"at": "1s", "fail": {"link": ["n0", "n1"]}}
    expect = ["convergence.events.0.loop_s == 10ms", "convergence.black_hole_s < 1us"]
    assert sim("ring:5", failure, delay="10ms", expect=expect).passed


@on_every_backend
def test_a_silent_failure_that_nobody_notices_is_a_black_hole(backend):
    events = [
        {"at": "0s", "fail": {"link": ["n0", "n1"], "silent": True}},
        {"at": "300ms", "restore": {"link": "all"}},
    ]
    summary = run({"topology": "ring:3", "events": events}, backend=backend).summary
    failure, repair = summary["convergence"]["events"]
    assert failure["after_s"] == failure["loop_s"] == 0
    assert failure["black_hole_s"] == pytest.approx(repair["at_s"] - failure["at_s"], abs=0.1)
    assert failure["black_hole_s"] > 0


def test_total_loss_is_timed_as_the_silent_failure_that_it_is():
    def events(broken, mended):
        link = {"link": ["n0", "n1"]}
        (first, how), (second, undone) = broken, mended
        played = {"at": "1s", first: link | how}, {"at": "9s", second: link | undone}
        return sim("ring:4", *played).summary["convergence"]["events"]

    lossy = events(("impair", {"loss": "100%"}), ("impair", {}))
    assert lossy == events(("fail", {"silent": True}), ("restore", {}))
    assert lossy[0]["after_s"] > 3 and lossy[0]["black_hole_s"] > 3
    assert events(("impair", {"loss": "5%"}), ("impair", {})) == []


def test_an_expectation_of_every_event_fails_when_there_was_none():
    result = sim("ring:3", expect=["convergence.after_events_s < 1s"])
    assert not result.passed
    assert result.summary["expectations"][0]["value"] == []
