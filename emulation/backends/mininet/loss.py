"""Loss of IP traffic where it arrives, so that the sender notices nothing.

The filter is a classic BPF program. It needs no tool and no privilege beyond the namespace's,
and one request sets it, changes it or takes it back to zero.
"""

import errno
import struct

from qosnet.node.kernel import tc
from qosnet.node.kernel.netlink import Netlink, attribute, u32
from qosnet.node.kernel.plan import Interface

_LOAD_WORD, _LOAD_HALF, _IF_EQUAL, _IF_ABOVE, _RETURN = 0x20, 0x28, 0x15, 0x25, 0x06
_DESTINATION, _DESTINATION_PORT, _RANDOM = 30, 36, 0xFFFFF038
_PASS, _DROP = 0, 2
_LENGTH, _FLAGS, _RETURNS_VERDICT = 4, 8, 1


def loss_filter(interface: Interface, protocol_port: int, loss: float) -> bytes:
    # Each line is an operation, how many lines to skip if true and if false, and an operand.
    program = [
        # The switch's transport loses protocol datagrams, so they pass here.
        (_LOAD_WORD, 0, 0, _DESTINATION),
        (_IF_EQUAL, 0, 2, interface.address),
        (_LOAD_HALF, 0, 0, _DESTINATION_PORT),
        (_IF_EQUAL, 3, 0, protocol_port),
        (_LOAD_WORD, 0, 0, _RANDOM),
        (_IF_ABOVE, 1, 0, round(loss * 0xFFFFFFFF)),
        (_RETURN, 0, 0, _DROP if loss else _PASS),
        (_RETURN, 0, 0, _PASS),
    ]
    body = tc.named(
        "bpf",
        attribute(_LENGTH, struct.pack("=H", len(program))),
        attribute(tc.BPF_PROGRAM, b"".join(struct.pack("=HBBI", *line) for line in program)),
        attribute(_FLAGS, u32(_RETURNS_VERDICT)),
    )
    return tc.filter_message(tc.NEW_FILTER, interface.index, tc.INGRESS, 1, body)


def set_loss(netlink: Netlink, interface: Interface, protocol_port: int, loss: float) -> None:
    """Drop this share of what arrives by the interface: 1 for a silent failure."""
    netlink.execute([tc.add_hooks(interface.index)], harmless=[errno.EEXIST])
    netlink.execute([loss_filter(interface, protocol_port, loss)])
