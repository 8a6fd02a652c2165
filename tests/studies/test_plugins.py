"""The three examples of a user's own algorithm, and plug-ins that go wrong."""

import json
import shutil

import pytest
from scenarios import on_every_backend, qosnet
from sweeps import rows_of, run_sweep, write_sweep

from qosnet.emulation import plan_routes, run
from qosnet.emulation.cli.example import EXAMPLES, example
from qosnet.emulation.core.errors import EmulationError
from qosnet.topologies import InputError, load

# Each example's setting, and a built-in value for it.
SETTINGS = {
    "weight": ("premium", "ebsp"),
    "policy": ("call_routing", "auto"),
    "predictor": ("predictor", "none"),
}
BASES = {
    "weight": ("PathWeight", "prepend(self, arc, weight)"),
    "policy": ("CallPolicy", "route(self, graph, request)"),
    "predictor": ("Predictor", "allowance(self, quota, route, position)"),
}
each_kind = pytest.mark.parametrize("kind", SETTINGS)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_plug_in(kind, body, folder, head=""):
    base, method = BASES[kind]
    file = folder / "mine.py"
    file.write_text(
        f"from qosnet.protocols import {base}{head}\n"
        f"class Mine({base}):\n    def {method}:\n        {body}\n"
    )
    return {f"protocols.{SETTINGS[kind][0]}": f"{file}:Mine"}


@on_every_backend
@each_kind
def test_an_example_meets_its_expectations_and_its_folder_runs_when_moved(kind, backend, tmp_path):
    example(f"my-{kind}")
    result = run(f"my-{kind}.yaml", backend=backend, out="first")
    assert result.passed, result.summary["expectations"]
    (tmp_path / f"my_{kind}.py").unlink()
    shutil.move("first", "moved")
    assert run("moved", backend="sim").passed


@each_kind
def test_an_example_changes_the_result_in_a_sweep(kind, tmp_path):
    example(f"my-{kind}")
    key, built_in = SETTINGS[kind]
    baseline = {f"protocols.{key}": built_in}
    path = write_sweep(tmp_path, scenario=f"my-{kind}.yaml", baseline=baseline)
    assert run_sweep(path, tmp_path / "out") == 1
    own, plain = rows_of(tmp_path / "out")
    assert (own["status"], plain["status"]) == ("passed", "failed")
    measure, value = {
        "weight": ("fpl", 200),
        "policy": ("gained_calls", 2),
        "predictor": ("cpg", 60),
    }[kind]
    assert float(own[measure]) == value


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("weight", "return arc.speed", "failed at line 4: AttributeError"),
        ("weight", "pass", "failed to give weights that `<` can order: `prepend` returned None"),
        ("weight", "return float('nan')", "`prepend` returned nan"),
        ("weight", "return arc.link or 'x'", "failed to give weights that `<` can order"),
        ("policy", "raise SystemExit(0)", "failed at line 4: SystemExit"),
        ("policy", "return self.cheapest(graph, request, lambda arc: -1)", "a cost of -1"),
        ("policy", "return [0, 1]", "failed to give a valid route: it is not a list of arcs"),
        ("policy", "return graph.arcs[-1:]", "failed to give a valid route: link 1 does not leave"),
        ("predictor", "return route[99]", "failed at line 4: IndexError"),
        ("predictor", "pass", "failed to give a number: `allowance` returned None"),
        ("predictor", "return float('nan')", "`allowance` returned nan"),
    ],
)
def test_a_fault_at_run_time_is_one_line(kind, body, message, tmp_path):
    with pytest.raises(EmulationError) as fault:
        run(
            EXAMPLES / f"my-{kind}.yaml", backend="sim", settings=with_plug_in(kind, body, tmp_path)
        )
    assert "mine.py:Mine" in str(fault.value) and message in str(fault.value)
    assert "\n" not in str(fault.value)


def test_weights_that_only_a_search_finds_unordered_are_one_line(tmp_path):
    """Each can be compared with the one before it, but the first not with the third."""
    (tmp_path / "mine.py").write_text(
        "from qosnet.protocols import PathWeight\nclass Mine(PathWeight):\n"
        "    def prepend(self, arc, weight):\n"
        "        return [(1, 'text'), (2, 0), (1, 0)][arc.link]\n"
    )
    star = load({"links": [["hub", leaf] for leaf in "ABC"]})
    with pytest.raises(InputError, match=r"can order: TypeError: .*\(`prepend` is at line 3\)$"):
        plan_routes(star, f"{tmp_path / 'mine.py'}:Mine")


@pytest.mark.parametrize(
    ("body", "head", "message"),
    [
        ("pass", "; import no_such_thing", "failed to load at line 1: ModuleNotFoundError"),
        ("return (", "", r"failed to load: SyntaxError.*line 4"),
        ("pass\n    def __init__(self): pass", "", "cannot be made.*TypeError"),
        ("pass\nMine = 1", "", "has no subclass of qosnet.protocols.CallPolicy named 'Mine'"),
    ],
)
def test_a_file_that_gives_no_algorithm_is_refused_before_the_run(body, head, message, tmp_path):
    settings = with_plug_in("policy", body, tmp_path, head)
    with pytest.raises(InputError, match=message):
        run(EXAMPLES / "my-policy.yaml", backend="sim", settings=settings, out="out")
    assert not (tmp_path / "out").exists()


def test_a_property_that_raises_is_refused_before_the_run(tmp_path):
    settings = with_plug_in("weight", "pass\n    empty = property(lambda self: 1 / 0)", tmp_path)
    with pytest.raises(InputError, match="failed at line 5: ZeroDivisionError"):
        run(EXAMPLES / "my-weight.yaml", backend="sim", settings=settings)


def test_a_fault_in_a_switch_process_reads_the_same(tmp_path):
    settings = with_plug_in("policy", "return 1 / 0", tmp_path)
    wanted = r"died: \S+mine.py:Mine failed at line 4: ZeroDivisionError: division by zero$"
    with pytest.raises(EmulationError, match=wanted):
        run(EXAMPLES / "my-policy.yaml", backend="loopback", settings=settings)


def test_what_a_plug_in_prints_leaves_json_alone(tmp_path):
    settings = with_plug_in("weight", "print('weighing'); return weight + 1", tmp_path)
    (assignment,) = map("=".join, settings.items())
    done = qosnet("run", "ring:3", "--backend", "sim", "--json", "--set", assignment)
    assert json.loads(done.stdout)["passed"] and "weighing" in done.stderr
