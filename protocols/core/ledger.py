"""One switch's account of bandwidth and buffer space, for calls, bursts and background load."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from msgspec.structs import replace

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.events import Freed, Grown, Reserved, Trimmed
from qosnet.protocols.core.preemption import Holding


class Ledger:
    def __init__(self, context: Context, first_key: int = 0) -> None:
        self._context = context
        self._keys = first_key
        self._background: dict[int, Reserved] = {}
        self._background_wanted: dict[int, int] = {}
        self._excess: dict[int, int] = {}  # held beyond a link's capacity, just after it shrank
        self._silent: set[int] = set()
        self._kept: int | None = None  # the port on which background load must wait
        self.ranked: dict[int, Holding] = {}  # by port, where calls have priorities or backups
        self.reservations: dict[int, Reserved] = {}
        self.residual = {port.port: port.capacity for port in context.config.ports}
        self._in_bursts = dict.fromkeys(self.residual, 0)
        self.free_buffer = context.config.buffer
        # Each is called with the port, after every change.
        self.watchers: list[Callable[[int], None]] = []

    def reserve(self, port: int, rate: int, buffer: int, kind: str, owner: str) -> int | None:
        """The key of a new reservation, or None if it does not fit."""
        if not (0 <= rate <= self.residual[port] and 0 <= buffer <= self.free_buffer):
            return None
        key = self._take(port, rate, buffer, kind, owner).key
        self._notify(port)
        return key

    def free(self, key: int) -> None:
        self._came_free(self._give_back(key))

    def grow(self, key: int, rate: int, buffer: int) -> bool:
        """Add this much to a call's reservation, if it fits."""
        entry, context = self.reservations[key], self._context
        if rate > self.residual[entry.port] or buffer > self.free_buffer:
            return False
        if rate or buffer:
            entry = replace(entry, rate=entry.rate + rate, buffer=entry.buffer + buffer)
            self.reservations[key] = entry
            self.residual[entry.port] -= rate
            self.free_buffer -= buffer
            context.emit(Grown(context.now, context.node, key, entry.rate, entry.buffer))
            self._notify(entry.port)
        return True

    def trim(self, key: int, rate: int, buffer: int) -> None:
        """Keep this much of a call's reservation, which is no more than it holds."""
        entry = self.reservations[key]
        if (rate, buffer) == (entry.rate, entry.buffer):
            return
        self.reservations[key] = replace(entry, rate=rate, buffer=buffer)
        self._add_residual(entry.port, entry.rate - rate)
        self.free_buffer += entry.buffer - buffer
        self._context.emit(Trimmed(self._context.now, self._context.node, key, rate, buffer))
        self._came_free(entry.port)

    def shift(self, port: int, rates: Mapping[int, int]) -> None:
        """Give these reservations new rates, as one step. The caller has checked that they fit."""
        context, entries = self._context, self.reservations
        for key in sorted(rates, key=lambda key: rates[key] > entries[key].rate):
            entry, rate = entries[key], rates[key]
            if rate != entry.rate:
                entries[key] = replace(entry, rate=rate)
                self._add_residual(port, entry.rate - rate)
                kind = Grown if rate > entry.rate else Trimmed
                context.emit(kind(context.now, context.node, key, rate, entry.buffer))
        self._came_free(port)

    @contextmanager
    def keeping_room(self, port: int) -> Iterator[None]:
        """What comes free meanwhile is not given to background load."""
        self._kept = port
        try:
            yield
        finally:
            self._kept = None
        self._came_free(port)

    def tell(self, holding: Holding) -> None:
        """What the calls on a link are made of. It is advertised with the next change."""
        if holding.firm or holding.spare:
            self.ranked[holding.link] = holding
        else:
            self.ranked.pop(holding.link, None)

    def holding(self, port: int) -> Holding | None:
        """As advertised."""
        held = None if port in self._silent else self._background.get(port)
        if held is None:
            return self.ranked.get(port)
        return replace(self.ranked.get(port) or Holding(port), background=held.rate)

    def for_calls(self, port: int) -> int:
        """What bursts and background load leave of a link."""
        background = self._background[port].rate if port in self._background else 0
        return self._context.ports[port].capacity - background - self._in_bursts[port]

    def excess(self, port: int) -> int:
        """What a link that has just shrunk holds too much."""
        return self._excess.get(port, 0)

    def occupy(self, port: int, rate: int, silent: bool) -> None:
        """Hold `rate` as background load: what is free now, and the rest as it comes free."""
        self._background_wanted[port] = rate
        self._fit_background(port)
        if not rate:
            del self._background_wanted[port]
        if silent:
            self._silent.add(port)
        else:
            self._silent.discard(port)
        self._notify(port)

    def resize(self, port: int, growth: int) -> None:
        """Background load makes room at once. If that is not enough, there are `misfits`."""
        self._add_residual(port, growth)
        if port in self._background_wanted:
            self._fit_background(port)
        self._notify(port)

    def misfits(self, port: int, kind: str) -> set[int]:
        """The keys of that kind which must go from a link that shrank. The older ones stay."""
        entries = [e for e in self.reservations.values() if e.port == port and e.kind == kind]
        room, keys = sum(entry.rate for entry in entries) - self._excess.get(port, 0), set()
        for entry in entries:
            if entry.rate <= room:
                room -= entry.rate
            else:
                keys.add(entry.key)
        return keys

    def vacate(self) -> None:
        for port in list(self._background_wanted):
            self.occupy(port, 0, silent=False)

    def visible_residual(self, port: int) -> int:
        """The residual bandwidth that link state knows of: silent background load is hidden."""
        if port in self._silent and port in self._background:
            return self.residual[port] + self._background[port].rate
        return self.residual[port]

    def lasting_residual(self, port: int) -> int:
        """What is advertised. Bursts are left out: one may be over before the news arrives."""
        return self.visible_residual(port) + self._in_bursts[port]

    def _came_free(self, port: int) -> None:
        if port in self._background_wanted and port != self._kept:
            self._fit_background(port)
        self._notify(port)

    def _fit_background(self, port: int) -> None:
        held = self._background[port].rate if port in self._background else 0
        room = held + self.residual[port] - self._excess.get(port, 0)
        rate = min(self._background_wanted[port], max(room, 0))
        if rate == held:
            return
        if held:
            self._give_back(self._background.pop(port).key)
        if rate:
            self._background[port] = self._take(port, rate, 0, "background", "")

    def _take(self, port: int, rate: int, buffer: int, kind: str, owner: str) -> Reserved:
        context = self._context
        self._keys += 1
        entry = Reserved(context.now, context.node, self._keys, port, rate, buffer, kind, owner)
        self.reservations[entry.key] = entry
        self.residual[port] -= rate
        if kind == "burst":
            self._in_bursts[port] += rate
        self.free_buffer -= buffer
        context.emit(entry)
        return entry

    def _give_back(self, key: int) -> int:
        entry = self.reservations.pop(key)
        self._add_residual(entry.port, entry.rate)
        if entry.kind == "burst":
            self._in_bursts[entry.port] -= entry.rate
        self.free_buffer += entry.buffer
        self._context.emit(Freed(self._context.now, self._context.node, key))
        return entry.port

    def _add_residual(self, port: int, rate: int) -> None:
        residual = self.residual[port] + rate - self._excess.pop(port, 0)
        self.residual[port] = max(residual, 0)
        if residual < 0:
            self._excess[port] = -residual

    def _notify(self, port: int) -> None:
        for watcher in self.watchers:
            watcher(port)
