"""The calls that a switch is the source of."""

from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.source import Call, Parts
from qosnet.protocols.calls.states import CallState


class Calls:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._watchful: dict[str, Call] = {}  # those that a change of the topology may help
        self._calls: dict[str, Call] = {}
        self._busy: set[str] = set()
        parts.router.turn_watchers.append(self._check_turns)
        parts.router.turn_watchers.append(self._topology_changed)
        parts.router.topology_watchers.append(self._topology_changed)

    @property
    def under_way(self) -> bool:
        return bool(self._busy or self._parts.guards.busy)

    def place(self, order: PlaceCall) -> None:
        if order.call in self._calls:
            raise ValueError(f"call {order.call!r} is already in progress")
        call = self._calls[order.call] = Call(self._parts, order, self._moved)
        if order.patient or order.protect != "none":
            self._watchful[order.call] = call
        call.place()

    def modify(self, name: str, rate: int) -> None:
        if name in self._calls:
            self._calls[name].modify(rate)

    def release(self, name: str, serial: int) -> None:
        if name in self._calls:
            self._calls[name].end()
        else:
            self._parts.signalling.hang_up(name, serial)

    def release_all(self) -> None:
        for call in list(self._calls.values()):
            call.end()

    def _moved(self, name: str, state: CallState) -> None:
        if state is CallState.NULL:
            del self._calls[name]
            self._watchful.pop(name, None)
        if state is CallState.NULL or not self._calls[name].is_busy:
            self._busy.discard(name)
        else:
            self._busy.add(name)

    def _topology_changed(self) -> None:
        for call in list(self._watchful.values()):
            call.topology_changed()

    def _check_turns(self) -> None:
        for call in list(self._calls.values()):
            call.check_turns()
