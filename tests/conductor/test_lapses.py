"""Advertisements that age out only because their refresh is late."""

import pytest
from scenarios import CLEAN, events_of, sim

from qosnet.emulation import EmulationError
from qosnet.emulation.cli.verdict import print_summary
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.protocols.linkstate.flooding import Flooding
from qosnet.protocols.linkstate.lapses import Lapses

SHORT_LIVED = {"refresh": "250ms", "max_age": "750ms"}


def withhold(monkeypatch, until_s):
    """From 0.1 s on, n0 gets no refresh of n2's advertisement."""
    receive = Flooding.receive

    def late(self, port, ad):
        if (self._context.node, ad.origin) != (0, 2) or not 0.1 < self._context.now / 1e9 < until_s:
            receive(self, port, ad)

    monkeypatch.setattr(Flooding, "receive", late)


def test_the_audit_waits_for_a_late_refresh_and_the_run_warns(monkeypatch, tmp_path, capsys):
    withhold(monkeypatch, until_s=4)
    result = sim("line:3", timers=SHORT_LIVED, duration="2s", out=tmp_path)
    assert result.passed and result.summary["state"]["lapsed_advertisements"] == 1
    (lapse,) = [event for event in events_of(tmp_path) if "missed_s" in event]
    assert (lapse["node"], lapse["origin"]) == ("n0", "n2") and 3 < lapse["missed_s"] < 3.5
    print_summary(result.summary, None)
    assert "raise timers.max_age" in capsys.readouterr().out

    monkeypatch.setattr(Lapses, "__bool__", lambda self: False)
    assert sim("line:3", timers=SHORT_LIVED, duration="2s").summary["audit"] != CLEAN


def test_a_network_that_never_settles_for_lapses_names_the_remedy(monkeypatch):
    monkeypatch.setattr(Conductor, "patience", lambda self: 2 * 10**9)
    lossy = {"at": "0s", "impair": {"link": "all", "loss": "50%"}}
    timers = {"refresh": "250ms", "max_age": "500ms", "dead": "2s", "hello": "100ms"}
    with pytest.raises(EmulationError, match=r"did not settle.*raise timers\.max_age"):
        sim("line:8", lossy, timers=timers, duration="1s")


@pytest.mark.parametrize("topology", ["ring:5", "hierarchy:3x3"])
def test_a_dead_switch_ages_out_without_a_lapse(topology):
    events = [{"at": "0s", "fail": {"node": "random", "silent": True}}]
    events.append({"at": "2s", "restore": {"node": "all"}})
    events.append({"at": "3s", "fail": {"node": "random", "silent": True}})
    result = sim(topology, *events, timers=SHORT_LIVED)
    assert result.passed and result.summary["state"]["lapsed_advertisements"] == 0
