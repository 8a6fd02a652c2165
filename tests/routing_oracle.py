"""Small random graphs, and brute force over them, written apart from the code under test."""

from fractions import Fraction
from itertools import pairwise
from math import ceil

from qosnet.protocols.routing.graph import Arc, Graph, Scheduler

SECOND = 10**9
IDEAL = Scheduler(0, 0, 10**9)


def graph_from(links, nodes=None, prohibited=()):
    """Two-way links, each (a, b, capacity) or (a, b, capacity, delay)."""
    schedulers = {end: IDEAL for link in links for end in link[:2]} | (nodes or {})
    arcs = [
        Arc(number, tail, head, capacity, sum(delay), capacity)
        for number, (a, b, capacity, *delay) in enumerate(links)
        for tail, head in ((a, b), (b, a))
    ]
    return Graph(schedulers, arcs, frozenset(prohibited))


def random_graph(rng, most_nodes=7, turns=False):
    """Sparse ids, parallel links, islands, many ties, and buffers that are often too small."""
    ids = rng.sample(range(-5, 60), rng.randint(2, most_nodes))
    nodes = {
        node: Scheduler(rng.randint(0, 3), rng.randint(0, 1) * SECOND, rng.randint(2, 40))
        for node in ids
    }
    arcs = []
    for link in rng.sample(range(99), rng.randint(len(ids) - 1, len(ids) + 4)):
        a, b = rng.sample(ids, 2)
        delay = rng.randint(0, 2) * SECOND
        for tail, head in ((a, b), (b, a)):
            capacity = rng.choice((8, 16, 24, 48))
            arcs.append(Arc(link, tail, head, capacity, delay, rng.choice((7, 8, 16, 21, 48))))
    rng.shuffle(arcs)
    triples = {(x.tail, x.head, y.head) for x in arcs for y in arcs if x.head == y.tail}
    prohibited = [t for t in sorted(triples) if turns and t[0] != t[2] and rng.random() < 0.3]
    return Graph(nodes, arcs, frozenset(prohibited))


def legal(graph, first, second):
    turn = (first.tail, first.head, second.head)
    return not graph.prohibited or (turn[0] != turn[2] and turn not in graph.prohibited)


def walks(graph, source, destination, arrived_by=None):
    """Every route: simple paths, or under prohibited turns, walks that repeat no hop."""

    def grow(walk, at):
        if at == destination:
            yield walk
            return
        last = walk[-1] if walk else arrived_by
        for arc in graph.arcs:
            if arc.tail != at or (last and not legal(graph, last, arc)):
                continue
            if graph.prohibited:
                repeats = any((hop.tail, hop.head) == (arc.tail, arc.head) for hop in walk)
            else:
                repeats = any(hop.tail == arc.head for hop in walk)
            if not repeats:
                yield from grow([*walk, arc], arc.head)

    return list(grow([], source))


def ids_of(walk):
    return [(arc.head, arc.link) for arc in walk]


def nodes_of(walk):
    return [walk[0].tail, *(arc.head for arc in walk)]


def width_of(walk):
    return min(arc.residual for arc in walk)


def is_route(graph, walk, source, destination):
    joined = all(a.head == b.tail and legal(graph, a, b) for a, b in pairwise(walk))
    return joined and (walk[0].tail, walk[-1].head) == (source, destination)


def service(graph, walk, request, rate):
    """The paper's equations 1 and 2, or with a peak RFC 2212's, in fractions.

    Gives the bound in ns, and each hop's whole bytes.
    """
    lag, buffers = Fraction(0), []
    b, r, p, m = request.burst, request.rate, request.peak, request.max_packet
    for arc in walk:
        node = graph.nodes[arc.tail]
        lag += Fraction(8 * node.c, rate) + Fraction(node.d + arc.delay, SECOND)
        if p is None:
            buffers.append(ceil(b + lag * r / 8))
        elif p == r:
            buffers.append(ceil(m + lag * r / 8))
        else:
            x = r if Fraction(8 * (b - m), p - r) < lag else rate if p > rate else p
            buffers.append(ceil(m + Fraction((b - m) * (p - x), p - r) + lag * x / 8))
    if p is not None:
        b = m + (Fraction((b - m) * (p - rate), p - r) if p > rate else 0)
    return (Fraction(8 * b, rate) + lag) * SECOND, buffers


def serves(graph, walk, request, rate, buffers=True):
    if not request.rate <= rate <= width_of(walk):
        return False
    if request.max_hops is not None and len(walk) > request.max_hops:
        return False
    if request.max_delay is None:
        return True
    bound, needed = service(graph, walk, request, rate)
    held = dict.fromkeys(graph.nodes, 0)
    for arc, size in zip(walk, needed, strict=True):
        held[arc.tail] += size
    fits = all(size <= graph.nodes[node].buffer for node, size in held.items())
    return bound <= request.max_delay and (fits or not buffers)


def top_rate(walk, request):
    return request.rate if request.fixed_rate or request.max_delay is None else width_of(walk)


def feasible_walks(graph, request, buffers=True):
    candidates = walks(graph, request.source, request.destination)
    return [w for w in candidates if serves(graph, w, request, top_rate(w, request), buffers)]
