"""Network calculus against closed forms, published figures and simulated greedy sources."""

import heapq
import json
import random
from collections import defaultdict
from itertools import count
from pathlib import Path

import pytest

from qosnet.emulation.planning.calculus import analysis, curves
from qosnet.emulation.planning.calculus.analysis import Analysis, Overloaded
from qosnet.emulation.planning.calculus.curves import Bucket, RateLatency
from qosnet.emulation.planning.calculus.network import CyclicDependency, Flow, Network, Server

PUBLISHED = Path(__file__).parents[3] / "shared" / "delay-bounds" / "published.json"


def network(servers, flows, fifo=True):
    return Network(
        "",
        tuple(Server(f"s{n}", (RateLatency(*each),)) for n, each in enumerate(servers)),
        tuple(
            Flow(f"f{n}", (Bucket(b, r),), (tuple(path),)) for n, (b, r, path) in enumerate(flows)
        ),
        fifo,
    )


def test_curves_agree_with_sampling():
    rng = random.Random(1)
    times = [step / 20 for step in range(1500)]
    for _ in range(12):
        flows = [
            [Bucket(rng.uniform(0, 5), rng.uniform(2, 9)), Bucket(rng.uniform(5, 20), rng.random())]
            for _ in range(3)
        ]
        service = (RateLatency(rng.uniform(1, 4), rng.random()), RateLatency(8, rng.uniform(1, 5)))
        arrival = curves.total(curves.least(flow) for flow in flows)
        sent = [sum(min(b + r * t for b, r in flow) for flow in flows) for t in times]
        served = [max(0, *(r * (t - wait) for r, wait in service)) for t in times]
        waits = [min(w + y / r for r, w in service) - t for t, y in zip(times, sent, strict=True)]
        held = [y - z for y, z in zip(sent, served, strict=True)]
        empty = next(t for t, y in zip(times, held, strict=True) if y <= 0)
        assert max(waits) - 1e-9 <= curves.delay(arrival, service) <= max(waits) + 0.06
        assert max(held) - 1e-9 <= curves.backlog(arrival, service) <= max(held) + 0.45
        assert curves.busy_period(arrival, service) == pytest.approx(empty, abs=0.051)


def test_each_method_has_its_closed_form():
    both = Analysis(network([(10, 1), (10, 1)], [(4, 1, [0, 1]), (6, 2, [0, 1])], fifo=False))
    first = (10 + 10) / 7
    mine, theirs = 4 + 1 * 16 / 8, 6 + 2 * 14 / 9
    assert both.servers["s0"].delay_s == pytest.approx(first)
    assert both.servers["s0"].backlog_bytes == pytest.approx(13)
    assert both.flows["f0"].methods_s == pytest.approx(
        {
            "tfa": first + (13 + 10) / 7,
            "sfa": 16 / 8 + (theirs + 10) / 8 + 4 / 8,
            "pmoo": 2 + (6 + 2 * 2) / 8 + 4 / 8,
        }
    )
    assert both.flows["f0"].method == "pmoo"
    assert both.servers["s1"].backlog_bytes < mine + theirs + 3


def test_a_fast_last_server_is_charged_at_its_own_rate():
    # The usual formula pays for all latency at the slowest rate, and is not tight here.
    bound = Analysis(network([(5, 0), (50, 4)], [(1, 1, [0, 1]), (2, 3, [0, 1])], fifo=False))
    assert bound.flows["f0"].delay_s == pytest.approx(4 + (1 + 2) / 2 + 3 * 4 / 47)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="needs the published delay bounds")
@pytest.mark.parametrize("multiplexing", ["fifo", "arbitrary"])
def test_no_bound_is_looser_than_the_published_one(multiplexing):
    for name, case in json.loads(PUBLISHED.read_text()).items():
        servers = [(each["rate"], each["latency"]) for each in case["servers"]]
        flows = [(each["burst"], each["rate"], each["path"]) for each in case["flows"]]
        bounds = Analysis(network(servers, flows, multiplexing == "fifo")).flows.values()
        for bound, flow in zip(bounds, case["flows"], strict=True):
            assert bound.delay_s <= flow[multiplexing] + 1e-6, name


def random_network(rng, fifo):
    size, flows = rng.randint(1, 5), []
    for number in range(rng.randint(1, 6)):
        paths = [tuple(sorted(rng.sample(range(size), rng.randint(1, size))))]
        if rng.random() < 0.2:
            paths.append((paths[0][0], *range(paths[0][0] + 2, size)))
        buckets = [Bucket(rng.randint(2, 20), rng.uniform(0.2, 2))]
        buckets += [Bucket(1, rng.uniform(2, 8))] * (rng.random() < 0.3)
        flows.append(Flow(f"f{number}", curves.least(buckets), tuple(paths), max_packet=1))
    servers, jitter = [], rng.random() < 0.15
    for place in range(size):
        load = sum(f.arrival[-1].rate for f in flows for path in f.paths if place in path)
        rate = (load or 1) * rng.choice([1.05, 1.5, 4])
        service = RateLatency(rate, rng.choice([0, 1, 6]))
        shaped = rng.choice([None, rate, 3 * rate])
        servers.append(Server(f"s{place}", (service,), shaped, rng.random(), jitter * 2.0))
    return Network("", tuple(servers), tuple(flows), fifo, packetizer=True)


def greedy(arrival, start, packets):
    return [start + max(0, *((n - b) / r for b, r in arrival)) for n in range(1, packets + 1)]


def serve(server, packets, rank, rng):
    """Packets are (arrival, …). Gives each with its departure, and the most that waited."""
    (rate, latency), waiting, left, most = server.service[0], [], [], 0
    coming, now, order = sorted(packets, reverse=True), 0.0, count()
    while coming or waiting:
        if not waiting and coming[-1][0] > now:  # a busy period begins
            now = coming[-1][0] + latency * rng.choice([0, 1, 1])
            speed = rng.choice([rate, rate, server.capacity or 1e6])
        while coming and coming[-1][0] <= now:
            packet = coming.pop()
            heapq.heappush(waiting, (rank(packet), next(order), packet))
        most = max(most, len(waiting))
        now += 1 / speed
        left.append((now, heapq.heappop(waiting)[2]))
    return left, most


def simulate(net, rng):
    """The longest delay of each flow and the most backlog at each server, in one schedule."""
    inboxes, worst, backlogs = defaultdict(list), defaultdict(float), {}
    ranks = [0 if net.fifo else rng.random() for _ in net.flows]
    for number, flow in enumerate(net.flows):
        for born in greedy(flow.arrival, 1 + rng.choice([0, 0, rng.uniform(0, 25)]), 40):
            inboxes[flow.paths[0][0]].append((born, rng.random(), number, born, flow.paths))
    for place, server in enumerate(net.servers):
        packets = [(t + server.jitter * rng.randint(0, 1), *rest) for t, *rest in inboxes[place]]
        left, backlogs[server.name] = serve(server, packets, lambda p: ranks[p[2]], rng)
        for time, (_, tie, number, born, paths) in left:
            time += server.propagation
            name = net.flows[number].name
            worst[name] = max(worst[name], time - born)
            for onward in {path[1] for path in paths if path[1:]}:
                rest = [path[1:] for path in paths if path[1:2] == (onward,)]
                inboxes[onward].append((time, tie, number, born, rest))
    return worst, backlogs


@pytest.mark.parametrize("thorough", [True, False])
@pytest.mark.parametrize("fifo", [True, False])
def test_no_schedule_of_greedy_sources_exceeds_a_bound(fifo, thorough, monkeypatch):
    if not thorough:
        monkeypatch.setattr(analysis, "_BUDGET", 0)
    shares, methods = [], set()
    for seed in range(60):
        rng = random.Random(seed)
        net = random_network(rng, fifo)
        bounds, reached = Analysis(net), defaultdict(float)
        for _ in range(6):
            worst, backlogs = simulate(net, rng)
            for name, bound in bounds.flows.items():
                assert worst[name] <= bound.delay_s + 1e-9, (seed, name)
                reached[name] = max(reached[name], worst[name] / bound.delay_s)
                methods.add(bound.method)
            for name, bound in bounds.servers.items():
                assert backlogs[name] <= bound.backlog_bytes + 1 + 1e-9, (seed, name)
        shares += reached.values()
    assert methods == {"tfa", "sfa", "pmoo"}
    # So the schedules do press on the bounds, though few are the worst case.
    assert sorted(shares)[len(shares) // 2] > 0.5
    assert max(shares) > 0.95


def test_the_quick_analysis_is_never_tighter_and_is_chosen_for_a_long_row(monkeypatch):
    row = network([(10, 1)] * 300, [(5, 1, range(300))] + [(1, 1, [n]) for n in range(300)])
    quick = Analysis(row)
    assert not quick.thorough
    assert quick.flows["f0"].delay_s == pytest.approx(300 * 1.1 + 5 / 9)
    nets = [random_network(random.Random(seed), seed % 2) for seed in range(40)]
    thorough = [Analysis(net).flows for net in nets]
    monkeypatch.setattr(analysis, "_BUDGET", 0)
    for net, bounds in zip(nets, thorough, strict=True):
        for name, bound in Analysis(net).flows.items():
            assert bound.delay_s >= bounds[name].delay_s - 1e-9


@pytest.mark.parametrize("fifo", [True, False])
def test_a_full_server_has_a_bound_and_an_overloaded_one_is_named(fifo):
    full = Analysis(network([(0.3, 1)], [(3, 0.1, [0]), (3, 0.2, [0])], fifo))
    assert full.flows["f0"].delay_s == pytest.approx(21 if fifo else 63)
    with pytest.raises(Overloaded, match=r"s1 is overloaded: its flows send 88 bps, .* 80 bps"):
        Analysis(network([(20, 1), (10, 1)], [(1, 5, [0, 1]), (1, 6, [1])], fifo))


def test_a_cycle_is_spelled_out():
    with pytest.raises(CyclicDependency, match="s0, s1, s2, s0"):
        Analysis(network([(9, 1)] * 4, [(1, 1, [0, 1, 2]), (1, 1, [2, 0, 3])]))
