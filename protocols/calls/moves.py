"""Moves a call that is up to another route, and lets go of the old one only then.

The two share bandwidth where they meet. A try that fails leaves the call as it was.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.guard import Guard, Guards
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Connect, Route, Setup, Tally
from qosnet.protocols.calls.pacing import BackOff
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.core.context import Context
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.fewest_hops import widest_shortest
from qosnet.protocols.routing.turnnet import takes_any


class Moved(Protocol):
    """The call."""

    fixed_rate: bool

    @property
    def leg(self) -> Leg: ...

    @property
    def is_modifying(self) -> bool: ...

    def next_setup(self) -> Setup | None:
        """For its next attempt. None if its explicit route takes a turn that is prohibited."""

    def adopt(self, leg: Leg, offered: int) -> None: ...

    def topology_changed(self) -> None: ...

    def end(self) -> None: ...

    def mover_changed(self) -> None: ...


class _Try(NamedTuple):
    """A route to ask for, and what makes it worth moving to."""

    is_worth: Callable[[Connect], bool] = lambda _: True
    avoid: tuple[int, ...] = ()
    route: tuple[int, ...] = ()
    needs_cover: bool = False


class Mover:
    """The caller of each new route, until the call adopts it."""

    def __init__(
        self, context: Context, router: Router, signalling: Signalling, guards: Guards, call: Moved
    ) -> None:
        self._context = context
        self._router = router
        self._signalling = signalling
        self._guards = guards
        self._call = call
        self._timer = context.timers.new(self._begin)
        self._back_off = BackOff(context)
        self._tries: Iterator[_Try] = iter(())
        self._try = _Try()
        self._leg: Leg | None = None
        self._offered = 0
        self._home: tuple[int, ...] = ()  # the shortest route that the call has had
        self._news = False  # has come since the tries began
        self._may_find_room = False
        self._goes_back = self._is_trapped = False
        self._by_summaries = False
        self._pair_may_exist = False  # though the route was chosen without a partner
        self.fixed_rate = call.fixed_rate
        self.least_rate = 0
        self.is_busy = False
        self.on_backup = False

    def settle(self, connect: Connect, by_summaries: bool) -> None:
        """The call has a new route. A source that goes by summaries cannot see a pair."""
        self._by_summaries = self._pair_may_exist = by_summaries
        if not self._home or len(connect.links) < len(self._home):
            self._home = connect.links

    def leave_backup(self) -> None:
        self.stop()
        self.on_backup = True
        self._schedule()

    def topology_changed(self, goes_back: bool) -> None:
        self._pair_may_exist, self._goes_back = True, goes_back
        self._news = True
        if self.on_backup or goes_back:
            self._schedule()

    def escape_trap(self) -> None:
        """The route has no standby, and another may have one."""
        if self._pair_may_exist:
            self._pair_may_exist, self._is_trapped = False, True
            self._schedule()

    def stop(self) -> None:
        self._timer.cancel()
        self._let_go()
        self.is_busy = self.on_backup = self._goes_back = self._is_trapped = False

    def connected(self, connect: Connect, rate: int) -> None:
        leg = self._leg
        assert leg is not None
        if not self._try.is_worth(connect):
            self._next()
        elif self._try.needs_cover:
            guard = self._guards.watch(leg, self._next)
            guard.answered = lambda: self._next() if guard.bare else self._adopt(leg)
        else:
            self._adopt(leg)

    def rejected(self, cause: str, tally: Tally) -> None:
        self.released(cause)

    def released(self, cause: str) -> None:
        self._leg = None
        self._may_find_room |= cause in (causes.BANDWIDTH, causes.BUFFER)
        if cause == causes.NORMAL:  # the destination has hung up
            self._call.end()
        else:
            self._next()

    def _schedule(self) -> None:
        self._news = self.is_busy = True
        if self._leg is None:
            self._timer.set_by(self._context.now + self._back_off.restart())
        self._call.mover_changed()

    def _begin(self) -> None:
        if self._call.is_modifying:
            self._schedule()
            return
        self._tries, self._news, self._may_find_room = self._plan(), False, False
        self.is_busy = True
        self._call.mover_changed()
        self._next()

    def _next(self) -> None:
        self._let_go()
        setup, each = self._call.next_setup(), next(self._tries, None)
        if setup is None or each is None:
            self._rest()
            return
        old = self._call.leg
        assert old.connection is not None
        own = [Route(old.connection.path, old.connection.links, old.setup.rate)]
        setup = replace(
            setup,
            own=(*own, *(old.guard.routes if isinstance(old.guard, Guard) else ())),
            avoid=each.avoid,
            route=each.route or setup.route,
            may_preempt=setup.may_preempt and self.on_backup,
        )
        if setup.two_way and (back := old.connection.reply):
            two_way = replace(setup.two_way, own=(Route(back.path, back.links, back.rate),))
            setup = replace(setup, two_way=two_way)
        self._try, self._offered, self.least_rate = each, self._context.now, setup.rate
        self._leg = Leg(setup, self, setup.tally, [])
        self._signalling.originate(self._leg)

    def _rest(self) -> None:
        if self._news:
            self._schedule()
            return
        if self.on_backup or (self._may_find_room and self._goes_back):
            self._back_off.arm(self._timer, slowly=not self.on_backup)
        self.is_busy = False
        self._call.mover_changed()

    def _let_go(self) -> None:
        if leg := self._leg:
            self._leg = None
            self._signalling.release(leg, causes.NORMAL)

    def _adopt(self, leg: Leg) -> None:
        assert leg.connection is not None
        is_away = self._goes_back and leg.connection.links != self._home
        self._leg, looks_again = None, self._news or is_away
        self.stop()
        self._call.adopt(leg, self._offered)
        if looks_again:
            self._call.topology_changed()

    def _plan(self) -> Iterator[_Try]:
        if self.on_backup:
            yield _Try()
            return
        if self._goes_back:
            yield from self._better_routes()
        if self._is_trapped:
            self._is_trapped = False
            yield from self._routes_with_partners()

    def _better_routes(self) -> Iterator[_Try]:
        """One with fewer hops, or else the one that the call had before the failure."""
        leg = self._call.leg
        assert leg.connection is not None
        now, home = leg.connection.links, self._home
        # A protected call does not trade its protection for a shorter route.
        covered = isinstance(leg.guard, Guard) and not leg.guard.bare
        view = self._router.view(len(self._context.config.group))
        shortest = widest_shortest(view.graph, view.me, leg.setup.destination, 0)
        if now != home or (shortest and len(shortest) < len(now)):
            yield _Try(lambda new: len(new.links) < len(now), needs_cover=covered)
        if now != home:
            yield _Try(self._may_take, route=home, needs_cover=covered)

    def _may_take(self, new: Connect) -> bool:
        paths = new.path, new.reply.path if new.reply else ()
        return not takes_any(self._router.prohibited, *paths)

    def _routes_with_partners(self) -> Iterator[_Try]:
        """A source that sees no pair tries to do without each link in turn."""
        leg = self._call.leg
        guard, now = leg.guard, leg.connection
        if not (now and isinstance(guard, Guard) and guard.bare):
            return
        if not self._by_summaries:
            yield _Try(lambda new: new.links != now.links, needs_cover=True)
            return
        # A route blocks its partners by crossing a cut backwards, which neither of its ends can.
        for cover in guard.covers[1:-1]:
            yield _Try(avoid=(cover.link,), needs_cover=True)
