"""format-1/ holds a sweep, and the folder that release 0.1.0 wrote for it. Never write it again."""

import json
import shutil
import zlib
from pathlib import Path

import pytest
from sweeps import rows_of, run_sweep

from qosnet.emulation.studies.sweep import job

RELEASED = Path(__file__).parent / "format-1"

pytestmark = pytest.mark.skipif(
    "ng" in zlib.ZLIB_RUNTIME_VERSION, reason="a run's digest covers the bytes of stock zlib"
)


def test_a_released_sweep_resumes_with_no_rerun(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "VERSION", "0.1.0")  # another release rightly runs everything again
    folder = shutil.copytree(RELEASED, tmp_path / "copy")
    assert run_sweep(folder / "sweep.yaml", folder / "out") == 0
    summary = json.loads((folder / "out" / "sweep.json").read_text())
    assert (summary["runs"], summary["resumed"]) == (2, 2)
    for now, then in zip(rows_of(folder / "out"), rows_of(RELEASED / "out"), strict=True):
        assert now.items() >= then.items()
