"""What a switch reports about peer groups and advertisements."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import Duration, GroupPath


class LeaderElected(Event):
    """This switch now leads its instance of a peer group, or has stopped leading it."""

    group: GroupPath
    leading: bool


class AdvertisementLapsed(Event):
    """One that routes went by had aged out, and its refresh has only now arrived."""

    origin: str
    missed: Duration
