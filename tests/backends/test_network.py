"""The Mininet objects themselves, in namespaces of their own."""

import subprocess
import sys

from real_backends import needs_mininet

from qosnet.emulation.core import addresses

SCRIPT = """
import os, sys
from qosnet.emulation.backends.mininet.isolation import isolate
isolate()
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))

from qosnet.emulation.backends.mininet.network import Network
from qosnet.topologies.loading import load
import mininet.net

mininet.net.fixLimits = lambda: sys.exit("fixLimits would write the host's sysctls")
network = Network(load("ring:3"))
assert isinstance(network, mininet.net.Mininet)
assert "mininet.clean" not in sys.modules
(link,) = network.linksBetween(network["n0"], network["n1"])
link.set_carrier(True)
print(link.number, link.intf1.IP(), link.intf2.IP())
print(network["n0"].cmd("cat /proc/net/dev /proc/net/fib_trie"))
network.stop()
"""


@needs_mininet
def test_mininet_builds_the_network_without_its_traps():
    first, _, rest = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).partition(
        "\n"
    )
    link, *ends = first.split()
    assert ends == [addresses.end_address(int(link), end) for end in (0, 1)]
    assert rest.count("link") - rest.count(" link ") == 2
    assert ends[0] in rest
    assert addresses.node_address(0) in rest
