"""The switch as a user's protocol sees it. Each mistake is raised in the line that made it."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from random import Random
from reprlib import repr as short
from typing import Any

from msgspec import DecodeError, EncodeError, Struct, json, msgpack

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import LARGEST, Message
from qosnet.protocols.core.tables import Table
from qosnet.protocols.extra.events import Logged
from qosnet.protocols.link.channel import MAX_MESSAGE
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.graph import Graph

_CLASSES = {
    "best_effort": ("best_effort",),
    "premium": ("premium",),
    "all": ("best_effort", "premium"),
}
_LEAST_DELAY = 1000  # anything shorter was meant as seconds
_MOST_WAITING = 100_000

Action = Callable[[], object]


class Neighbour(Struct, frozen=True):
    """The switch at the far end of a port, and our direction of the link to it."""

    node: int
    name: str
    group: tuple[str, ...]
    capacity: int
    residual: int
    delay: int
    weight: int


class Timer:
    """An action that is still to come."""

    def __init__(self, context: Context, action: Action, delay: int, repeats: bool) -> None:
        def fire() -> None:
            if repeats:
                self._timer.set(context.now + delay)
            action()

        self._timer = context.timers.at(context.now + delay, fire)

    @property
    def pending(self) -> bool:
        return self._timer.due is not None

    def cancel(self) -> None:
        self._timer.cancel()


class LocalSwitch:
    """`self.switch` in a protocol. Times are nanoseconds, rates bit/s and sizes bytes."""

    def __init__(
        self,
        protocol: Protocol,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        router: Router,
        guard: Callable[[Action], Action],
    ) -> None:
        # Copies, since a protocol may well keep state in `self.name` or `self.counters`.
        self._protocol, self._counters = protocol.name, frozenset(protocol.counters)
        self._context = context
        self._ledger = ledger
        self._neighbours = neighbours
        self._router = router
        self._guard = guard
        self._decoders = {kind: msgpack.Decoder(kind) for kind in protocol.messages}
        self.node: int = context.node
        self.name: str = context.config.name
        self.group: tuple[str, ...] = context.config.group
        self.random: Random = Random(f"{protocol.name} {context.settings.seed} {context.node}")

    @property
    def now(self) -> int:
        """Only differences mean anything. All switches of a run share the clock."""
        return self._context.now

    @property
    def neighbours(self) -> dict[int, Neighbour]:
        """By port, those whose adjacency is up."""
        found = {}
        for port, far in sorted(self._neighbours.up.items()):
            end, residual = self._context.ports[port], self._ledger.residual[port]
            found[port] = Neighbour(
                far.node, far.name, far.group, end.capacity, residual, end.delay, end.weight
            )
        return found

    @property
    def graph(self) -> Graph:
        """This switch's own peer group as link state shows it. Read it, and do not change it."""
        return self._router.view(len(self.group)).graph

    def next_port(self, destination: int, traffic: str = "best_effort") -> int | None:
        """Where this switch's own packets for a destination go now."""
        if traffic not in _CLASSES["all"]:
            raise ValueError(f"traffic is best_effort or premium, not {short(traffic)}")
        table: Table = getattr(self._context.forwarding.tables, traffic)
        return table.lookup(destination)

    def send(
        self, port: int, message: Message, *, reliable: bool = True, news: bool = False
    ) -> None:
        """To the neighbour on a port: in order and exactly once, or else as a bare datagram.

        The network has not converged while `news` is on its way.
        """
        if port not in self._neighbours.up:
            raise ValueError(f"no neighbour is up on port {short(port)}")
        if news and not reliable:
            raise ValueError("news is acknowledged, so it must be reliable")
        self._check(message)
        if self._neighbours.up[port].channel.waiting >= _MOST_WAITING:
            raise ValueError(f"{_MOST_WAITING:,} messages are waiting on port {port} already")
        self._context.activity += bool(news)
        if reliable:
            self._neighbours.send(port, message, topology=bool(news), awaited=bool(news))
        else:
            self._neighbours.send_direct(port, message, awaited=False)

    def after(self, delay: int, action: Action) -> Timer:
        return self._timer(delay, action, repeats=False)

    def every(self, period: int, action: Action) -> Timer:
        """The first time is one period from now."""
        return self._timer(period, action, repeats=True)

    def set_routes(self, routes: Mapping[int, int | None], traffic: str = "all") -> None:
        """Forward each destination by its port, or drop its packets for None.

        This replaces the routes given before. Link state serves the destinations left out.
        """
        if traffic not in _CLASSES:
            raise ValueError(f"traffic is one of {', '.join(_CLASSES)}, not {short(traffic)}")
        if not isinstance(routes, Mapping):
            raise TypeError(f"routes map destinations to ports, unlike {short(routes)}")
        checked = dict(self._route(*entry) for entry in routes.items())
        checked.pop(self.node, None)
        forwarding, name = self._context.forwarding, self._protocol
        for each in _CLASSES[traffic]:
            if (other := forwarding.suppliers.get(each, name)) != name:
                raise ValueError(f"the protocol {other} supplies the {each} routes already")
        forwarding.supply(name, dict.fromkeys(_CLASSES[traffic], checked))

    def count(self, counter: str, by: int = 1) -> None:
        """Add to one of the protocol's `counters`. The summary has the sum over all switches."""
        if counter not in self._counters:
            raise ValueError(f"{short(counter)} is not among the protocol's `counters`")
        key = f"{self._protocol}.{counter}"
        if not isinstance(by, Integral) or abs(self._context.counters[key] + by) > LARGEST:
            raise ValueError(f"a counter holds a whole number up to 2**56; cannot add {short(by)}")
        self._context.counters[key] += int(by)

    def log(self, what: str, /, **details: object) -> None:
        """Add a line to events.jsonl."""
        context, name = self._context, self._protocol
        context.emit(Logged(context.now, context.node, name, str(what), plain(details)))

    def _check(self, message: Message) -> None:
        """The neighbour would drop a message that does not decode, and never say why."""
        kind = type(message)
        if isinstance(message, type):
            raise TypeError(f"send an instance, as in {message.__name__}(), and not the class")
        if kind not in self._decoders:
            raise TypeError(f"{kind.__name__} is not among the protocol's `messages`")
        try:
            encoded = msgpack.encode(message)
            self._decoders[kind].decode(encoded)
        except (DecodeError, EncodeError, OverflowError, TypeError) as error:
            raise TypeError(f"this {kind.__name__} does not match its class: {error}") from None
        if len(encoded) > MAX_MESSAGE:
            raise ValueError(f"a message of {len(encoded):,} bytes; the most is {MAX_MESSAGE:,}")

    def _timer(self, delay: int, action: Action, repeats: bool) -> Timer:
        if not (isinstance(delay, Real) and _LEAST_DELAY <= delay <= LARGEST):
            raise ValueError(f"a delay is in nanoseconds, from {_LEAST_DELAY}; not {short(delay)}")
        if not callable(action):
            raise TypeError(f"a timer needs a function to call, not {short(action)}")
        return Timer(self._context, self._guard(action), int(delay), repeats)

    def _route(self, destination: Any, port: Any) -> tuple[int, int | None]:
        last = self._context.config.addresses - 1
        if not (isinstance(destination, Integral) and 0 <= int(destination) <= last):
            problem = f"a destination is a node's number, from 0 to {last}"
            raise ValueError(f"{problem}; not {short(destination)}")
        if port is not None and not (isinstance(port, Integral) and port in self._context.ports):
            ports = ", ".join(map(str, self._context.ports))
            raise ValueError(f"this switch has no port {short(port)}; its ports are {ports}")
        return int(destination), None if port is None else int(port)


def plain(value: object) -> Any:
    """A copy that JSON and MessagePack both carry, so that every backend reports the same."""
    copy = json.decode(json.encode(value))
    msgpack.encode(copy)
    return copy
