"""`qosnet chaos`: a slice of schedules is clean, and planted bugs are caught."""

import json
from functools import cache
from itertools import islice

import old_call_bugs as old
import pytest
from msgspec.structs import replace
from real_backends import needs_mininet
from scenarios import qosnet

from qosnet.emulation import run
from qosnet.emulation.chaos.schedule import schedule
from qosnet.emulation.chaos.trial import examine, shrink, try_seed
from qosnet.protocols.calls import source
from qosnet.protocols.calls.backups import Detour
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.source import Call
from qosnet.protocols.calls.states import CallState
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.linkstate.flooding import Flooding
from qosnet.protocols.linkstate.router import Router
from qosnet.topologies.text.dumping import dump_document


def test_a_slice_of_schedules_is_clean(tmp_path):
    done = qosnet("chaos", "-n", 20, "-j", 1, "--json", cwd=tmp_path)
    report = json.loads(done.stdout)
    assert (report["failures"], done.returncode) == ([], 0)
    assert report["shapes"] == {"flat": 5, "turns": 5, "hierarchy": 5, "real": 5}
    assert not list(tmp_path.iterdir())


@needs_mininet
def test_a_schedule_is_clean_in_mininet():
    assert examine(schedule(5), "mininet") == {}


@cache
def small_schedules():
    """The quick ones come first: with slow refreshes, which also mend less, and few links."""

    def cost(drawn):
        return drawn["timers"]["refresh"] != "300s", len(drawn["topology"]["links"])

    return sorted(map(schedule, range(1, 150)), key=cost)


def skip_release(monkeypatch):
    monkeypatch.setattr(Signalling, "neighbour_down", lambda self, port: None)


def admit_anything(monkeypatch):
    def reserve(self, port, rate, buffer, kind, owner):
        return self._take(port, rate, buffer, kind, owner).key

    monkeypatch.setattr(Ledger, "reserve", reserve)
    monkeypatch.setattr(Ledger, "visible_residual", lambda self, port: 10**8)


def skip_database_exchange(monkeypatch):
    receive_digest = Flooding.receive_digest

    def only_at_the_start(self, port, digest):
        if self._context.now < 10**8:
            receive_digest(self, port, digest)

    monkeypatch.setattr(Flooding, "receive_digest", only_at_the_start)


def keep_the_first_tables(monkeypatch):
    set_tables = Router._set_tables

    def once(self, *tables):
        if not self.tables.best_effort.nodes:
            set_tables(self, *tables)

    monkeypatch.setattr(Router, "_set_tables", once)


def reject_in_silence(monkeypatch):
    monkeypatch.setattr(
        Call, "rejected", lambda self, *_: self._moved(self._order.call, CallState.NULL)
    )


@pytest.mark.parametrize(
    ("plant", "fault"),
    [
        (skip_release, "leaked_reservations"),
        (admit_anything, "overbooked_links"),
        (skip_database_exchange, "databases_differ"),
        (keep_the_first_tables, "unreachable_pairs"),
        (reject_in_silence, "no_outcome"),
    ],
)
def test_a_planted_bug_is_caught(plant, fault, monkeypatch):
    plant(monkeypatch)
    assert any(fault in examine(drawn) for drawn in small_schedules()[:40])


def keep_a_tenth_back(monkeypatch):
    reserve = Ledger.reserve

    def grudging(self, port, rate, *more):
        return reserve(self, port, rate, *more) if rate < 0.9 * self.residual[port] else None

    monkeypatch.setattr(Ledger, "reserve", grudging)


def invert_priorities(monkeypatch):
    """The switches take 7 for the highest priority."""
    first_setup = source.first_setup

    def upside_down(context, order, *more):
        return first_setup(context, replace(order, priority=7 - order.priority), *more)

    monkeypatch.setattr(source, "first_setup", upside_down)


def keep_detours(monkeypatch):
    monkeypatch.setattr(Signalling, "_unprotect", lambda self, leg: leg.guard and leg.guard.close())
    monkeypatch.setattr(Detour, "released", lambda self, cause: None)


def test_a_load_that_only_keeps_a_place_is_shrunk_to_offer_nothing():
    failures = {"failures": {"of": "links", "mtbf": "20s", "mttr": "300ms"}, "stop": "1s"}
    calls = {"calls": {"per_second": 5, "rate": "1Mbps", "hold": "1s"}}
    drawn = {"topology": "ring:4", "events": [], "load": [failures, calls]}
    small = shrink(drawn, lambda smaller: smaller["load"][1:] == [calls])
    assert [load["calls"]["per_second"] for load in small["load"]] == [0, 5]
    assert examine(small | {"duration": "1s"}) == {}


def fails_a_node(drawn):
    return any("node" in event.get("fail", ()) for event in drawn["events"])


def has_turns_in_a_named_group(drawn):
    return "prohibited_turns" in drawn["topology"] and "core" in str(drawn["topology"])


@pytest.mark.parametrize(
    ("plant", "fault", "is_suited"),
    [
        (old.forget_hang_ups, "outlived_release", None),
        (old.forget_hang_ups_on_restart, "outlived_release", fails_a_node),
        (old.restore_after_the_source_has_released, "came_back", None),
        (old.drop_when_a_channel_is_full, "dropped_for_congestion", lambda s: len(s["load"]) > 5),
        (old.leave_idle_links_loaded, "stale_advertisements", None),
        (old.ignore_turns_in_a_named_group, "routing_loops", has_turns_in_a_named_group),
        (keep_a_tenth_back, "refused_when_idle", None),
        (invert_priorities, "unfair_preemption", None),
        (keep_detours, "leaked_reservations", None),
    ],
)
def test_a_call_that_is_ill_served_is_caught(plant, fault, is_suited, monkeypatch):
    plant(monkeypatch)
    suited = filter(is_suited, small_schedules())
    assert any(fault in examine(drawn) for drawn in islice(suited, 40))


def test_a_failure_becomes_a_small_scenario_that_replays_it(monkeypatch, tmp_path):
    file = tmp_path / "failure.yaml"
    with monkeypatch.context() as planted:
        skip_release(planted)
        quick = (
            drawn
            for drawn in small_schedules()
            if all(len(x) == 1 for x in drawn["load"]) and "between" not in str(drawn["load"])
        )
        found = (try_seed(drawn["seed"], "sim") for drawn in quick)
        scenario = next(small for faults, small in found if "leaked_reservations" in faults)
        file.write_text(dump_document(scenario))
        offering = [t for load in scenario["load"] for t in load.values() if t["per_second"]]
        assert len(scenario["events"]) <= 2 and len(offering) <= 1
        assert run(file, backend="sim").summary["audit"]["leaked_reservations"] > 0
    done = qosnet("chaos", "--replay", file)
    assert (done.stdout, done.returncode) == ("1 of 1 clean on sim\n", 0)
