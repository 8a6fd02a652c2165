"""Load that is advertised by a period, and what pacing and lazy acknowledgements save."""

import random
from itertools import pairwise

import pytest
from rig import MBPS, MS, SECOND, Rig
from scenarios import sim

from qosnet.emulation.features.registry import read_scenario
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.link import pacing
from qosnet.protocols.registry import CODEC
from qosnet.topologies import InputError


def rig_with(topology, **timers):
    return Rig(topology, timers=read_scenario(topology, settings=dotted(timers)).settings.timers)


def dotted(timers):
    return {f"timers.{key}": value for key, value in timers.items()}


def row_of(rig, node, origin):
    return next(row for row in rig.ask(node, "database") if row["origin"] == origin)


def test_a_period_alone_tells_of_load_and_each_switch_keeps_its_own_beat():
    rig = rig_with("line:3", advertise_period="10s").settle()
    times, rng = {0: [], 1: []}, random.Random(1)
    last = {origin: row_of(rig, 2, origin)["sequence"] for origin in times}
    for _ in range(1000):
        rig.command(0, Occupy(0, rng.randrange(900) * MBPS))
        rig.run(200 * MS)
        for origin in times:
            if (sequence := row_of(rig, 2, origin)["sequence"]) != last[origin]:
                last[origin] = sequence
                times[origin].append(rig.now / SECOND)
    gaps = [later - earlier for earlier, later in pairwise(times[0])]
    assert sum(gaps) / len(gaps) == pytest.approx(10, rel=0.1)
    assert 7 < min(gaps) < max(gaps) - 1 < 12 and times[0] != times[1]


@pytest.mark.parametrize("period", [100, 250, 300])
def test_no_refresh_tells_of_load_between_two_periods(period):
    rig = rig_with("line:2", advertise_period=f"{period}s", hello="20s").settle()
    before = row_of(rig, 1, 0)["sequence"]
    rig.run(40 * period * SECOND)
    assert row_of(rig, 1, 0)["sequence"] - before == pytest.approx(40, abs=3)


@pytest.mark.parametrize("topology", ["ring:5", "hierarchy:3x3"])
def test_a_run_under_a_long_period_still_ends_with_true_advertisements(topology):
    load = [{"calls": {"per_second": 5, "rate": "100Mbps", "hold": "5s"}}]
    result = sim(topology, load=load, duration="20s", timers={"advertise_period": "8s"})
    assert result.passed and result.summary["audit"]["stale_advertisements"] == 0
    assert result.summary["calls"]["accepted"] > 50


def test_load_cannot_go_without_both_triggers():
    with pytest.raises(InputError, match="only with an advertise_period"):
        read_scenario("ring:3", settings=dotted({"advertise_change": "off"}))


def busy():
    rig, rng = rig_with("grid:4x4").settle(), random.Random(1)
    rig.datagrams.clear()
    for _ in range(200):
        node = rng.randrange(16)
        rig.command(node, Occupy(min(rig.ports[node]), rng.randrange(900) * MBPS))
        rig.run(50 * MS)
    return rig


def test_busy_switches_share_datagrams_and_seldom_acknowledge_alone(monkeypatch):
    paced = [CODEC.decode(data) for *_, data in busy().datagrams]
    monkeypatch.setattr(pacing, "_LONGEST_WAIT", 0)
    assert len(paced) < 0.5 * len(busy().datagrams)
    assert sum(not datagram.messages for datagram in paced) < 0.1 * len(paced)


def test_neither_topology_news_nor_a_setup_waits_behind_load():
    rig = busy()
    flight = sum(sorted(link.delay_ns for link in rig.topology.links)[-6:])
    began = rig.now
    assert rig.call("c", 0, 15).time - began <= 2 * flight
    rig.set_carrier(link := rig.link(0, 1), False)
    rig.run(flight)
    assert link not in [state["link"] for state in row_of(rig, 15, 0)["links"]]
