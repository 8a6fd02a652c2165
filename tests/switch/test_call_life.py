"""One call's life as a Hypothesis state machine: any order of releases, faults and waits.

The model knows only what was asked for and what was broken. QOSNET_FUZZ_ROUNDS runs it for longer.
"""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from old_call_bugs import (
    forget_hang_ups,
    never_time_a_setup_out,
    restore_after_the_source_has_released,
)
from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.calls.commands import ReleaseCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected, CallReleased
from qosnet.protocols.core.config import Intervals

# From S to T by A or B, which may fail, or the long way by X and Y, which never does.
FRAGILE = [["S", "A"], ["A", "T"], ["S", "B"], ["B", "T"], ["A", "B"]]
SAFE = [["S", "X"], ["X", "Y"], ["Y", "T"]]
GROUPS = {"S": "west", "X": "west", "A": "mid", "B": "mid", "Y": "east", "T": "east"}
TIMERS = Intervals(hello=SECOND, dead=4 * SECOND, setup=500 * MS)
# Around the hops of a SETUP, the pause before a restoration, and the timers.
waits = st.sampled_from([0, 0, MS // 2, MS, 2 * MS, 3 * MS, 25 * MS, 51 * MS, 53 * MS, 900 * MS])
holds = st.sampled_from([None, None, None, 2 * MS, 60 * MS, 2 * SECOND])


class CallLife(RuleBasedStateMachine):
    @initialize(safe=st.booleans(), grouped=st.booleans(), hold=holds, wait=waits)
    def build(self, safe, grouped, hold, wait):
        links = FRAGILE + SAFE * safe
        names = dict.fromkeys(name for link in links for name in link)
        nodes = {name: {"group": GROUPS[name]} if grouped else {} for name in names}
        network = {"defaults": {"delay": "1ms"}, "nodes": nodes, "links": links}
        self.rig = Rig(network, timers=TIMERS).settle()
        # Summaries can be too old to lead a call to the safe way.
        self.must_survive = safe and not grouped
        self.serial, self.read, self.state = -1, 0, "over"
        self.place(hold, wait)

    @precondition(lambda self: self.state == "over")
    @rule(hold=holds, wait=waits)
    def place(self, hold, wait):
        self.serial += 1
        self.state, self.attempt, self.hold = "setting up", 1, hold
        self.due = None  # when it was released, or its holding time is over
        self.hung_up = False
        self.rig.place("c", "S", "T", hold=hold, serial=self.serial)
        self.wait(wait)

    @precondition(lambda self: self.state != "over")
    @rule(end=st.sampled_from("ST"), wait=waits)
    def release(self, end, wait):
        self.ends_by(self.rig.now)
        self.hung_up |= end == "T"
        self.rig.command(end, ReleaseCall("c", self.serial))
        self.wait(wait)

    @rule(
        link=st.integers(0, len(FRAGILE) - 1),
        manner=st.sampled_from(["carrier", "carrier", "silent", "forward", "backward"]),
        wait=waits,
    )
    def cut(self, link, manner, wait):
        ends = self.rig.topology.links[link]
        if manner == "carrier":
            self.rig.set_carrier(link, False)
        senders = {"silent": [ends.a, ends.b], "forward": [ends.a], "backward": [ends.b]}
        self.rig.blocked |= {(link, sender) for sender in senders.get(manner, ())}
        self.wait(wait)

    @precondition(lambda self: self.state == "up")
    @rule(hop=st.sampled_from([0, -1]), wait=waits)
    def cut_the_route(self, hop, wait):
        if (link := self.route.links[hop]) < len(FRAGILE):
            self.cut(link, "carrier", wait)

    @precondition(lambda self: self.state == "up")
    @rule(end=st.sampled_from("ST"), wait=waits)
    def release_as_the_route_breaks(self, end, wait):
        self.cut_the_route(0, wait)
        self.release(end, 0)

    @precondition(lambda self: self.rig.cut or self.rig.blocked)
    @rule(wait=waits)
    def repair(self, wait):
        self.rig.blocked.clear()
        for link in sorted(self.rig.cut):
            self.rig.set_carrier(link, True)
        self.wait(wait)

    @rule(node=st.sampled_from("ABT"), down=waits, wait=waits)
    def restart(self, node, down, wait):
        self.must_survive &= node != "T"
        self.rig.kill(node)
        self.wait(down)
        self.rig.revive(node)
        if node == "T" and self.hung_up:  # its user says so again
            self.rig.command("T", ReleaseCall("c", self.serial))
        self.wait(wait)

    @rule()
    def settle(self):
        """A call is then over and holds nothing, or is up and holds just its route."""
        rig = self.rig
        # The switch that restarted behind a silent link must be missed, too.
        rig.run(TIMERS.dead + TIMERS.hello)
        self.follow()
        rig.settle()
        self.follow()
        assert self.state in ("up", "over")
        if self.due is not None and self.due < rig.now:
            assert self.state == "over", "the call outlived its release"
        held = sorted((e.node, e.port, e.rate) for n in rig.switches for e in rig.ask(n, "ledger"))
        legs = sorted(node for node in rig.switches for _ in rig.ask(node, "calls"))
        path, links = (self.route.path, self.route.links) if self.state == "up" else ((), ())
        assert held == sorted((node, link, MBPS) for node, link in zip(path, links, strict=False))
        assert legs == sorted(path)
        assert set(links) <= {link for _, _, link in rig.live_graph().edges(keys=True)}

    @invariant()
    def no_setup_is_waited_for_too_long(self):
        for node in self.rig.switches:
            for leg in self.rig.ask(node, "calls"):
                if leg["state"] == "setting_up":
                    ledger = self.rig.ask(node, "ledger")
                    since = max(entry.time for entry in ledger if entry.port == leg["port"])
                    assert self.rig.now - since < TIMERS.setup + 100 * MS, "a SETUP never timed out"

    def teardown(self):
        if hasattr(self, "rig"):
            self.settle()

    def wait(self, span):
        self.rig.run(span)
        self.follow()

    def ends_by(self, time):
        self.due = time if self.due is None else min(self.due, time)

    def follow(self):
        """What the source reports must be one story."""
        events, self.read = self.rig.events[self.read :], len(self.rig.events)
        for event in events:
            if isinstance(event, CallAccepted | CallRejected):
                assert (self.state, self.attempt) == ("setting up", event.attempt)
                if isinstance(event, CallAccepted):
                    self.accepted(event)
                else:
                    self.ended(event)
            elif isinstance(event, CallReleased) and event.node == self.rig.id("S"):
                assert self.state == "up" or (self.attempt > 1 and event.cause == "normal")
                assert self.state != "over" and event.token == self.route.token
                if event.restoring:
                    self.state, self.attempt = "setting up", self.attempt + 1
                else:
                    self.ended(event)

    def accepted(self, event):
        self.state, self.route = "up", event
        if event.attempt == 1 and self.hold:
            self.ends_by(event.time + self.hold)
        if event.attempt > 1 and self.due is not None:
            assert event.offered <= self.due, "the call came back after its release"

    def ended(self, event):
        self.state = "over"
        if event.cause == "normal":
            assert self.due is not None and self.due <= event.time, "nobody released the call"
        elif self.must_survive:
            assert self.due is not None, "the call was lost, though the long way was open"


def explore(examples, **more):
    chosen = settings(
        max_examples=examples,
        stateful_step_count=12,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
        **more,
    )
    run_state_machine_as_test(CallLife, settings=chosen)


def test_every_life_of_a_call_ends_as_it_was_asked_to():
    explore(int(os.environ.get("QOSNET_FUZZ_ROUNDS", 60)))


@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (forget_hang_ups, "its release"),
        (restore_after_the_source_has_released, "its release"),
        (never_time_a_setup_out, "never timed out"),
    ],
)
def test_an_old_bug_is_caught(plant, complaint, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        explore(1000, phases=[Phase.generate])
