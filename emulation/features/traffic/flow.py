"""What a `traffic` event asks for: a measured UDP or TCP flow, in a class or over a call."""

from pathlib import Path
from typing import Self

from msgspec.structs import replace

from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import Action, need_ip
from qosnet.emulation.core.parsing import ParseContext, amount, positive
from qosnet.emulation.features.bounds.streams import Source
from qosnet.emulation.features.calls.actions import Call
from qosnet.emulation.planning.calculus.curves import Bucket
from qosnet.node.kernel.queues import DSCPS, FRAME
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

_OF_UDP = ("size", "burst", "on", "off", "spacing")
_PATTERN = ("rate", *_OF_UDP, "hold", "protocol", "congestion")
_CONGESTION_CONTROLS = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
_SMALLEST_FRAME = 64
_DEFAULT_FRAME = 1500
_LONGEST_TRAIN = 1_000_000
_FIRST_PORT = 20_000  # below the ports that the kernel hands out by itself


class Flow(Action, frozen=True):
    """`rate` counts whole frames, as a link's capacity does, and applies while the flow is on.

    For TCP it is a limit, and 0 is none.
    """

    id: str
    source: int
    destination: int
    rate: int
    traffic_class: str
    call: Call | None
    size: int
    train: int  # frames sent back to back
    on: int
    off: int
    poisson: bool
    hold: int | None
    port: int | None = None  # of the destination, for a mark to match
    is_tcp: bool = False
    congestion: str | None = None  # else the kernel's default

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("id", "from", "to", "class", "call", "port", *_PATTERN)
        is_tcp = "protocol" in fields and fields["protocol"].choice(("udp", "tcp")) == "tcp"
        for key in _OF_UDP if is_tcp else ("congestion",):
            if key in fields:
                raise fields[key].error(f"only a {'UDP' if is_tcp else 'TCP'} flow has this")
        call = _ridden_call(fields, context) if "call" in fields else None
        if call:
            ends = call.source, call.destination
        else:
            value.fields(required=("from", "to") if is_tcp else ("from", "to", "rate"))
            ends = context.ends(fields["from"], fields["to"], signalled=False)
        if ("on" in fields) != ("off" in fields):
            raise value.error("give both on and off, or neither")
        on, off, hold = (
            positive(fields[key], units.parse_time) if key in fields else 0
            for key in ("on", "off", "hold")
        )
        size = _size(fields["size"]) if "size" in fields else _DEFAULT_FRAME
        burst = amount(fields["burst"], units.parse_size) if "burst" in fields else 0
        if burst // size > _LONGEST_TRAIN:
            raise fields["burst"].error(f"is more than {_LONGEST_TRAIN:,} packets")
        rate = call.rate if call and not is_tcp else 0
        spacing = fields["spacing"].choice(("even", "poisson")) if "spacing" in fields else "even"
        return cls(
            context.claim("flow", fields.get("id")),
            *ends,
            rate=positive(fields["rate"], units.parse_rate) if "rate" in fields else rate,
            traffic_class=fields["class"].choice(DSCPS) if "class" in fields else "best_effort",
            call=call,
            size=size,
            train=max(1, burst // size),
            on=on,
            off=off,
            poisson=spacing == "poisson",
            hold=hold or None,
            port=fields["port"].integer(1, 65535) if "port" in fields else None,
            is_tcp=is_tcp,
            congestion=fields["congestion"].text() if "congestion" in fields else None,
        )

    @property
    def lasts(self) -> int:
        return self.hold or 0

    @property
    def conforms(self) -> bool:
        """Whether the flow keeps to its call's token bucket, which holds at least one packet."""
        if self.call is None or self.poisson or self.is_tcp:
            return False
        return self.rate <= self.call.rate and self.train <= max(1, self.call.burst // self.size)

    def source_of_packets(self) -> Source:
        is_regular = not (self.poisson or self.is_tcp)
        bucket = Bucket(self.train * self.size, self.rate / 8) if is_regular else None
        port = self.call.flow_port if self.call else self.port
        return Source(self.id, self.source, self.destination, port, self.traffic_class, bucket)

    def check(self, backend: type[Backend]) -> None:
        need_ip("a `traffic` event", backend)
        if self.congestion is not None:
            known = _CONGESTION_CONTROLS.read_text().split()
            if self.congestion not in known:
                raise EmulationError(
                    f"this kernel has no congestion control {quoted(self.congestion)};"
                    f" it has {', '.join(known)}"
                )


def _size(value: Value) -> int:
    size = value.parse(units.parse_size)
    if not _SMALLEST_FRAME <= size <= FRAME:
        raise value.error(f"a frame has {_SMALLEST_FRAME}B to {FRAME}B")
    return size


def _ridden_call(fields: dict[str, Value], context: ParseContext) -> Call:
    """The call that a flow names. One without a port is given a free one."""
    calls = context.ids.get("call", {})
    call = calls.get(context.known("call", fields["call"]))
    if not isinstance(call, Call):
        raise fields["call"].error("a flow can ride only a call that is an event of its own")
    for key in ("class", "port"):
        if key in fields:
            raise fields[key].error(f"give either {key} or call, not both")
    for key, node in (("from", call.source), ("to", call.destination)):
        if key in fields and context.node(fields[key]) != node:
            name = context.topology.nodes[node].name
            raise fields[key].error(f"call {quoted(call.id)} goes {key} {quoted(name)}")
    if call.flow_port is None:
        taken = {other.flow_port for other in calls.values() if isinstance(other, Call)}
        port = min(set(range(_FIRST_PORT, _FIRST_PORT + len(taken) + 1)) - taken)
        calls[call.id] = call = replace(call, flow_port=port)
    return call
