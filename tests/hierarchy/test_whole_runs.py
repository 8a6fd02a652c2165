"""Hierarchies as users run them."""

import itertools

import pytest
from msgspec import Raw, msgpack
from real_backends import needs_mininet
from rig import Rig
from scenarios import CLEAN, events_of

from qosnet.emulation import run
from qosnet.emulation.features.registry import read_scenario
from qosnet.protocols.core.wire import Datagram
from qosnet.topologies import InputError, load


@needs_mininet
def test_three_levels_in_mininet_survive_the_top_leader_and_a_split_group(tmp_path):
    topology = load("hierarchy:4x4x4")
    names = [node.name for node in topology.nodes]
    links = {frozenset((names[link.a], names[link.b])) for link in topology.links}
    # Cut a border switch off from the rest of its group: it is then reached from outside only.
    group = [name for name in names if name.startswith("3.2.")]
    loner = next(n for n in group if any(n in ends and ends - set(group) for ends in links))
    cuts = [[loner, other] for other in group if {loner, other} in links]
    calls = {"before": ("0.2s", "4.4.4"), "after": ("2s", "4.4.4"), "split": ("2s", loner)}
    events = [
        {"at": at, "call": {"id": name, "from": "1.1.2", "to": to, "rate": "1Mbps"}}
        for name, (at, to) in calls.items()
    ]
    events.append({"at": "0.6s", "fail": {"node": "1.1.1"}})
    events += [{"at": "0.6s", "fail": {"link": ends}} for ends in cuts]
    scenario = {"topology": "hierarchy:4x4x4", "duration": "2.5s", "events": events}
    result = run(scenario, backend="mininet", out=tmp_path / "run")

    assert result.summary["audit"] == CLEAN
    assert result.summary["calls"]["accepted"] == 3
    for row in result.calls:
        assert all({a, b} in links for a, b in itertools.pairwise(row["path"]))
    elections = [e for e in events_of(tmp_path / "run") if e["event"] == "leader_elected"]
    leading = {
        (".".join(e["group"]), e["node"]): e["leading"] for e in elections if e["node"] != "1.1.1"
    }

    def leaders(of):
        return {node for (path, node), leads in leading.items() if leads and path == of}

    assert leaders("") == {"1.1.2"}
    assert leaders("3.2") == {loner, min(set(group) - {loner})}


def test_a_database_holds_at_most_a_fifth_of_a_flat_one():
    # A flat database has an entry a switch, as the link-state tests show.
    rig = Rig("hierarchy:8x8x8").settle()
    assert max(len(rig.ask(node, "database")) for node in rig.switches) == 24 <= 512 / 5


def test_database_bytes_are_what_the_advertisements_take_on_the_wire():
    sent = Rig("ring:4").settle().datagrams
    decode = msgpack.Decoder(Datagram[Raw]).decode
    messages = [
        (msgpack.decode(raw), len(raw)) for *_, data in sent for raw in decode(data).messages
    ]
    sizes = {ad["origin"]: size for ad, size in messages if ad["type"] == "advertisement"}
    result = run({"topology": "ring:4"}, backend="sim")
    assert result.summary["state"]["database_bytes"] == sum(sizes.values())


def with_priorities(**priorities):
    groups = {"a1": "A.x", "a2": "A.x", "a3": "A.y", "b": "B"}
    nodes = {name: {"group": group} for name, group in groups.items()}
    for name, priority in priorities.items():
        nodes[name]["leader_priority"] = priority
    return {"nodes": nodes, "links": [list(ends) for ends in itertools.pairwise(groups)]}


def test_a_file_gives_each_level_another_leader(tmp_path):
    topology = with_priorities(a2=[0, 7, 0], b=1)
    assert run({"topology": topology}, backend="sim", out=tmp_path / "run").passed
    elections = [e for e in events_of(tmp_path / "run") if e["event"] == "leader_elected"]
    leaders = {".".join(e["group"]): e["node"] for e in elections if e["leading"]}
    assert leaders == {"A.x": "a1", "A.y": "a3", "A": "a2", "B": "b", "": "b"}
    stored = read_scenario(tmp_path / "run/scenario.yaml").topology
    assert [node.leader_priority for node in stored.nodes] == [(), (0, 7, 0), (), (1,)]


@pytest.mark.parametrize("priority", [-1, 256, "high", [1, "x"], "1,,2"])
def test_a_bad_priority_is_named(priority):
    with pytest.raises(InputError, match="leader_priority"):
        run({"topology": with_priorities(b=priority)}, backend="sim")


@pytest.mark.parametrize("crankback", ["learn", "plain"])
def test_an_entry_switch_that_restarts_cranks_back_until_it_knows_its_leaders(crankback):
    # B hears of D long before it can elect, and A still holds the summaries from before the crash.
    groups = {"Z": "1.1", "A": "1.1", "L": "2.1", "M": "2.2", "B": "2.2", "D": "2.2"}
    delays = {"A-B": 1, "B-D": 1, "D-M": 1, "M-L": 1, "B-L": 1, "B-M": 10, "Z-A": 60}
    topology = {
        "nodes": {name: {"group": group} for name, group in groups.items()},
        "links": [{"endpoints": k.split("-"), "delay": f"{ms}ms"} for k, ms in delays.items()],
    }
    events = [{"at": "10ms", "fail": {"node": "B"}}, {"at": "12ms", "restore": {"node": "B"}}]
    events += [
        {"at": f"{at}ms", "call": {"id": f"c{at}", "from": "A", "to": "D", "rate": "1kbps"}}
        for at in range(14, 90, 3)
    ]
    scenario = {"topology": topology, "protocols": {"crankback": crankback}, "events": events}
    result = run(scenario, backend="sim")

    assert result.summary["messages"]["malformed"] == 0
    assert result.summary["audit"] == CLEAN
    if crankback == "learn":  # `plain` blames bandwidth whenever it finds no route
        assert {row["cause"] for row in result.calls} <= {None, "link_down", "unreachable"}
    assert result.calls[-1]["path"] == ["A", "B", "D"]


@pytest.mark.parametrize(("setup", "cause"), [("200ms", "timeout"), ("700ms", None)])
def test_a_set_up_timer_too_short_for_a_hidden_link_is_noted(setup, cause):
    groups = {"A": "1", "B": "1", "C": "2", "D": "2"}
    delays = {"A-B": 1, "B-C": 1, "C-D": 150}
    topology = {
        "nodes": {name: {"group": group} for name, group in groups.items()},
        "links": [{"endpoints": k.split("-"), "delay": f"{ms}ms"} for k, ms in delays.items()],
    }
    call = {"at": "0s", "call": {"id": "c", "from": "A", "to": "D", "rate": "1kbps"}}
    scenario = {"topology": topology, "timers": {"setup": setup}, "events": [call]}

    notes = [note for note in read_scenario(scenario).topology.notes if "C-D may time out" in note]
    assert len(notes) == (cause is not None)
    assert run(scenario, backend="sim").calls[0]["cause"] == cause
