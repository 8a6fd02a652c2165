"""netlab's topology files.

netlab's own transformation runs the plug-ins that a file names, and needs Ansible's filters.
"""

from collections.abc import Iterator
from typing import Any

from qosnet.topologies.model import LINK_ATTRIBUTES, NODE_ATTRIBUTES, Topology
from qosnet.topologies.readers.attributes import is_bare
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.labs.netlab_nodes import (
    BLANK,
    EXPAND,
    add_nodes,
    fabric_layers,
    listed,
    settings,
    undotted,
)
from qosnet.topologies.readers.labs.wiring import End, Wiring
from qosnet.topologies.readers.weights import parse_weight
from qosnet.topologies.schema import check_jitter, check_loss
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import quoted
from qosnet.topologies.text.limits import check_nesting, check_size

_MODULES = {"bfd", "bgp", "dhcp", "eigrp", "evpn", "gateway", "isis", "lag", "mpls", "ospf"}
_MODULES |= {"ripv2", "routing", "sr", "srv6", "stp", "vlan", "vrf", "vxlan"}
_OWN_KEYS = {"module", "provider", "plugin", "groups", "addressing", "components", "fabric"}
_OWN_KEYS |= {"vlans", "vrfs", "validate", "tools", *_MODULES}
_LINK_KEYS = {"prefix", "ra", "tc", "clab", "libvirt", "graph", "interfaces", *_MODULES}
_NATIVE_KEYS = {each.key for each in (*LINK_ATTRIBUTES, *NODE_ATTRIBUTES)} - {"group"}
_SAMPLED = 100  # nodes and links in which the format must show itself
_VIRTUAL = ("loopback", "tunnel", "vlan_member", "lag", "svi")
# The path to each figure, its field, and the unit of a bare number. Later ones win.
_FIGURES = (
    ("bandwidth", "capacity_bps", "kbps"),
    ("tc.rate", "capacity_bps", "kbps"),
    ("tc.delay", "delay_ns", "ms"),
    ("tc.jitter", "jitter_ns", "ms"),
    ("tc.loss", "loss", "%"),
    ("isis.cost", "weight", ""),
    ("isis.metric", "weight", ""),
    ("ospf.cost", "weight", ""),
)
_PARSERS: dict[str, Any] = {
    "capacity_bps": units.parse_rate,
    "delay_ns": units.parse_time,
    "jitter_ns": lambda text: check_jitter(units.parse_time(text)),
    "loss": lambda text: check_loss(units.parse_fraction(text)),
    "weight": parse_weight,
}


def is_netlab(document: Value) -> bool:
    """The native format has `nodes`, `links` and `defaults` too, but none of these signs."""
    top = settings(document)
    defaults, given = settings(top.get("defaults", BLANK)), top.get("links", BLANK)
    links = [Value(raw) for raw in given.raw[:_SAMPLED]] if given.is_list else []
    keys = {key for link in links for key in settings(link)}
    nodes = top.get("nodes", BLANK)
    entries = list(nodes.raw.values()) if nodes.is_mapping else nodes.raw if nodes.is_list else []
    node_keys = {key for raw in entries[:_SAMPLED] for key in settings(Value(raw))}
    if (
        top.keys() & {"topology", "edges", "directed", "demands", "prohibited_turns"}
        or keys & {"endpoints", "source", "from"}
        or (node_keys | defaults.keys()) & _NATIVE_KEYS
    ):
        return False
    names = {x for x in (nodes.raw if nodes.is_mapping else entries) if isinstance(x, str)}
    return bool(
        top.keys() & _OWN_KEYS
        or (node_keys | defaults.keys()) & {"device", "role", "module"}
        or "interfaces" in keys
        or any(isinstance(x.raw, str) and set(x.raw.split("-")) <= names for x in links)
        or any(x.is_mapping and not names.isdisjoint(x.raw) for x in links)
    )


def read_netlab(document: Value, draft: Draft) -> Topology:
    document.pairs()
    top = settings(document)
    if "input" in top:  # netlab's own output, in which the fabric is already spelled out
        top.pop("fabric", None)
        top.pop("plugin", None)
    for place in (top, *(settings(top.get(key, BLANK)) for key in ("nodes", "links", "groups"))):
        if "_include" in place:
            raise place["_include"].error(f"stands for another file, {EXPAND}")
    for place in (top, settings(top.get("defaults", BLANK))):
        for key in place.keys() & {"link", "node", "links", "nodes"}:
            if place[key].is_list and (place is not top or not key.endswith("s")):
                raise place[key].error("`nodes` and `links` belong at the top, under those names")
    if plugins := [x.text() for x in listed(top.get("plugin", BLANK)) if x.raw != "fabric"]:
        draft.note(f"file: ran none of the plug-ins {quoted(', '.join(plugins))}")
    draft.name = top["name"].text() if "name" in top else ""
    wiring = Wiring(draft)
    add_nodes(top, wiring)
    reader = _LinkReader(wiring)
    for link in _links(top):
        reader.read(link, {})
    with draft.locating_errors():
        return wiring.finish()


def _links(top: dict[str, Value]) -> Iterator[Value]:
    yield from _flattened(top.get("links", BLANK))
    for section in ("vlans", "vrfs"):
        for each in undotted(top.get(section, BLANK)).values():
            yield from listed(settings(each).get("links", BLANK))
    if "fabric" in top:
        place, fabric = top["fabric"], settings(top["fabric"])
        leaves, spines = fabric_layers(fabric)
        with place.locating_errors():
            check_size(0, len(leaves) * len(spines))
        shared = {key: value.raw for key, value in fabric.get("link", BLANK).pairs().items()}
        members = [[leaf, spine] for leaf in leaves for spine in spines]
        yield Value(shared | {"members": members}, place.file, place.line, place.path)


def _flattened(links: Value) -> Iterator[Value]:
    """Links may be sorted under headings."""
    if links.is_mapping:
        for part in links.pairs().values():
            yield from _flattened(part)
    else:
        yield from listed(links)


class _LinkReader:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._draft = wiring, wiring.draft
        self._segments = 0

    def read(self, link: Value, shared: dict[str, Any], depth: int = 0) -> None:
        """`shared` holds the figures of the group or the aggregate that it is a member of."""
        with link.locating_errors():
            check_nesting(depth)
        ends, own = self._split(link)
        if "disable" in own and own["disable"].boolean():
            self._draft.note("links: dropped {}", "disabled link")
            return
        figures = shared | self._figures(own)
        members = own.get("members") or settings(own.get("lag", BLANK)).get("members")
        if members:
            for member in listed(members):
                self.read(member, figures, depth + 1)
            return
        if str(own.get("type", BLANK).raw).lower() in _VIRTUAL:
            self._draft.note("links: dropped {}", "virtual link")
            return
        sending: list[End] = []
        for node, port in ends:
            sending.append((node, figures | self._figures(port)))
            if self._wiring.hosts.get(node) == "" and "." in str(port.get("ipv4", BLANK).raw):
                self._wiring.hosts[node] = port["ipv4"].text()
        bridge = own["bridge"].text() if "bridge" in own else ""
        self._segments += len(ends) > 2
        with link.locating_errors():
            hub = self._draft.node_id(bridge) if bridge in self._draft else None
            self._wiring.segment(f"lan{self._segments}", sending, hub)

    def _split(self, link: Value) -> tuple[list[tuple[int, dict[str, Value]]], dict[str, Value]]:
        """Each node with its interface's settings, and the link's own."""
        node_id = self._draft.node_id
        if link.is_list:
            return list(map(self._interface, link.items())), {}
        if not link.is_mapping:
            names = link.text().split("-")
            with link.locating_errors():
                return [(node_id(name.strip()), {}) for name in names], {}
        found = undotted(link)
        ends = [(node_id(key), settings(found[key])) for key in found if key in self._draft]
        own = {fold_key(key): value for key, value in found.items() if key not in self._draft}
        if "interfaces" in own:
            ends = list(map(self._interface, listed(own["interfaces"])))
        for key, value in found.items():
            if key in self._draft or fold_key(key) in _LINK_KEYS or key.startswith("_"):
                continue
            # A mistyped node would pass for an attribute, and its link would vanish.
            if value.is_blank or (value.is_mapping and len(ends) < 2):
                with value.locating_errors():
                    node_id(key)
            if value.is_mapping:
                self._wiring.left_out.note(key, ", where it is no node")
        return ends, {key: value for key, value in own.items() if not value.is_blank}

    def _interface(self, entry: Value) -> tuple[int, dict[str, Value]]:
        name = entry.fields(required=["node"])["node"] if entry.is_mapping else entry
        return name.parse(self._draft.node_id), settings(entry)

    def _figures(self, given: dict[str, Value]) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for path, field, unit in _FIGURES if given else ():
            outer, _, inner = path.partition(".")
            value = given.get(outer)
            if value and inner:
                value = settings(value).get(inner)
            if value is None:
                continue
            text = value.text() + unit if is_bare(value.text()) else value.text()
            with value.locating_errors():
                figure = _PARSERS[field](text)
            if figures.get(field, figure) != figure:
                self._draft.note(f"links: {path} overrode another figure on {{}}", "link")
            figures[field] = figure
        self._wiring.left_out.note_figures(key for key in given if key != "bandwidth")
        for key in settings(given.get("tc", BLANK)):
            if key not in ("rate", "delay", "jitter", "loss"):
                self._wiring.left_out.note(f"tc.{key}")
        return figures
