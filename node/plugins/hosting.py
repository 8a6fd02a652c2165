"""Runs a user's protocol beside the built-in ones, with each call into it guarded."""

from collections.abc import Callable
from reprlib import repr as short
from typing import Any

from qosnet.node.plugins.checks import verdict_fault
from qosnet.node.plugins.declarations import Extra
from qosnet.node.plugins.guards import Check, guarded
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.extra.switch import LocalSwitch, plain
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router

# Over links with no delay, messages that answer each other would stop virtual time for good.
_MOST_AT_ONE_INSTANT = 200_000


class Hosted(Protocol):
    def __init__(
        self, extra: Extra, context: Context, ledger: Ledger, neighbours: Neighbours, router: Router
    ) -> None:
        protocol = self._protocol = extra.protocol
        self._label = extra.label
        self._context = context
        self._instant = self._received = 0
        self.name, self.messages = protocol.name, protocol.messages
        context.counters.update({f"{self.name}.{counter}": 0 for counter in protocol.counters})
        protocol.switch = LocalSwitch(protocol, context, ledger, neighbours, router, self._guard)
        self._start = self._guard(protocol.start)
        self._neighbour_up = self._guard(protocol.neighbour_up)
        self._neighbour_down = self._guard(protocol.neighbour_down)
        self._receive = self._guard(protocol.receive, self._flood_fault)
        self._describe = self._guard(protocol.describe, _rows_fault)
        self._busy = self._guard(lambda: protocol.busy, _busy_fault)
        if self._overrides("topology_changed"):
            router.topology_watchers.append(self._guard(protocol.topology_changed))
        if self._overrides("call_changed"):
            context.call_watchers.append(self._guard(protocol.call_changed))
        if self._overrides("admit"):
            context.admission.append(self._guard(protocol.admit, verdict_fault))
        self._may_be_busy = self._overrides("busy")

    @property
    def busy(self) -> bool:
        return self._may_be_busy and self._busy()

    def start(self) -> None:
        self._start()

    def neighbour_up(self, port: int) -> None:
        self._neighbour_up(port)

    def neighbour_down(self, port: int) -> None:
        self._neighbour_down(port)

    def receive(self, port: int, message: Any) -> None:
        self._receive(port, message)

    def describe(self) -> list[Any]:
        rows: list[Any] = plain(self._describe())
        return rows

    def _overrides(self, member: str) -> bool:
        return getattr(type(self._protocol), member) is not getattr(Protocol, member)

    def _guard(self, function: Callable[..., Any], check: Check = lambda *_: None) -> Any:
        def fault(result: object, *arguments: object) -> str | None:
            return _unrun_fault(result) or check(result, *arguments)

        return guarded(function, self._label, fault)

    def _flood_fault(self, *_: object) -> str | None:
        if self._instant != self._context.now:
            self._instant, self._received = self._context.now, 0
        self._received += 1
        if self._received <= _MOST_AT_ONE_INSTANT:
            return None
        return f"time a chance to pass: it got {_MOST_AT_ONE_INSTANT:,} messages at one instant"


def _unrun_fault(result: object) -> str | None:
    """The body of an `async def`, or of a function that yields, would never run."""
    if type(result).__name__ not in ("coroutine", "generator", "async_generator"):
        return None
    getattr(result, "close", lambda: None)()
    return "a result: write a plain `def`, with no `async` or `yield`"


def _busy_fault(busy: object) -> str | None:
    if isinstance(busy, bool):
        return None
    return f"True or False: `busy` is {short(busy)}"


def _rows_fault(rows: object, *_: object) -> str | None:
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        return f"a list of dicts: `describe` returned {short(rows)}"
    try:
        plain(rows)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        return f"rows of plain values: {error}"
    return None
