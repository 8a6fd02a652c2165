import random

import pytest
from burst_rig import FIGURE_1, BurstRig, network
from msgspec import to_builtins
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.bursts.commands import SendBurst
from qosnet.protocols.bursts.events import BurstAccepted, BurstEnded, BurstRejected
from qosnet.protocols.bursts.messages import BurstAck, BurstNack, BurstRelease, BurstReserve
from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core import wire
from qosnet.protocols.registry import CODEC, MESSAGES

LEASE = 300 * MS


def test_a_burst_does_not_wait_behind_a_lost_setup():
    rig = BurstRig("AB BC")
    rig.drop_once(lambda message: isinstance(message, Setup))
    rig.place("call", "A", "C")
    began = rig.now
    assert rig.outcome(rig.send("ABC")).time - began == 4 * MS


@pytest.mark.parametrize("hop", [0, 1])
@pytest.mark.parametrize("kind", [BurstReserve, BurstAck, BurstNack])
def test_the_source_asks_again(kind, hop):
    rig = BurstRig("AB BC CD", lease=LEASE)
    rig.fill("CD" if kind is BurstNack else "")
    rig.drop_once(lambda m: isinstance(m, kind) and m.hop == hop + (kind is BurstReserve))
    began = rig.now
    outcome = rig.outcome(rig.send("ABCD"))
    assert LEASE // 3 <= outcome.time - began <= LEASE // 3 + 6 * MS
    assert rig.held() == ([] if kind is BurstNack else ["AB", "BC", "CD"])
    assert isinstance(outcome, BurstRejected if kind is BurstNack else BurstAccepted)


def test_the_source_gives_up():
    rig = BurstRig("AB BC", lease=LEASE)
    rig.drop = lambda message: isinstance(message, BurstAck)
    assert rig.result("ABC") == "timeout"
    assert rig.held() == []


@pytest.mark.parametrize("lose", [BurstReserve, BurstAck, ()])
def test_a_round_trip_may_be_longer_than_the_lease(lose):
    rig = BurstRig(network("AB BC CD", defaults={"delay": "400ms"}), lease=LEASE)
    rig.run(SECOND)
    rig.drop_once(lambda message: isinstance(message, lose))
    assert rig.result("ABCD", hold=SECOND) == "ABCD"
    assert [event.cause for event in rig.of(BurstEnded)] == ["normal"]
    assert rig.leaks() == []


def test_the_lease_frees_what_a_lost_release_did_not():
    rig = BurstRig("AB BC CD", lease=LEASE)
    rig.drop_once(lambda message: isinstance(message, BurstRelease))
    rig.send("ABCD", form="short", hold=10 * MS)
    rig.run(LEASE)
    assert rig.held() == ["BC", "CD"]
    assert rig.ask("B", "status").signalling
    rig.run(2 * MS)
    assert rig.held() == []


@pytest.mark.parametrize("form", ["long", "short"])
def test_a_burst_outlasts_its_lease_under_loss_and_does_not_hold_up_settling(form):
    rig = BurstRig("AB BC CD")
    rig.outcome(rig.send("ABCD", hold=3600 * SECOND, form=form))
    rig.loss = 0.2
    rig.run(20 * SECOND)
    assert rig.settle().held() == ["AB", "BC", "CD"]
    assert rig.leaks() == []


@pytest.mark.parametrize("silent", [False, True])
def test_a_failure_frees_both_sides(silent):
    rig = BurstRig("AB BC CD DE")
    rig.outcome(rig.send("ABCDE", hold=3600 * SECOND))
    link = rig.link("B", "C")
    if silent:
        rig.blocked |= {(link, rig.id("B")), (link, rig.id("C"))}
    else:
        rig.set_carrier(link, False)
    rig.run(5 * SECOND if silent else 2 * MS)
    assert rig.held() == []
    assert [event.cause for event in rig.of(BurstEnded)] == ["link_down"]


@pytest.mark.parametrize("seed", range(6))
def test_nothing_leaks_under_loss_copies_reordering_and_crashes(seed):
    rig = BurstRig("triangular:3x3", seed, deflections=3, lease=LEASE)
    rng = random.Random(seed)
    rig.open([0, 1, 2, 5, 8])
    rig.loss, rig.duplicate, rig.jitter = 0.2, 0.2, 5 * MS
    answered = []
    for step in range(150):
        rig.run(rng.randrange(10 * MS))
        if step % 30 == 10:
            rig.kill(victim := rng.randrange(1, 9))
        elif step % 30 == 25:
            rig.revive(victim)
        ends = rng.sample(sorted(rig.switches), 2)
        terms = {"form": rng.choice(["long", "short", "unreserved"]), "packets": 3}
        if rng.random() < 0.3:
            ends, terms = [0, 8], {"form": rng.choice(["long", "short"]), "virtual_path": "v"}
        name = rig.send(ends, 400 * MBPS, rng.randrange(400 * MS), explicit=False, **terms)
        if ends[0] == 0 and terms["form"] == "long":
            answered.append(name)
    rig.run(10 * SECOND)
    assert rig.held() == []
    assert all(len(rig.about(name, BurstAccepted | BurstRejected)) == 1 for name in answered)
    assert rig.leaks() == []
    assert not any(rig.table(n, "bypass") + rig.table(n, "paths") for n in rig.switches)
    assert sum(rig.ask(node, "status").malformed for node in rig.switches) == 0


def mutated(value, rng):
    if isinstance(value, dict):
        return {k: mutated(v, rng) if rng.random() < 0.25 else v for k, v in value.items()}
    if isinstance(value, list | tuple):
        items = [mutated(item, rng) if rng.random() < 0.4 else item for item in value]
        return rng.choice([items, items, items[:-1], items + items[:1], []])
    if type(value) is int:
        return rng.choice([-1, 0, 1, 2, 3, 5, value + 1, 2**63 - 1, 2**64 - 1, -(2**63)])
    return value


def test_nonsense_does_no_harm():
    rig = BurstRig(FIGURE_1, deflections=3)
    rig.open("SID")
    rig.fill("SI")
    for terms in ({}, {"form": "short"}, {"form": "unreserved"}, {"virtual_path": "v"}):
        rig.send("SID", hold=SECOND, packets=2, **terms)
    rig.send("CSI", rate=1000 * MBPS)
    rig.send("DBSI", rate=50 * MBPS)
    rig.run(2 * SECOND)
    kinds = tuple(kind for kind in MESSAGES if "bursts" in kind.__module__)
    samples = [
        (rig.ports[sender][link], link, CODEC.decode(data))
        for _, sender, link, data in rig.datagrams
        if any(isinstance(message, kinds) for message in CODEC.decode(data).messages)
    ]
    rng = random.Random(1)
    for number in range(4000):
        node, link, datagram = rng.choice(samples)
        fields = to_builtins(rng.choice(datagram.messages), builtin_types=(bytes,))
        if "token" in fields and rng.random() < 0.7:
            fields["token"] = number
        forged = wire.Datagram(1, datagram.node, datagram.epoch, datagram.echo)
        forged.messages = (mutated(fields, rng),)
        Rig.inject(rig, node, link, wire.encode(forged))
        rig.run(MS // 4)
    rig.fill("SI", 0)
    rig.run(3 * SECOND)
    assert rig.held() == []
    assert sum(rig.ask(node, "status").malformed for node in rig.switches) > 100
    assert rig.result("SID") == "SID"


@pytest.mark.parametrize(
    "terms",
    [{"rate": 0}, {"hold": -1}, {"packets": -1}, {"route": (0, 1)}, {"destination": 0}],
)
def test_a_senseless_command_is_rejected(terms):
    rig = BurstRig("AB")
    rig.command("A", SendBurst(**{"burst": "b", "destination": 1, "rate": 1, "hold": 1} | terms))
    assert rig.outcome("b").cause == "invalid"
