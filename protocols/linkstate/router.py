"""Link-state routing in one switch: from advertisements to views, leaders and tables."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import pairwise

from msgspec.structs import asdict, replace

from qosnet.protocols.core.config import MILLISECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.jitter import Jitter
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.members import union
from qosnet.protocols.core.tables import Table, Tables
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.flooding import Flooding
from qosnet.protocols.linkstate.forwarding import Forwarder
from qosnet.protocols.linkstate.host_addresses import known_ips
from qosnet.protocols.linkstate.lapses import Lapses
from qosnet.protocols.linkstate.leadership import Leadership
from qosnet.protocols.linkstate.local_repair import LocalRepair
from qosnet.protocols.linkstate.messages import UNKNOWN, Advertisement, Lineage
from qosnet.protocols.linkstate.origination import Origination
from qosnet.protocols.linkstate.turn_set import TurnSet
from qosnet.protocols.linkstate.view import View
from qosnet.protocols.routing.alternates import find_alternates
from qosnet.protocols.routing.graph import Arc, Graph, Turn
from qosnet.protocols.routing.hop_by_hop import compute_table, follow, refine_table
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight

# A slow table search waits until recovery is over, and then leaves gaps for other work.
_REFINE_AFTER = 100 * MILLISECOND
_REFINE_GAP = MILLISECOND // 10


class Router:
    def __init__(
        self, context: Context, ledger: Ledger, neighbours: Neighbours, premium: PathWeight
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._premium = premium
        self._best_effort = PATH_WEIGHTS[context.settings.best_effort]()
        self._depth = len(context.config.group)
        self.flooding = Flooding(context, neighbours, self._changed)
        self._origination = Origination(context, ledger, neighbours, self.flooding)
        self.leadership = Leadership(context, neighbours, self._origination, self.view)
        self.turn_set = TurnSet(context, neighbours, self._basis_changed)
        self._method_turns: frozenset[Turn] = frozenset()

        self._views = [View(depth, UNKNOWN, {}) for depth in range(self._depth + 1)]
        self._outdated: set[int] = set()  # depths
        self._incomplete: set[int] = set()
        self._new_load: list[set[int]] = [set() for _ in self._views]  # origins
        self._missing: set[int] = set()
        self._lapses = Lapses(context)
        self._next_computation = 0
        self._jitter = Jitter(context.config, "tables")
        self._waiting_since = -1  # when an awaited advertisement last came
        self._computer = context.timers.new(self._compute)
        self._alone = True  # our group is the whole network
        self._forwarder: Forwarder | None = None  # it is large, so it is kept only for `segment`
        self._refinement: Iterator[None] | None = None
        self._refiner = context.timers.new(self._refine)
        self._repair = LocalRepair(context, self._publish)

        self.tables = Tables(Table(), Table())
        self.prohibited: frozenset[Turn] = frozenset()
        self.topology_watchers: list[Callable[[], None]] = []
        self.turn_watchers: list[Callable[[], None]] = []

    @property
    def busy(self) -> bool:
        return (
            self._computer.due is not None
            or self._origination.pending
            or self.leadership.busy
            or self._refinement is not None
            or bool(self._lapses)
            or self.turn_set.in_doubt
            or self._repair.is_on
        )

    @property
    def settled(self) -> bool:
        """Whether the views say all that this switch has heard, and it expects no more."""
        return not (self._outdated or self._incomplete or self._origination.pending)

    def start(self) -> None:
        self._origination.start()

    def neighbour_up(self, port: int) -> None:
        self._context.activity += 1
        self.flooding.neighbour_up(port)
        self.turn_set.neighbour_up(port)
        self.leadership.introduce(port)
        self._origination.ports_changed()

    def neighbour_down(self, port: int) -> None:
        self._context.activity += 1
        self._origination.neighbour_down(port)
        if self._context.settings.alternates:
            self._repair.begin(port, self.tables, self._views[-1].graph, self._neighbours.grace)
            self._publish()

    def hosts_changed(self) -> None:
        self._context.activity += 1
        self._origination.ports_changed()

    def receive_lineage(self, port: int, lineage: Lineage) -> None:
        self._context.activity += 1
        self._origination.learn_peer(port, lineage.logical_node)

    def end_hold_down(self) -> None:
        self._origination.hurry()
        self.leadership.hold_down.end_for_good()
        self._neighbours.hurry()

    def in_use(self) -> list[Advertisement]:
        """The advertisements that routes are chosen by."""
        return [
            ad for depth in range(self._depth + 1) for ad in self.view(depth).advertisers.values()
        ]

    def in_use_digest(self) -> int:
        """Equal at two switches that go by the same advertisements."""
        return hash(frozenset((len(a.scope), a.origin, a.boot, a.sequence) for a in self.in_use()))

    def view(self, depth: int) -> View:
        """A scope with the latest load, which is applied only when someone looks."""
        view, database = self._views[depth], self.flooding.database[depth]
        if self._new_load[depth]:
            for origin in sorted(self._new_load[depth]):
                if origin in database:
                    view.update_load(database[origin])
            self._new_load[depth].clear()
        if depth == self._depth and view.nodes:
            # A switch need not wait for its own advertisement.
            ports = (*self._neighbours.up, *self._context.hosts)
            own = {port: self._ledger.visible_residual(port) for port in ports}
            view.set_load(view.me, own, self._ledger.free_buffer)
        return view

    def segment(self, destination: int) -> list[Arc] | None:
        """The best-effort route as far as this switch sees: at most to the link out."""
        own = self._views[-1]
        if not self._alone:
            self._forwarder = self._forwarder or self._new_forwarder()
            return self._forwarder.segment(destination, self._best_effort)
        if destination == own.me:
            return []
        return follow(own.graph, own.me, destination, self._best_effort)

    def _changed(self, depth: int, origin: int, topology: bool) -> None:
        context = self._context
        if origin == context.node:
            self._origination.reclaim(depth)
        if not topology:
            self._new_load[depth].add(origin)
            self.leadership.load_changed(depth)
            return
        self._context.activity += 1
        self._outdated.add(depth)
        if ad := self.flooding.database[depth].get(origin):
            self._lapses.end(ad)
        elif ad := self._views[depth].nodes.get(origin):
            self._lapses.begin(ad)
        awaited = False
        if depth == self._depth:
            database = self.flooding.database[depth]
            awaited = origin in self._missing
            self._missing.discard(origin)
            for state in database[origin].links if origin in database else ():
                is_switch = state.depth == depth and state.peer >= 0 and not state.host
                if is_switch and state.peer not in database:
                    self._missing.add(state.peer)
        self._schedule_computation(awaited)

    def _basis_changed(self) -> None:
        self._context.activity += 1
        self._outdated.add(self._depth)
        self._schedule_computation(awaited=False)

    def _schedule_computation(self, awaited: bool) -> None:
        context = self._context
        if not self._missing:
            self._waiting_since = -1
            # Not at once: the news should leave before the computation begins.
            self._computer.set_by(
                max(context.now + 1 + context.machine_lag, self._next_computation)
            )
            return
        # Tables from half a database would be thrown away, so wait while it fills.
        if self._waiting_since == context.now:
            return  # one of a batch
        self._waiting_since = context.now if awaited else -1
        give_up = context.now + context.settings.timers.hello + self._neighbours.grace
        (self._computer.set if awaited else self._computer.set_by)(give_up)

    def _compute(self) -> None:
        context = self._context
        self._context.activity += 1
        self._next_computation = context.now + self._jitter(context.settings.timers.table_hold_down)
        reshaped = False
        for depth in range(self._depth, -1, -1):
            if depth not in self._outdated:
                continue
            self._outdated.discard(depth)
            view = View(depth, self.leadership.logical_node(depth), self.flooding.database[depth])
            (self._incomplete.discard if view.complete else self._incomplete.add)(depth)
            if view.complete:
                self._lapses.forget(depth)
            if depth == self._depth:
                self._missing = view.missing
            elif not view.complete and view.nodes.keys() != self._views[depth].nodes.keys():
                # While a leader changes, the old summaries route better than half of the new.
                continue
            turns_before = self._method_turns
            if depth == self._depth:
                self._method_turns = self.turn_set.settle(view.graph, view.complete)
            if (
                view.signature == self._views[depth].signature
                and turns_before == self._method_turns
            ):
                view.adopt(self._views[depth].graph)
            else:
                reshaped = True
                if depth == self._depth:
                    view.graph = view.graph.prohibiting(self._method_turns)
            self._views[depth] = view
            if view.complete and self.leadership.elect(view) and depth:
                self._outdated.add(depth - 1)
        self._note_lists()
        self.leadership.notice_splits()
        if not self._outdated:
            self._computer.cancel()
        if reshaped:
            self._build_tables()
            for watcher in self.topology_watchers:
                watcher()

    def _note_lists(self) -> None:
        for above, view in pairwise(self._views):
            others = (members for node, members in above.listed.items() if node != above.me)
            view.elsewhere = union((above.elsewhere, *others))

    def _build_tables(self) -> None:
        own = self._views[-1]
        alone = not own.has_groups and all(len(above.nodes) < 2 for above in self._views[:-1])
        self._alone, self._forwarder = alone, None
        table = partial(compute_table, own.graph) if alone else self._new_forwarder().table
        best_effort = table(own.me, self._best_effort)
        same = type(self._premium) is type(self._best_effort)
        premium = best_effort if same else table(own.me, self._premium)
        self._repair.review(own.graph)
        self._set_tables(premium, best_effort)
        # Among groups no switch knows what others send over its links, so none can balance them.
        search = refine_table(own.graph, own.me, self._premium) if alone else None
        self._refinement = None
        if search is not None or (alone and self._context.settings.alternates):
            self._refinement = self._improve(own.graph, own.me, search)
            self._refiner.set(self._context.now + _REFINE_AFTER)
        if own.graph.prohibited != self.prohibited:
            self.prohibited = own.graph.prohibited
            for watcher in self.turn_watchers:
                watcher()

    def _new_forwarder(self) -> Forwarder:
        return Forwarder(self._views, self._context.config.directory)

    def _improve(
        self, graph: Graph, me: int, search: Generator[None, None, Table] | None
    ) -> Iterator[None]:
        premium, best_effort = self.tables.premium, self.tables.best_effort
        if search is not None:
            premium = yield from search
        if self._context.settings.alternates:
            found = yield from find_alternates(graph, me, self._best_effort, best_effort)
            if premium is not best_effort:
                own = yield from find_alternates(graph, me, self._premium, premium)
            else:
                own = found
            premium = replace(premium, alternates=own)
            best_effort = replace(best_effort, alternates=found)
        self._set_tables(premium, best_effort)

    def _refine(self) -> None:
        if self._refinement is None:
            return
        try:
            next(self._refinement)
        except StopIteration:
            self._refinement = None
            self._context.activity += 1
        else:
            self._refiner.set(self._context.now + _REFINE_GAP)

    def _set_tables(self, premium: Table, best_effort: Table) -> None:
        self.tables = Tables(premium, best_effort, known_ips(self._views))
        self._publish()

    def _publish(self) -> None:
        self._context.forwarding.compute(self._repair.applied(self.tables))

    def describe(self) -> list[dict[str, object]]:
        return [
            {
                "scope": ".".join(ad.scope),
                "origin": origin,
                "kind": ad.kind,
                "name": ad.label,
                "sequence": ad.sequence,
                "boot": ad.boot,
                "age": self.flooding.age(depth, origin),
                "reachable": origin in self._views[depth].nodes,
                "c": ad.c,
                "d": ad.d,
                "buffer": ad.buffer,
                "links": [asdict(state) for state in ad.links],
            }
            for depth, database in enumerate(self.flooding.database)
            for origin, ad in sorted(database.items())
        ]
