"""Plug-ins' parameters, from a scenario, `--set` or a sweep to the instance in a switch."""

import json
import shutil

import pytest
from msgspec.structs import replace
from scenarios import qosnet
from sweeps import rows_of, run_sweep

from qosnet.emulation import plan_call, plan_routes, run
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.scenario.overrides import parse_assignments
from qosnet.node.plugins import load_algorithms
from qosnet.topologies import InputError, load

MINE = """
from __future__ import annotations
from dataclasses import dataclass
from typing import ClassVar
from qosnet.protocols import Admission, CallPolicy, PathWeight, Predictor
from qosnet.protocols.core.units import Duration, Rate, Size

class Every(Admission):
    on: bool = False
    count: int = 1
    kept: float = 0.5
    word: str = "x"
    period: Duration = 0
    floor: Rate | None = None
    Room: Size = 0
    fixed: ClassVar[int] = 3
    seen: dict[int, Unknown]

    def __init__(self):
        self.kept_at_first = self.kept

    def admit(self, request):
        return True

class Limit(Admission):
    most: Rate

    def admit(self, request):
        return request.rate <= self.most

@dataclass
class Data(Every):
    kept: float = 0.5

class Released(Predictor):
    asked: int
    tolerance: float = 3

    def allowance(self, quota, route, position):
        self.asked = 1
        return quota

class Avoid(CallPolicy):
    node: str

    def route(self, graph, request):
        cost = lambda arc: None if graph.names[arc.head] == self.node else 1
        return self.cheapest(graph, request, cost)

class Shun(PathWeight):
    below: Rate = 0

    def prepend(self, arc, weight):
        return weight + (100 if arc.capacity < self.below else 1)
"""


@pytest.fixture(autouse=True)
def beside_the_file(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(protocols, *assignments):
    with open("s.yaml", "w") as file:
        file.write(f"topology: {{links: [[A, B], [B, C]]}}\nprotocols: {protocols}\n")
    return read_scenario("s.yaml", settings=parse_assignments(assignments))


def admission(protocols, *assignments):
    return load_algorithms(read(protocols, *assignments).settings).admission


def test_each_type_is_read_as_people_type_it_and_set_before_init():
    text = "mine.py:Every,on=yes,count=-3,kept=20%,word=a,b,period=100ms, floor=2Mbps,Room=1kB"
    made = admission(f"{{admission: '{text}'}}")
    assert (made.on, made.count, made.kept_at_first, made.word) == (True, -3, 0.2, "a,b")
    assert (made.period, made.floor, made.Room) == (10**8, 2 * 10**6, 1000)
    assert admission("{admission: mine.py:Every}").kept_at_first == 0.5
    assert admission("{admission: 'mine.py:Data,kept=0.1'}").kept == 0.1


def test_commas_survive_yaml_flow_style():
    made = admission("{admission: mine.py:Every,kept=0.2,count=4, premium: sp}")
    assert (made.kept, made.count) == (0.2, 4)


def test_annotations_of_a_released_plug_in_are_not_required_parameters():
    assert read("{predictor: mine.py:Released}")


@pytest.mark.parametrize(
    ("protocols", "assignment", "message"),
    [
        ("{admission: 'mine.py:Every,kep=1'}", "", "no parameter 'kep': its parameters are on, c"),
        ("{admission: 'mine.py:Every,fixed=1'}", "", "no parameter 'fixed'"),
        ("{admission: 'mine.py:Every,kept=1,kept=1'}", "", "'kept' is given twice"),
        ("{admission: 'mine.py:Every,kept'}", "", "is no parameter: write Every,name=value"),
        ("{admission: 'mine.py:Every,count=1.5'}", "", "parameter count: expected a whole"),
        ("{admission: 'mine.py:Every,on=2'}", "", "parameter on: expected true or false"),
        ("{admission: 'mine.py:Every,kept=nan'}", "", "parameter kept: .* not a finite"),
        ("{admission: 'mine.py:Every,period=5'}", "", "parameter period: .* has no unit"),
        ("{admission: mine.py:Limit}", "", "s.yaml:2: .* needs a value for 'most'"),
        ("{predictor: 'mine.py:Released,tolerance=2'}", "", "no parameter 'tolerance'"),
        ("{predictor: conv,threshold=0.9}", "", "'conv' is built in, and takes no parameters"),
        ("{premium: sp}", "protocols.premium.x=1", "'sp' is built in, and takes no parameters"),
        ("{}", "protocols.admission.x=1", "--set protocols.admission.x: no plug-in is named"),
        ("{admission: mine.py:Every}", "protocols.admission.x=1", "^--set .* no parameter 'x'"),
        ("{admission: mine.py:Every}", "protocols.admission.on=[1]", "expected a single value"),
    ],
)
def test_a_bad_parameter_is_refused(protocols, assignment, message):
    with pytest.raises(InputError, match=message):
        read(protocols, *filter(None, [assignment]))


def test_set_changes_one_parameter_whatever_the_order():
    given = "{admission: 'mine.py:Every,kept=0.1,count=7'}"
    made = admission(given, "protocols.admission.kept=0.3", 'protocols.admission.word=a,on="')
    assert (made.kept, made.count, made.word, made.on) == (0.3, 7, 'a,on="', False)
    assert admission(given, "protocols.admission.kept=").kept == 0.5
    made = admission(given, "protocols.admission.kept=0.3", "protocols.admission=mine.py:Every")
    assert (made.kept, made.count) == (0.3, 1)


def two_calls(**protocols):
    calls = [{"from": "A", "to": "B", "rate": rate} for rate in ("1Mbps", "3Mbps")]
    return {
        "topology": {"links": [["A", "B"]]},
        "protocols": protocols,
        "duration": "100ms",
        "events": [{"at": "0s", "call": call} for call in calls],
    }


def test_a_folder_keeps_the_parameters_of_a_file_with_an_awkward_path(tmp_path):
    (tmp_path / "a,b=c:d").mkdir()
    shutil.move("mine.py", "a,b=c:d/m,x=1:y.py")
    scenario = two_calls(admission="a,b=c:d/m,x=1:y.py:Limit,most=9Mbps")
    first = run(scenario, backend="sim", out="one", settings={"protocols.admission.most": "2Mbps"})
    shutil.rmtree("a,b=c:d")
    shutil.move("one", "two")
    again = run("two", backend="sim")
    assert first.summary["calls"]["accepted"] == again.summary["calls"]["accepted"] == 1


@pytest.mark.parametrize(
    "vary",
    [
        "{protocols.admission.most: [0, 2Mbps, 5Mbps]}",
        "{protocols.admission: [mine.py:Limit,most=0, mine.py:Limit,most=2Mbps, none]}",
    ],
)
def test_a_sweep_varies_a_parameter_or_the_whole_text(vary, tmp_path):
    scenario = json.dumps(two_calls(admission="mine.py:Limit,most=1bps"))
    (path := tmp_path / "sweep.yaml").write_text(
        f"scenario: {scenario}\nvary: {vary}\nplot: false\nbaseline: {{protocols.admission: none}}"
    )
    assert run_sweep(path, tmp_path / "out") == 0
    assert [row["calls.accepted"] for row in rows_of(tmp_path / "out")][:3] == ["0", "1", "2"]


def test_offline_routes_take_parameters(tmp_path):
    (tmp_path / "t.yaml").write_text(
        "links: [{endpoints: [A, B], capacity: 1Mbps}, [A, C], [C, B]]\ndefaults: {capacity: 1Gbps}"
    )
    assert plan_routes(load("t.yaml"), "mine.py:Shun").path("A", "B") == ["A", "B"]
    assert plan_routes(load("t.yaml"), "mine.py:Shun,below=2Mbps").path("A", "B") == list("ACB")
    done = qosnet("route", "t.yaml", "--algorithm", "mine.py:Shun,belw=2Mbps")
    assert done.returncode and "its parameters are below" in " ".join(done.stderr.split())
    with pytest.raises(InputError, match="sp,x=1"):
        plan_routes(load("t.yaml"), "sp,x=1")


def test_an_offline_call_takes_a_policy_with_parameters():
    for avoided, through in (("n1", "n3"), ("n3", "n1")):
        policy = f"mine.py:Avoid,node={avoided}"
        plan = plan_call(load("ring:4"), "n0", "n2", rate="1Mbps", policy=policy)
        assert plan.path == ["n0", through, "n2"]
    done = qosnet("path", "line:3", "n0", "n2", "--rate=1Mbps", "--policy=mine.py:Avoid,node=n1")
    assert done.returncode == 1 and "n2: policy." in done.stdout


def test_set_reaches_a_parameter_of_each_kind():
    with open("mine.py", "a") as file:
        file.write(
            "from qosnet.protocols import Protocol\n"
            "class Probe(Protocol):\n    period: Duration = 0\n"
            "class Guess(Released):\n    luck: float = 0\n"
        )
    scenario = read(
        "{premium: mine.py:Shun, call_routing: mine.py:Avoid, predictor: mine.py:Guess,"
        " extra: [mine.py:Probe]}",
        "protocols.premium.below=1kbps",
        "protocols.call_routing.node=B",
        "protocols.predictor.luck=5%",
        "protocols.extra.0.period=1ms",
    )
    made = load_algorithms(replace(scenario.settings, extra=scenario.extra[0]))
    assert (made.premium.below, made.policy.node, made.predictor.luck) == (1000, "B", 0.05)
    assert made.extra[0].protocol.period == 10**6
