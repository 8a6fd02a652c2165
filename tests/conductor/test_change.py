"""Links' own figures, and the `change` event: admission, advertisements and tables follow."""

import random
import re

import pytest
import trio
from scenarios import CLEAN, TWO_WAYS, call, events_of, on_every_backend, sim

from qosnet.emulation import Lab, run
from qosnet.topologies import InputError

SHORT, LONG = ["A", "B", "C"], ["A", "D", "E", "C"]


def change(at="1s", link=("B", "C"), **figures):
    return {"at": at, "change": {"link": link if link == "all" else list(link), **figures}}


def attempts(result, name):
    return [(row["outcome"], row["path"]) for row in result.calls if row["id"] == name]


@on_every_backend
def test_calls_that_no_longer_fit_are_set_up_again_and_the_older_stay(backend, tmp_path):
    rates = {"old": "30Mbps", "large": "40Mbps", "small": "10Mbps"}
    events = [
        call(f"{n * 50}ms", id=name, rate=rate, max_hops=3, port=5000 + n)
        for n, (name, rate) in enumerate(rates.items())
    ]
    events += [change("300ms", capacity="45Mbps"), call("900ms", "B", "C", id="late", max_hops=1)]
    scenario = {"topology": TWO_WAYS, "events": events, "protocols": {"call_routing": "min_hop"}}
    result = run(scenario, backend=backend, out=tmp_path)
    assert attempts(result, "old") == attempts(result, "small") == [("accepted", SHORT)]
    assert attempts(result, "large") == [("accepted", SHORT), ("accepted", LONG)]
    assert attempts(result, "late")[0][0] == "rejected"
    assert result.summary["audit"] == CLEAN
    log = events_of(tmp_path)
    assert "link_changed" in {e["cause"] for e in log if e["event"] == "call_released"}
    changed = [(e["endpoints"], e["capacity_bps"]) for e in log if e["event"] == "link_changed"]
    assert changed == [(["B", "C"], 45_000_000), (["C", "B"], 45_000_000)]
    assert "now has 45 Mbps" in (tmp_path / "report.html").read_text()


@on_every_backend
def test_a_lab_changes_one_direction_and_a_restored_switch_finds_it(backend):
    async def next_hops(lab):
        rows = [row for node in "AC" for row in await lab.show("routes", node)]
        return [row["best_effort"] for row in rows if row["destination"] in "AC"]

    async def session():
        async with Lab(TWO_WAYS, backend=backend, settings={"protocols.best_effort": "igp"}) as lab:
            assert await next_hops(lab) == ["B", "B"]
            await lab.change("B", "A", weight=9, delay="30ms", oneway=True)
            assert await next_hops(lab) == ["B", "E"]
            await lab.fail("B")
            await lab.change("B", "C", capacity="1Gbps", queue="20pkt")
            await lab.change("A", "B", capacity="1Gbps")
            await lab.restore("B")
            assert await next_hops(lab) == ["B", "E"]
            wide = await lab.call("A", "C", rate="900Mbps")
            assert wide.path == SHORT
            assert wide.row["setup_s"] >= 0.036
            first, second, *_ = await lab.show("links")
            assert (first["delay_s"], first["reverse_delay_s"]) == (0.002, 0.03)
            assert (second["capacity_bps"], second["queue"]) == (10**9, "20pkt")
        assert lab.result.summary["audit"] == CLEAN

    trio.run(session)


@on_every_backend
def test_a_hosts_own_link_changes_too(backend):
    async def session():
        nodes = {"h1": {"kind": "host"}, "h2": {"kind": "host"}}
        links = [{"endpoints": ["s", host], "capacity": "10Mbps", "delay": "0s"} for host in nodes]
        async with Lab({"nodes": nodes | {"s": {}}, "links": links}, backend=backend) as lab:
            assert (await lab.call("h1", "h2", rate="2Mbps", port=5000)).accepted
            assert (await lab.call("h1", "h2", rate="6Mbps", id="large")).accepted
            await lab.change("h1", "s", capacity="5Mbps", delay="20ms", oneway=True)
            assert (await lab.show("links"))[0]["reserved_bps"] == [0, 2_000_000]
            await lab.fail("s")
            await lab.restore("s")
            assert not (await lab.call("h1", "h2", rate="6Mbps")).accepted
            assert (await lab.call("h2", "h1", rate="6Mbps")).accepted
            if backend == "mininet":
                told = (await lab.exec("h2", "ping", "-c", "4", "-i", "0.03", "h1")).stdout
                assert 20 <= min(map(float, re.findall(r"time=([\d.]+)", told))) < 30
        assert lab.result.summary["audit"] == CLEAN

    trio.run(session)


def test_a_longer_delay_sets_up_again_only_the_calls_with_a_bound():
    events = call(id="bound", burst="1kB", max_delay="20ms"), call(id="plain", max_hops=2)
    result = sim(
        TWO_WAYS, *events, change("1s", delay="1ms"), change("2s", delay="50ms"), duration="3s"
    )
    assert attempts(result, "bound") == [("accepted", SHORT), ("accepted", LONG)]
    assert attempts(result, "plain") == [("accepted", SHORT)]


@pytest.mark.parametrize(
    ("steps", "paths", "growth"),
    [
        ([("BC", 12)], [SHORT], 0.010),
        ([("AB", 12), ("BC", 1)], [SHORT], 0.010),
        ([("BC", 12), ("BC", 2), ("AB", 13)], [SHORT], 0.011),
        ([("BC", 12), ("AB", 12)], [SHORT, LONG], 0.010),  # either alone would fit
    ],
)
def test_a_call_stays_while_its_slack_covers_the_longer_delays(steps, paths, growth):
    order = call(id="c", rate="10Mbps", burst="1kB", max_delay="24ms")
    changes = [change(f"{n}s", link, delay=f"{ms}ms") for n, (link, ms) in enumerate(steps, 1)]
    before = sim(TWO_WAYS, order, duration="1s").calls[0]["delay_bound_s"]
    result = sim(TWO_WAYS, order, *changes, duration="4s")
    assert attempts(result, "c") == [("accepted", path) for path in paths]
    assert result.calls[0]["delay_bound_s"] == pytest.approx(before + growth)


def test_background_load_gives_way_and_comes_back():
    def occupy(at, rate):
        return {"at": at, "occupy": {"link": ["n0", "n1"], "rate": rate}}

    link, ends = ("n0", "n1"), {"source": "n0", "destination": "n1"}
    events = [call("0s", **ends, id="kept"), occupy("1s", "90Mbps")]
    events += [change("2s", link, capacity="20Mbps"), change("3s", link, capacity="200Mbps")]
    events += [call("4s", **ends, id="over", rate="101Mbps"), occupy("5s", "180Mbps")]
    events += [call("6s", **ends, id="fits")]
    result = sim("line:2", *events, capacity="100Mbps")
    outcomes = [(row["id"], row["outcome"]) for row in result.calls]
    assert sorted(outcomes) == [("fits", "accepted"), ("kept", "accepted"), ("over", "rejected")]
    assert result.summary["audit"] == CLEAN


@pytest.mark.parametrize("seed", range(2))
def test_changes_at_any_moment_leave_the_books_in_order(seed):
    rng = random.Random(seed)
    figures = {"capacity": "Mbps", "delay": "ms", "jitter": "us"}
    events = [
        {
            "at": f"{rng.randrange(2000)}ms",
            "change": {"link": rng.choice(["random", "all"])}
            | {
                key: f"{rng.randrange(1, 30)}{figures[key]}" for key in rng.sample(list(figures), 2)
            },
        }
        for _ in range(25)
    ]
    calls = {"per_second": 60, "rate": "3Mbps", "hold": "1s"}
    load = [{"calls": calls}, {"calls": calls | {"max_delay": "200ms"}}]
    load += [{"bursts": {"per_second": 40, "rate": "2Mbps", "hold": "200ms"}}]
    topology = "hierarchy:3x3" if seed % 2 else "grid:3x3"
    result = sim(topology, *events, load=load, duration="2s", capacity="20Mbps", seed=seed)
    assert result.summary["audit"] == CLEAN
    assert any(row["attempt"] > 1 and row["outcome"] == "accepted" for row in result.calls)


def test_a_links_own_loss_and_jitter_meet_protocol_datagrams():
    def setups(**figures):
        topology = {"links": [{"endpoints": ["A", "C"], "delay": "10ms", **figures}]}
        result = sim(topology, *(call(f"{n}s") for n in range(30)))
        return [row["setup_s"] for row in result.calls], result.summary["messages"][
            "dropped_by_cause"
        ]

    times, _ = setups(jitter="4ms", reverse={"jitter": "0s"})
    assert 0.016 <= min(times) < 0.019 and 0.021 < max(times) <= 0.024
    assert setups(loss="10%")[1]["loss"] > 5


def test_a_link_that_loses_everything_is_routed_around_until_it_is_changed():
    links = [{"endpoints": pair} for pair in TWO_WAYS["links"]]
    links[1]["reverse"] = {"loss": "100%"}
    events = call(id="before"), change(loss="0%"), call("5s", id="after", max_hops=2)
    result = sim({"links": links}, *events, change("6s", loss="100%"), duration="20s")
    assert attempts(result, "before") == [("accepted", LONG)]
    assert attempts(result, "after")[0] == ("accepted", SHORT)
    assert result.summary["audit"] == CLEAN


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        (change(), "at least one of capacity, delay"),
        (change(capacity="0"), "above zero"),
        (change(delay="1ms..2ms"), "is a range"),
        (change(queue="20"), "like 20pkt"),
        (change(link="all", oneway=True, loss="1%"), "only what A sends"),
    ],
)
def test_a_bad_change_is_refused(event, complaint):
    with pytest.raises(InputError, match=complaint):
        sim(TWO_WAYS, event)
