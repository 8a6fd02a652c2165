"""Leaders. Each instance of a group has one, which describes it to the scope above.

Advertisements are the votes: every member has the same ones, so all name the same leader.
"""

from collections.abc import Callable

from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.aggregation import summarise
from qosnet.protocols.linkstate.election import group_candidates, winner
from qosnet.protocols.linkstate.events import LeaderElected
from qosnet.protocols.linkstate.hold_down import HoldDown
from qosnet.protocols.linkstate.messages import UNKNOWN, Lineage
from qosnet.protocols.linkstate.origination import Origination
from qosnet.protocols.linkstate.view import View


class Leadership:
    def __init__(
        self,
        context: Context,
        neighbours: Neighbours,
        origination: Origination,
        view: Callable[[int], View],
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._origination = origination
        self._view = view
        self._group = context.config.group
        self._leaders = [UNKNOWN] * (len(self._group) + 1)  # by depth
        self._loaded: set[int] = set()  # depths whose summary may show old load
        self.hold_down = HoldDown(context, "summary", self._summarise_load)
        self._listing: set[int] = set()  # depths whose group lies in a part that has split off
        self._held: set[int] = set()  # depths whose summary waits for its neighbours' elections
        self._open: dict[int, set[int]] = {}  # by depth: the scopes that its summary left unnamed
        self._patience = context.timers.new(self._stop_waiting)

    @property
    def busy(self) -> bool:
        return bool(self._held)

    def logical_node(self, depth: int) -> int:
        """What stands for this switch in a scope."""
        return self._context.node if depth == len(self._group) else self._leaders[depth + 1]

    def elect(self, view: View) -> bool:
        """Act on a complete view, and say whether its leader changed."""
        context, depth = self._context, view.depth
        if not self._group and not view.has_groups and self._leaders[0] == UNKNOWN:
            return False  # a flat network has no use for a leader
        former, leader = self._leaders[depth], winner(view.advertisers.values(), depth).switch
        self._leaders[depth] = leader
        leading = leader == context.node
        if leading != (former == context.node):
            context.emit(LeaderElected(context.now, context.node, self._group[:depth], leading))
        if leader != former:
            for port, neighbour in self._neighbours.up.items():
                if neighbour.depth == depth - 1:
                    self.introduce(port)
        if leading and depth:
            self._summarise(depth)
        else:
            self._held.discard(depth)
            self._open.pop(depth, None)
        # A summary from an earlier life can turn up in any scope, at any time.
        for scope in range(max(depth - 1, 0), min(depth + 1, len(self._group))):
            if self.logical_node(scope) != context.node:
                self._origination.withdraw_group(scope)
        return leader != former

    def notice_splits(self) -> None:
        """Within a part that has split off, every group lists its members."""
        split_off = False
        for depth in range(1, len(self._group) + 1):
            split_off = split_off or self._view(depth - 1).split_off
            if split_off != (depth in self._listing):
                self._listing ^= {depth}
                if self._can_summarise(depth):
                    self._summarise(depth)

    def introduce(self, port: int) -> None:
        """Tell a neighbour outside our group what stands for us in the scope that we share."""
        depth = self._neighbours.up[port].depth
        if depth < len(self._group) and self.logical_node(depth) != UNKNOWN:
            self._neighbours.send(port, Lineage(self.logical_node(depth)), topology=True)

    def load_changed(self, depth: int) -> None:
        if depth and self._leaders[depth] == self._context.node:
            self._loaded.add(depth)
            self.hold_down.ask()

    def describe(self) -> list[dict[str, object]]:
        return [
            {
                "group": ".".join(self._group[:depth]),
                "level": len(self._group) - depth + 1,
                "leader": None if leader == UNKNOWN else leader,
                "children": [ad.label for _, ad in sorted(self._view(depth).advertisers.items())],
            }
            for depth, leader in enumerate(self._leaders)
        ]

    def _can_summarise(self, depth: int) -> bool:
        return self._leaders[depth] == self._context.node and self._view(depth).complete

    def _summarise(self, depth: int, wait: bool = True) -> None:
        context, view = self._context, self._view(depth)
        named, unnamed = _scopes_of_links_out(view)
        if wait and self._awaits_elections(depth, named, unnamed):
            if not self._held:
                self._patience.set(context.now + context.settings.timers.hello)
            self._held.add(depth)
            return
        self._held.discard(depth)
        self._open[depth] = unnamed
        links, summary = summarise(view, context.config, depth in self._listing)
        candidates = group_candidates(view.advertisers.values(), depth, context.node)
        self._origination.advertise_group(depth - 1, links, summary, candidates)

    def _awaits_elections(self, depth: int, named: set[int], unnamed: set[int]) -> bool:
        """Whether a summary would be outdated as soon as more neighbours name their leaders.

        The scope above needs them all. Those of a higher scope are awaited once the first has
        come, but not by a first summary or by one that completes a scope: our own elections need
        those, and the neighbours may be waiting for ours.
        """
        is_needed = depth not in self._open or bool(self._open[depth] - unnamed)
        return depth - 1 in unnamed or (bool(named & unnamed) and not is_needed)

    def _stop_waiting(self) -> None:
        for depth in sorted(self._held, reverse=True):
            if self._can_summarise(depth):
                self._summarise(depth, wait=False)
        self._held.clear()

    def _summarise_load(self) -> None:
        self.hold_down.begin()
        # From the bottom up, since a new summary is new load in the scope above.
        for depth in range(len(self._group), 0, -1):
            if depth in self._loaded and self._can_summarise(depth):
                self._summarise(depth)
        self._loaded.clear()
        self.hold_down.cancel()


def _scopes_of_links_out(view: View) -> tuple[set[int], set[int]]:
    """The depths at which some neighbour has named its leader, and those at which some has not."""
    named: set[int] = set()
    unnamed: set[int] = set()
    for ad in view.nodes.values():
        for state in ad.links:
            if state.depth < view.depth:
                (unnamed if state.peer == UNKNOWN else named).add(state.depth)
    return named, unnamed
