"""A sweep on a real Dask cluster, on loopback."""

import json
import shutil
import sys
from contextlib import ExitStack

import pytest
from sweeps import PATIENCE_S, QOSNET, rows_of, run_sweep, started, wait_for, write_sweep

from qosnet.emulation.cli.example import EXAMPLES
from qosnet.emulation.studies.sweep.cluster import connected
from qosnet.topologies import InputError

DASK = (sys.executable, "-m", "dask")
# Without a dashboard Dask still serves HTTP, on every address unless it is told otherwise.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
CRASH = """
class Crashes(TrunkReservation):
    def route(self, graph, request):
        __import__("os")._exit(7)
"""


def address_in(file):
    try:
        return json.loads(file.read_text())["address"]
    except (FileNotFoundError, ValueError):
        return None


def test_workers_that_never_see_the_files_give_the_local_results(tmp_path):
    home, log = tmp_path / "home", tmp_path / "client.log"
    home.mkdir()
    (home / "net.txt").write_text("A B\nB C\nC D\nD A\nA C\n")
    (home / "mine.py").write_text((EXAMPLES / "my_policy.py").read_text() + CRASH)
    policies = ["min_hop", "mine.py:TrunkReservation", "mine.py:Crashes"]
    path = write_sweep(
        home,
        seeds=2,
        vary={"topology": ["net.txt"], "protocols.call_routing": policies},
        baseline="min_hop",
        rerun={"backend": "model", "at": {"protocols.call_routing": policies[:2]}, "seeds": 1},
    )
    with ExitStack() as stack:

        def start(name, *command):
            (tmp_path / name).mkdir()
            place = {"cwd": tmp_path / name, "TMPDIR": str(tmp_path / name)}
            return stack.enter_context(started(*command, log=tmp_path / f"{name}.log", **place))

        file = tmp_path / "scheduler.json"
        start("scheduler", *DASK, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
        assert run_sweep(path, tmp_path / "local") == 1
        address = wait_for(lambda: address_in(file))
        out = tmp_path / "remote"
        client = start("client", *QOSNET, "sweep", path, "--scheduler", address, "--out", out)
        wait_for(lambda: "no workers yet" in log.read_text() or client.poll() is not None)
        shutil.rmtree(home)  # before the workers exist, so all that they need must travel
        options = (*LOOPBACK, "--nthreads", 1, "--no-nanny")
        workers = [start(name, *DASK, "worker", address, *options) for name in ("one", "two")]
        assert client.wait(PATIENCE_S) == 1, log.read_text()
        assert [worker.poll() for worker in workers] == [None, None]  # a crash spares them
    assert "Traceback" not in log.read_text()
    rows = rows_of(out)
    assert rows == rows_of(tmp_path / "local")
    assert [row["status"] for row in rows] == ["passed"] * 4 + ["error"] * 2 + ["passed"] * 2
    assert int(rows[2]["lost_calls"]) + int(rows[3]["lost_calls"]) > 0


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="write it like tcp://"), connected(address, print):
        pass
