"""A run's summary, for reading. It uses plain `print`, as Rich takes long to import."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from qosnet.emulation.cli.streams import wrapped
from qosnet.emulation.features.registry import FEATURES
from qosnet.emulation.results.summary import lapse_warning
from qosnet.emulation.scenario.expect import in_words
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_time

_DONE = {
    "fail": "failed",
    "restore": "came back",
    "pause": "paused",
    "resume": "resumed",
    "readdress": "changed its address",
}
_MOST_EVENTS = 8
_MODELLED = ("model", "calls alone: no switch ran, and no message was sent")
_Lines = Iterator[tuple[str, str]]


def node_count(facts: Mapping[str, Any]) -> str:
    """Of a summary, or of what a lab has published."""
    return counted(facts["nodes"], "node" if "switches" in facts else "switch")


def print_summary(summary: Mapping[str, Any], folder: Path | None) -> None:
    print(
        f"\n{summary['name']}: {node_count(summary)},"
        f" {counted(summary['links'], 'link')},"
        f" {_time(summary['duration_s'])} on {summary['backend']}, seed {summary['seed']}"
    )
    has_switches = "messages" in summary
    lines = list(_convergence(summary["convergence"])) if has_switches else [_MODELLED]
    for tracker in FEATURES.trackers:
        lines += tracker.describe(summary)
    lines += _messages(summary["messages"]) if has_switches else ()
    lines += [*_counters(summary), *_judgement(summary)]
    lapses = summary.get("state", {}).get("lapsed_advertisements", 0)
    lines += [("warning", text) for text in (*lapse_warning(lapses), *timing_warning(summary))]
    if folder:
        report = folder / "report.html"
        lines.append(("results", f"{folder}{f' (open {report.name})' if report.exists() else ''}"))
    width = max(len(label) for label, _ in lines)
    for label, text in lines:
        print(wrapped(f"  {label:<{width}}  ", text))
    print("passed" if summary["passed"] else "FAILED")


def timing_warning(summary: Mapping[str, Any]) -> list[str]:
    if summary.get("timing_trusted", True):
        return []
    return [
        "this machine did not keep up, so timing is not to be trusted:"
        f" lag {_time(summary['lag_s'])},"
        f" {summary['messages']['kernel_drops']:,} datagrams dropped by the kernel"
    ]


def _time(seconds: float | None) -> str:
    return "never" if seconds is None else human_time(seconds * 1e9)


def _convergence(convergence: Mapping[str, Any]) -> _Lines:
    yield "converged", f"{_time(convergence['initial_s'])} after the start"
    events = convergence["events"]
    for event in events[:_MOST_EVENTS]:
        what = _DONE.get(event["event"], "changed")
        line = f"{_time(event['after_s'])} after {event['subject']} {what}"
        yield "", f"{line} ({harm})" if (harm := _harm(event)) else line
    if rest := events[_MOST_EVENTS:]:
        slowest = max(event["after_s"] or 0 for event in rest)
        yield "", f"at most {_time(slowest)} after each of {len(rest):,} more events"
    if len(events) > 1 and (harm := _harm(convergence)):
        yield "", f"in all, {harm}"


def _harm(figures: Mapping[str, Any]) -> str:
    spells = (("loop_s", "looped"), ("black_hole_s", "led nowhere"))
    # Shorter than a microsecond is the order of steps within one instant of `sim`.
    parts = [f"{did} for {_time(figures[k])}" for k, did in spells if (figures.get(k) or 0) >= 1e-6]
    return f"some routes {' and '.join(parts)}" if parts else ""


def _messages(messages: Mapping[str, Any]) -> _Lines:
    parts = [f"{messages['datagrams']:,} datagrams"]
    for key, what in (("dropped", "lost on links"), ("malformed", "malformed or foreign")):
        if messages[key]:
            parts.append(f"{messages[key]:,} {what}")
    yield "messages", ", ".join(parts)
    if frames := messages.get("ip_frames"):
        missed = f", and missed {frames['missed']:,} that came too fast" if frames["missed"] else ""
        yield "", f"the trace also holds {frames['captured']:,} frames of IP traffic{missed}"
    if unknown := messages.get("unknown"):
        yield "", f"{unknown:,} unknown: the receiver does not run their protocol"


def _counters(summary: Mapping[str, Any]) -> _Lines:
    for index, (name, counters) in enumerate(summary.get("protocols", {}).items()):
        counts = ", ".join(f"{counter} {count:,}" for counter, count in counters.items())
        yield "" if index else "counters", f"{name}: {counts}"


def _judgement(summary: Mapping[str, Any]) -> _Lines:
    audit = summary["audit"]
    if audit is None:
        yield "audit", f"not run: the run was {summary['status']}"
    elif any(audit.values()):
        counts = (f"{key.replace('_', ' ')}: {n:,}" for key, n in audit.items() if n)
        yield "audit", f"FAILED: {', '.join(counts)}"
        yield from (("", finding) for finding in summary["audit_findings"])
    elif "routing_loops" not in audit:
        yield "audit", "clean: no leak or overbooking"
    else:
        yield "audit", "clean: no leak, overbooking or stale advertisement"
        yield "", "once settled, no route loops and no pair is unreachable"
    verdicts = summary["expectations"]
    if verdicts:
        yield "expected", f"{sum(v['passed'] for v in verdicts)} of {len(verdicts)} met"
    for verdict in verdicts:
        if not verdict["passed"]:
            yield "", f"FAILED: {verdict['expect']}, but it is {in_words(verdict)}"
