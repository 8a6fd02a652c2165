"""What the two real backends share: each switch is a process, driven over a control socket."""

import selectors
import signal
import socket
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from operator import itemgetter
from time import monotonic_ns
from typing import Any

import trio
from msgspec import msgpack

from qosnet.emulation.backends.process import resources
from qosnet.emulation.backends.process.helpers import (
    LOOK_S,
    STOPPED_PATIENCE_S,
    Service,
    stopped_error,
)
from qosnet.emulation.backends.process.remote import Promise, RemoteSwitch
from qosnet.emulation.backends.process.tally import tally
from qosnet.emulation.core.addresses import end_of
from qosnet.emulation.core.backend import Backend, LinkCondition, Observer, Plan, Statistics
from qosnet.emulation.core.configs import port_config
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.kernel.machine import parent_of
from qosnet.node.kernel.plan import HostEnd, KernelPlan
from qosnet.node.link_model import Impairment
from qosnet.node.process import control
from qosnet.node.process.requests import Kill, Spawn
from qosnet.node.switch import answer_type
from qosnet.node.watchdog import LAST_RESORT, LAST_RESORT_MEANS
from qosnet.protocols.core.records import Command
from qosnet.topologies.model import Link
from qosnet.topologies.text.errors import quoted

_BUFFER_BYTES = 2_000_000  # of a socket; the system may give less
_ANSWER_PATIENCE_S = 120
_HALT_PATIENCE_S = 5
_SILENCE_S = 5  # after which a lab goes on without a switch's answer
# Captured datagrams are held this long, so that those of different switches can be put in order.
_SORTING_DELAY = 200_000_000
_CROWD = 100
_GATHER_S = 0.004  # waking for each report and frame would take a quarter of a core
_HEALTHY = LinkCondition()
_Promises = dict[RemoteSwitch, Promise]


def enlarge(connection: socket.socket, *buffers: int) -> None:
    for buffer in buffers:
        with suppress(OSError):  # BSD refuses more than it allows, where Linux gives what it can
            connection.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)


class ProcessBackend(Backend):
    """The launcher holds the UDP sockets too, so that a dead switch's address stays its own."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        super().__init__(plan, observer)
        self._sockets: list[socket.socket] = []  # by 2 × link + end
        self._conditions: dict[int, LinkCondition] = {}
        self._switches: dict[int, RemoteSwitch] = {}
        self._lives = [0] * len(plan.switches)
        self._counted: dict[RemoteSwitch, control.Counters] = {}
        self._lag = control.Lag()
        # The arguments of the observer's method for each captured datagram, the time first.
        self._unsorted: list[tuple[Any, ...]] = []
        self._record: Callable[..., None] = observer.datagram
        self._captured = 0
        self._missed = 0
        self._stopped_since: dict[RemoteSwitch, float] = {}
        self._next_look = 0.0

    @abstractmethod
    async def _build(self, stack: AsyncExitStack) -> Service:
        """Make `_sockets` and return the fork server. What must be undone goes on the stack."""

    @abstractmethod
    def _cable(self, link: int, end: int) -> control.Cable: ...

    @abstractmethod
    async def _set_conditions(
        self, carriers: dict[int, bool], conditions: dict[int, LinkCondition]
    ) -> None:
        """All but the impairment of protocol datagrams. `carriers` has those that change."""

    def _services(self) -> list[Service]:
        return [self._fork_server]

    def _namespace(self, node: int) -> str | None:
        return None

    def _kernel_plan(self, node: int) -> KernelPlan | None:
        return None

    def _host_ends(self, node: int) -> tuple[HostEnd, ...]:
        return ()

    async def _collect_capture(self) -> None:
        """Take in what has been captured, but not read yet."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        topology = self.plan.topology
        resources.check_memory(topology)
        resources.claim_descriptors(2 * (len(topology.nodes) + len(topology.links)))
        async with AsyncExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            stack.callback(self._close_sockets)
            failure: BaseException | None = None
            try:
                async with trio.open_nursery() as self._tasks:
                    self._tasks.start_soon(self._listen)
                    self._tasks.start_soon(self._keep_recording)
                    await self._bring_up(stack)
                    self._tasks.start_soon(self._watch_services)
                    yield
                    self._tasks.cancel_scope.cancel()
            except BaseExceptionGroup as group:
                failure = group.exceptions[0]  # any other came of being cancelled by it
            finally:
                await self._wind_down(_HALT_PATIENCE_S if failure else _ANSWER_PATIENCE_S)
            if failure:
                raise failure

    async def _bring_up(self, stack: AsyncExitStack) -> None:
        try:
            self._fork_server = await self._build(stack)
            for udp in self._sockets:
                enlarge(udp, socket.SO_RCVBUF, socket.SO_SNDBUF)
            switches = self.plan.topology.switches()
            await self._start(switches)
            if self._fork_server.pid is None and switches and (pid := self.pid(switches[0])):
                self._fork_server.pid = parent_of(pid)
        except OSError as error:
            raise EmulationError(f"cannot start the network: {error}") from None

    async def _wind_down(self, patience: float) -> None:
        """However a run ends, get its last events, counts and datagrams."""
        with trio.CancelScope(shield=True):
            promises = self._halt(list(self._switches.values()), deliver=True)
            with trio.move_on_after(patience):
                for switch, promise in promises.items():
                    while not promise.settled.is_set() and not switch.is_stopped():
                        with trio.move_on_after(LOOK_S):
                            await self._serve_ready()
            self._keep_counts(promises)
            await self._collect_capture()
            self._record_until(None)

    def now(self) -> int:
        return monotonic_ns()

    async def wait(self, until: int) -> None:
        remaining = until - monotonic_ns()
        await trio.sleep(max(remaining, 0) / 1e9)
        if remaining > 0:
            self._lag.record(monotonic_ns() - until)

    def pid(self, node: int) -> int | None:
        return self._switches[node].pid if node in self._switches else None

    def command(self, node: int, command: Command) -> None:
        self._tell(node, control.Perform(command))

    async def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        decode = msgpack.Decoder(answer_type(topic)).decode
        for node in nodes:
            if node not in self._switches:
                raise EmulationError(f"{self._named(node)} is down")
        switches = [self._switches[node] for node in nodes]
        promises = [switch.ask(control.Describe(topic)) for switch in switches]
        answers = []
        for node, switch, promise in zip(nodes, switches, promises, strict=True):
            deadline = trio.current_time() + _ANSWER_PATIENCE_S
            while not await promise.settles_within(LOOK_S) and trio.current_time() < deadline:
                self._check_not_stopped(switch)
            if promise.value is None:
                raise EmulationError(f"{self._named(node)} does not answer")
            answers.append(decode(promise.value))
        await trio.lowlevel.checkpoint()
        return answers

    async def ask_those_awake(self, nodes: Sequence[int], topic: str) -> dict[int, Any]:
        decode = msgpack.Decoder(answer_type(topic)).decode
        promises = {
            switch: switch.ask(control.Describe(topic))
            for switch in map(self._switches.get, nodes)
            if switch and not switch.is_silent(_SILENCE_S)
        }
        for switch, promise in promises.items():
            while not await promise.settles_within(LOOK_S) and not switch.is_silent(_SILENCE_S):
                pass
        await trio.lowlevel.checkpoint()
        return {each.node: decode(p.value) for each, p in promises.items() if p.value is not None}

    def silent(self) -> list[int]:
        return [node for node, switch in self._switches.items() if switch.is_silent(_SILENCE_S)]

    def check_ready(self, node: int | None = None) -> None:
        if node is None:
            for service in self._services():
                service.check_ready()
        elif (pid := self.pid(node)) and self._switches[node].is_stopped():
            raise stopped_error(self._named(node), pid)

    def check_switches(self) -> None:
        if trio.current_time() >= self._next_look:
            self._next_look = trio.current_time() + 1
            for switch in self._switches.values():
                self._check_not_stopped(switch)

    def _check_not_stopped(self, switch: RemoteSwitch) -> None:
        """A switch may be stopped for a moment, as if the machine had stalled."""
        if not switch.is_stopped():
            self._stopped_since.pop(switch, None)
            return
        now = trio.current_time()
        if now - self._stopped_since.setdefault(switch, now) >= STOPPED_PATIENCE_S:
            del self._stopped_since[switch]
            self.check_ready(switch.node)

    async def kill(self, node: int) -> None:
        switch = self._switches.pop(node)
        with trio.CancelScope(shield=True):
            try:
                await self._await_counts(self._halt([switch], deliver=False), _HALT_PATIENCE_S)
                await self._fork_server.call(Kill(node))
                switch.drain()
            finally:
                switch.close()

    async def revive(self, node: int) -> None:
        for link, end in self._ends(node):
            with suppress(BlockingIOError):
                while True:  # what was sent to its earlier life
                    self._sockets[2 * link + end].recv(1, socket.MSG_DONTWAIT)
        await self._start([node])

    async def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        carriers = {}
        for number, condition in conditions.items():
            if condition.carrier != self._condition(number).carrier:
                carriers[number] = condition.carrier
            self._conditions[number] = condition
            link = self.plan.topology.links[number]
            for end, node in enumerate((link.a, link.b)):
                self._tell(node, control.Impair(number, self._impairment(number, end)))
        await self._set_conditions(carriers, conditions)

    async def change_links(self, links: dict[int, Link]) -> None:
        await super().change_links(links)
        for number, link in links.items():
            for end in link.ends():
                keeper = end.b if self.plan.topology.nodes[end.a].is_host else end.a
                self._tell(keeper, control.Rewire(end.a, port_config(number, end)))

    async def flush_capture(self) -> None:
        now = self.now()
        await self.statistics()  # switches report their datagrams before they answer
        self._record_until(now)

    def begin_timing(self) -> None:
        self._lag = control.Lag()
        for switch in self._switches.values():
            switch.tell(control.ForgetLag())

    async def statistics(self) -> Statistics:
        if living := list(self._switches.values()):
            promises = {switch: switch.ask(control.Count()) for switch in living}
            await self._await_counts(promises, _ANSWER_PATIENCE_S)
            await self._collect_capture()
        captured = self._captured + len(self._unsorted) if self.plan.capture else None
        return tally(self._counted.values(), self._lag, captured, self._missed)

    def _named(self, node: int) -> str:
        return f"switch {quoted(self.plan.topology.nodes[node].name)}"

    def _ends(self, node: int) -> list[tuple[int, int]]:
        links = self.plan.topology.links
        return [(p.port, end_of(links[p.port], node)) for p in self.plan.switches[node].ports]

    def _condition(self, link: int) -> LinkCondition:
        return self._conditions.get(link, _HEALTHY)

    def _impairment(self, link: int, end: int) -> Impairment:
        return self._condition(link).ends[end]

    def _tell(self, node: int, order: control.Order) -> None:
        if node in self._switches:
            self._switches[node].tell(order)

    async def _start(self, nodes: Sequence[int]) -> None:
        """They begin together, or the early ones would route around the late ones first."""
        switches = []
        crowded = len(self.plan.topology.switches()) >= _CROWD
        for node in nodes:
            self._lives[node] += 1
            self._switches[node] = switch = await self._fork(node)
            switch.tell(
                control.Start(
                    config=self.plan.switches[node],
                    cables=[self._cable(link, end) for link, end in self._ends(node)],
                    life=self._lives[node],
                    capture=self.plan.capture and self.nodes is None,
                    kernel=self._kernel_plan(node),
                    crowded=crowded,
                    hosts=self._host_ends(node),
                )
            )
            switches.append(switch)
        for switch in switches:
            await switch.ready.wait()
        for switch in switches:
            switch.tell(control.Go())

    async def _fork(self, node: int) -> RemoteSwitch:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            enlarge(theirs, socket.SO_SNDBUF)
            handed = [theirs, *(self._sockets[2 * link + end] for link, end in self._ends(node))]
            request = Spawn(node, self._namespace(node))
            await self._fork_server.call(request, [each.fileno() for each in handed])
            connection = socket.socket(fileno=ours.detach())
        return RemoteSwitch(node, connection, self._selector, self._on_report, self._on_end)

    def _halt(self, switches: list[RemoteSwitch], deliver: bool) -> _Promises:
        """Ask for the last counts of switches that are about to be killed."""
        for switch in switches:
            switch.doomed = True
        return {switch: switch.ask(control.Halt(deliver)) for switch in switches}

    async def _await_counts(self, promises: _Promises, patience: float) -> None:
        with trio.move_on_after(patience):
            for switch, promise in promises.items():
                while not await promise.settles_within(LOOK_S) and not switch.is_stopped():
                    pass
        self._keep_counts(promises)

    def _keep_counts(self, promises: _Promises) -> None:
        for switch, promise in promises.items():
            if promise.value is not None:
                self._counted[switch] = msgpack.decode(promise.value, type=control.Counters)

    async def _watch_services(self) -> None:
        while True:
            await trio.sleep(LOOK_S)
            for service in self._services():
                service.check_alive()

    async def _listen(self) -> None:
        while True:
            await self._serve_ready()
            await trio.sleep(_GATHER_S)

    @trio.lowlevel.enable_ki_protection  # Ctrl-C must not leave a report half read
    async def _serve_ready(self) -> None:
        await trio.lowlevel.wait_readable(self._selector.fileno())
        for key, events in self._selector.select(0):
            key.data(events)

    def _on_report(
        self, switch: RemoteSwitch, report: control.Happened | control.Transmitted
    ) -> None:
        if isinstance(report, control.Happened):
            self.observer.events(report.events)
        else:
            node = switch.node
            self._unsorted += [(time, port, node, data) for time, port, data in report.datagrams]

    def _on_end(self, switch: RemoteSwitch) -> None:
        self._tasks.start_soon(self._report_death, switch)

    async def _report_death(self, switch: RemoteSwitch) -> None:
        reason = switch.error
        if reason is None:
            status, _ = await self._fork_server.call(Kill(switch.node))
            reason = f"exit status {status}"
            if status < 0:
                reason = f"signal {-status} ({signal.strsignal(-status)})"
            if status == -signal.SIGKILL:
                reason += ", which is also how the system ends a process when memory runs out"
            if status == -LAST_RESORT:
                reason += f", {LAST_RESORT_MEANS}"
        raise EmulationError(f"{self._named(switch.node)} died: {reason}")

    async def _keep_recording(self) -> None:
        while self.plan.capture:
            await trio.sleep(_SORTING_DELAY / 2e9)
            self._record_until(monotonic_ns() - _SORTING_DELAY)

    def _record_until(self, time: int | None) -> None:
        waiting = self._unsorted
        waiting.sort(key=itemgetter(0))
        count = len(waiting) if time is None else bisect_left(waiting, time, key=itemgetter(0))
        due, waiting[:count] = waiting[:count], []
        self._captured += count
        for arguments in due:
            self._record(*arguments)

    def _close_sockets(self) -> None:
        while self._switches:
            self._switches.popitem()[1].close()
        for udp in self._sockets:
            udp.close()
