"""A feature and a backend that the product does not have enter through the interfaces alone."""

from contextlib import nullcontext

import pytest

from qosnet.emulation.backends.sim.backend import SimBackend
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.backend import Backend, Statistics
from qosnet.emulation.core.feature import Action, Feature, Tracker, Workload
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.features.faults.failures import Fail, Restore, Target
from qosnet.emulation.features.registry import FEATURES
from qosnet.emulation.results.folder import RunFolder
from qosnet.emulation.runner.runs import conduct, play
from qosnet.emulation.scenario.reader import read_with
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallRejected
from qosnet.protocols.core.config import SECOND
from qosnet.topologies import InputError


class Blink(Action, frozen=True):
    link: int

    @classmethod
    def parse(cls, value, context):
        return cls(context.links(value)[1][0])

    async def play(self, run, time):
        target = Target(False, (self.link,))
        await Fail(target).play(run, time)
        run.schedule(time + SECOND // 2, Restore(target))
        run.tracker(Blinks).count += 1
        run.tracker(Blinks).sheet.write((time / SECOND, self.link))


class BlinkWorkload(Workload, frozen=True):
    @classmethod
    def parse(cls, value, context):
        return cls()

    def actions(self, rng, prefix):
        return ((second * SECOND, Blink(1)) for second in range(2, 100))


class Blinks(Tracker):
    summary_keys = ("blinks.count",)
    audit_counters = ("links_left_down",)

    def __init__(self, run):
        super().__init__(run)
        self.count = 0
        self.sheet = run.sheet("blinks.csv", ("at_s", "link"))

    async def audit(self):
        down = set(range(len(self.run.topology.links))) - set(self.run.live_links())
        return [("links_left_down", f"link {link} is down") for link in sorted(down)]

    def close(self):
        return {"blinks": {"count": self.count}}


BLINKS = Feature(events={"blink": Blink}, workloads={"blinks": BlinkWorkload}, trackers=(Blinks,))
SCENARIO = {
    "topology": "ring:4",
    "events": [{"at": "1s", "blink": ["n0", "n1"]}],
    "load": [{"blinks": {}}],
    "expect": ["blinks.count == 3", "audit.links_left_down == 0"],
}


def test_a_feature_adds_events_loads_sheets_and_summary_keys(tmp_path):
    scenario = read_with(FEATURES + BLINKS, SCENARIO | {"duration": "4s"})
    folder = RunFolder(tmp_path, scenario.stored(), {}, report=lambda path: None)
    result = play(Conductor(scenario, SimBackend, folder))
    assert result.passed and len(result.summary["expectations"]) == 2
    played = [(each["at_s"], each["event"]) for each in result.summary["convergence"]["events"]]
    assert played == [p for at in (1, 2, 3) for p in ((at, "fail"), (at + 0.5, "restore"))]
    assert [row["at_s"] for row in read_sheet(tmp_path / "blinks.csv")] == ["1.0", "2.0", "3.0"]


def test_a_features_audit_fails_the_run():
    document = SCENARIO | {"duration": "3.2s", "expect": []}
    result = conduct(read_with(FEATURES + BLINKS, document), SimBackend)
    assert not result.passed
    assert result.summary["audit"]["links_left_down"] == 1
    assert result.summary["audit_findings"] == ["link 1 is down"]


def test_the_reader_and_the_conductor_know_only_the_features_they_are_given():
    with pytest.raises(InputError, match="unknown key 'blink'"):
        read_with(FEATURES, SCENARIO)
    result = conduct(read_with(Feature(), "ring:4"), SimBackend)
    assert result.passed and "calls" not in result.summary


def test_two_features_cannot_share_a_name():
    with pytest.raises(ValueError, match="fail"):
        FEATURES + Feature(events={"fail": Blink})


class Refuser(Backend):
    """Rejects every call by itself."""

    name = "refuser"
    virtual_time = True
    runs_switches = False
    time = 0
    ask = kill = revive = set_links = None

    def running(self):
        return nullcontext()

    def now(self):
        return self.time

    async def wait(self, until):
        self.time = until

    def command(self, node, command):
        if isinstance(command, PlaceCall):
            no = CallRejected(self.time, node, command.call, 1, self.time, "bandwidth", 0, 0, 0)
            self.observer.events([no])

    async def statistics(self):
        return Statistics()


def test_a_backend_without_switches_is_asked_nothing_and_is_offered_the_same_calls():
    load = [{"calls": {"per_second": 20, "rate": "1Mbps", "hold": "100ms"}}]
    scenario = read_with(FEATURES, {"topology": "ring:4", "duration": "1s", "load": load})
    refused, real = conduct(scenario, Refuser), conduct(scenario, SimBackend)
    assert refused.passed
    assert refused.summary["calls"]["rejected"] == real.summary["calls"]["offered"] > 0
    assert refused.summary["audit"] == {"leaked_reservations": 0, "overbooked_links": 0}
