"""Keeps a route protected, from its source, and says how much of it is."""

from collections.abc import Callable

from msgspec.structs import replace

from qosnet.protocols.calls import causes
from qosnet.protocols.calls.backups import Backups
from qosnet.protocols.calls.events import CallProtected
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.messages import Cover, Notify, Protect, Protected, Route
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.pacing import BackOff
from qosnet.protocols.calls.replies import Replier
from qosnet.protocols.calls.states import LegState
from qosnet.protocols.core.context import Context
from qosnet.protocols.linkstate.router import Router

# Only a change of the topology can help with these, and that is noticed.
_LASTING = (causes.UNREACHABLE, causes.HOPS, causes.DELAY)
_MOST_RAISES = 3  # in a row


class Guards:
    """Those of one switch."""

    def __init__(
        self, context: Context, router: Router, backups: Backups, modification: Modification
    ) -> None:
        self.context = context
        self.backups = backups
        self.modification = modification
        self.busy: set[Guard] = set()
        self.wanting: dict[Guard, None] = {}  # with a bare link
        router.turn_watchers.append(self._topology_changed)
        router.topology_watchers.append(self._topology_changed)

    def watch(self, leg: Leg, switched: Callable[[], None]) -> "Guard":
        """Begin to protect a leg that has just been connected."""
        guard = leg.guard = Guard(self, leg, switched)
        guard.ask()
        return guard

    def watch_reply(self, replier: Replier) -> None:
        """Only the call's source can move it, so that is told when the way back has switched."""

        def switched() -> None:
            self.backups.notify(replier.asked, replier.leg.port, causes.LINK_DOWN, switched=True)

        self.watch(replier.leg, switched)

    def _topology_changed(self) -> None:
        for guard in self.busy:
            guard.has_news = True
        for guard in self.wanting:
            guard.review()


class Guard:
    """`switched` is called when traffic takes a backup, and `answered` after each PROTECTED."""

    def __init__(self, guards: Guards, leg: Leg, switched: Callable[[], None]) -> None:
        self._guards = guards
        self._context = context = guards.context
        self._leg = leg
        self._timer = context.timers.new(self.ask)
        self._back_off = BackOff(context)
        self._is_asking = self._asks_again = False
        self._raises = 0
        self._lost: dict[int, str] = {}  # causes by link, since the last PROTECT
        self._told: object = None
        self.switched = switched
        self.answered: Callable[[], None] = self.report
        self.has_switched = False
        self.has_news = False  # of the topology, since the last PROTECT
        self.covers: tuple[Cover, ...] = ()

    @property
    def bare(self) -> list[Cover]:
        return [cover for cover in self.covers if cover.cause]

    @property
    def routes(self) -> list[Route]:
        return [cover.route for cover in self.covers if cover.route]

    def ask(self) -> None:
        leg = self._leg
        self._timer.cancel()
        if self._is_asking:
            self._asks_again = True
        elif leg.state is LegState.CONNECTED and not self.has_switched:
            self._guards.busy.add(self)
            self._is_asking, self._asks_again, self._lost = True, False, {}
            self.has_news = False
            self._guards.backups.ask(leg, Protect(0, leg.setup.call, leg.setup.max_delay))

    def review(self) -> None:
        """Ask again, once the news of a change has had time to spread."""
        if not self.has_switched:
            self._guards.busy.add(self)
            self._timer.set_by(self._context.now + self._back_off.restart())

    def hear(self, message: Protected | Notify) -> None:
        if self.has_switched:
            return
        if isinstance(message, Protected):
            self._take(message.covers)
        elif message.switched:
            self.close()
            self.has_switched = True
            self.switched()
        else:
            self._lost[message.link] = message.cause
            self._mark(self.covers)
            self.review()
            if self._told:
                self.report()

    def close(self) -> None:
        self._timer.cancel()
        self._guards.busy.discard(self)
        self._guards.wanting.pop(self, None)

    def report(self) -> None:
        context, setup, whole = self._context, self._leg.setup, self._leg.connection
        assert whole is not None
        if self.covers != self._told:
            self._told = self.covers
            context.emit(
                CallProtected(
                    context.now,
                    context.node,
                    setup.call,
                    setup.attempt,
                    setup.is_reply,
                    whole.links,
                    protected=tuple(cover.link for cover in self.covers if not cover.cause),
                    bare=tuple(cover.link for cover in self.bare),
                    causes=tuple(cover.cause for cover in self.bare),
                    backup_paths=tuple(route.path for route in self.routes),
                    backup_links=tuple(route.links for route in self.routes),
                )
            )

    def _take(self, covers: tuple[Cover, ...]) -> None:
        leg = self._leg
        assert not isinstance(leg.upstream, int)
        self._mark(covers)
        rates = sorted({cover.rate for cover in covers if cover.rate > leg.setup.rate})
        if rates and not leg.upstream.fixed_rate and self._raises < _MOST_RAISES:
            self._raises += 1
            self._raise_rate(rates)
        else:
            self._rest()

    def _raise_rate(self, rates: list[int]) -> None:
        """A backup is longer than the route, so the bound may need a higher rate on both."""

        def done(cause: str | None) -> None:
            if self.has_switched:
                return
            if cause is None:
                self._is_asking = False
                self.ask()
            elif rates:
                self._raise_rate(rates)
            else:
                self._rest()

        self._guards.modification.serve_faster(self._leg, rates.pop(), done)

    def _rest(self) -> None:
        self._is_asking, self._raises = False, 0
        if self._asks_again:
            self.ask()
        elif self.has_news and self.bare:
            self.review()
        elif self._timer.due is None:
            self._guards.busy.discard(self)
            if any(cover.cause not in _LASTING or cover.rate for cover in self.bare):
                self._back_off.arm(self._timer, slowly=True)
        self.answered()

    def _mark(self, covers: tuple[Cover, ...]) -> None:
        lost = self._lost
        if lost and self._leg.setup.protect == "path":
            lost = dict.fromkeys((cover.link for cover in covers), next(iter(lost.values())))
        self.covers = tuple(
            replace(cover, route=None, cause=lost[cover.link]) if cover.link in lost else cover
            for cover in covers
        )
        if self.bare:
            self._guards.wanting[self] = None
        else:
            self._guards.wanting.pop(self, None)
