"""The causes of calls and bursts, and their figures, in words."""

from collections.abc import Callable

from qosnet.protocols.calls.shortfalls import Shortfall
from qosnet.protocols.core.records import LARGEST
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import (
    format_rate,
    format_size,
    format_time,
    human_rate,
    human_size,
    human_time,
)

_CAUSES = {
    "bandwidth": "not enough free bandwidth",
    "buffer": "not enough free buffer space",
    "delay": "the delay bound could not be met",
    "hops": "the hop limit could not be met",
    "detour": "the route would be longer than its source planned",
    "unreachable": "no route to the destination",
    "link_down": "a link or switch on the route was down",
    "link_changed": "a link on the route changed, and it no longer fitted",
    "congestion": "the signalling channel was full",
    "turn": "the route takes a prohibited turn",
    "source_down": "its source was down",
    "port_in_use": "another call carries the traffic to that port",
    "admission": "an admission rule refused a link",
    "crankback_limit": "the limit of crankbacks was reached",
    "peak": "that is above its peak",
    "preempted": "a call of higher priority took its bandwidth",
    "not_up": "the call was not up",
    "released": "it was released on request",
    "timeout": "no answer came",
    "expired": "its lease ran out",
    "lost": "packets were lost",
}
_OF_A_HOP = {
    "link_down": "{link} was down",
    "congestion": "the signalling channel of {link} was full",
    "admission": "an admission rule at {switch} refused {link}",
    "timeout": "no answer came over {link}",
}
_HIDDEN = "planning group by group does not find it"
_EXACT: dict[object, Callable[[int], str]] = {
    human_rate: format_rate,
    human_time: format_time,
    human_size: format_size,
}


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def because(cause: str) -> str:
    return sentence(_CAUSES.get(cause) or cause.replace("_", " "))


def apart(first: float, second: float, say: Callable[[float], str]) -> tuple[str, str]:
    """Two figures that differ, with all their digits if they would read the same."""
    if say(first) != say(second) or first == second:
        return say(first), say(second)
    exact = _EXACT[say]
    return exact(int(first)), exact(int(second))


def way(topology: Topology, link: int, tail: int) -> str:
    ends = topology.links[link]
    return f"{topology.nodes[tail].name} → {topology.nodes[ends.a + ends.b - tail].name}"


def shortfall_in_words(topology: Topology, event: Shortfall) -> str | None:
    """None if its figures do not show why."""
    switch, is_hop = topology.nodes[event.node].name, event.step == "hop"
    link = (
        None if event.link is None or event.tail is None else way(topology, event.link, event.tail)
    )
    if event.needed_rate is not None and event.free_rate is not None:
        needed, free = apart(event.needed_rate, event.free_rate, human_rate)
        if is_hop:
            return f"Needs {needed}; {link} has {free} free."
        if event.free_rate < event.needed_rate:
            where = f"at {link}" if link else f"inside group {event.group}, by its summary"
            return f"Needs {needed}; the widest {_route(event)} has {free}, {where}."
        if event.is_retry:
            return None
        why = _HIDDEN if event.by_summaries else "the routing policy does not take it"
        return f"Needs {needed}; a route has {free}, but {why}."
    if event.needed_buffer is not None and event.free_buffer is not None:
        needed, free = apart(event.needed_buffer, event.free_buffer, human_size)
        owner = switch if event.tail is None else topology.nodes[event.tail].name
        return f"Needs {needed} of buffer at {owner}, which has {free} free."
    if event.needed_delay is not None and event.allowed_delay is not None:
        needed, allowed = apart(event.needed_delay, event.allowed_delay, human_time)
        needed = "over two years" if event.needed_delay >= LARGEST else needed
        fits = event.needed_delay <= event.allowed_delay
        return _too_far(event, link, needed, "the bound", allowed, fits)
    if event.needed_hops is not None and event.allowed_hops is not None:
        needed, allowed = counted(event.needed_hops, "hop"), counted(event.allowed_hops, "hop")
        fits = event.needed_hops <= event.allowed_hops
        return _too_far(event, link, needed, "the limit", allowed, fits)
    if is_hop and event.cause in _OF_A_HOP:
        return sentence(_OF_A_HOP[event.cause]).format(link=link, switch=switch)
    return None


def _route(event: Shortfall) -> str:
    return "route left" if event.is_retry else "route"


def _too_far(
    event: Shortfall, link: str | None, needed: str, limit: str, allowed: str, fits: bool
) -> str | None:
    is_hop = event.step == "hop"
    if fits:
        is_hidden = event.by_summaries and not (event.is_retry or event.is_quota)
        text = f"A route takes {needed}, and {limit} is {allowed}, but {_HIDDEN}."
        return text if is_hidden else None
    if event.is_quota:
        group = f"Group {event.group}" if event.group else "The top level"
        crossing = f"with {link} it" if is_hop else "crossing it"
        return f"{group}'s share of the quota is {allowed}, and {crossing} needs {needed}."
    if is_hop:
        return f"With {link} the route takes {needed}, and {limit} is {allowed}."
    return f"The best {_route(event)} takes {needed}, and {limit} is {allowed}."
