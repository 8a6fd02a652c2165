"""Reads a run folder, finished or not, into what its report shows."""

import csv
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msgspec import DecodeError, json
from msgspec.structs import asdict, replace

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.core.samples import SAMPLES_FILE, TCP_FILE
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.results.events import end_of_replay, replay_events
from qosnet.emulation.results.groups import GROUPS_FILE, as_grouped_then
from qosnet.emulation.results.summary import FORMAT
from qosnet.emulation.scenario.expect import in_words
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.trace.counting import count_messages
from qosnet.emulation.view import overview
from qosnet.emulation.view.calls import CallStories
from qosnet.emulation.view.frames import LinkLoads
from qosnet.emulation.view.ladders import add_ladders
from qosnet.emulation.view.model import Bars, Line, Network, Place, RunData
from qosnet.emulation.view.replay import Replay
from qosnet.emulation.view.sampling import staircase
from qosnet.emulation.view.sheets import (
    MAX_FLOWS,
    add_outages,
    read_bursts,
    read_carried,
    read_flows,
    read_programs,
)
from qosnet.emulation.view.traffic import Frames, Series, read_samples, read_streams, trim
from qosnet.emulation.view.trees import read_trees
from qosnet.emulation.view.uses import Uses
from qosnet.topologies.drawing.layout import layout
from qosnet.topologies.grouping import has_groups
from qosnet.topologies.model import Link
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import human_time


def read_setting(folder: Path) -> Scenario:
    """A folder's scenario, with the peer groups that it ran with."""
    if not (folder / "scenario.yaml").is_file():
        what = "not a run folder: it has no scenario.yaml" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {what}")
    scenario = read_scenario(folder / "scenario.yaml", check_plugins=False)
    if size := scenario.automatic_group_size:
        with _reading(folder / GROUPS_FILE) as path:
            scenario = replace(scenario, topology=as_grouped_then(path, scenario.topology, size))
    return scenario


def network_of(scenario: Scenario, label: str, facts: list[str], carries_ip: bool) -> Network:
    topology = scenario.topology
    return Network(
        label=label,
        name=scenario.name,
        description=scenario.document.get("description", ""),
        facts=facts,
        nodes=[
            Place(node.name, round(x, 5), round(y, 5), node.group, node.kind)
            for node, (x, y) in zip(topology.nodes, layout(topology), strict=True)
        ],
        links=[
            Line(link.a, link.b, (link.capacity_bps, back.capacity_bps), link.delay_ns / 1e9)
            for link, back in map(Link.ends, topology.links)
        ],
        learns=scenario.settings.crankback == "learn" and has_groups(topology),
        carries_ip=carries_ip,
    )


def read_run(folder: Path, label: str, pinned: Collection[str]) -> RunData:
    summary = _read_summary(folder / "summary.json")
    if "calls" in summary and "messages" not in summary:
        raise InputError(
            f"{folder}: {summary['backend']} records no events to replay; its results are in"
            f" summary.json and the CSV files, and `qosnet run {folder} --backend sim` has a report"
        )
    scenario = read_setting(folder)
    topology, trace = scenario.topology, folder / "trace.pcapng"

    # A lab may have been quiet since its last event.
    end = max(end_of_replay(folder / "events.jsonl"), summary.get("duration_s", 0))
    journal = Journal(in_order=True)
    replay = Replay(scenario, journal, keeps=True)
    loads = LinkLoads(replay.reservations, end, replay.seconds)
    stories = CallStories(replay, end, loads.frames, pinned)
    replay.set_zero(0)
    replay_events(folder / "events.jsonl", topology, journal)
    replay.book.close()
    replay.reservations.measure_until(round(end * 1e9))
    history, totals, reservations = replay.history, replay.book.totals, replay.reservations
    calls = stories.chosen()
    with _reading(folder / "calls.csv") as path:
        add_outages(path, calls)
    if not summary:
        summary = (asdict(history.start) if history.start else {}) | {"calls": totals.summary()}
    with _reading(folder / "bursts.csv") as path:
        burst_sample, burst_success = read_bursts(path, topology, end, pinned)
    bursts = sorted(burst_sample.chosen(), key=lambda burst: burst.offered)
    with _reading(folder / "flows.csv") as path:
        flows = read_flows(path)
    with _reading(folder / "tables.json") as path:
        trees = read_trees(path, topology) if path.exists() else {}
    captured = trace.exists() and trace.stat().st_size > 0
    texts = add_ladders(trace, topology, calls, bursts) if captured else []
    Uses(calls).rename()
    # The switches report their counts at the end. Until then the trace has to tell.
    messages = summary.get("messages", {}).get("by_type")
    messages = messages or (count_messages(trace) if captured else {})
    cells, reserved = loads.reserved()
    series, measured = Series(end / loads.frames), Frames(end, loads.frames)
    with _reading(folder / SAMPLES_FILE) as path:
        for reading in read_samples(path, topology):
            series.add(reading)
            measured.add(reading)
    queues, (carried, traffic) = series.queues(), loads.loads(measured.rates)
    with _reading(folder / "links.csv") as path:
        mean_carried = read_carried(path)
    with _reading(folder / TCP_FILE) as path:
        streams, stream_count = read_streams(path)

    notes = list(history.notes())
    if end:
        notes.append(f"Link loads are means over frames of {human_time(end * 1e9 / loads.frames)}.")
    notes += _sampled("call", len(calls), stories.sample.seen)
    notes += _sampled("burst", len(bursts), burst_sample.seen)
    if 0 < len(trees) < len(topology.nodes):
        notes.append(f"Trees are kept for {len(trees):,} of {len(topology.nodes):,} destinations.")
    if emptied := trim(queues):
        notes.append(f"The {emptied:,} quietest queues have no chart; {SAMPLES_FILE} has them all.")
    if len(streams) < stream_count:
        notes.append(f"The charts have the {len(streams)} busiest of {stream_count:,} TCP flows.")
    if len(flows) == MAX_FLOWS:
        notes.append(f"Only the first {MAX_FLOWS} flows are shown.")

    with _reading(folder / "summary.json"):
        verdict, figures = overview.verdict(summary), list(overview.figures(summary, flows))
        facts = list(overview.facts(scenario, summary, end))
        warnings, convergence = list(overview.warnings(summary)), overview.convergence_bars(summary)
        counters, programs = overview.counter_bars(summary), read_programs(folder, summary)
        checks = [each | {"found": in_words(each)} for each in summary.get("expectations", [])]
    return RunData(
        **asdict(network_of(scenario, label, facts, "traffic" in summary)),
        verdict=verdict,
        settings=overview.settings(scenario, summary),
        figures=figures,
        expectations=checks,
        warnings=warnings,
        notes=notes,
        has_turns=scenario.settings.turns != "none" or bool(topology.prohibited_turns),
        captured=captured,
        end=end,
        frames=loads.frames,
        loads=cells,
        carried=carried if queues else b"",
        dropping=loads.loads(measured.drops).cells if queues else b"",
        resizes=loads.resizes(),
        mean_loads=[
            round(reservations.mean(usage) / (usage.capacity or 1), 5)
            for usage in reservations.usage.values()
        ],
        mean_carried=mean_carried,
        traffic=traffic,
        queues=queues,
        streams=streams,
        programs=programs,
        reserved=reserved,
        in_progress=stories.in_progress.means(),
        spans=[span for span in history.spans if span.end != span.start],
        marks=history.marks,
        offered={"calls": stories.sample.seen, "bursts": burst_sample.seen},
        calls=calls,
        bursts=bursts,
        texts=texts,
        flows=flows,
        trees=trees,
        charts={
            "acceptance": stories.acceptance.points(),
            "setup": staircase(totals.setup_times),
            "rejections": _ranked(totals.causes),
            "burst_success": burst_success.points(),
            "convergence": convergence,
            "messages": _ranked(messages),
            "counters": counters,
        },
    )


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """People edit these files, so whatever is wrong in one is told as bad input."""
    try:
        yield path
    except (DecodeError, csv.Error, LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"unknown or missing {error}" if type(error) is KeyError else error
        raise InputError(f"{path}: is not as qosnet wrote it: {problem}") from None


def _read_summary(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with _reading(path):
        summary = json.decode(path.read_bytes(), type=dict[str, Any])
        version = int(summary["format"])
        if version <= FORMAT:
            summary["duration_s"] = float(summary["duration_s"])
    if version > FORMAT:
        raise InputError(f"{path}: format {version} needs a newer qosnet")
    return summary


def _sampled(kind: str, kept: int, seen: int) -> Iterator[str]:
    if kept < seen:
        yield (
            f"The list, the map and the ladders hold a sample of {kept:,} of {seen:,} {kind}s,"
            " with an equal part for each kind of outcome. Figures, charts and link loads count"
            f" them all. To add one: qosnet report DIR --{kind} ID"
        )


def _ranked(counts: Mapping[str, int]) -> Bars:
    return [(key.replace("_", " "), count) for key, count in Counter(counts).most_common()]
