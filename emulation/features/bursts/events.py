"""What the conductor did about bursts."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import Duration, NodeId, Rate, Time


class BurstOffered(Event):
    """`node` is the source. `due` is the time that the scenario gave it."""

    burst: str
    destination: NodeId
    rate: Rate
    hold: Duration
    form: str
    virtual_path: str | None
    due: Time
