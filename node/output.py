"""What a switch hands to whoever drives it."""

from msgspec import Struct

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.tables import Tables


class Output(Struct, gc=False):
    """All that came of the inputs since the last poll. Pass the events on before the datagrams."""

    events: list[Event]
    datagrams: list[tuple[int, bytes]]  # with the port
    # The type of each message sent for the first time, "ack" for each datagram that has none,
    # and "retransmission" for each that is sent again.
    types: list[str]
    tables: Tables | None  # if they changed
    deadline: int | None  # poll again by then


class Status(Struct):
    """Enough to tell from outside whether a network has converged, or settled."""

    adjacent: dict[int, int]  # port -> neighbour
    busy: bool  # as in the Busy event
    busy_with: tuple[str, ...]  # the protocols that are, by name
    activity: int  # grows with each piece of routing work: equal twice means none in between
    signalling: bool  # a call or burst is under way, a lease runs, or a message is unacknowledged
    malformed: int  # datagrams and messages dropped as malformed or foreign
    unknown: int  # messages of protocols that this switch does not run
    counters: dict[str, int]  # of users' protocols, by PROTOCOL.COUNTER
