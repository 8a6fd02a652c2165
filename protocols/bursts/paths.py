"""Virtual paths with prepared bypasses: their signalling, and the tables that switch their cells.

A virtual path is a tree rooted at its end. A switch keeps its part for as long as any branch
leads into it, so the path outlives a failure that a bypass gets around. A branch over a link that
comes back is set up again by its upstream end.
"""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.bursts.events import BypassPrepared, PathOpened
from qosnet.protocols.bursts.holds import HoldId, hold_id
from qosnet.protocols.bursts.messages import (
    MAX_BYPASSES,
    SECONDARY,
    BurstReserve,
    PathConnect,
    PathRelease,
    PathSetup,
)
from qosnet.protocols.bursts.segments import LocalTables
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.bursts.steering import Bypass, RefusedError, Steering
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours

MAX_LABELS = 16_384

Label = tuple[int | None, int]  # a port, or None at the start of the path, and a primary VPI


class Branch(Struct):
    """A way out of this switch."""

    port: int
    setup: PathSetup  # as sent, with the VPI on that link
    bypass: Bypass | None = None
    ready: bool = False


class Circuit(Struct, frozen=True):
    """An entry of the BypassTable: the way that the present burst of one VC has reserved."""

    hold: HoldId
    branch: Branch | None  # None if it was refused


class Crossing(Struct):
    """This switch's part of one virtual path. `route` and `links` are what lies ahead."""

    setup: PathSetup
    route: tuple[int, ...]
    links: tuple[int, ...]
    inputs: dict[Label, bool] = {}  # whether each has been sent its PathConnect
    branches: list[Branch] = []  # the primary first; none at the end of the path
    circuits: dict[int, Circuit] = {}


class VirtualPaths:
    def __init__(
        self,
        context: Context,
        neighbours: Neighbours,
        steering: Steering,
        tables: LocalTables,
        opened: Callable[[], None],
    ) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._neighbours = neighbours
        self._steering = steering
        self._tables = tables
        self._opened = opened
        self._vpi = 0
        self._outputs: dict[Label, tuple[Crossing, Branch]] = {}
        self._circuits: dict[HoldId, tuple[Crossing, int]] = {}
        self._crossings: dict[tuple[int, int, int, int | None], Crossing] = {}
        self.inputs: dict[Label, Crossing] = {}

    def new_vpi(self) -> int:
        self._vpi += 2
        return self._vpi

    def find(self, in_port: int | None, vpi: int) -> Crossing | None:
        return self.inputs.get((in_port, vpi & ~SECONDARY))

    def is_open(self, vpi: int) -> bool:
        """A path that starts here has been connected."""
        crossing = self.find(None, vpi)
        return crossing is not None and crossing.inputs[None, vpi]

    def setup(self, in_port: int | None, setup: PathSetup) -> None:
        label = (in_port, setup.vpi)
        self._remove_input(label)
        if len(self.inputs) >= MAX_LABELS:
            return
        crossing = self._crossings.get(_identity(setup))
        if crossing is None:
            try:
                crossing = self._build(setup)
            except RefusedError:
                return  # never connected, so the start of the path refuses its bursts
        crossing.inputs[label] = False
        self.inputs[label] = crossing
        self._connect_inputs(crossing)

    def connect(self, port: int, message: PathConnect) -> None:
        if (port, message.vpi) not in self._outputs:
            return
        crossing, branch = self._outputs[port, message.vpi]
        if branch.bypass is not None and not branch.ready:
            now, node, way = self._context.now, self._context.node, branch.bypass
            name = crossing.setup.virtual_path
            self._context.emit(
                BypassPrepared(now, node, name, way.kind, (node, *way.nodes), way.segment)
            )
        branch.ready = True
        self._connect_inputs(crossing)

    def release(self, in_port: int | None, message: PathRelease) -> None:
        self._remove_input((in_port, message.vpi))

    def steer(self, in_port: int | None, vpi: int, request: BurstReserve) -> BurstReserve:
        """Choose a reservation cell's way, and note it for the VC's data cells."""
        crossing = self.find(in_port, vpi)
        if crossing is None:
            raise RefusedError("no_path")
        hop = request.hop
        planned = crossing.setup.route
        if not crossing.branches:
            return replace(request, planned=planned if request.bypasses else ())
        identity = hold_id(request)
        self._circuits[identity] = (crossing, request.vci)
        crossing.circuits[request.vci] = Circuit(identity, None)
        primary = crossing.branches[0]
        ready = {way.bypass: way for way in crossing.branches[1:] if way.ready and way.bypass}
        ahead = replace(
            request,
            route=request.route[:hop] + crossing.route,
            links=request.links[:hop] + crossing.links,
            planned=planned,
        )
        steered = self._steering.steer(ahead, request.rate, usable=primary.ready, prepared=ready)
        branch, secondary = primary, vpi & SECONDARY
        if steered is not ahead:
            branch = next(
                way
                for bypass, way in ready.items()
                if steered.links[hop:] == bypass.segment + crossing.links[bypass.skipped :]
            )
            secondary = SECONDARY
        crossing.circuits[request.vci] = Circuit(identity, branch)
        return replace(
            steered,
            route=steered.route[: hop + 2],
            links=steered.links[: hop + 1],
            vpi=branch.setup.vpi | secondary,
        )

    def forget(self, identity: HoldId) -> None:
        """A reservation has ended. Its VC may already carry the next burst."""
        if identity in self._circuits:
            crossing, vci = self._circuits.pop(identity)
            if vci in crossing.circuits and crossing.circuits[vci].hold == identity:
                del crossing.circuits[vci]

    def neighbour_up(self, port: int) -> None:
        for _, branch in self._outputs.values():
            if branch.port == port:
                self._neighbours.send(port, branch.setup)

    def neighbour_down(self, port: int) -> None:
        for label in [label for label in self.inputs if label[0] == port]:
            self._remove_input(label)
        for crossing, branch in list(self._outputs.values()):
            if branch.port == port:
                branch.ready = False
                self._connect_inputs(crossing)

    def prepare_bypasses(self) -> None:
        """Add those that have come into view, as after a restart."""
        for crossing in self._crossings.values():
            self._prepare(crossing)

    def _build(self, setup: PathSetup) -> Crossing:
        node, hop = self._context.node, setup.hop
        if setup.onward is None:
            setup = self._steering.extend(setup)
            crossing = Crossing(setup, setup.route[hop:], setup.links[hop:])
            onward = replace(setup, hop=hop + 1)
        else:
            links = (setup.onward, *setup.links[hop:])
            crossing = Crossing(setup, (node, *setup.route[hop:]), links)
            onward = replace(setup, onward=None)
        self._crossings[_identity(setup)] = crossing
        if crossing.links:
            self._add_branch(crossing, crossing.links[0], onward, None)
            self._prepare(crossing)
        return crossing

    def _prepare(self, crossing: Crossing) -> None:
        setup = crossing.setup
        if setup.onward is not None or self._settings.bypass == "off":
            return
        limit = setup.preparation.per_link
        limit = MAX_BYPASSES if limit is None else min(limit, MAX_BYPASSES)
        segment = crossing.links[:2]
        for bypass in self._steering.bypasses(crossing.route, segment):
            if len(crossing.branches) > limit:
                return
            skipped = bypass.skipped
            walk = (crossing.route[0], *bypass.nodes, *crossing.route[skipped + 1 : skipped + 2])
            if (
                self._tables.fullness(segment[:skipped]) >= setup.preparation.least_load
                and self._steering.permits(walk)
                and all(branch.bypass != bypass for branch in crossing.branches)
            ):
                onward = bypass.segment[1] if len(bypass.segment) == 2 else None
                detour = replace(setup, hop=setup.hop + skipped, onward=onward)
                self._add_branch(crossing, bypass.segment[0], detour, bypass)

    def _add_branch(
        self, crossing: Crossing, port: int, setup: PathSetup, bypass: Bypass | None
    ) -> None:
        branch = Branch(port, replace(setup, vpi=self.new_vpi()), bypass)
        crossing.branches.append(branch)
        self._outputs[port, branch.setup.vpi] = (crossing, branch)
        if port in self._neighbours.up:
            self._neighbours.send(port, branch.setup)

    def _connect_inputs(self, crossing: Crossing) -> None:
        """Tell upstream once the primary stands, or a bypass where the primary is out of use."""
        branches = crossing.branches
        if branches and not branches[0].ready:
            bypassed = any(branch.ready for branch in branches)
            if not bypassed or self._tables.available(crossing.links[:2]):
                return
        name = crossing.setup.virtual_path
        for (port, vpi), connected in list(crossing.inputs.items()):
            if connected:
                continue
            crossing.inputs[port, vpi] = True
            if port is None:
                self._context.emit(PathOpened(self._context.now, self._context.node, name))
                self._opened()
            else:
                self._neighbours.send(port, PathConnect(name, vpi))

    def _remove_input(self, label: Label) -> None:
        crossing = self.inputs.pop(label, None)
        if crossing is None:
            return
        del crossing.inputs[label]
        if crossing.inputs:
            return
        del self._crossings[_identity(crossing.setup)]
        for branch in crossing.branches:
            del self._outputs[branch.port, branch.setup.vpi]
            if branch.port in self._neighbours.up:
                release = PathRelease(crossing.setup.virtual_path, branch.setup.vpi)
                self._neighbours.send(branch.port, release)


def _identity(setup: PathSetup) -> tuple[int, int, int, int | None]:
    return (setup.route[0], setup.token, setup.hop, setup.onward)
