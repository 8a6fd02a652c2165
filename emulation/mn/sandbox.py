"""The namespaces in which a script is root, and sees no process or interface of the machine's.

Three processes are forked. The first makes the namespaces, the second is their init, and the third
becomes the script. When init ends, the kernel kills whatever the script left running.
"""

import ctypes
import os
import resource
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NoReturn

from qosnet.emulation.backends.mininet import veth
from qosnet.emulation.backends.mininet.covers import cover_tcpdump
from qosnet.emulation.backends.mininet.isolation import cover, isolate
from qosnet.node.kernel import linux
from qosnet.node.kernel.netlink import Netlink

PASSED_ON = (signal.SIGTERM, signal.SIGHUP)
_READ_ONLY, _NO_PROGRAMS, _REMOUNT, _BIND = 0x1, 0xE, 0x20, 0x1000
_SIGNAL_AT_PARENTS_DEATH = 1
_NEW_HOST_NAME = 0x04000000
_CANNOT = 3


def start(command: Sequence[str], variables: Mapping[str, str], covers: Mapping[str, str]) -> int:
    """The id of a child that ends with the command's status, and passes `PASSED_ON` to it.

    At each path of `covers`, the command finds the other file.
    """

    def make_namespaces() -> int:
        isolate()
        return _outlive(_fork(init))

    def init() -> int:
        _shield_machine()
        for path, source in covers.items():
            cover(path, source)
        cover_tcpdump()
        with Netlink() as netlink:
            netlink.execute([veth.set_up(veth.LOOPBACK_INDEX, True)])
        return _outlive(_fork(script))

    def script() -> NoReturn:
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        for each in (signal.SIGINT, signal.SIGPIPE, *PASSED_ON):
            signal.signal(each, signal.SIG_DFL)
        os.execve(command[0], list(command), variables)

    return _fork(make_namespaces)


def send_signal(pid: int, number: int) -> None:
    """One that went to the whole group may have ended that process already."""
    with suppress(ProcessLookupError):
        os.kill(pid, number)


def pass_signals_to(child: int) -> None:
    for each in PASSED_ON:
        signal.signal(each, lambda number, _: send_signal(child, number))


def status_of(wait_status: int) -> int:
    """As a shell gives it."""
    code = os.waitstatus_to_exitcode(wait_status)
    return code if code >= 0 else 128 - code


def _fork(work: Callable[[], int]) -> int:
    if pid := os.fork():
        return pid
    status = _CANNOT
    try:
        linux.call("prctl", _SIGNAL_AT_PARENTS_DEATH, ctypes.c_ulong(signal.SIGKILL))
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal sends the script its own
        status = work()
    except OSError as error:
        print(f"qosnet: cannot make the script's namespaces: {error}", file=sys.stderr, flush=True)
    finally:
        os._exit(status)


def _outlive(child: int) -> int:
    pass_signals_to(child)
    while (ended := os.wait())[0] != child:
        pass
    return status_of(ended[1])


def _shield_machine() -> None:
    """Only sysctls under `net`, which belong to a namespace, stay writable, even for root."""
    linux.call("unshare", _NEW_HOST_NAME)
    _mount("proc", "/proc", _NO_PROGRAMS)
    cover("/proc/sys", "/proc/sys")
    cover("/proc/sys/net", "/proc/sys/net")
    _mount("none", "/proc/sys", _REMOUNT | _BIND | _READ_ONLY | _NO_PROGRAMS)
    with suppress(PermissionError):  # refused only to a user who cannot write there anyway
        _mount("sysfs", "/sys", _READ_ONLY | _NO_PROGRAMS)


def _mount(kind: str, path: str, flags: int) -> None:
    linux.call("mount", kind.encode(), path.encode(), kind.encode(), ctypes.c_ulong(flags), None)
