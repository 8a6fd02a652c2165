"""summary.json."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from msgspec import Struct

from qosnet.emulation.core.backend import Statistics
from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.summary_keys import OF_SWITCHES
from qosnet.emulation.results.audit.verdict import Audit
from qosnet.protocols.core.config import MILLISECOND
from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import counted

FORMAT = 1
_LATEST_ACTION = 250 * MILLISECOND  # beyond which timing is not trusted


class Disturbance(Struct):
    """A failure or a repair. `took` runs to the last table change before the next convergence."""

    time: int
    event: str
    subject: str
    took: int | None = None
    loop: int | None = None  # how long some route looped until that convergence
    black_hole: int | None = None


class Timing(Struct):
    """How long the steps of a run took, as far as it has got."""

    disturbances: list[Disturbance]
    build: int = 0
    initial_convergence: int | None = None
    played: int | None = None
    lateness: int = 0  # of the action that was played furthest behind its time
    loop: int = 0  # over all disturbances, counting once where they overlap
    black_hole: int = 0


@cache
def _version() -> str:
    from importlib.metadata import version

    return version("qosnet")


def identity(run: Run) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": _version(),
        "backend": run.backend.name,
        "seed": run.scenario.seed,
    }


def switch_count(topology: Topology) -> dict[str, int]:
    """Only where some nodes are no switches."""
    count = len(topology.switches())
    return {"switches": count} if count < len(topology.nodes) else {}


def lapse_warning(lapses: int) -> list[str]:
    if not lapses:
        return []
    return [
        f"{counted(lapses, 'advertisement')} aged out before the refresh arrived, which takes"
        " working routes away: raise timers.max_age"
    ]


def summarise(
    run: Run,
    timing: Timing,
    statistics: Statistics,
    audit: Audit | None,
    entries: Mapping[str, Any],
) -> dict[str, Any]:
    """The run so far, with the features' `entries`, and with nothing judged yet."""
    scenario, initial, played = run.scenario, timing.initial_convergence, timing.played
    if played is None:
        played = 0 if initial is None else run.now()
    lateness = 0 if run.backend.virtual_time else timing.lateness
    summary = identity(run) | {
        "name": scenario.name,
        "status": "running",
        "passed": False,
        "nodes": len(scenario.topology.nodes),
        **switch_count(scenario.topology),
        "links": len(scenario.topology.links),
        "duration_s": played / 1e9,
        "warmup_s": scenario.warmup / 1e9,
        "timing_trusted": statistics.timing_trusted and lateness <= _LATEST_ACTION,
        "lag_s": max(statistics.lag, lateness) / 1e9,
        "build_s": timing.build / 1e9,
        "convergence": _convergence(timing, run.zero),
        **entries,
        "messages": _messages(statistics),
        "protocols": _protocols(statistics),
        "audit": audit.counters if audit else None,
        "audit_findings": audit.findings if audit else [],
        "expectations": [],
    }
    if run.backend.runs_switches:
        return summary
    return {key: value for key, value in summary.items() if key not in OF_SWITCHES}


def _messages(statistics: Statistics) -> dict[str, Any]:
    return {
        "datagrams": statistics.datagrams,
        "bytes": statistics.bytes,
        "duplicated": statistics.duplicated,
        "captured": statistics.captured,
        "dropped": sum(statistics.drops.values()),
        "dropped_by_cause": dict(sorted(statistics.drops.items())),
        "kernel_drops": statistics.kernel_drops,
        "malformed": statistics.malformed,
        "unknown": statistics.unknown,
        **({"ip_frames": statistics.ip_frames} if statistics.ip_frames else {}),
        "by_type": dict(sorted(statistics.by_type.items())),
    }


def _protocols(statistics: Statistics) -> dict[str, dict[str, int]]:
    protocols: dict[str, dict[str, int]] = {}
    for key, count in sorted(statistics.counters.items()):
        name, _, counter = key.partition(".")
        protocols.setdefault(name, {})[counter] = count
    return protocols


def _seconds(duration: int | None) -> float | None:
    return None if duration is None else duration / 1e9


def _convergence(timing: Timing, zero: int) -> dict[str, Any]:
    events = [
        {
            "at_s": (entry.time - zero) / 1e9,
            "event": entry.event,
            "subject": entry.subject,
            "after_s": _seconds(entry.took),
            "loop_s": _seconds(entry.loop),
            "black_hole_s": _seconds(entry.black_hole),
        }
        for entry in timing.disturbances
    ]
    return {
        "initial_s": _seconds(timing.initial_convergence),
        "after_events_s": [event["after_s"] for event in events],
        "loop_s": timing.loop / 1e9,
        "black_hole_s": timing.black_hole / 1e9,
        "events": events,
    }
