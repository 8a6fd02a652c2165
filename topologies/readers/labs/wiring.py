"""A lab's devices and the wires between them, as a topology."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from qosnet.topologies.model import LINK_ATTRIBUTES, Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.edges import LeftOut
from qosnet.topologies.readers.hosts import finish_with_hosts
from qosnet.topologies.text.encoding import printable

# A node, and what holds for what it sends, by field of `Link`.
End = tuple[int, dict[str, Any]]

_WORD = re.compile("[a-z]+")
_HOST_WORDS = frozenset(("h", "host", "pc", "client", "server", "srv", "endpoint", "workstation"))
_ROUTER_WORDS = frozenset(
    "r rt rtr router s sw switch leaf spine tor core gw gateway p pe ce rr rs fw firewall".split()  # noqa: SIM905
)
_ROUTING = re.compile(
    r"frr|quagga|zebra|bird|bgp|ospf|vyos|holo|openvswitch|\bovs|bmv2|/p4|/sdn|router"
    r"|forward(?:ing)?\W{0,4}1"
)
_MOST_NAMED = 8


class Wiring:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.left_out = LeftOut(draft)
        self.hosts: dict[int, str] = {}  # each one's address, or nothing
        self._pairs: list[tuple[int, int]] = []
        self._weighted = self._segments = 0

    def link(self, a: int, b: int, **figures: Any) -> None:
        self.draft.add_link(a, b, **figures)
        if a != b:
            self._pairs.append((a, b))
            self._weighted += figures.get("weight") is not None

    def segment(self, name: str, ends: Sequence[End], hub: int | None = None) -> None:
        """A wire with any number of ends. More than two meet at a switch, or at the `hub`."""
        if hub is None and len(ends) < 2:
            self.draft.note("links: dropped {} with only one device", "network")
        elif hub is None and len(ends) == 2:
            self._join(*ends)
        else:
            if hub is None:
                self._segments += 1
                hub = self.draft.add_node(("segment", self._segments), Node(name))
                self.draft.note("nodes: added a switch in place of {}", "shared segment")
            for node, sent in ends:
                # Delay, loss and cost count once on the way across: where a packet enters.
                self._join((node, sent), (hub, {"capacity_bps": sent.get("capacity_bps")}))

    def _join(self, first: End, second: End) -> None:
        figures = {}
        for each in LINK_ATTRIBUTES:
            there, back = first[1].get(each.field), second[1].get(each.field)
            if each.reverse_field and (there, back) != (None, None):
                default = 0 if each.key == "delay" else each.default
                figures[each.field] = default if there is None else there
                figures[each.reverse_field] = default if back is None else back
                if each.key == "capacity" and None in (there, back):
                    self.draft.note("capacity: assumed 1 Gbps for one direction of {}", "link")
        self.link(first[0], second[0], **figures)

    def find_hosts(self, devices: Iterable[tuple[int, str, str, str]]) -> None:
        """For formats with no word for a host, of the devices that run plain Linux.

        Each is its node, the words for its role, what it runs, and its address.
        """
        degree = [0] * (1 + max(map(max, self._pairs), default=0))
        for pair in self._pairs:
            for node in pair:
                degree[node] += 1
        for node, role, software, ip in devices:
            says = _role_in(role) or _role_in(self.draft.node_name(node))
            is_leaf = node < len(degree) and degree[node] == 1
            if says == "host" or (not says and is_leaf and not _ROUTING.search(software.lower())):
                self.hosts[node] = ip
        names = [printable(self.draft.node_name(node)) for node in self.hosts]
        if names:
            more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
            self.draft.note(f"nodes: took {', '.join(names[:_MOST_NAMED])}{more} for hosts")

    def finish(self) -> Topology:
        if self._weighted:
            bare = len(self._pairs) - self._weighted
            self.draft.note("weight: assumed 1 for {} with none", "link", bare)
        return finish_with_hosts(self.draft, self.hosts, self._pairs)


def _role_in(text: str) -> str:
    """By the last word that tells: `leaf1-host2` is a host, and `client-router` is not."""
    for word in reversed(_WORD.findall(text.lower())):
        for role, words in (("host", _HOST_WORDS), ("router", _ROUTER_WORDS)):
            if word in words or (len(word) > 3 and word.removesuffix("s") in words):
                return role
    return ""
