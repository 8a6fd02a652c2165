"""Peer groups for a network that came without any."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

from msgspec.structs import replace

from qosnet.topologies.borders import fewer_borders
from qosnet.topologies.model import Link, Topology
from qosnet.topologies.text.errors import InputError

# For each vertex, how many links join it to each neighbour.
_Graph = list[Counter[int]]

_SPARE_LEVELS = 6
_TOPIC = "groups:"


def has_groups(topology: Topology) -> bool:
    """A network that is all in one peer group is flat."""
    return len({node.group for node in topology.nodes}) > 1


def flatten(topology: Topology) -> Topology:
    """The same network as one peer group."""
    return with_groups(topology, [()] * len(topology.nodes))


def partition(topology: Topology, group_size: int, *, refine: bool = True) -> Topology:
    """The same network in nested, connected groups of at most `group_size` children.

    All group paths have one length. The top level keeps to the size in each component, and a
    network that already does stays flat. The result depends only on the links and their order.
    Hosts do not count, and go with their switches. A host's switches, with those on a shortest way
    between them, count as one. Groups are grown greedily, and then refined to have few borders.

    The spokes of a hub can join no group but the hub's, so a big hub costs a level for every few
    spokes. Where that would get out of hand, the hub's group takes them all, and a note says so.
    """
    if group_size < 2:
        raise InputError(f"a group size of {group_size} is too small: give 2 or more")
    ids = _vertices(topology)
    switches = list({vertex: node for node, vertex in ids.items()}.values())  # one for each vertex
    ends = ((ids[k.a], ids[k.b]) for k in topology.links if k.a in ids and k.b in ids)
    links = tuple((a, b) for a, b in ends if a != b)
    core = Topology(tuple(topology.nodes[n] for n in switches), tuple(Link(*k) for k in links))
    most = 2 * math.ceil(math.log(len(switches) + 1, group_size)) + _SPARE_LEVELS
    notes = []
    if len(switches) < len(ids):
        most_tied = max(Counter(ids.values()).values())
        notes.append(
            f"the switches of one host share a group, and count as one (at most {most_tied})"
        )
    levels = _levels(core, group_size, most)
    is_oversize = levels is None
    if levels is None:
        levels = _levels(core, group_size, len(switches), allow_oversize=True)
    if not levels:
        return _noted(flatten(topology), notes if len(ids) > group_size else [])
    numbers = _numbers(levels)
    if refine and not is_oversize:
        # Refining makes no new groups, so it also starts from more and smaller ones if those fit.
        roomy = _levels(core, group_size, len(levels), lowest_size=group_size - 1 - group_size // 8)
        starts = (numbers, _numbers(roomy)) if roomy else (numbers,)
        _, numbers = min(fewer_borders(links, start, group_size) for start in starts)
    if is_oversize:
        largest = max(max(Counter(parents).values()) for parents in levels)
        notes.append(f"to stay connected round hubs, groups have up to {largest} children")
    paths = _named(numbers)
    homes = (
        next((ids[end] for end in (node, *_switches_of(topology, node), *others) if end in ids), 0)
        for node, others in enumerate(topology.neighbors())
    )
    return _noted(with_groups(topology, [paths[home] for home in homes]), notes)


def _noted(topology: Topology, notes: list[str]) -> Topology:
    return replace(topology, notes=(*topology.notes, *(f"{_TOPIC} {note}" for note in notes)))


def _switches_of(topology: Topology, host: int) -> list[int]:
    return list(dict.fromkeys(switch for _, switch in topology.uplinks(host)))


def _vertices(topology: Topology) -> dict[int, int]:
    """A number for each node but the hosts. Those that must share a group share their number."""
    nodes = [index for index, node in enumerate(topology.nodes) if not node.is_host]
    shared = [ends for h in topology.hosts() if len(ends := _switches_of(topology, h)) > 1]
    if not shared:
        return {node: vertex for vertex, node in enumerate(nodes)}
    import networkx as nx

    core: nx.Graph[int] = nx.Graph()
    core.add_nodes_from(nodes)
    core.add_edges_from((k.a, k.b) for k in topology.links if k.a in core and k.b in core)
    tied = nx.utils.UnionFind(nodes)
    for first, *others in shared:
        for other in others:
            with suppress(nx.NetworkXNoPath):
                tied.union(*nx.shortest_path(core, first, other))
    return dict(zip(nodes, _renumbered([tied[node] for node in nodes]), strict=True))


def with_hosts_placed(topology: Topology) -> Topology:
    """A host that names no peer group is in that of its first switch."""
    nodes = list(topology.nodes)
    for host in topology.hosts():
        if (uplinks := topology.uplinks(host)) and not nodes[host].group:
            nodes[host] = replace(nodes[host], group=nodes[uplinks[0][1]].group)
    return topology if tuple(nodes) == topology.nodes else replace(topology, nodes=tuple(nodes))


def with_groups(topology: Topology, paths: list[tuple[str, ...]]) -> Topology:
    nodes = (replace(node, group=path) for node, path in zip(topology.nodes, paths, strict=True))
    notes = (note for note in topology.notes if not note.startswith(_TOPIC))
    return replace(topology, nodes=tuple(nodes), notes=tuple(notes))


def _levels(
    topology: Topology, size: int, most: int, *, allow_oversize: bool = False, lowest_size: int = 0
) -> list[list[int]] | None:
    """From the bottom up, each vertex's group; or None if that takes more than `most` levels."""
    graph: _Graph = [Counter() for _ in topology.nodes]
    for link in topology.links:
        graph[link.a][link.b] += 1
        graph[link.b][link.a] += 1
    components = topology.components()
    levels: list[list[int]] = []
    while any(len(component) > size for component in components):
        if len(levels) == most:
            return None
        parents = [-1] * len(graph)
        limit = size if levels else lowest_size or size
        for component in components:
            even_size = math.ceil(len(component) / math.ceil(len(component) / limit))
            _grow_groups(graph, component, even_size, parents)
        parents = _merge_small(graph, _renumbered(parents), limit, allow_oversize)
        levels.append(parents)
        graph = _contracted(graph, parents)
        components = [sorted({parents[vertex] for vertex in part}) for part in components]
    return levels


def _grow_groups(graph: _Graph, component: list[int], size: int, parents: list[int]) -> None:
    """Starts each group at the vertex with the fewest free neighbours, so that few are stranded."""
    free = {vertex: len(graph[vertex]) for vertex in component}
    seeds = sorted((degree, vertex) for vertex, degree in free.items())
    while seeds:
        _, seed = heapq.heappop(seeds)
        ties: Counter[int] = Counter()
        frontier = [(0.0, seed)]
        members = 0
        while frontier and members < size:
            _, vertex = heapq.heappop(frontier)
            if parents[vertex] >= 0:
                continue
            parents[vertex] = seed
            members += 1
            for other, links in graph[vertex].items():
                if parents[other] < 0:
                    free[other] -= 1
                    ties[other] += links
                    heapq.heappush(seeds, (free[other], other))
                    # Best is a vertex with many links into the group and few other choices.
                    heapq.heappush(frontier, (free[other] / ties[other], other))


def _merge_small(graph: _Graph, parents: list[int], size: int, allow_oversize: bool) -> list[int]:
    """Joins each group, smallest first, to its smallest neighbour if the two fit."""
    groups = _contracted(graph, parents)
    sizes = Counter(parents)
    merged_into = list(range(len(groups)))

    def current(group: int) -> int:
        while merged_into[group] != group:
            group = merged_into[group]
        return group

    for group in sorted(sizes, key=sizes.__getitem__):
        others = {current(other) for other in groups[group]} - {group}
        if others:
            other = min(others, key=lambda other: (sizes[other], other))
            if sizes[group] + sizes[other] <= size or (allow_oversize and sizes[group] == 1):
                merged_into[group] = other
                sizes[other] += sizes[group]
    return _renumbered([current(group) for group in parents])


def _renumbered(labels: list[int]) -> list[int]:
    numbers: dict[int, int] = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


def _contracted(graph: _Graph, parents: list[int]) -> _Graph:
    groups: _Graph = [Counter() for _ in range(max(parents) + 1)]
    for vertex, neighbors in enumerate(graph):
        for other, links in neighbors.items():
            if parents[vertex] != parents[other]:
                groups[parents[vertex]][parents[other]] += links
    return groups


def _numbers(levels: list[list[int]]) -> tuple[tuple[int, ...], ...]:
    """Each switch's groups, from the lowest up."""
    return tuple(
        tuple(accumulate(levels, lambda vertex, parents: parents[vertex], initial=switch))[1:]
        for switch in range(len(levels[0]))
    )


def _named(numbers: Sequence[tuple[int, ...]]) -> list[tuple[str, ...]]:
    """Numbers the children of each group from 1, top down, in the order of their first switches."""
    names: defaultdict[tuple[str, ...], dict[int, str]] = defaultdict(dict)
    paths = []
    for groups in numbers:
        path: tuple[str, ...] = ()
        for group in reversed(groups):
            path += (names[path].setdefault(group, str(len(names[path]) + 1)),)
        paths.append(path)
    return paths
