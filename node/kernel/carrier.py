"""Learns from the kernel, by rtnetlink, when an interface loses or regains its carrier."""

import errno
import fcntl
import socket
import struct

_SOL_NETLINK, _ADD_MEMBERSHIP, _LINK_GROUP = 270, 1, 1
_NEW_LINK = 16
_GET_FLAGS = 0x8913
_RUNNING = 0x40
_NOTICE = struct.Struct("=4xH10x4xiI")  # the message's type; the interface's index and flags
_FLAGS_REQUEST = struct.Struct("=16sH22x")


class CarrierWatch:
    def __init__(self, devices: dict[int, str]) -> None:
        self._devices = devices
        self._ports = {socket.if_nametoindex(name): port for port, name in devices.items()}
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.bind((0, 0))
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def subscribe(self) -> list[tuple[int, bool]]:
        """Hear of changes from now on. Gives the state that they start from."""
        self._socket.setsockopt(_SOL_NETLINK, _ADD_MEMBERSHIP, _LINK_GROUP)
        return self.state()

    def state(self) -> list[tuple[int, bool]]:
        """Each port, and whether it has carrier now."""
        return [(port, self._running(name)) for port, name in self._devices.items()]

    def changes(self) -> list[tuple[int, bool]]:
        """What the kernel has said since the last call, in order. It may repeat itself."""
        found = []
        overrun = False
        while True:
            try:
                kind, index, flags = _NOTICE.unpack_from(self._socket.recv(_NOTICE.size))
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                overrun = True
                continue
            if index in self._ports:
                found.append((self._ports[index], kind == _NEW_LINK and bool(flags & _RUNNING)))
        if overrun:
            # Any link may have been down meanwhile, and then the kernel has dropped its routes.
            return [(port, False) for port in self._devices] + self.state()
        return found

    def _running(self, name: str) -> bool:
        answer = fcntl.ioctl(self._socket, _GET_FLAGS, _FLAGS_REQUEST.pack(name.encode(), 0))
        return bool(_FLAGS_REQUEST.unpack(answer)[1] & _RUNNING)
