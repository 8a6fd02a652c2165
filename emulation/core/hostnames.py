"""Host names for nodes, whose own names may be any text."""

import os
import re
import socket
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

from qosnet.emulation.core.addresses import end_address, interface_name, node_addresses
from qosnet.topologies.model import Topology

_LONGEST = 50  # leaves room for a suffix within the 63 letters of a label
_LONGEST_INTERFACE = 15
_TAKE_A_HOST = ("ping", "traceroute", "tracepath", "mtr", "iperf", "iperf3", "nc", "ncat")
_RESERVED = ("localhost", "ip6-localhost")
# Letters that Unicode does not split into a plain letter and an accent.
_SPELLED = str.maketrans(
    {"ß": "ss", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D", "æ": "ae", "Æ": "AE"}
)


def _looks_like_address(name: str) -> bool:
    """Programs take `7` and `1.2.3` for addresses, and never look them up."""
    try:
        socket.inet_aton(name)
    except (OSError, ValueError):
        return False
    return True


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.translate(_SPELLED))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"[^A-Za-z0-9_.]+", "-", unaccented)
    plain = re.sub(r"[-.]{2,}", "-", plain)[:_LONGEST].strip("-.")
    return f"n{plain}" if _looks_like_address(plain) else plain


def host_names(topology: Topology) -> list[str]:
    """For each node, a name that every program accepts: `São Paulo` is `Sao-Paulo`."""
    names = [node.name for node in topology.nodes]
    hosts = [_plain(name) or f"n{node}" for node, name in enumerate(names)]
    taken = set(_RESERVED)
    # Lookups ignore case. A name that needs no change has the first claim to itself.
    for node in sorted(range(len(names)), key=lambda node: hosts[node] != names[node]):
        while hosts[node].lower() in taken:
            hosts[node] += f"-{node}"
        taken.add(hosts[node].lower())
    return hosts


def interface_names(topology: Topology) -> list[tuple[str, str]]:
    """For each link, its name at either end: Mininet's if there are hosts, such as `h1-eth0`."""
    if not topology.hosts():
        return [(interface_name(link),) * 2 for link in range(len(topology.links))]
    hosts, used = host_names(topology), Counter[int]()

    def next_name(node: int) -> str:
        suffix = f"-eth{used[node] + (not topology.nodes[node].is_host)}"
        used[node] += 1
        return hosts[node][: _LONGEST_INTERFACE - len(suffix)] + suffix

    return [(next_name(link.a), next_name(link.b)) for link in topology.links]


def with_host_name(command: Sequence[str], topology: Topology) -> list[str]:
    """Lets `ping "New York"` and `ping 7` work, though no resolver can know such names.

    Only the host of a few well-known programs is replaced.
    """
    words, program = list(command), os.path.basename(command[0])
    if program not in _TAKE_A_HOST:
        return words
    hosts = dict(zip((node.name for node in topology.nodes), host_names(topology), strict=True))
    before_a_host = ("-c", "--client") if program.startswith("iperf") else ("-n", "-4")
    for index, (before, word) in enumerate(pairwise(words), 1):
        if word in hosts and not word.startswith("-"):
            is_value = (
                before.startswith("-") and before[-1].isalpha() and before not in before_a_host
            )
            if not (is_value and _looks_like_address(word)):
                words[index] = hosts[word]
                break
        elif word in hosts.values():
            break
    return words


def _aliases(name: str) -> list[str]:
    """An accented name as typed, and as the programs that know international names ask for it."""
    if not name.isprintable() or "#" in name or len(name) > _LONGEST:
        return []
    found = [re.sub(r"\s+", joint, name) for joint in ("-", "_", "")]
    with suppress(UnicodeError):
        found.append(found[0].encode("idna").decode())
    return [alias for alias in found if not _looks_like_address(alias)]


def hosts_file(topology: Topology, changed: Mapping[int, str] | None = None) -> str:
    """The nodes' /etc/hosts. Link ends are named too, so that no lookup waits for DNS."""
    hosts = host_names(topology)
    addresses = dict(enumerate(node_addresses(topology))) | dict(changed or {})
    taken = {*_RESERVED, *(host.lower() for host in hosts)}
    lines = []
    for index, (node, host) in enumerate(zip(topology.nodes, hosts, strict=True)):
        names = [host]
        for alias in _aliases(node.name):
            if alias.lower() not in taken:
                taken.add(alias.lower())
                names.append(alias)
        lines.append(f"{addresses[index]} {' '.join(names)}")
    for index, link in enumerate(topology.links):
        for end, owner in enumerate((link.a, link.b)):
            if not topology.nodes[owner].is_host:
                lines.append(f"{end_address(index, end)} link{index}.{hosts[owner]}")
    machine = socket.gethostname()
    local = "localhost" if machine.lower() in taken else f"localhost {machine}"
    return "\n".join([f"127.0.0.1 {local}", "::1 ip6-localhost", *lines, ""])
