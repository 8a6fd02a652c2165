"""One Mininet script under `qosnet mn`, beside stock Mininet building the same tree empty.

    sudo python benchmarks/mn_start.py

Ours ends with switches that have converged. Stock Mininet's switches are plain nodes in which
nothing runs, so it pays for no Open vSwitch and no controller. It needs ifconfig (net-tools) and
mnexec (Debian's mininet), and runs in namespaces of its own, without its fixLimits().
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time


def script(depth: int, fanout: int, is_stock: bool) -> None:
    """Prints the time at which the network is up."""
    if os.getpid() != 2 - is_stock:
        sys.exit("Mininet may only run inside this benchmark's namespaces")
    if is_stock:
        spare = type(sys)("distutils.version")  # as qosnet does: it is slow to load, or missing
        vars(spare)["StrictVersion"] = None
        sys.modules["distutils.version"] = spare
    from mininet.net import Mininet
    from mininet.node import OVSSwitch, Switch
    from mininet.topolib import TreeTopo

    class Empty(Switch):
        def start(self, controllers: object) -> None:
            pass

    Mininet.inited = True  # or it would write machine-wide sysctls
    net = Mininet(TreeTopo(depth, fanout), switch=Empty if is_stock else OVSSwitch, controller=None)
    net.start()
    print(time.monotonic())
    net.stop()


def measure(command: list[str]) -> tuple[float, float, float]:
    """Seconds from the command to a started network, to its end, and of all its CPU time."""
    began, used = time.monotonic(), sum(os.times()[2:4])
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return float(done.stdout) - began, time.monotonic() - began, sum(os.times()[2:4]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--depth", type=int, default=2)
    parser.add_argument("--fanout", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--as", dest="role", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.role:
        script(options.depth, options.fanout, options.role == "stock")
        return
    if os.geteuid() != 0 or not all(map(shutil.which, ("mnexec", "ifconfig"))):
        sys.exit("stock Mininet needs root, mnexec and ifconfig")
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    this = [__file__, f"--depth={options.depth}", f"--fanout={options.fanout}", "--as"]
    isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    stock, ours = [], []
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory() as folder:
            qosnet = [sys.executable, "-m", "qosnet.emulation.cli.main", "mn", "--out", folder]
            for times, command in (
                (stock, [*isolated, sys.executable, *this, "stock"]),
                (ours, [*qosnet, *this, "ours"]),
            ):
                times.append(measure(command))
                time.sleep(1)  # the kernel takes the namespaces down in the background
    print(f"{options.fanout**options.depth} hosts, medians of {options.rounds} rounds")
    for index, label in enumerate(("started", "started and stopped", "CPU time of both")):
        a, b = (statistics.median(each[index] for each in times) for times in (ours, stock))
        ratio = statistics.median(x[index] / y[index] for x, y in zip(ours, stock, strict=True))
        print(f"{label:20} qosnet {a:5.2f} s   stock Mininet {b:5.2f} s   ratio {ratio:.2f}")


if __name__ == "__main__":
    main()
