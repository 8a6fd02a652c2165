"""The audit's counters, with examples of what they counted."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from msgspec.structs import replace

from qosnet.emulation.core.summary_keys import AUDIT_COUNTERS, SWITCH_COUNTERS
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.emulation.results.audit.routes import Hop, Walks, members
from qosnet.protocols.core.events import Reserved
from qosnet.protocols.core.tables import Table, Tables
from qosnet.protocols.routing.feedforward import find_cycle
from qosnet.topologies.model import Topology, reach

_NO_ROUTES = Tables(Table(), Table())
_EXAMPLES = 5  # for each counter


class Audit:
    def __init__(self, topology: Topology, more_counters: Iterable[str] = ()) -> None:
        self._topology = topology
        self._names = [node.name for node in topology.nodes]
        self.counters = dict.fromkeys((*AUDIT_COUNTERS, *more_counters), 0)
        self.findings: list[str] = []
        self.leaking: set[int] = set()  # switches
        self._examples = dict.fromkeys(self.counters, 0)

    def check_reservations(
        self, recomputed: Reservations, ledgers: Iterable[Sequence[Reserved]]
    ) -> None:
        """After the last releases. A leak is what either the events or a ledger still show."""
        left = {(e.node, e.key): e for held in recomputed.held for e in held.values()}
        left |= {(entry.node, entry.key): entry for ledger in ledgers for entry in ledger}
        for entry in left.values():
            self.leaking.add(entry.node)
            self.count(
                "leaked_reservations",
                f"{self._names[entry.node]} still holds {entry.rate} bit/s on link {entry.port}"
                f" for {entry.kind} {entry.owner}".rstrip(),
            )
        for finding in recomputed.overbooked():
            self.count("overbooked_links", finding)

    def check_routes(
        self,
        tables: Mapping[int, Tables],
        live_links: Sequence[int],
        calls: Iterable[Sequence[Hop]],
        feed_forward: bool,
    ) -> None:
        """`tables` has the live switches', and `calls` the routes of those that are connected."""
        topology, live = self._topology, set(live_links)
        checks_turns = feed_forward or bool(topology.prohibited_turns)
        turns = {turn for route in calls for turn in pairwise(route)} if checks_turns else set()
        # A host passes nothing on, and its own routes are not the switches' work.
        tables = {n: t if topology.nodes[n].is_switch else _NO_ROUTES for n, t in tables.items()}
        served = dict.fromkeys(tables, -1)
        for name in ("premium", "best_effort"):
            walks = Walks(topology, {n: getattr(both, name) for n, both in tables.items()}, live)
            for node, destinations in walks.delivered().items():
                served[node] &= destinations
            for node, destinations in walks.looping().items():
                self._count_pairs("routing_loops", node, destinations, f"{name} packets loop")
            if checks_turns:
                turns |= walks.turns()
        surviving = replace(topology, links=tuple(topology.links[link] for link in live_links))
        for part, reached in reach(surviving):
            joined = sum(1 << node for node in reached)
            for node in filter(served.__contains__, part):
                self._count_pairs("unreachable_pairs", node, joined & ~served[node], "no route")
        self._check_turns(sorted(turns), feed_forward)

    def leave_out_routes(self) -> None:
        """So that what was never checked does not read as clean."""
        for counter in SWITCH_COUNTERS:
            del self.counters[counter]

    def _check_turns(self, turns: list[tuple[Hop, Hop]], feed_forward: bool) -> None:
        prohibited, links = set(self._topology.prohibited_turns), self._topology.links
        for (_, before), (link, through) in turns:
            turn = (before, through, links[link].a + links[link].b - through)
            if turn in prohibited:
                route = " > ".join(self._names[node] for node in turn)
                self.count("routing_loops", f"a route takes the prohibited turn {route}")
        if feed_forward and (cycle := find_cycle(turns)):
            route = " > ".join(self._names[node] for _, node in (*cycle, cycle[0]))
            self.count("routing_loops", f"the routes in use are not feed-forward: {route}")

    def _count_pairs(self, counter: str, source: int, destinations: int, what: str) -> None:
        if destinations:
            example = f"{self._names[source]} to {self._names[next(members(destinations))]}"
            self.count(counter, f"{what} from {example}", destinations.bit_count())

    def count(self, counter: str, finding: str, times: int = 1) -> None:
        self.counters[counter] += times
        self._examples[counter] += 1
        if self._examples[counter] <= _EXAMPLES:
            self.findings.append(finding)
