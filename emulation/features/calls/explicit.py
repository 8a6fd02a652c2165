"""A call's explicit `route`."""

from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.features.calls.terms import Terms
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

_MOST_NODES = 255  # a packet's time to live


def with_ends(value: Value, keys: tuple[str, ...]) -> dict[str, Value]:
    """A call's fields. A route can stand for `from` and `to`."""
    fields = value.fields(*keys)
    if "route" not in fields:
        return value.fields(*keys, required=("from", "to", "rate"))
    if len(stops := fields["route"].items()) < 2:
        raise fields["route"].error("a route lists at least 2 nodes, like [A, B, C]")
    return {"from": stops[0], "to": stops[-1]} | value.fields(*keys, required=["rate"])


def parse_route(
    fields: dict[str, Value], context: ParseContext, ends: tuple[int, int], terms: Terms
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Its nodes and links, or none of either."""
    if "route" not in fields:
        if "index" in fields:
            raise fields["index"].error("picks among the parallel links of a `route`, so give one")
        return (), ()
    value, names = fields["route"], [node.name for node in context.topology.nodes]
    path, links = context.route(value, fields.get("index"), _MOST_NODES)
    if (path[0], path[-1]) != ends:
        source, destination = (quoted(names[end]) for end in ends)
        raise value.error(f"must run from {source} to {destination}, as the call does")
    for at, node in enumerate(path):
        if path.index(node) < at:
            raise value.error(f"passes {quoted(names[node])} twice")
    if terms.max_hops is not None and len(links) > terms.max_hops:
        raise value.error(f"has {len(links)} hops, and max_hops is {terms.max_hops}")
    for way in (path, path[::-1])[: 1 + terms.two_way]:
        for turn in zip(way, way[1:], way[2:], strict=False):
            if turn in context.topology.prohibited_turns:
                raise value.error(f"takes the prohibited turn {' > '.join(names[n] for n in turn)}")
    return path, links
