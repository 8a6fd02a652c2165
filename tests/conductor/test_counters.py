"""What users' protocols count, and what others do not understand, reaches the summary."""

import pytest
from real_backends import Recorder, needs_mininet

from qosnet.emulation import Lab, run
from qosnet.emulation.backends.sim.network import VirtualNetwork
from qosnet.emulation.cli.verdict import print_summary
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.studies.sweep.cells import prepare
from qosnet.emulation.studies.sweep.measures import measures_of
from qosnet.emulation.studies.sweep.reader import read_sweep
from qosnet.topologies import InputError

PLUGIN = """
from qosnet.protocols import Message, Protocol

class Path(Message):
    pass

class Greeter(Protocol):
    messages = (Path,)
    counters = ("lives", "links", "never")

    def start(self):
        self.switch.count("lives")

    def neighbour_up(self, port):
        self.switch.count("links")
        self.switch.send(port, Path())

    def receive(self, port, message):
        pass
"""


@pytest.fixture
def scenario(tmp_path):
    """A and B greet each neighbour, and C does not understand."""
    (tmp_path / "mine.py").write_text(PLUGIN)
    return {
        "topology": {"links": [["A", "B"], ["B", "C"]]},
        "protocols": {"extra": [{"use": f"{tmp_path}/mine.py:Greeter", "nodes": ["A", "B"]}]},
    }


@pytest.mark.parametrize(
    "backend", ["sim", "loopback", pytest.param("mininet", marks=needs_mininet)]
)
async def test_counts_are_summed_over_switches_and_their_lives(scenario, backend, capsys):
    expect = ["protocols.greeter.links == 7", "messages.by_type.path == 7", "messages.bytes > 1kB"]
    expect += ["protocols.greeter.never == 0", "messages.unknown == 3"]
    async with Lab(scenario | {"expect": expect}, backend=backend) as lab:
        for node in "BC":
            await lab.fail(node)
            await lab.restore(node)
    summary = lab.result.summary
    assert summary["protocols"] == {"greeter": {"links": 7, "lives": 3, "never": 0}}
    assert summary["passed"], summary["expectations"]
    assert measures_of(summary)["protocols.greeter.lives"] == 3
    print_summary(summary, None)
    shown = capsys.readouterr().out
    assert "greeter: links 7, lives 3, never 0" in shown and "3 unknown" in shown


def test_a_run_without_such_protocols_says_nothing_of_them(capsys):
    summary = run("ring:3", backend="sim").summary
    print_summary(summary, None)
    shown = capsys.readouterr().out
    assert summary["protocols"] == {} and "counters" not in shown and "unknown" not in shown


def test_bytes_are_those_of_the_payloads_in_virtual_time():
    seen = Recorder()
    network = VirtualNetwork(read_scenario("ring:3").plan(capture=True), seen)
    for node in range(3):
        network.start(node)
    network.run(10**9)
    network.stop()
    assert network.statistics().bytes == sum(len(data) for *_, data in seen.datagrams) > 0


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("protocols.greeter.livs", "protocols.greeter.lives"),
        ("protocols.greter.lives", "protocols.greeter.lives"),
        ("messages.by_type.paths", "messages.by_type.path"),
    ],
)
def test_a_misspelt_key_is_refused_before_the_run(scenario, typed, meant):
    with pytest.raises(InputError, match=f"unknown key.*{meant}'"):
        read_scenario(scenario | {"expect": [f"{typed} == 0"]})


def test_a_run_folder_is_read_without_the_users_code(scenario, tmp_path):
    expect = ["protocols.greeter.lives == 3", "messages.by_type.path == 7"]
    folder = run(scenario | {"expect": expect}, backend="sim", out=tmp_path / "out").folder
    (folder / "mine.py").write_text("raise SystemExit")
    assert len(read_scenario(folder, check_plugins=False).expectations) == 2


def test_a_sweep_checks_a_counter_before_its_runs(scenario, tmp_path):
    def cells(measure):
        (tmp_path / "sweep.yaml").write_text(
            "scenario: {topology: 'ring:3'}\n"
            "vary: {protocols.extra: [null, 'mine.py:Greeter']}\n"
            f"plot: {measure}\n"
        )
        return prepare(read_sweep(tmp_path / "sweep.yaml"), lambda *_: None)

    assert [cell.error for cell in cells("protocols.greeter.lives")] == ["", ""]
    with pytest.raises(InputError, match=r"measures no.*protocols\.greeter\.lives"):
        cells("protocols.greeter.livs")
