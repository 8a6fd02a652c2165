"""The calls that a switch is the source of."""

from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.pacing import Pacer
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.source import Call
from qosnet.protocols.calls.states import CallState
from qosnet.protocols.core.context import Context
from qosnet.protocols.linkstate.router import Router


class Calls:
    def __init__(
        self, context: Context, router: Router, signalling: Signalling, modification: Modification
    ) -> None:
        self._context = context
        self._router = router
        self._signalling = signalling
        self._modification = modification
        self._pacer = Pacer(context)
        self._calls: dict[str, Call] = {}
        self._busy: set[str] = set()
        router.turn_watchers.append(self._check_turns)

    @property
    def under_way(self) -> bool:
        return bool(self._busy)

    def place(self, order: PlaceCall) -> None:
        if order.call in self._calls:
            raise ValueError(f"call {order.call!r} is already in progress")
        parts = self._context, self._router, self._signalling, self._modification, self._pacer
        call = Call(*parts, order, self._moved)
        self._calls[order.call] = call
        call.place()

    def modify(self, name: str, rate: int) -> None:
        if name in self._calls:
            self._calls[name].modify(rate)

    def release(self, name: str, serial: int) -> None:
        if name in self._calls:
            self._calls[name].end()
        else:
            self._signalling.hang_up(name, serial)

    def release_all(self) -> None:
        for call in list(self._calls.values()):
            call.end()

    def _moved(self, name: str, state: CallState) -> None:
        if state is CallState.NULL:
            del self._calls[name]
        if state is CallState.NULL or not self._calls[name].is_busy:
            self._busy.discard(name)
        else:
            self._busy.add(name)

    def _check_turns(self) -> None:
        for call in list(self._calls.values()):
            call.check_turns()
