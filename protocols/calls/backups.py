"""What each switch on a protected route does: it sets up a backup, and switches to it.

A backup is an ordinary leg from the switch that it protects to the call's destination, so it
outlives the rest of the route. Under `local` each switch has one, a *detour* round its next link.
Under `path` the first switch has one, a *standby* that avoids all the links.

The source asks with a PROTECT, which runs to the destination. The answer comes back hop by hop,
and each switch sets up its backup before it passes that on. So each knows the routes of those
downstream, with which its own must agree.
"""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.escalation import rate_to_meet
from qosnet.protocols.calls.events import CallSwitched
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import (
    ANY_DELAY,
    Backup,
    Connect,
    Cover,
    Notify,
    Protect,
    Protected,
    Route,
    Setup,
    Tally,
)
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.states import LegInput, LegState
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.detours import onward_links
from qosnet.protocols.routing.turnnet import takes_any


class Backups:
    def __init__(
        self, context: Context, neighbours: Neighbours, router: Router, signalling: Signalling
    ) -> None:
        self.context = context
        self.router = router
        self.signalling = signalling
        self._neighbours = neighbours
        self.live: dict[Detour, None] = {}
        router.turn_watchers.append(self._check_turns)

    def ask(self, leg: Leg, protect: Protect) -> None:
        """Pass a PROTECT on from a connected leg."""
        context = self.context
        leg.protect = protect
        d_sum = min(protect.d_sum + context.config.d + context.ports[leg.port].delay, LARGEST)
        self._neighbours.send(leg.port, replace(protect, leg=leg.id, d_sum=d_sum))

    def receive_protect(self, port: int, protect: Protect) -> None:
        leg = self.signalling.arriving_by(port, protect.leg)
        if leg is None or not leg.setup.protect:
            return
        if leg.state is LegState.ANSWERED:
            self._tell(leg, Protected(0, protect.call))
        elif leg.state is LegState.CONNECTED:
            self.ask(leg, protect)

    def receive_protected(self, port: int, answer: Protected) -> None:
        leg = self.signalling.leaving_by(port, answer.leg)
        if leg is None or (asked := leg.protect) is None:
            return
        leg.protect, setup, context = None, leg.setup, self.context
        if port in context.access_ports or context.is_proxy:
            self._tell(leg, answer)  # nothing leads round a host's link
            return
        own, later = Cover(port, context.ports[port].risks), answer.covers
        is_first = not isinstance(leg.upstream, int) or leg.upstream in context.access_ports
        if setup.protect == "path" and not is_first:
            self._tell(leg, replace(answer, covers=(own, *later)))
            return

        def done(route: Route | None, cause: str, rate: int) -> None:
            covers = [replace(own, route=route, cause=cause, rate=rate), *later]
            if setup.protect == "path":
                covers[1:] = (replace(each, cause=cause) for each in later)
            self._tell(leg, replace(answer, covers=tuple(covers)))

        wanted = self._draft(leg, asked, own, later)
        if isinstance(held := leg.detour, Detour):
            if held.serves(wanted):
                done(held.route, "", 0)
                return
            held.drop(causes.NORMAL)
        leg.detour = detour = Detour(self, leg, wanted, asked.max_delay, done)
        self.signalling.originate(detour.leg)

    def receive_notify(self, port: int, notify: Notify) -> None:
        leg = self.signalling.leaving_by(port, notify.leg)
        if leg is not None and leg.state is LegState.CONNECTED:
            self._tell(leg, notify)

    def notify(self, leg: Leg, link: int, cause: str, switched: bool) -> None:
        self._tell(leg, Notify(0, leg.setup.call, link, cause, switched))

    def _tell(self, leg: Leg, message: Protected | Notify) -> None:
        if isinstance(leg.upstream, int):
            self._neighbours.send(leg.upstream, replace(message, leg=leg.setup.leg))
        elif leg.guard:
            leg.guard.hear(message)

    def _draft(self, leg: Leg, asked: Protect, own: Cover, later: tuple[Cover, ...]) -> Setup:
        """It goes on from the sums of the hops behind, so its bound is that of the whole way."""
        setup, whole = leg.setup, leg.connection
        assert whole is not None
        if setup.protect == "path":
            risks = tuple(dict.fromkeys(risk for each in (own, *later) for risk in each.risks))
            avoid = (own.link, *(each.link for each in later))
        else:
            risks, avoid = own.risks, (own.link,)
        # A link that fails along with ours bars every route that leads to it.
        bad = {each.link for each in later if not set(risks).isdisjoint(each.risks)}
        routes = [Route(whole.path, whole.links, setup.rate)]
        routes += (each.route for each in later if each.route)
        return replace(
            setup,
            leg=0,
            stack=(),
            tally=Tally(),
            max_delay=None if asked.max_delay is None else ANY_DELAY,
            max_hops=None if setup.max_hops is None else max(setup.max_hops - len(setup.links), 0),
            d_sum=asked.d_sum,
            path=(),
            links=(),
            least_rate=0,
            width=None,
            planned_hops=None,
            rooms=(),
            by_table=False,
            two_way=None,
            route=(),
            may_preempt=False,
            preempts=0,
            protect=None,
            avoid=avoid,
            own=tuple(routes),
            backup=Backup(
                leg.token, risks, setup.path[-1] if setup.path else None, (*sorted(bad),)
            ),
        )

    def _check_turns(self) -> None:
        for detour in list(self.live):
            if detour.route and detour.takes_bad_turn(detour.route.path):
                detour.drop(causes.TURN)
                detour.released(causes.TURN)


class Detour:
    """The caller of one backup. `done` gets its route, or else the cause and a rate that serves."""

    fixed_rate = True

    def __init__(
        self,
        backups: Backups,
        primary: Leg,
        setup: Setup,
        max_delay: int | None,
        done: Callable[[Route | None, str, int], None],
    ) -> None:
        self._backups = backups
        self._primary = primary
        self._asked = setup
        self._max_delay = max_delay
        self._done = done
        self.least_rate = setup.rate
        fed_by = primary.upstream if isinstance(primary.upstream, int) else None
        self.leg = Leg(setup, self, setup.tally, [], fed_by=fed_by)
        self.route: Route | None = None
        backups.live[self] = None

    @property
    def is_ready(self) -> bool:
        return self.route is not None

    def serves(self, wanted: Setup) -> bool:
        """Whether it can stay, though the other backups of its call may have changed."""
        if self.route is None or replace(self._asked, own=wanted.own) != wanted:
            return False
        onward, mine = (onward_links(r.hops for r in each) for each in (wanted.own, [self.route]))
        return all(onward.get(hop, link) == link for hop, link in mine.items())

    def takes_bad_turn(self, path: tuple[int, ...]) -> bool:
        return takes_any(self._backups.router.prohibited, (*self._primary.setup.path[-1:], *path))

    def switch(self) -> None:
        """The link that it protects has failed."""
        primary, route, context = self._primary, self.route, self._backups.context
        setup, whole = primary.setup, primary.connection
        assert route is not None and whole is not None
        context.emit(
            CallSwitched(
                context.now,
                context.node,
                setup.call,
                setup.attempt,
                setup.is_reply,
                whole.links,
                (*setup.path, *route.path),
                (*setup.links, *route.links),
                self.leg.delay_bound,
            )
        )
        self._backups.notify(primary, primary.port, causes.LINK_DOWN, switched=True)

    def drop(self, cause: str) -> None:
        self._end()
        self._backups.signalling.release(self.leg, cause)

    def connected(self, connect: Connect, rate: int) -> None:
        bound, cause, needed = self._max_delay, "", 0
        if self.takes_bad_turn(connect.path):
            cause = causes.TURN
        elif bound is not None and (connect.delay_bound or 0) > bound:
            cause, needed = causes.DELAY, rate_to_meet(self.leg.setup, connect, bound)
        if cause:
            self.drop(causes.NORMAL)
        else:
            self.leg.setup = replace(self.leg.setup, max_delay=bound)
            self.route = Route(connect.path, connect.links, rate)
        self._done(self.route, cause, needed if needed < LARGEST else 0)

    def rejected(self, cause: str, tally: Tally) -> None:
        self._end()
        self._done(None, cause, 0)

    def released(self, cause: str) -> None:
        self._end()
        primary = self._primary
        if primary.state is LegState.DETOURED:
            self._backups.signalling.step(primary, LegInput.BACKUP_LOST, cause)
        elif cause != causes.NORMAL:  # or else the call's own RELEASE is near
            self._backups.notify(primary, primary.port, cause, switched=False)

    def _end(self) -> None:
        self._primary.detour = None
        self._backups.live.pop(self, None)
