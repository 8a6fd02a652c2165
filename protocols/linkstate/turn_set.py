"""The turn set in force: the method's for a *basis* of links, on which all switches agree.

The basis is every link that any switch has seen, less those that are *left out*. A failure alone
does not change it. Seen links only accumulate, and of two lists of links left out the later
generation wins, so switches that hear each other end with one basis, in whatever order they hear.
A switch issues a new generation if the set no longer joins all pairs, or a link left out works.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

from qosnet.protocols.core import wire
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.messages import Pair, TurnBasis
from qosnet.protocols.routing import turns
from qosnet.protocols.routing.feedforward import joins_all
from qosnet.protocols.routing.graph import Graph, Turn

_Pairs = frozenset[Pair]


class TurnSet:
    """`changed` is called when the set in force may have to change."""

    def __init__(
        self, context: Context, neighbours: Neighbours, changed: Callable[[], None]
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._changed = changed
        self._method = context.settings.turns
        self._seen: set[Pair] = set()
        self._untold: set[Pair] = set()
        self._generation = 0
        self._left_out: _Pairs = frozenset()
        self._told = (self._generation, self._left_out)
        self._computed: tuple[_Pairs, frozenset[Turn]] = (frozenset(), frozenset())
        self._patience = context.timers.new(self._give_up_waiting)
        self._is_overdue = False

    @property
    def in_doubt(self) -> bool:
        """The set may have to change, once the rest of the news has come."""
        return self._patience.due is not None

    def neighbour_up(self, port: int) -> None:
        if self._seen:
            self._neighbours.send(port, self._message(self._seen), topology=True)

    def receive(self, basis: TurnBasis) -> None:
        if any(a >= b for a, b in (*basis.seen, *basis.left_out)):
            raise wire.MalformedError("a link's lower end comes first")
        theirs = basis.generation, sorted(set(basis.left_out))
        is_later = theirs > (self._generation, sorted(self._left_out))
        if is_later:
            self._generation, self._left_out = basis.generation, frozenset(basis.left_out)
        if self._see(frozenset(basis.seen)) or is_later:
            self._changed()

    def settle(self, graph: Graph, is_complete: bool) -> frozenset[Turn]:
        """The method's turns for this view. Neighbours are told what is new."""
        if self._method == "none":
            return frozenset()
        around = turns.neighbours_of(graph)
        live = frozenset((a, b) for a in around for b in around[a] if a < b)
        self._see(live)
        down = frozenset(self._seen - live)
        options = (self._left_out, frozenset[Pair]())
        fit = next((each for each in options if self._serves(each, down, graph)), down)
        if fit == self._left_out:
            self._patience.cancel()
        elif is_complete or self._is_overdue:
            self._generation, self._left_out = self._generation + 1, fit
            self._patience.cancel()
        else:
            # A switch that dies or starts seems at first to hang by only some of its links.
            wait = self._context.settings.timers.hello + self._neighbours.grace
            self._patience.set_by(self._context.now + wait)
        self._is_overdue = False
        self._tell()
        return self._turns(self._left_out).union(_turns_over(live & self._left_out, around))

    def _serves(self, left_out: _Pairs, down: _Pairs, graph: Graph) -> bool:
        if left_out >= down:
            return left_out == down  # the basis is the network as it is, and no set does better
        return left_out <= down and joins_all(graph, self._turns(left_out))

    def _turns(self, left_out: _Pairs) -> frozenset[Turn]:
        basis = frozenset(self._seen - left_out)
        if basis != self._computed[0]:
            self._computed = basis, turns.for_links(basis, self._method)
        return self._computed[1]

    def _see(self, links: _Pairs) -> bool:
        new = links - self._seen
        self._seen |= new
        self._untold |= new
        return bool(new)

    def _tell(self) -> None:
        if self._untold or self._told != (self._generation, self._left_out):
            message = self._message(self._untold)
            for port in self._neighbours.up:
                self._neighbours.send(port, message, topology=True)
            self._untold, self._told = set(), (self._generation, self._left_out)

    def _message(self, seen: set[Pair]) -> TurnBasis:
        return TurnBasis(tuple(sorted(seen)), self._generation, tuple(sorted(self._left_out)))

    def _give_up_waiting(self) -> None:
        self._is_overdue = True
        self._changed()


def _turns_over(links: _Pairs, around: turns.Neighbours) -> Iterator[Turn]:
    """Until the basis takes a link in, any turn into or out of it could close a cycle."""
    for middle in {end for link in links for end in link}:
        for a, c in combinations(around[middle], 2):
            if any((min(middle, end), max(middle, end)) in links for end in (a, c)):
                yield from ((a, middle, c), (c, middle, a))
