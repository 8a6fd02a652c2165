"""The `burst` event and the `bursts` load."""

import random
from collections.abc import Iterator
from typing import Self, cast, get_args

from msgspec import Struct

from qosnet.emulation.core.arrivals import Pairs, exponential, parse_per_second, poisson, uniform
from qosnet.emulation.core.feature import Action, Run, Workload
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.bursts.events import BurstOffered
from qosnet.emulation.features.bursts.ways import Way, parse_way
from qosnet.protocols.bursts.commands import SendBurst
from qosnet.protocols.bursts.messages import MAX_PACKET_SIZE, MAX_PACKETS, Form
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.model import Topology
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_SHARED = ("route", "index", "virtual_path", "rate", "hold", "form", "packets", "packet_size")
_DEFAULTS = {"form": "long", "packet_size": f"{MAX_PACKET_SIZE}B"}


class _Terms(Struct, frozen=True):
    """What a single burst and a load of them are asked for in the same words."""

    form: Form
    packets: int | None  # None: as many as the rate and the hold make
    packet_size: int

    @classmethod
    def parse(cls, fields: dict[str, Value]) -> Self:
        form: Form = "long"
        if "form" in fields:
            form = cast(Form, fields["form"].choice(get_args(Form)))
        if form == "unreserved" and "virtual_path" in fields:
            raise fields["form"].error("a burst on a virtual path is long or short")
        size = MAX_PACKET_SIZE
        if "packet_size" in fields:
            size = positive(fields["packet_size"], units.parse_size)
            if size > MAX_PACKET_SIZE:
                raise fields["packet_size"].error(f"cannot be more than {MAX_PACKET_SIZE}B")
        if "packets" in fields:
            return cls(form, fields["packets"].integer(form == "unreserved", MAX_PACKETS), size)
        return cls(form, 0 if form == "long" and "virtual_path" not in fields else None, size)

    def fill(self, rate: int, hold: int) -> int:
        """The packets that can start within `hold`."""
        return -(-rate * hold // (self.packet_size * 8 * SECOND))

    def check(self, value: Value, rate: int, hold: int) -> None:
        if self.packets is None and self.fill(rate, hold) > MAX_PACKETS:
            raise value.error(
                f"that is {self.fill(rate, hold):,} packets per burst, and the most is"
                f" {MAX_PACKETS:,}; lower `rate` or `hold`, or give `packets`"
            )

    def burst(self, name: str, way: Way, rate: int, hold: int, circuit: int | None) -> "Burst":
        most = MAX_PACKETS if self.packets is None else self.packets
        command = SendBurst(
            name,
            way.destination,
            rate,
            hold,
            way.route,
            way.links,
            self.form,
            min(most, self.fill(rate, hold)),
            self.packet_size,
            way.virtual_path,
            circuit,
        )
        return Burst(way.source, command)


class Burst(Action, frozen=True):
    defaults = _DEFAULTS

    source: int
    command: SendBurst

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> "Burst":
        fields = value.fields("id", "from", "to", *_SHARED, "circuit", required=["rate"])
        way = parse_way(value, fields, context, ("route", "from", "virtual_path"))
        if way is None:
            raise value.error("give a `route`, or `from` and `to`, or a `virtual_path`")
        rate = positive(fields["rate"], units.parse_rate)
        terms = _Terms.parse(fields)
        if "hold" in fields:
            hold = positive(fields["hold"], units.parse_time)
        elif terms.packets:
            hold = -(-terms.packets * terms.packet_size * 8 * SECOND // rate)
        else:
            raise value.error("say how long it lasts: give `hold`, or `packets`")
        terms.check(value, rate, hold)
        if terms.packets and terms.packets > terms.fill(rate, hold):
            raise fields["packets"].error(
                f"at this rate only {terms.fill(rate, hold):,} fit in `hold`; leave out either"
            )
        circuit = fields["circuit"].integer(0, 65_535) if "circuit" in fields else None
        if circuit is not None and way.virtual_path is None:
            raise fields["circuit"].error("names a circuit of a `virtual_path`, so give one")
        return terms.burst(context.claim("burst", fields.get("id")), way, rate, hold, circuit)

    @property
    def id(self) -> str:
        return self.command.burst

    @property
    def lasts(self) -> int:
        return self.command.hold

    async def play(self, run: Run, time: int) -> None:
        order = self.command
        run.journal.record(
            BurstOffered(
                run.clock(),
                self.source,
                order.burst,
                order.destination,
                order.rate,
                order.hold,
                order.form,
                order.virtual_path,
                run.zero + time,
            )
        )
        run.command(self.source, order)


class BurstWorkload(Workload, frozen=True):
    defaults = _DEFAULTS

    per_second: float
    between: Way | Pairs
    rate: tuple[int, int]
    hold: int  # the mean
    terms: _Terms

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields(
            "per_second", "between", *_SHARED, required=("per_second", "rate", "hold")
        )
        way = parse_way(value, fields, context, ("route", "between", "virtual_path"))
        rate = fields["rate"].parse(units.parse_rate_range)
        if not rate[0]:
            raise fields["rate"].error("must be more than zero")
        hold = positive(fields["hold"], units.parse_time)
        terms = _Terms.parse(fields)
        terms.check(value, rate[1], hold)
        between = way or Pairs.parse(fields.get("between"), context)
        per_second = parse_per_second(fields["per_second"]) * context.use_load_factor()
        return cls(per_second, between, rate, hold, terms)

    def size(self, topology: Topology, span: int) -> LoadSize:
        hops = self.between.sampled_hops(topology) if isinstance(self.between, Pairs) else 1
        return LoadSize(self.per_second * span / 1e9, hops)

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        between = self.between
        for count, time in enumerate(poisson(rng, self.per_second), 1):
            way = between if isinstance(between, Way) else Way(*between.draw(rng))
            rate, hold = uniform(rng, self.rate), exponential(rng, self.hold)
            yield time, self.terms.burst(f"{prefix}{count}", way, rate, hold, None)
