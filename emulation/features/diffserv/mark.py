"""What a `mark` event asks for: a class, and perhaps a token bucket, for traffic at an edge."""

from typing import Self

from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.dataplane import Marking
from qosnet.emulation.core.feature import Action, need_ip
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.node.kernel.queues import DSCPS, FRAME
from qosnet.topologies.kinds import EXTERNAL
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

_MATCH = ("node", "to", "from", "port", "source_port")
_POLICING = ("rate", "burst", "excess")
_SMALLEST_BURST = 64
_DEFAULT_BURST = 2 * FRAME
_MOST_IN_A_NODE = 100  # a node's rules go to the kernel in one message


class MarkRequest(Action, frozen=True):
    """It replaces the mark in force that has its id. Without an id, that with the same match."""

    id: str
    marking: Marking

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("id", *_MATCH, "class", *_POLICING, required=("node", "to"))
        marking = _marking(value, fields, context)
        known = context.ids.setdefault("mark", {})
        in_force = {name: each for name, each in known.items() if isinstance(each, Marking)}
        twin = next((name for name, each in in_force.items() if each.match == marking.match), None)
        name = fields["id"].text() if "id" in fields else twin
        if twin and twin != name:
            raise fields["id"].error(
                f"mark {quoted(twin)} takes the same packets; use that id to replace it"
            )
        beside = sum(each.node == marking.node for key, each in in_force.items() if key != name)
        if beside >= _MOST_IN_A_NODE:
            raise fields["node"].error(f"a node holds at most {_MOST_IN_A_NODE} marks")
        if name is None or name not in known:
            name = context.claim("mark", fields.get("id"))
        known[name] = marking
        return cls(name, marking)

    def check(self, backend: type[Backend]) -> None:
        need_ip("a `mark` event", backend)


def _marking(value: Value, fields: dict[str, Value], context: ParseContext) -> Marking:
    node, destination = context.ends(fields["node"], fields["to"], signalled=False)
    if context.topology.nodes[node].kind == EXTERNAL:
        raise fields["node"].error("an external node cannot mark: name the switch beside it")
    source = None
    if "from" in fields:
        source, _ = context.ends(fields["from"], fields["to"], signalled=False)
        if source != node and context.topology.nodes[node].is_host:
            raise fields["from"].error("a host forwards nothing, so it marks only what it sends")
    port, source_port = (
        fields[key].integer(1, 65535) if key in fields else None for key in ("port", "source_port")
    )
    match = node, destination, source, port, source_port
    traffic_class = fields["class"].choice(DSCPS) if "class" in fields else "premium"
    if "rate" not in fields:
        if traffic_class == "premium":
            raise value.error("premium traffic is policed: give a rate, such as 1Mbps")
        for key in _POLICING:
            if key in fields:
                raise fields[key].error("goes with a rate")
        return Marking(*match, traffic_class)
    burst = positive(fields["burst"], units.parse_size) if "burst" in fields else _DEFAULT_BURST
    if burst < _SMALLEST_BURST:
        raise fields["burst"].error(f"no frame would pass: give at least {_SMALLEST_BURST}B")
    excess = fields["excess"].choice(("drop", "best_effort")) if "excess" in fields else "drop"
    if excess == traffic_class:
        raise fields["excess"].error("the class is best_effort already, so the rate does nothing")
    return Marking(*match, traffic_class, positive(fields["rate"], units.parse_rate), burst, excess)
