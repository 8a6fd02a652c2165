"""A switch's link state, as a proxy uses it to route from its host."""

from copy import copy
from typing import Any

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.linkstate.messages import CONFIGURED, Advertisement, LinkState
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.graph import ARC_FIGURES, Arc, Graph, Scheduler


class HostRouter(Router):
    """The switch's router, but that the lowest view is the host's.

    In a switch's views no arc leaves a host, so no route passes through one. This adds the uplink.
    """

    def __init__(self, router: Router, context: Context, ledger: Ledger, switch: Context) -> None:
        self._router = router
        self._host = context
        self._uplink_ledger = ledger
        self._switch = switch
        (self._port,) = context.ports
        self._built_on: object = None
        self._graph: Graph
        self._own_changes = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._router, name)

    def view(self, depth: int) -> View:
        theirs, config = self._router.view(depth), self._host.config
        if depth < len(config.group) or not theirs.nodes:
            return theirs
        view = copy(theirs)
        vars(view).pop("borders", None)
        states = self._uplink()
        buffer = self._uplink_ledger.free_buffer
        ad = Advertisement(
            config.node, 0, 0, 0, "host", states, config.group, config.name, config.c, config.d
        )
        ad.buffer = buffer
        view.me, view.nodes = config.node, theirs.nodes | {config.node: ad}
        view.graph = self._with_uplink(theirs.graph, states, Scheduler(config.c, config.d, buffer))
        return view

    def segment(self, destination: int) -> list[Arc] | None:
        onward = self._router.segment(destination)
        uplink = [self._arc(state) for state in self._uplink()]
        return uplink + onward if uplink and onward is not None else None

    def _uplink(self) -> tuple[LinkState, ...]:
        if self._port not in self._switch.hosts:
            return ()
        config = self._host.ports[self._port]
        state = LinkState(
            link=self._port,
            border=self._host.node,
            peer=self._switch.node,
            depth=len(self._host.config.group),
            residual=self._uplink_ledger.visible_residual(self._port),
            **{name: getattr(config, name) for name in CONFIGURED},
        )
        return (state,)

    def _arc(self, state: LinkState) -> Arc:
        figures = (getattr(state, name) for name in ARC_FIGURES)
        return Arc(state.link, state.border, state.peer, *figures)

    def _with_uplink(self, theirs: Graph, states: tuple[LinkState, ...], own: Scheduler) -> Graph:
        """It shares the switch's arcs, and with them their load."""
        host = self._host.node
        basis = (theirs, self._host.ports[self._port], len(states))
        if basis != self._built_on:
            self._built_on = basis
            arcs = [*theirs.arcs, *map(self._arc, states)]
            names = {**theirs.names, host: self._host.config.name}
            self._graph = Graph(theirs.nodes | {host: own}, arcs, theirs.prohibited, names)
            self._graph.extends = theirs
        graph = self._graph
        graph.nodes.update(theirs.nodes)
        graph.nodes[host] = own
        for arc, state in zip(graph.out[host], states, strict=True):
            self._own_changes += arc.residual != state.residual
            arc.residual = state.residual
        graph.residual_changes = theirs.residual_changes + self._own_changes
        return graph
