"""Says where and why a burst was deflected."""

from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.protocols.bursts.events import BurstDeflected
from qosnet.topologies.model import Topology


def deflection_reason(topology: Topology, reservations: Reservations, event: BurstDeflected) -> str:
    return f"{topology.nodes[event.node].name} took a bypass of type {event.bypasses[-1]}."
