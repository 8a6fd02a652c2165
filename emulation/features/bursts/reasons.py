"""Says where and why a burst was deflected or refused."""

from qosnet.emulation.features.calls.wording import apart, way
from qosnet.protocols.bursts.events import BurstCourse, BurstObstructed
from qosnet.topologies.model import Topology
from qosnet.topologies.text.units import human_rate


def obstruction(topology: Topology, event: BurstObstructed, burst: str = "it") -> str:
    switch, link = topology.nodes[event.node].name, way(topology, event.link, event.tail)
    needed, free = apart(event.rate, event.free, human_rate)
    why = {
        "bandwidth": f"it needs {needed}, and {link} has {free} free",
        "narrower": f"{link} has {free} free, and another way has more",
        "link_down": f"{link} is down",
        "turn": f"the turn into {link} is prohibited",
    }[event.cause]
    if event.tail != event.node and event.cause == "bandwidth":
        why += f", by {topology.nodes[event.tail].name}'s last report"
    if event.bypass:
        return f"{switch} deflected {burst}: {why}."
    return f"{switch} had no bypass for {burst}: {why}."


def parting(topology: Topology, course: BurstCourse) -> str:
    """Unreserved packets are deflected one by one, and only their way tells of it."""
    pairs = list(zip(course.path, course.planned, strict=False))
    hop = next((at for at, (taken, planned) in enumerate(pairs) if taken != planned), 0)
    if not hop or course.planned[hop] < 0:
        return ""
    switch, planned = (topology.nodes[course.planned[at]].name for at in (hop - 1, hop))
    return f"{switch} deflected packets off {switch} → {planned}."
