"""The messages of the link layer. Each protocol above keeps its own in its folder."""

from qosnet.protocols.core.records import Message
from qosnet.protocols.core.units import GroupPath


class Hello(Message):
    name: str
    group: GroupPath = ()
    # Asks for a hello in return: the sender has heard nothing for a while.
    probe: bool = False


class Fragment(Message):
    """A piece of a message too large for one datagram. The channel keeps the pieces in order."""

    data: bytes
    last: bool = False
