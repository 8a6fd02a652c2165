"""Starts the process that sends and measures one flow."""

import json
import socket
import subprocess
from collections.abc import Callable
from contextlib import suppress

import trio

from qosnet.emulation.core import scripts
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.nodes import Nodes
from qosnet.emulation.features.traffic import send_flow, send_stream
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.features.traffic.send_flow import Measurement, Request
from qosnet.emulation.features.traffic.send_stream import Reading, Transfer
from qosnet.node.kernel.queues import DSCPS
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.topologies.model import link_ends

_SOCKET_BUFFER = 8_000_000  # the kernel grants what it allows of it
_QUEUEING = 500 * MILLISECOND  # how long a last packet is waited for, beyond the links' delays
_TIME_TO_LIVE = 255  # the usual 64 does not cross every real network


class FlowProcess:
    """It starts ahead of its flow, so that the flow begins on time."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.ready = trio.Event()
        self.go = trio.Event()
        self.stop = trio.Event()
        self.recorded = trio.Event()  # for the caller to set
        self._process: trio.Process | None = None

    async def open(self, run: Run, nodes: Nodes) -> trio.Process:
        """Call `measure` next, which ends the process whatever happens."""
        try:
            self._process = self._process or await _start(self.flow, run, nodes)
        except OSError as error:
            raise EmulationError(f"flow {self.flow.id} cannot start: {error.strerror}") from None
        return self._process

    async def measure(
        self, run: Run, nodes: Nodes, after: int, on_reading: Callable[[Reading], None]
    ) -> Measurement | Transfer:
        """Start the process `after` this long, or when the flow is to go if that is sooner."""
        if self._process is None:
            with trio.move_on_after(after / SECOND):
                await self.go.wait()
        process = await self.open(run, nodes)
        assert process.stdin and process.stdout
        output = last = b""
        try:
            async with process.stdout, trio.open_nursery() as nursery:
                nursery.start_soon(self._steer, process.stdin)
                async for chunk in process.stdout:
                    self.ready.set()
                    *lines, output = (output + chunk).split(b"\n")
                    for last in lines:
                        if last.startswith(b"{"):
                            on_reading(Reading(**json.loads(last)))
                nursery.cancel_scope.cancel()
            if await process.wait():
                reason = (output or last).decode(errors="replace").strip()
                raise EmulationError(f"flow {self.flow.id} failed: {reason or 'it was killed'}")
        finally:
            process.kill()
            with trio.CancelScope(shield=True):
                await process.wait()
        return (Transfer if self.flow.is_tcp else Measurement)(*json.loads(last))

    async def _steer(self, stream: trio.abc.SendStream) -> None:
        async with stream:
            await self.go.wait()
            with suppress(trio.BrokenResourceError):  # its status will say why
                await stream.send_all(b"\n")
            await self.stop.wait()


async def _start(flow: Flow, run: Run, nodes: Nodes) -> trio.Process:
    ends = [flow.source, flow.destination]
    kind = socket.SOCK_STREAM if flow.is_tcp else socket.SOCK_DGRAM
    sender, receiver = await nodes.open_sockets(ends, socket.AF_INET, kind)
    with sender, receiver:
        _prepare(flow, run, sender, receiver)
        both = sender.fileno(), receiver.fileno()
        request = (*both, flow.rate, flow.hold) if flow.is_tcp else _request(flow, run, *both)
        return await trio.lowlevel.open_process(
            [*scripts.command(send_stream if flow.is_tcp else send_flow), json.dumps(request)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=both,
            start_new_session=True,
        )


def _prepare(flow: Flow, run: Run, sender: socket.socket, receiver: socket.socket) -> None:
    source, destination = map(run.backend.address, (flow.source, flow.destination))
    if source is None or destination is None:
        raise EmulationError(f"flow {flow.id} cannot start: one of its ends has no address")
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, DSCPS[flow.traffic_class] << 2)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _TIME_TO_LIVE)
    if source_port := flow.call.source_port if flow.call else 0:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    sender.bind((source, source_port))
    # Flows may share a port, and each receiver takes only its own sender's.
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(flow.call or flow.port))
    receiver.bind((destination, (flow.call and flow.call.flow_port) or flow.port or 0))
    if flow.congestion:
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, flow.congestion.encode())
    if flow.is_tcp:
        return  # and its buffers grow by themselves
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER)
    with suppress(OSError):  # there may be no route yet, which the flow is there to show
        receiver.connect(sender.getsockname())


def _request(flow: Flow, run: Run, sender: int, receiver: int) -> Request:
    topology, call = run.topology, flow.call
    bounded = call and flow.conforms and call.max_delay is not None
    delays = sorted((end.delay_ns + end.jitter_ns for end in link_ends(topology)), reverse=True)
    return Request(
        sender=sender,
        receiver=receiver,
        rate=flow.rate,
        size=flow.size,
        train=flow.train,
        hold=flow.hold,
        on=flow.on,
        off=flow.off,
        poisson_seed=f"{run.scenario.seed} {flow.id}" if flow.poisson else None,
        bucket=max(1, call.burst // flow.size) if call and bounded else None,
        linger=_QUEUEING + sum(delays[: min(len(topology.nodes), _TIME_TO_LIVE)]),
    )
