"""Measured IP traffic. These events are too many for events.jsonl, and have sheets instead."""

from typing import NamedTuple

from qosnet.emulation.core.events import RunEvent
from qosnet.node.kernel.queues import Flow
from qosnet.protocols.core.units import Duration, Rate, Size

SAMPLES_FILE = "samples.csv"
TCP_FILE = "tcp.csv"


class LinkQueue(NamedTuple):
    """As a backend knows it: `name` is a traffic class, `call` with its `flow`, or `all`."""

    node: int  # that sends
    link: int
    name: str
    flow: Flow | None


class QueueSample(NamedTuple):
    node: int
    link: int
    name: str
    call: str | None
    sent_bytes: int  # in the interval
    dropped_packets: int
    backlog_packets: int  # at its end
    backlog_bytes: int


class TrafficSampled(RunEvent):
    """Of the `interval` that ends now. A queue that is left out was idle."""

    interval: Duration
    samples: tuple[QueueSample, ...]


class TcpSampled(RunEvent):
    """Of the `interval` that ends now."""

    flow: str
    interval: Duration
    goodput: Rate
    rtt: Duration
    cwnd: Size
    retransmissions: int
