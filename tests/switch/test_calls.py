"""Signalling in a flat network."""

import pytest
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.commands import ReleaseCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected, CallReleased
from qosnet.protocols.calls.messages import Release
from qosnet.protocols.core.commands import Occupy


def network(links, nodes=(), turns=(), **settings):
    topology = {
        "defaults": {"capacity": "10Mbps", "delay": "1ms"},
        "nodes": dict(nodes),
        "links": [{"endpoints": list(link)} for link in links.split()],
        "prohibited_turns": [list(turn) for turn in turns],
    }
    return Rig(topology, **settings).settle()


def route(rig, event):
    return "".join(rig.names(event.path))


def hide_load(rig, a, b):
    rig.command(a, Occupy(rig.link(a, b), 10 * MBPS, silent=True))


@pytest.mark.parametrize("end", "AC")
def test_either_end_releases(end):
    rig = network("AB BC")
    assert rig.call("c", "A", "C").time - rig.of(CallAccepted)[0].offered == 4 * MS
    assert [len(rig.ask(node, "ledger")) for node in "ABC"] == [1, 1, 0]
    rig.command(end, ReleaseCall("c"))
    rig.settle()
    assert [rig.ask(node, "ledger") + rig.ask(node, "calls") for node in "ABC"] == [[]] * 3
    assert len(rig.of(CallAccepted)) == 1


def test_a_crankback_avoids_the_blocked_link():
    rig = network("AB BD AC CE ED")
    hide_load(rig, "B", "D")
    call = rig.call("c", "A", "D")
    assert (route(rig, call), call.crankbacks, call.signalling_hops) == ("ACED", 1, 1 + 1 + 3)
    ((_, _, release),) = rig.messages(Release)
    assert (release.cause, release.crankback.link) == ("bandwidth", rig.link("B", "D"))
    assert rig.leaks() == []


@pytest.mark.parametrize(
    ("limit", "cause", "crankbacks"),
    [(0, "bandwidth", 0), (1, "crankback_limit", 1), (9, "bandwidth", 3)],
)
def test_the_retry_limit(limit, cause, crankbacks):
    rig = network("AB AC AD BZ CZ DZ", max_crankbacks=limit)
    for middle in "BCD":
        hide_load(rig, middle, "Z")
    call = rig.call("c", "A", "Z")
    assert (call.cause, call.crankbacks) == (cause, crankbacks)


@pytest.mark.parametrize(
    ("destination", "terms", "cause"),
    [
        ("X", {}, "unreachable"),
        ("C", {"rate": 11 * MBPS}, "bandwidth"),
        ("C", {"max_delay": 2 * MS}, "delay"),
        ("C", {"max_delay": SECOND, "burst": 30_000}, "buffer"),
        ("C", {"max_hops": 1}, "hops"),
    ],
)
def test_each_rejection_has_its_cause(destination, terms, cause):
    rig = network("AB BC XY", {"B": {"buffer": "20kB"}})
    assert rig.call("c", "A", destination, **terms).cause == cause


def test_a_failure_releases_a_call_and_its_source_sets_it_up_again():
    rig = network("AB BD AC CE ED")
    first = rig.call("c", "A", "D", hold=SECOND)
    rig.kill("B")
    rig.run(2 * SECOND)
    assert [(e.attempt, route(rig, e)) for e in rig.of(CallAccepted)] == [(1, "ABD"), (2, "ACED")]
    assert rig.of(CallReleased)[-1].time == first.time + SECOND


def test_a_call_with_no_other_route_is_dropped():
    rig = network("AB BC")
    rig.call("c", "A", "C")
    rig.set_carrier(1, False)
    assert rig.leaks() == []
    assert [(e.attempt, e.cause) for e in rig.of(CallRejected)] == [(2, "unreachable")]


def test_a_link_that_fails_under_a_setup_cranks_it_back():
    rig = network("AB BD AC CE ED")
    rig.place("c", "A", "D")
    rig.run(3 * MS // 2)
    rig.set_carrier(rig.link("B", "D"), False)
    assert rig.leaks() == []
    assert [(e.attempt, route(rig, e)) for e in rig.of(CallAccepted)] == [(1, "ACED")]


def test_a_guaranteed_call_reserves_what_the_closed_form_says():
    rig = network("AB BC", {"A": {"c": "1000B"}, "B": {"c": "4000B", "d": "3ms"}})
    call = rig.call("c", "A", "C", burst=10_000, max_delay=35 * MS)
    # R = (b + ΣC) / (d − ΣD), and a hop holds b + r (ΣC / R + ΣD).
    assert (call.rate, call.delay_bound) == (4 * MBPS, 35 * MS)
    assert [rig.ask(node, "ledger")[0].buffer for node in "AB"] == [10_375, 11_875]


def test_a_stale_view_of_a_buffer_pool_cranks_back():
    rig = network("AB BD XB AC CE ED", {"B": {"buffer": "30kB"}})
    for name, source in (("first", "X"), ("second", "A")):
        rig.place(name, source, "D", burst=20_000, max_delay=SECOND)
    rig.settle()
    assert [route(rig, e) for e in rig.of(CallAccepted)] == ["XBD", "ACED"]
    assert rig.messages(Release)[0][2].cause == "buffer"


def test_a_route_that_crosses_a_switch_twice_reserves_on_each_visit():
    rig = network("01 12 13 34 41", turns=["012"])
    call = rig.call("c", "0", "2", burst=1000, max_delay=SECOND)
    assert route(rig, call) in ("013412", "014312")
    assert len(rig.ask("1", "ledger")) == 2
    assert rig.leaks() == []


def test_calls_that_break_a_new_turn_set_are_set_up_again():
    rig = Rig("grid:4x4", turns="updown").settle()
    for source in range(16):
        for destination in set(range(16)) - {source}:
            rig.place(f"{source}-{destination}", source, destination)
    rig.settle().kill(0)  # the root
    rig.settle()
    assert any(event.cause == "turn" for event in rig.of(CallReleased))
    # Up/down from the new root, switch 1: a route never goes down and then up.
    rank = {node: (abs(node % 4 - 1) + node // 4, node) for node in range(1, 16)}
    latest = {event.call: event.path for event in rig.of(CallAccepted)}
    paths = [path for path in latest.values() if 0 not in (path[0], path[-1])]
    assert len(paths) == 15 * 14
    for path in paths:
        for a, b, c in zip(path, path[1:], path[2:], strict=False):
            assert rank[b] < max(rank[a], rank[c])


def test_background_load_takes_what_calls_give_up_and_never_overbooks():
    rig = network("AB")
    rig.call("c", "A", "B", rate=4 * MBPS)
    rig.command("A", Occupy(0, 9 * MBPS))
    assert [row.rate for row in rig.ask("A", "ledger")] == [4 * MBPS, 6 * MBPS]
    rig.command("A", ReleaseCall("c"))
    assert [row.rate for row in rig.ask("A", "ledger")] == [9 * MBPS]
