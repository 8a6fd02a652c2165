"""A switch's UDP sockets: the one layer that delays and impairs protocol datagrams."""

import errno
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from heapq import heappop, heappush
from itertools import count
from time import monotonic_ns

from qosnet.node.kernel import linux
from qosnet.node.link_model import LinkEnd, LinkModel
from qosnet.node.process.control import Start
from qosnet.protocols.core.wire import MAX_DATAGRAM

# So that a flooded port cannot keep a switch from its timers and its other ports.
_BATCH = 128
_SO_MEMINFO = 55
_MEMINFO_DROPS = struct.Struct("=32xI")
_SEND_FAILURES = {
    errno.EAGAIN: "queue_full",
    errno.ENOBUFS: "queue_full",
    # The link has gone down, and the news is on its way.
    errno.ENETDOWN: "link_down",
    errno.ENETUNREACH: "link_down",
    errno.EHOSTUNREACH: "link_down",
    errno.EPERM: "filtered",
}


class Port(LinkEnd):
    number: int
    peer: tuple[str, int]
    socket: socket.socket


class Transport:
    def __init__(self, start: Start, sockets: Sequence[socket.socket]) -> None:
        config = start.config
        self.ports = {
            port.port: Port(port, cable.carrier, cable.impairment, port.port, cable.peer, udp)
            for port, cable, udp in zip(config.ports, start.cables, sockets, strict=True)
        }
        for udp in sockets:
            udp.setblocking(False)
        self.links = LinkModel(f"{config.settings.seed}/impairments/{config.node}/{start.life}")
        self.sent = self.sent_bytes = self.transmitted = self.foreign = 0
        self.captured: list[tuple[int, int, bytes]] = []
        self._capture = start.capture
        self._crossing: list[tuple[int, int, Port, bytes]] = []
        self._order = count()
        # The sockets outlive a switch, and so do their counts.
        self._earlier_drops = self._socket_drops()

    @property
    def deadline(self) -> int | None:
        return self._crossing[0][0] if self._crossing else None

    def receive(self, port: Port) -> list[bytes]:
        """What is waiting from the far end of this link."""
        found = []
        receive = port.socket.recvfrom
        with suppress(BlockingIOError):
            for _ in range(_BATCH):
                # One byte more than is allowed, so that an overlong datagram is seen as such.
                data, sender = receive(MAX_DATAGRAM + 1)
                if sender == port.peer:
                    found.append(data)
                else:
                    self.foreign += 1
        return found

    def send(self, datagrams: Sequence[tuple[int, bytes]]) -> None:
        now = monotonic_ns()
        self.sent += len(datagrams)
        for number, data in datagrams:
            self.sent_bytes += len(data)
            port = self.ports[number]
            for delay in self.links.launch(port):
                if delay:
                    heappush(self._crossing, (now + delay, next(self._order), port, data))
                else:
                    self._transmit(port, data)

    def deliver(self, now: int) -> None:
        """Transmit what has waited out its link's delay."""
        crossing = self._crossing
        while crossing and crossing[0][0] <= now:
            _, _, port, data = heappop(crossing)
            if not self.links.cuts_off(port):
                self._transmit(port, data)

    def finish(self, deliver: bool) -> None:
        if deliver:
            self.deliver(max((entry[0] for entry in self._crossing), default=0))
        elif self._crossing:
            self.links.drops["switch_down"] += len(self._crossing)

    def kernel_drops(self) -> int:
        """How many datagrams found a socket's buffer full. Only Linux tells."""
        return self._socket_drops() - self._earlier_drops

    def _transmit(self, port: Port, data: bytes) -> None:
        # Read first: the neighbour may run, and answer, before sendto returns.
        now = monotonic_ns() if self._capture else 0
        try:
            port.socket.sendto(data, port.peer)
        except OSError as error:
            if error.errno not in _SEND_FAILURES:
                raise
            self.links.drops[_SEND_FAILURES[error.errno]] += 1
            return
        self.transmitted += 1
        if self._capture:
            self.captured.append((now, port.number, data))

    def _socket_drops(self) -> int:
        if not linux.available():
            return 0
        return sum(
            _MEMINFO_DROPS.unpack(
                port.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            )[0]
            for port in self.ports.values()
        )
