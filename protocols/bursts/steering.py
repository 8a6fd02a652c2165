"""The bypass algorithm: where a source-routed packet goes from this switch."""

from collections.abc import Container, Iterator
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from qosnet.protocols.bursts.events import BurstObstructed
from qosnet.protocols.bursts.messages import MAX_HOPS, BurstReserve, PathSetup, Routed
from qosnet.protocols.bursts.segments import LocalTables, Segment
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.messages import UNKNOWN
from qosnet.protocols.linkstate.router import Router

Packet = TypeVar("Packet", bound=Routed)
Explicit = TypeVar("Explicit", bound=Routed | PathSetup)


class RefusedError(Exception):
    """A packet can go no further."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


class Bypass(NamedTuple):
    """A local segment that stands in for the next `skipped` links of a route."""

    segment: Segment
    nodes: tuple[int, ...]
    skipped: int

    @property
    def kind(self) -> str:
        """The paper's type: a is a direct link, b is as long, and c goes around one link."""
        if len(self.segment) == 1:
            return "a"
        return "b" if self.skipped == 2 else "c"


class Steering:
    def __init__(
        self, context: Context, neighbours: Neighbours, router: Router, tables: LocalTables
    ) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._neighbours = neighbours
        self._router = router
        self._tables = tables

    def extend(self, packet: Explicit) -> Explicit:
        """Where the route ends short of the destination, add as much as this switch can see.

        The switch beyond the border of its peer group is UNKNOWN until the packet gets there.
        """
        if packet.hop < len(packet.links):
            return packet
        node, router = self._context.node, self._router
        arcs = [] if packet.destination == node else router.segment(packet.destination) or []
        if (packet.destination != node and not arcs) or packet.hop + len(arcs) >= MAX_HOPS:
            raise RefusedError("unreachable")
        known = router.tables.best_effort.nodes
        ahead = tuple(arc.head if arc.head in known else UNKNOWN for arc in arcs)
        links = packet.links + tuple(arc.link for arc in arcs)
        changes = {"route": packet.route + ahead, "links": links}
        if isinstance(packet, Routed) and packet.planned:
            changes["planned"] = (*packet.planned[:-1], node, *ahead)
        return replace(packet, **changes)

    def steer(
        self,
        packet: Packet,
        rate: int,
        *,
        usable: bool = True,
        prepared: Container[Bypass] | None = None,
    ) -> Packet:
        """The packet, with a route whose next link has room for `rate`.

        `usable` is false if the caller knows the next link to be blocked. A virtual path may only
        take the bypasses that are `prepared`.
        """
        hop = packet.hop
        segment = packet.links[hop : hop + 2]
        cause = self._obstacle(packet, rate, usable)
        if cause is None and (
            self._settings.bypass != "eager" or self._tables.available(segment) >= rate
        ):
            return packet
        if self._may_deflect(packet):
            for bypass in self.bypasses(packet.route[hop:], segment):
                if (
                    (cause is not None or bypass.skipped == 2)
                    and (cause is None or bypass.segment[0] != segment[0])
                    and (prepared is None or bypass in prepared)
                    and self._tables.available(bypass.segment) >= rate
                    and (deflected := self._deflect(packet, bypass))
                ):
                    self._tell(packet, rate, cause or "bandwidth", bypass.kind, not cause)
                    return deflected
        if cause is not None:
            self._tell(packet, rate, cause, "", False)
            raise RefusedError(cause)
        return packet  # only the second link is blocked, and the next switch may get around it

    def prefer(self, packet: Packet, rate: int) -> Packet | None:
        """A short burst's packet on the preferred segment, if that is another and has room."""
        if self._settings.bypass != "eager" or not self._may_deflect(packet):
            return None
        segment = packet.links[packet.hop : packet.hop + 2]
        choice = self._tables.follow(segment)
        nodes = self._tables.nodes(choice)
        if choice == segment or nodes is None or self._tables.available(choice) < rate:
            return None
        bypass = Bypass(choice, nodes, len(segment))
        if deflected := self._deflect(packet, bypass):
            free = self._tables.available(segment)
            cause = "bandwidth" if free < rate else "narrower"
            cause = cause if segment[0] in self._neighbours.up else "link_down"
            self._tell(packet, rate, cause, bypass.kind, free < self._tables.available(segment[:1]))
        return deflected

    def bypasses(self, route: tuple[int, ...], segment: Segment) -> list[Bypass]:
        """Every bypass of a route's first segment: types a, b, c, and the widest of each first."""
        return sorted(
            self._alternatives(route, segment),
            key=lambda way: (-way.skipped, len(way.segment), -self._tables.available(way.segment)),
        )

    def permits(self, nodes: tuple[int, ...]) -> bool:
        """No prohibited turn lies on this walk. Where any is prohibited, so are U-turns."""
        prohibited = self._router.prohibited
        own = self._context.config.prohibited_turns
        if not prohibited and not own and self._context.settings.turns == "none":
            return True
        return not any(
            a == c or (a, b, c) in prohibited or (b == self._context.node and (a, c) in own)
            for a, b, c in zip(nodes, nodes[1:], nodes[2:], strict=False)
        )

    def _alternatives(self, route: tuple[int, ...], segment: Segment) -> Iterator[Bypass]:
        tables = self._tables
        for skipped in range(1, len(segment) + 1):
            original = segment[:skipped]
            # The table knows better: a route does not name the switch beyond a group's border.
            end = (tables.nodes(original) or route[1 : skipped + 1])[-1]
            for other in tables.hosts.get(end, ()):
                if other != original and (nodes := tables.nodes(other)):
                    yield Bypass(other, nodes, skipped)

    def _obstacle(self, packet: Routed, rate: int, usable: bool) -> str | None:
        hop = packet.hop
        port = packet.links[hop]
        neighbour = self._neighbours.up.get(port)
        if neighbour is None:
            return "link_down"
        if hop and not self.permits((packet.route[hop - 1], self._context.node, neighbour.node)):
            return "turn"
        return None if usable and self._tables.available((port,)) >= rate else "bandwidth"

    def _tell(self, packet: Routed, rate: int, cause: str, bypass: str, is_second: bool) -> None:
        """Of reservations only, as unreserved packets are too many."""
        if isinstance(packet, BurstReserve):
            context, segment = self._context, packet.links[packet.hop : packet.hop + 1 + is_second]
            tail = self._neighbours.up[segment[0]].node if len(segment) > 1 else context.node
            figures = segment[-1], tail, rate, max(0, self._tables.available(segment)), bypass
            context.emit(BurstObstructed(context.now, context.node, packet.burst, cause, *figures))

    def _may_deflect(self, packet: Routed) -> bool:
        return (
            self._settings.bypass != "off"
            and len(packet.bypasses) < self._settings.deflections
            and len(packet.route) < MAX_HOPS
        )

    def _deflect(self, packet: Packet, bypass: Bypass) -> Packet | None:
        """The packet with its route rewritten, unless that makes a prohibited turn."""
        hop = packet.hop
        rejoin = hop + bypass.skipped
        route = packet.route[: hop + 1] + bypass.nodes + packet.route[rejoin + 1 :]
        if not self.permits(route[max(hop - 1, 0) : hop + len(bypass.nodes) + 2]):
            return None
        return replace(
            packet,
            route=route,
            links=packet.links[:hop] + bypass.segment + packet.links[rejoin:],
            bypasses=packet.bypasses + bypass.kind,
            planned=packet.planned or packet.route,
        )
