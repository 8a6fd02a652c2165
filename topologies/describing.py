"""The attributes of a node or link, as commands and drawings show them."""

from collections import Counter
from typing import Any

from qosnet.topologies.kinds import EXTERNAL, HOST, SWITCH
from qosnet.topologies.model import (
    LINK_ATTRIBUTES,
    NODE_ATTRIBUTES,
    Link,
    Node,
    Topology,
    differences,
)
from qosnet.topologies.schema import REVERSE, Attribute, stated

_SCHEDULER_TERMS = ("c", "d", "buffer")


def census(topology: Topology) -> str:
    """Such as `3 switches, 4 hosts`."""
    counts = Counter(node.kind for node in topology.nodes)
    nouns = {
        SWITCH: ("switch", "switches"),
        HOST: ("host", "hosts"),
        EXTERNAL: ("external node", "external nodes"),
    }
    return ", ".join(
        f"{counts[kind]:,} {noun[counts[kind] != 1]}"
        for kind, noun in nouns.items()
        if counts[kind]
    )


def node_json(node: Node) -> dict[str, Any]:
    return dict(_entry(each, node) for each in NODE_ATTRIBUTES if each.key not in _SCHEDULER_TERMS)


def link_json(link: Link) -> dict[str, Any]:
    """A `reverse_` key has what holds from `b` to `a`, whether or not it differs."""
    there, back = link.ends()
    reverse = (_entry(each, back) for each in LINK_ATTRIBUTES if each.reverse_field)
    return dict(_entry(each, there) for each in LINK_ATTRIBUTES) | {
        REVERSE + key: value for key, value in reverse
    }


def _entry(attribute: Attribute, element: Node | Link) -> tuple[str, Any]:
    """Times are in seconds, as in all JSON."""
    value = attribute.plain(getattr(element, attribute.field))
    if attribute.field.endswith("_ns"):
        return attribute.field.removesuffix("ns") + "s", None if value is None else value / 1e9
    return attribute.field, value


def in_use(links: tuple[Link, ...]) -> list[Attribute]:
    """The attributes that a file of these links would give."""
    ends = (end for link in links for end in link.ends())
    keys = {each.key for end in ends for each, _ in stated(LINK_ATTRIBUTES, end)}
    return [each for each in LINK_ATTRIBUTES if each.key in keys]


def both_ways(attribute: Attribute, link: Link) -> str:
    """Such as `100 Mbps`, or `100 Mbps, back 10 Mbps`."""
    value = getattr(link, attribute.field)
    there = "none" if value in (None, ()) else attribute.show(value)
    if attribute in (back := differences(link)):
        return f"{there}, back {attribute.show(back[attribute])}"
    return there
