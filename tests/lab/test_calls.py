"""The ids, ports and releases of a lab's calls."""

import pytest
import trio
from real_backends import needs_mininet

from qosnet.emulation import run
from qosnet.emulation.cli.run import EXAMPLES
from qosnet.emulation.lab.api import Lab
from qosnet.protocols.calls.signalling import Signalling
from qosnet.topologies import InputError

on_both = pytest.mark.parametrize("backend", ["sim", "loopback"])


@on_both
async def test_an_id_and_a_port_are_free_once_their_call_is_over(backend, tmp_path):
    async with Lab("ring:4", backend=backend, out=tmp_path) as lab:

        async def place(rate, **terms):
            return (await lab.call("n0", "n2", rate=rate, id="mine", port=80, **terms)).accepted

        assert not await place("5Gbps")
        assert await place("1Mbps")
        assert await lab.release("mine", by="destination")
        # The destination remembers that release, and must not take it for this call's.
        assert await place("2Mbps")
        await lab.fail("n0", (await lab.show("calls"))[0]["path"][1])
        assert [(row["attempt"], row["rate_bps"]) for row in await lab.show("calls")] == [(2, 2e6)]
        with pytest.raises(InputError, match="another call"):
            await place("3Mbps")
        assert await lab.release("mine")
        assert await place("4Mbps", hold="1ms")
        while await lab.show("calls"):
            await lab.sleep("2ms")
        assert await place("5Mbps")
        assert await lab.release("mine", by="destination")
        assert not await lab.release("mine", by="destination")
        await lab.sleep("50ms")

    def story(result):
        assert result.passed
        return [(row["requested_bps"], row["outcome"], row["end_cause"]) for row in result.calls]

    assert story(lab.result) == [
        (5e9, "rejected", None),
        (1e6, "accepted", "normal"),
        (2e6, "accepted", "link_down"),
        (2e6, "accepted", "normal"),
        (4e6, "accepted", "normal"),
        (5e6, "accepted", "normal"),
    ]
    replay = run(tmp_path, backend="sim")
    assert story(replay) == story(lab.result)
    assert [row["id"] for row in replay.calls][:3] == ["mine", "mine~2", "mine~3"]


@on_both
async def test_of_calls_that_ask_for_one_port_at_once_one_gets_it(backend):
    refusals = []

    async def attempt(how):
        try:
            await how()
        except InputError as error:
            refusals.append(str(error))

    async with Lab("line:3", backend=backend) as lab:
        body = {"from": "n0", "to": "n2", "rate": "1Mbps", "port": 80}
        async with trio.open_nursery() as nursery:
            for _ in range(2):
                nursery.start_soon(attempt, lambda: lab.call("n0", "n2", rate="1Mbps", port=80))
                nursery.start_soon(attempt, lambda: lab.play("call", body))
        assert len(refusals) == 3 and all("carries that traffic" in each for each in refusals)
        assert len(await lab.show("calls")) == 1


@pytest.mark.parametrize("by", ["source", "destination"])
async def test_a_release_looks_at_no_other_call(by, monkeypatch):
    async with Lab("line:3", backend="sim") as lab:
        first, *_ = [await lab.call("n0", "n2", rate="1Mbps") for _ in range(5)]
        looked_at, row = set(), Signalling._row

        def noting(self, leg):
            looked_at.add(leg.setup.call)
            return row(self, leg)

        with monkeypatch.context() as spy:
            spy.setattr(Signalling, "_row", noting)
            assert await lab.release(first.id, by=by)
        assert looked_at == {first.id}
        assert len(await lab.show("calls")) == 4


@pytest.mark.parametrize("by", ["source", "destination"])
async def test_a_call_can_be_released_while_no_switch_holds_it(by):
    async with Lab("ring:4", backend="sim") as lab:
        call = await lab.call("n0", "n1", rate="1Mbps")
        await lab.fail("n0", "n1", wait=False)
        assert await lab.show("calls") == []
        assert await lab.release(call.id, by=by)
        await lab.sleep("5s")
        assert await lab.show("calls") == []


@on_both
async def test_a_release_waits_for_the_hosts_at_its_ends(backend):
    async with Lab("tree,1,2", backend=backend) as lab:
        calls = [await lab.call("h1", "h2", rate="1Mbps") for _ in range(3)]
        assert await lab.release(calls[0].id) and await lab.release(calls[1].id, by="destination")
        assert [row["id"] for row in await lab.show("calls")] == [calls[2].id]


@needs_mininet
async def test_a_flow_is_held_to_the_bound_of_a_call_that_was_placed_by_hand():
    async with Lab("line:2", backend="mininet") as lab:
        terms = {"burst": "3kB", "max_delay": "900ms", "port": 5000, "id": "c"}
        assert not (await lab.call("n0", "n1", rate="5Gbps", **terms)).accepted
        call = await lab.call("n0", "n1", rate="1Mbps", **terms)
        await lab.play("traffic", {"id": "f", "call": "c", "hold": "200ms"})
        await lab.sleep("300ms")
    flow = lab.result.summary["flows"]["f"]
    assert (flow["class"], flow["conforming"]) == ("call", True)
    assert flow["delay_bound_s"] == call.delay_bound_s and flow["within_bound"] is not None


def test_settings_find_a_file_where_set_does(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    (scenario := tmp_path / "study/s.yaml").write_text("topology: ring:3\nduration: 0s")
    (tmp_path / "study/net.yaml").write_text("links: [[beside, B]]")
    (tmp_path / "study/other.yaml").write_text("links: [[beside, B]]")
    (tmp_path / "net.yaml").write_text("links: [[here, B]]")
    (tmp_path / "mine.py").write_text((EXAMPLES / "my_protocol.py").read_text())
    monkeypatch.chdir(tmp_path)
    for file, first in [("net.yaml", "here"), ("other.yaml", "beside")]:
        settings = {"topology": file, "protocols.extra": ["mine.py:DistanceVector"]}
        assert Lab(scenario, backend="sim", settings=settings).topology.nodes[0].name == first
        assert f"'{first}'" in str(run(scenario, backend="sim", settings=settings).tables)
