"""From a file, a mapping or a bare topology to a checked `Scenario`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qosnet.emulation.core.addresses import check_host_ip, host_ips
from qosnet.emulation.core.feature import Feature, TimedWorkload
from qosnet.emulation.core.parsing import (
    NeedsSwitchError,
    ParseContext,
    amount,
    factor,
    workload_rng,
)
from qosnet.emulation.scenario.entries import as_written, read_events, read_workloads, typed_ids
from qosnet.emulation.scenario.expect import parse_expectation
from qosnet.emulation.scenario.model import FORMAT, Scenario
from qosnet.emulation.scenario.overrides import blamed, overridden
from qosnet.emulation.scenario.plugins import Plugins
from qosnet.emulation.scenario.setting_notes import setting_notes
from qosnet.emulation.scenario.settings import Protocols
from qosnet.protocols.core.config import SECOND
from qosnet.topologies import InputError, Topology, load
from qosnet.topologies.grouping import flatten, has_groups, partition
from qosnet.topologies.kinds import SWITCH
from qosnet.topologies.readers.labs.containerlab import is_containerlab
from qosnet.topologies.readers.labs.p4 import is_p4
from qosnet.topologies.text.documents import Value, fold_key, parse_document
from qosnet.topologies.text.encoding import printable, read_text
from qosnet.topologies.text.errors import quoted
from qosnet.topologies.text.units import format_time, human_time, parse_time

_ON_TOPOLOGY = ("capacity", "delay", "scale", "topology_format", "columns", "delay_unit")
_SETTINGS = ("seed", "topology_seed", "duration", "warmup", "capture", "protocols", "timers")
_OWN_KEYS = (*_ON_TOPOLOGY, *_SETTINGS, "events", "load", "load_factor", "expect", "mirror_demands")
_KEYS = ("format", "name", "description", "topology", "demands", *_OWN_KEYS)
_OPEN_LOAD_DURATION = 10 * SECOND
_MOST_NOTES = 8
_TOPOLOGY_KEY = re.compile(r"""(^|[{,]\s*)["']?topology["']?\s*:(?!\s*\( )""", re.I | re.M)
_BLANK = Value(None)


def read_with(
    features: Feature,
    source: object,
    *,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
    base: Path | None = None,
    check_plugins: bool = True,
) -> Scenario:
    """Reads and checks a scenario that may use these features, or raises InputError.

    `source` is a scenario file, a run folder, a mapping in the scenario format, or anything that
    `qosnet.topologies.load` takes. `settings` maps dotted paths to values, as `--set` does.
    Relative paths start from the scenario's folder, or for a mapping from `base`.
    Checking a plug-in runs its file.
    """
    document, name, base = _open(source, base or Path())
    settings = dict(settings or {})
    if seed is not None:
        settings["seed"] = seed
    try:
        return _read(features, overridden(document, settings), name, base, check_plugins)
    except InputError as error:
        raise blamed(error, document, settings) from None


def _open(source: object, base: Path) -> tuple[Value, str, Path]:
    if isinstance(source, Mapping) and _is_scenario(Value(source)):
        return Value(source), "", base
    if isinstance(source, str | os.PathLike):
        source = os.fspath(source)
        path = base / os.path.expanduser(source)
        if os.path.isfile(path / "scenario.yaml"):
            path /= "scenario.yaml"
        if os.path.isfile(path) and path.suffix != ".py":
            text = read_text(path)
            if path.suffix.lower() in (".yaml", ".yml", ".json") or _TOPOLOGY_KEY.search(text):
                document = parse_document(text, str(path))
                if ".clab." not in path.name and _is_scenario(document):
                    return document, path.stem, path.parent
    return Value({"topology": source}), "", base


def _is_scenario(document: Value) -> bool:
    if not document.is_mapping:
        return False
    keys = {fold_key(key) for key in document.pairs()}
    has_own_keys = not keys.isdisjoint(_OWN_KEYS)
    if "topology" not in keys:
        return keys.isdisjoint(("nodes", "links")) and (has_own_keys or len(keys) == 1)
    if has_own_keys:
        return True
    # Other tools' files have a `topology` too: containerlab's beside its `name`.
    return not (is_p4(document) or ("name" in keys and is_containerlab(document)))


def _read(features: Feature, root: Value, name: str, base: Path, check_plugins: bool) -> Scenario:
    version = root.fields().get("format")
    if version and version.integer(1) > FORMAT:
        raise version.error(f"this release reads up to format {FORMAT}; upgrade qosnet")
    fields = root.fields(*_KEYS, *features.sections, required=["topology"])
    seed = fields["seed"].integer() if "seed" in fields else 1
    given = _topology(fields, seed, base)
    while True:
        try:
            return _noted(_scenario(features, fields, given, seed, name, base, check_plugins))
        except NeedsSwitchError as need:
            if not given.hosts_may_switch or need.nodes.isdisjoint(given.hosts()):
                raise
            given = _with_switches(given, need.nodes)


def _noted(scenario: Scenario) -> Scenario:
    """With what its events and loads have to say, each thing once."""
    parts = [*(e.action for e in scenario.events), *(w.workload for w in scenario.workloads)]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes()))
    if not notes:
        return scenario
    topology = scenario.topology
    return replace(
        scenario, topology=replace(topology, notes=(*topology.notes, *notes[:_MOST_NOTES]))
    )


def _with_switches(topology: Topology, hosts: frozenset[int]) -> Topology:
    nodes = tuple(
        replace(node, kind=SWITCH, ip=None) if number in hosts else node
        for number, node in enumerate(topology.nodes)
    )
    names = ", ".join(topology.nodes[host].name for host in topology.hosts() if host in hosts)
    note = f"nodes: made a switch of {names}, since this scenario asks what no host can do"
    return replace(topology, nodes=nodes, notes=(*topology.notes, note))


def _scenario(
    features: Feature,
    fields: dict[str, Value],
    given: Topology,
    seed: int,
    name: str,
    base: Path,
    check_plugins: bool,
) -> Scenario:
    plugins = Plugins(base, check_plugins)
    protocols = Protocols(
        fields.get("protocols", _BLANK), fields.get("timers", _BLANK), seed, plugins
    )
    context = ParseContext(
        _grouped(given, protocols), base, typed_ids(fields.get("events", _BLANK))
    )
    context.hosts_may_switch = given.hosts_may_switch
    _check_hosts(context.topology)
    context.topology = plugins.programs(context.topology, _folder_of(fields["topology"], base))
    sections, written_sections = {}, {}
    for key, section in features.sections.items():
        sections[key] = section.parse(fields.get(key, _BLANK), context)
        written_sections[key] = as_written(sections[key].defaults, fields.get(key, _BLANK))
        context.topology = sections[key].adjust(context.topology)
    duration = amount(fields["duration"], parse_time) if "duration" in fields else None
    events, written_events = read_events(fields.get("events", _BLANK), features, context, duration)
    if knob := fields.get("load_factor"):
        context.load_factor = factor(knob)
    workloads, written_workloads = read_workloads(fields.get("load", _BLANK), features, context)
    warmup = amount(fields["warmup"], parse_time) if "warmup" in fields else 0
    if knob and not (context.uses_load_factor and context.load_factor):
        raise knob.error("must be above 0, with a `load` of calls or bursts to multiply")
    counted = [_end_by_count(entry, index, seed) for index, entry in enumerate(workloads)]
    # The stored scenario must end with its loads under another seed too.
    is_open = duration is None and any(counted)
    if duration is None:
        ends = [event.at + event.action.lasts for event in events]
        for entry, end in zip(workloads, counted, strict=True):
            usual = 0 if is_open else max(entry.start, warmup) + _OPEN_LOAD_DURATION
            ends.append(min(filter(None, (entry.stop, end)), default=usual))
        duration = max(ends, default=0)
    for index, (entry, end) in enumerate(zip(workloads, counted, strict=True)):
        if end > (stop := min(entry.stop or duration, duration)):
            note = f"load {index} is cut short at {human_time(stop)}; it needs {human_time(end)}"
            context.topology = replace(context.topology, notes=(*context.topology.notes, note))
    if warmup and warmup >= duration:
        raise fields["warmup"].error(f"must be shorter than the duration, {format_time(duration)}")
    extra = protocols.extra_by_node(context.topology)
    expectations = [
        parse_expectation(entry, features, context, extra if check_plugins else None)
        for entry in fields.get("expect", _BLANK).items()
    ]
    capture = _capture(fields["capture"]) if "capture" in fields else True
    name = printable(
        fields["name"].text() if "name" in fields else name or given.name or "scenario"
    )
    document = {
        "format": FORMAT,
        "name": name,
        **({"description": fields["description"].text()} if "description" in fields else {}),
        "seed": seed,
        **({} if is_open else {"duration": format_time(duration)}),
        "warmup": format_time(warmup),
        "capture": capture,
        **protocols.document,
        **written_sections,
        "events": written_events,
        "load": written_workloads,
        **({"load_factor": knob.text()} if knob else {}),
        "expect": [expectation.text for expectation in expectations],
    }
    return Scenario(
        features=features,
        name=name,
        topology=context.topology,
        seed=seed,
        duration=duration,
        warmup=warmup,
        capture=bool(capture),
        capture_ip=capture == "all",
        settings=protocols.settings,
        events=tuple(events),
        workloads=tuple(workloads),
        expectations=tuple(expectations),
        classes=frozenset(context.classes),
        sections=sections,
        ids=context.ids,
        given_topology=given,
        document=document,
        plugins=plugins.files | context.files,
        extra=tuple(extra),
    )


def _end_by_count(entry: TimedWorkload, index: int, seed: int) -> int:
    """Just after its last arrival, or 0 if it has no last."""
    length = entry.workload.length(workload_rng(index, seed))
    return 0 if length is None else entry.start + length + 1


def _capture(value: Value) -> bool | str:
    if value.text().lower() == "all":
        return "all"
    try:
        return value.boolean()
    except InputError:
        raise value.error(f"expected true, false or all, found {quoted(value.text())}") from None


def _topology(fields: dict[str, Value], seed: int, base: Path) -> Topology:
    source = fields["topology"]
    if source.is_list:
        raise source.error("expected a file, a name, a generator or a mapping, found a list")
    is_document = source.file and (source.is_mapping or isinstance(source.raw, str))
    # A scenario's own `format` is its version.
    given = {
        key.removeprefix("topology_"): fields[key]
        for key in (*_ON_TOPOLOGY, "demands")
        if key in fields
    }
    options: dict[str, Any] = {
        key: [word.text() for word in value.items()]
        if key == "columns" and value.is_list
        else value.text()
        for key, value in given.items()
    }
    if "mirror_demands" in fields:
        options["mirror_demands"] = fields["mirror_demands"].boolean()
    if "topology_seed" in fields:
        seed = fields["topology_seed"].integer()
    try:
        return load(source if is_document else source.raw, seed=seed, base=base, **options)
    except InputError as error:
        key, _, message = str(error).partition(": ")
        if key in given:
            raise given[key].error(message) from None
        raise


def _folder_of(topology: Value, base: Path) -> Path:
    if isinstance(topology.raw, str | os.PathLike):
        path = base / os.path.expanduser(topology.raw)
        if os.path.isfile(path):
            return path.parent
    return base


def _check_hosts(topology: Topology) -> None:
    nodes = topology.nodes
    problems: dict[int, object] = {}
    for host, ip in host_ips(topology).items():
        try:
            check_host_ip(topology, host, ip)
        except InputError as error:
            problems[host] = error
        for _, switch in topology.uplinks(host):
            if nodes[switch].group != nodes[host].group:
                problems[host] = (
                    f"host {quoted(nodes[host].name)} and its switch {quoted(nodes[switch].name)}"
                    " are in different peer groups: put a host and all its switches in one,"
                    " or set `hierarchy: flat` under `protocols`"
                )
    if problems:
        raise NeedsSwitchError(problems, problems[min(problems)])


def _grouped(topology: Topology, protocols: Protocols) -> Topology:
    if protocols.hierarchy == "flat":
        topology = flatten(topology)
    elif protocols.hierarchy == "auto":
        topology = partition(topology, protocols.group_size)
    if has_groups(topology):
        problem = (
            "prohibited turns need the whole topology, which peer groups hide;"
            " set `hierarchy: flat` under `protocols`"
        )
        if protocols.settings.turns != "none":
            raise protocols.fields["turns"].error(problem)
        if topology.prohibited_turns:
            raise InputError(f"prohibited_turns: {problem}")
    return replace(topology, notes=(*topology.notes, *setting_notes(topology, protocols.settings)))
