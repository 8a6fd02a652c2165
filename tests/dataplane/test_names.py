"""Any node name gives a host name that resolves to that node alone."""

import re
import shlex

import pytest

from qosnet.emulation.core.hostnames import host_names, hosts_file, with_host_name
from qosnet.topologies.model import Link, Node, Topology

HOSTS = {
    "New York": "New-York-0",
    "New-York": "New-York",
    "new-york": "new-york-2",
    "São Paulo": "Sao-Paulo",
    "Łódź": "Lodz",
    "東京": "n5",
    "7": "n7",
    "1.2.3": "n1.2.3",
    "localhost": "localhost-8",
    "-rf #x\n6.6.6.6 evil": "rf-x-6.6.6.6-evil",
    "St. John's": "St-John-s",
    "x" * 300: "x" * 50,
}
TOPOLOGY = Topology(tuple(Node(name) for name in HOSTS), (Link(0, 1),))


def test_host_names():
    assert host_names(TOPOLOGY) == list(HOSTS.values())


def test_no_name_has_two_addresses_or_a_line_of_its_own():
    lines = [line.split() for line in hosts_file(TOPOLOGY).splitlines()]
    assert len(lines) == 2 + len(HOSTS) + 2
    assert all(re.fullmatch(r"[\d.:]+", line[0]) for line in lines)
    names = [name.lower() for line in lines for name in line[1:]]
    assert len(names) == len(set(names))
    assert {"São-Paulo", "São_Paulo", "xn--so-paulo-rza"} <= set(lines[2 + 3])


@pytest.mark.parametrize(
    ("typed", "run"),
    [
        ("ping -q 'São Paulo'", "ping -q Sao-Paulo"),
        ("/bin/ping -c 7 7", "/bin/ping -c 7 n7"),
        ("ping -c7 1.2.3", "ping -c7 n1.2.3"),
        ("iperf3 -t 7 -c 7", "iperf3 -t 7 -c n7"),
        ("nc Lodz 7", "nc Lodz 7"),
        ("echo 'São Paulo'", "echo 'São Paulo'"),
    ],
)
def test_a_typed_name_becomes_its_host_name(typed, run):
    assert with_host_name(shlex.split(typed), TOPOLOGY) == shlex.split(run)
