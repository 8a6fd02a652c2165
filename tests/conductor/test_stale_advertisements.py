"""The audit finds advertised load that never returns to the truth, and nothing else."""

import pytest
from scenarios import CLEAN, call, on_every_backend, sim

from qosnet.emulation import run
from qosnet.protocols.linkstate.flooding import Flooding
from qosnet.protocols.linkstate.origination import Origination

GROUPED = {
    "defaults": {"capacity": "100Mbps"},
    # L leads its group, and carries no load itself.
    "nodes": {name: {"group": "b"} for name in ("L", "B1", "B2")}
    | {"A": {"group": "a"}, "C": {"group": "c"}},
    "links": [["A", "B1"], ["B1", "B2"], ["B2", "C"], ["L", "B1"]],
}
# The second release is under the threshold.
EBB = [
    call("0s", "B1", "B2", rate="50Mbps", hold="3s"),
    call("0s", "B1", "B2", rate="8Mbps", hold="6s"),
]


def only_by_threshold(monkeypatch, applies):
    significant = Origination._significant

    def planted(self, advertised, actual, whole):
        if applies(self):
            return abs(actual - advertised) >= max(0.1 * advertised, 1)
        return significant(self, advertised, actual, whole)

    monkeypatch.setattr(Origination, "_significant", planted)


@pytest.mark.parametrize("aggregation", ["mesh", "average"])
def test_a_summary_that_stays_loaded_is_found(monkeypatch, aggregation):
    both_ways = [*EBB, call("0s", "B2", "B1", rate="50Mbps", hold="3s")]
    both_ways.append(call("0s", "B2", "B1", rate="8Mbps", hold="6s"))
    assert sim(GROUPED, *both_ways, protocols={"aggregation": aggregation}).passed
    only_by_threshold(monkeypatch, lambda origination: origination._context.config.name == "L")
    result = sim(GROUPED, *both_ways, protocols={"aggregation": aggregation})
    assert not result.passed
    assert result.summary["audit"] == CLEAN | {"stale_advertisements": 1}
    assert "idle b has a way across with 92000000 bit/s" in result.summary["audit_findings"][0]


def test_a_link_that_stays_loaded_is_found(monkeypatch):
    only_by_threshold(monkeypatch, lambda origination: True)
    summary = sim(GROUPED, *EBB, protocols={"hierarchy": "flat"}).summary
    assert summary["audit"] == CLEAN | {"stale_advertisements": 1}
    assert "idle B1 has 92000000 bit/s of 100000000 free" in summary["audit_findings"][0]


def test_one_switch_that_missed_the_news_is_found(monkeypatch):
    receive = Flooding.receive

    def deaf(self, port, ad):
        if self._context.node != 0 or self._context.now < 2 * 10**9:
            receive(self, port, ad)

    monkeypatch.setattr(Flooding, "receive", deaf)
    summary = sim(GROUPED, *EBB, protocols={"hierarchy": "flat"}).summary
    assert summary["audit"]["stale_advertisements"] == 1
    assert summary["audit_findings"][0].startswith("L still believes")


@on_every_backend
def test_news_that_is_only_held_down_is_no_fault_and_is_not_waited_for(backend):
    scenario = {
        "topology": GROUPED,
        "timers": {"advertise_hold_down": "1h"},
        "duration": "100ms",
        "events": [call(rate="60Mbps")],
    }
    assert run(scenario, backend=backend).summary["audit"] == CLEAN
