"""What a flow of 1,000 packets per second loses when a link is cut, under qosnet and under FRR.

    sudo python benchmarks/outage.py [TOPOLOGY]

The networks are those of against_frr.py. The flow and the cut are the same on every side, and made
from outside. Each flow has one shortest path, so every side sends it over the link that is cut.
"""

import argparse
import json
import os
import random
import socket
import struct
import sys
import tempfile
import time
from contextlib import suppress
from itertools import pairwise, permutations
from pathlib import Path
from typing import NamedTuple

import networkx
from against_frr import (
    RECEIVE_BUFFER_FORCE,
    Watch,
    node_namespaces,
    ratio_of_medians,
    spread,
    started,
)

from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses
from qosnet.topologies.loading import load
from qosnet.topologies.model import Topology

SPACING_S, BEFORE, AFTER = 0.001, 400, 1000  # packets before the cut, and after it
FIRST_PORT, TIMESTAMPS = 7000, 35
SIDES = ("FRR", "qosnet", "qosnet, alternates", "qosnet, protect: local")


class Cut(NamedTuple):
    link: int
    sender: int  # the end of the link that the flow enters it by
    source: int
    destination: int
    port: int
    has_alternate: bool  # by RFC 5286's first inequality


class Outage(NamedTuple):
    gap_ms: float  # the longest between arrivals, less their spacing
    lost: int
    calm_gap_ms: float  # the same before the cut: the sender's and the machine's own unevenness


def choose_cuts(topology: Topology, count: int) -> list[Cut]:
    graph = networkx.Graph((link.a, link.b) for link in topology.links)
    far = dict(networkx.all_pairs_shortest_path_length(graph))
    flows: dict[frozenset[int], list[tuple[int, int, int, int]]] = {}
    for source, destination in permutations(sorted(graph), 2):
        path, *others = networkx.all_shortest_paths(graph, source, destination)
        for hop in pairwise(path) if not others and len(path) > 3 else ():
            flows.setdefault(frozenset(hop), []).append((*hop, source, destination))
    for bridge in networkx.bridges(graph):
        flows.pop(frozenset(bridge), None)
    rng, cuts = random.Random(1), []
    for port, ends in enumerate(rng.sample(sorted(flows, key=sorted), count), FIRST_PORT):
        sender, receiver, source, end = rng.choice(flows[ends])
        spare = any(far[n][end] < 1 + far[sender][end] for n in graph[sender] if n != receiver)
        (link,) = topology.links_between(sender, receiver)
        cuts.append(Cut(link, sender, source, end, port, spare))
    return cuts


def scenario(side: str, source: str, topology: Topology, cuts: list[Cut]) -> dict[str, object]:
    """The calls are patient, so that each is back on its shortest path when its turn comes."""
    names = [node.name for node in topology.nodes]
    terms = {"rate": "1Mbps", "protect": "local", "patient": True}
    calls = [{"from": names[c.source], "to": names[c.destination], "port": c.port} for c in cuts]
    return {
        "topology": str(Path(source).resolve()) if Path(source).exists() else source,
        "protocols": {"alternates": "alternates" in side},
        "events": [{"at": "0s", "call": call | terms} for call in calls if "protect" in side],
    }


def sent_on(watch: Watch, cut: Cut) -> int:
    end = int(watch.topology.links[cut.link].a != cut.sender)
    with entered(watch.namespaces[cut.sender]):
        name = socket.if_indextoname(addresses.interface_index(cut.link, end))
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
    return next(int(line.split()[10]) for line in lines if line.split(":")[0].strip() == name)


def send(sender: socket.socket, cut: Cut) -> None:
    """At real-time priority, so that the routers' work on the cut does not delay the flow."""
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
    target, began = (addresses.node_address(cut.destination), cut.port), time.monotonic()
    for number in range(BEFORE + AFTER):
        time.sleep(max(began + number * SPACING_S - time.monotonic(), 0))
        with suppress(OSError):  # the source has no route just now
            sender.sendto(struct.pack("=I", number), target)


def outage_ms(watch: Watch, cut: Cut) -> Outage:
    with entered(watch.namespaces[cut.source]):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with entered(watch.namespaces[cut.destination]):
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with sender, receiver:
        receiver.setsockopt(socket.SOL_SOCKET, RECEIVE_BUFFER_FORCE, 8_000_000)
        receiver.setsockopt(socket.SOL_SOCKET, TIMESTAMPS, 1)
        receiver.bind((addresses.node_address(cut.destination), cut.port))
        receiver.setblocking(False)
        before = sent_on(watch, cut)
        if not (child := os.fork()):
            try:
                send(sender, cut)
                os._exit(0)
            finally:
                os._exit(1)
        time.sleep(BEFORE * SPACING_S)
        crossed = sent_on(watch, cut) - before
        watch.set_link(cut.link, False)
        if os.waitpid(child, 0)[1]:
            sys.exit("the sender failed: it needs the right to real-time priority")
        arrivals = {}
        with suppress(BlockingIOError):
            while True:
                data, ((_, _, stamp),), _, _ = receiver.recvmsg(64, 64)
                seconds, nanoseconds = struct.unpack("=qq", stamp)
                arrivals[struct.unpack("=I", data)[0]] = seconds + nanoseconds / 1e9
    watch.set_link(cut.link, True)
    watch.until_quiet(3.0)  # OSPF needs two hellos to bring a link back
    if crossed < BEFORE // 2 or BEFORE + AFTER - 1 not in arrivals:
        sys.exit(f"the flow did not cross link {cut.link}, or never came back")
    calm = [at for number, at in arrivals.items() if number < BEFORE - 50]
    rest = [at for number, at in arrivals.items() if number >= BEFORE - 50]
    return Outage(longest_gap_ms(rest), BEFORE + AFTER - len(arrivals), longest_gap_ms(calm))


def longest_gap_ms(times: list[float]) -> float:
    gap = max(later - earlier for earlier, later in pairwise(sorted(times)))
    return 1e3 * max(gap - SPACING_S, 0)


def measure(side: str, source: str, topology: Topology, cuts: list[Cut]) -> list[Outage]:
    with tempfile.TemporaryDirectory() as folder:
        if side != "FRR":
            file = Path(folder, "outage.json")
            file.write_text(json.dumps(scenario(side, source, topology, cuts)))
            source = str(file)
        with started(side, source) as (pid, _):
            watch = Watch(topology, node_namespaces(pid, len(topology.nodes)))
            try:
                watch.until_full()
                watch.until_quiet(6.0)
                return [outage_ms(watch, cut) for cut in cuts]
            finally:
                watch.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topology", nargs="?", default="sndlib/germany50")
    parser.add_argument("--links", type=int, default=15)
    options = parser.parse_args()
    if os.geteuid() != 0 or not os.path.exists("/usr/lib/frr/ospfd"):
        sys.exit("this needs root, and Debian's frr")
    topology = load(options.topology)
    cuts = choose_cuts(topology, options.links)
    results = {}
    for side in SIDES:
        results[side] = measure(side, options.topology, topology, cuts)
        time.sleep(2)  # the kernel takes the namespaces down in the background
    print("median (least..most), and its ratio to FRR's (95% interval)")
    for side, outages in results.items():
        counted = [n for n, cut in enumerate(cuts) if cut.has_alternate or "alternates" not in side]
        print(f"{side}, {len(counted)} cuts")
        for field, name in enumerate(("outage, ms", "lost packets", "with no cut, ms")):
            ours, theirs = ([each[n][field] for n in counted] for each in (outages, results["FRR"]))
            print(f"  {name:18}{spread(ours):>24}{ratio_of_medians(ours, theirs):>24}")


if __name__ == "__main__":
    main()
