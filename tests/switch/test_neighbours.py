"""Hellos, epochs and the reliable channel."""

import msgpack
import pytest
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core import wire
from qosnet.protocols.core.events import Reserved
from qosnet.protocols.link import channel
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.link.messages import Fragment


def test_a_link_that_works_one_way_never_comes_up():
    rig = Rig("line:2")
    rig.blocked.add((0, 0))
    rig.kill(1)
    rig.revive(1)
    rig.run(20 * SECOND)
    assert rig.ask(0, "status").adjacent == rig.ask(1, "status").adjacent == {}
    assert [rig.ask(n, "neighbors")[0]["state"] for n in (0, 1)] == ["one_way", "silent"]


def test_silence_takes_the_dead_interval():
    rig = Rig("line:2").settle()
    rig.run(3 * SECOND)
    rig.blocked |= {(0, 0), (0, 1)}
    heard = max(time for time, sender, *_ in rig.datagrams if sender == 1) + MS
    rig.settle()
    (down,) = [e for e in rig.of(Adjacency) if e.node == 0 and not e.up]
    assert down.time == heard + 4 * SECOND


@pytest.mark.parametrize("sender", [1, 2])
def test_a_one_way_failure_makes_both_ends_let_go(sender):
    rig = Rig("line:4").settle()
    rig.call("c", 0, 3)
    rig.blocked.add((1, sender))
    rig.settle()
    assert [rig.ask(node, "ledger") for node in range(4)] == [[]] * 4
    rig.blocked.clear()
    rig.settle().check_tables()


def test_a_restart_within_the_dead_interval_is_noticed():
    rig = Rig("line:3").settle()
    rig.call("c", 0, 2)
    del rig.switches[1]  # no carrier loss: only the epoch can tell
    rig.revive(1)
    rig.run_until(lambda: len(rig.of(CallAccepted)) == 2, limit=SECOND)
    assert rig.leaks() == []


def test_a_switch_that_was_stalled_gives_its_neighbour_time():
    rig = Rig("line:2").settle()
    output = rig.switches[0].poll(rig.now + 10 * SECOND)
    assert not [event for event in output.events if isinstance(event, Adjacency)]


@pytest.mark.parametrize("seed", range(3))
def test_messages_arrive_once_and_in_order_over_a_bad_link(seed):
    rig = Rig("line:3", seed).settle()
    rig.loss, rig.duplicate, rig.jitter = 0.2, 0.2, 10 * MS
    names = [f"c{index}" for index in range(400)]
    for name in names:
        rig.place(name, 0, 2)
    rig.settle()
    assert [event.owner for event in rig.of(Reserved) if event.node == 1] == names
    assert [event.call for event in rig.of(CallAccepted)] == names


def test_a_full_channel_refuses_setups_and_loses_none_that_it_took():
    rig = Rig("line:2").settle()
    offered = channel.FULL + channel.WINDOW + 10
    for index in range(offered):
        rig.place(f"c{index}", 0, 1, rate=1000)
    rig.settle()
    assert [event.cause for event in rig.of(CallRejected)] == ["congestion"] * 10
    assert len(rig.of(CallAccepted)) == offered - 10


def test_large_messages_are_split_and_every_datagram_is_plain_messagepack():
    links = [{"endpoints": ["hub", f"n{index % 3}"]} for index in range(150)]
    rig = Rig({"links": links})
    rig.loss = 0.1
    rig.settle().check_tables()
    assert isinstance(rig.call("x" * 5000, "n0", "n1", MBPS), CallAccepted)
    assert rig.messages(Fragment) and not rig.messages(Setup)
    for *_, data in rig.datagrams:
        assert len(data) <= 1400
        assert msgpack.unpackb(data)["v"] == 1


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"GET / HTTP/1.1",
        msgpack.packb({"v": 2, "node": 1, "epoch": 1}),
        msgpack.packb({"v": 1, "node": 1, "epoch": 1, "messages": [{"type": "setup"}]}),
        msgpack.packb(
            {"v": 1, "node": 7, "epoch": 2**60, "messages": [{"type": "hello", "name": "x"}]}
        ),
        b"\x91" * wire.MAX_DATAGRAM,
    ],
    ids=["empty", "text", "version", "type", "stranger", "nesting"],
)
def test_a_malformed_or_foreign_datagram_is_counted_and_dropped(data):
    rig = Rig("line:2").settle()
    rig.inject(0, 0, data)
    status = rig.ask(0, "status")
    assert (status.malformed, status.adjacent, status.busy) == (1, {0: 1}, False)
