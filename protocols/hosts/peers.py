"""Whom signalling talks to: neighbouring switches by their links, and proxies in memory."""

from collections import ChainMap, deque
from collections.abc import Callable
from typing import Any

from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import Message
from qosnet.protocols.link.neighbours import Neighbour, Neighbours

Receiver = Callable[[int, Message], None]


class Mail:
    """Messages between a switch and its proxies: in order, at once, and never within a handler."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._waiting: deque[tuple[Receiver, int, Message]] = deque()
        self._timer = context.timers.new(self._deliver)

    def post(self, receiver: Receiver, port: int, message: Message) -> None:
        self._waiting.append((receiver, port, message))
        self._timer.set_by(self._context.now)

    def drop(self, port: int) -> None:
        self._waiting = deque(each for each in self._waiting if each[1] != port)

    def _deliver(self) -> None:
        while self._waiting:
            receiver, port, message = self._waiting.popleft()
            receiver(port, message)


class Peers(Neighbours):
    """`Neighbours`, with the far ends of access links among those that are `up`.

    Link state and users' protocols get the plain one, and so never talk to a host.
    """

    def __init__(self, switches: Neighbours, mail: Mail, *, is_proxy: bool = False) -> None:
        self._switches = switches
        self._mail = mail
        self._receivers: dict[int, Receiver] = {}
        self._attached: dict[int, Neighbour] = {}
        both: Any = ChainMap(self._attached, switches.up)
        self.up = self._attached if is_proxy else both

    def __getattr__(self, name: str) -> Any:
        return getattr(self._switches, name)

    def attach(self, port: int, far: Neighbour, receiver: Receiver) -> None:
        self._attached[port], self._receivers[port] = far, receiver

    def detach(self, port: int) -> None:
        del self._attached[port]
        self._mail.drop(port)

    def send(
        self, port: int, message: Message, topology: bool = False, awaited: bool = True
    ) -> None:
        if port not in self._receivers:
            self._switches.send(port, message, topology, awaited)
        elif port in self._attached:
            self._mail.post(self._receivers[port], port, message)

    def send_direct(self, port: int, message: Message, awaited: bool = True) -> None:
        if port in self._receivers:
            self.send(port, message)
        else:
            self._switches.send_direct(port, message, awaited)
