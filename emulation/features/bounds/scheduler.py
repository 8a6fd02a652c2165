"""The service that a link's shaper is sure to give each traffic class."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from qosnet.emulation.core.configs import port_config
from qosnet.emulation.core.dataplane import DataPlaneSettings
from qosnet.emulation.features.bounds.streams import Hop
from qosnet.emulation.planning.calculus import curves
from qosnet.emulation.planning.calculus.curves import Arrival, Bucket, RateLatency, Service
from qosnet.emulation.planning.calculus.network import Server
from qosnet.node.kernel import queues
from qosnet.node.kernel.interfaces import frames_per_group
from qosnet.node.kernel.queues import FRAME
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.model import Link, Topology, leaving, link_ends

_SLACK_S = queues.TIMER_SLACK / SECOND
_GRADES = ("af1", "af2", "af3", "af4")
_INSTANT = 1e12  # bytes per second: a policer delays packets, and does not pace them


class Queue(NamedTuple):
    hop: Hop
    name: str  # of its class


def policer(name: str) -> Server:
    return Server(f"policer of {name}", (RateLatency(_INSTANT, _SLACK_S),))


class Scheduler:
    """`calls` has the rates of those calls on each link end that carry traffic."""

    def __init__(
        self, topology: Topology, settings: DataPlaneSettings, calls: Mapping[Hop, Iterable[int]]
    ) -> None:
        self._topology, self._calls = topology, calls
        self._sharing, self._is_delayed = settings.sharing, settings.delay != "off"
        self._weights = dict(zip(_GRADES, settings.sharing.assured_weights or (), strict=False))
        # In the order of service. The queues of one level take turns.
        self.levels = [("premium",), _GRADES if self._weights else ("assured",), ("best_effort",)]
        self._packet = FRAME * frames_per_group(port_config(0, e) for e in link_ends(topology))

    def queue_of(self, traffic_class: str) -> str:
        if traffic_class in ("premium", "best_effort"):
            return traffic_class
        if self._weights:
            return "af1" if traffic_class == "assured" else traffic_class
        return "assured"

    def name(self, queue: Queue) -> str:
        end, nodes = self.end(queue.hop), self._topology.nodes
        is_parallel = len(self._topology.links_between(end.a, end.b)) > 1
        which = f" (link {queue.hop[0]})" if is_parallel else ""
        return f"{nodes[end.a].name} > {nodes[end.b].name}{which} {queue.name}"

    def room(self, hop: Hop) -> int:
        """The bytes that a class's queue holds, in full-size frames."""
        kind, limit = queues.class_limit(port_config(hop[0], self.end(hop)))
        return limit * FRAME if kind == "pfifo" else limit

    def premium_ceiling(self, hop: Hop) -> Arrival:
        """What EF cannot exceed on its way out, whatever it is sent. Empty if it has no cap."""
        if not (share := self._sharing.premium_share):
            return ()
        rate = share * self.end(hop).capacity_bps
        return (Bucket(queues.link_bucket(round(rate)) + self._packet, rate / 8),)

    def server(self, queue: Queue, above: Iterable[Arrival], beside: Collection[str]) -> Server:
        """`above` is what higher classes send there, and `beside` its level's queues in use."""
        end = self.end(queue.hop)
        speed = end.capacity_bps / 8
        calls = [
            (Bucket(burst + self._packet, rate / 8),)
            for rate, burst in map(queues.call_ceiling, self._calls.get(queue.hop, ()))
        ]
        # Its own packet, and one of each class that HTB may serve out of turn on its own rate.
        blocking = self._packet * (2 + len(self.levels[1]))
        latency = _SLACK_S + blocking / speed
        service: Service = tuple(
            RateLatency(speed - rate, (speed * latency + burst) / (speed - rate))
            for burst, rate in curves.total([*calls, *above])
            if rate < speed
        )
        if queue.name == "premium" and (ceiling := self.premium_ceiling(queue.hop)):
            service = tuple(RateLatency(min(r, ceiling[0].rate), t) for r, t in service)
        if queue.name in self._weights:
            service = tuple(self._turn(each, queue.name, beside) for each in service)
        delay, jitter = (end.delay_ns, end.jitter_ns) if self._is_delayed else (0, 0)
        least = max(0, delay - jitter)
        return Server(
            self.name(queue),
            service or (RateLatency(0, latency),),
            propagation=least / SECOND,
            jitter=(delay + jitter - least) / SECOND,
        )

    def _turn(self, whole: RateLatency, own: str, beside: Collection[str]) -> RateLatency:
        """Deficit round robin: it may wait out a whole round, with each turn a packet too long."""
        unit = FRAME / min(self._weights.values())
        quantum, packet = unit * self._weights[own], self._packet
        others = [unit * self._weights[name] for name in beside if name != own]
        lag = len(others) * packet + sum(others) * (quantum + packet) / quantum
        share = quantum / (quantum + sum(others))
        return RateLatency(whole.rate * share, whole.latency + lag / whole.rate)

    def end(self, hop: Hop) -> Link:
        return leaving(self._topology.links[hop[0]], hop[1])
