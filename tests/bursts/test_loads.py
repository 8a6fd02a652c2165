from itertools import pairwise

from burst_rig import CAPACITY, FIGURE_1, BurstRig
from rig import MBPS, MS, SECOND

from qosnet.protocols.bursts.messages import NeighbourLoad
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.registry import CODEC


def entry(rig, node, route):
    links = list(rig.way(node + route)["links"])
    return next(row for row in rig.table(node, "routing") if row["links"] == links)


def load_times(rig, a, b):
    return [
        time
        for time, sender, link, data in rig.datagrams
        if (sender, link) == (rig.id(a), rig.link(a, b))
        and any(isinstance(message, NeighbourLoad) for message in CODEC.decode(data).messages)
    ]


def test_the_papers_ten_entries():
    rig = BurstRig(FIGURE_1)
    hosts = {}
    for row in rig.table("S", "routing"):
        hosts.setdefault(*rig.names([row["host"]]), set()).add(tuple(n + 1 for n in row["links"]))
    assert hosts == {
        "B": {(4,), (3, 5)},
        "D": {(4, 5), (3,), (1, 2)},
        "I": {(1,), (3, 2), (6, 7)},
        "C": {(6,), (1, 7)},
    }
    assert len(rig.table("S", "routing")) == 10


def test_without_bursts_no_load_is_sent():
    rig = BurstRig(FIGURE_1, awake=False)
    rig.call("c", "S", "D")
    rig.fill("SI")
    rig.run(10 * SECOND)
    assert not rig.messages(NeighbourLoad)


def test_the_first_burst_wakes_the_network_and_is_deflected_all_the_same():
    rig = BurstRig("AB BC CD DE CX XE", awake=False)
    rig.fill("DE")
    began = rig.now
    accepted = rig.outcome(rig.send("ABCDE"))
    assert rig.names(accepted.path) == list("ABCXE")
    assert accepted.time - began == (8 + 2) * MS


def test_a_switch_reports_only_its_own_links():
    rig = BurstRig("AB BC CD")
    rig.fill("CD")
    for sender, _, message in rig.messages(NeighbourLoad):
        assert {(load.link, load.node) for load in message.links} == rig.ports[sender].items()
    assert rig.names(row["host"] for row in rig.table("A", "routing")) == ["B", "C"]


def test_changes_are_held_down_and_the_last_one_arrives():
    rig = BurstRig("AB BC", load_hold_down=10 * MS)
    rig.datagrams.clear()
    for step in range(1, 36):
        rig.command("B", Occupy(rig.link("B", "C"), step * MBPS))
        rig.run(MS)
    rig.run(20 * MS)
    assert [b - a for a, b in pairwise(load_times(rig, "B", "A"))] == [10 * MS] * 4
    assert entry(rig, "A", "BC")["available"] == 65 * MBPS


def test_the_periodic_report_repairs_a_lost_one():
    rig = BurstRig("AB BC", load_period=200 * MS)
    rig.drop_once(lambda message: isinstance(message, NeighbourLoad))
    rig.fill("BC")
    assert entry(rig, "A", "BC")["available"] == CAPACITY
    rig.run(200 * MS)
    assert entry(rig, "A", "BC")["available"] == 0


def test_load_counts_calls_and_unreserved_packets():
    rig = BurstRig("AB BC")
    rig.call("c", "B", "C", 30 * MBPS)
    rig.send("BC", 8 * MBPS, 200 * MS, form="unreserved", packets=200)
    rig.run(120 * MS)
    assert abs(entry(rig, "A", "BC")["available"] - 62 * MBPS) < MBPS / 2
    rig.run(300 * MS)
    assert entry(rig, "A", "BC")["available"] == 70 * MBPS


def test_a_failed_link_counts_as_full():
    rig = BurstRig(FIGURE_1)
    rig.set_carrier(rig.link("I", "D"), False)
    rig.set_carrier(rig.link("S", "C"), False)
    rig.run(10 * MS)
    assert [entry(rig, "S", route)["available"] for route in ("ID", "C", "CI")] == [0, 0, 0]
    assert rig.names(entry(rig, "S", "C")["preferred_via"]) == ["I", "C"]
    rig.set_carrier(rig.link("I", "D"), True)
    rig.run(20 * MS)
    assert entry(rig, "S", "ID")["available"] == CAPACITY


def test_hysteresis():
    rig = BurstRig("SA AD SB BD", hysteresis=0.1)
    taken = []
    for load in (5, 15, 5, 0):
        rig.fill("AD", load * MBPS)
        taken.append(rig.result("SAD", form="short"))
    assert taken == ["SAD", "SBD", "SBD", "SAD"]
