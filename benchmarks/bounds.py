"""`qosnet bounds` on all pairs of germany50 under turn prohibition, against `qosnet route`.

    python benchmarks/bounds.py

Both are whole commands, run in turn. Target: 20.
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path
from statistics import median

from qosnet.topologies import load

NETWORK = "sndlib/germany50"
ROUNDS = 5


def timed(*arguments):
    command = [sys.executable, "-m", "qosnet.emulation.cli.main", *arguments, "--json"]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - start, json.loads(done.stdout)


def main():
    names = [node.name for node in load(NETWORK).nodes]
    terms = {"class": "premium", "rate": "100kbps", "burst": "3kB"}
    events = [
        {"at": "0s", "traffic": {"from": a, "to": b, **terms}} for a, b in permutations(names, 2)
    ]
    scenario = {"topology": NETWORK, "protocols": {"turns": "prohibition"}, "events": events}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "pairs.json"
        file.write_text(json.dumps(scenario | {"capacity": "1Gbps"}))
        routes, bounds = [], []
        for _ in range(ROUNDS):
            routes.append(timed("route", NETWORK, "--turns", "prohibition")[0])
            took, found = timed("bounds", str(file))
            bounds.append(took)
    print(
        f"{len(found['flows']):,} flows in {median(bounds):.2f} s,"
        f" {median(bounds) / median(routes):.1f} × qosnet route's {median(routes):.2f} s"
    )


if __name__ == "__main__":
    main()
