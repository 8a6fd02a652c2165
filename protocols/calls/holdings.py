"""The ledger entries of calls that have a priority, or more than one leg on a link.

A call's legs on one link carry the same packets, so they share: it holds the most that any needs.
Backups hold nothing themselves. A link keeps one *spare* reservation for them all, as large as the
worst single failure needs.
"""

from collections import Counter
from collections.abc import Iterator

from msgspec import Struct

from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.events import Shared
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.preemption import LOWEST, Holding
from qosnet.protocols.routing.disjoint import Hazard

_Way = tuple[int, str, int, bool]  # one direction of one call


class Hold(Struct, eq=False):
    """What one leg needs of its link. A backup needs it only when one of its `hazards` fails."""

    way: _Way
    port: int
    priority: int
    hazards: tuple[Hazard, ...]
    rate: int = 0
    key: int = 0  # in the ledger


class _Account:
    """Of one link. The sums are by priority."""

    def __init__(self) -> None:
        self.holds: dict[_Way, list[Hold]] = {}
        self.working = [0] * (LOWEST + 1)
        self.on_failure: list[Counter[Hazard]] = [Counter() for _ in self.working]
        self.spare_key = 0

    def set(self, hold: Hold, rate: int) -> None:
        holds = self.holds[hold.way]
        self._count(holds, -1)
        hold.rate = rate
        self._count(holds, 1)

    def needs(self) -> Iterator[tuple[int, int]]:
        """Of each priority with those above it: the working bandwidth, and the spare."""
        working = spare = 0
        together: Counter[Hazard] = Counter()
        for rate, more in zip(self.working, self.on_failure, strict=True):
            working += rate
            if more:
                together.update(more)
                spare = max(together.values())
            yield working, spare

    def total(self, down_to: int = LOWEST) -> int:
        return sum(list(self.needs())[down_to])

    def _count(self, holds: list[Hold], sign: int) -> None:
        working = max((hold.rate for hold in holds if not hold.hazards), default=0)
        self.working[holds[0].priority] += sign * working
        more: dict[Hazard, int] = {}
        for hold in holds:
            for hazard in hold.hazards if hold.rate > working else ():
                more[hazard] = max(more.get(hazard, 0), hold.rate - working)
        sums = self.on_failure[holds[0].priority]
        for hazard, rate in more.items():
            sums[hazard] += sign * rate
            if not sums[hazard]:
                del sums[hazard]


class Holdings:
    def __init__(self, context: Context, ledger: Ledger) -> None:
        self._context = context
        self._ledger = ledger
        self._accounts: dict[int, _Account] = {}

    def room(self, setup: Setup, port: int) -> int:
        """The most that this SETUP could have of a link, by sharing and by pre-empting."""
        ledger = self._ledger
        if port not in ledger.residual:
            return 0
        account, hold = self._open(setup, port)
        limits = [(LOWEST, account.total() + ledger.residual[port])]
        if setup.preempts:
            limits.append((setup.preempts - 1, ledger.for_calls(port)))
        # Beyond what it can share, each bit that it asks for is a bit more in all.
        ample = self._context.ports[port].capacity + account.total()
        account.set(hold, ample)
        room = max(ample - account.total(level) + limit for level, limit in limits)
        account.set(hold, 0)
        self._close(hold)
        return max(room, 0)

    def take(self, setup: Setup, port: int, buffer: int) -> Hold | None:
        """A SETUP that may pre-empt holds only what is free, and takes the rest on its CONNECT."""
        ledger = self._ledger
        if self.room(setup, port) < setup.rate:
            return None
        key = ledger.reserve(port, 0, buffer, "backup" if setup.backup else "call", setup.call)
        if key is None:
            return None
        _, hold = self._open(setup, port)
        hold.key = key
        if self.resize(hold, setup.rate):
            self.resize(hold, ledger.residual[port])
        return hold

    def resize(self, hold: Hold, rate: int) -> int:
        """Gives the bandwidth that the link lacks for it. If it lacks any, nothing changes."""
        account, before = self._accounts[hold.port], hold.rate
        most = account.total() + self._ledger.residual[hold.port]
        account.set(hold, rate)
        if (lack := account.total() - most) > 0:
            account.set(hold, before)
            return lack
        self._enter(account, hold)
        return 0

    def free(self, hold: Hold) -> None:
        self.resize(hold, 0)
        self._close(hold)
        self._ledger.free(hold.key)

    def _open(self, setup: Setup, port: int) -> tuple[_Account, Hold]:
        if port not in self._accounts:
            self._accounts[port] = _Account()
        account, way = self._accounts[port], way_of(setup)
        holds = account.holds.setdefault(way, [])
        hazards: tuple[Hazard, ...] = (*setup.avoid, *setup.backup.risks) if setup.backup else ()
        holds.append(Hold(way, port, holds[0].priority if holds else setup.priority, hazards))
        return account, holds[-1]

    def _close(self, hold: Hold) -> None:
        holds = self._accounts[hold.port].holds
        holds[hold.way].remove(hold)
        if not holds[hold.way]:
            del holds[hold.way]

    def _enter(self, account: _Account, changed: Hold) -> None:
        """Each working leg's entry holds what it needs beyond the earlier ones."""
        context, ledger, port = self._context, self._ledger, changed.port
        rates, held = {}, 0
        for hold in account.holds[changed.way]:
            if not hold.hazards:
                rates[hold.key] = max(hold.rate - held, 0)
                held += rates[hold.key]
        *higher, (_, spare) = account.needs()
        firm = tuple(map(sum, higher))
        ledger.tell(Holding(port, firm if any(firm) else (), spare))
        if spare and not account.spare_key:
            account.spare_key = ledger.reserve(port, 0, 0, "spare", "") or 0
        if account.spare_key:
            rates[account.spare_key] = spare
        ledger.shift(port, rates)
        if account.spare_key and not spare:
            ledger.free(account.spare_key)
            account.spare_key = 0
        links = tuple(each for each in changed.hazards if isinstance(each, int))
        _, call, _, is_reply = changed.way
        context.emit(
            Shared(
                context.now, context.node, changed.key, port, changed.rate, call, is_reply, links
            )
        )


def way_of(setup: Setup) -> _Way:
    return setup.source, setup.call, setup.serial, setup.is_reply
