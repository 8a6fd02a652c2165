"""The service that a row of servers leaves to some flows, and the bursts that flows arrive with.

Each flow is one token bucket here, and each server one rate-latency curve. The rate that is left is
then the same by every method, so the methods differ only in latency, and the least one is sound.
"""

from collections.abc import Iterable, Sequence
from math import inf

from qosnet.emulation.planning.calculus.curves import Bucket, RateLatency, fits
from qosnet.emulation.planning.calculus.network import Crossings, Route, members

_DEEPEST = 40  # servers upstream, which Python's stack has room for


class TooMuchWork(Exception):
    pass


class Tandems:
    """Call `enter` for each server, upstream ones first, and set its `waits` before the next.

    With a `budget` of steps, flows that travel together are bounded together, and every way to cut
    a row is tried. That takes exponential time. Without one, bursts are summed flow by flow.
    """

    def __init__(
        self,
        crossings: Crossings,
        buckets: Sequence[Bucket],
        services: Sequence[RateLatency],
        fifo: bool,
        budget: int | None,
    ) -> None:
        self._crossings, self._buckets, self._services = crossings, buckets, services
        self._fifo, self._budget, self._depth = fifo, budget, 0
        self.waits: dict[int, float] = {}  # the longest at each server, however it was found
        self._single: dict[int, dict[int, float]] = {}  # each flow's burst, by server
        self._rates: dict[int, float] = {}
        self._bursts: dict[tuple[int, int], float] = {}
        self._latencies: dict[tuple[Route, int], float] = {}

    def enter(self, server: int) -> None:
        crossings = self._crossings
        single = {n: self._buckets[n].burst for n in members(crossings.starting[server])}
        for before, flows in crossings.inputs[server].items():
            single |= {n: self._burst_after(before, 1 << n) for n in members(flows)}
        self._single[server] = single

    def leaving(self, server: int, flows: int) -> Bucket:
        return Bucket(self._burst_after(server, flows), self.rate(flows))

    def arriving(self, server: int, flows: int) -> Bucket:
        return Bucket(self._burst(server, flows), self.rate(flows))

    def rate(self, flows: int) -> float:
        if (rate := self._rates.get(flows)) is None:
            rate = self._rates[flows] = sum(self._buckets[n].rate for n in members(flows))
        return rate

    def separately(self, path: Route, flows: int) -> RateLatency:
        """Separate flow analysis: what each server leaves, in a row."""
        latency = sum(self._latency((server,), flows) for server in path)
        return RateLatency(self._rate_left(path, flows), latency)

    def together(self, path: Route, flows: int) -> RateLatency:
        """Pay multiplexing only once: other flows' bursts count where they join."""
        return RateLatency(self._rate_left(path, flows), self._latency(path, flows))

    def _rate_left(self, tandem: Route, flows: int) -> float:
        at = self._crossings.at
        spare = min(self._services[server].rate - self.rate(at[server]) for server in tandem)
        return spare + self.rate(flows)

    def _spend(self, steps: int) -> None:
        if self._budget is not None:
            self._budget -= steps
            if self._budget < 0 or self._depth > _DEEPEST:
                raise TooMuchWork

    def _burst(self, server: int, flows: int) -> float:
        single, everyone = self._single[server], self._crossings.at[server]
        if flows.bit_count() < 2:
            return single[flows.bit_length() - 1] if flows else 0
        if (burst := self._bursts.get((server, flows))) is not None:
            return burst
        if self._budget is None and (others := everyone & ~flows).bit_count() == 1:
            # The commonest question by far, and so not summed again for each flow.
            whole = self._burst(server, everyone)
            return whole if whole == inf else max(0, whole - single[others.bit_length() - 1])
        burst = sum(single[n] for n in members(flows))
        if self._budget is not None:
            self._spend(flows.bit_count())
            self._depth += 1
            joint = sum(single[n] for n in members(flows & self._crossings.starting[server]))
            for before, coming in self._crossings.inputs[server].items():
                joint += self._burst_after(before, flows & coming) if flows & coming else 0
            self._depth -= 1
            burst = min(burst, joint)
        self._bursts[server, flows] = burst
        return burst

    def _burst_after(self, server: int, flows: int) -> float:
        rate, best = self.rate(flows), inf
        for tandem in self._shared_ways(server, flows):
            latency = self._latency(tandem, flows)
            if len(tandem) == 1:
                latency = min(latency, self.waits[server])
            best = min(best, self._burst(tandem[0], flows) + (rate * latency if rate else 0))
        return best

    def _shared_ways(self, server: int, flows: int) -> Iterable[Route]:
        """The rows that end here, and that all of these flows crossed."""
        tandem: Route = (server,)
        yield tandem
        while self._budget is not None:
            inputs = self._crossings.inputs[tandem[0]].items()
            before = next((s for s, coming in inputs if coming & flows == flows), None)
            if before is None:
                return
            yield (tandem := (before, *tandem))

    def _latency(self, tandem: Route, flows: int) -> float:
        if (best := self._latencies.get((tandem, flows))) is not None:
            return best
        self._spend(len(tandem))
        self._depth += 1
        at, best = self._crossings.at, inf
        if all(fits(self.rate(at[server]), self._services[server].rate) for server in tandem):
            best = (
                self._in_order(tandem, flows) if self._fifo else self._in_any_order(tandem, flows)
            )
            for cut in self._cuts(tandem):
                parts = self._latency(tandem[:cut], flows) + self._latency(tandem[cut:], flows)
                best = min(best, parts)
        self._depth -= 1
        self._latencies[tandem, flows] = best
        return best

    def _cuts(self, tandem: Route) -> Sequence[int]:
        size = len(tandem)
        if self._budget is not None or size < 3:
            return range(1, size)

        def crossing(cut: int) -> tuple[float, int]:
            flows = self._crossings.going_on(tandem[cut - 1], tandem[cut])
            return self.rate(flows), abs(2 * cut - size)

        # What crosses a cut pays its burst again. Near the middle, the parts soon get short.
        return [min(range(max(1, size // 4), size - size // 4), key=crossing)]

    def _in_order(self, tandem: Route, flows: int) -> float:
        """The flows that cross the whole row see it as one FIFO server, and share that."""
        whole = self._crossings.along(tandem)
        if whole == flows:
            return self._services[tandem[0]].latency if len(tandem) == 1 else inf
        rate = self._rate_left(tandem, whole)
        if rate <= 0:
            return inf
        return self._latency(tandem, whole) + self._burst(tandem[0], whole & ~flows) / rate

    def _in_any_order(self, tandem: Route, flows: int) -> float:
        """Over the busy periods of the row, one after the other.

        Data served at a server costs `price` seconds per byte, the least at which its service in a
        second pays for that second and for the other flows' arrivals in it. Another flow's data may
        be held back for the dearest server that it has yet to cross. With one price throughout,
        this is the usual formula; with these, it is exact for a row on its own.
        """
        groups = self._cross_traffic(tandem, flows)
        dearest = [0.0] * len(tandem)  # from the current server up to each later one
        latency = 0.0
        for place in reversed(range(len(tandem))):
            speed, wait = self._services[tandem[place]]
            here = [(last, group) for first, last, group in groups if first <= place <= last]
            # The price is the largest that any split into dearer and cheaper groups asks for.
            cost, left = 1.0, speed - sum(self.rate(group) for _, group in here)
            if left <= 0:
                return inf
            price = cost / left
            for last, group in sorted(here, reverse=True):
                cost, left = cost + self.rate(group) * dearest[last], left + self.rate(group)
                price = max(price, cost / left)
            dearest[place:] = [max(price, later) for later in dearest[place:]]
            latency += price * speed * wait
            for first, last, group in groups:
                if first == place:
                    latency += dearest[last] * self._burst(tandem[place], group)
        return latency

    def _cross_traffic(self, tandem: Route, flows: int) -> list[tuple[int, int, int]]:
        """The other flows, by the first and last place at which they are in the row."""
        crossings, groups = self._crossings, []
        onward = [crossings.going_on(*tandem[n : n + 2]) for n in range(len(tandem) - 1)] + [0]
        for first, server in enumerate(tandem):
            staying, last = crossings.at[server] & ~flows & ~onward[first - 1], first
            while staying:
                if leaving := staying & ~onward[last]:
                    groups.append((first, last, leaving))
                staying, last = staying & onward[last], last + 1
        return groups
