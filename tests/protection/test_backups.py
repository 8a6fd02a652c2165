"""Detours and standbys in real switches. Packets are followed through the pins."""

from itertools import pairwise, permutations
from random import Random

import networkx as nx
import pytest
from msgspec.structs import replace
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.commands import ModifyCall, ReleaseCall
from qosnet.protocols.calls.events import (
    CallAccepted,
    CallModified,
    CallProtected,
    CallRejected,
    CallSwitched,
    Pinned,
    Unpinned,
)
from qosnet.protocols.core.commands import ChangePort, Occupy
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.linkstate.protocol import LinkStateRouting
from qosnet.topologies import load
from qosnet.topologies.grouping import partition

LADDER = "AB BC CD AE EF FG GH HD BF CG"
# The shortest route, SABT, leaves no partner.
TRAP = "SA AB BT SC CD DB AE EF FT"


def network(links, groups=(), risks=(), **settings):
    topology = {
        "defaults": {"capacity": "10Mbps", "delay": "1ms"},
        "nodes": {node: {"group": group.lower()} for group in groups for node in group},
        "links": [
            {"endpoints": list(link), "risks": ["duct"] if link in risks else []}
            for link in links.split()
        ],
    }
    return Rig(topology, **settings).settle()


def protected(rig, name, *ends, protect="local", **terms):
    accepted = rig.call(name, *ends, protect=protect, flow_port=9, **terms)
    assert isinstance(accepted, CallAccepted), accepted
    rig.settle()
    return report(rig, name)


def report(rig, name, is_reply=False):
    return [e for e in rig.of(CallProtected) if (e.call, e.is_reply) == (name, is_reply)][-1]


def pins(rig):
    held = {}
    for event in rig.of(Pinned | Unpinned):
        if isinstance(event, Pinned):
            held[event.node, event.key] = event
        else:
            del held[event.node, event.key]
    return list(held.values())


def packet(held, rig, name, source, destination, dead=()):
    """The pins that it takes, or None if it is lost."""
    at, came_by, taken = rig.id(source), None, []
    mine = [p for p in held if (p.call, p.source) == (name, at) and p.port not in dead]
    while at != rig.id(destination):
        rules = [pin for pin in mine if (pin.node, pin.in_port) == (at, came_by)]
        if not rules or len(taken) > 50:
            return None
        taken.append(min(rules, key=lambda pin: pin.standby))
        at, came_by = rig.ports[at][taken[-1].port], taken[-1].port
    return taken


def reserved(rig, a, b):
    return sum(e.rate for e in rig.ask(a, "ledger") if e.port == rig.link(a, b))


def routes(rig, name):
    return ["".join(rig.names(e.path)) for e in rig.of(CallAccepted) if e.call == name]


def drawn(seed):
    rng = Random(seed)
    topology = load("waxman:12,degree=3", seed=seed, capacity="10Mbps", delay="0.2ms..2ms")
    links = list(topology.links)
    for risk in "xy" if seed % 2 else ():
        for at in rng.sample(range(len(links)), 2):
            links[at] = replace(links[at], risks=(*links[at].risks, risk))
    return replace(topology, links=tuple(links)), rng


@pytest.mark.parametrize("shape", ["flat", "turns", "learn", "plain"])
def test_after_any_one_failure_the_pins_deliver_within_bounds_and_every_link_has_room(shape):
    covered = wanted = 0
    for seed in range(3):
        topology, rng = drawn(seed)
        settings = {"turns": "prohibition"} if shape == "turns" else {}
        if shape in ("learn", "plain"):
            topology, settings = partition(topology, 4), {"crankback": shape}
        rig, calls = Rig(topology, **settings).settle(), {}
        for number in range(14):
            ends = rng.sample(range(12), 2)
            terms = {"burst": 3000, "max_delay": 90 * MS} if number % 2 else {}
            if isinstance(
                rig.call(f"c{number}", *ends, protect="local", flow_port=9, **terms), CallAccepted
            ):
                calls[f"c{number}"] = ends, terms
        held, links = pins(rig.settle()), topology.links
        failures = [{n} for n in range(len(links))]
        failures += [{n for n, link in enumerate(links) if risk in link.risks} for risk in "xy"]
        for dead in failures:
            loads = {}
            for name, (ends, terms) in calls.items():
                if not dead.isdisjoint(report(rig, name).bare):
                    continue
                taken = packet(held, rig, name, *ends, dead)
                assert taken, (seed, name, dead)
                for pin in taken:
                    loads[pin.node, pin.port] = loads.get((pin.node, pin.port), 0) + pin.rate
                backlog = terms.get("burst", 0) + 1500 * len(taken)
                bound = backlog * 8 * SECOND / min(pin.rate for pin in taken)
                bound += sum(links[pin.port].delay_ns for pin in taken)
                assert bound <= terms.get("max_delay", bound)
                path = [*(pin.node for pin in taken), ends[1]]
                turns = set(zip(path, path[1:], path[2:], strict=False))
                assert turns.isdisjoint(
                    rig.switches[0].protocol(LinkStateRouting)._router.prohibited
                )
            for (node, port), rate in loads.items():
                assert rate <= sum(e.rate for e in rig.ask(node, "ledger") if e.port == port)
        covered += sum(len(report(rig, name).protected) for name in calls)
        wanted += sum(len(report(rig, name).links) for name in calls)
        assert rig.leaks() == pins(rig) == []
    assert covered > (0.3 if shape == "turns" else 0.65) * wanted > 15


@pytest.mark.parametrize("groups", [False, True], ids=["flat", "groups"])
def test_in_an_idle_network_only_a_bridge_is_left_bare_and_only_it_denies_a_standby(groups):
    for seed in (0, 2):
        topology, rng = drawn(seed)
        rig = Rig(partition(topology, 4) if groups else topology).settle()
        graph = nx.Graph(rig.live_graph())
        bridges = {rig.link(*pair) for pair in nx.bridges(graph)}
        for number, ends in enumerate(rng.sample(list(permutations(range(12), 2)), 15)):
            local = protected(rig, f"l{number}", *ends, rate=1000)
            assert set(local.bare) == bridges & set(local.links)
            path = protected(rig, f"p{number}", *ends, protect="path", rate=1000)
            assert bool(path.protected) == (nx.edge_connectivity(graph, *ends) >= 2)
            assert all(set(links).isdisjoint(path.links) for links in path.backup_links)


@pytest.mark.parametrize("groups", [(), ("SC", "ABDE", "FT")], ids=["flat", "groups"])
def test_a_trap_gives_up_its_shortest_route_for_a_pair(groups):
    rig = network(TRAP, groups)
    assert routes(rig, rig.call("bare", "S", "T").call) == ["SABT"]
    standby = protected(rig, "c", "S", "T", protect="path").backup_paths[0]
    assert {routes(rig, "c")[-1], "".join(rig.names(standby))} == {"SCDBT", "SAEFT"}


def test_a_standby_shares_no_risk():
    rig = network("AB BZ AC CZ AD DE EZ", risks=("BZ", "AC"))
    standby = protected(rig, "c", "A", "Z", protect="path").backup_paths[0]
    assert "".join(rig.names(standby)) == "ADEZ"


@pytest.mark.parametrize(("risks", "spare"), [((), 4), (("AB", "CD"), 7)])
def test_detours_share_a_link_unless_one_failure_needs_them_together(risks, spare):
    rig = network("AB CD AX CX XY YB YD", risks=risks)
    assert not protected(rig, "a", "A", "B", rate=3 * MBPS).bare
    assert not protected(rig, "c", "C", "D", rate=4 * MBPS).bare
    assert reserved(rig, "X", "Y") == spare * MBPS
    rig.command("C", ReleaseCall("c"))
    assert reserved(rig.settle(), "X", "Y") == 3 * MBPS


@pytest.mark.parametrize("groups", [(), ("ABE", "CDFGH")], ids=["flat", "groups"])
@pytest.mark.parametrize("two_way", [False, True], ids=["one way", "two-way"])
def test_no_packet_is_lost_from_a_cut_until_the_call_has_moved(two_way, groups):
    """The call fills its links, so it can move only by sharing with itself."""
    for cut in ("AB", "BC", "CD"):
        rig = network(LADDER, groups)
        rate = (4 if two_way else 10) * MBPS
        assert not protected(rig, "c", "A", "D", rate=rate, two_way=two_way).bare
        rig.set_carrier(rig.link(*cut), False)
        for _ in range(150):
            held = pins(rig)
            for ends in ("AD", "DA")[: 1 + two_way]:
                assert packet(held, rig, "c", *ends, rig.cut)
            rig.run(MS)
        first, second = routes(rig.settle(), "c")
        assert first == "ABCD" and cut not in second and report(rig, "c").attempt == 2
        assert rig.leaks() == pins(rig) == []


def test_a_way_back_that_fails_alone_moves_the_call():
    rig = network("AB AC CB AD DE EB")
    rig.command("B", Occupy(rig.link("A", "B"), 10 * MBPS))
    protected(rig, "c", "A", "B", two_way=True)
    rig.set_carrier(rig.link("C", "B"), False)
    assert [event.is_reply for event in rig.of(CallSwitched)] == [True]
    backs = ["".join(rig.names(event.reply_path)) for event in rig.settle().of(CallAccepted)]
    assert backs == ["BCA", "BEDA"] and rig.leaks() == []


def test_a_call_reserves_what_its_longest_detour_needs_to_meet_the_bound():
    rig = network("AB AC CD DB")
    assert not protected(rig, "c", "A", "B", rate=1000, burst=5500, max_delay=23 * MS).bare
    # RFC 2212 over three hops: (5500 + 3 × 1500) bytes in the 20 ms that their delays leave.
    assert reserved(rig, "A", "B") == reserved(rig, "C", "D") == 4 * MBPS
    terms = {"rate": 2_600_000, "burst": 5500, "max_delay": 23 * MS, "fixed_rate": True}
    assert protected(rig, "fixed", "A", "B", **terms).causes == ("delay",)
    assert protected(rig, "short", "A", "B", max_hops=2).causes == ("hops",)


def test_backups_follow_a_new_rate_or_the_call_says_that_they_cannot():
    rig = network("AB AC CB")
    rig.command("C", Occupy(rig.link("C", "B"), 4 * MBPS))
    protected(rig, "c", "A", "B")
    for rate, spare, causes in ((5, 5, ()), (8, 0, ("bandwidth",)), (2, 2, ())):
        rig.command("A", ModifyCall("c", rate * MBPS))
        assert rig.settle().of(CallModified)[-1].rate == reserved(rig, "A", "B") == rate * MBPS
        assert (reserved(rig, "A", "C"), report(rig, "c").causes) == (spare * MBPS, causes)


def test_a_lost_backup_is_reported_and_replaced_when_it_can_be():
    rig = network("AB AC CB")
    protected(rig, "c", "A", "B", rate=5 * MBPS)
    link = rig.link("C", "B")
    upsets = [
        (lambda: rig.set_carrier(link, False), lambda: rig.set_carrier(link, True)),
        tuple(
            lambda capacity=capacity: rig.command("C", ChangePort(PortConfig(link, capacity, MS)))
            for capacity in (MBPS, 10 * MBPS)
        ),
        (
            lambda: rig.call("first", "C", "B", 8 * MBPS, priority=0, links=(link,)),
            lambda: rig.command("C", ReleaseCall("first")),
        ),
    ]
    for upset, mend in upsets:
        upset()
        assert report(rig.settle(), "c").bare
        mend()
        rig.run_until(lambda: not report(rig, "c").bare, 10 * SECOND)
    assert routes(rig, "c") == ["AB"]


def test_a_second_failure_on_the_backup_leaves_the_call_to_be_restored():
    rig = network("AB BC BD DC AE EF FG GC")
    protected(rig, "c", "A", "C")
    rig.set_carrier(rig.link("B", "C"), False)
    rig.run(5 * MS)
    rig.set_carrier(rig.link("D", "C"), False)
    assert routes(rig.settle(), "c") == ["ABC", "AEFGC"] and not rig.of(CallRejected)
    assert all(a.time < b.offered for a, b in pairwise(rig.of(CallAccepted)))
    assert rig.leaks() == pins(rig) == []
