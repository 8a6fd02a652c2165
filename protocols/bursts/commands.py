"""What an operator can ask about bursts."""

from qosnet.protocols.bursts.messages import MAX_PACKET_SIZE, Form, Preparation
from qosnet.protocols.core.records import Command
from qosnet.protocols.core.units import Duration, LinkId, NodeId, Rate, Size


class SendBurst(Command):
    """Goes by `virtual_path`, else by `route` and its `links`, else by the best-effort route."""

    burst: str
    destination: NodeId
    rate: Rate
    hold: Duration  # a long burst's is counted from the ACK
    route: tuple[NodeId, ...] = ()  # both ends included
    links: tuple[LinkId, ...] = ()
    form: Form = "long"
    packets: int = 0  # spread evenly over `hold`
    packet_size: Size = MAX_PACKET_SIZE
    virtual_path: str | None = None
    circuit: int | None = None  # the VCI; by default a free one


class OpenPath(Command):
    virtual_path: str
    destination: NodeId
    route: tuple[NodeId, ...] = ()
    links: tuple[LinkId, ...] = ()
    preparation: Preparation = Preparation()


class ClosePath(Command):
    virtual_path: str


class ExchangeLoads(Command):
    """Starts the exchange of neighbour loads, as the first burst would."""
