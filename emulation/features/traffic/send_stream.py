"""Both ends of one TCP flow.

It is steered as `send_flow` is. Until the `Transfer` that ends its output, each line is a
`Reading`, as a JSON object.
"""

import errno
import json
import os
import select
import socket
import struct
import sys
from contextlib import suppress
from time import monotonic_ns
from typing import NamedTuple

_HEADERS = 66  # Ethernet, IPv4, and TCP with timestamps
_SECOND = 1_000_000_000
_PERIOD = _SECOND // 10
_RETRY = _SECOND // 100
_CHUNK = 1 << 18
# Of struct tcp_info: the segment size, the smoothed RTT in µs, the window in segments, and the
# data segments retransmitted, received and sent.
_INFO = struct.Struct("=16xI48xI8xI16xI48xII")


class Request(NamedTuple):
    sender: int  # descriptors of two bound sockets
    listener: int
    rate: int  # of whole frames; 0 for all that TCP can get
    hold: int | None


class Reading(NamedTuple):
    time: int  # on the monotonic clock
    interval: int
    payload: int  # bytes that the receiver read
    rtt: int
    cwnd: int  # bytes
    retransmissions: int


class Transfer(NamedTuple):
    start: int
    elapsed: int
    sent: int = 0  # segments, retransmissions included
    received: int = 0
    retransmissions: int = 0
    frame: int = 0  # the bytes of a full one
    payload: int = 0
    carried: int = 0  # that payload with its headers
    outage: int = 0


def _info(stream: socket.socket) -> tuple[int, ...]:
    found = stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
    return _INFO.unpack(found.ljust(_INFO.size, b"\0"))


def connect(sender: socket.socket, listener: socket.socket, end: int) -> socket.socket | None:
    """The receiving end. It keeps trying, as there may be no route yet, or a rival for the port."""
    while monotonic_ns() < end:
        with suppress(OSError):
            listener.listen()
            sender.connect(listener.getsockname())
        if select.select([sys.stdin], [], [], 0)[0]:
            break
        try:
            receiver, peer = listener.accept()
        except OSError as error:
            is_listening = error.errno != errno.EINVAL
            select.select([sys.stdin, *[listener] * is_listening], [], [], _RETRY / _SECOND)
            continue
        if peer == sender.getsockname():
            listener.close()
            return receiver
        receiver.close()
    return None


def transfer(
    sender: socket.socket, receiver: socket.socket, rate: int, start: int, end: int
) -> Transfer:
    data, began = memoryview(bytearray(_CHUNK)), monotonic_ns()
    segment = _info(sender)[0]
    per_second = rate / 8 * segment / (segment + _HEADERS)
    written = payload = outage = 0
    arrived, before = began, (began, 0, 0)
    while (now := monotonic_ns()) < end:
        due = int((now - began) * per_second / _SECOND) + segment - written if rate else _CHUNK
        wait = min(end, before[0] + _PERIOD) - now
        if due < segment:
            wait = min(wait, int((segment - due) * _SECOND / per_second) + 1)
        writers = [sender] * (due >= segment)
        readable, writable, _ = select.select(
            [sys.stdin, receiver], writers, [], max(0, wait) / _SECOND
        )
        if sys.stdin in readable:
            break
        try:
            if writable:
                written += sender.send(data[: min(due - due % segment, _CHUNK)])
            if readable:
                payload += receiver.recv_into(data, 0, socket.MSG_TRUNC)
                now = monotonic_ns()
                outage, arrived = max(outage, now - arrived), now
        except BlockingIOError:
            pass
        except OSError:
            break  # TCP has given the connection up, which the flow is there to show
        if now >= before[0] + _PERIOD:
            size, rtt, window, again, _, _ = _info(sender)
            changes = now - before[0], payload - before[1]
            reading = Reading(now, *changes, 1000 * rtt, window * size, again - before[2])
            print(json.dumps(reading._asdict()), flush=True)
            before = now, payload, again
    now = min(end, monotonic_ns())
    segment, _, _, again, _, sent = _info(sender)
    spacing = int(segment * _SECOND / per_second) if rate else 0
    return Transfer(
        start,
        now - start,
        sent,
        _info(receiver)[4],
        again,
        segment + _HEADERS,
        payload,
        payload + -(-payload // segment) * _HEADERS,
        max(0, max(outage, now - arrived) - spacing),
    )


def main() -> None:
    request = Request(*json.loads(sys.argv[1]))
    # select() takes only low descriptors, and dup() gives one.
    sender, listener = (socket.socket(fileno=os.dup(each)) for each in request[:2])
    for descriptor in request[:2]:
        os.close(descriptor)
    for each in (sender, listener):
        each.setblocking(False)
        # What is still unsent at the end must not go on loading the network.
        each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(flush=True)
    sys.stdin.readline()
    start = monotonic_ns()
    end = start + request.hold if request.hold else sys.maxsize
    if receiver := connect(sender, listener, end):
        receiver.setblocking(False)
        print(json.dumps(transfer(sender, receiver, request.rate, start, end)))
    else:
        print(json.dumps(Transfer(start, min(end, monotonic_ns()) - start)))


if __name__ == "__main__":
    main()
