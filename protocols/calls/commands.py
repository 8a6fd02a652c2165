"""What an operator can ask about calls."""

from typing import Literal

from qosnet.protocols.core.preemption import LOWEST
from qosnet.protocols.core.records import Command
from qosnet.protocols.core.units import Duration, GroupPath, LinkId, NodeId, Rate, Size

Protection = Literal["none", "local", "path"]


class PlaceCall(Command):
    call: str
    destination: NodeId
    rate: Rate
    group: GroupPath = ()  # the destination's
    burst: Size = 0
    max_delay: Duration | None = None
    max_hops: int | None = None
    fixed_rate: bool = False
    hold: Duration | None = None  # counted from the first CONNECT; the source then releases it
    flow_port: int | None = None  # the destination port of the traffic that rides the call
    serial: int = 0  # how many earlier calls had this id
    peak: Rate | None = None
    max_packet: Size = 0
    source_port: int = 0  # for either port, 0 is any
    two_way: bool = False
    priority: int = LOWEST
    protect: Protection = "none"
    patient: bool = False
    # An explicit route.
    path: tuple[NodeId, ...] = ()
    links: tuple[LinkId, ...] = ()


class ModifyCall(Command):
    """Given to the source, which waits until the call is up. One that is over is left alone."""

    call: str
    rate: Rate


class ReleaseCall(Command):
    """Given to either end. A destination that does not hold the call ends it when it comes."""

    call: str
    serial: int = 0


class StopRetrying(Command):
    """From now on only a change of the topology repeats a try for a route or a backup."""
