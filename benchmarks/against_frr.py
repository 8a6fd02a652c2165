"""Start, failover and memory of qosnet beside FRR, both seen only from outside.

    sudo python benchmarks/against_frr.py [TOPOLOGY]

Needs Debian's frr, whose daemons need real root. Each side is a command that builds the network
inside namespaces of its own. Routes to node addresses are watched by netlink in every node.
"""

import argparse
import os
import random
import selectors
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from pathlib import Path

import networkx

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.core import addresses
from qosnet.node.kernel import netlink
from qosnet.topologies.loading import load
from qosnet.topologies.model import Topology

NEW_ROUTE, DELETE_ROUTE, LIST_ROUTES = 24, 25, 26
ROUTE_GROUP, MAIN_TABLE, ROUTE_HEADER, DESTINATION = 0x40, 254, 12, 1
RECEIVE_BUFFER_FORCE = 33
PATIENCE_S = 60


def family(pid: int) -> list[int]:
    """A process and all its descendants."""
    found = [pid]
    for parent in found:
        with suppress(OSError):  # it may have ended
            for listing in Path(f"/proc/{parent}/task").glob("*/children"):
                found += map(int, listing.read_text().split())
    return found


def node_namespaces(pid: int, count: int) -> list[int]:
    """Wait until a descendant holds a namespace for each node, and open them in that order."""
    deadline = time.monotonic() + PATIENCE_S
    before = None
    while time.monotonic() < deadline:
        for member in family(pid)[:3]:
            with suppress(OSError):
                outer = os.readlink(f"/proc/{member}/ns/net")
                files = sorted(Path(f"/proc/{member}/fd").iterdir(), key=lambda f: int(f.name))
                targets = {os.readlink(file): file for file in reversed(files)}
                held = [f for name, f in targets.items() if name[:4] == "net:" and name != outer]
                if len(held) == count:
                    # While the holder works inside a node, that one passes for the outer.
                    if before == outer:
                        return [os.open(file, os.O_RDONLY) for file in reversed(held)]
                    before = outer
        time.sleep(0.03)
    sys.exit("the network was never built")


def destination(route: bytes) -> int | None:
    address = netlink.attributes(route, ROUTE_HEADER).get(DESTINATION)
    return addresses.node_at(socket.inet_ntoa(address)) if address and route[1] == 32 else None


def changes(notices: Iterable[tuple[float, int, bytes]]) -> Iterator[tuple[float, int, int, bytes]]:
    """The time, node, type and route of each change of a route to a node."""
    for now, node, data in notices:
        for kind, route in netlink.messages(data):
            if destination(route) is not None:
                yield now, node, kind, route


class Watch:
    """The kernels of a running network."""

    def __init__(self, topology: Topology, namespaces: list[int]) -> None:
        self.topology = topology
        self.namespaces = namespaces
        self.selector = selectors.DefaultSelector()
        self.kernels = []
        for node, namespace in enumerate(namespaces):
            with entered(namespace):
                self.kernels.append(netlink.Netlink())
                news = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            news.setsockopt(socket.SOL_SOCKET, RECEIVE_BUFFER_FORCE, 4_000_000)
            news.bind((0, ROUTE_GROUP))
            news.setblocking(False)
            self.selector.register(news, selectors.EVENT_READ, node)

    def close(self) -> None:
        for key in self.selector.get_map().values():
            key.fileobj.close()
        for kernel, namespace in zip(self.kernels, self.namespaces, strict=True):
            kernel.close()
            os.close(namespace)

    def missing(self) -> set[tuple[int, int]]:
        nodes = range(len(self.namespaces))
        pairs = {(node, other) for node in nodes for other in nodes if other != node}
        for node, kernel in enumerate(self.kernels):
            routes = kernel.dump(LIST_ROUTES, bytes([socket.AF_INET]).ljust(ROUTE_HEADER, b"\0"))
            pairs -= {(node, destination(route)) for route in routes if route[4] == MAIN_TABLE}
        return pairs

    def notices(self, quiet_s: float) -> Iterator[tuple[float, int, bytes]]:
        """The time, node and bytes of each notice, until nothing has come for a while."""
        while ready := self.selector.select(quiet_s):
            for key, _ in ready:
                with suppress(BlockingIOError):
                    while True:
                        data = key.fileobj.recv(8192)
                        yield time.monotonic(), key.data, data

    def until_full(self) -> float:
        missing = self.missing()
        if not missing:
            return time.monotonic()
        for now, node, kind, route in changes(self.notices(PATIENCE_S)):
            if route[4] == MAIN_TABLE:
                (missing.discard if kind == NEW_ROUTE else missing.add)((node, destination(route)))
                if not missing:
                    return now
        sys.exit(f"{len(missing)} routes never came")

    def until_quiet(self, quiet_s: float) -> float:
        """The time of the last change. The tables must be full by then."""
        notices = list(
            self.notices(quiet_s)
        )  # parsed afterwards, to leave the cores to the routers
        last = max((change[0] for change in changes(notices)), default=0.0)
        if self.missing():
            sys.exit("the tables are quiet, but not full")
        return last

    def set_link(self, number: int, up: bool) -> None:
        link = self.topology.links[number]
        for end, node in enumerate((link.a, link.b)):
            self.kernels[node].execute([veth.set_up(addresses.interface_index(number, end), up)])

    def failover_s(self, link: int) -> float:
        began = time.monotonic()
        self.set_link(link, False)
        last = self.until_quiet(1.0)
        self.set_link(link, True)
        self.until_quiet(3.0)  # OSPF needs two hellos to bring a link back
        if not last:
            sys.exit(f"no route used link {link}")
        return last - began

    def memory_mb(self, pid: int) -> tuple[float, float]:
        """PSS per node: of the processes inside the nodes, and of all that the command started."""
        inside = {os.fstat(namespace).st_ino for namespace in self.namespaces}
        switches = everything = 0
        for member in family(pid):
            size = int(Path(f"/proc/{member}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
            everything += size
            switches += size * (os.stat(f"/proc/{member}/ns/net").st_ino in inside)
        return switches * 1024e-6 / len(inside), everything * 1024e-6 / len(inside)


@contextmanager
def started(side: str, source: str) -> Iterator[tuple[int, float]]:
    with tempfile.TemporaryDirectory() as folder:
        if side == "FRR":
            command = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
            command += [sys.executable, Path(__file__).with_name("frr_network.py"), source, folder]
        else:
            command = [sys.executable, "-m", "qosnet.emulation.cli.main", "run", source]
            command += ["--backend", "mininet", "--out", f"{folder}/run"]
            command += ["--set", "delay=0ms", "--set", "duration=3600s"]
        began = time.monotonic()
        quiet = subprocess.DEVNULL
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
        ) as process:
            try:
                yield process.pid, began
            finally:
                if side != "FRR":
                    process.send_signal(signal.SIGINT)


def measure(side: str, source: str, topology: Topology, links: list[int]) -> dict[str, list[float]]:
    with started(side, source) as (pid, began):
        watch = Watch(topology, node_namespaces(pid, len(topology.nodes)))
        try:
            figures = {"start, s": [watch.until_full() - began]}
            watch.until_quiet(6.0)
            figures["failover, ms"] = [1e3 * watch.failover_s(link) for link in links]
            switch, everything = watch.memory_mb(pid)
            figures["PSS per switch, MB"] = [switch]
            figures["PSS per switch with launcher, MB"] = [everything]
        finally:
            watch.close()
    return figures


def ratio_of_medians(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """With its 95% interval, by a bootstrap over the pairs."""

    def ratio(pairs: list[tuple[float, float]]) -> float:
        return statistics.median(a for a, _ in pairs) / statistics.median(b for _, b in pairs)

    pairs, rng = list(zip(ours, theirs, strict=True)), random.Random(1)
    draws = [ratio(rng.choices(pairs, k=len(pairs))) for _ in range(4000)]
    low, *_, high = statistics.quantiles(draws, n=40)
    return f"{ratio(pairs):.2f} ({low:.2f}..{high:.2f})"


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f}..{max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topology", nargs="?", default="sndlib/germany50")
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--links", type=int, default=3, help="to fail after each start")
    options = parser.parse_args()
    if os.geteuid() != 0 or not os.path.exists("/usr/lib/frr/ospfd"):
        sys.exit("this needs root, and Debian's frr")
    topology = load(options.topology)
    graph = networkx.MultiGraph((link.a, link.b) for link in topology.links)
    bridges = {frozenset(pair) for pair in networkx.bridges(graph)}
    spare = [n for n, link in enumerate(topology.links) if {link.a, link.b} not in bridges]
    random.Random(1).shuffle(spare)
    to_fail = cycle(spare)

    results: dict[str, dict[str, list[float]]] = {}
    for turn in range(options.starts):
        links = list(islice(to_fail, options.links))
        for side in ("FRR", "qosnet") if turn % 2 else ("qosnet", "FRR"):
            for name, values in measure(side, options.topology, topology, links).items():
                results.setdefault(name, {}).setdefault(side, []).extend(values)
            time.sleep(2)  # the kernel takes the namespaces down in the background
    print(f"{'median (least..most)':32}{'qosnet':>24}{'FRR':>24}{'ratio (95%)':>20}")
    for name, sides in results.items():
        if ours := sides["qosnet"]:
            ratio = ratio_of_medians(ours, sides["FRR"])
            print(f"{name:32}{spread(ours):>24}{spread(sides['FRR']):>24}{ratio:>20}")


if __name__ == "__main__":
    main()
