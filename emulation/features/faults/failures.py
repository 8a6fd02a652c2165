"""The `fail`, `restore` and `flap` events, and the `failures` workload."""

import random
from collections.abc import Iterator
from heapq import heapreplace
from typing import Self

from msgspec.structs import replace

from qosnet.emulation.core.arrivals import exponential
from qosnet.emulation.core.feature import Action, Run, Workload
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.emulation.core.size import LoadSize
from qosnet.emulation.features.faults.actions import flag
from qosnet.emulation.features.faults.causes import Cause
from qosnet.emulation.features.faults.pauses import Pauses
from qosnet.emulation.features.faults.remarks import Remarks
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.features.faults.targets import KINDS, NO_RISKS, Target, risk_targets
from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.units import parse_time

_FAILURE_KEYS = (*KINDS, "index", "silent", "oneway")
_SILENT = "a silent failure"
_MOST_FLAPS = 1_000_000
_SHORTEST_CYCLE = 1_000_000


class Fail(Action, frozen=True):
    """A one-way failure is always silent. With no `length` it lasts until a `restore`."""

    defaults = {"silent": False, "oneway": False}  # noqa: RUF012

    target: Target
    silent: bool = False
    oneway: bool = False
    length: int = 0

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        return cls.read(value, value.fields(*_FAILURE_KEYS, "for"), context, "for")

    @classmethod
    def read(cls, value: Value, fields: dict[str, Value], context: ParseContext, key: str) -> Self:
        """`key` gives its length."""
        target = Target.parse(value, fields, context)
        oneway = flag(fields, "oneway")
        if oneway and target.kind in ("node", "risk"):
            raise fields["oneway"].error("only a link can fail one way, or a partition")
        silent = oneway or flag(fields, "silent")
        if silent and not target.is_node:
            target.ask_for_hellos(context)
        length = positive(fields[key], parse_time) if key in fields else 0
        return cls(target, silent, oneway, length)

    @property
    def lasts(self) -> int:
        return self.length

    def needs_switches(self) -> str | None:
        return _SILENT if self.silent else None

    def resolved(self, run: Run) -> list["Fail"]:
        """With `all` or `random` replaced by what it means now."""
        target = self.target
        if not target.word:
            return [self]
        if target.kind == "risk":
            failed = run.tracker(Faults).link_causes.subjects()
            whole = [each for each in risk_targets(run.topology) if each.subject not in failed]
            return [replace(self, target=each) for each in target.choose(run, whole)]
        ids = target.pick(run, run.live_nodes() if target.is_node else run.live_links())
        return [replace(self, target=Target(target.kind, tuple(ids)))]

    async def play(self, run: Run, time: int) -> None:
        faults = run.tracker(Faults)
        for target in (each.target for each in self.resolved(run)):
            cause = Cause(target.subject, next(faults.serials) if self.length else 0)
            await faults.fail(target, cause, self.silent, self.oneway)
            if self.length:
                run.schedule(time + self.length, _Repair(target, cause))


class _Repair(Action, frozen=True):
    target: Target
    cause: Cause

    async def play(self, run: Run, time: int) -> None:
        await run.tracker(Faults).restore(self.target, self.cause)


class Restore(Action, frozen=True):
    """Ends the failure that named the same thing. `all` and `random` end every cause."""

    target: Target

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        return cls(Target.parse(value, value.fields(*KINDS, "index"), context))

    def needs_switches(self) -> None:
        return None

    async def play(self, run: Run, time: int) -> None:
        faults, target = run.tracker(Faults), self.target
        was_paused = target.is_node and not run.tracker(Pauses).until.keys().isdisjoint(target.ids)
        if target.is_node and target.word != "random":
            run.tracker(Pauses).resume(target.ids or run.live_nodes())
        if not target.word:
            is_needless = not (was_paused or faults.has_failed(target))
            await faults.restore(target, Cause(target.subject))
            remarks = list(faults.still_down(target))
            if is_needless and not remarks:
                remarks = [f"{faults.label(target)} had not failed, so nothing is restored"]
            for remark in remarks:
                run.tracker(Remarks).add(remark)
        elif target.kind == "risk":
            subjects = faults.link_causes.subjects()
            failed = [each for each in risk_targets(run.topology) if each.subject in subjects]
            for each in target.choose(run, failed):
                await faults.restore(each, Cause(each.subject))
        else:
            ids = sorted(faults.failed_nodes if target.is_node else faults.failed_links)
            await faults.restore(Target(target.kind, tuple(target.pick(run, ids))), None)


class Flap(Action, frozen=True):
    """A `random` target is drawn once."""

    defaults = Fail.defaults

    failure: Fail
    up: int
    times: int

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        timing = ("down", "up", "times")
        fields = value.fields(*_FAILURE_KEYS, *timing, required=timing)
        failure, up = Fail.read(value, fields, context, "down"), positive(fields["up"], parse_time)
        return cls(failure, up, fields["times"].integer(1, _MOST_FLAPS))

    @property
    def lasts(self) -> int:
        return self.times * (self.failure.length + self.up) - self.up

    def needs_switches(self) -> str | None:
        return self.failure.needs_switches()

    async def play(self, run: Run, time: int) -> None:
        for failure in self.failure.resolved(run):
            await failure.play(run, time)
            if self.times > 1:
                rest = Flap(failure, self.up, self.times - 1)
                run.schedule(time + failure.length + self.up, rest)


class Failures(Workload, frozen=True):
    """Each element by itself works, and then is down, for exponential times. All begin working."""

    defaults = {"of": "links", "silent": False}  # noqa: RUF012

    targets: tuple[Target, ...]
    mtbf: int
    mttr: int
    silent: bool

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("of", "mtbf", "mttr", "silent", required=("mtbf", "mttr"))
        topology, silent = context.topology, flag(fields, "silent")
        of = fields["of"].choice(("links", "nodes", "risks")) if "of" in fields else "links"
        if of == "links":
            targets = [Target("link", (link,)) for link in range(len(topology.links))]
        elif of == "nodes":
            targets = [Target("node", (node,)) for node in topology.switches()]
        else:
            targets = risk_targets(topology)
        if not targets:
            raise value.error(NO_RISKS if of == "risks" else f"this topology has no {of} to fail")
        if silent and of != "nodes":
            links = tuple(link for target in targets for link in target.ids)
            Target("link", links).ask_for_hellos(context)
        mtbf, mttr = (positive(fields[key], parse_time) for key in ("mtbf", "mttr"))
        if mtbf + mttr < _SHORTEST_CYCLE:
            raise fields["mtbf"].error("with mttr, it must come to at least 1ms")
        return cls(tuple(targets), mtbf, mttr, silent)

    def needs_switches(self) -> str | None:
        return _SILENT if self.silent else None

    def actions(self, rng: random.Random, prefix: str) -> Iterator[tuple[int, Action]]:
        due = sorted((exponential(rng, self.mtbf), n) for n in range(len(self.targets)))
        while True:
            (time, number), length = due[0], exponential(rng, self.mttr)
            heapreplace(due, (time + length + exponential(rng, self.mtbf), number))
            yield time, Fail(self.targets[number], self.silent, length=length)

    def size(self, topology: Topology, span: int) -> LoadSize:
        """News of each crosses every link."""
        return LoadSize(len(self.targets) * span / (self.mtbf + self.mttr), len(topology.links))
