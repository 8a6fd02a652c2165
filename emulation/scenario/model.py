"""A scenario, checked and in the units used inside."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.core.backend import Backend, Plan, without_switches
from qosnet.emulation.core.configs import switch_configs
from qosnet.emulation.core.feature import Action, BaseScenario, Feature, need_ip
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.core.size import Size
from qosnet.emulation.core.summary_keys import needs_switches
from qosnet.emulation.scenario.expect import Expectation
from qosnet.emulation.scenario.settings import only_for_switches
from qosnet.topologies.grouping import has_groups
from qosnet.topologies.kinds import EXTERNAL
from qosnet.topologies.model import Topology, link_ends
from qosnet.topologies.readers.native import to_document
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

FORMAT = 1


class Scenario(BaseScenario, frozen=True):
    """Made by `read_scenario`."""

    features: Feature  # all that it was read with, and will be run with
    expectations: tuple[Expectation, ...]
    classes: frozenset[str]  # of its calls
    # For writing it out again: the topology before `hierarchy` applied, every other key with its
    # defaults, and the files of plug-ins and loads by the names that `document` gives them.
    given_topology: Topology
    document: dict[str, Any]
    plugins: dict[str, Path]
    extra: tuple[tuple[str, ...], ...]  # the user's own protocols, by node

    @property
    def automatic_group_size(self) -> int | None:
        protocols = self.document["protocols"]
        return int(protocols["group_size"]) if protocols["hierarchy"] == "auto" else None

    def check(self, backend: type[Backend], *, here: bool = True) -> list[str]:
        """Raises EmulationError if the backend lacks something that this scenario needs.

        If it is to run `here`, this machine must have room for it too. Gives warnings.
        """
        if not backend.runs_switches and (what := next(self._needing_switches(), None)):
            raise without_switches(what, backend)
        for node in self.topology.nodes:
            if node.kind == EXTERNAL:
                need_ip(f"the external node {quoted(node.name)}", backend)
        if self.capture_ip:
            need_ip("`capture: all`", backend)
        for part in (
            *self.sections.values(),
            *(event.action for event in self.events),
            *(entry.workload for entry in self.workloads),
        ):
            part.check(backend)
        warnings = backend.check_room(self.size()) if here else []
        if not backend.runs_switches and (unused := only_for_switches(self.document)):
            warnings.append(f"{', '.join(unused)}: no effect on {backend.name}; use --backend sim")
        return warnings

    def _needing_switches(self) -> Iterator[str]:
        topology, features = self.topology, self.features
        if has_groups(topology):
            yield "a network with peer groups, unless `protocols.hierarchy` is flat,"
        if len(topology.switches()) < len(topology.nodes):
            yield "a network with hosts or external nodes"
        if any(end.loss or end.jitter_ns for end in link_ends(topology)):
            yield "a link's loss or jitter"
        if any(self.extra) or self.settings.alternates:
            yield "`protocols.extra`" if any(self.extra) else "`protocols.alternates`"
        names: dict[type, str] = {kind: f"a `{key}` event" for key, kind in features.events.items()}
        names |= {kind: f"a load of `{key}`" for key, kind in features.workloads.items()}
        for part in (*(e.action for e in self.events), *(w.workload for w in self.workloads)):
            if (what := part.needs_switches()) is not None:
                yield what or names[type(part)]
        for expectation in self.expectations:
            if needs_switches(expectation.key, features):
                yield f"the expectation {quoted(expectation.text)}"

    def size(self) -> Size:
        loads = []
        for entry in self.workloads:
            stop = min(entry.stop or self.duration, self.duration)
            if stop > entry.start:
                load = entry.workload.size(self.topology, stop - entry.start)
                loads.append((stop, load))
        return Size(self.topology, self.settings.timers, self.duration, tuple(loads))

    def parse_context(self) -> ParseContext:
        """A context in which to read further events, whose ids then differ from this one's."""
        context = ParseContext(self.topology, Path())
        context.ids = {kind: dict(ids) for kind, ids in self.ids.items()}
        return context

    def parse_action(self, kind: str, body: object, context: ParseContext) -> Action:
        """One more event, as in `parse_action("fail", {"link": ["A", "B"]}, context)`."""
        events = self.features.events
        value = body if isinstance(body, Value) else Value(body)
        return events[Value(kind).choice(events)].parse(value, context)

    def stored(self) -> dict[str, Any]:
        """The document for a run folder, which holds its topology."""
        return self.document | {"topology": to_document(self.given_topology)}

    def plan(self, capture: bool) -> Plan:
        settings = [replace(self.settings, extra=extra) for extra in self.extra]
        switches = switch_configs(self.topology, settings)
        plan = Plan(self.topology, switches, self.seed, capture, capture_ip=self.capture_ip)
        plan = replace(plan, warmup=self.warmup)
        for section in self.sections.values():
            plan = section.configure(plan)
        return plan
