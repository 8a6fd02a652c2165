"""The scenarios of this folder, on a kernel that has netem. `make test-netem` boots one."""

from pathlib import Path

import pytest

from qosnet.emulation import run


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.yaml")), ids=lambda p: p.stem)
def test_it_meets_its_expectations(path):
    result = run(path, backend="mininet")
    for name, flow in result.summary["flows"].items():
        print(name, {key: flow[key] for key in ("loss", "delay_min_s", "delay_max_s")})
    assert result.summary["dataplane"]["delay"] == "netem", result.summary["dataplane"]
    assert result.passed, result.summary["expectations"]
