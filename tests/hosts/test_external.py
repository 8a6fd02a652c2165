"""External nodes, and the example switch that was written from the wire-format page."""

import ast
import json
import shutil
import sys

import pytest
from real_backends import needs_mininet

from qosnet.emulation import EmulationError, Lab, run
from qosnet.emulation.cli.example import EXAMPLES
from qosnet.topologies import InputError

needs_tools = pytest.mark.skipif(
    not all(map(shutil.which, ["ping", "ip"])), reason="needs ping and ip"
)
SWITCH = EXAMPLES / "my_switch.py"
SHORT = {"hello": "100ms", "dead": "400ms"}


def between(start, **keys):
    nodes = {"A": {}, "X": {"kind": "external", "start": start}, "B": {}}
    return {"topology": {"nodes": nodes, "links": [["A", "X"], ["X", "B"]]}, **keys}


def test_the_example_is_short_and_needs_only_msgpack():
    text = SWITCH.read_text()
    assert len(text.splitlines()) < 100
    imported = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    assert imported - sys.stdlib_module_names == {"msgpack"}


@needs_mininet
@needs_tools
async def test_the_example_carries_routes_and_comes_back(tmp_path):
    scenario = between(["python3", str(SWITCH)])
    # So many hosts that B's advertisement crosses in fragments.
    hosts = [f"a-host-with-a-long-name-{number}" for number in range(24)]
    scenario["topology"]["nodes"] |= {name: {"kind": "host"} for name in hosts}
    scenario["topology"]["links"] += [[name, "B"] for name in hosts]

    async def answers():
        return (await lab.exec("A", "ping", "-c", "1", "-w", "5", hosts[-1])).returncode == 0

    async with Lab(scenario, backend="mininet", out=tmp_path / "run") as lab:
        assert await answers()
        assert [row["neighbor"] for row in await lab.show("neighbors", "A")] == ["X"]
        assert not (await lab.call("A", "B", rate="1Mbps")).accepted
        await lab.fail("X")
        assert await lab.show("routes", "A") == []
        await lab.restore("X")
        assert await answers()
    assert lab.result.passed, lab.result.summary
    assert lab.result.summary["messages"]["by_type"]["fragment"]
    assert lab.result.summary["messages"]["malformed"] == 0


@needs_mininet
@needs_tools
def test_a_script_beside_the_scenario_is_told_its_links_and_kept(tmp_path):
    (tmp_path / "router.sh").write_text('echo "$QOSNET_LINKS"; ss -Hlun')
    path = tmp_path / "net.json"
    path.write_text(json.dumps(between(["sh", "router.sh"], timers=SHORT, duration="300ms")))
    assert run(path, backend="mininet", out=tmp_path / "run").passed
    (told,) = (tmp_path / "run/external/X.txt").read_text().splitlines()  # and no port is bound
    assert [(link["interface"], link["address"], link["peer"]) for link in json.loads(told)] == [
        ("link0", "10.128.0.1", "10.128.0.0"),
        ("link1", "10.128.0.2", "10.128.0.3"),
    ]
    assert (tmp_path / "run/router.sh").exists()


@needs_mininet
def test_a_program_that_fails_ends_the_run_with_its_last_words():
    with pytest.raises(EmulationError, match="'X' ended with status 3: no luck"):
        run(between(["sh", "-c", "echo no luck; exit 3"]), backend="mininet")


def test_what_cannot_run_is_refused():
    with pytest.raises(EmulationError, match="external node 'X' needs the mininet backend"):
        run(between(["true"]), backend="sim")
    extra = [{"use": str(EXAMPLES / "my_protocol.py:DistanceVector"), "nodes": ["X"]}]
    with pytest.raises(InputError, match="'X' is no switch"):
        run(between(["true"], protocols={"extra": extra}), backend="sim")
