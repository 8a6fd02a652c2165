"""Bounds for a feed-forward network by three methods, of which each flow gets the least."""

from collections.abc import Sequence
from itertools import product
from math import inf

from msgspec import Struct

from qosnet.emulation.planning.calculus import curves
from qosnet.emulation.planning.calculus.curves import Arrival, Bucket, RateLatency
from qosnet.emulation.planning.calculus.network import (
    Crossings,
    Flow,
    Network,
    Route,
    Server,
    members,
)
from qosnet.emulation.planning.calculus.tandems import Tandems, TooMuchWork
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import human_rate

_BUDGET = 300_000  # steps: about a second
_MOST_SEGMENTS = 3  # of each kind of curve, that the analyses of rows try


class FlowBound(Struct, frozen=True):
    """`delay_s` is the least of `methods_s`, and includes the fixed `propagation_s`."""

    delay_s: float
    method: str
    methods_s: dict[str, float]
    propagation_s: float
    path: list[str]


class ServerBound(Struct, frozen=True):
    delay_s: float
    backlog_bytes: float
    utilisation: float


class Overloaded(InputError):
    pass


def overload(server: Server, offered: float) -> str | None:
    speed = max(server.service).rate
    if curves.fits(offered, speed):
        return None
    return (
        f"{server.name} is overloaded: its flows send {human_rate(offered * 8)},"
        f" and it is sure to serve only {human_rate(max(0, speed) * 8)}"
    )


class Analysis:
    """`arrivals` has the curve of all that enters each queue that is used."""

    def __init__(self, network: Network) -> None:
        self._network, self._crossings = network, Crossings(network)
        self._check_load()
        self.arrivals: dict[int, Arrival] = {}
        self.servers: dict[str, ServerBound] = {}
        self.flows: dict[str, FlowBound] = {}
        self._waits: dict[int, float] = {}
        self.thorough = True
        try:
            self._analyse(_BUDGET)
        except TooMuchWork:
            # All or nothing, so that a flow's bound does not depend on its place in the file.
            self.thorough = False
            self._analyse(None)

    def _check_load(self) -> None:
        problems = []
        for place, server in enumerate(self._network.servers):
            offered = self._offered(place)
            if self._crossings.at[place] and (text := overload(server, offered)):
                problems.append((max(server.service).rate - offered, text))
        if problems:
            more = f" ({len(problems) - 1} more are overloaded too)" if problems[1:] else ""
            raise Overloaded(min(problems)[1] + more)

    def _offered(self, server: int) -> float:
        copies = self._crossings.copies
        return sum(copies[n].arrival[-1].rate for n in members(self._crossings.at[server]))

    def _analyse(self, budget: int | None) -> None:
        rows = self._linear_models(budget)
        curves_after: dict[int, dict[int, Arrival]] = {}  # each flow's, by server
        for place in self._crossings.order:
            for tandems in rows:
                tandems.enter(place)
            curves_after[place] = self._bound_server(place, curves_after, rows)
            for tandems in rows:
                tandems.waits[place] = self._waits[place]
        self.flows = {}
        for flow, number, path in self._crossings.routes:
            bound = self._bound_flow(flow, 1 << number, path, rows)
            if flow.name not in self.flows or bound.delay_s > self.flows[flow.name].delay_s:
                self.flows[flow.name] = bound

    def _linear_models(self, budget: int | None) -> list[Tandems]:
        """Any one segment of each curve is a sound model. The first and last ones are tried."""
        network, copies = self._network, self._crossings.copies
        if any(network.servers[place].jitter for place in self._crossings.order):
            return []  # a row that reorders has no service curve
        arrivals = [flow.arrival for flow in copies]
        services = [sorted(server.service) for server in network.servers]
        choices = list(product(_segments(arrivals), _segments(services)))
        return [
            Tandems(
                self._crossings,
                [curve[min(bucket, len(curve) - 1)] for curve in arrivals],
                [self._whole(n, c[min(piece, len(c) - 1)]) for n, c in enumerate(services)],
                network.fifo,
                budget and budget // len(choices),
            )
            for bucket, piece in choices
        ]

    def _whole(self, server: int, service: RateLatency) -> RateLatency:
        """The service in whole packets."""
        if service.rate <= 0:
            return service
        return RateLatency(service.rate, service.latency + self._packet(server) / service.rate)

    def _packet(self, server: int) -> float:
        flows = members(self._crossings.at[server]) if self._network.packetizer else ()
        return max((self._crossings.copies[n].max_packet for n in flows), default=0)

    def _bound_server(
        self, place: int, after: dict[int, dict[int, Arrival]], rows: list[Tandems]
    ) -> dict[int, Arrival]:
        """Total flow analysis. Gives each flow's curve as it leaves, which is empty if unknown."""
        crossings, server = self._crossings, self._network.servers[place]
        each = {n: crossings.copies[n].arrival for n in members(crossings.starting[place])}
        parts = list(each.values())
        for before, flows in crossings.inputs[place].items():
            coming = {n: after[before][n] for n in members(flows)}
            each |= coming
            lines = [tandems.leaving(before, flows) for tandems in rows]
            lines += curves.total(coming.values()) if all(coming.values()) else ()
            if capacity := self._network.servers[before].capacity:
                lines.append(Bucket(self._packet(before), capacity))
            parts.append(curves.least(lines))
        arrival = curves.spread(curves.total(parts), server.jitter) if all(parts) else ()
        in_order = self._network.fifo or len(each) == 1
        wait = (curves.delay if in_order else curves.busy_period)(arrival, server.service)
        if wait == inf and not in_order:
            # Full to the last bit, it may never empty. Each flow is still sure of its own rate.
            wait = max(self._wait_of(place, 1 << n, rows) for n in each)
        if wait == inf:
            raise Overloaded(f"{server.name} is full, so a flow may wait there for ever")
        self.arrivals[place], self._waits[place] = arrival, wait
        load = self._offered(place) / max(rate for rate, _ in server.service)
        self.servers[server.name] = ServerBound(wait, curves.backlog(arrival, server.service), load)
        return {n: curves.spread(curve, wait + server.jitter) for n, curve in each.items()}

    def _wait_of(self, server: int, flow: int, rows: list[Tandems]) -> float:
        waits = (
            curves.delay((t.arriving(server, flow),), (t.together((server,), flow),)) for t in rows
        )
        return min(waits, default=inf)

    def _bound_flow(self, flow: Flow, bit: int, path: Route, rows: list[Tandems]) -> FlowBound:
        servers = [self._network.servers[place] for place in path]
        found = {"tfa": sum(self._waits[p] for p in path) + sum(s.jitter for s in servers)}
        found |= {"sfa": inf, "pmoo": inf}
        for tandems in rows:
            separate = curves.delay(flow.arrival, (tandems.separately(path, bit),))
            once = curves.delay(flow.arrival, (tandems.together(path, bit),))
            if self._network.fifo:  # it waits no longer than all that go the same way
                whole = self._crossings.along(path)
                joint = tandems.arriving(path[0], whole)
                once = min(once, curves.delay((joint,), (tandems.together(path, whole),)))
            found["sfa"], found["pmoo"] = min(found["sfa"], separate), min(found["pmoo"], once)
        fixed = sum(server.propagation for server in servers)
        methods = {name: wait + fixed for name, wait in found.items() if wait < inf}
        if not methods:
            raise Overloaded(f"no method bounds flow {quoted(flow.name)}")
        least = min(methods.values())
        method = next(name for name, wait in methods.items() if curves.fits(wait, least or inf))
        return FlowBound(least, method, methods, fixed, [server.name for server in servers])


def _segments(all_curves: Sequence[Sequence[object]]) -> list[int]:
    most = max(map(len, all_curves), default=1)
    return sorted({*range(min(most, _MOST_SEGMENTS - 1)), most - 1})
