"""A node's network namespace, and ifconfig's commonest work without starting ifconfig."""

import fcntl
import os
import socket
import struct
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from ipaddress import IPv4Interface
from pathlib import Path

from qosnet.emulation.backends.mininet.namespaces import entered
from qosnet.node.kernel import linux

_OWN = "/proc/thread-self/ns/net"
_GET_FLAGS, _SET_FLAGS, _GET_ADDRESS, _SET_ADDRESS = 0x8913, 0x8914, 0x8915, 0x8916
_SET_MASK, _SET_MAC = 0x891C, 0x8924
_UP, _ETHERNET = 1, 1
# A new namespace takes these from the machine's, and a script sets them in what it takes for that.
_INHERITED = [
    Path("/proc/sys/net/ipv4", name) for name in ("tcp_congestion_control", "tcp_rmem", "tcp_wmem")
]


class Namespace:
    """A new one, or with `is_root` the script's own. It lasts while it is open."""

    def __init__(self, *, is_root: bool) -> None:
        self.is_root = is_root
        inherited = {path: path.read_bytes() for path in _INHERITED if path.exists()}
        home = os.open(_OWN, os.O_RDONLY)
        try:
            with entered(home):  # which comes back here afterwards
                if not is_root:
                    linux.call("unshare", linux.CLONE_NEWNET)
                    for path, value in inherited.items():
                        if path.read_bytes() != value:
                            path.write_bytes(value)
                self.descriptor = os.open(_OWN, os.O_RDONLY)
                self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        finally:
            os.close(home)

    def entered(self) -> AbstractContextManager[None]:
        return entered(self.descriptor)

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._socket.close()
            os.close(self.descriptor)

    def ifconfig(self, name: str, words: Sequence[str]) -> bool:
        """False if it takes the real one, to do it or to say what is wrong."""
        with suppress(OSError, ValueError):
            match words:
                case ["up" | "down" as state]:
                    self._set_up(name, state == "up")
                case ["hw", "ether", mac] if len(mac) == 17:
                    octets = bytes.fromhex(mac.replace(":", ""))
                    self._ask(_SET_MAC, name, struct.pack("H", _ETHERNET) + octets)
                case [address] | [address, "up"] if "/" in address:
                    interface = IPv4Interface(address)
                    for order, ip in ((_SET_ADDRESS, interface.ip), (_SET_MASK, interface.netmask)):
                        self._ask(order, name, struct.pack("H2x4s", socket.AF_INET, ip.packed))
                    self._set_up(name, True)
                case _:
                    return False
            return True
        return False

    def address(self, name: str) -> str | None:
        with suppress(OSError):
            return socket.inet_ntoa(self._ask(_GET_ADDRESS, name)[4:8])
        return None

    def has(self, name: str) -> bool:
        with suppress(OSError):
            return bool(self._ask(_GET_FLAGS, name))
        return False

    def _set_up(self, name: str, up: bool) -> None:
        (flags,) = struct.unpack_from("H", self._ask(_GET_FLAGS, name))
        self._ask(_SET_FLAGS, name, struct.pack("H", flags & ~_UP | up))

    def _ask(self, order: int, name: str, value: bytes = b"") -> bytes:
        return fcntl.ioctl(self._socket, order, struct.pack("16s24s", name.encode(), value))[16:]
