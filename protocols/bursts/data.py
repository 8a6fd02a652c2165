"""The packets and cells of bursts: how a switch passes them on, and counts those that end at it."""

from contextlib import suppress
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.bursts.events import BurstDelivered
from qosnet.protocols.bursts.holds import Hold, HoldId, Recent, course, hold_id
from qosnet.protocols.bursts.messages import SECONDARY, BurstCell, BurstData
from qosnet.protocols.bursts.meter import Meter
from qosnet.protocols.bursts.paths import VirtualPaths
from qosnet.protocols.bursts.steering import RefusedError, Steering
from qosnet.protocols.core import wire
from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours

_REPORT_AFTER = 20 * MILLISECOND


class _Tally(Struct):
    seen: int = 0  # a bit for each sequence number
    most_deflected: BurstData | None = None
    # Since the last report.
    packets: int = 0
    reordered: int = 0


class Sink:
    """Counts each packet once, and reports in batches."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._tallies: Recent[tuple[int, int], _Tally] = Recent()
        self.unreported = 0

    def deliver(self, source: int, packet: BurstData | BurstCell) -> None:
        tally = self._tallies.get((source, packet.token))
        if tally is None:
            tally = _Tally()
            self._tallies.add((source, packet.token), tally)
        later = tally.seen >> packet.sequence
        if later & 1:
            return
        if not tally.packets:
            self.unreported += 1
            report = partial(self._report, packet.burst, tally)
            self._context.timers.at(self._context.now + _REPORT_AFTER, report)
        tally.seen |= 1 << packet.sequence
        tally.packets += 1
        tally.reordered += bool(later)
        known = tally.most_deflected
        if isinstance(packet, BurstData) and (
            known is None or len(packet.bypasses) > len(known.bypasses)
        ):
            tally.most_deflected = packet

    def _report(self, burst: str, tally: _Tally) -> None:
        context = self._context
        way = course(tally.most_deflected) if tally.most_deflected else (burst, (), (), (), "")
        context.emit(
            BurstDelivered(context.now, context.node, *way, tally.packets, tally.reordered)
        )
        tally.packets = tally.reordered = 0
        self.unreported -= 1


class Forwarding:
    """What cannot go on is discarded, and shows as lost at the destination."""

    def __init__(
        self,
        context: Context,
        neighbours: Neighbours,
        steering: Steering,
        meter: Meter,
        paths: VirtualPaths,
        holds: dict[HoldId, Hold],
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._steering = steering
        self._meter = meter
        self._paths = paths
        self._holds = holds
        self.sink = Sink(context)

    def packet(self, packet: BurstData) -> None:
        if packet.hop == len(packet.links) and packet.destination == self._context.node:
            self.sink.deliver(packet.route[0], self._steering.extend(packet))
        elif packet.form == "unreserved":
            with suppress(RefusedError):
                self._unreserved(self._steering.extend(packet))
        elif packet.form == "long":
            self._pass_on(packet)
        elif hold := self._reserved(hold_id(packet)):
            way = hold.request
            self._pass_on(replace(packet, route=way.route, links=way.links, bypasses=way.bypasses))

    def cell(self, in_port: int | None, cell: BurstCell) -> None:
        crossing = self._paths.find(in_port, cell.vpi)
        if crossing is None:
            return
        if not crossing.branches:
            self.sink.deliver(cell.source, cell)
            return
        branch = crossing.branches[0]
        secondary = cell.vpi & SECONDARY
        circuit = crossing.circuits.get(cell.vci)
        if circuit is None:
            # The reservation cell was lost: the burst takes its chance on the primary route.
            if not self._meter.admit(branch.port, len(cell.payload)):
                return
        elif circuit.branch is None or not self._reserved(circuit.hold):
            return
        elif secondary:
            branch = circuit.branch
        self._neighbours.send_direct(branch.port, replace(cell, vpi=branch.setup.vpi | secondary))

    def _reserved(self, identity: HoldId) -> Hold | None:
        hold = self._holds.get(identity)
        return hold if hold is not None and hold.key is not None else None

    def _unreserved(self, packet: BurstData) -> None:
        size = len(packet.payload)
        room = self._meter.has_room(packet.links[packet.hop], size)
        # The buffer decides what the next link takes, not the load, of which this burst is a part.
        packet = self._steering.prefer(packet, 1) or self._steering.steer(
            packet, 0 if room else 1, usable=room
        )
        if self._meter.admit(packet.links[packet.hop], size):
            self._pass_on(packet)

    def _pass_on(self, packet: BurstData) -> None:
        hop = packet.hop
        if hop == len(packet.links):
            return
        packet = replace(packet, hop=hop + 1)
        # A long route takes its room from the payload, since fragments would need the channel.
        if (excess := len(wire.encode(packet)) - wire.MAX_PAYLOAD) > 0:
            packet.payload = packet.payload[excess:]
        self._neighbours.send_direct(packet.links[hop], packet)
