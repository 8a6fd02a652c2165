"""Link delay for kernels without netem: frames take a detour through a process.

IP traffic about to leave by a link is diverted over a veth into the relay's namespace, held, and
then put into the link's queues. A fixed delay before the shaper has the same effect as one after
it, and a capture on the link sees each frame once. It needs no device file and no privilege.
"""

import errno
import fcntl
import os
import socket
import subprocess
from contextlib import ExitStack, suppress

from qosnet.emulation.backends.mininet import hold_frames, veth
from qosnet.emulation.backends.mininet.hold_frames import ORDER, RECORD
from qosnet.emulation.backends.mininet.namespaces import entered, new_namespace
from qosnet.emulation.backends.mininet.offloads import set_offload
from qosnet.emulation.core import scripts
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel import queues, tc
from qosnet.node.kernel.netlink import Netlink
from qosnet.node.kernel.plan import Interface

_DETOUR_INDEXES = 1 << 28  # added to that of the link's interface
_LARGEST_MTU = 65_535
_STARTED = b"!"  # after the record
_DIED = "the frame relay died, and IP traffic stopped with it"


def is_possible(netlink: Netlink) -> bool:
    """Whether this kernel can divert frames. It is tried on `lo`."""
    index = veth.LOOPBACK_INDEX
    trial = tc.filter_message(
        tc.NEW_FILTER, index, tc.INGRESS, 1, tc.selector([], tc.divert(index))
    )
    try:
        netlink.execute([tc.add_hooks(index), trial])
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EOPNOTSUPP):
            raise
        return False
    finally:
        netlink.execute([tc.delete_hooks(index)], harmless=[errno.ENOENT, errno.EINVAL])
    return True


class Relay:
    """Its process starts with the first link end that needs it."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._record = os.memfd_create("qosnet-relay")
        self._stack.callback(os.close, self._record)
        os.ftruncate(self._record, RECORD.size)
        self._process: subprocess.Popen[bytes] | None = None
        self._diverted: set[int] = set()

    @property
    def record(self) -> str:
        """A file, by which other processes can tell how the relay fares."""
        return f"/proc/{os.readlink('/proc/self')}/fd/{self._record}"

    def close(self) -> None:
        self._stack.close()

    def delay(self, netlink: Netlink, node: int, interface: Interface, protocol_port: int) -> None:
        """Give this link end its delay and jitter. `node` is the namespace of `netlink`."""
        config, is_new = interface.config, interface.index not in self._diverted
        if is_new and not (config.delay or config.jitter):
            return
        self._process = self._process or self._start()
        assert self._process.stdin
        try:
            self._process.stdin.write(ORDER.pack(interface.index, config.delay, config.jitter))
        except BrokenPipeError:
            raise EmulationError(_DIED) from None
        if is_new:
            self._divert(netlink, node, interface, protocol_port)
            self._diverted.add(interface.index)

    def filters(self, interface: Interface, protocol_port: int) -> list[bytes]:
        """The requests that sent this link end's traffic here, if any did."""
        return _diversion(interface, protocol_port) if interface.index in self._diverted else []

    def _start(self) -> "subprocess.Popen[bytes]":
        self._namespace = new_namespace()
        self._stack.callback(os.close, self._namespace)
        with entered(self._namespace):
            self._netlink = self._stack.enter_context(Netlink())
            # A socket for one protocol sees only what arrives.
            port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(hold_frames.IPV4))
        record = f"/proc/self/fd/{self._record}"
        with port:
            process = subprocess.Popen(
                [*scripts.command(hold_frames), record, str(queues.TIMER_SLACK)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=port.fileno(),
                stderr=subprocess.PIPE,
                pass_fds=[self._record],
                start_new_session=True,
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        assert process.stderr
        if (said := process.stderr.readline()) != b"ready\n":
            why = (said + process.stderr.read()).decode(errors="replace").strip()
            raise EmulationError("the frame relay did not start: " + why.rpartition("\n")[2])
        os.pwrite(self._record, _STARTED, RECORD.size)
        return process

    def _divert(
        self, netlink: Netlink, node: int, interface: Interface, protocol_port: int
    ) -> None:
        link, name = interface.index, _detour_name(interface)
        detour = _DETOUR_INDEXES + link
        near = veth.End(name, detour, _mac(detour), node, _LARGEST_MTU)
        far = veth.End(
            hold_frames.interface_name(link), link, _mac(link), self._namespace, _LARGEST_MTU
        )
        self._netlink.execute([veth.add_pair(near, far), veth.set_up(link, True)])
        with entered(node):
            _finish_frames(name)
        netlink.execute([tc.add_hooks(link)], harmless=[errno.EEXIST])
        netlink.execute(
            [
                tc.add_hooks(detour),
                tc.filter_message(
                    tc.NEW_FILTER, detour, tc.INGRESS, 1, tc.selector([], tc.divert(link))
                ),
                veth.set_up(detour, True),
                *_diversion(interface, protocol_port),
            ]
        )


def _detour_name(interface: Interface) -> str:
    return f"delay{interface.port}"


def _diversion(interface: Interface, protocol_port: int) -> list[bytes]:
    outgoing = [
        tc.selector([], tc.from_device(_detour_name(interface))),
        # The switch's transport delays protocol datagrams.
        tc.selector(queues.protocol_matches(interface.peer_address, protocol_port)),
        tc.selector([], tc.divert(_DETOUR_INDEXES + interface.index)),
    ]
    return [
        tc.filter_message(tc.NEW_FILTER, interface.index, tc.EGRESS, position, body)
        for position, body in enumerate(outgoing, 1)
    ]


def _mac(index: int) -> bytes:
    return b"\x06\x00" + index.to_bytes(4, "big")


def _finish_frames(name: str) -> None:
    """Without offloads, the kernel fills in checksums and cuts TCP into frames for the relay."""
    set_offload(name, "tx", False)


def late_share(path: str) -> float | None:
    """The share of frames that the relay passed on late or lost. Raises if it has died.

    None if no link has needed it.
    """
    with open(path, "rb") as file:
        if not file.read()[RECORD.size :]:
            return None
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            raise EmulationError(_DIED)
        frames, late = RECORD.unpack(os.pread(file.fileno(), RECORD.size, 0))
        return float(late / max(frames, 1))
