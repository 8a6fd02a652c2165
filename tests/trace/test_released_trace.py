"""A trace that the first release wrote, with what its `qosnet trace --json` made of it."""

import gzip
import json
from pathlib import Path

from traces import LUA, needs_tshark, tshark

STORED = Path(__file__).with_name("wire-1")
TRACE = gzip.decompress((STORED / "groups.pcapng.gz").read_bytes())
ROWS = json.loads(gzip.decompress((STORED / "groups.json.gz").read_bytes()))


def known_then(now, then):
    """Less the keys that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: known_then(now[key], then[key]) for key in then}
    if isinstance(now, list) and isinstance(then, list):
        return [known_then(*pair) for pair in zip(now, then, strict=True)]
    return now


def test_every_field_reads_as_it_did(trace):
    summaries = [(row["message"] or {}).get("summary") for row in ROWS]
    assert any(summary and summary["mesh"] and summary["members"] for summary in summaries)
    status, out, _ = trace("--json", data=TRACE)
    assert (status, known_then(json.loads(out), ROWS)) == (0, ROWS)


@needs_tshark
def test_wireshark_finds_no_fault_and_shows_the_mesh(tmp_path):
    path = tmp_path / "trace.pcapng"
    path.write_bytes(TRACE)
    frames = ("-Tfields", "-eframe.number")
    assert not tshark(path, *LUA, "-Y", "_ws.expert || _ws.malformed || qosnet.malformed", *frames)
    wanted = {str(row["frame"]) for row in ROWS if (row["message"] or {}).get("summary")}
    assert set(tshark(path, *LUA, "-Y", "qosnet.summary.borders", *frames).split()) == wanted
