"""Flooding, the database and when load is advertised."""

from rig import MBPS, MS, SECOND, Rig

from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.core.config import Intervals
from qosnet.protocols.core.events import TablesChanged
from qosnet.protocols.linkstate.messages import Advertisement


def versions(rig, node):
    return {row["origin"]: (row["boot"], row["sequence"]) for row in rig.ask(node, "database")}


def seen_residual(rig, node, origin, link):
    row = next(row for row in rig.ask(node, "database") if row["origin"] == origin)
    return next(state["residual"] for state in row["links"] if state["link"] == link)


def test_a_cold_start_takes_one_advertisement_and_one_computation_a_switch():
    rig = Rig("grid:4x4").settle()
    assert versions(rig, 5) == dict.fromkeys(range(16), (0, 1))
    assert len(rig.of(TablesChanged)) == 16


def test_an_advertisement_carries_the_link_and_the_scheduler():
    rig = Rig(
        {
            "nodes": {"A": {"c": "9000B", "d": "2ms", "buffer": "256kB"}},
            "links": [{"endpoints": ["A", "B"], "capacity": "7Mbps", "delay": "3ms"}],
        }
    ).settle()
    row = next(row for row in rig.ask("B", "database") if row["name"] == "A")
    assert (row["c"], row["d"], row["buffer"]) == (9000, 2 * MS, 256_000)
    (link,) = row["links"]
    assert (link["capacity"], link["residual"], link["delay"]) == (7 * MBPS, 7 * MBPS, 3 * MS)


def test_a_restarted_switch_outranks_its_old_advertisements():
    rig = Rig("ring:5").settle()
    for up in (False, True, False, True):
        rig.set_carrier(rig.link(0, 1), up)
        rig.settle()
    assert versions(rig, 3)[0][1] > 1
    rig.kill(0)
    rig.set_carrier(rig.link(0, 1), False)
    rig.settle().revive(0)
    rig.settle().check_tables()
    assert all(versions(rig, node) == versions(rig, 0) for node in range(5))


def test_a_healed_partition_resynchronises():
    rig = Rig("ring:8").settle()
    cut = [rig.link(0, 7), rig.link(3, 4)]
    for link in cut:
        rig.set_carrier(link, False)
    rig.settle().command(1, Occupy(rig.link(1, 2), 600 * MBPS))
    rig.settle().check_tables()
    assert seen_residual(rig, 6, 1, rig.link(1, 2)) == 1000 * MBPS
    rig.set_carrier(cut[0], True)
    rig.settle().check_tables()
    assert seen_residual(rig, 6, 1, rig.link(1, 2)) == 400 * MBPS
    assert all(versions(rig, node) == versions(rig, 0) for node in range(8))


def test_the_living_are_refreshed_and_the_dead_age_out():
    rig = Rig("ring:4", timers=Intervals(refresh=5 * SECOND, max_age=16 * SECOND)).settle()
    rig.kill(3)
    rig.run(10 * SECOND)
    rig.kill(0)
    rig.revive(0)  # it is handed switch 3's advertisement, which must not get a new life
    rig.run(10 * SECOND)
    assert [set(versions(rig, node)) for node in range(3)] == [{0, 1, 2}] * 3
    rig.check_tables()


def test_load_is_advertised_on_a_threshold_with_a_hold_down_and_moves_no_table():
    rig = Rig("line:3", timers=Intervals(advertise_change=0.2)).settle()
    computed = len(rig.of(TablesChanged))

    def after(rate, wait):
        rig.command(0, Occupy(0, rate * MBPS))
        rig.run(wait)
        return seen_residual(rig, 2, 0, 0) // MBPS

    assert after(190, 2 * SECOND) == 1000
    assert after(200, 10 * MS) == 800
    assert after(900, 730 * MS) == 800
    assert after(900, 270 * MS) == 100
    assert after(50, 2 * SECOND) == 950
    assert after(0, 2 * SECOND) == 1000  # a return to idle is always told
    assert len(rig.of(TablesChanged)) == computed


def test_a_topology_change_does_not_wait_for_the_hold_down():
    rig = Rig("ring:4").settle()
    rig.command(0, Occupy(0, 500 * MBPS))
    rig.run(20 * MS)
    failed = rig.now
    rig.set_carrier(0, False)
    rig.settle().check_tables()
    assert rig.of(TablesChanged)[-1].time - failed < 3 * MS


def test_silent_background_load_is_hidden_from_link_state():
    rig = Rig("line:3").settle()
    sent = len(rig.messages(Advertisement))
    rig.command(0, Occupy(0, 900 * MBPS, silent=True))
    rig.run(2 * SECOND)
    assert len(rig.messages(Advertisement)) == sent
