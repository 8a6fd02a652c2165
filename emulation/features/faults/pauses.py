"""The `pause` event: a switch does nothing for a while, and keeps its memory and its links."""

from collections.abc import Iterable
from typing import Self

from qosnet.emulation.core.events import NodeFailed, NodePaused, NodeResumed
from qosnet.emulation.core.feature import Action, Run, Tracker
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.emulation.features.faults.remarks import Remarks
from qosnet.emulation.features.faults.state import node_label
from qosnet.emulation.features.faults.targets import Target
from qosnet.protocols.core import commands
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted
from qosnet.topologies.text.units import parse_time


class Pause(Action, frozen=True):
    target: Target
    length: int

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("node", "for", required=("node", "for"))
        target = Target.parse(value, fields, context)
        for node in (context.topology.nodes[each] for each in target.ids):
            if not node.is_switch:
                raise fields["node"].error(f"{quoted(node.name)} is no switch, so it cannot pause")
        return cls(target, positive(fields["for"], parse_time))

    @property
    def lasts(self) -> int:
        return self.length

    async def play(self, run: Run, time: int) -> None:
        nodes = self.target.pick(run, list(filter(run.alive, run.topology.switches())))
        for dead in (node for node in nodes if not run.alive(node)):
            name = node_label(run.topology, [dead])
            run.tracker(Remarks).add(f"{name} has failed, so it is not paused")
        run.tracker(Pauses).pause(list(filter(run.alive, nodes)), time + self.length)
        run.schedule(time + self.length, _Wake())


class _Wake(Action, frozen=True):
    async def play(self, run: Run, time: int) -> None:
        pauses = run.tracker(Pauses)
        pauses.resume([node for node, end in pauses.until.items() if end <= time])


class Pauses(Tracker):
    """A pause ends with the last that overlaps it, with the switch's life, or with the scenario."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.until: dict[int, int] = {}
        run.journal.watch(NodeFailed, self._death, at_once=True)

    def pause(self, nodes: list[int], until: int) -> None:
        run = self.run
        for node in nodes:
            run.backend.check_ready(node)
        if fresh := [node for node in nodes if node not in self.until]:
            run.disturb("pause", node_label(run.topology, fresh))
        for node in fresh:
            run.journal.record(NodePaused(run.clock(), node))
            run.command(node, commands.Pause())
        self.until |= {node: max(until, self.until.get(node, until)) for node in nodes}

    def resume(self, nodes: Iterable[int]) -> None:
        run = self.run
        if paused := [node for node in nodes if self.until.pop(node, None) is not None]:
            run.disturb("resume", node_label(run.topology, paused))
        for node in paused:
            run.journal.record(NodeResumed(run.clock(), node))
            run.command(node, commands.Resume())

    def longest_wait(self) -> int:
        return max(0, max(self.until.values()) - self.run.now()) if self.until else 0

    async def stop(self) -> None:
        self.resume(list(self.until))

    def _death(self, event: NodeFailed) -> None:
        self.until.pop(event.node, None)
