"""The same scenario, judged the same way, in virtual time and on real sockets."""

import msgpack
import pytest
import trio
from scenarios import CLEAN, events_of, on_every_backend, payloads

from qosnet.emulation import run
from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.planning.routes import plan_routes
from qosnet.emulation.results.forwarding import tables_document
from qosnet.topologies import load
from qosnet.topologies.readers.native import to_document


def planned(topology, keep):
    document = to_document(topology)
    document["links"] = [link for link in document["links"] if keep(link["endpoints"])]
    remaining = load(document)
    algorithms = {"premium": "ebsp", "best_effort": "sp"}
    return {name: plan_routes(remaining, how).tables for name, how in algorithms.items()}


@on_every_backend
def test_live_tables_equal_the_offline_ones_through_failures_and_repairs(backend):
    scenario = read_scenario({"topology": "grid:3x3", "capacity": "10Mbps..1Gbps"})
    conductor = Conductor(scenario, choose_backend(backend)[0])
    whole = planned(scenario.topology, lambda ends: True)

    async def tables_after(event=None, **target):
        if event:
            await conductor.play(scenario.parse_action(event, target, scenario.parse_context()))
            await conductor.converge()
        live = conductor.live_nodes()
        held = dict(zip(live, await conductor.backend.ask(live, "tables"), strict=True))
        document = tables_document(scenario.topology, held)
        return {name: document[name] for name in whole}

    async def session():
        async with conductor.running():
            await conductor.start()
            assert await tables_after() == whole
            cut = planned(scenario.topology, lambda ends: set(ends) != {"n0", "n1"})
            assert await tables_after("fail", link=["n0", "n1"]) == cut != whole
            assert await tables_after("restore", link=["n0", "n1"]) == whole
            holed = planned(scenario.topology, lambda ends: "n4" not in ends)
            assert all(tables.pop("n4") == {} for tables in holed.values())
            assert await tables_after("fail", node="n4") == holed
            assert await tables_after("restore", node="n4") == whole
            await conductor.finish()

    trio.run(session)
    assert conductor.result.summary["audit"] == CLEAN


@on_every_backend
def test_with_no_faults_the_trace_holds_every_datagram(backend, tmp_path):
    load = [{"calls": {"per_second": 100, "rate": "1Mbps", "hold": "20ms"}}]
    scenario = {"topology": "ring:4", "duration": "0.2s", "load": load}
    result = run(scenario, backend=backend, out=tmp_path)
    decoded = [msgpack.unpackb(payload) for payload in payloads(tmp_path / "trace.pcapng")]
    assert len(decoded) == result.summary["messages"]["datagrams"] > 100


@on_every_backend
@pytest.mark.parametrize("turns", ["none", "prohibition"])
def test_no_bound_is_broken_and_nothing_is_overbooked_under_failures(backend, turns, tmp_path):
    topology = to_document(load("grid:3x3", capacity="20Mbps..60Mbps", delay="1ms..3ms"))
    topology["defaults"] |= {"buffer": "90kB", "d": "0.2ms"}
    calls = {"rate": "1Mbps..5Mbps", "burst": "10kB", "max_delay": "20ms", "hold": "0.5s"}
    scenario = {
        "topology": topology,
        "duration": "1.5s",
        "protocols": {"turns": turns},
        "events": [
            {"at": "0.4s", "fail": {"link": ["n1", "n4"]}},
            {"at": "0.7s", "fail": {"node": "n3"}},
            {"at": "1.1s", "restore": {"node": "n3"}},
        ],
        "load": [{"calls": calls | {"per_second": 80}}],
    }
    result = run(scenario, backend=backend, out=tmp_path)
    assert result.passed, result.summary
    network = load(topology)
    accepted = [row for row in result.calls if row["outcome"] == "accepted"]
    assert 10 < len(accepted) < len(result.calls)
    for row in accepted:
        hops = len(row["links"])
        fixed = sum(network.links[link].delay_ns for link in row["links"]) / 1e9 + hops * 0.0002
        bound = (10_000 + hops * 1500) * 8 / row["rate_bps"] + fixed
        assert row["delay_bound_s"] == pytest.approx(bound) and row["delay_bound_s"] <= 0.02
        assert row["offered_s"] <= row["start_s"] <= row["end_s"]
    times = [event["time_s"] for event in events_of(tmp_path)]
    assert times == sorted(times)
    messages = result.summary["messages"]
    assert messages["datagrams"] == messages["captured"] + messages["dropped"]

    def offers(rows):
        keys = ("id", "source", "destination", "offered_s", "requested_bps")
        return sorted([row[key] for key in keys] for row in rows if row["attempt"] == 1)

    other = {"protocols.turns": "tree", "protocols.call_routing": "min_delay", "events": []}
    assert offers(result.calls) == offers(run(scenario, backend="sim", settings=other).calls)
