"""The link-state database, and the flooding that keeps it equal across each scope."""

from collections.abc import Callable

from msgspec import Raw
from msgspec.structs import astuple, replace

from qosnet.protocols.core import wire
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.context import Context
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.messages import Advertisement, Digest, LinkState, Span

_SWEEPS_PER_LIFE = 8
_LONGEST_REPRIEVE = 60 * SECOND
_MOST_HOPS = 2**16  # tables take a step for each
_USUAL = LinkState.__struct_defaults__
_REQUIRED = len(LinkState.__struct_fields__) - len(_USUAL)
# Each length that a span can be cut to, shortest first, with the defaults that it then leaves out.
_SPAN_ENDINGS = [
    (len(Span.__struct_fields__) - cut, Span.__struct_defaults__[-cut:])
    for cut in range(len(Span.__struct_defaults__), 0, -1)
]


class Flooding:
    """`changed` is told (depth, origin, whether the topology changed) after every change."""

    def __init__(
        self, context: Context, neighbours: Neighbours, changed: Callable[[int, int, bool], None]
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._changed = changed
        group = context.config.group
        self._paths = [group[:depth] for depth in range(len(group) + 1)]
        # By the depth of the scope, then by origin.
        self.database: list[dict[int, Advertisement]] = [{} for _ in self._paths]
        self._born: list[dict[int, int]] = [{} for _ in self._paths]
        self._sweeper = context.timers.new(self._sweep)

    def neighbour_up(self, port: int) -> None:
        shared = self.database[: self._neighbours.up[port].depth + 1]
        entries = tuple(
            (depth, ad.origin, ad.boot, ad.sequence)
            for depth, scope in enumerate(shared)
            for ad in scope.values()
        )
        self._neighbours.send(port, Digest(entries), topology=True)

    def receive_digest(self, port: int, digest: Digest) -> None:
        theirs = {(depth, origin): (boot, seq) for depth, origin, boot, seq in digest.entries}
        for depth in range(self._neighbours.up[port].depth + 1):
            for origin, ad in self.database[depth].items():
                version = theirs.get((depth, origin))
                if version is None or version < (ad.boot, ad.sequence):
                    aged = replace(ad, age=self.age(depth, origin))
                    self._neighbours.advertise([port], (depth, origin), _pack(aged), True, True)

    def receive(self, port: int, ad: Advertisement) -> None:
        depth, neighbour = len(ad.scope), self._neighbours.up[port]
        if depth > neighbour.depth or ad.scope != self._paths[depth]:
            raise wire.MalformedError("an advertisement outside its scope")
        held = self.database[depth].get(ad.origin)
        if held is None or (ad.boot, ad.sequence) > (held.boot, held.sequence):
            if ad.summary or ad.kind == "group":
                _check(ad)
            if ad.age < self._context.settings.timers.max_age:
                self.install(ad, port)
        elif ad.sequence == held.sequence and ad.boot == held.boot:
            neighbour.channel.retract((depth, ad.origin))

    def install(self, ad: Advertisement, came_by: int | None = None) -> None:
        """Store a newer advertisement and pass it on."""
        context, depth = self._context, len(ad.scope)
        held = self.database[depth].get(ad.origin)
        topology = held is None or held.revision != ad.revision or held.boot != ad.boot
        self.database[depth][ad.origin] = ad
        self._born[depth][ad.origin] = context.now - ad.age if ad.age else context.now
        # Settling does not wait for a mere repetition, of which one may always be on its way.
        news = topology or held is None or _load(held) != _load(ad)
        up = self._neighbours.up.items()
        if ports := [port for port, far in up if port != came_by and far.depth >= depth]:
            self._neighbours.advertise(ports, (depth, ad.origin), _pack(ad), topology, news)
        if self._sweeper.due is None:
            self._schedule_sweep()
        self._changed(depth, ad.origin, topology)

    def size(self) -> int:
        """The bytes that all its advertisements take on the wire."""
        return sum(len(_pack(ad)) for scope in self.database for ad in scope.values())

    def age(self, depth: int, origin: int) -> int:
        return self._context.now - self._born[depth][origin]

    def _schedule_sweep(self) -> None:
        period = self._context.settings.timers.max_age // _SWEEPS_PER_LIFE + 1
        self._sweeper.set(self._context.now + period)

    def _sweep(self) -> None:
        """Drop what its origin no longer refreshes."""
        self._schedule_sweep()
        oldest = self._context.now - self._context.settings.timers.max_age
        if any(time <= oldest for born in self._born for time in born.values()):
            oldest = min(oldest, self._context.now - self._reprieve())
        for depth, born in enumerate(self._born):
            for origin in [origin for origin, time in born.items() if time <= oldest]:
                del born[origin], self.database[depth][origin]
                self._changed(depth, origin, True)

    def _reprieve(self) -> int:
        """A full window holds a refresh back for a round trip, however often it is sent."""
        ads = [ad for scope in self.database for ad in scope.values()]
        delays = [state.delay for ad in ads for state in ad.links]
        delays += [ad.summary.average.delay for ad in ads if ad.summary]
        round_trip = 2 * max(delays, default=0) + self._context.settings.timers.retransmit
        return min(3 * round_trip, _LONGEST_REPRIEVE)


def _load(ad: Advertisement) -> object:
    return ad.links, ad.buffer, ad.summary


def _pack(ad: Advertisement) -> Raw:
    """Leaves out optional fields that are not used, as msgspec does for maps alone."""
    rows = [row[:_REQUIRED] if row[_REQUIRED:] == _USUAL else row for row in map(astuple, ad.links)]
    summary = ad.summary and replace(ad.summary, spans=list(map(_shortened, ad.summary.spans)))
    return wire.pack(replace(ad, links=rows, summary=summary))


def _shortened(span: Span) -> tuple[object, ...]:
    row = astuple(span)
    for length, rest in _SPAN_ENDINGS:
        if row[length:] == rest:
            return row[:length]
    return row


def _check(ad: Advertisement) -> None:
    summary = ad.summary
    if (summary is not None) != (ad.kind == "group"):
        raise wire.MalformedError("a summary belongs to a group, and only to a group")
    if summary and sum(span.hops for span in summary.spans) > _MOST_HOPS:
        raise wire.MalformedError("a summary with more links than any group has")
