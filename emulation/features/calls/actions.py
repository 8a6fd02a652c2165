"""The `call` and `release` events, and the `calls` load."""

import random
from collections.abc import Iterator
from math import ceil, expm1, inf
from typing import Self, cast

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.arrivals import (
    MAX_PER_SECOND,
    Pairs,
    exponential,
    parse_per_second,
    poisson,
    uniform,
)
from qosnet.emulation.core.events import CallOffered, ReleaseAsked
from qosnet.emulation.core.feature import Action, Run, Workload
from qosnet.emulation.core.parsing import ParseContext, amount, positive
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.calls.book import PORT_IN_USE, SOURCE_DOWN, rejection_of
from qosnet.emulation.features.calls.placements import Placements, Traffic
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.routing.graph import Graph
from qosnet.protocols.routing.guaranteed import Request
from qosnet.protocols.routing.planes import least_delay
from qosnet.topologies.model import Topology, link_ends
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_TERMS = ("rate", "burst", "max_delay", "slack", "max_hops", "fixed_rate", "hold")
_MAX_SLACK = 1000
_REMEMBERED_BOUNDS = 20_000


class Call(Action, frozen=True):
    defaults = {"burst": "0B"}  # noqa: RUF012

    id: str
    source: int
    destination: int
    rate: int
    burst: int = 0
    max_delay: int | None = None
    max_hops: int | None = None
    fixed_rate: bool = False
    hold: int | None = None
    flow_port: int | None = None  # of the UDP or TCP traffic that rides it

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> "Call":
        fields = value.fields("id", "from", "to", *_TERMS, "port", required=("from", "to", "rate"))
        ends = context.ends(fields["from"], fields["to"])
        rate = positive(fields["rate"], units.parse_rate)
        terms = _Terms.parse(fields, context.topology)
        # The policy rules of Linux cannot match port 65535.
        port = fields["port"].integer(1, 65534) if "port" in fields else None
        name = context.claim("call", fields.get("id"))
        call = replace(terms.call(name, ends, rate, terms.hold), flow_port=port)
        context.ids["call"][name] = call
        return call

    @property
    def lasts(self) -> int:
        return self.hold or 0

    @property
    def traffic(self) -> Traffic | None:
        return None if self.flow_port is None else (self.source, self.destination, self.flow_port)

    def revised(self, context: ParseContext) -> "Call":
        """A flow that rides it gives it a port."""
        return cast(Call, context.ids["call"][self.id])

    async def play(self, run: Run, time: int) -> None:
        offer = CallOffered(
            run.clock(),
            self.source,
            self.id,
            self.destination,
            self.rate,
            self.burst,
            self.max_delay,
            self.max_hops,
            run.zero + time,
            self.hold,
        )
        placements = run.tracker(Placements)
        cause = None if run.alive(self.source) else SOURCE_DOWN
        if not cause and self.traffic and placements.is_claimed(self.traffic, time):
            cause = PORT_IN_USE
        until = time + self.hold if self.hold else inf
        serial = placements.place(self.id, None if cause else self.traffic, until)
        run.journal.record(offer)
        if cause:
            run.journal.record(rejection_of(offer, cause, offer.time))
            return
        command = PlaceCall(
            self.id,
            self.destination,
            self.rate,
            run.topology.nodes[self.destination].group,
            self.burst,
            self.max_delay,
            self.max_hops,
            self.fixed_rate,
            self.hold,
            self.flow_port,
            serial,
        )
        run.command(self.source, command)


class Release(Action, frozen=True):
    """Ends a call, from its source or from its destination. One that is over is left alone."""

    call: str
    by_destination: bool = False

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        if not value.is_mapping:
            return cls(context.known("call", value))
        fields = value.fields("id", "call", "by")
        name = fields.get("id") or fields.get("call")
        if name is None or {"id", "call"} <= fields.keys():
            raise value.error("name one call, like {id: c1}")
        by = fields["by"].choice(("source", "destination")) if "by" in fields else "source"
        return cls(context.known("call", name), by == "destination")

    async def play(self, run: Run, time: int) -> None:
        run.journal.record(ReleaseAsked(run.clock(), self.call))
        ends = run.tracker(Calls).book.ends(self.call)
        if ends is not None:
            node = ends[self.by_destination]
            run.note("release", call=self.call, node=run.topology.nodes[node].name)
            run.tracker(Placements).release(self.call, node, self.by_destination)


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


class _Terms(Struct, frozen=True):
    """What a single call and a load of them are asked for in the same words."""

    burst: int
    max_delay: int | None
    max_hops: int | None
    fixed_rate: bool
    hold: int | None
    slack: float
    bounds: _LeastBounds | None

    @classmethod
    def parse(cls, fields: dict[str, Value], topology: Topology) -> Self:
        def time(key: str) -> int | None:
            return positive(fields[key], units.parse_time) if key in fields else None

        slack = fields.get("slack")
        if slack and "max_delay" in fields:
            raise slack.error("give either slack or max_delay, not both")
        if slack and not 0 < slack.number() <= _MAX_SLACK:
            raise slack.error(f"expected a factor above 0 and up to {_MAX_SLACK}, like 1.3")
        return cls(
            burst=amount(fields["burst"], units.parse_size) if "burst" in fields else 0,
            max_delay=time("max_delay"),
            max_hops=fields["max_hops"].integer(1, 10**6) if "max_hops" in fields else None,
            fixed_rate=fields["fixed_rate"].boolean() if "fixed_rate" in fields else bool(slack),
            hold=time("hold"),
            slack=slack.number() if slack else 0,
            bounds=_LeastBounds(topology) if slack else None,
        )

    def call(self, name: str, ends: tuple[int, int], rate: int, hold: int | None) -> Call:
        max_delay = self.max_delay
        if self.bounds:
            # Where the empty network has no route there is no bound, and the call is rejected.
            least = self.bounds.of(Request(*ends, rate, self.burst, fixed_rate=True))
            max_delay = None if least is None else min(ceil(least * self.slack), LARGEST)
        return Call(name, *ends, rate, self.burst, max_delay, self.max_hops, self.fixed_rate, hold)


class CallWorkload(Workload, frozen=True):
    defaults = {"between": "uniform", "burst": "0B"}  # noqa: RUF012

    per_second: float
    between: Pairs
    rate: tuple[int, int]
    terms: _Terms

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("per_second", "utilisation", "between", *_TERMS, required=["rate"])
        between = Pairs.parse(fields.get("between"), context)
        rate = fields["rate"].parse(units.parse_rate_range)
        if not rate[0]:
            raise fields["rate"].error("must be more than zero")
        terms = _Terms.parse(fields, context.topology)
        if ("per_second" in fields) == ("utilisation" in fields):
            raise value.error("give either per_second or utilisation")
        if "per_second" in fields:
            return cls(parse_per_second(fields["per_second"]), between, rate, terms)
        per_second = _rate_of_calls(fields["utilisation"], context.topology, between, rate, terms)
        return cls(per_second, between, rate, terms)

    def size(self, topology: Topology, span: int) -> LoadSize:
        terms, arrivals = self.terms, self.per_second * span / SECOND
        held = (
            self.per_second * terms.hold / SECOND * -expm1(-span / terms.hold)
            if terms.hold
            else arrivals
        )
        # None is refused before some link is full, unless a bound refuses it.
        narrowest = min((end.capacity_bps for end in link_ends(topology)), default=0)
        is_bounded = terms.max_delay or terms.max_hops or terms.slack
        held = 0 if is_bounded else min(held, narrowest / self.rate[1])
        return LoadSize(arrivals, self.between.sampled_hops(topology), held)

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        mean_hold = self.terms.hold
        for count, time in enumerate(poisson(rng, self.per_second), 1):
            ends, rate = self.between.draw(rng), uniform(rng, self.rate)
            hold = exponential(rng, mean_hold or 0)
            yield time, self.terms.call(f"{prefix}{count}", ends, rate, hold if mean_hold else None)


def _rate_of_calls(
    utilisation: Value, topology: Topology, between: Pairs, rate: tuple[int, int], terms: _Terms
) -> float:
    """The calls per second that would fill this share of all capacity, if none were rejected."""
    share = utilisation.parse(units.parse_fraction)
    if terms.hold is None:
        raise utilisation.error("needs `hold`, the mean time that a call lasts")
    hops = between.mean_hops(topology)
    if not hops:
        raise utilisation.error("no route joins the nodes of this load")
    capacity = sum(end.capacity_bps for end in link_ends(topology))
    per_second = share * capacity / (sum(rate) / 2 * hops * terms.hold / SECOND)
    if per_second and not 1 / MAX_PER_SECOND <= per_second <= MAX_PER_SECOND:
        raise utilisation.error(
            f"that is {per_second:.3g} calls per second; change `rate` or `hold`"
        )
    return per_second
