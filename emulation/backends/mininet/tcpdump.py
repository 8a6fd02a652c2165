"""Starts tcpdump in a user namespace. There, this script covers the real program's path.

Started as root, tcpdump changes its user and groups, and gives up if it cannot. A run's user
namespace has one user and fixed groups. So tcpdump is told to stay root, and the kernel to answer
its `setgroups` with success, doing nothing.
"""

import ctypes
import os
import signal
import struct
import sys

SETGROUPS = {"x86_64": 116, "aarch64": 159, "riscv64": 159}  # the system call's number
_NEW_MOUNTS, _DETACH, _SET_SECCOMP, _FILTER = 0x20000, 2, 22, 2
_LOAD_NUMBER, _IF_EQUAL, _RETURN, _ERRNO_ZERO, _ALLOW = 0x20, 0x15, 0x06, 0x50000, 0x7FFF0000


def main(program: str, *arguments: str) -> None:
    lines = [
        (_LOAD_NUMBER, 0, 0, 0),
        (_IF_EQUAL, 0, 1, SETGROUPS[os.uname().machine]),
        (_RETURN, 0, 0, _ERRNO_ZERO),
        (_RETURN, 0, 0, _ALLOW),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in lines))
    libc = ctypes.CDLL(None, use_errno=True)
    if (
        libc.unshare(_NEW_MOUNTS)
        or libc.umount2(os.fsencode(program), _DETACH)
        or libc.prctl(_SET_SECCOMP, _FILTER, struct.pack("HP", len(lines), ctypes.addressof(code)))
    ):
        sys.exit(f"tcpdump cannot start in this node: {os.strerror(ctypes.get_errno())}")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it
    os.execv(program, ["tcpdump", "-Z", "root", *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
