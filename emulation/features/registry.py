"""The built-in features, and the scenario reader that knows them."""

from collections.abc import Mapping
from pathlib import Path

from qosnet.emulation.features.bursts.feature import BURSTS
from qosnet.emulation.features.calls.feature import CALLS
from qosnet.emulation.features.diffserv.feature import DIFFSERV
from qosnet.emulation.features.faults.feature import FAULTS
from qosnet.emulation.features.hosts.feature import HOSTS
from qosnet.emulation.features.programs.execs import PROGRAMS
from qosnet.emulation.features.traffic.feature import DATA_PLANE, TRAFFIC
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.scenario.reader import read_with

# Trackers are called in this order, so flows go on for as long as a program is waited for.
FEATURES = CALLS + FAULTS + HOSTS + BURSTS + DATA_PLANE + DIFFSERV + PROGRAMS + TRAFFIC


def read_scenario(
    source: object,
    *,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
    base: Path | None = None,
    check_plugins: bool = True,
) -> Scenario:
    return read_with(
        FEATURES, source, seed=seed, settings=settings, base=base, check_plugins=check_plugins
    )
