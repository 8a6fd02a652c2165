"""Runs one schedule, and says which promises of the protocols it broke."""

from collections.abc import Callable, Iterator
from typing import Any

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.chaos.disturbances import Document
from qosnet.emulation.chaos.endings import Endings
from qosnet.emulation.chaos.probes import refused_when_idle
from qosnet.emulation.chaos.schedule import schedule
from qosnet.emulation.chaos.service import Promises
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.errors import EmulationError, UnsettledError
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import play
from qosnet.emulation.scenario.model import Scenario
from qosnet.protocols.core.records import Command
from qosnet.topologies import InputError

# A kind of fault, such as "leaked_reservations", and an account of it.
Violations = dict[str, str]

# Advertisements of load may still be on their way up a hierarchy after the last release.
_LOOKS = 8


class _Inspector(Conductor):
    """Beside the audit, it follows calls to their ends, looks inside switches and tries calls."""

    def __init__(self, scenario: Scenario, backend: type[Backend]) -> None:
        super().__init__(scenario, backend)
        self.faults: Violations = {}
        self._endings = Endings(self, self.faults)
        self._promises = Promises(self, self.faults)

    def command(self, node: int, command: Command) -> None:
        self._endings.asked(command)
        self._promises.asked(command)
        super().command(node, command)

    async def converge(self, settled: bool = False) -> list[int]:
        try:
            return await super().converge(settled)
        except UnsettledError:
            if not self.convergence.lapses:
                raise
        # Loss can outlast a short `max_age` again and again. The network must rest once it ends.
        await self.tracker(Faults).impair(self.live_links(), 0, 0, 0)
        return await super().converge(settled)

    async def _settle(self) -> int:
        settled_at = await super()._settle()
        self._endings.check_held(await self.ask("calls"), settled_at)
        return settled_at

    async def finish(self) -> None:
        await super().finish()
        for _ in range(_LOOKS):
            await self.converge(settled=True)
            databases = await self.ask("database")
            difference = next(self._differences(databases), None)
            if difference is None:
                break
            await self.advance(self.now() + self.scenario.settings.timers.advertise_hold_down)
        if difference:
            self.faults["databases_differ"] = difference
        for node, legs in (await self.ask("calls")).items():
            if legs:
                name = self.topology.nodes[node].name
                self.faults["leaked_state"] = f"{name} still holds call {legs[0]['call']}"
        # What leaked is no longer free, so the network would not be idle.
        is_idle = self.audit and not self.audit.counters["leaked_reservations"]
        if is_idle and (refusal := await refused_when_idle(self)):
            self.faults["refused_when_idle"] = refusal

    def _differences(self, databases: dict[int, list[dict[str, Any]]]) -> Iterator[str]:
        """Neighbours must agree on every scope that they share, and so then must all."""
        nodes = self.topology.nodes
        for number in self.live_links():
            link = self.topology.links[number]
            a, b = nodes[link.a], nodes[link.b]
            if not (a.is_switch and b.is_switch):
                continue
            for depth in range(min(len(a.group), len(b.group)) + 1):
                if a.group[:depth] == b.group[:depth]:
                    scope = ".".join(a.group[:depth])
                    if _held(databases[link.a], scope) != _held(databases[link.b], scope):
                        yield f"{a.name} and {b.name} disagree on {scope or 'the top scope'}"


def _held(database: list[dict[str, Any]], scope: str) -> list[dict[str, Any]]:
    """What cannot be reached ages out in its own time, and a refresh may be on its way."""
    rows = (row for row in database if row["scope"] == scope and row["reachable"])
    return [row | {"age": 0, "sequence": 0} for row in rows]


def examine(scenario: object, backend: str = "sim") -> Violations:
    parsed = read_scenario(scenario)
    kind, _ = choose_backend(backend)
    parsed.check(kind)
    inspector = _Inspector(parsed, kind)
    try:
        result = play(inspector)
    except EmulationError as error:
        return {"broke": str(error)}
    # The audit's come first, and so guide the shrinking, as `qosnet run` shows them too.
    summary, faults = result.summary, {}
    for counter, count in summary["audit"].items():
        if count:
            faults[counter] = f"{count}; {'; '.join(summary['audit_findings'][:2])}"
    faults |= inspector.faults
    if summary["calls"]["unresolved"]:
        faults["no_outcome"] = f"{summary['calls']['unresolved']} calls"
    if summary["messages"]["malformed"]:
        faults["malformed"] = f"switches refused {summary['messages']['malformed']} messages"
    for row in result.calls:
        if row["delay_bound_s"] is not None and row["delay_bound_s"] > row["max_delay_s"]:
            faults["bound_broken"] = f"call {row['id']}"
    return faults


def try_seed(seed: int, backend: str) -> tuple[Violations, Document]:
    """What a seed's schedule broke, and a scenario that breaks the same."""
    scenario = schedule(seed)
    faults = examine(scenario, backend)
    # Only a run that repeats exactly can tell which parts a fault needs.
    if faults and choose_backend(backend)[0].virtual_time:
        kind = next(iter(faults))
        scenario = shrink(scenario, lambda smaller: kind in _examine_if_valid(smaller))
        faults = examine(scenario)
    return faults, scenario


def shrink(scenario: Document, fails: Callable[[Document], bool]) -> Document:
    """Take out events and loads, in halving runs, for as long as the fault stays."""
    # A load's arrivals depend on its position, so taking out others one by one may not get here.
    alone = (scenario | {"load": [load]} for load in scenario["load"])
    scenario = next(filter(fails, alone), scenario)
    # Whole kinds first. In reverse, so that releases go before the calls that they name.
    kinds = dict.fromkeys(key for event in scenario["events"] for key in event if key != "at")
    for kind in reversed(kinds):
        smaller = scenario | {"events": [each for each in scenario["events"] if kind not in each]}
        if fails(smaller):
            scenario = smaller
    for key in ("events", "load", "events"):
        run = len(scenario[key])
        while run:
            for start in reversed(range(0, len(scenario[key]), run)):
                smaller = scenario | {key: scenario[key][:start] + scenario[key][start + run :]}
                if fails(smaller):
                    scenario = smaller
            run //= 2
    # A load that is there only to keep a later one in its position need offer nothing.
    for index in range(len(scenario["load"]) - 1):
        loads = list(scenario["load"])
        loads[index] = {"calls": {"per_second": 0, "rate": "1Mbps", "hold": "1s"}}
        if fails(scenario | {"load": loads}):
            scenario = scenario | {"load": loads}
    return scenario


def _examine_if_valid(scenario: Document) -> Violations:
    try:
        return examine(scenario)
    except InputError:  # such as a burst whose virtual path was taken out
        return {}
