"""How the cost of releasing a lab's calls grows with their number, from either end and at `down`.

    python benchmarks/lab_release.py [--backend loopback]

It holds 200 and then 2,000 calls on a ring of six, and gives the CPU time of the lab's own process
for releasing them all. On `sim` that includes the switches. Linear growth is a ratio of 10.
"""

import argparse
import tempfile
import time

import trio

from qosnet.emulation import Lab

FEW, MANY = 200, 2000


async def cost(backend: str, calls: int, how: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        async with Lab("ring:6", backend=backend, out=folder) as lab:
            ids = [(await lab.call("n0", "n2", rate="64kbps")).id for _ in range(calls)]
            began = time.process_time()
            if how != "down":
                for name in ids:
                    await lab.release(name, by="source" if how == "source" else "destination")
                spent = time.process_time() - began
        assert lab.result.passed
        return time.process_time() - began if how == "down" else spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", default="sim")
    backend = parser.parse_args().backend
    for how in ("source", "destination", "down"):
        few, many = (trio.run(cost, backend, calls, how) for calls in (FEW, MANY))
        print(f"{how:12} {FEW}: {few:.2f} s  {MANY}: {many:.2f} s  ratio {many / few:.1f}")


if __name__ == "__main__":
    main()
