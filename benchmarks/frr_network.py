"""FRR's OSPF on the same Mininet network as qosnet's, until standard input closes.

against_frr.py starts this inside namespaces of its own.
"""

import sys
import tempfile
from pathlib import Path

from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.emulation.backends.mininet.network import Network
from qosnet.emulation.core.addresses import node_address
from qosnet.topologies.loading import load

INTERFACE = """interface {name}
 ip ospf area 0
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 4
 ip ospf retransmit-interval 1
"""
ROUTER = """interface lo
 ip ospf area 0
router ospf
 ospf router-id {address}
 timers throttle spf 0 10 100
 timers throttle lsa all 0
 timers lsa min-arrival 0
"""
# The configuration is opened before the private /run and /var/tmp can hide it.
START = """exec <"$0"
mount -n -t tmpfs tmpfs /run && mount -n -t tmpfs tmpfs /var/tmp &&
mkdir -m 777 /run/frr && cat >/run/frr/ospfd.conf &&
/usr/lib/frr/zebra -d -P 0 -f /dev/null --log-level errors &&
exec /usr/lib/frr/ospfd -P 0 -f /run/frr/ospfd.conf --log-level errors"""


def main() -> None:
    network = Network(load(sys.argv[1]))
    for link in network.links:
        link.set_carrier(True)
    folder = Path(tempfile.mkdtemp(dir=sys.argv[2]))
    for node, host in enumerate(network.hosts):
        with entered(host.namespace):  # the setting is that namespace's own
            Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
        configuration = folder / f"{host.name}.conf"
        configuration.write_text(
            "".join(INTERFACE.format(name=name) for name in host.intfNames())
            + ROUTER.format(address=node_address(node))
        )
        command = ["unshare", "--mount", "sh", "-c", START, str(configuration)]
        host.popen(command, stdout=None, stderr=None)
    sys.stdin.read()


if __name__ == "__main__":
    main()
