import json
import sys
from itertools import pairwise

import pytest

from qosnet.emulation.cli.main import main
from qosnet.emulation.planning.routes import graph_of, plan_routes
from qosnet.protocols.routing.hop_by_hop import compute_table
from qosnet.protocols.routing.weights import PATH_WEIGHTS
from qosnet.topologies import load

SQUARE = """
defaults: {capacity: 100Mbps, delay: 1ms, c: 1000B, buffer: 50kB}
nodes: {A: {}, B: {}, C: {}, D: {}, "[bold]E": {}}
links:
  - {endpoints: [A, B]}
  - {endpoints: [B, C]}
  - {endpoints: [C, D], capacity: 10Mbps}
  - {endpoints: [D, A], capacity: 10Mbps}
"""


@pytest.fixture
def qosnet(monkeypatch, capsys, tmp_path):
    """Runs a command beside square.yaml; gives its status, and its JSON or else all it printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "square.yaml").write_text(SQUARE)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["qosnet", *command.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, json.loads(out) if "--json" in command else out + err

    return run


@pytest.mark.parametrize("algorithm", ["sp", "wsp", "bsp", "ebsp"])
@pytest.mark.parametrize("turns", ["none", "updown"])
def test_the_plan_holds_the_very_tables_that_switches_compute(algorithm, turns):
    topology = load("sndlib/geant", capacity="100Mbps..1Gbps")
    plan, graph = plan_routes(topology, algorithm, turns=turns), graph_of(topology, turns)
    names = [node.name for node in topology.nodes]
    for node, name in enumerate(names):
        table = compute_table(graph, node, PATH_WEIGHTS[algorithm]())
        assert plan.forwarding(name) == table
        heads = {names[to]: names[graph.arc(port, node).head] for to, port in table.nodes.items()}
        assert plan.tables[name] == heads


def test_route(qosnet):
    status, result = qosnet("route square.yaml --algorithm ebsp --paths --json")
    assert status == 0
    assert result["tables"]["D"] == {"A": "A", "B": "A", "C": "C"}
    assert result["tables"]["[bold]E"] == {}
    assert result["paths"]["D"]["B"] == ["D", "A", "B"]
    assert (result["saturate_bandwidth_bps"], result["bottleneck"]) == (5e6, ["A", "D"])
    assert result["unreachable_pairs"] == 8
    _, text = qosnet("route square.yaml --node D --paths")
    assert "D to B: D > A > B" in text and "A to B" not in text
    assert "5 Mbps for each ordered pair" in text


def test_route_with_the_bound(qosnet):
    pytest.importorskip("scipy")
    _, result = qosnet("route square.yaml --bound --json")
    assert result["bound_bps"] == pytest.approx(20e6 / 3)  # D's three flows leave by two links
    assert result["bound_ratio"] == pytest.approx(0.75)
    assert "the tables reach 75%" in qosnet("route square.yaml --bound")[1]


def test_the_bound_without_scipy_names_the_remedy(qosnet, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.optimize", None)
    status, text = qosnet("route square.yaml --bound")
    assert status == 3 and "qosnet[studies]" in text


def test_route_with_a_users_weight(qosnet, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import PathWeight\n"
        "class Narrow(PathWeight):\n"
        "    def prepend(self, arc, weight):\n"
        "        return weight + arc.capacity\n"
    )
    _, result = qosnet("route square.yaml --algorithm mine.py:Narrow --json")
    assert result["tables"]["A"]["C"] == "D"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return weight / 0", "mine.py:Bad failed at line 4: ZeroDivisionError"),
        ("return None", "failed to give weights that `<` can order"),
        ("return (", "mine.py failed to load: SyntaxError"),
    ],
)
def test_a_faulty_weight_is_named_with_its_place(qosnet, tmp_path, body, message):
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import PathWeight\n"
        "class Bad(PathWeight):\n"
        "    def prepend(self, arc, weight):\n"
        f"        {body}\n"
    )
    status, text = qosnet("route square.yaml --algorithm mine.py:Bad")
    assert status == 2 and message in text


def test_path(qosnet):
    status, result = qosnet("path square.yaml A C --rate 1Mbps --burst 8kB --max-delay 4ms --json")
    assert status == 0
    assert result == {
        "feasible": True,
        "path": ["A", "B", "C"],
        "links": [0, 1],
        "bottleneck_bps": 100_000_000,
        "rate_bps": 40_000_000,  # 10 kB in the 2 ms that the links leave
        "delay_bound_s": 0.004,
        "buffers_bytes": [8150, 8300],
    }
    _, text = qosnet("path square.yaml A C --rate 1Mbps --burst 8kB --max-delay 4ms")
    assert "A > B > C" in text and "40 Mbps" in text and "8.3 kB" in text


@pytest.mark.parametrize(
    ("call", "reason", "advice"),
    [
        ("A [bold]E --rate 1Mbps", "unreachable", "to [bold]E: unreachable"),
        ("A C --rate 1Gbps", "bandwidth", "widest route has 100 Mbps"),
        ("A C --rate 1Mbps --burst 8kB --max-delay 2ms", "delay", "to be had is 2.8ms"),
        ("A C --rate 1Mbps --burst 8kB --max-delay 9ms --fixed-rate", "delay", "is 82ms"),
        ("A C --rate 1Mbps --burst 60kB --max-delay 1s", "buffer", "No bound would help"),
    ],
)
def test_path_says_which_constraint_binds(qosnet, call, reason, advice):
    status, result = qosnet(f"path square.yaml {call} --json")
    assert (status, result["feasible"], result["reason"]) == (1, False, reason)
    assert advice in qosnet(f"path square.yaml {call}")[1]


def test_turns(qosnet):
    status, result = qosnet("turns ring:5 --method prohibition --json")
    assert status == 0
    assert result["prohibited"] == [["n1", "n0", "n4"], ["n4", "n0", "n1"]]
    assert (result["fraction"], result["lengthened_pairs"]) == (0.2, 2)
    assert (result["mean_hops"], result["mean_hops_unrestricted"]) == (1.6, 1.5)
    order = [tuple(hop) for hop in result["link_order"]]
    for way in ("n0 n1 n2 n3 n4 n0", "n0 n4 n3 n2 n1 n0"):
        places = [order.index(hop) for hop in pairwise(way.split())]
        assert places == sorted(places)


def test_a_users_set_that_leaves_a_cycle_is_reported(qosnet, tmp_path):
    (tmp_path / "own.yaml").write_text(SQUARE + "prohibited_turns: [[A, B, C]]")
    status, result = qosnet("turns own.yaml --json")
    assert (status, result["link_order"]) == (1, None)
    assert set(pairwise(result["cycle"])) == set(pairwise("DCBAD"))
    assert "this cycle is left" in qosnet("turns own.yaml")[1]
    assert qosnet("turns own.yaml --method prohibition")[0] == 0


def test_a_users_set_that_cuts_a_pair_off_is_reported(qosnet, tmp_path):
    (tmp_path / "own.yaml").write_text(SQUARE + "prohibited_turns: [[A, B, C], [A, D, C]]")
    status, result = qosnet("turns own.yaml --json")
    assert (status, result["feed_forward"]) == (1, True)
    assert (result["cut_off_pairs"], result["cut_off_example"]) == (1, ["A", "C"])
    assert qosnet("path own.yaml A C --rate 1Mbps --json")[1]["reason"] == "unreachable"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("route square.yaml --algorithm ebps", "did you mean 'ebsp'"),
        ("route square.yaml --turns updwon", "did you mean 'updown'"),
        ("route square.yaml --node a", "did you mean 'A'"),
        ("turns square.yaml --method tre", "did you mean 'tree'"),
        ("path square.yaml A Z --rate 1Mbps", "'Z'"),
        ("path square.yaml A A --rate 1Mbps", "two different nodes"),
        ("path square.yaml A B --rate 0", "above 0"),
        ("path square.yaml A B --rate 1Mbps --burst 15", "--burst: '15' has no unit"),
    ],
)
def test_bad_input_is_refused(qosnet, command, message):
    status, text = qosnet(command)
    assert status == 2 and message in text
