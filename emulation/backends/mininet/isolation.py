"""A run's outer namespaces, which keep all that it does from the host.

Run as a program, this tries whether they are allowed, and says why not.
"""

import ctypes
import errno
import os
import struct
import sys
from tempfile import NamedTemporaryFile

from qosnet.emulation.backends.mininet import veth
from qosnet.node.kernel import linux
from qosnet.node.kernel.netlink import CREATE, Netlink, attribute, request

_OUTER = linux.CLONE_NEWNET | linux.CLONE_NEWNS | linux.CLONE_NEWPID
_BIND = 0x1000
_PRIVATE_THROUGHOUT = 0x40000 | 0x4000
_NEW_QDISC, _KIND = 36, 1
_AT_ROOT = struct.Struct("=4xi4xI4x")  # the interface's index, and the parent


def isolate() -> None:
    """Move this process into new namespaces. Its next child is the first of a new PID namespace."""
    user, group = os.geteuid(), os.getegid()
    try:
        linux.call("unshare", _OUTER)
    except PermissionError:
        linux.call("unshare", _OUTER | linux.CLONE_NEWUSER)
        write("/proc/self/setgroups", "deny")
        write("/proc/self/uid_map", f"0 {user} 1")
        write("/proc/self/gid_map", f"0 {group} 1")
    # Otherwise the run's mounts would show on the host.
    linux.call("mount", b"none", b"/", None, ctypes.c_ulong(_PRIVATE_THROUGHOUT), None)


def has_fixed_groups() -> bool:
    """So it is in the user namespace of a run without root."""
    try:
        with open("/proc/self/setgroups") as file:
            return file.read().strip() == "deny"
    except FileNotFoundError:  # a kernel without user namespaces
        return False


def cover(path: str, source: str) -> None:
    """Show another file at this path, in this mount namespace only."""
    linux.call("mount", os.fsencode(source), os.fsencode(path), None, ctypes.c_ulong(_BIND), None)


def cover_with_text(path: str, text: str, mode: int = 0o644) -> None:
    with NamedTemporaryFile("w", encoding="utf-8", prefix="qosnet-") as file:
        file.write(text)
        file.flush()
        os.chmod(file.name, mode)
        cover(path, file.name)


def write(path: str, text: str) -> None:
    with open(path, "w") as file:
        file.write(text)


def _obstacle() -> str | None:
    try:
        isolate()
    except OSError as error:
        return f"this user may not make namespaces ({error.strerror})"
    here = os.open("/proc/self/ns/net", os.O_RDONLY)
    ends = [veth.End(f"trial{n}", 100 + n, bytes([2, 0, 0, 0, 0, n]), here) for n in (0, 1)]
    try:
        Netlink().execute([veth.add_pair(*ends)])
    except PermissionError as error:  # AppArmor may grant the namespace, and no right inside it
        return f"this user may not use namespaces ({error.strerror})"
    except OSError as error:
        return f"the kernel makes no veth interfaces ({error.strerror})"
    # A qdisc without options is always refused, but in another way if its kind is unknown.
    shaper = _AT_ROOT.pack(ends[0].ifindex, 0xFFFFFFFF) + attribute(_KIND, b"htb\0")
    try:
        Netlink().execute([request(_NEW_QDISC, CREATE, shaper)], harmless=[errno.EINVAL])
    except OSError as error:
        return f"the kernel cannot shape links without its module sch_htb ({error.strerror})"
    return None


if __name__ == "__main__":
    sys.exit(_obstacle())
