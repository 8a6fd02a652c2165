"""Captures the protocol's frames as they come out of the veths, with the kernel's timestamps."""

import ctypes
import socket
import struct
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from qosnet.emulation.core.addresses import UDP_PORT, end_mac

# A packet socket for one protocol sees only what arrives, so each frame is seen once.
PROTOCOL = socket.htons(0x0800)

_ATTACH_FILTER, _RECEIVE_BUFFER_FORCE, _TIMESTAMP = 26, 33, 35
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_TIME = struct.Struct("ll")
_STATISTICS = struct.Struct("II")  # received and dropped, since they were last read
_FRAME_BYTES = 14 + 0xFFFF  # TCP hands over several frames as one, up to the longest IP packet
_BUFFER_BYTES = 8_000_000
_DESTINATION_MAC, _SOURCE_MAC = slice(6), slice(6, 12)
_FRAMES_AT_ONCE = 50_000  # more than a buffer holds, but an end to reading under a flood
_CLOCK_STEP = 100_000_000
# Classic BPF: the code, how far to jump if true and if false, and the operand.
_FILTER = (
    (0x30, 0, 0, 23),  # the IP protocol
    (0x15, 0, 6, socket.IPPROTO_UDP),
    (0x28, 0, 0, 20),  # no fragment
    (0x45, 4, 0, 0x3FFF),
    (0xB1, 0, 0, 14),  # past the IP header
    (0x40, 0, 0, 14),  # both UDP ports
    (0x15, 0, 1, UDP_PORT << 16 | UDP_PORT),
)
# How many bytes it then takes of the protocol's frames, and of others.
_TAKEN = {"protocol": (_FRAME_BYTES, 0), "ip": (0, _FRAME_BYTES), "all": (_FRAME_BYTES,) * 2}


def _clock_offset() -> int:
    return time.time_ns() - time.monotonic_ns()


class Taps:
    """Packet sockets in nodes. They take the `protocol`'s frames, other `ip` traffic, or `all`."""

    def __init__(
        self, sockets: Sequence[socket.socket], links: int, take: str = "protocol"
    ) -> None:
        self.sockets = sockets
        self._links = {end_mac(link, end): link for link in range(links) for end in (0, 1)}
        self._offset = _clock_offset()
        self._missed = 0
        self._frame = memoryview(bytearray(_FRAME_BYTES))
        steps = [*_FILTER, *((0x06, 0, 0, size) for size in _TAKEN[take])]
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *op) for op in steps))
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        for tap in sockets:
            tap.setblocking(False)
            tap.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)
            tap.setsockopt(socket.SOL_SOCKET, _TIMESTAMP, 1)
            try:
                tap.setsockopt(socket.SOL_SOCKET, _RECEIVE_BUFFER_FORCE, _BUFFER_BYTES)
            except PermissionError:
                tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)

    def read(self, tap: socket.socket) -> list[tuple[int, int, bytes]]:
        """The monotonic time, the link and the bytes of each frame that is waiting."""
        # The kernel stamps with the time of day, which may have been set since.
        if abs((offset := _clock_offset()) - self._offset) > _CLOCK_STEP:
            self._offset = offset
        frames = []
        room = socket.CMSG_SPACE(_TIME.size)
        with suppress(BlockingIOError):
            for _ in range(_FRAMES_AT_ONCE):
                size, extras, _, _ = tap.recvmsg_into([self._frame], room)
                frame = bytes(self._frame[:size])
                # A host may have changed its own MAC address.
                link = self._links.get(frame[_SOURCE_MAC], self._links.get(frame[_DESTINATION_MAC]))
                if link is not None:
                    seconds, nanoseconds = _TIME.unpack(extras[0][2])
                    stamp = seconds * 1_000_000_000 + nanoseconds - self._offset
                    frames.append((stamp, link, frame))
        return frames

    def missed(self) -> int:
        """How many frames so far found a socket's buffer full."""
        for tap in self.sockets:
            counts = tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size)
            self._missed += _STATISTICS.unpack(counts)[1]
        return self._missed

    def close(self) -> None:
        # Closing one waits for a grace period of the kernel, and many can wait for the same one.
        with suppress(RuntimeError), ThreadPoolExecutor(64) as threads:
            threads.map(socket.socket.close, self.sockets)
        for tap in self.sockets:  # if no more threads could be made
            tap.close()
