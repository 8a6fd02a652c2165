"""`sim` against the first release: calls per second, and datagrams per call.

    python benchmarks/cost_of_a_call.py [ROUNDS]

70% load with holds of 180 s. The two sides run in turn, each in a process of its own, and times are
CPU time. Targets: twice the calls per second, with 0.6 of the datagrams.
"""

import json
import subprocess
import sys
from statistics import median

from releases import FIRST_RELEASE, environment

DURATIONS = {"sndlib/nobel-us": "600s", "sndlib/germany50": "300s"}
RUN = """
import json, sys, time
from qosnet.emulation import run
start = time.process_time()
summary = run(json.loads(sys.argv[1]), backend="sim").summary
took, calls = time.process_time() - start, summary["calls"]["offered"]
print(json.dumps([calls / took, summary["messages"]["datagrams"] / calls]))
"""


def measured(scenario, variables):
    command = [sys.executable, "-P", "-c", RUN, json.dumps(scenario)]
    return json.loads(subprocess.run(command, env=variables, check=True, stdout=-1).stdout)


def main(rounds=7):
    load = [{"calls": {"utilisation": "70%", "rate": "3Mbps", "hold": "180s"}}]
    with environment(FIRST_RELEASE) as released:
        for network, duration in DURATIONS.items():
            scenario = {"topology": network, "capacity": "100Mbps", "duration": duration}
            scenario |= {"load": load, "capture": False}
            pairs = [[measured(scenario, side) for side in (None, released)] for _ in range(rounds)]
            ratios = sorted(ours[0] / theirs[0] for ours, theirs in pairs)
            speed, (ours, theirs) = median(pair[0][0] for pair in pairs), pairs[0]
            print(
                f"{network}: {speed:.0f} calls per second, {median(ratios):.2f} × the release"
                f" ({ratios[0]:.2f} to {ratios[-1]:.2f}); {ours[1]:.0f} datagrams per call,"
                f" {ours[1] / theirs[1]:.2f} × its {theirs[1]:.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
