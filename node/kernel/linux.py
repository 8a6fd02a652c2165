"""The Linux system calls that Python 3.11 lacks."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

CLONE_NEWNS = 0x00020000
CLONE_NEWUSER = 0x10000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000
OWN_NAMESPACE = "/proc/thread-self/ns/net"

_libc = ctypes.CDLL(None, use_errno=True)


def available() -> bool:
    """Whether Linux's own calls may be used. QOSNET_PORTABLE=1 tries the way of other systems."""
    return sys.platform == "linux" and os.environ.get("QOSNET_PORTABLE", "") in ("", "0")


def call(name: str, *arguments: object) -> int:
    """Call a function of the C library that returns -1 when it fails."""
    result: int = getattr(_libc, name)(*arguments)
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}")
    return result


@contextmanager
def entered(namespace: int) -> Iterator[None]:
    """Sockets and processes made in the block stay in the namespace. Do not await in it."""
    home = os.open(OWN_NAMESPACE, os.O_RDONLY)
    try:
        call("setns", namespace, CLONE_NEWNET)
        try:
            yield
        finally:
            call("setns", home, CLONE_NEWNET)
    finally:
        os.close(home)
