"""All of a switch's scopes as one graph, with a layer of states for each.

A layer has a state for each switch that its scope's advertisements name. A link out of the scope
leads to a higher layer, and nothing leads back down: the switches out there know our group only
by its summary, and a route must count on no more than they do.
"""

from collections.abc import Sequence
from functools import cached_property

from qosnet.protocols.linkstate.skeleton import named_switches
from qosnet.protocols.linkstate.spans import Way, directions
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.graph import ARC_FIGURES, Arc
from qosnet.protocols.routing.turnnet import Step, reversed_steps


class Layers:
    """States are numbered from the lowest layer up. `views` go from the top down."""

    def __init__(self, views: Sequence[View]) -> None:
        self.steps: list[list[Step]] = []
        self.states: list[dict[int, int]] = [{} for _ in views]  # by depth, then by switch
        self.extent = [range(0) for _ in views]  # each layer's states, those within spans too
        self.named = [{n: named_switches(ad) for n, ad in view.nodes.items()} for view in views]
        for view in reversed(views):
            first = len(self.steps)
            self._add_layer(view)
            self.extent[view.depth] = range(first, len(self.steps))
        for view in views:
            self._add_links(view, views)
        for steps in self.steps:
            steps.sort()  # which breaks ties as in a flat network

    @cached_property
    def steps_back(self) -> list[list[Step]]:
        return reversed_steps(self.steps)

    def _new_state(self) -> int:
        self.steps.append([])
        return len(self.steps) - 1

    def _add_layer(self, view: View) -> None:
        states = self.states[view.depth]
        for switch in sorted({s for named in self.named[view.depth].values() for s in named}):
            states[switch] = self._new_state()
        for ad in view.nodes.values():
            for span in ad.summary.spans if ad.summary else ():
                for way in directions(span):
                    self._add_way(way, states[way.tail], states[way.head])

    def _add_way(self, way: Way, tail: int, head: int) -> None:
        """An arc for each hop, all as narrow as the narrowest, so it never looks too light."""
        steps, inner = self.steps, way.hops - 1
        delay, weight = way.delay // way.hops, way.weight // way.hops or 1
        ends = (way.link, way.tail, way.head, way.capacity)
        if inner:
            arc, first = Arc(*ends, delay, way.capacity, weight), len(steps)
            steps[tail].append((first, arc))
            steps += [[(state, arc)] for state in range(first + 1, first + inner)]
            tail = self._new_state()
        rest = max(way.weight - inner * weight, 1)
        steps[tail].append((head, Arc(*ends, way.delay - inner * delay, way.capacity, rest)))

    def _add_links(self, view: View, views: Sequence[View]) -> None:
        for node, ad in view.nodes.items():
            for state in ad.links:
                if state.depth > view.depth:
                    continue
                scope = views[state.depth]
                arc = scope.graph.arc(state.link, node if scope is view else scope.me)
                if arc is None:
                    continue
                far = scope.borders[arc.link, arc.head]
                tail = self.states[view.depth].get(state.border)
                head = self.states[scope.depth].get(far)
                if tail is not None and head is not None:
                    figures = (getattr(state, name) for name in ARC_FIGURES)
                    self.steps[tail].append((head, Arc(arc.link, state.border, far, *figures)))
