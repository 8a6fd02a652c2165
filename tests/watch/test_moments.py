"""What a live page is sent."""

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
