"""Switches and links on a heap of events. The same seed gives the same run, to the byte."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.backends.sim.interruption import interruption
from qosnet.emulation.backends.sim.memory import MemoryGuard
from qosnet.emulation.core.backend import LinkCondition, Observer, Plan, Statistics
from qosnet.emulation.core.configs import port_config
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.link_model import Impairment, LinkEnd, LinkModel
from qosnet.node.output import Output
from qosnet.node.plugins import PluginError, load_algorithms
from qosnet.node.switch import Switch

_UNIMPAIRED = Impairment()
_STEPS_BETWEEN_LOOKS = 16


class _End(LinkEnd):
    link: int
    sender: int
    receiver: int


class VirtualNetwork:
    """A switch that raises ends the network: from then on, all raises that EmulationError."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self.plan = plan
        self.observer = observer
        self.switches: dict[int, Switch] = {}  # the live ones
        self.now = 0
        self._memory = MemoryGuard()
        self._steps = 0
        self._failure: EmulationError | None = None
        nodes, links = len(plan.switches), plan.topology.links
        # (time, order, node, the end that sent it, datagram), with no end for a deadline.
        self._heap: list[tuple[int, int, int, _End | None, bytes]] = []
        self._order = count()
        self._due: dict[int, None] = {}  # switches to poll before time moves on
        self._deadlines: list[float] = [inf] * nodes
        self._alarms: list[float] = [inf] * nodes  # the time of the entry that counts
        self._killed_at: dict[int, int] = {}
        self._ends: list[dict[int, _End]] = [{} for _ in range(nodes)]  # by node and link
        for node, config in enumerate(plan.switches):
            for port in config.ports:
                link = port.port
                far = links[link].a + links[link].b - node
                self._ends[node][link] = _End(port, True, Impairment(), link, node, far)
        self._links = LinkModel(f"links:{plan.seed}")
        self._faulty: set[int] = set()  # the model is asked only about these links, for speed
        for link in range(len(links)):
            self._mark(link)
        self._types: list[str] = []
        self._by_type: Counter[str] = Counter()
        self._sent = self._bytes = self._crossed = 0
        self._ended = Statistics()  # what the switches that are gone had counted

    def start(self, node: int) -> None:
        if node in self._killed_at:
            # A switch tells its lives apart by the clock.
            self.run(max(self.now, self._killed_at[node] + 1))
        self._look_up()
        config = self.plan.switches[node]
        down = [link for link, end in self._ends[node].items() if not end.carrier]
        try:
            switch = Switch(config, load_algorithms(config.settings))
            switch.start(self.now, down)
        except Exception as error:
            raise self._death(node, error) from error
        self.switches[node] = switch
        self._due[node] = None

    def kill(self, node: int) -> None:
        self._poll_due()
        self._end(node)

    def stop(self) -> None:
        failure, self._failure = self._failure, None
        try:
            for node in list(self.switches):
                self._end(node)
        except EmulationError:
            # The others have the same fault, and each could take the whole time limit to show it.
            self.switches.clear()
            self._due.clear()
            self._alarms = [inf] * len(self._alarms)
            if failure is None:
                raise
        # What is on a link still crosses it, to a switch that has gone.
        self._run(inf)

    def run(self, until: int) -> None:
        self._run(until)
        self.now = max(self.now, until)

    def give(self, node: int, hand_over: Callable[[Switch], None]) -> None:
        """Give a switch an input, which it answers before time moves on."""
        if self._failure:
            raise self._failure
        try:
            hand_over(self.switches[node])
        except Exception as error:
            raise self._death(node, error) from error
        self._due[node] = None

    def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        self._poll_due()
        return [self._answer(node, topic) for node in nodes]

    def _answer(self, node: int, topic: str) -> Any:
        switch = self.switches[node]
        try:
            return switch.describe(self.now, topic)
        except PluginError as error:
            raise self._death(node, error) from error

    def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        self._poll_due()
        for link, condition in conditions.items():
            nodes = self.plan.topology.links[link]
            for node, impairment in zip((nodes.a, nodes.b), condition.ends, strict=True):
                self._ends[node][link].impairment = impairment
                self._set_carrier(self._ends[node][link], condition.carrier)
            self._mark(link)

    def change_links(self, plan: Plan, links: Iterable[int]) -> None:
        self._poll_due()
        self.plan = plan
        for link in links:
            for end in plan.topology.links[link].ends():
                self._ends[end.a][link].config = port_config(link, end)
            self._mark(link)

    def statistics(self) -> Statistics:
        self._count_types()
        totals = replace(
            self._ended,
            datagrams=self._sent,
            bytes=self._bytes,
            by_type=dict(self._by_type),
            duplicated=self._links.duplicated,
            drops=dict(self._links.drops),
            captured=self._crossed,
            counters=dict(self._ended.counters),
        )
        for node in list(self.switches):
            totals.add_life(self._answer(node, "status"))
        return totals

    def _mark(self, link: int) -> None:
        nodes = self.plan.topology.links[link]
        ends = [self._ends[node][link] for node in (nodes.a, nodes.b) if link in self._ends[node]]
        is_perfect = all(
            end.carrier
            and end.impairment == _UNIMPAIRED
            and not (end.config.loss or end.config.jitter)
            for end in ends
        )
        (self._faulty.discard if is_perfect else self._faulty.add)(link)

    def _set_carrier(self, end: _End, up: bool) -> None:
        changed, end.carrier = end.carrier != up, up
        if changed and end.sender in self.switches:
            self.give(end.sender, lambda switch: switch.carrier(self.now, end.link, up))

    def _end(self, node: int) -> None:
        self._ended.add_life(self._answer(node, "status"))
        del self.switches[node]
        self._due.pop(node, None)
        self._deadlines[node] = self._alarms[node] = inf
        self._killed_at[node] = self.now

    def _death(self, node: int, error: Exception) -> EmulationError:
        self.switches.pop(node, None)
        self._due.pop(node, None)
        self._deadlines[node] = self._alarms[node] = inf
        name = self.plan.switches[node].name
        if isinstance(error, MemoryError):
            self._failure = EmulationError(self._memory.exhausted())
            return self._failure
        if isinstance(error, PluginError):
            why = f" {error}"
        else:
            why = "\n" + "".join(traceback.format_exception(error)).rstrip()
        self._failure = EmulationError(f"switch {name} died:{why}")
        return self._failure

    def _run(self, until: float) -> None:
        heap, due, switches, faulty = self._heap, self._due, self.switches, self._faulty
        capture = self.observer.datagram if self.plan.capture else None
        self._poll_due()
        while heap and heap[0][0] <= until:
            time, _, node, end, data = heappop(heap)
            if end is None:
                if time == self._alarms[node]:
                    self._ring(node, time)
            elif not (end.link in faulty and self._links.cuts_off(end)):
                self.now = time
                self._crossed += 1
                if capture:
                    capture(time, end.link, end.sender, data)
                if node in switches:
                    try:
                        if switches[node].receive(time, end.link, data):
                            due[node] = None
                    except Exception as error:
                        raise self._death(node, error) from error
            # As on real sockets, a switch takes all that has arrived before it answers.
            if due and (not heap or heap[0][0] != time):
                self._poll_due()

    def _ring(self, node: int, time: int) -> None:
        """An entry stays on the heap when its deadline moves later, and is put off only now."""
        deadline = self._deadlines[node]
        self._alarms[node] = inf
        if deadline <= time:
            self.now = time
            self._due[node] = None
        elif deadline != inf:
            self._alarms[node] = deadline
            heappush(self._heap, (int(deadline), next(self._order), node, None, b""))

    def _poll_due(self) -> None:
        if interruption.is_pending:
            interruption.deliver()
        if self._failure:
            raise self._failure
        due = self._due
        while due:
            nodes = list(due)
            due.clear()
            for node in nodes:
                try:
                    output = self.switches[node].poll(self.now)
                except Exception as error:
                    raise self._death(node, error) from error
                self._carry_out(node, output)
                self._steps += 1
                if not self._steps % _STEPS_BETWEEN_LOOKS:
                    self._look_up()

    def _look_up(self) -> None:
        """One instant of a large network can take minutes, and all the memory that there is."""
        interruption.deliver()
        if shortage := self._memory.shortage():
            self._failure = EmulationError(shortage)
            raise self._failure

    def _carry_out(self, node: int, output: Output) -> None:
        now, heap, order = self.now, self._heap, self._order
        if output.events:
            self.observer.events(output.events)
        if output.datagrams:
            self._sent += len(output.datagrams)
            self._types += output.types
            if len(self._types) > 1000:
                self._count_types()
            ends = self._ends[node]
            for link, data in output.datagrams:
                end = ends[link]
                self._bytes += len(data)
                if link in self._faulty:
                    for delay in self._links.launch(end):
                        heappush(heap, (now + delay, next(order), end.receiver, end, data))
                else:
                    heappush(heap, (now + end.config.delay, next(order), end.receiver, end, data))
        deadline = output.deadline
        self._deadlines[node] = inf if deadline is None else deadline
        if deadline is not None and deadline < self._alarms[node]:
            self._alarms[node] = alarm = max(deadline, now)
            heappush(heap, (alarm, next(order), node, None, b""))

    def _count_types(self) -> None:
        self._by_type.update(self._types)
        self._types.clear()
