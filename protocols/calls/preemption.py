"""Takes bandwidth from calls of lower priority.

It happens as the CONNECT passes, so that a call which is blocked further on harms nobody. A
victim's RELEASE then runs ahead of the CONNECT, and the hops upstream find its bandwidth free.
"""

from collections.abc import Iterable

from qosnet.protocols.calls.events import Preempted
from qosnet.protocols.calls.holdings import Holdings, way_of
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.states import LegState
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.preemption import Held, choose_victims


class Preemption:
    def __init__(self, context: Context, ledger: Ledger, holdings: Holdings) -> None:
        self._context = context
        self._ledger = ledger
        self._holdings = holdings

    def make_room(self, leg: Leg, rate: int, others: Iterable[Leg]) -> list[Leg] | None:
        """Give the leg its rate. The legs returned hold nothing now, and must be released.

        None if calls that it cannot pre-empt have come since its SETUP.
        """
        hold, setup, holdings = leg.hold, leg.setup, self._holdings
        assert hold is not None
        if holdings.room(setup, leg.port) < rate:
            return None
        calls: dict[object, list[Leg]] = {}
        for other in others:
            if other.setup.priority >= setup.preempts and way_of(other.setup) != hold.way:
                calls.setdefault(way_of(other.setup), []).append(other)
        lower = {legs[0].id: legs for legs in calls.values()}
        victims: list[Leg] = []
        with self._ledger.keeping_room(leg.port):
            while lack := holdings.resize(hold, rate):
                if not lower:  # only a forged priority can hide a call from us
                    return victims
                for key in self._choose(lower, lack, setup.priority):
                    for victim in lower.pop(key):
                        self._empty(victim, leg)
                        victims.append(victim)
        return victims

    def misfits(self, port: int, legs: list[Leg]) -> list[Leg]:
        """Those that must go from a link that shrank. Higher priorities stay, then the older."""
        legs = sorted(legs, key=lambda leg: (leg.setup.priority, leg.key))
        room, misfits = sum(map(self._rate, legs)) - self._ledger.excess(port), []
        for leg in legs:
            if self._rate(leg) <= max(room, 0):
                room -= self._rate(leg)
            else:
                misfits.append(leg)
        return misfits

    def _choose(self, lower: dict[int, list[Leg]], lack: int, priority: int) -> list[int]:
        """What a backup frees depends on the others, so they go one at a time.

        They go before any working call of a higher priority than theirs.
        """
        held = [
            Held(key, legs[0].setup.priority, sum(self._rate(each) for each in legs))
            for key, legs in lower.items()
        ]
        chosen = choose_victims([call for call in held if call.rate], lack, priority)
        highest = min(call.priority for call in chosen) if chosen else -1
        backups = [call for call in held if not call.rate and call.priority > highest]
        if chosen and not backups:
            return [call.key for call in chosen]
        return [max(backups or held, key=lambda call: (call.priority, call.key)).key]

    def _rate(self, leg: Leg) -> int:
        return self._ledger.reservations[leg.key].rate

    def _empty(self, victim: Leg, by: Leg) -> None:
        context, setup = self._context, victim.setup
        context.emit(
            Preempted(
                context.now,
                context.node,
                call=setup.call,
                priority=setup.priority,
                by=by.setup.call,
                by_priority=by.setup.priority,
                link=by.port,
                was_up=victim.state is LegState.CONNECTED and not setup.backup,
            )
        )
        if victim.hold:
            self._holdings.resize(victim.hold, 0)
        else:
            self._ledger.shift(victim.port, {victim.key: 0})
