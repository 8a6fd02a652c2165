"""The `call` and `release` events, and the `calls` load."""

import random
from collections.abc import Iterable, Iterator
from math import expm1, inf
from typing import Self, cast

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
from qosnet.emulation.core.parsing import ParseContext, is_from_workload, positive
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.calls.book import PORT_IN_USE, SOURCE_DOWN, rejection_of
from qosnet.emulation.features.calls.explicit import parse_route, with_ends
from qosnet.emulation.features.calls.placements import Placements, Traffic
from qosnet.emulation.features.calls.terms import TERMS, Terms
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.calls.unused import UnusedCalls
from qosnet.protocols.calls.commands import PlaceCall, Protection
from qosnet.protocols.calls.messages import ANY_PORT, LAST_PORT
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.preemption import LOWEST
from qosnet.topologies.model import Topology, link_ends
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError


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
    source_port: int = ANY_PORT
    peak: int | None = None
    max_packet: int = 0
    two_way: bool = False
    remarks: tuple[str, ...] = ()
    priority: int = LOWEST
    protect: Protection = "none"
    patient: bool = False
    call_class: str | None = None
    path: tuple[int, ...] = ()  # an explicit route
    links: tuple[int, ...] = ()

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> "Call":
        keys = ("id", "from", "to", *TERMS, "port", "source_port", "route", "index")
        fields = with_ends(value, keys)
        ends = context.ends(fields["from"], fields["to"])
        rate = positive(fields["rate"], units.parse_rate)
        terms = Terms.parse(fields, context, rate)
        path, links = parse_route(fields, context, ends, terms)
        if terms.two_way:
            context.ends(fields["to"], fields["from"])  # a switch must signal the way back too
        port, source_port = (_port(fields.get(key)) for key in ("port", "source_port"))
        name = context.claim("call", fields.get("id"))
        call = replace(
            _call(terms, name, ends, rate, terms.hold),
            flow_port=ANY_PORT if port is None and source_port is not None else port,
            source_port=source_port or ANY_PORT,
            path=path,
            links=links,
        )
        context.ids["call"][name] = call
        return call

    @property
    def lasts(self) -> int:
        return self.hold or 0

    @property
    def traffic(self) -> Traffic | None:
        if self.flow_port is None:
            return None
        return Traffic(self.source, self.destination, self.flow_port, self.source_port)

    @property
    def claims(self) -> tuple[Traffic, ...]:
        """What rides it, in each direction."""
        traffic = self.traffic
        return () if traffic is None else (traffic, traffic.replies)[: 1 + self.two_way]

    def notes(self) -> Iterable[str]:
        return self.remarks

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
            self.peak,
            self.priority,
            self.protect,
            self.call_class,
        )
        placements = run.tracker(Placements)
        cause = None if run.alive(self.source) else SOURCE_DOWN
        if not cause and any(placements.is_claimed(each, time) for each in self.claims):
            cause = PORT_IN_USE
        until = time + self.hold if self.hold else inf
        serial = placements.place(self.id, () if cause else self.claims, until, self.rate)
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
            self.peak,
            self.max_packet,
            self.source_port,
            self.two_way,
            self.priority,
            self.protect,
            self.patient,
            self.path,
            self.links,
        )
        if not is_from_workload(self.id):
            ends = self.source, self.destination
            run.tracker(UnusedCalls).watch(self.id, ends, self.claims, self.two_way)
        run.command(self.source, command)


def _port(value: Value | None) -> int | None:
    if value is None:
        return None
    if value.text().lower() == "any":
        return ANY_PORT
    try:
        return value.integer(1, LAST_PORT)
    except InputError:
        raise value.error(f"expected a port from 1 to {LAST_PORT}, or any") from None


def _call(terms: Terms, name: str, ends: tuple[int, int], rate: int, hold: int | None) -> Call:
    return Call(
        name,
        *ends,
        rate,
        terms.burst,
        terms.bound(ends, rate),
        terms.max_hops,
        terms.fixed_rate,
        hold,
        peak=terms.peak,
        max_packet=terms.max_packet,
        two_way=terms.two_way,
        remarks=terms.notes,
        priority=terms.priority,
        protect=terms.protect,
        patient=terms.patient,
        call_class=terms.call_class,
    )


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


class CallWorkload(Workload, frozen=True):
    defaults = {"between": "uniform", "burst": "0B"}  # noqa: RUF012

    per_second: float
    between: Pairs
    rate: tuple[int, int]
    terms: Terms

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("per_second", "utilisation", "between", *TERMS, required=["rate"])
        between = Pairs.parse(fields.get("between"), context)
        rate = fields["rate"].parse(units.parse_rate_range)
        if not rate[0]:
            raise fields["rate"].error("must be more than zero")
        terms = Terms.parse(fields, context, rate[1])
        if ("per_second" in fields) == ("utilisation" in fields):
            raise value.error("give either per_second or utilisation")
        if "per_second" in fields:
            return cls(parse_per_second(fields["per_second"]), between, rate, terms)
        per_second = _rate_of_calls(fields["utilisation"], context.topology, between, rate, terms)
        return cls(per_second, between, rate, terms)

    def notes(self) -> Iterable[str]:
        return self.terms.notes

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
        return LoadSize(arrivals, self.between.sampled_hops(topology) * (1 + terms.two_way), held)

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        mean_hold = self.terms.hold
        for count, time in enumerate(poisson(rng, self.per_second), 1):
            ends, rate = self.between.draw(rng), uniform(rng, self.rate)
            hold = exponential(rng, mean_hold or 0)
            yield (
                time,
                _call(self.terms, f"{prefix}{count}", ends, rate, hold if mean_hold else None),
            )


def _rate_of_calls(
    utilisation: Value, topology: Topology, between: Pairs, rate: tuple[int, int], terms: Terms
) -> float:
    """The calls per second that would fill this share of all capacity, if none were rejected."""
    share = utilisation.parse(units.parse_fraction)
    if terms.hold is None:
        raise utilisation.error("needs `hold`, the mean time that a call lasts")
    hops = between.mean_hops(topology) * (1 + terms.two_way)
    if not hops:
        raise utilisation.error("no route joins the nodes of this load")
    capacity = sum(end.capacity_bps for end in link_ends(topology))
    per_second = share * capacity / (sum(rate) / 2 * hops * terms.hold / SECOND)
    if per_second and not 1 / MAX_PER_SECOND <= per_second <= MAX_PER_SECOND:
        raise utilisation.error(
            f"that is {per_second:.3g} calls per second; change `rate` or `hold`"
        )
    return per_second
