"""How the `sim` backend's time and memory grow with the calls, and with the switches.

    python benchmarks/sim_scale.py [calls|switches]

Each run has a fresh process, and writes its run folder with no trace. Time is processor time, so
other work on the machine matters little. Memory is the peak resident size.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

from qosnet.emulation import run


class Cost(NamedTuple):
    summary: dict[str, Any]
    seconds: float
    megabytes: float


def cost_here(scenario: dict[str, Any]) -> Cost:
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = run(scenario | {"capture": False}, backend="sim", out=folder)
    if not result.passed:
        raise SystemExit(f"the run failed: {result.summary}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return Cost(result.summary, time.process_time() - began, megabytes)


def compare(title: str, scenarios: list[dict[str, Any]]) -> None:
    print(title)
    costs = []
    for scenario in scenarios:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            summary, seconds, megabytes = cost = process.submit(cost_here, scenario).result()
        costs.append(cost)
        calls = summary["calls"]
        print(
            f"  {summary['nodes']:>5,} switches {calls['offered']:>8,} calls"
            f" ({calls['acceptance']:.1%} accepted) {summary['messages']['datagrams']:>10,}"
            f" datagrams {seconds:7.1f} s {megabytes:7.0f} MB",
            flush=True,
        )
    small, large = costs
    print(
        f"  ratio: time {large.seconds / small.seconds:.1f},"
        f" memory {large.megabytes / small.megabytes:.2f}"
    )


def calls() -> None:
    load = [{"calls": {"per_second": 500, "rate": "5Mbps..40Mbps", "hold": "0.3s"}}]
    network = {"topology": "sndlib/abilene", "capacity": "100Mbps..1Gbps", "load": load}
    compare(
        "Ten times the calls, with as many in progress (target: time at most 12)",
        [network | {"duration": duration} for duration in ("20s", "200s")],
    )


def switches() -> None:
    load = [{"calls": {"per_second": 200, "rate": "5Mbps", "hold": "0.5s"}}]
    compare(
        "Eight times the switches, in a hierarchy",
        [
            {"topology": f"hierarchy:{shape}", "duration": "2s", "load": load}
            for shape in ("8x8x8", "8x8x8x8")
        ],
    )


def main() -> None:
    measures = {"calls": calls, "switches": switches}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("measure", nargs="?", choices=measures, help="by default, both")
    chosen = parser.parse_args().measure
    for name in [chosen] if chosen else measures:
        measures[name]()


if __name__ == "__main__":
    main()
