"""What a live page is sent."""

import json

from scenarios import TWO_WAYS, sim

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.results.events import replay_events
from qosnet.emulation.view.gather import read_setting
from qosnet.emulation.view.live import Live
from qosnet.emulation.view.log import NOTES


def test_a_page_opened_late_is_told_of_a_failure_behind_much_routine(tmp_path):
    load = [{"calls": {"per_second": 200, "count": 400, "rate": "1kbps", "hold": "10ms"}}]
    sim(TWO_WAYS, {"at": "0s", "fail": {"link": ["A", "B"]}}, load=load, out=tmp_path)
    scenario, journal = read_setting(tmp_path), Journal(in_order=True)
    live = Live(scenario, journal)
    replay_events(tmp_path / "events.jsonl", scenario.topology, journal, NOTES)
    moment = live.moment(0, False, None)
    kinds = [mark.kind for mark in moment.marks]
    assert (kinds.count("connected"), kinds.count("released")) == (300, 300)
    assert kinds.index("fail") < kinds.index("connected")
    assert live.moment(moment.version, False, None).marks == []


def test_the_log_tells_of_a_repair_in_vain_and_of_no_crankback_on_a_given_route(tmp_path):
    routed = {"at": "0s", "call": {"id": "c", "route": list("ABC"), "rate": "900Gbps"}}
    sim(TWO_WAYS, routed, {"at": "1s", "restore": {"link": ["A", "B"]}}, out=tmp_path)
    scenario, journal = read_setting(tmp_path), Journal(in_order=True)
    live = Live(scenario, journal)
    replay_events(tmp_path / "events.jsonl", scenario.topology, journal, NOTES)
    told = " ".join(mark.text for mark in live.moment(0, False, None).marks)
    assert "Call c is blocked at A." in told and "crank" not in told
    assert json.loads((tmp_path / "summary.json").read_text())["no_effect"][0] in told
