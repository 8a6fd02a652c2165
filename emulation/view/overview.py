"""What was run and how it went, from the scenario and the summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qosnet.emulation.features.calls.tracker import human_availability
from qosnet.emulation.results.summary import lapse_warning
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view.model import Bars, Figure, Flow
from qosnet.topologies.describing import census
from qosnet.topologies.model import link_ends
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_fraction, human_rate, human_time

Summary = Mapping[str, Any]

_MAX_BARS = 60
_MAX_FINDINGS = 10
_MAX_LISTED_EVENTS = 20
# Settings worth a place under the title, unless they have this value.
_NOTABLE = {
    "call_routing": "auto",
    "turns": "none",
    "predictor": "none",
    "aggregation": "mesh",
    "crankback": "learn",
}


def _time(seconds: float) -> str:
    return human_time(seconds * 1e9)


def verdict(summary: Summary) -> str:
    status: str = summary.get("status", "unfinished")
    if status == "finished":
        return "passed" if summary["passed"] else "failed"
    return "broke" if status == "failed" else status


def facts(scenario: Scenario, summary: Summary, end: float | None) -> Iterator[str]:
    topology, protocols = scenario.topology, scenario.document["protocols"]
    if topology.name:
        yield topology.name
    yield census(topology)
    yield counted(len(topology.links), "link")
    if groups := {node.group for node in topology.nodes if node.group}:
        yield counted(len(groups), "peer group")
    if "backend" in summary:
        yield f"{summary['backend']} backend"
    if end is not None:
        yield _time(summary.get("duration_s", end))
    if scenario.warmup:
        yield f"warm-up {human_time(scenario.warmup)}"
    yield f"seed {scenario.seed}"
    yield f"premium routing {protocols['premium']}"
    if "best_effort" in protocols:
        yield f"best-effort routing {protocols['best_effort']}"
    for key, default in _NOTABLE.items():
        if protocols.get(key, default) != default:
            yield f"{key.replace('_', ' ')} {protocols[key]}"


def settings(scenario: Scenario, summary: Summary) -> dict[str, str]:
    """By the dotted paths that `--set` takes."""
    topology, document = scenario.topology, dict(scenario.document)
    capacity = human_rate(sum(end.capacity_bps for end in link_ends(topology)) / 2)
    delay = human_time(sum(link.delay_ns for link in topology.links))
    sizes = f"{census(topology)}, {len(topology.links)} links, {capacity} and {delay}"
    if len(document["events"]) > _MAX_LISTED_EVENTS:
        document["events"] = counted(len(document["events"]), "event")
    found = {"topology": f"{topology.name} ({sizes} in all)".lstrip()}
    found |= {key: str(summary[key]) for key in ("backend", "version") if key in summary}
    for key, value in document.items():
        if key not in ("format", "description", "expect"):
            found |= _flattened(key, value)
    return found


def _flattened(path: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(f"{path}.{key}", item)
    elif isinstance(value, list):
        yield path, f"[{', '.join(map(str, value))}]"
    else:
        yield path, str(value).lower() if isinstance(value, bool) else str(value)


def warnings(summary: Summary) -> Iterator[str]:
    if "error" in summary:
        yield f"The emulation broke: {summary['error']}"
    elif verdict(summary) not in ("passed", "failed"):
        yield "This run had not finished when the report was written. It shows what there was."
    if not summary.get("timing_trusted", True):
        drops = summary["messages"]["kernel_drops"]
        yield (
            f"Do not trust the timing: the machine ran up to {_time(summary['lag_s'])} late"
            + (f", and the kernel dropped {counted(drops, 'datagram')}." if drops else ".")
        )
    for text in lapse_warning(summary.get("state", {}).get("lapsed_advertisements", 0)):
        yield f"{text}."
    if verdict(summary) == "failed" and (unresolved := summary["calls"]["unresolved"]):
        yield f"{counted(unresolved, 'call')} never had an outcome."
    for finding in summary.get("audit_findings", [])[:_MAX_FINDINGS]:
        yield f"Audit: {finding}"


def figures(summary: Summary, flows: Sequence[Flow]) -> Iterator[Figure]:
    if summary.get("calls", {}).get("offered"):
        yield from _call_figures(summary["calls"])
    if (bursts := summary.get("bursts")) and bursts["offered"]:
        detail = f"{bursts['accepted']:,} of {bursts['offered']:,}"
        yield Figure("Burst success", "share", bursts["success"], detail, True)
        share = f"{human_fraction(bursts['deflected'] / bursts['offered'])} of those offered"
        yield Figure("Bursts deflected", "count", bursts["deflected"], share, True)
        if bursts["packets_delivered"]:
            detail = f"of {bursts['packets_delivered']:,} delivered"
            yield Figure("Packets reordered", "count", bursts["packets_reordered"], detail, True)
    traffic = summary.get("traffic", {})
    if traffic.get("call_bytes"):
        inside = traffic["call_dropped_packets"]
        yield Figure("Dropped in calls", "count", inside, "packets, by their own queues", True)
        outside = traffic["dropped_packets"] - inside
        yield Figure("Dropped outside calls", "count", outside, "packets, by full queues", True)
    elif traffic.get("carried_bytes"):
        yield Figure("Packets dropped", "count", traffic["dropped_packets"], "by full queues", True)
    if measured := [flow for flow in flows if flow.loss is not None]:
        worst = max(measured, key=lambda flow: flow.loss or 0)
        detail = f"flow {worst.id}" if worst.loss else f"in {counted(len(measured), 'flow')}"
        kinds = {flow.kind for flow in measured}
        detail += f", {worst.kind.replace('_', ' ')}" if worst.loss or len(kinds) == 1 else ""
        yield Figure("Highest flow loss", "share", worst.loss, detail, True)
    convergence = summary.get("convergence", {})
    initial = convergence.get("initial_s")
    repairs = [time for time in convergence.get("after_events_s", ()) if time is not None]
    if repairs:
        detail = f"slowest of {counted(len(repairs), 'event')}"
        yield Figure("Reconvergence", "time", max(repairs), detail, True)
        for key, name in (("loop_s", "Routes looped"), ("black_hole_s", "Routes led nowhere")):
            if key in convergence:
                yield Figure(name, "time", convergence[key], "for some pair, while converging")
    yield Figure("First convergence", "time", initial, "from a cold start", not repairs)
    if datagrams := summary.get("messages", {}).get("datagrams"):
        detail = f"{summary['messages']['dropped']:,} dropped"
        yield Figure("Datagrams", "count", datagrams, detail, not summary["calls"]["offered"])
    if unknown := summary.get("messages", {}).get("unknown"):
        yield Figure("Messages unknown", "count", unknown, "to their receivers", True)
    yield _audit_figure(summary.get("audit"))


def _call_figures(calls: Summary) -> Iterator[Figure]:
    detail = f"{calls['accepted']:,} of {calls['offered']:,} offered"
    yield Figure("Calls accepted", "share", calls["acceptance"], detail, True)
    yield Figure("Bandwidth accepted", "share", calls["bandwidth_acceptance"])
    slow = calls["setup_p99_s"]
    detail = "" if slow is None else f"99% within {_time(slow)}"
    yield Figure("Median setup time", "time", calls["setup_p50_s"], detail, True)
    yield Figure("Setup time, 99th percentile", "time", slow)
    hops = calls["signalling_hops"] / calls["offered"]
    predicted = calls["predicted_crankbacks"]
    detail = f"{predicted:,} predicted" if predicted else f"{hops:.1f} signalling hops per call"
    yield Figure("Crankbacks", "count", calls["crankbacks"], detail, True)
    yield Figure("Signalling hops per call", "count", hops)
    if calls.get("hit") or calls.get("outage_s"):
        detail = f"availability {human_availability(calls['availability'])}"
        yield Figure("Calls hit", "count", calls["hit"], detail, True)
        yield Figure("Outage, summed over calls", "time", calls["outage_s"])
    if calls["restored"] or calls["dropped"]:
        causes = ", ".join(calls.get("dropped_by_cause", ()))
        detail = f"{calls['dropped']:,} dropped" + (f" ({causes})" if causes else "")
        yield Figure("Calls restored", "count", calls["restored"], detail, True)
        yield Figure("Calls dropped", "count", calls["dropped"])


def _audit_figure(audit: Summary | None) -> Figure:
    if audit is None:
        return Figure("Audit", "text", None, "it runs at the end", True)
    faults = [f"{count:,} {key.replace('_', ' ')}" for key, count in audit.items() if count]
    detail = ", ".join(faults) or "no leak, overbooking or lasting loop"
    return Figure("Audit", "text", "Faults" if faults else "Clean", detail, True)


def convergence_bars(summary: Summary) -> Bars:
    """Times are rounded in the labels, so that runs on real clocks share them."""
    convergence = summary.get("convergence", {})
    if convergence.get("initial_s") is None:
        return []
    bars: dict[str, float | None] = {"cold start": convergence["initial_s"]}
    events = convergence["events"]
    if len(events) > _MAX_BARS:
        bars[f"(the first {_MAX_BARS} of {len(events):,} events follow)"] = None
    for event in events[:_MAX_BARS]:
        label = f"{round(event['at_s'], 1):g} s: {event['event']} {event['subject']}"
        while label in bars:
            label += "′"
        bars[label] = event["after_s"]
    return list(bars.items())


def counter_bars(summary: Summary) -> Bars:
    """Of users' protocols, under the names that they gave. A long label loses its end."""
    return [
        (f"{counter} ({protocol})", float(count))
        for protocol, counters in summary.get("protocols", {}).items()
        for counter, count in counters.items()
    ]
