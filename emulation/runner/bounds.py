"""Worst-case delays for a scenario's flows, or for a network in Saihu's output-port format."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import inf
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.backends.sim.backend import SimBackend, complete
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.features.bounds.classes import ClassBounds
from qosnet.emulation.features.bounds.streams import Source
from qosnet.emulation.features.bounds.tracker import Bounds, envelopes
from qosnet.emulation.features.calls.actions import Call, Release
from qosnet.emulation.features.calls.modifications import Modify
from qosnet.emulation.features.diffserv.actions import Mark, Unmark
from qosnet.emulation.features.programs.execs import Exec
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.planning.calculus.analysis import Analysis, FlowBound, ServerBound
from qosnet.emulation.planning.calculus.network import CyclicDependency, Network
from qosnet.emulation.planning.calculus.saihu import is_saihu, read_saihu, saihu_document
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.scenario.overrides import located
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.text.documents import Value, read_document
from qosnet.topologies.text.errors import InputError, quoted

_SIGNALLED = (Call, Modify, Release)
_SET_UP = 2 * SECOND  # for the last call to be answered
_CHEAPER = "there are too many flows for the tighter methods, so some bounds are looser"


class DelayBounds:
    """`unbounded` says, for each flow that is not in `flows`, why it has no bound."""

    def __init__(
        self,
        network: Network,
        found: Analysis | ClassBounds,
        unbounded: dict[str, str],
        notes: list[str],
    ) -> None:
        self._network = network
        self.flows: dict[str, FlowBound] = found.flows
        self.servers: dict[str, ServerBound] = found.servers
        self.unbounded = unbounded
        self.notes = notes + ([] if found.thorough else [_CHEAPER])

    def to_saihu(self) -> dict[str, Any]:
        """The queues and flows that were bounded, as a document to be written as JSON."""
        return saihu_document(self._network)


def delay_bounds(
    source: object, *, seed: int | None = None, settings: Mapping[str, object] | None = None
) -> DelayBounds:
    """As `qosnet bounds`. `source` is what `run` takes, or a file or mapping in Saihu's format.

    Raises InputError if the highest class in use has a cyclic dependency or an overloaded link.
    """
    if document := _saihu(source):
        if seed is not None or settings:
            raise InputError("a seed and settings go with a scenario, not with Saihu's format")
        network, notes = read_saihu(document)
        try:
            return DelayBounds(network, Analysis(network), {}, notes)
        except CyclicDependency as error:
            raise CyclicDependency(
                f"{error}. In a scenario, `protocols.turns` makes the routes feed-forward"
            ) from None
    scenario = read_scenario(source, seed=seed, settings=located(settings))
    found = complete(_bounded(scenario))
    if found.refusal:
        raise found.refusal
    if not found.flows:
        for name, reason in found.unbounded.items():
            raise InputError(f"no flow has a bound. For {quoted(name)}, {reason}")
    notes = [*scenario.topology.notes, *_notes(scenario), *found.notes]
    return DelayBounds(replace(found.network, name=scenario.name), found, found.unbounded, notes)


def _saihu(source: object) -> Value | None:
    if isinstance(source, Mapping):
        document = Value(source)
    elif isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json":
        document = read_document(Path(source).expanduser())
    else:
        return None
    return document if is_saihu(document) else None


async def _bounded(scenario: Scenario) -> ClassBounds:
    """The switches run in virtual time, to give their tables and the routes of the calls."""
    actions = [event.action for event in scenario.events]
    marks = envelopes((each.id, each.marking) for each in actions if isinstance(each, Mark))
    sources = list(_sources(scenario))
    if not (sources or any(mark.rate for mark in marks.values())):
        raise InputError(
            "there is nothing to bound: give the scenario `traffic` events, or `mark` events with"
            " a rate. `qosnet path` gives the bound of a call"
        )
    has_calls = any(isinstance(action, Call) and action.traffic for action in actions)
    events = [e for e in scenario.events if has_calls and isinstance(e.action, _SIGNALLED)]
    quiet = replace(scenario, events=tuple(events), workloads=(), capture_ip=False)
    conductor = Conductor(replace(quiet, expectations=()), SimBackend, keep_rows=False)
    async with conductor.running():
        await conductor.start()
        if events:
            await conductor.advance(events[-1].at + _SET_UP)
        programs = {action.node for action in actions if isinstance(action, Exec)}
        guarded = any(mark.is_premium for mark in marks.values())
        return (await conductor.tracker(Bounds).compute(marks, sources, guarded, programs))[1]


def _sources(scenario: Scenario) -> Iterator[Source]:
    spans = _spans(scenario)
    passing: dict[tuple[int, int], frozenset[object]] = {}  # many flows have the same times
    for event in scenario.events:
        if isinstance(flow := event.action, Flow):
            start = event.at
            end = min(start + flow.hold, scenario.duration) if flow.hold else scenario.duration
            if (start, end) not in passing:
                passing[start, end] = frozenset(
                    key
                    for key, times in spans.items()
                    if not any(since <= start and end <= until for since, until in times)
                )
            yield flow.source_of_packets()._replace(passing=passing[start, end])


def _spans(scenario: Scenario) -> dict[object, list[list[float]]]:
    """From when until when each call, by id, and each mark, by kind, is there."""
    spans: dict[object, list[list[float]]] = defaultdict(list)
    kinds: dict[str, object] = {}  # of the marks in force

    def end(key: object, time: int) -> None:
        for span in spans.get(key, [])[-1:]:
            span[1] = min(span[1], time)

    for event in scenario.events:
        match event.action:
            case Call(id=name, hold=hold):
                spans[name].append([event.at, event.at + hold if hold else inf])
            case Release(call=name):
                end(name, event.at)
            case Mark(id=name, marking=marking) if kinds.get(name) != marking.kind:
                end(kinds.get(name), event.at)
                kinds[name] = marking.kind
                spans[marking.kind].append([event.at, inf])
            case Unmark(mark=name):
                end(kinds.pop(name, None), event.at)
    return spans


def _notes(scenario: Scenario) -> Iterator[str]:
    followed = (*_SIGNALLED, Mark, Flow, Exec)
    kinds = {kind: key for key, kind in scenario.features.events.items()}
    others = {kinds[type(e.action)] for e in scenario.events if not isinstance(e.action, followed)}
    if others or scenario.workloads:
        left = [
            *(f"`{key}` events" for key in sorted(others)),
            *["`load`"][: len(scenario.workloads)],
        ]
        yield f"the bounds are for the network as it starts, and leave out {', '.join(left)}"
