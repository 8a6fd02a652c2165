"""Reads the bursts, flows, programs and outages of a run."""

import json
import os
import shlex
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.features.calls.wording import because
from qosnet.emulation.view.model import Burst, Call, Flow, Program
from qosnet.emulation.view.sampling import Sample, SuccessOverTime
from qosnet.emulation.view.uses import Uses
from qosnet.topologies.model import Topology

MAX_FLOWS = 200
_SAMPLE = 500
_MAX_PROGRAMS, _LINES_OF_OUTPUT, _TAIL_BYTES = 50, 40, 6000


def _rows(path: Path) -> Iterator[dict[str, str]]:
    return read_sheet(path) if path.exists() else iter(())


def add_outages(path: Path, calls: list[Call]) -> None:
    uses = Uses(calls)
    for row in _rows(path):
        # Folders of older releases have no such column.
        outage = float(row.get("outage_s") or 0)
        if outage and (call := uses.at(row["id"], float(row["start_s"]))):
            for attempt in call.attempts:
                if attempt.number == int(row["attempt"]):
                    attempt.outage = outage


def read_bursts(
    path: Path, topology: Topology, end: float, pinned: Collection[str]
) -> tuple[Sample[Burst], SuccessOverTime]:
    sample: Sample[Burst] = Sample(_SAMPLE, pinned)
    success = SuccessOverTime(end)
    for row in _rows(path):
        burst = Burst(
            id=row["id"],
            source=topology.node_id(row["source"]),
            destination=topology.node_id(row["destination"]),
            offered=float(row["offered_s"]),
            rate=int(row["rate_bps"]),
            form=row["form"],
            accepted=row["outcome"] == "accepted",
            cause=row["cause"],
            path=list(map(topology.node_id, json.loads(row["path"]))),
            links=json.loads(row["links"]),
            planned=list(map(topology.node_id, json.loads(row["planned"]))),
            bypasses=row["bypasses"],
            sent=int(row["packets_sent"]),
            delivered=int(row["packets_delivered"]),
            reordered=int(row["packets_reordered"]),
            reason=row.get("reason") or (because(row["cause"]) if row["cause"] else ""),
            is_drawn=is_from_workload(row["id"]),
        )
        success.add(burst.offered, burst.accepted)
        kind = f"{row['outcome']}, deflected: {bool(burst.bypasses)}"
        sample.add(burst.id, burst, kind if is_from_workload(burst.id) else "named")
    return sample, success


def read_flows(path: Path) -> list[Flow]:
    return [_flow(row) for row in islice(_rows(path), MAX_FLOWS)]


def _flow(row: dict[str, str]) -> Flow:
    def figure(key: str) -> float | None:
        return float(row[key]) if row.get(key) else None

    return Flow(
        id=row["id"],
        source=row["source"],
        destination=row["destination"],
        kind=row["class"],
        offered=figure("rate_bps"),
        throughput=figure("throughput_bps"),
        loss=figure("loss"),
        delay=figure("delay_s"),
        worst_delay=figure("delay_max_s"),
        bound=figure("delay_bound_s"),
        goodput=figure("goodput_bps"),
        rtt=figure("rtt_s"),
        reordered=figure("reordered"),
        call=row["call"],
    )


def read_carried(path: Path) -> list[float]:
    """The shares of links.csv, which has a row for each direction, in order."""
    return [
        round(int(row.get("carried_bps") or 0) / (int(row["capacity_bps"]) or 1), 5)
        for row in _rows(path)
    ]


def read_programs(folder: Path, summary: Mapping[str, Any]) -> list[Program]:
    programs = []
    for row in islice(summary.get("execs", {}).values(), _MAX_PROGRAMS):
        stopped = row["interrupted"] or row["status"] is None
        ending = "ran until it was stopped" if stopped else f"status {row['status']}"
        file = row["output"] or ""
        output = _tail(folder, file)
        programs.append(
            Program(row["id"], row["node"], shlex.join(row["command"]), ending, output, file)
        )
    return programs


def _tail(folder: Path, name: str) -> str:
    """A folder may be someone else's, so nothing outside it goes into the page."""
    path = (folder / name).resolve()
    if path.parent != folder.resolve() / "exec" or not path.is_file():
        return ""
    with path.open("rb") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        lines = file.read().decode(errors="replace").strip().splitlines()[bool(start) :]
    is_cut = start or len(lines) > _LINES_OF_OUTPUT
    return "\n".join(["…"] * bool(is_cut) + lines[-_LINES_OF_OUTPUT:])
