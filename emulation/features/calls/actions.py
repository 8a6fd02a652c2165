"""The `call` and `release` events, and what the loads of calls share."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Self, cast

from msgspec.structs import replace

from qosnet.emulation.core.engine import SOURCE_DOWN, Offer
from qosnet.emulation.core.events import CallOffered, ReleaseAsked
from qosnet.emulation.core.feature import Action, Run, Workload
from qosnet.emulation.core.parsing import ParseContext, is_from_workload, positive
from qosnet.emulation.features.calls.book import PORT_IN_USE, rejection_of
from qosnet.emulation.features.calls.explicit import parse_route, with_ends
from qosnet.emulation.features.calls.placements import Placements, Traffic
from qosnet.emulation.features.calls.terms import TERMS, Terms
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.calls.unused import UnusedCalls
from qosnet.protocols.calls.commands import PlaceCall, Protection
from qosnet.protocols.calls.messages import ANY_PORT, LAST_PORT
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError

CALL_KEYS = ("id", "from", "to", *TERMS, "port", "source_port", "route", "index")
_MOST_CALLS = 10**9


class Call(Action, Offer, frozen=True):
    defaults = {"burst": "0B"}  # noqa: RUF012

    flow_port: int | None = None  # of the UDP or TCP traffic that rides it
    source_port: int = ANY_PORT
    two_way: bool = False
    remarks: tuple[str, ...] = ()
    protect: Protection = "none"
    patient: bool = False

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> "Call":
        fields = with_ends(value, CALL_KEYS)
        ends = context.ends(fields["from"], fields["to"])
        rate = positive(fields["rate"], units.parse_rate)
        terms = Terms.parse(fields, context, rate)
        path, links = parse_route(fields, context, ends, terms)
        if terms.two_way:
            context.ends(fields["to"], fields["from"])  # a switch must signal the way back too
        port, source_port = (_port(fields.get(key)) for key in ("port", "source_port"))
        name = context.claim("call", fields.get("id"))
        call = replace(
            call_on(terms, name, ends, rate, terms.bound(ends, rate)),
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

    def needs_switches(self) -> str | None:
        asked = {
            "two_way": self.two_way,
            "protect": self.protect != "none",
            "patient": self.patient,
        }
        asked["port"] = self.flow_port is not None
        return next((f"a call's `{key}`" for key, is_asked in asked.items() if is_asked), None)

    async def play(self, run: Run, time: int) -> None:
        if engine := run.backend.engine:
            engine.place(self)
            return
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
            self.terms,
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


def call_on(terms: Terms, name: str, ends: tuple[int, int], rate: int, bound: int | None) -> Call:
    return Call(
        name,
        *ends,
        rate,
        terms.burst,
        bound,
        terms.max_hops,
        terms.fixed_rate,
        terms.hold,
        terms=terms.text,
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

    def needs_switches(self) -> None:
        return None

    async def play(self, run: Run, time: int) -> None:
        if engine := run.backend.engine:
            engine.release(self.call)
            return
        run.journal.record(ReleaseAsked(run.clock(), self.call))
        ends = run.tracker(Calls).book.ends(self.call)
        if ends is not None:
            node = ends[self.by_destination]
            run.note("release", call=self.call, node=run.topology.nodes[node].name)
            run.tracker(Placements).release(self.call, node, self.by_destination)


class CallLoad(Workload, frozen=True):
    """A load of calls, which ends after `count` of them."""

    count: int | None

    @staticmethod
    def parse_count(fields: dict[str, Value]) -> int | None:
        return fields["count"].integer(1, _MOST_CALLS) if "count" in fields else None

    def hand_over(self, run: Run, actions: Iterator[tuple[int, Action]]) -> bool:
        if engine := run.backend.engine:
            engine.offer(cast(Iterator[tuple[int, Call]], actions))
        return engine is not None
