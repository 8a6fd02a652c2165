"""Where to draw each node: on the map if it has a position, and otherwise by its links."""

import math
import random
from cmath import phase, rect
from collections.abc import Iterable
from itertools import pairwise

from qosnet.topologies.geometry import Position, are_degrees
from qosnet.topologies.model import Topology, hops_from

_Points = dict[int, complex]

_ROUNDS = 20
_TERMS_A_ROUND = 30_000  # bounds the work, however large the network
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def layout(topology: Topology) -> list[Position]:
    """An (x, y) for each node id, always the same for one topology.

    Both start at 0, y grows downward as on a screen, and the longer side spans 1. Nodes that share
    a position are moved slightly apart.
    """
    neighbors = topology.neighbors()
    known = _projected(topology)
    rng = random.Random(0)
    mapped: _Points = {}
    loose: list[_Points] = []
    for component in topology.components():
        anchors = {node: known[node] for node in component if node in known}
        # A few positions cannot carry a large component.
        if len(anchors) * 5 >= len(component):
            mapped |= _interpolated(anchors, neighbors)
        else:
            loose.append(_by_hop_distance(component, neighbors, len(topology.nodes), rng))
    points = _normalized(_packed(_spread(mapped), loose))
    return [(points[node].real, points[node].imag) for node in range(len(topology.nodes))]


def _projected(topology: Topology) -> _Points:
    positions = {index: node.position for index, node in enumerate(topology.nodes) if node.position}
    if len(set(positions.values())) < 2:
        return {}
    squeeze = 1.0
    if are_degrees(positions.values()):
        latitudes = [y for _, y in positions.values()]
        squeeze = max(0.3, math.cos(math.radians((min(latitudes) + max(latitudes)) / 2)))
    return {node: complex(x * squeeze, -y) for node, (x, y) in positions.items()}


def _interpolated(anchors: _Points, neighbors: list[list[int]]) -> _Points:
    """Puts each node without a position amid its neighbours."""
    points = dict(anchors)
    order = list(anchors)
    for node in order:
        for other in neighbors[node]:
            if other not in points:
                points[other] = points[node]
                order.append(other)
    for _ in range(_ROUNDS):
        for node in order[len(anchors) :]:
            points[node] = sum(points[other] for other in neighbors[node]) / len(neighbors[node])
    return points | _set_aside(order[len(anchors) :], points, neighbors)


def _set_aside(guessed: list[int], points: _Points, neighbors: list[list[int]]) -> _Points:
    """Moves those that would lie on their only neighbour, or on the link between their two."""
    stub = abs(_box(points.values())[1]) * min(0.04, 0.25 / math.sqrt(len(points)))
    moved: _Points = {}
    leaves: dict[int, list[int]] = {}
    for node in guessed:
        first, *rest = dict.fromkeys(neighbors[node])
        if not rest:
            leaves.setdefault(first, []).append(node)
        elif len(rest) == 1 and rest[0] in neighbors[first]:
            moved[node] = points[node] + 0.15j * (points[rest[0]] - points[first])
    for hub, own in leaves.items():
        # They fan out in the widest angle that the hub's other links leave free.
        others = set(neighbors[hub]) - set(own)
        taken = sorted(phase(points[n] - points[hub]) for n in others) or [0]
        width, start = max((b - a, a) for a, b in pairwise([*taken, taken[0] + math.tau]))
        for rank, node in enumerate(own, 1):
            angle = start + width * rank / (len(own) + 1)
            moved[node] = moved.get(hub, points[hub]) + rect(stub, angle)
    return moved


def _spread(points: _Points) -> _Points:
    """Fans out the nodes that would hide each other, in a small spiral round the first."""
    gap = min(0.016, 0.2 / math.sqrt(len(points) + 1))
    crowds: dict[tuple[int, int], int] = {}
    spread = {}
    for node, point in _normalized(points).items():
        cell = round(2 * point.real / gap), round(2 * point.imag / gap)
        rank = crowds[cell] = crowds.get(cell, -1) + 1
        angle = rank * _GOLDEN_ANGLE
        spread[node] = point + gap * math.sqrt(rank) * complex(math.cos(angle), math.sin(angle))
    return spread


def _pivots(
    component: list[int], neighbors: list[list[int]], count: int
) -> dict[int, dict[int, int]]:
    """The hop counts from nodes that lie far apart."""
    nearest = hops_from(component[0], neighbors)
    pivots: dict[int, dict[int, int]] = {}
    for _ in range(min(count, len(component))):
        pivot = max(nearest, key=nearest.__getitem__)
        hops = hops_from(pivot, neighbors)
        nearest = {node: min(nearest[node], hops[node]) for node in component} if pivots else hops
        pivots[pivot] = hops
    return pivots


def _by_hop_distance(
    component: list[int], neighbors: list[list[int]], total: int, rng: random.Random
) -> _Points:
    """Stress minimisation by stochastic descent: drawn distances approach hop counts.

    A large network keeps only the distances to some pivots and to near neighbours.
    """
    pivots = _pivots(component, neighbors, max(4, _TERMS_A_ROUND // total))
    west, east, north, south = (list(pivots.values()) * 4)[:4]
    points = {
        node: complex(
            (west[node] - east[node]) / 2 + rng.random(),
            (north[node] - south[node]) / 2 + rng.random(),
        )
        for node in component
    }
    # A term is the node to move, the node to measure from, the distance wanted and its weight.
    stands_for = math.sqrt(len(component) / len(pivots))
    terms = [
        (node, pivot, distance, stands_for / distance**2)
        for pivot, hops in pivots.items()
        for node, distance in hops.items()
        if distance
    ]
    if len(pivots) < len(component):
        for node in component:
            around = neighbors[node]
            terms += [(node, other, 1, 1.0) for other in around]
            terms += [(other, rng.choice(around), 2, 0.25) for other in around]
    rng.shuffle(terms)
    rounds = max(2, min(_ROUNDS, 2 * _ROUNDS * _TERMS_A_ROUND // (len(terms) + 1)))
    first_step = max(west.values()) ** 2 + 1
    for done in range(rounds):
        step = first_step * (0.05 / first_step) ** (done / (rounds - 1))
        for node, other, distance, weight in terms:
            if apart := points[node] - points[other]:
                points[node] += min(0.7, weight * step) * apart * (distance / abs(apart) - 1)
    return points


def _box(points: Iterable[complex]) -> tuple[complex, complex]:
    """The top left corner and the size."""
    xs, ys = zip(*((point.real, point.imag) for point in points), strict=True)
    return complex(min(xs), min(ys)), complex(max(xs) - min(xs), max(ys) - min(ys))


def _normalized(points: _Points) -> _Points:
    if not points:
        return {}
    corner, size = _box(points.values())
    longer = max(size.real, size.imag) or 1.0
    return {node: (point - corner) / longer for node, point in points.items()}


def _packed(mapped: _Points, loose: list[_Points]) -> _Points:
    """Sets the components that are not on the map in rows below it, largest first."""
    loose = sorted(loose, key=len, reverse=True)
    boxes = [_box(points.values()) for points in loose]
    area = sum((size.real + 1) * (size.imag + 1) for _, size in boxes)
    width = max(1.3 * math.sqrt(area), 2 * math.sqrt(len(mapped)), 1.0)
    packed = {node: point * width for node, point in mapped.items()}
    left, top = 0.0, max((point.imag + 1 for point in packed.values()), default=0.0)
    bottom = top
    for points, (corner, size) in zip(loose, boxes, strict=True):
        if left and left + size.real > width:
            left, top = 0.0, bottom
        packed |= {node: point - corner + complex(left, top) for node, point in points.items()}
        left += size.real + 1
        bottom = max(bottom, top + size.imag + 1)
    return packed
