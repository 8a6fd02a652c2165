"""A network as plain data, apart from any running one.

The annotated fields of `Node` and `Link` are the one table of attributes. It drives the native
format, the writers, `qosnet topo show` and the switches' configurations.
"""

import shlex
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Struct
from msgspec.structs import replace

from qosnet.topologies import kinds, schema
from qosnet.topologies.schema import Attribute
from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError, quoted, suggestion
from qosnet.topologies.text.queue_size import (
    AUTO_QUEUE,
    QueueSize,
    check_queue,
    format_queue,
    human_queue,
)

if TYPE_CHECKING:
    import networkx


def _scheduler_term(key: str, graph_key: str, read: Any, write: Any) -> Attribute:
    return Attribute(key, read, write, is_always_written=True, graph_key=graph_key)


_GROUP = Attribute("group", schema.read_group, ".".join, graph_key="group")
_C = _scheduler_term("c", "c_bytes", schema.read_size, units.format_size)
_D = _scheduler_term("d", "d_ns", schema.read_time, units.format_time)
_BUFFER = _scheduler_term("buffer", "buffer_bytes", schema.read_size, units.format_size)
POSITION = Attribute("position", schema.read_position, list, is_shared=False)
_KIND = Attribute("kind", kinds.read_kind, is_shared=False)
_IP = Attribute("ip", kinds.read_ip, is_shared=False)
_START = Attribute("start", kinds.read_start, shlex.join, is_shared=False)
_PRIORITY = Attribute(
    "leader_priority",
    schema.read_priorities,
    schema.format_priorities,
    schema.format_priorities,
    is_shared=False,
)


class Node(Struct, frozen=True):
    """A switch, a host or an external node. Its id is its index in `Topology.nodes`."""

    name: str
    group: Annotated[tuple[str, ...], _GROUP] = ()
    c_bytes: Annotated[int, _C] = 1500
    d_ns: Annotated[int, _D] = 0
    buffer_bytes: Annotated[int, _BUFFER] = 64_000_000
    position: Annotated[tuple[float, float] | None, POSITION] = None
    kind: Annotated[str, _KIND] = kinds.SWITCH
    ip: Annotated[str | None, _IP] = None  # a host's, with or without a prefix length
    start: Annotated[tuple[str, ...], _START] = ()  # an external node's program
    # For leading its peer group, that group's parent, and so on. The last holds for all above.
    leader_priority: Annotated[tuple[int, ...], _PRIORITY] = ()

    @property
    def is_host(self) -> bool:
        return self.kind == kinds.HOST

    @property
    def is_switch(self) -> bool:
        """Whether it runs qosnet's switch."""
        return self.kind == kinds.SWITCH


def check_kinds(nodes: Sequence[Node]) -> None:
    """Raises InputError unless each node has only what its kind can, and its own address."""
    owners: dict[str, str] = {}
    for node in nodes:
        name = quoted(node.name)
        kinds.parse_kind(node.kind)
        if node.start and node.kind != kinds.EXTERNAL:
            raise InputError(f"node {name} has a `start`, which needs `kind: external`")
        if node.leader_priority and node.is_host:
            raise InputError(f"host {name} has a `leader_priority`, but only a switch can lead")
        if node.ip is None:
            continue
        if not node.is_host:
            raise InputError(f"node {name} has an `ip`, which needs `kind: host`")
        address = kinds.parse_ip(node.ip).partition("/")[0]
        if owners.setdefault(address, name) != name:
            raise InputError(f"hosts {owners[address]} and {name} both have the address {address}")


_CAPACITY = Attribute(
    "capacity",
    schema.read_capacities,
    units.format_rate,
    units.human_rate,
    schema.check_capacity,
    is_drawn=True,
    is_always_written=True,
    graph_key="capacity_bps",
)
_DELAY = Attribute(
    "delay",
    schema.read_delays,
    units.format_time,
    units.human_time,
    schema.check_delay,
    is_drawn=True,
    is_always_written=True,
    graph_key="delay_ns",
)
_WEIGHT = Attribute("weight", schema.read_weights, check=schema.check_weight, is_drawn=True)
_QUEUE = Attribute("queue", schema.read_queue, format_queue, human_queue, check_queue)
_LOSS = Attribute(
    "loss", schema.read_loss, units.format_fraction, units.human_fraction, schema.check_loss
)
_JITTER = Attribute(
    "jitter", schema.read_jitter, units.format_time, units.human_time, schema.check_jitter
)
_RISKS = Attribute("risks", schema.read_risks, list, ", ".join, schema.check_risks)


class Link(Struct, frozen=True):
    """A two-way link between node ids. Its id is its index in `Topology.links`.

    Its figures hold from `a` to `b`, and also back unless a `reverse_` field gives another.
    """

    a: int
    b: int
    capacity_bps: Annotated[int, _CAPACITY] = 1_000_000_000
    delay_ns: Annotated[int, _DELAY] = 1_000_000
    weight: Annotated[int, _WEIGHT] = 1
    reverse_capacity_bps: int | None = None
    reverse_weight: int | None = None
    queue: Annotated[QueueSize, _QUEUE] = AUTO_QUEUE  # of each class
    loss: Annotated[float, _LOSS] = 0.0
    jitter_ns: Annotated[int, _JITTER] = 0  # a packet's delay is up to this much more, or less
    reverse_delay_ns: int | None = None
    reverse_queue: QueueSize | None = None
    reverse_loss: float | None = None
    reverse_jitter_ns: int | None = None
    risks: Annotated[tuple[str, ...], _RISKS] = ()  # its shared-risk groups

    def ends(self) -> tuple["Link", "Link"]:
        """The link as each end sends on it: itself, and the same link written from `b` to `a`."""
        swapped: dict[str, Any] = {"a": self.b, "b": self.a}
        for field, reverse_field in _DIRECTED:
            if (back := getattr(self, reverse_field)) is not None:
                swapped[field], swapped[reverse_field] = back, getattr(self, field)
        return self, replace(self, **swapped)


NODE_ATTRIBUTES = schema.attributes_of(Node)
LINK_ATTRIBUTES = schema.attributes_of(Link)
_DIRECTED = [(each.field, each.reverse_field) for each in LINK_ATTRIBUTES if each.reverse_field]


def link_ends(topology: "Topology") -> list[Link]:
    """Each link from `a` to `b` at twice its id, and the way back at the next place."""
    return [end for link in topology.links for end in link.ends()]


def leaving(link: Link, node: int) -> Link:
    """The link as this node, which is at one of its ends, sends on it."""
    return link.ends()[node != link.a]


def differences(link: Link) -> dict[Attribute, Any]:
    """What holds from `b` to `a`, of the attributes in which the two directions differ."""
    return {
        each: back
        for each in LINK_ATTRIBUTES
        if each.reverse_field
        and (back := getattr(link, each.reverse_field)) not in (None, getattr(link, each.field))
    }


def check_figures(figures: dict[str, Any]) -> None:
    """Raises InputError unless a link can have these, which go by the names of its fields."""
    for each in LINK_ATTRIBUTES:
        for field in (each.field, each.reverse_field):
            if field and figures.get(field) is not None:
                each.check(figures[field])


def simplified(link: Link) -> Link:
    """Without the `reverse_` fields that say nothing, so that links which act alike are equal."""
    same = {back: None for field, back in _DIRECTED if getattr(link, back) == getattr(link, field)}
    return replace(link, **same) if same else link


def joined(there: Link, back: Link) -> Link:
    """The link whose ends send as these two do. Only their own directions count."""
    return simplified(replace(there, **{to: getattr(back, field) for field, to in _DIRECTED}))


def node_data(node: Node) -> dict[str, Any]:
    """Its attributes as GraphML and networkx have them, but for its position."""
    return _graph_data([each for each in NODE_ATTRIBUTES if each.key != POSITION.key], node)


def edge_data(link: Link, source: str) -> dict[str, Any]:
    """The same for a link, whose `a` has that name."""
    back = {
        f"{schema.OUR_PREFIX}{each.reverse_field}": each.plain(value)
        for each, value in differences(link).items()
    }
    return _graph_data(LINK_ATTRIBUTES, link) | back | ({schema.FROM_KEY: source} if back else {})


def _graph_data(attributes: Sequence[Attribute], element: Node | Link) -> dict[str, Any]:
    data = {each.graph_key: each.plain(value) for each, value in schema.stated(attributes, element)}
    return {key: ",".join(x) if isinstance(x, list) else x for key, x in data.items()}


class Demand(Struct, frozen=True):
    """One entry of a traffic matrix. Its volume is in bit/s if `Topology.demands_in_bps`."""

    source: int
    destination: int
    volume: float


class Topology(Struct, frozen=True, dict=True):
    """Nodes and links, with notes on whatever was defaulted, renamed or dropped in reading."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    prohibited_turns: tuple[tuple[int, int, int], ...] = ()
    demands: tuple[Demand, ...] = ()
    name: str = ""
    notes: tuple[str, ...] = ()
    # Its hosts were switches in the first release, and become so again where a scenario needs it.
    hosts_may_switch: bool = False
    demands_in_bps: bool = False  # else they have no unit, and only their ratios are known

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    @cached_property
    def _links_by_pair(self) -> dict[tuple[int, int], list[int]]:
        found: dict[tuple[int, int], list[int]] = {}
        for index, link in enumerate(self.links):
            found.setdefault((min(link.a, link.b), max(link.a, link.b)), []).append(index)
        return found

    @cached_property
    def _uplinks(self) -> dict[int, list[tuple[int, int]]]:
        found: dict[int, list[tuple[int, int]]] = {}
        for index, link in enumerate(self.links):
            for host, other in ((link.a, link.b), (link.b, link.a)):
                if self.nodes[host].is_host and self.nodes[other].is_switch:
                    found.setdefault(host, []).append((index, other))
        return found

    def hosts(self) -> list[int]:
        return [index for index, node in enumerate(self.nodes) if node.is_host]

    def switches(self) -> list[int]:
        return [index for index, node in enumerate(self.nodes) if node.is_switch]

    def uplinks(self, host: int) -> list[tuple[int, int]]:
        """Each link from a host to a switch, and that switch. Any other node has none."""
        return self._uplinks.get(host, [])

    def node_id(self, name: str) -> int:
        """The id of the node with this name. Raises InputError, with a suggestion, if none."""
        name = unicodedata.normalize("NFC", name)
        if name not in self._ids:
            raise InputError(f"unknown node {quoted(name)}{suggestion(name, self._ids)}")
        return self._ids[name]

    def links_between(self, a: int, b: int) -> list[int]:
        """The ids of the links that join two node ids, in order. Several are parallel links."""
        return list(self._links_by_pair.get((min(a, b), max(a, b)), ()))

    def risks(self) -> dict[str, list[int]]:
        """The ids of the links in each shared-risk group, in the order of the groups' names."""
        found: dict[str, list[int]] = {}
        for index, link in enumerate(self.links):
            for name in link.risks:
                found.setdefault(name, []).append(index)
        return dict(sorted(found.items()))

    def neighbors(self) -> list[list[int]]:
        """For each node id, the ids of its neighbours, each once."""
        found: list[list[int]] = [[] for _ in self.nodes]
        for a, b in self._links_by_pair:
            found[a].append(b)
            found[b].append(a)
        return found

    def to_networkx(self, directed: bool = False) -> "networkx.MultiGraph[str]":
        """Nodes go by name, and an edge's key is its link's id. `load` reads it back.

        `directed` gives a MultiDiGraph, with each direction's own figures on its edge.
        """
        import networkx

        names = [node.name for node in self.nodes]
        graph: networkx.MultiGraph[str]
        graph = (
            networkx.MultiDiGraph(name=self.name)
            if directed
            else networkx.MultiGraph(name=self.name)
        )
        for node in self.nodes:
            place = {"pos": node.position} if node.position else {}
            graph.add_node(node.name, **node_data(node), **place)
        one_way: dict[str, Any] = {back: None for _, back in _DIRECTED}
        for number, link in enumerate(self.links):
            for end in [replace(end, **one_way) for end in link.ends()] if directed else [link]:
                data = edge_data(end, names[end.a])
                graph.add_edge(names[end.a], names[end.b], number, weight=end.weight, **data)
        for each in self.demands:
            row = graph.graph.setdefault("demands", {}).setdefault(names[each.source], {})
            row[names[each.destination]] = row.get(names[each.destination], 0) + each.volume
        if self.demands_in_bps:
            graph.graph["demand_unit"] = "bps"
        if self.prohibited_turns:
            turns = self.prohibited_turns
            graph.graph["prohibited_turns"] = [[names[node] for node in turn] for turn in turns]
        return graph

    def components(self) -> list[list[int]]:
        """The sorted node ids of each connected part, in the order of their least ids."""
        neighbors = self.neighbors()
        seen: set[int] = set()
        parts = []
        for start in range(len(self.nodes)):
            if start not in seen:
                parts.append(sorted(hops_from(start, neighbors)))
                seen.update(parts[-1])
        return parts


def reach(topology: Topology) -> Iterator[tuple[list[int], list[int]]]:
    """Each set of switches that switches alone join, and those with the hosts on them."""
    nodes = topology.nodes
    core = (link for link in topology.links if nodes[link.a].is_switch and nodes[link.b].is_switch)
    parts = [p for p in Topology(nodes, tuple(core)).components() if nodes[p[0]].is_switch]
    neighbors = topology.neighbors()
    for part in parts:
        hosts = {other for node in part for other in neighbors[node] if nodes[other].is_host}
        yield part, [*part, *hosts]


def hops_from(start: int, neighbors: list[list[int]]) -> dict[int, int]:
    """The fewest hops to each node that `start` reaches, nearest first."""
    hops = {start: 0}
    queue = [start]
    for node in queue:
        for other in neighbors[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops
