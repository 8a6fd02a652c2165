"""The cheapest loop-free ways across the logical nodes of one scope."""

from collections.abc import Callable, Container, Iterable
from heapq import heappop, heappush
from itertools import count

from msgspec import Struct

from qosnet.protocols.linkstate.crossings import join, over, through
from qosnet.protocols.linkstate.messages import Crossing, LinkState
from qosnet.protocols.linkstate.view import View

Order = Callable[[Crossing], tuple[int, ...]]


class Step(Struct, frozen=True):
    """The end of a way: it leaves `node` by `state`, and `total` includes that link."""

    node: int
    state: LinkState
    total: Crossing
    before: "Step | None" = None

    def way(self) -> list["Step"]:
        steps: list[Step] = []
        step: Step | None = self
        while step is not None:
            steps.append(step)
            step = step.before
        return steps[::-1]


class Ways(Struct):
    arrivals: list[Step] = []  # the best way to each border of each logical node
    exits: dict[int, Step] = {}  # the best way to each link that leaves the scope


def explore(
    view: View,
    first_steps: Iterable[Step],
    order: Order,
    rate: int = 0,
    excluded: Container[tuple[int, int]] = (),
) -> Ways:
    """Dijkstra over (logical node, entry border), as a group's cost depends on where it is entered.

    It takes only what has room for `rate`, and no (link, logical node) that is excluded.
    """
    ways, ties = Ways(), count()
    heap: list[tuple[tuple[int, ...], int, Step]] = []
    entered: set[tuple[int, int]] = set()

    def push(step: Step) -> None:
        if step.total.width >= rate and (step.state.link, step.node) not in excluded:
            heappush(heap, (order(step.total), next(ties), step))

    for step in first_steps:
        push(step)
    while heap:
        step = heappop(heap)[2]
        link, node = step.state.link, step.state.peer
        if step.state.depth < view.depth:
            ways.exits.setdefault(link, step)
            continue
        entry = view.borders.get((link, node))
        if entry is None or (node, entry) in entered:
            continue
        visited = {earlier.node for earlier in step.way()}
        if node in visited:
            continue
        entered.add((node, entry))
        ways.arrivals.append(step)
        ad = view.nodes[node]
        for state in ad.links:
            if state.depth < view.depth or state.peer not in visited:
                cost = join(through(ad, entry, state.border, rate), over(state))
                push(Step(node, state, join(step.total, cost), step))
    return ways


def by_hops(crossing: Crossing) -> tuple[int, ...]:
    return crossing.hops, -crossing.width, crossing.delay


def by_delay(crossing: Crossing) -> tuple[int, ...]:
    return crossing.delay, crossing.hops


def by_width(crossing: Crossing) -> tuple[int, ...]:
    return -crossing.width, crossing.hops
