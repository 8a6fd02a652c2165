"""Bounds class by class, each with the service that the ones above it leave."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from qosnet.emulation.features.bounds.scheduler import Queue, Scheduler, policer
from qosnet.emulation.features.bounds.streams import Hop, Stream, Streams
from qosnet.emulation.planning.calculus import curves
from qosnet.emulation.planning.calculus.analysis import (
    Analysis,
    FlowBound,
    ServerBound,
    overload,
)
from qosnet.emulation.planning.calculus.curves import Arrival
from qosnet.emulation.planning.calculus.network import CyclicDependency, Flow, Network, Server
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import human_size


class ClassBounds:
    """`unbounded` says why each of the rest has none. `has_programs` tells where they may send.

    `refusal` is what is wrong with the highest class in use: a cycle, or an overloaded link.
    """

    def __init__(
        self, streams: Streams, scheduler: Scheduler, has_programs: Callable[[Hop], bool]
    ) -> None:
        self._scheduler, self._has_programs = scheduler, has_programs
        self._bounds: dict[str, FlowBound] = {}  # by stream
        self._lost: dict[str, str] = {}  # the streams that have none, and why
        self._open: dict[Queue, str] = {}  # the same for queues
        self._arrivals: dict[Queue, Arrival] = {}
        self._above: list[str] = []
        self.network = Network("", (), ())
        self.servers: dict[str, ServerBound] = {}
        self.notes = list(streams.notes)
        self.thorough = True
        self.refusal: InputError | None = None
        self._is_highest = True
        for level in scheduler.levels:
            if own := [s for s in streams.all if scheduler.queue_of(s.traffic_class) in level]:
                self._bound_level(own)
                self._is_highest = False
            self._above += level
        self.flows: dict[str, FlowBound] = {}
        self.unbounded = dict(streams.reasons)
        for name, legs in streams.legs.items():
            if missing := [leg for leg in legs if leg not in self._bounds]:
                self.unbounded[name] = self._lost.get(missing[0], "it has no route")
            else:
                self.flows[name] = _in_series([self._bounds[leg] for leg in legs])

    def _queues(self, stream: Stream) -> Iterator[list[Queue]]:
        name = self._scheduler.queue_of(stream.traffic_class)
        return ([Queue(hop, name) for hop in route] for route in stream.routes)

    def _bound_level(self, streams: Sequence[Stream]) -> None:
        crossing: dict[Queue, dict[str, Stream]] = defaultdict(dict)
        beside: dict[Hop, set[str]] = defaultdict(set)
        for stream in streams:
            for queue in (queue for route in self._queues(stream) for queue in route):
                crossing[queue][stream.name] = stream
                beside[queue.hop].add(queue.name)
        servers = {}
        # The fullest first, so that it is the one that an error names.
        for queue in sorted(crossing, key=lambda q: -self._load(q.hop, crossing[q].values())):
            if server := self._server(queue, list(crossing[queue].values()), beside[queue.hop]):
                servers[queue] = server
        self._spread(crossing)
        kept = {queue: server for queue, server in servers.items() if queue not in self._open}
        try:
            self._analyse(streams, kept)
        except CyclicDependency as error:
            reason = f"{error}. Set `protocols.turns` to make the routes feed-forward"
            self._refuse(reason)
            self._open |= dict.fromkeys(kept, reason)
            self._lost = dict.fromkeys((stream.name for stream in streams), reason) | self._lost

    def _load(self, hop: Hop, present: Iterable[Stream]) -> float:
        return _offered(present) / self._scheduler.end(hop).capacity_bps

    def _server(self, queue: Queue, present: list[Stream], beside: set[str]) -> Server | None:
        """None if its backlog has no bound, and then `_open` says why."""
        place, above = self._scheduler.name(queue), []
        reasons = [f"nothing limits {quoted(s.name)} at {place}" for s in present if not s.bucket]
        if queue.name == "best_effort" and self._has_programs(queue.hop):
            reasons.append(f"programs may send any amount at {place}")
        for higher in (Queue(queue.hop, name) for name in self._above):
            cap = self._scheduler.premium_ceiling(queue.hop) if higher.name == "premium" else ()
            if higher in self._arrivals:
                above.append(curves.least((*self._arrivals[higher], *cap)))
            elif higher in self._open and cap:
                above.append(cap)
            elif higher in self._open:
                reasons.append(self._open[higher])
        server = self._scheduler.server(queue, above, beside)
        if not reasons and (problem := overload(server, _offered(present))):
            self._refuse(problem)
            reasons.append(problem)
        if reasons:
            self._open[queue] = reasons[0]
        return None if reasons else server

    def _refuse(self, reason: str) -> None:
        if self._is_highest:
            self.refusal = self.refusal or InputError(reason)

    def _spread(self, crossing: dict[Queue, dict[str, Stream]]) -> None:
        """What leaves a queue without a bound is as bad for each queue that it comes to."""
        # The fullest was opened first, and is followed first, so that its flows name it.
        waiting = [queue for queue in reversed(self._open) if queue in crossing]
        while waiting:
            queue = waiting.pop()
            for stream in crossing[queue].values():
                self._lost.setdefault(stream.name, self._open[queue])
                for route in (route for route in self._queues(stream) if queue in route):
                    for later in route[route.index(queue) :]:
                        if later not in self._open:
                            self._open[later] = self._open[queue]
                            waiting.append(later)

    def _analyse(self, streams: Sequence[Stream], kept: dict[Queue, Server]) -> None:
        places = {queue: place for place, queue in enumerate(kept)}
        servers, flows = list(kept.values()), []
        for stream in streams:
            # One without a bound still takes its part of the queues before that.
            paths = [tuple(places[q] for q in route if q in kept) for route in self._queues(stream)]
            if stream.bucket and any(paths):
                if stream.is_policed:
                    paths = [(len(servers), *path) for path in paths if path]
                    servers.append(policer(stream.name))
                flows.append(Flow(stream.name, (stream.bucket,), tuple(filter(None, paths))))
        network = Network("", tuple(servers), tuple(flows))
        analysis = Analysis(network)
        self.network = self.network.beside(network)
        self.thorough &= analysis.thorough
        self._bounds |= {name: b for name, b in analysis.flows.items() if name not in self._lost}
        for queue, place in places.items():
            name = kept[queue].name
            self._arrivals[queue] = analysis.arrivals[place]
            self.servers[name] = bound = analysis.servers[name]
            if bound.backlog_bytes > (room := self._scheduler.room(queue.hop)):
                self.notes.append(
                    f"{name} may have to hold {human_size(round(bound.backlog_bytes))}, and its"
                    f" queue takes {human_size(room)}, so packets may be lost there"
                )


def _offered(streams: Iterable[Stream]) -> float:
    return sum(stream.bucket.rate for stream in streams if stream.bucket)


def _in_series(legs: Sequence[FlowBound]) -> FlowBound:
    """A policer restores the token bucket, so the bounds before it and after it add up."""
    *before, last = legs
    wait = sum(leg.delay_s for leg in before)
    return FlowBound(
        last.delay_s + wait,
        last.method,
        {method: delay + wait for method, delay in last.methods_s.items()},
        sum(leg.propagation_s for leg in legs),
        [server for leg in legs for server in leg.path],
    )
