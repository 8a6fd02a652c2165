"""The wire decoder fed noise, and a switch fed well-formed nonsense by a neighbour.

QOSNET_FUZZ_ROUNDS asks for a longer run.
"""

import os
import random

import msgpack
import pytest
from rig import MBPS, MS, SECOND, Rig

from qosnet.emulation.chaos.schedule import schedule
from qosnet.protocols.calls.events import CallAccepted
from qosnet.protocols.core import wire
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.config import Intervals
from qosnet.protocols.registry import CODEC

SEEDS = range(int(os.environ.get("QOSNET_FUZZ_ROUNDS", "250")) // 40)
NUMBERS = [-1, 0, 1, 2, 3, 5, 999, 2**31, 2**56 - 1, 2**56, 2**62, 2**64 - 1]
TIMERS = Intervals(refresh=10 * SECOND, max_age=25 * SECOND)


def offer_calls(rig, rng, prefix):
    for index in range(12):
        source, destination = rng.sample(range(len(rig.ports)), 2)
        terms = rng.choice([{}, {"max_delay": 60 * MS, "burst": 2000}, {"max_hops": 4}])
        terms |= rng.choice([{}, {"protect": "local"}, {"protect": "path"}, {"priority": 1}])
        rig.place(f"{prefix}{index}", source, destination, 3 * MBPS, hold=50 * MS, **terms)


def busy_network(seed, rng):
    """A network that has sent every type of message of link state and signalling."""
    scenario = schedule(seed)
    keys = ("premium", "call_routing", "turns", "aggregation", "predictor")
    settings = {key: value for key, value in scenario["protocols"].items() if key in keys}
    rig = Rig(scenario["topology"], seed, timers=TIMERS, **settings).settle()
    for node in range(0, len(rig.ports), 3):
        rig.command(node, Occupy(next(iter(rig.ports[node])), 30 * MBPS, silent=True))
    offer_calls(rig, rng, "c")
    rig.run(SECOND)
    return rig


def mutated(value, rng):
    """The same shape, with one thing in it changed."""
    if isinstance(value, dict):
        key = rng.choice([key for key in value if key != "type"])
        if rng.random() < 0.1:
            return {k: v for k, v in value.items() if k != key}
        return value | {key: mutated(value[key], rng)}
    if isinstance(value, list):
        if not value or rng.random() < 0.25:
            return rng.choice([[], value[1:], value[:-1], value[::-1], value + value[:1]])
        index = rng.randrange(len(value))
        return [*value[:index], mutated(value[index], rng), *value[index + 1 :]]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return rng.choice([*NUMBERS, min(value + 1, 2**63), value - 1, rng.randrange(20)])
    if isinstance(value, float):
        return rng.choice([0.0, -1.0, 1e60, float("nan")])
    return rng.choice(["", "a", "b", "1", "switch", "group", "withdrawn", "normal"])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_switch_survives_nonsense_and_forgets_it(seed):
    rng = random.Random(seed)
    rig = busy_network(seed, rng)
    sent = {}
    for _, sender, link, data in rig.datagrams:
        for message in msgpack.unpackb(data).get("messages", ()):
            sent.setdefault(message["type"], []).append((sender, link, message))
    for step in range(400):
        sender, link, message = rng.choice(sent[rng.choice(sorted(sent))])
        if message["type"] == "advertisement":
            message = message | {"sequence": step + 50, "revision": rng.choice([1, step + 50])}
        elif "leg" in message:
            message = message | {"leg": rng.randrange(40)}
        for _ in range(rng.randint(0, 2)):
            message = mutated(message, rng) if len(message) > 1 else message
        # In the sender's name, and with the epochs that it last used.
        last = next(data for _, *ends, data in reversed(rig.datagrams) if ends == [sender, link])
        datagram = msgpack.unpackb(last) | {"seq": 0, "messages": [message]}
        rig.inject(rig.ports[sender][link], link, msgpack.packb(datagram))
        if step % 40 == 0:
            offer_calls(rig, rng, f"during{step}-")
        rig.run(2 * MS)

    # A neighbour's lies last as long as the adjacency, and a forged advertisement until it is old.
    for up in (False, True):
        for link in range(len(rig.topology.links)):
            rig.set_carrier(link, up)
    rig.run(2 * TIMERS.max_age)
    assert rig.leaks() == []
    rig.check_tables()
    for node in rig.switches:
        assert all(row["origin"] in rig.switches for row in rig.ask(node, "database"))
    assert isinstance(rig.call("after", 0, 1, rate=1000), CallAccepted)


def test_the_decoder_takes_any_bytes():
    rng = random.Random(1)
    samples = [data for *_, data in busy_network(2, rng).datagrams]
    refused = 0
    for _ in range(2000 * len(SEEDS)):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data) + 1)
            data[start : start + rng.randint(0, 3)] = rng.randbytes(rng.randint(0, 3))
        try:
            assert CODEC.decode(bytes(data)).v == wire.VERSION
        except wire.MalformedError:
            refused += 1
    assert 0 < refused < 2000 * len(SEEDS)
