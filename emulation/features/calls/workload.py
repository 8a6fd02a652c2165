"""The `calls` load: Poisson arrivals, or else the rows of a file."""

import random
from collections.abc import Iterable, Iterator
from itertools import count
from math import expm1, inf, log

from msgspec.structs import replace

from qosnet.emulation.core.arrivals import MAX_PER_SECOND, Pairs, parse_per_second
from qosnet.emulation.core.feature import Action
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.core.profile import Profile
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.calls.actions import Call, CallLoad, call_on
from qosnet.emulation.features.calls.call_file import FileCalls
from qosnet.emulation.features.calls.distributions import Distribution, parse_holds, parse_rates
from qosnet.emulation.features.calls.terms import TERMS, Terms
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.model import Topology, link_ends
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_KEYS = ("per_second", "utilisation", "between", "count", "profile", "file", *TERMS)


class CallWorkload(CallLoad, frozen=True):
    """Each call takes four random numbers: for its time, its ends, its rate and its hold."""

    defaults = {"between": "uniform", "burst": "0B"}  # noqa: RUF012

    per_second: float
    between: Pairs
    rates: Distribution
    holds: Distribution | None
    terms: Terms
    profile: Profile | None

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> CallLoad:  # type: ignore[override]
        if "file" in value.fields():
            return FileCalls.parse(value, context)
        fields = value.fields(*_KEYS, required=["rate"])
        between, rates = Pairs.parse(fields.get("between"), context), parse_rates(fields["rate"])
        holds = parse_holds(fields.pop("hold"), context) if "hold" in fields else None
        terms = Terms.parse(fields, context, rates.most)
        if ("per_second" in fields) == ("utilisation" in fields):
            raise value.error("give either per_second or utilisation")
        if "per_second" in fields:
            per_second = parse_per_second(fields["per_second"])
        else:
            share = fields["utilisation"]
            per_second = _rate_of_calls(share, context.topology, between, rates, holds, terms)
        profile = Profile.parse(fields["profile"]) if "profile" in fields else None
        per_second *= context.use_load_factor()
        return cls(cls.parse_count(fields), per_second, between, rates, holds, terms, profile)

    def notes(self) -> Iterable[str]:
        return self.terms.notes

    def needs_switches(self) -> str | None:
        return self._template().needs_switches()

    def length(self, rng: random.Random) -> int | None:
        if self.count is None:
            return None
        time = 0
        for time in self._times(rng):  # noqa: B007
            rng.getrandbits(3 * 64)  # as the other three draws would
        return time

    def size(self, topology: Topology, span: int) -> LoadSize:
        per_second = self.per_second * (self.profile.most if self.profile else 1)
        terms, arrivals = self.terms, min(per_second * span / SECOND, self.count or inf)
        hold = self.holds and self.holds.mean
        held = per_second * hold / SECOND * -expm1(-span / hold) if hold else arrivals
        # None is refused before some link is full, unless a bound refuses it.
        narrowest = min((end.capacity_bps for end in link_ends(topology)), default=0)
        is_bounded = terms.max_delay or terms.max_hops or terms.slack
        held = 0 if is_bounded else min(held, arrivals, narrowest / self.rates.most)
        return LoadSize(arrivals, self.between.sampled_hops(topology) * (1 + terms.two_way), held)

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        template, terms, chance = self._template(), self.terms, rng.random
        draw_ends, draw_rate = self.between.draw, self.rates.draw
        draw_hold = self.holds.draw if self.holds else lambda _: None
        for number, time in enumerate(self._times(rng), 1):
            (source, destination), rate = draw_ends(rng), draw_rate(chance())
            call = replace(
                template,
                id=f"{prefix}{number}",
                source=source,
                destination=destination,
                rate=rate,
                hold=draw_hold(chance()),
            )
            if terms.slack:
                call = replace(call, max_delay=terms.bound((source, destination), rate))
            yield time, call

    def _template(self) -> Call:
        return call_on(self.terms, "", (0, 0), 0, self.terms.max_delay)

    def _times(self, rng: random.Random) -> Iterator[int]:
        if not self.per_second:
            return
        steady, gap, chance, profile = 0, SECOND / self.per_second, rng.random, self.profile
        for _ in count() if self.count is None else range(self.count):
            steady += round(-gap * log(1 - chance())) or 1
            if profile is None:
                yield steady
            elif (time := profile.when(steady)) < inf:
                yield round(time)
            else:
                return


def _rate_of_calls(
    utilisation: Value,
    topology: Topology,
    between: Pairs,
    rates: Distribution,
    holds: Distribution | None,
    terms: Terms,
) -> float:
    """The calls per second that would fill this share of all capacity, if none were rejected."""
    share = utilisation.parse(units.parse_fraction)
    if holds is None:
        raise utilisation.error("needs `hold`, the mean time that a call lasts")
    hops = between.mean_hops(topology) * (1 + terms.two_way)
    if not hops:
        raise utilisation.error("no route joins the nodes of this load")
    capacity = sum(end.capacity_bps for end in link_ends(topology))
    per_second = share * capacity / (rates.mean * hops * holds.mean / SECOND)
    if per_second and not 1 / MAX_PER_SECOND <= per_second <= MAX_PER_SECOND:
        raise utilisation.error(
            f"that is {per_second:.3g} calls per second; change `rate` or `hold`"
        )
    return per_second
