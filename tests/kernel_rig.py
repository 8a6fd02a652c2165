"""Real namespaces with a data plane and no switches: a test plays the switches' part."""

import functools
import json
import os
import shutil
import subprocess
import tempfile
import traceback

import pytest
from msgspec.structs import replace
from real_backends import needs_mininet, wait_for

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.dataplane import DataPlane
from qosnet.emulation.backends.mininet.namespaces import entered, new_namespace
from qosnet.emulation.core import addresses
from qosnet.emulation.core.dataplane import DataPlaneSettings
from qosnet.node.kernel.kernel import Kernel
from qosnet.node.kernel.netlink import Netlink
from qosnet.node.output import Output
from qosnet.protocols.core.tables import Table, Tables
from qosnet.topologies import load

PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name, path=PATH)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def isolated(test):
    """Run the test in a child process that has namespaces of its own."""

    @functools.wraps(test)
    def wrapper(*arguments, **options):
        from qosnet.emulation.backends.mininet.isolation import isolate

        with tempfile.TemporaryFile("w+") as report:
            if (child := os.fork()) == 0:
                try:
                    isolate()
                    # The first process of the new PID namespace takes all others with it.
                    if (first := os.fork()) == 0:
                        test(*arguments, **options)
                        report.write("passed")
                    else:
                        os.waitpid(first, 0)
                except BaseException:
                    report.write(traceback.format_exc())
                finally:
                    report.flush()
                    os._exit(0)
            os.waitpid(child, 0)
            report.seek(0)
            if (outcome := report.read()) != "passed":
                pytest.fail(outcome or "the test's process died", pytrace=False)

    return needs_mininet(needs("ip", "tc", "ping")(wrapper))


class Rig:
    def __init__(self, source, delay="0", capacity="10Mbps", mode="off", build=True, **figures):
        topology = load(source, delay=delay, capacity=capacity)
        links = tuple(replace(link, **figures) for link in topology.links)
        self.topology = replace(topology, links=links)
        self.namespaces = [new_namespace() for _ in self.topology.nodes]
        self.kernels = {}
        for node in range(len(self.namespaces)):
            own = veth.add_address(1, addresses.node_address(node), 32)
            self.execute(node, veth.set_up(1, True), own)
        for port in range(len(self.topology.links)):
            ends = [
                veth.End(f"link{port}", index, addresses.end_mac(port, end), self.namespaces[node])
                for end, node, index in self._ends(port)
            ]
            self.execute(0, veth.add_pair(*ends))
            for end, node, index in self._ends(port):
                self.execute(node, veth.add_address(index, addresses.end_address(port, end), 31))
        self.plane = DataPlane(self.topology, DataPlaneSettings(delay=mode), self.namespaces)
        if build:
            self.plane.build()
            for port in range(len(self.topology.links)):
                self.set_link(port, True)
            for node in range(len(self.namespaces)):
                self.start(node)

    def _ends(self, port):
        link = self.topology.links[port]
        return [(e, n, addresses.interface_index(port, e)) for e, n in enumerate((link.a, link.b))]

    def execute(self, node, *requests):
        with entered(self.namespaces[node]), Netlink() as netlink:
            netlink.execute(requests)

    def start(self, node, plan=None):
        with entered(self.namespaces[node]):
            self.kernels[node] = Kernel(plan or self.plane.kernel_plan(node))

    def set_link(self, port, up):
        for _, node, index in self._ends(port):
            self.execute(node, veth.set_up(index, up))
        if up:
            # The kernel starts the first end's queue a moment later, and drops frames until then.
            first = self.topology.links[port].a
            wait_for(lambda: "state UP" in self.run(first, f"ip link show link{port}"))

    def change(self, port, **figures):
        self.plane.change_links({port: replace(self.topology.links[port], **figures)})

    def install(self, node, best_effort, premium=None):
        tables = Tables(premium or best_effort, best_effort)
        self.kernels[node].apply(Output([], [], [], tables, None))

    def report(self, node, *events):
        self.kernels[node].apply(Output(list(events), [], [], None, None))

    def route_line(self):
        count = len(self.namespaces)
        for node in range(count):
            self.install(node, Table({n: node - (n < node) for n in range(count) if n != node}))

    def run(self, node, command, text=None):
        with entered(self.namespaces[node]):
            options = {"capture_output": True, "text": True, "env": {"PATH": PATH}, "timeout": 60}
            return subprocess.run(command.split(), input=text, **options).stdout

    def port_taken(self, node, destination, *selectors):
        """The port that the kernel would send by, according to `ip route get`."""
        address = addresses.node_address(destination)
        answer = self.run(node, f"ip -json route get {address} {' '.join(selectors)}")
        return int(json.loads(answer)[0]["dev"].removeprefix("link")) if answer else None

    def state(self, node):
        """All of a node's settings, as iproute2 prints them."""
        links = [end.name for end in self.plane.kernel_plan(node).interfaces]
        commands = ["ip -4 rule", "ip -4 route show table all", "ip -4 neighbour"]
        commands += [f"tc {what} show dev {name}" for name in links for what in ("class", "filter")]
        lines = (line for command in commands for line in self.run(node, command).splitlines())
        return sorted(line.replace(" linkdown", "") for line in lines)
