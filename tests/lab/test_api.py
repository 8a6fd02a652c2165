"""`Lab` from pytest-trio. What holds on every backend is tested on each."""

import json
import signal
import subprocess
import sys

import networkx
import pytest
import trio
from real_backends import needs_mininet

from qosnet.emulation import run
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.lab import capture
from qosnet.emulation.lab.api import Lab
from qosnet.emulation.trace.decoding import Decoder
from qosnet.emulation.trace.reader import open_capture
from qosnet.topologies import InputError

on_all = pytest.mark.parametrize(
    "backend", ["sim", "loopback", pytest.param("mininet", marks=needs_mininet)]
)


def by(key, rows):
    return {row[key]: row for row in rows}


def passages(path):
    with open_capture(path) as opened:
        return list(Decoder(opened).passages())


@on_all
async def test_a_call_is_seen_restored_and_released(backend, tmp_path):
    async with Lab("ring:5", backend=backend, out=tmp_path / "run") as lab:
        async with lab.capture(tmp_path / "live.pcapng", [("n1", "n0")]) as counts:
            call = await lab.call("n0", "n2", rate="10Mbps")
        assert (call.accepted, call.path, call.rate_bps) == (True, ["n0", "n1", "n2"], 10**7)
        seen = passages(tmp_path / "live.pcapng")
        assert {passage.link for passage in seen} == {0}
        assert [p.type for p in seen if p.type in ("setup", "connect") and not p.repeat] == [
            "setup",
            "connect",
        ]
        assert counts.frames >= 2 and counts.missed == 0
        assert by("id", await lab.show("links"))[0]["reserved_bps"] == [10**7, 0]

        await lab.fail("n1")
        (held,) = await lab.show("calls")
        assert (held["attempt"], held["path"]) == (2, ["n0", "n4", "n3", "n2"])
        assert by("name", await lab.show("nodes"))["n1"]["state"] == "failed"
        assert by("destination", await lab.show("routes", "n0"))["n2"]["best_effort"] == "n4"

        await lab.restore()
        assert {link["state"] for link in await lab.show("links")} == {"up"}
        burst = await lab.burst(route=["n0", "n1", "n2"], rate="1Mbps", hold="20ms", form="short")
        assert burst.accepted and burst.row["packets_sent"] > 0
        assert await lab.release(call.id)
        assert await lab.show("calls") == []
        assert not await lab.release(call.id)
    assert lab.result.passed
    assert [row["attempt"] for row in lab.result.calls] == [1, 2]


async def test_routes_are_the_shortest_after_each_failure():
    async with Lab("grid:3x3", backend="sim") as lab:
        graph = networkx.Graph(link["endpoints"] for link in await lab.show("links"))
        for a, b in list(graph.edges)[:5]:
            await lab.fail(a, b)
            graph.remove_edge(a, b)
            hops = dict(networkx.all_pairs_shortest_path_length(graph))
            rows = await lab.show("routes")
            assert len(rows) == sum(len(reached) - 1 for reached in hops.values())
            for row in rows:
                here, there = hops[row["node"]], hops[row["best_effort"]]
                assert there[row["destination"]] == here[row["destination"]] - 1


async def test_only_hellos_reveal_a_silent_failure():
    async with Lab("ring:4", backend="sim") as lab:
        await lab.fail("n0", "n1", silent=True, wait=False)
        link = (await lab.show("links"))[0]
        assert (link["state"], link["fault"]) == ("up", "silent")
        assert 3 <= await lab.converge() <= 4.1
        assert (await lab.show("links"))[0]["state"] == "down"
        assert by("link", await lab.show("neighbors", "n0"))[0]["state"] == "silent"
        entry = by("name", await lab.show("database", "n2"))["n0"]
        assert [link["neighbor"] for link in entry["links"]] == ["n3"]


async def test_impairments_and_background_load_are_shown_and_undone():
    async with Lab("line:3", backend="sim") as lab:
        await lab.impair("n0", "n1", loss="10%", jitter="1ms")
        await lab.occupy("n2", "n1", rate="950Mbps")
        first, second = await lab.show("links")
        assert (first["loss"], first["jitter_s"], second["loss"]) == (0.1, 0.001, 0)
        assert second["background_bps"] == [0, 950_000_000]
        refused = await lab.call("n2", "n0", rate="100Mbps")
        assert (refused.accepted, refused.cause) == (False, "bandwidth")
        await lab.impair()
        await lab.occupy("n2", "n1", rate="0")
        assert (await lab.call("n2", "n0", rate="100Mbps")).accepted
        assert not any(link["loss"] for link in await lab.show("links"))


async def test_a_burst_is_deflected_as_the_bypass_table_says():
    async with Lab("triangular:3x3", backend="sim") as lab:
        a, b = (await lab.show("links"))[0]["endpoints"]
        await lab.occupy(a, b, rate="1Gbps")
        tables = await lab.show("bypass", a)
        direct = next(row for row in tables if row["via"] == [b])
        assert direct["available_bps"] == 0
        burst = await lab.burst(route=[a, b], rate="10Mbps", hold="1s")
        assert burst.path == [a, *direct["preferred_via"]] != [a, b]
        assert burst.id in [row.get("burst") for row in await lab.show("bypass", a)]


async def test_the_hierarchy_follows_the_death_of_a_leader():
    async with Lab("hierarchy:3x3", backend="sim") as lab:
        before = by("group", await lab.show("hierarchy"))
        assert before[""]["children"] == ["1", "2", "3"] and len(before[""]["seen_by"]) == 9
        assert by("destination", await lab.show("routes", "1.1"))["2.2"]["group"] == "2"
        await lab.fail(before["2"]["leader"])
        after = by("group", await lab.show("hierarchy"))
        assert after["2"]["leader"] not in (None, before["2"]["leader"])


async def test_routes_by_incoming_link_avoid_prohibited_turns():
    ring = [{"endpoints": [a, b]} for a, b in ("AB", "BC", "CD", "DE", "EA")]
    topology = {"links": ring, "prohibited_turns": [["A", "B", "C"]]}
    async with Lab({"topology": topology}, backend="sim") as lab:
        rows = await lab.show("routes", "B")
        turns = {(row["from"], row["best_effort"]) for row in rows}
        assert turns == {(None, "A"), (None, "C"), ("C", "A")}


async def test_the_folder_replays_what_was_done_by_hand(tmp_path):
    scenario = {
        "topology": "ring:5",
        "duration": "1s",
        "events": [{"at": "500ms", "call": {"from": "n1", "to": "n3", "rate": "1Mbps"}}],
        "load": [{"calls": {"per_second": 10, "rate": "1Mbps", "hold": "1s"}}],
    }
    async with Lab(scenario, backend="sim", out=tmp_path) as lab:
        assert (await lab.call("n0", "n2", rate="1Mbps")).id == "c2"
        await lab.sleep("3s")
        await lab.fail("n1", "n2")
        await lab.release("c1")
        await lab.sleep("1s")

    def story(result):
        return sorted((row["id"], row["attempt"], row["path"]) for row in result.calls)

    assert story(run(tmp_path, backend="sim")) == story(lab.result)


async def test_bad_input_is_refused_and_the_lab_goes_on():
    async with Lab("line:3", backend="sim") as lab:
        await lab.call("n0", "n2", rate="1Mbps", port=5201)
        await lab.fail("n1", "n2")
        await lab.call("n0", "n1", rate="1Mbps", port=80, id="mine")
        await lab.fail("n2")
        for attempt, complaint in [
            (lambda: lab.call("n0", "n9", rate="1Mbps"), "unknown node 'n9'"),
            (lambda: lab.call("n0", "n1", rate="10"), "Mbps"),
            (lambda: lab.call("n0", "n1", rate="1Mbps", id="mine"), "another call"),
            (lambda: lab.call("n0", "n1", rate="1Mbps", port=80), "carries that traffic"),
            (lambda: lab.release("nobody"), "no earlier call"),
            (lambda: lab.release("mine", by="n1"), "destination"),
            (lambda: lab.fail("n0", "n2"), "no link joins"),
            (lambda: lab.impair(loss="150%"), "100%"),
            (lambda: lab.occupy("n0", "n1", rate="2Gbps"), "capacity"),
            (lambda: lab.show("route"), "did you mean 'routes'"),
            (lambda: lab.show("routes", "n2"), "has failed"),
            (lambda: lab.play("explode", {}), "explode"),
        ]:
            with pytest.raises(InputError, match=complaint):
                await attempt()
        with pytest.raises(EmulationError, match="needs the mininet backend"):
            await lab.exec("n0", "true")
        assert (await lab.call("n2", "n0", rate="1Mbps")).cause == "source_down"
        assert (await lab.burst("n2", "n0", rate="1Mbps", hold="1s")).cause == "source_down"
    assert lab.result.passed
    with pytest.raises(EmulationError, match="not up"):
        await lab.show("nodes")


@pytest.mark.parametrize("backend", ["sim", "loopback"])
async def test_an_exception_comes_out_as_it_was_raised(backend, tmp_path):
    lab = Lab("line:2", backend=backend, out=tmp_path / "run")
    with pytest.raises(KeyError, match="mine"):
        async with lab, lab.capture(tmp_path / "live.pcapng"):
            raise KeyError("mine")
    assert json.loads((tmp_path / "run/summary.json").read_text())["status"] == "interrupted"


async def test_a_timeout_stops_virtual_time():
    with trio.CancelScope() as scope:
        async with Lab("line:2", backend="sim") as lab:
            scope.deadline = trio.current_time() + 0.05
            await lab.sleep("1000000s")
    assert scope.cancelled_caught and lab.result.summary["status"] == "interrupted"


async def test_a_stuck_reader_loses_frames_and_stalls_nothing(monkeypatch):
    monkeypatch.setattr(capture, "_BACKLOG_BYTES", 1)
    unstuck = trio.Event()
    async with Lab("ring:8", backend="sim") as lab, lab.capture(lambda _: unstuck.wait()) as counts:
        await lab.sleep("100s")
        unstuck.set()
    assert counts.missed > 0 and counts.frames + counts.missed >= 16 * 99


@needs_mininet
async def test_programs_run_in_nodes_and_their_traffic_is_captured(tmp_path):
    send = "import socket; socket.socket(2, 2).sendto(b'mark-of-the-test', ('n2', 9))"
    async with Lab("line:3", backend="mininet") as lab:
        async with lab.capture(tmp_path / "all", [1]), lab.capture(tmp_path / "ours", ip=False):
            assert (await lab.exec("n0", sys.executable, "-c", send)).returncode == 0
            await lab.call("n0", "n2", rate="1Mbps")
        assert b"mark-of-the-test" in (tmp_path / "all").read_bytes()
        assert b"mark-of-the-test" not in (tmp_path / "ours").read_bytes()

        done = await lab.exec("n1", "sh", "-c", 'echo "$0"; exit 7', "$(id) *")
        assert (done.returncode, done.stdout) == (7, "$(id) *\n")
        assert (await lab.exec("n1", "no-such-program")).returncode == 127

        script = "trap 'exit 42' INT; echo ready; while sleep 0.05; do :; done"
        command = lab.command("n0", "sh", "-c", script)
        process = await trio.lowlevel.open_process(command, stdout=subprocess.PIPE)
        async with process.stdout:
            await process.stdout.receive_some()
            process.send_signal(signal.SIGINT)
            assert await process.wait() == 42
