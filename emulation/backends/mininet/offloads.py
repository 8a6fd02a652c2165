"""What `ethtool -K` sets."""

import ctypes
import fcntl
import socket
import struct

_ETHTOOL = 0x8946
_ORDERS = {"rx": 0x15, "tx": 0x17, "gro": 0x2C}


def set_offload(interface: str, offload: str, is_on: bool) -> None:
    """In this thread's namespace."""
    setting = ctypes.create_string_buffer(struct.pack("II", _ORDERS[offload], is_on))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        request = struct.pack("16sP16x", interface.encode(), ctypes.addressof(setting))
        fcntl.ioctl(handle, _ETHTOOL, request)
