"""The tables of a call's states: their shape, and that real switches take every row."""

from itertools import product

import msgpack
import networkx as nx
import pytest
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.commands import ReleaseCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected, CallReleased
from qosnet.protocols.calls.states import CALL, LEG, CallInput, CallState, Table, TransitionError
from qosnet.protocols.core.commands import ChangePort, Occupy
from qosnet.protocols.core.config import Intervals, PortConfig
from qosnet.protocols.link import channel


def network(links, nodes=(), **settings):
    topology = {
        "defaults": {"capacity": "10Mbps", "delay": "1ms"},
        "nodes": dict(nodes),
        "links": [{"endpoints": list(link)} for link in links.split()],
    }
    return Rig(topology, **settings).settle()


def outcomes(rig):
    return [(type(e), e.attempt) for e in rig.of(CallAccepted | CallRejected)]


def forge(rig, **message):
    """B seems to send A this message about A's first leg."""
    last = next(data for _, sender, _, data in reversed(rig.datagrams) if sender == rig.id("B"))
    messages = [{"leg": 1, "call": "c", **message}]
    rig.inject("A", 0, msgpack.packb(msgpack.unpackb(last) | {"seq": 0, "messages": messages}))
    assert rig.ask("A", "status").malformed == 0


def races(**terms):
    """Two things happen to a call, at each stage of its set-up. It ends with nothing held."""
    upsets = [
        lambda rig: rig.command("A", ReleaseCall("c")),
        lambda rig: rig.command("C", ReleaseCall("c")),
        lambda rig: rig.set_carrier(rig.link("A", "B"), False),
        lambda rig: rig.set_carrier(rig.link("B", "C"), False),
        lambda rig: rig.set_carrier(rig.link("C", "D"), False),
    ]
    for first, second, stage in product(upsets, upsets, range(5)):
        rig = network("AB BC CD")
        rig.place("c", "A", "C", **terms)
        rig.run(stage * (1 + len(terms)) * MS + MS // 2)
        first(rig)
        rig.run(MS // 4)
        second(rig)
        if {first, second} & set(upsets[:2]):
            assert rig.settle().ask("A", "calls") == []
        assert rig.leaks() == []
        assert [attempt for _, attempt in outcomes(rig)] in ([1], [1, 2])


def a_release_follows_its_setup(room):
    rig = network("AB BC CD")
    rig.command("C", Occupy(rig.link("C", "D"), 10 * MBPS - room, silent=True))
    rig.place("c", "A", "D")
    rig.run(3 * MS // 2)
    rig.set_carrier(rig.link("A", "B"), False)
    assert rig.leaks() == []
    assert outcomes(rig) == [(CallRejected, 1)]


def a_neighbour_refuses_with_no_crankback(cause):
    rig = network("AB AC CB")
    rig.place("c", "A", "B")
    forge(rig, type="release", cause=cause)
    assert [(e.cause, e.crankbacks) for e in rig.of(CallRejected)] == [(cause, 0)]
    assert rig.ask("A", "ledger") == []


def a_neighbour_speaks_out_of_turn():
    rig = network("AB")
    accepted = rig.call("c", "A", "B")
    forge(rig, type="connect", token=1, path=[0, 1], links=[0], tally=[1, 0, 0])
    assert rig.of(CallAccepted) == [accepted]
    crankback = {"level": 1, "node": 0, "link": 0, "tally": [1, 0, 0]}
    forge(rig, type="release", cause="normal", crankback=crankback)
    assert [e.token for e in rig.of(CallReleased)] == [accepted.token]
    assert rig.ask("A", "ledger") == []


def a_call_is_restored_and_held_to_its_end():
    rig = network("AB BD AC CE ED")
    first = rig.call("c", "A", "D", hold=SECOND)
    rig.set_carrier(rig.link("B", "D"), False)
    rig.run(2 * SECOND)
    assert outcomes(rig) == [(CallAccepted, 1), (CallAccepted, 2)]
    assert rig.of(CallReleased)[-1].time == first.time + SECOND


def a_release_meets_a_restoration():
    for end, when in product("AD", [10 * MS, 50 * MS + MS // 2]):
        rig = network("AB BD AC CE ED")
        rig.call("c", "A", "D")
        rig.set_carrier(rig.link("A", "B"), False)
        rig.run(when)
        rig.command(end, ReleaseCall("c"))
        rig.settle()
        assert outcomes(rig) == [(CallAccepted, 1)]
        assert [rig.ask(node, "calls") for node in "ABCDE"] == [[]] * 5


def a_way_back_is_lost():
    rig = network("AB BC")
    rig.call("c", "A", "C", two_way=True)
    rig.command("B", ChangePort(PortConfig(rig.link("A", "B"), MBPS // 2, MS)))
    rig.run(SECOND)
    assert outcomes(rig) == [(CallAccepted, 1), (CallRejected, 2)]
    assert [rig.ask(node, "calls") for node in "ABC"] == [[]] * 3


def a_setup_gets_no_answer():
    rig = network("AB BC", timers=Intervals(dead=60 * SECOND, setup=SECOND))
    rig.blocked.add((rig.link("B", "C"), rig.id("B")))
    assert rig.call("c", "A", "C").cause == "timeout"


def a_restoration_runs_out_of_time():
    rig = network("AB AC CB")
    rig.call("c", "A", "B", hold=200 * MS)
    rig.blocked.add((rig.link("C", "B"), rig.id("C")))
    rig.set_carrier(rig.link("A", "B"), False)
    rig.run(210 * MS)
    assert outcomes(rig) == [(CallAccepted, 1), (CallRejected, 2)]
    assert [rig.ask(node, "ledger") for node in "ABC"] == [[]] * 3


def a_link_shrinks_under_a_call():
    for stage in range(7):
        rig = network("AB BC CD AE EF FG GD")
        rig.place("c", "A", "D")
        rig.run(stage * MS + MS // 2)
        rig.command("B", ChangePort(PortConfig(rig.link("B", "C"), MBPS // 2, MS)))
        rig.run(SECOND)
        assert [len(rig.ask(node, "ledger")) for node in "ABCEFG"] == [1, 0, 0, 1, 1, 1]
        assert rig.leaks() == []


def a_link_lengthens_under_a_call():
    """The short route has 8 ms to spare, at least. A release may cross the news."""
    for stage, delay, hangs_up in product(range(7), [MS // 2, 5 * MS, 50 * MS], [False, True]):
        rig = network("AB BC CD AE EF FG GD")
        rig.place("c", "A", "D", max_delay=20 * MS, rate=8 * MBPS)
        rig.run(stage * MS + MS // 2)
        rig.command("B", ChangePort(PortConfig(rig.link("B", "C"), 10 * MBPS, delay)))
        if hangs_up:
            rig.command("A", ReleaseCall("c"))
        rig.run(SECOND)
        if not hangs_up and (stage > 4 or delay != 5 * MS):  # or else it cranks back
            assert len(rig.ask("B", "ledger")) == (delay < 50 * MS) != len(rig.ask("E", "ledger"))
        assert rig.leaks() == []


def a_channel_is_full(monkeypatch):
    rig = network("AB AC CB")
    rig.call("brief", "A", "B", hold=200 * MS)
    rig.call("long", "A", "B")
    monkeypatch.setattr(channel, "FULL", 0)
    rig.set_carrier(rig.link("A", "B"), False)
    rig.run(SECOND)
    assert rig.call("new", "A", "B").cause == "congestion"
    rig.command("A", ReleaseCall("long"))
    rejections = [(e.call, e.attempt, e.cause) for e in rig.settle().of(CallRejected)]
    assert rejections == [("brief", 2, "congestion"), ("new", 1, "congestion")]


def a_source_waits_for_news():
    rig = Rig("ring:4")
    rig.place("c", 0, 2)
    rig.command(0, ReleaseCall("c"))
    rig.settle()
    assert outcomes(rig) == [(CallAccepted, 1)]
    assert rig.ask(0, "calls") == []
    rig = network("AB AC CD DE")
    rig.call("c", "A", "B")
    rig.set_carrier(0, False)
    for link, after in (("DE", 42 * MS), ("CD", 4 * MS)):  # other news, as the pause ends
        rig.run(after)
        rig.set_carrier(rig.link(*link), False)
    rig.run(10 * MS)
    rig.set_carrier(0, True)
    assert outcomes(rig.settle()) == [(CallAccepted, 1), (CallAccepted, 2)]


def a_source_raises_its_rate():
    groups = {"A": {"group": "x"}, "B": {"group": "y", "buffer": "1kB"}, "C": {"group": "y"}}
    rig = network("AB BC", groups, crankback="plain")
    call = rig.call("c", "A", "C", burst=20_000, max_delay=SECOND)
    assert call.cause == "buffer" and call.signalling_hops > 2
    groups["D"] = {"group": "y"}
    rig = network("AD DC AB BC", groups, crankback="plain")
    rig.command("A", Occupy(rig.link("A", "B"), 10 * MBPS))
    rig.call("c", "A", "C", burst=20_000, max_delay=SECOND)
    rig.command("A", Occupy(rig.link("A", "B"), 0))
    rig.set_carrier(rig.link("A", "D"), False)
    (dropped,) = rig.settle().of(CallRejected)
    assert (dropped.attempt, dropped.cause) == (2, "buffer") and dropped.signalling_hops > 2


def a_turn_becomes_prohibited():
    rig = Rig("grid:3x3", turns="updown").settle()
    for source, destination in product(range(1, 9), repeat=2):
        if source != destination:
            rig.place(f"{source}-{destination}", source, destination)
    rig.settle().kill(0)
    assert rig.leaks() == []
    assert any(event.cause == "turn" for event in rig.of(CallReleased))


def a_call_takes_its_backup():
    upsets = [
        lambda rig: None,
        lambda rig: rig.set_carrier(rig.link("A", "B"), False),
        lambda rig: rig.set_carrier(rig.link("D", "C"), False),
    ]
    for upset in upsets:
        rig = network("AB BC BD DC")
        rig.call("c", "A", "C", protect="local")
        rig.settle().set_carrier(rig.link("B", "C"), False)
        upset(rig)
        assert rig.leaks() == []
        assert outcomes(rig)[1] == (CallAccepted if upset is upsets[0] else CallRejected, 2)


def a_patient_call_waits():
    for is_repaired in (True, False):
        rig = network("AB")
        rig.call("c", "A", "B", patient=True)
        rig.set_carrier(0, False)
        rig.run(SECOND)
        rig.set_carrier(0, is_repaired)
        assert rig.leaks() == []
        assert outcomes(rig) == [(CallAccepted, 1), (CallAccepted, 2)][: 1 + is_repaired]


def test_every_transition_is_reached(monkeypatch):
    missed = {id(LEG): set(LEG), id(CALL): set(CALL)}

    def noting(table, key):
        missed[id(table)].discard(key)
        return dict.__getitem__(table, key)

    monkeypatch.setattr(Table, "__getitem__", noting)
    races()
    races(two_way=True)
    a_way_back_is_lost()
    a_release_follows_its_setup(room=0)
    a_release_follows_its_setup(room=MBPS)
    a_neighbour_refuses_with_no_crankback("bandwidth")
    a_neighbour_refuses_with_no_crankback("normal")
    a_neighbour_speaks_out_of_turn()
    a_call_is_restored_and_held_to_its_end()
    a_source_waits_for_news()
    a_source_raises_its_rate()
    a_turn_becomes_prohibited()
    a_release_meets_a_restoration()
    a_setup_gets_no_answer()
    a_restoration_runs_out_of_time()
    a_link_shrinks_under_a_call()
    a_link_lengthens_under_a_call()
    a_call_takes_its_backup()
    a_patient_call_waits()
    a_channel_is_full(monkeypatch)
    assert list(missed.values()) == [set(), set()]


@pytest.mark.parametrize("table", [LEG, CALL], ids=["leg", "call"])
def test_every_state_is_reached_from_null_and_leads_back_to_it(table):
    states, inputs = map(type, next(iter(table)))
    graph = nx.DiGraph((state, then) for (state, _), (_, then) in table.items())
    assert set(graph) == set(states) and nx.is_strongly_connected(graph)
    assert {on for _, on in table} == set(inputs)
    assert all(action or then == state for (state, _), (action, then) in table.items())


def test_an_input_that_the_table_lacks_is_an_error():
    with pytest.raises(TransitionError, match=r"CallState\.UP.*CallInput\.PLACE"):
        CALL[CallState.UP, CallInput.PLACE]
