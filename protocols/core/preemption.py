"""Priorities: what each could get on a link, and which calls make way for it."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from qosnet.protocols.core.records import Unsigned
from qosnet.protocols.core.units import LinkId, Rate

LOWEST = 7  # the default; 0 is the highest
Priority = Annotated[int, Meta(ge=0, le=LOWEST)]


class Holding(Struct, frozen=True, array_like=True, gc=False):
    """What a link holds beyond calls of the default priority. Most links have nothing to tell."""

    link: Unsigned[LinkId]
    # By priority, all but the lowest: what calls of that priority or a higher one hold.
    firm: Annotated[tuple[Unsigned[Rate], ...], Meta(max_length=LOWEST)] = ()
    spare: Unsigned[Rate] = 0  # kept for backups, which a further one may share
    background: Unsigned[Rate] = 0

    def kept(self, priority: int) -> int:
        """What a call of this priority, which is not the lowest, cannot pre-empt."""
        return self.background + (self.firm[priority] if priority < len(self.firm) else 0)


class Held(NamedTuple):
    """A call on a link. Later calls have higher keys."""

    key: int
    priority: int
    rate: int


def levels_to_try(priority: int, firms: Iterable[Sequence[int]]) -> list[int]:
    """In turn, the highest priority that a call may pre-empt, given each link's `firm`.

    Each level stops just short of a priority that some call in sight has.
    """
    in_use = {
        held
        for firm in firms
        for held, (above, with_it) in enumerate(pairwise((0, *firm)))
        if with_it > above
    }
    return sorted({held + 1 for held in (*in_use, priority) if held >= priority}, reverse=True)


def choose_victims(calls: Iterable[Held], need: int, priority: int) -> list[Held] | None:
    """The calls to pre-empt so that `need` comes free, or None if all below `priority` are too few.

    It takes as few as it can of the highest priority that it must touch, then of the next, and so
    on. Each is then the smallest that serves, or of equals the newest. None could be spared.
    """
    lower = sorted((c for c in calls if c.priority > priority), key=lambda c: (c.rate, -c.key))
    left = sum(call.rate for call in lower)
    if left < need:
        return None
    victims, spared = [], {}
    for level in sorted({call.priority for call in lower}):
        peers = spared[level] = [call for call in lower if call.priority == level]
        left -= sum(call.rate for call in peers)
        while need > left:
            victims.append(peers.pop())
            need -= victims[-1].rate
    for index in reversed(range(len(victims))):
        large, peers = victims[index], spared[victims[index].priority]
        insort(peers, large, key=lambda call: (call.rate, -call.key))
        victims[index] = peers.pop(bisect_left(peers, large.rate + need, key=lambda c: c.rate))
        need += large.rate - victims[index].rate
    return victims
