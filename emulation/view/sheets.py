"""Reads the bursts, the flows and the outages of a run."""

import json
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.view.model import Burst, Call, Flow
from qosnet.emulation.view.sampling import Sample, SuccessOverTime
from qosnet.emulation.view.uses import Uses
from qosnet.topologies.model import Topology

MAX_FLOWS = 200
_SAMPLE = 500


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
        )
        success.add(burst.offered, burst.accepted)
        kind = f"{row['outcome']}, deflected: {bool(burst.bypasses)}"
        sample.add(burst.id, burst, kind if is_from_workload(burst.id) else "named")
    return sample, success


def read_flows(path: Path) -> list[Flow]:
    measures = ("rate_bps", "throughput_bps", "loss", "delay_s")
    return [
        Flow(
            row["id"],
            row["source"],
            row["destination"],
            row["class"],
            *(float(row[key]) if row[key] else None for key in measures),
        )
        for row in islice(_rows(path), MAX_FLOWS)
    ]
