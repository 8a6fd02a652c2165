"""Which of the nodes that a file calls hosts can be hosts here."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import TypeVar

from msgspec.structs import replace

from qosnet.topologies import kinds
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text.errors import InputError

K = TypeVar("K", bound=Hashable)


def needed_as_switches(hosts: Set[K], links: Iterable[Sequence[K]], draft: Draft) -> set[K]:
    """The hosts that must be switches: a host passes nothing on, and needs a switch to signal."""
    neighbours: dict[K, set[K]] = defaultdict(set)
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    switches = neighbours.keys() - hosts
    part_of: dict[K, K] = {}  # a switch -> one of those that switches alone join it to
    for start in switches:
        waiting = [start]
        while waiting:
            if (switch := waiting.pop()) not in part_of:
                part_of[switch] = start
                waiting += neighbours[switch] & switches
    routers = {h for h in hosts if len({part_of.get(o, o) for o in neighbours[h]}) > 1}
    served = switches | routers
    alone = {h for h in hosts if h not in routers and neighbours[h].isdisjoint(served)}
    draft.note("nodes: made switches of {} that others need as routers", "host", len(routers))
    draft.note("nodes: made switches of {} with no link to a switch", "host", len(alone))
    return routers | alone


def finish_with_hosts(
    draft: Draft, hosts: Mapping[int, str], links: Iterable[Sequence[int]]
) -> Topology:
    """`hosts` holds each one's address as the file gives it, or nothing."""
    if not hosts:
        return draft.finish()
    switches = needed_as_switches(hosts.keys(), links, draft)
    taken: set[str] = set()
    ips = {host: _free_ip(ip, taken, draft) for host, ip in hosts.items() if host not in switches}
    topology = draft.finish()
    nodes = tuple(
        replace(node, kind=kinds.HOST, ip=ips[index]) if index in ips else node
        for index, node in enumerate(topology.nodes)
    )
    # Such a file has no way to say `kind: switch`.
    return replace(topology, nodes=nodes, hosts_may_switch=bool(ips))


def _free_ip(text: str, taken: set[str], draft: Draft) -> str | None:
    if not text:
        return None
    try:
        ip = kinds.parse_ip(text)
    except InputError:
        ip = ""
    if not ip or ip.partition("/")[0] in taken:
        draft.note("nodes: chose an address for {} that had no usable one", "host")
        return None
    taken.add(ip.partition("/")[0])
    return ip
