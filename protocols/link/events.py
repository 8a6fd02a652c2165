"""What a switch reports about its neighbours."""

from qosnet.protocols.core.records import Event
from qosnet.protocols.core.units import LinkId, NodeId


class Adjacency(Event):
    port: LinkId
    neighbour: NodeId
    up: bool
