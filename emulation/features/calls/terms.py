"""What a single call and a load of them are asked for in the same words."""

import json
import re
from math import ceil
from typing import Self, cast, get_args

from msgspec import Struct

from qosnet.emulation.core.parsing import ParseContext, amount, positive
from qosnet.emulation.planning.tspec import TSpecError, checked_tspec, tspec_notes
from qosnet.protocols.calls.commands import Protection
from qosnet.protocols.core.preemption import LOWEST
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.planes import least_delay
from qosnet.topologies.model import Topology
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

TERMS = (
    *("rate", "burst", "peak", "max_packet", "max_delay", "slack", "max_hops", "fixed_rate"),
    *("hold", "two_way", "priority", "protect", "patient", "class"),
)
_WITHOUT_COLUMN = (
    *("peak", "max_packet", "max_hops", "fixed_rate", "two_way", "patient"),
    *("port", "source_port", "route", "index"),
)
_MAX_SLACK = 1000
_CLASS_NAME = re.compile(r"[\w-]{1,40}")
_REMEMBERED_BOUNDS = 20_000


class _LeastBounds:
    """The least delay bound that the empty network gives, whatever the protocol settings."""

    def __init__(self, topology: Topology) -> None:
        from qosnet.emulation.planning.routes import graph_of

        self._graph: Graph = graph_of(topology)
        self._known: dict[Request, int | None] = {}

    def of(self, request: Request) -> int | None:
        if request not in self._known:
            if len(self._known) >= _REMEMBERED_BOUNDS:
                self._known.clear()
            self._known[request] = least_delay(self._graph, request, buffers=False)
        return self._known[request]


class Terms(Struct, frozen=True):
    burst: int
    max_delay: int | None
    max_hops: int | None
    fixed_rate: bool
    hold: int | None
    slack: float
    bounds: _LeastBounds | None
    peak: int | None
    max_packet: int
    two_way: bool
    notes: tuple[str, ...]
    priority: int
    protect: Protection
    patient: bool
    call_class: str | None
    text: str  # as JSON, what a replay needs beside the columns of calls.csv

    @classmethod
    def parse(cls, fields: dict[str, Value], context: ParseContext, rate: int) -> Self:
        """`rate` is the highest that a call may have."""

        def time(key: str) -> int | None:
            return positive(fields[key], units.parse_time) if key in fields else None

        slack = fields.get("slack")
        if slack and "max_delay" in fields:
            raise slack.error("give either slack or max_delay, not both")
        if slack and not 0 < slack.number() <= _MAX_SLACK:
            raise slack.error(f"expected a factor above 0 and up to {_MAX_SLACK}, like 1.3")
        burst = amount(fields["burst"], units.parse_size) if "burst" in fields else 0
        peak = positive(fields["peak"], units.parse_rate) if "peak" in fields else None
        packet = amount(fields["max_packet"], units.parse_size) if "max_packet" in fields else None
        try:
            tspec = checked_tspec(rate, burst, peak, packet)
        except TSpecError as error:
            raise fields[error.key].error(error.problem) from None
        is_bounded = bool(slack) or "max_delay" in fields
        protect = fields["protect"].choice(get_args(Protection)) if "protect" in fields else "none"
        return cls(
            burst=burst,
            max_delay=time("max_delay"),
            max_hops=fields["max_hops"].integer(1, 10**6) if "max_hops" in fields else None,
            fixed_rate=fields["fixed_rate"].boolean() if "fixed_rate" in fields else bool(slack),
            hold=time("hold"),
            slack=slack.number() if slack else 0,
            bounds=_LeastBounds(context.topology) if slack else None,
            peak=peak,
            max_packet=tspec.max_packet,
            two_way="two_way" in fields and fields["two_way"].boolean(),
            notes=tuple(tspec_notes(tspec, is_bounded, packet is not None)),
            priority=fields["priority"].integer(0, LOWEST) if "priority" in fields else LOWEST,
            protect=cast(Protection, protect),
            patient="patient" in fields and fields["patient"].boolean(),
            call_class=_class_name(fields["class"], context) if "class" in fields else None,
            text=_text(fields, burst, bool(slack)),
        )

    def bound(self, ends: tuple[int, int], rate: int) -> int | None:
        """A call's `max_delay`. By `slack` it has none where the empty network has no route."""
        if self.bounds is None:
            return self.max_delay
        leasts = [
            self.bounds.of(
                Request(*way, rate, self.burst, None, None, True, self.peak, self.max_packet)
            )
            for way in ((ends, ends[::-1]) if self.two_way else (ends,))
        ]
        known = [least for least in leasts if least is not None]
        return min(ceil(max(known) * self.slack), LARGEST) if known else None


def _text(fields: dict[str, Value], burst: int, has_slack: bool) -> str:
    def typed(value: Value) -> object:
        return [each.text() for each in value.items()] if value.is_list else value.text()

    terms: dict[str, object] = {"burst": f"{burst}B"} if burst else {}
    terms |= {"fixed_rate": "true"} if has_slack else {}
    terms |= {key: typed(fields[key]) for key in _WITHOUT_COLUMN if key in fields}
    return json.dumps(terms, ensure_ascii=False) if terms else ""


def _class_name(value: Value, context: ParseContext) -> str:
    """It becomes a step of a summary's dotted keys."""
    if not _CLASS_NAME.fullmatch(name := value.text()):
        raise value.error("a class is named with up to 40 letters, digits, _ and -, like voice")
    context.classes.add(name)
    return name
