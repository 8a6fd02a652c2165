"""Checks that what a link has reserved covers its backups, whichever one link or risk fails.

It adds up what each leg needs, and takes the risks from the topology, not from the switches.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from qosnet.emulation.core.events import NodeFailed
from qosnet.emulation.core.journal import Journal
from qosnet.protocols.core.events import Reserved, Shared
from qosnet.topologies.model import Topology

_Failure = int | str | None  # a link, a risk, or none


class _Arc:
    def __init__(self) -> None:
        self.legs: dict[tuple[str, bool], dict[int, Shared]] = {}  # by call and direction
        self.needs: Counter[_Failure] = Counter()  # for a failure: beyond what none needs
        self.spare: int | None = None  # its key


class BackupAudit:
    """`held` has each switch's reservations, and is kept up by another."""

    def __init__(
        self, topology: Topology, journal: Journal, held: Sequence[Mapping[int, Reserved]]
    ) -> None:
        self._topology = topology
        self._held = held
        self._arcs: defaultdict[tuple[int, int], _Arc] = defaultdict(_Arc)
        self._short: dict[tuple[int, int], tuple[_Failure, int, int]] = {}
        journal.watch(Shared, self._share)
        journal.watch(NodeFailed, self._death)

    def findings(self) -> Iterator[str]:
        nodes, links = self._topology.nodes, self._topology.links
        for (node, link), (failure, need, reserved) in self._short.items():
            other = nodes[links[link].a + links[link].b - node].name
            what = "no link" if failure is None else f"link {failure}"
            what = f"risk {failure}" if isinstance(failure, str) else what
            yield (
                f"link {link} from {nodes[node].name} to {other} had {reserved} bit/s reserved for"
                f" calls that need {need} when {what} fails"
            )

    def _share(self, event: Shared) -> None:
        arc, held = self._arcs[event.node, event.port], self._held[event.node]
        way = event.call, event.is_reply
        legs = arc.legs.setdefault(way, {})
        arc.needs -= self._needs(legs)
        legs[event.key] = event
        if not event.rate:
            del legs[event.key]
        arc.needs += self._needs(legs)
        if not legs:
            del arc.legs[way]
        if arc.spare not in held:
            spares = (e.key for e in held.values() if (e.kind, e.port) == ("spare", event.port))
            arc.spare = next(spares, None) if len(arc.needs) > (None in arc.needs) else None
        keys = (arc.spare, *(key for each in arc.legs.values() for key in each))
        reserved = sum(held[key].rate for key in keys if key is not None and key in held)
        worst = max(
            (f for f in arc.needs if f is not None), key=arc.needs.__getitem__, default=None
        )
        need = arc.needs[None] + (0 if worst is None else arc.needs[worst])
        if need > reserved:
            self._short.setdefault((event.node, event.port), (worst, need, reserved))

    def _needs(self, legs: Mapping[int, Shared]) -> Counter[_Failure]:
        """One call's legs carry the same packets."""
        working = max((leg.rate for leg in legs.values() if not leg.protects), default=0)
        needs: Counter[_Failure] = Counter({None: working})
        for leg in legs.values():
            for link in leg.protects:
                failures: tuple[_Failure, ...] = link, *self._topology.links[link].risks
                for failure in failures:
                    needs[failure] = max(needs[failure], leg.rate - working)
        return needs

    def _death(self, event: NodeFailed) -> None:
        """What a host has reserved is in the ledger of its switch."""
        for node, link in list(self._arcs):
            ends = self._topology.links[link]
            is_proxied = self._topology.nodes[node].is_host and event.node in (ends.a, ends.b)
            if self._topology.nodes[event.node].is_switch and (node == event.node or is_proxied):
                del self._arcs[node, link]
