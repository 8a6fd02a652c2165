"""What links really hold, and the one advertised view of that which every source routes on."""

from collections.abc import Callable, Iterable
from functools import partial

from msgspec.structs import replace

from qosnet.emulation.core.backend import Plan
from qosnet.emulation.core.configs import demand_matrix
from qosnet.emulation.core.engine import Attempt
from qosnet.emulation.planning.routes import graph_of
from qosnet.node.plugins import load_algorithms
from qosnet.protocols.core.admission import Admission
from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.jitter import Jitter
from qosnet.protocols.core.preemption import LOWEST
from qosnet.protocols.linkstate.triggers import is_significant
from qosnet.protocols.routing.feedforward import joins_all
from qosnet.protocols.routing.graph import Arc, Graph
from qosnet.protocols.routing.hop_by_hop import final_trees
from qosnet.protocols.routing.turns import prohibited_turns
from qosnet.protocols.routing.weights import Balanced

At = Callable[[int, Callable[[], None]], None]


class Switch:
    """`buffer` is what is really free."""

    def __init__(self, config: SwitchConfig) -> None:
        algorithms = load_algorithms(config.settings)
        self.id, self.name = config.node, config.name
        self.policy = algorithms.policy
        rules = (algorithms.admission, algorithms.policy)
        self.rules = [rule.admit for rule in rules if isinstance(rule, Admission)]
        self.hops: list[Hop] = []
        self.by_link: dict[int, Hop] = {}
        self.is_alive = True
        self.whole_buffer = self.buffer = self.told_buffer = config.buffer
        self.is_held_down = False  # it has news, which waits for `quiet_until`
        self.quiet_until = 0
        self.hold_down_jitter = Jitter(config, "load")
        self.period_jitter = Jitter(config, "period")
        self.refresh_jitter = Jitter(config, "refresh")
        self.refresh_due = 0


class Hop:
    """One direction of a link. `firm[p]` is what calls of priority p or higher hold.

    `arc.residual` is `told`, except while a source routes.
    """

    __slots__ = ("arc", "area", "calls", "firm", "free", "least", "switch", "told", "told_firm")

    def __init__(self, arc: Arc, switch: Switch) -> None:
        self.arc, self.switch = arc, switch
        self.free = self.told = self.least = arc.capacity
        self.firm = [0] * LOWEST
        self.told_firm = [0] * LOWEST
        self.calls: dict[Attempt, None] = {}  # from the oldest
        self.area = 0  # rate × time, since the warm-up


class Network:
    """News reaches every source at once. `at` has something done at a time."""

    def __init__(self, plan: Plan, at: At) -> None:
        settings = plan.switches[0].settings
        self._at, self._method, self._timers = at, settings.turns, settings.timers
        self._threshold = settings.timers.advertise_change
        self._is_balanced = (settings.call_routing, settings.premium) == ("premium", "balanced")
        use_demands = settings.use_demands and bool(demand_matrix(plan.topology))
        self.graph = self._whole = graph_of(plan.topology, settings.turns, use_demands)
        self._balance()
        self._own_turns = frozenset(plan.topology.prohibited_turns)
        self._left_out: frozenset[int] = frozenset()  # the links that the turn set is made without
        self.down: set[int] = set()  # links
        self.is_ranked = False  # some call has had a priority
        self.switches = [Switch(config) for config in plan.switches]
        self.hops = [Hop(arc, self.switches[arc.tail]) for arc in self.graph.arcs]
        for hop in self.hops:
            hop.switch.hops.append(hop)
            hop.switch.by_link[hop.arc.link] = hop
        for switch in self.switches:
            self._plan_refresh(switch, 0)
            if period := self._timers.advertise_period:
                first = switch.period_jitter.within(period)
                at(first, partial(self._tick, switch, first))

    def changed(self, hops: Iterable[Hop], now: int) -> None:
        """Their switches advertise, now or after the hold-down, if that is worth it."""
        threshold = self._threshold
        for hop in hops:
            switch = hop.switch
            if switch.is_held_down:
                continue
            if is_significant(hop.told, hop.free, hop.arc.capacity, threshold) or (
                (self.is_ranked or switch.buffer != switch.told_buffer) and self._has_news(switch)
            ):
                if now >= switch.quiet_until:
                    self.advertise(switch, now)
                else:
                    switch.is_held_down = True
                    self._at(switch.quiet_until, partial(self._end_hold_down, switch))

    def advertise(self, switch: Switch, now: int) -> None:
        for hop in switch.hops:
            hop.told = hop.arc.residual = hop.free
        if self.is_ranked:
            for hop in switch.hops:
                hop.told_firm[:] = hop.firm
        if switch.told_buffer != switch.buffer:
            switch.told_buffer = switch.buffer
            self.graph.set_buffer(switch.id, switch.buffer)
        if wait := self._timers.advertise_hold_down:
            switch.quiet_until = now + switch.hold_down_jitter(wait)

    def reshape(self, ends: Iterable[int], now: int) -> None:
        """After links have failed or come back at these switches. The turn set stays if it can."""
        whole, live = self._whole, [switch for switch in self.switches if switch.is_alive]
        nodes = {each.id: replace(whole.nodes[each.id], buffer=each.told_buffer) for each in live}
        # A switch's links come back just before it does.
        down = self.down | {arc.link for arc in whole.arcs if arc.tail not in nodes}
        arcs = [arc for arc in whole.arcs if arc.link not in down]
        bare, turns = Graph(nodes, arcs, self._own_turns, whole.names), whole.prohibited
        if self._method != "none":
            kept = self.graph.prohibited
            if self._left_out and self._left_out <= down and joins_all(bare, kept):
                turns = kept
            elif joins_all(bare, turns):
                self._left_out = frozenset()
            else:
                self._left_out = frozenset(down)
                turns = self._own_turns | prohibited_turns(bare, self._method)
        self.graph = Graph(nodes, arcs, turns, whole.names, whole.demands)
        self._balance()
        for node in ends:
            self.advertise(self.switches[node], now)

    def _balance(self) -> None:
        """The search leaves its routes with the graph. Like all else here, it takes no time."""
        if self._is_balanced:
            final_trees(self.graph, Balanced())

    def _has_news(self, switch: Switch) -> bool:
        threshold = self._threshold
        for hop in switch.hops:
            capacity = hop.arc.capacity
            if hop.told != hop.free and is_significant(hop.told, hop.free, capacity, threshold):
                return True
            if hop.firm != hop.told_firm:
                for told, held in zip(hop.told_firm, hop.firm, strict=True):
                    if is_significant(capacity - told, capacity - held, capacity, threshold):
                        return True
        return is_significant(switch.told_buffer, switch.buffer, switch.whole_buffer, threshold)

    def _end_hold_down(self, switch: Switch) -> None:
        switch.is_held_down = False
        if self._has_news(switch):
            self.advertise(switch, switch.quiet_until)

    def _plan_refresh(self, switch: Switch, now: int) -> None:
        refresh = self._timers.refresh
        if not 0 < 2 * self._timers.advertise_period <= refresh:  # else the period comes first
            due = switch.refresh_due = now + switch.refresh_jitter(refresh)
            self._at(due, partial(self._refresh, switch, due))

    def _refresh(self, switch: Switch, now: int) -> None:
        if now == switch.refresh_due:
            self.advertise(switch, now)
            self._plan_refresh(switch, now)

    def _tick(self, switch: Switch, now: int) -> None:
        self.advertise(switch, now)
        self._plan_refresh(switch, now)
        due = now + switch.period_jitter.around(self._timers.advertise_period)
        self._at(due, partial(self._tick, switch, due))
