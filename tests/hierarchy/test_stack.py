"""DTL stacks, read from real SETUP messages on the network of the paper's Figure 3."""

from pathlib import Path

import pytest
from rig import MBPS, MS, SECOND, Rig

from qosnet.emulation.features.registry import read_scenario
from qosnet.protocols.calls.events import CallAccepted
from qosnet.protocols.calls.messages import Release, Setup
from qosnet.protocols.core.commands import Occupy

EXAMPLE = Path(__file__).parents[2] / "examples" / "predicted-crankback.yaml"


def figure_3(**settings):
    settings = {"crankback": "plain"} | settings
    return Rig(read_scenario(EXAMPLE).topology, aggregation="average", **settings).settle()


def stack_sent_by(rig, name):
    """(level, names, the active one, α, σ) of each DTL, from the top."""
    (setup,) = [setup for sender, _, setup in rig.messages(Setup) if sender == rig.id(name)]
    rows = []
    for dtl in setup.stack:
        names = list(dtl.names) or rig.names(dtl.nodes)
        rows.append((dtl.level, " ".join(names), names[dtl.pointer], dtl.quota, dtl.spent))
    return rows


def test_the_walk_through_of_section_4():
    rig = figure_3(predictor="linear")
    rig.call("c", "E.1.1", "A.1.2", max_delay=200 * MS)
    top = (3, "E D C A", "C", 200 * MS, 61 * MS)  # σ(E) + σ(D) = 1 + 60
    assert stack_sent_by(rig, "D.1.2") == [top]
    # The estimates are 1, 41, 19 and 2 ms for E, D, C and A, and 9, 6 and 4 ms within C.
    for_c = 200 * MS * 61 // 63 - 61 * MS
    for_c3 = for_c * 9 // 19
    middle = (2, "C.3 C.2 C.1", "C.3", for_c, 0)
    low = "C.3.3 C.3.2 C.3.1"
    assert stack_sent_by(rig, "C.3.3") == [top, middle, (1, low, "C.3.2", for_c3, 3 * MS)]
    assert stack_sent_by(rig, "C.3.2") == [top, middle, (1, low, "C.3.1", for_c3, 6 * MS)]
    assert stack_sent_by(rig, "C.3.1") == [top, (2, "C.3 C.2 C.1", "C.2", for_c, 9 * MS)]
    # Equation 5.4: the threshold less what the parent has spent.
    assert stack_sent_by(rig, "C.2.3")[2][3] == for_c * 15 // 19 - 9 * MS


def test_a_predicted_crankback_says_its_level_link_and_cause():
    rig = figure_3(predictor="linear")
    call = rig.call("c", "E.1.1", "A.1.2", max_delay=85 * MS)
    ((sender, _, release),) = rig.messages(Release)
    crankback = release.crankback
    assert (sender, release.cause) == (rig.id("D.1.1"), "delay")
    assert (crankback.level, crankback.link) == (3, rig.link("E.1.1", "D.1.1"))
    assert crankback.predicted and call.predicted_crankbacks == 1
    assert (call.signalling_hops, call.delay_bound) == (2 + 13, 78 * MS)
    assert stack_sent_by(rig, "B.1.2")[0][4] == 47 * MS  # the retry restored σ


def test_with_no_predictor_the_setup_goes_on_until_the_bound_is_spent():
    rig = figure_3()
    call = rig.call("c", "E.1.1", "A.1.2", max_delay=85 * MS)
    assert rig.names([rig.messages(Release)[0][0]]) == ["A.4.3"]
    assert call.predicted_crankbacks == 0
    assert rig.leaks() == []


def test_hop_count_has_its_own_quota():
    rig = figure_3(predictor="linear")
    assert len(rig.call("fits", "E.1.1", "A.1.2", max_hops=13).links) == 13
    top = rig.messages(Setup)[-1][2].stack[0]
    assert (top.quota, top.hop_quota, top.hops_spent) == (None, 13, 10)
    assert rig.call("too far", "E.1.1", "A.1.2", max_hops=12).cause == "hops"


def groups(links, **settings):
    names = sorted({name for link in links.split() for name in link.split("-")})
    topology = {
        "defaults": {"capacity": "10Mbps", "delay": "5ms"},
        "nodes": {name: {"group": ".".join(name[:-1])} for name in names},
        "links": [{"endpoints": link.split("-")} for link in links.split()],
    }
    return Rig(topology, **settings).settle()


def test_a_crankback_stops_at_the_originator_of_its_level():
    rig = groups("a1-b1 b1-b2 b2-b5 b1-b3 b3-b4 b4-b5 b5-c1")
    rig.command("b2", Occupy(rig.link("b2", "b5"), 10 * MBPS, silent=True))
    call = rig.call("c", "a1", "c1")
    assert rig.names(call.path) == ["a1", "b1", "b3", "b4", "b5", "c1"]
    assert [(rig.names([s]), r.crankback.level) for s, _, r in rig.messages(Release)] == [
        (["b2"], 1)
    ]


def test_a_group_that_cannot_be_crossed_hands_the_crankback_upward():
    rig = groups("a1-b1 b1-b2 b2-b3 b3-c1 a1-d1 d1-d2 d2-d3 d3-d4 d4-c1")
    rig.command("b2", Occupy(rig.link("b2", "b3"), 10 * MBPS, silent=True))
    call = rig.call("c", "a1", "c1")
    assert rig.names(call.path)[1] == "d1"
    assert [release.crankback.level for *_, release in rig.messages(Release)] == [1, 2]


@pytest.mark.parametrize(("predictor", "turns_back_at"), [("none", "d1"), ("bound", "b1")])
@pytest.mark.parametrize("cause", ["bandwidth", "link_down"])
def test_an_entry_node_checks_the_rest_of_the_route(predictor, turns_back_at, cause):
    rig = groups("a1-b1 b1-c1 c1-d1 d1-e1 d1-f1 f1-e1", predictor=predictor)
    # The news needs three links to reach the source, and two to reach b1.
    if cause == "bandwidth":
        rig.command("d1", Occupy(rig.link("d1", "e1"), 10 * MBPS))
    else:
        rig.set_carrier(rig.link("d1", "e1"), False)
    rig.run(12 * MS)
    call = rig.call("c", "a1", "e1")
    sender, _, release = rig.messages(Release)[0]
    assert (rig.names([sender]), release.cause) == ([turns_back_at], cause)
    assert release.crankback.predicted == (predictor != "none")
    assert rig.names(call.path)[-2:] == ["f1", "e1"]


def test_a_source_raises_the_rate_when_the_summaries_were_too_hopeful():
    # Group b has one border, so nothing tells the source how far inside b4 lies.
    rig = groups("a1-b1 b1-b2 b2-b3 b3-b4")
    assert rig.call("fixed", "a1", "b4", max_delay=40 * MS, fixed_rate=True).cause == "delay"
    call = rig.call("free", "a1", "b4", max_delay=40 * MS)
    assert isinstance(call, CallAccepted) and call.rate > MBPS
    assert call.delay_bound == 20 * MS + 4 * 1500 * 8 * SECOND // call.rate <= 40 * MS
