"""Sets of prohibited turns that make a network feed-forward.

They are worked out on the simple graph, so a turn covers all parallel links.
"""

from collections.abc import Callable, Collection, Iterator
from heapq import heappop, heappush
from itertools import permutations

from qosnet.protocols.routing.graph import Graph, Turn

Neighbours = dict[int, set[int]]


def prohibited_turns(graph: Graph, method: str) -> frozenset[Turn]:
    """The method's turns together with the graph's own.

    The method does not look at the graph's own. Prohibiting more cannot make a cycle, so the
    union is feed-forward too, but it may cut off pairs that either set alone leaves connected.
    """
    if method == "none":
        return graph.prohibited
    return graph.prohibited.union(_METHODS[method](neighbours_of(graph)))


def for_links(links: Collection[tuple[int, int]], method: str) -> frozenset[Turn]:
    """The method's turns in the network of these two-way links."""
    neighbours: Neighbours = {node: set() for node in sorted({n for link in links for n in link})}
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    return frozenset(_METHODS[method](neighbours))


def neighbours_of(graph: Graph) -> Neighbours:
    neighbours: Neighbours = {node: set() for node in graph.nodes}
    for arc in graph.arcs:
        if graph.out[arc.head]:  # else it is a host, which joins nothing
            neighbours[arc.tail].add(arc.head)
            neighbours[arc.head].add(arc.tail)
    return neighbours


def all_turns(neighbours: Neighbours) -> Iterator[Turn]:
    """Every turn but the U-turns."""
    for middle, around in neighbours.items():
        for before, after in permutations(around, 2):
            yield before, middle, after


def _turn_prohibition(remaining: Neighbours) -> Iterator[Turn]:
    """Take nodes away one at a time, each with the turns that still go through it.

    The next is the one of least degree, then id, that is no cut node and costs at most a third.
    """
    heap = sorted((len(around), node) for node, around in remaining.items())
    too_costly = []
    while remaining:
        degree, node = heappop(heap)
        if node not in remaining or degree != len(remaining[node]):
            continue
        if not _costs_at_most_a_third(remaining, node):
            too_costly.append((degree, node))
            continue
        if _is_cut_node(remaining, node):
            continue  # it stays one until it loses a neighbour, which queues it again
        around = remaining.pop(node)
        for other in around:
            remaining[other].remove(node)
            heappush(heap, (len(remaining[other]), other))
        while too_costly:
            heappush(heap, too_costly.pop())
        for before, after in permutations(around, 2):
            yield before, node, after


def _costs_at_most_a_third(remaining: Neighbours, node: int) -> bool:
    """Whether two turns that start or end here stay permitted for each that is prohibited."""
    degree = len(remaining[node])
    return degree * (degree - 1) <= sum(len(remaining[other]) - 1 for other in remaining[node])


def _is_cut_node(remaining: Neighbours, node: int) -> bool:
    missing = set(remaining[node])
    queue = [missing.pop()] if missing else []
    seen = {node, *queue}
    for at in queue:
        if not missing:
            break
        fresh = remaining[at] - seen
        seen |= fresh
        missing -= fresh
        queue += fresh
    return bool(missing)


def _breadth_first(neighbours: Neighbours) -> tuple[dict[int, int], dict[int, int]]:
    """Each node's depth and parent, from the lowest id of its component."""
    depth: dict[int, int] = {}
    parent: dict[int, int] = {}
    for root in neighbours:
        if root in depth:
            continue
        depth[root], parent[root] = 0, root
        queue = [root]
        for node in queue:
            for other in sorted(neighbours[node]):
                if other not in depth:
                    depth[other], parent[other] = depth[node] + 1, node
                    queue.append(other)
    return depth, parent


def _up_down(neighbours: Neighbours) -> Iterator[Turn]:
    """A route may not go down, away from the root, and then up again."""
    depth, _ = _breadth_first(neighbours)
    rank = {node: (depth[node], node) for node in neighbours}
    return ((a, b, c) for a, b, c in all_turns(neighbours) if rank[b] > max(rank[a], rank[c]))


def _spanning_tree(neighbours: Neighbours) -> Iterator[Turn]:
    """No turn into or out of a link off the tree, which then serves its own two ends only."""
    _, parent = _breadth_first(neighbours)
    tree = {*parent.items(), *((above, node) for node, above in parent.items())}
    return ((a, b, c) for a, b, c in all_turns(neighbours) if not {(a, b), (b, c)} <= tree)


_METHODS: dict[str, Callable[[Neighbours], Iterator[Turn]]] = {
    "prohibition": _turn_prohibition,
    "updown": _up_down,
    "tree": _spanning_tree,
}
TURN_METHODS = ("none", *_METHODS)
