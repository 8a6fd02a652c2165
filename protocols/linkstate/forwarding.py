"""Hop-by-hop tables among peer groups.

A packet takes the lightest path, through the summaries, to the nearest switch that they name in
the smallest group around its destination. A span is a real path and never looks lighter than it
is, so under a built-in weight each switch finds the rest of the way no heavier than the one
before it did, and no packet returns. `guarded` serves all other weights.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from qosnet.protocols.core.members import Members
from qosnet.protocols.core.tables import GroupRoute, Table
from qosnet.protocols.linkstate import guarded
from qosnet.protocols.linkstate.layers import Layers
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.graph import Arc
from qosnet.protocols.routing.lightest import SHORTCUTS
from qosnet.protocols.routing.weights import PathWeight

# The port towards the nearest of some switches, in the layer of some depth.
_Towards = Callable[[int, Sequence[int]], int | None]


class _Routes(NamedTuple):
    """In the order in which they are tried."""

    switches: list[GroupRoute]
    lists: list[GroupRoute]
    prefixes: list[GroupRoute]


class Forwarder:
    """For one state of the views, of which the last is the switch's own."""

    def __init__(self, views: Sequence[View], directory: Mapping[tuple[str, ...], Members]) -> None:
        self._views = tuple(views)
        self._directory = directory
        self._layers = Layers(views)
        self._tables: dict[tuple[int, type], Table] = {}

    def table(self, switch: int, weight: PathWeight) -> Table:
        """Of any switch of our own group, since all have the same views."""
        if (switch, type(weight)) not in self._tables:
            known = switch in self._layers.states[-1]
            table = self._build(switch, self._search(switch, weight)) if known else Table()
            self._tables[switch, type(weight)] = table
        return self._tables[switch, type(weight)]

    def segment(self, destination: int, weight: PathWeight) -> list[Arc] | None:
        """The way through the tables, as far as the first link out of our own group."""
        own, layers = self._views[-1], self._layers
        arcs: list[Arc] = []
        at = own.me
        while at != destination and at in own.nodes and own.nodes[at].summary is None:
            port = self.table(at, weight).lookup(destination)
            if port is None or len(arcs) == len(own.nodes):
                return None
            arcs.append(next(a for _, a in layers.steps[layers.states[-1][at]] if a.link == port))
            at = arcs[-1].head
        return arcs if arcs or at == destination else None

    def _search(self, switch: int, weight: PathWeight) -> _Towards:
        layers = self._layers
        origin = layers.states[-1][switch]
        first_steps, shortcut = layers.steps[origin], SHORTCUTS.get(type(weight))
        labels = shortcut(layers.steps, origin) if shortcut else {}

        def towards(depth: int, switches: Sequence[int]) -> int | None:
            targets = [layers.states[depth][each] for each in switches]
            if shortcut is None:
                step = guarded.first_step(layers, origin, depth, targets, weight)
                return step[1].link if step else None
            found = [labels[state] for state in targets if state in labels and state != origin]
            return first_steps[min(found) % len(first_steps)][1].link if found else None

        return towards

    def _build(self, switch: int, towards: _Towards) -> Table:
        table, routes = Table(), _Routes([], [], [])
        for view in reversed(self._views):
            me = switch if view is self._views[-1] else view.me
            for node in sorted(view.nodes.keys() - {me}):
                port = towards(view.depth, self._layers.named[view.depth][node])
                if port is not None and view.nodes[node].summary is None:
                    table.nodes.setdefault(node, port)
                elif port is not None:
                    self._add_group(routes, view, node, port, towards)
        table.groups = [route for kind in routes for route in kind]
        return table

    def _add_group(
        self, routes: _Routes, view: View, node: int, port: int, towards: _Towards
    ) -> None:
        """The group's route, and those for its children and named switches where they differ."""
        ad = view.nodes[node]
        assert ad.summary is not None
        group, named = (*ad.scope, ad.summary.group), self._layers.named[view.depth][node]
        ports = dict.fromkeys(named, port)
        if node in view.listed:
            routes.lists.append(GroupRoute(group, view.listed[node], port))
        elif view.prefix_holder(ad.summary.group) == node:
            for child in ad.summary.children:
                inside = [each for each in child.switches if each in ports]
                way = towards(view.depth, inside)
                if way is not None and way != port:
                    routes.prefixes.extend(self._prefix((*group, child.group), way))
                    ports |= dict.fromkeys(inside, way)
            routes.prefixes.extend(self._prefix(group, port))
        else:
            return  # it has split off, and is about to say who is in it
        for each, usual in ports.items():
            way = towards(view.depth, (each,))
            if way is not None and way != usual:
                routes.switches.append(GroupRoute(group, ((each, each),), way))

    def _prefix(self, group: tuple[str, ...], port: int) -> Iterator[GroupRoute]:
        if group in self._directory:
            yield GroupRoute(group, self._directory[group], port)
