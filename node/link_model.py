"""What a link does to protocol datagrams, on every backend. The caller keeps time and the queue."""

from collections import Counter
from random import Random

from msgspec import Struct

from qosnet.protocols.core.config import PortConfig


class Impairment(Struct, frozen=True):
    """What is done to the datagrams that leave by one end of a link."""

    blocked: bool = False  # silently drops everything
    loss: float = 0.0
    duplicate: float = 0.0
    jitter: int = 0  # each datagram waits up to this much longer, so some overtake others


def either(first: float, second: float) -> float:
    """The share that two independent losses take together."""
    return 1 - (1 - first) * (1 - second) if first and second else first or second


class LinkEnd(Struct, eq=False):
    """One direction of a link. Any field may change while datagrams are on their way."""

    config: PortConfig  # for the link's own delay, jitter and loss
    carrier: bool
    impairment: Impairment


class LinkModel:
    """Decides the fate of datagrams and counts it, for any number of ends."""

    def __init__(self, seed: str) -> None:
        self._chance = Random(seed).random
        self.duplicated = 0
        self.drops: Counter[str] = Counter()  # by cause

    def launch(self, end: LinkEnd) -> tuple[int, ...]:
        """How long each copy of a datagram takes. Ask `cuts_off` again when it has crossed."""
        impairment, chance = end.impairment, self._chance
        if self.cuts_off(end):
            return ()
        loss = either(end.config.loss, impairment.loss)
        if loss and chance() < loss:
            self.drops["loss"] += 1
            return ()
        twice = impairment.duplicate and chance() < impairment.duplicate
        first = self._crossing(end)
        if not twice:
            return (first,)
        self.duplicated += 1
        return first, self._crossing(end)

    def _crossing(self, end: LinkEnd) -> int:
        delay, jitter = end.config.delay, end.config.jitter
        if jitter:
            delay = max(0, delay + int((2 * self._chance() - 1) * jitter))
        return delay + int(self._chance() * end.impairment.jitter)

    def cuts_off(self, end: LinkEnd) -> bool:
        """Whether nothing from this end gets through, in which case one drop is counted."""
        if end.carrier and not end.impairment.blocked:
            return False
        self.drops["blocked" if end.carrier else "link_down"] += 1
        return True
