"""Helpers for tests that run scenarios."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from real_backends import needs_mininet

from qosnet.emulation import run

CLEAN = dict.fromkeys(("leaked_reservations", "overbooked_links", "stale_advertisements"), 0)
CLEAN |= {"routing_loops": 0, "unreachable_pairs": 0, "misshaped_links": 0}
# Two ways from A to C: by B, or the long way round.
TWO_WAYS = {
    "defaults": {"capacity": "100Mbps", "delay": "2ms"},
    "links": [["A", "B"], ["B", "C"], ["A", "D"], ["D", "E"], ["E", "C"]],
}
on_every_backend = pytest.mark.parametrize(
    "backend", ["sim", "loopback", pytest.param("mininet", marks=needs_mininet)]
)


def sim(topology=TWO_WAYS, *events, out=None, **keys):
    return run({"topology": topology, "events": list(events), **keys}, backend="sim", out=out)


def call(at="0s", source="A", destination="C", **terms):
    return {"at": at, "call": {"from": source, "to": destination, "rate": "10Mbps", **terms}}


def events_of(folder):
    return [json.loads(line) for line in Path(folder, "events.jsonl").read_text().splitlines()]


def payloads(trace):
    """The UDP payloads of a pcapng file, read without the project's code."""
    data, offset = trace.read_bytes(), 0
    while offset < len(data):
        kind, length = (int.from_bytes(data[offset + i : offset + i + 4], "little") for i in (0, 4))
        if kind == 6:
            size = int.from_bytes(data[offset + 20 : offset + 24], "little")
            yield data[offset + 28 + 42 : offset + 28 + size]
        offset += length


def qosnet(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, "-m", "qosnet.emulation.cli.main", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=300,
    )
