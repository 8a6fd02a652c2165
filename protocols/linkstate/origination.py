"""A switch's own advertisements: topology changes at once, load on a threshold and a hold-down."""

from collections.abc import Iterator
from math import inf
from operator import attrgetter

from msgspec.structs import replace

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.jitter import Jitter
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.preemption import LOWEST, Holding
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.election import switch_candidates
from qosnet.protocols.linkstate.flooding import Flooding
from qosnet.protocols.linkstate.hold_down import HoldDown
from qosnet.protocols.linkstate.messages import (
    CONFIGURED,
    UNKNOWN,
    Advertisement,
    Candidate,
    LinkState,
    Summary,
)
from qosnet.protocols.linkstate.spans import directions
from qosnet.protocols.linkstate.triggers import is_significant

_without_load = attrgetter(*(name for name in LinkState.__struct_fields__ if name != "residual"))


class Origination:
    def __init__(
        self, context: Context, ledger: Ledger, neighbours: Neighbours, flooding: Flooding
    ) -> None:
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._flooding = flooding
        self._intervals = context.settings.timers
        self._candidates = switch_candidates(context.config)
        self._boot = 0
        self._started = False
        self._own: dict[int, Advertisement] = {}  # by depth
        self._summaries: dict[int, Advertisement] = {}  # the latest drafts, published or not
        self._peers: dict[int, int] = {}  # port -> the logical node that its neighbour named
        self._residuals: dict[int, int] = {}  # as advertised
        self._buffer = context.config.buffer
        self._holdings: dict[int, Holding] = {}
        self._topology_timer = context.timers.new(self._advertise_switch)
        self.hold_down = HoldDown(context, "load", self._advertise_switch)
        self._jitter = Jitter(context.config, "refresh")
        self._refresher = context.timers.new(self._refresh)
        self._threshold = self._intervals.advertise_change
        self._period_jitter = Jitter(context.config, "period")
        self._period = context.timers.new(self._advertise_by_period)
        ledger.watchers.append(self._load_changed)

    @property
    def pending(self) -> bool:
        return self._topology_timer.due is not None

    def start(self) -> None:
        self._boot = self._context.now
        self._schedule_refresh()
        if period := self._intervals.advertise_period:
            self._period.set(self._boot + self._period_jitter.within(period))
        self.ports_changed()

    def hurry(self) -> None:
        """From now on load waits for no hold-down, and for no period."""
        self.hold_down.end_for_good()
        self._period.cancel()
        if self._threshold == inf:
            self._threshold = 0
            self._repeat()

    def ports_changed(self) -> None:
        # The first advertisement waits for every neighbour, or there would be one a port.
        ready = self._started or self._neighbours.all_up
        wait = 0 if ready else self._intervals.hello + self._neighbours.grace
        self._topology_timer.set_by(self._context.now + wait)

    def neighbour_down(self, port: int) -> None:
        self._peers.pop(port, None)
        self.ports_changed()

    def learn_peer(self, port: int, logical_node: int) -> None:
        self._peers[port] = logical_node
        self.ports_changed()

    def advertise_group(
        self,
        depth: int,
        links: tuple[LinkState, ...],
        summary: Summary,
        candidates: tuple[Candidate, ...],
    ) -> None:
        draft = self._draft(depth, "group", links, summary)
        self._summaries[depth] = replace(draft, candidates=candidates)
        self._offer(self._summaries[depth])

    def withdraw_group(self, depth: int) -> None:
        """Take back a summary of ours, from this life or an earlier one, if there is any."""
        held = self._flooding.database[depth].get(self._context.node)
        if held is not None and held.kind != "withdrawn":
            self._publish(self._draft(depth, "withdrawn", ()), topology=True)
        self._own.pop(depth, None)
        self._summaries.pop(depth, None)

    def reclaim(self, depth: int) -> None:
        """Outrank whatever else has turned up under our name."""
        own = self._own.get(depth)
        if own is not None and self._flooding.database[depth].get(own.origin) is not own:
            self._publish(own, topology=True)

    def _draft(
        self, depth: int, kind: str, links: tuple[LinkState, ...], summary: Summary | None = None
    ) -> Advertisement:
        config = self._context.config
        return Advertisement(
            config.node, 0, 0, 0, kind, links, scope=config.group[:depth], summary=summary
        )

    def _advertise_switch(self, refresh: bool = False) -> None:
        config = self._context.config
        self._started = True
        links = tuple(self._link_state(port) for port in sorted(self._neighbours.up))
        links += tuple(self._access_link_state(port) for port in sorted(self._context.hosts))
        draft = replace(
            self._draft(len(config.group), "switch", links),
            name=config.name,
            c=config.c,
            d=config.d,
            buffer=self._ledger.free_buffer,
            turns=config.prohibited_turns,
            candidates=self._candidates,
            demands=config.demands,
            holdings=tuple(filter(None, [self._ledger.holding(state.link) for state in links])),
        )
        issued = self._offer(draft)
        if issued is None and not refresh:
            return
        if issued is None:
            self._publish(draft, topology=False)
        elif issued.revision != issued.sequence:
            self.hold_down.begin()
        self._residuals = {state.link: state.residual for state in links}
        self._buffer = draft.buffer
        self._holdings = {holding.link: holding for holding in draft.holdings}
        self.hold_down.cancel()

    def _link_state(self, port: int) -> LinkState:
        neighbour, config = self._neighbours.up[port], self._context.ports[port]
        in_scope = neighbour.depth == len(neighbour.group)
        return LinkState(
            link=port,
            border=self._context.node,
            peer=neighbour.node if in_scope else self._peers.get(port, UNKNOWN),
            depth=neighbour.depth,
            residual=self._ledger.lasting_residual(port),
            **{name: getattr(config, name) for name in CONFIGURED},
        )

    def _access_link_state(self, port: int) -> LinkState:
        host, config = self._context.hosts[port], self._context.ports[port]
        return LinkState(
            link=port,
            border=self._context.node,
            peer=host.node,
            depth=len(self._context.config.group),
            residual=self._ledger.lasting_residual(port),
            host=host.name,
            ips=host.ips,
            **{name: getattr(config, name) for name in CONFIGURED},
        )

    def _load_changed(self, port: int) -> None:
        if self.hold_down.asked or not self._started:
            return
        context, ledger = self._context, self._ledger
        residual, capacity = ledger.lasting_residual(port), context.ports[port].capacity
        advertised = self._residuals.get(port, residual)
        if (
            self._significant(advertised, residual, capacity)
            or self._significant(self._buffer, ledger.free_buffer, context.config.buffer)
            or ((ledger.ranked or self._holdings) and self._ranks_moved(port))
        ):
            self.hold_down.ask()

    def _ranks_moved(self, port: int) -> bool:
        """Whether some priority, or a backup, could get much more or less than was advertised."""
        if port not in self._residuals:
            return False
        capacity, nothing = self._context.ports[port].capacity, Holding(port)
        old, new = (
            [max(capacity - rate, 0) for rate in (*(each.firm or (0,) * LOWEST), each.spare)]
            for each in (self._holdings.get(port, nothing), self._ledger.ranked.get(port, nothing))
        )
        return any(self._significant(*pair, capacity) for pair in zip(old, new, strict=True))

    def _significant(self, advertised: int, actual: int, whole: int | None) -> bool:
        return is_significant(advertised, actual, whole, self._threshold)

    def _offer(self, draft: Advertisement) -> Advertisement | None:
        """Publish the draft if it says anything new."""
        own = self._own.get(len(draft.scope))
        if own is None or _topology_of(own) != _topology_of(draft):
            return self._publish(draft, topology=True)
        loads = zip(self._loads(own), self._loads(draft), strict=True)
        if any(self._significant(old, new, whole) for (old, _), (new, whole) in loads):
            return self._publish(draft, topology=False)
        if own.holdings != draft.holdings and any(map(self._ranks_moved, self._residuals)):
            return self._publish(draft, topology=False)
        return None

    def _loads(self, ad: Advertisement) -> Iterator[tuple[int, int | None]]:
        """Each figure that load changes, with its value when idle where that is known."""
        yield ad.buffer, self._context.config.buffer
        for state in ad.links:
            yield state.residual, state.capacity
        if ad.summary:
            yield ad.summary.average.width, None
            for span in ad.summary.spans:
                for way in directions(span):
                    yield way.width, way.capacity

    def _publish(self, draft: Advertisement, topology: bool) -> Advertisement:
        depth = len(draft.scope)
        held = self._flooding.database[depth].get(draft.origin)
        boot, sequence = self._boot, 0
        if held is not None:
            boot, sequence = max((boot, sequence), (held.boot, held.sequence))
        revision = sequence + 1 if topology or held is None else held.revision
        ad = replace(draft, boot=boot, sequence=sequence + 1, revision=revision)
        self._own[depth] = ad
        # A forged last number cannot be outranked. It ages out, and `reclaim` then starts anew.
        if ad.sequence <= LARGEST:
            self._flooding.install(ad)
        return ad

    def _refresh(self) -> None:
        self._schedule_refresh()
        self._repeat()

    def _advertise_by_period(self) -> None:
        wait = self._period_jitter.around(self._intervals.advertise_period)
        self._period.set(self._context.now + wait)
        self._refresh()  # which puts the next one off, or load would go out more often than asked

    def _repeat(self) -> None:
        if self._started:
            self._advertise_switch(refresh=True)
        for draft in list(self._summaries.values()):
            self._publish(draft, topology=False)

    def _schedule_refresh(self) -> None:
        self._refresher.set(self._context.now + self._jitter(self._intervals.refresh))


def _topology_of(ad: Advertisement) -> object:
    """All that an advertisement says apart from load."""
    return list(map(_without_load, ad.links)), ad.summary and ad.summary.shape, ad.candidates
