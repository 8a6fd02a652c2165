"""The `qosnet_lab` fixture, in a project of a user's own."""

import re
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from real_backends import needs_mininet

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PLUGIN = PROJECT["entry-points"]["pytest11"]["qosnet"]

FAULTY = """
from qosnet.protocols import Protocol

class Nowhere(Protocol):
    def start(self):
        self.switch.set_routes(dict.fromkeys(range(3)))

class Raises(Protocol):
    def neighbour_down(self, port):
        1 / 0
"""
TESTS = """
import pytest, trio

async def test_audit(qosnet_lab):
    await qosnet_lab("ring:3", settings={"protocols.extra": ["faulty.py:Nowhere"]})

async def test_expectation(qosnet_lab):
    await qosnet_lab({"topology": "ring:3", "expect": ["calls.offered == 1"]})

async def test_assertion(qosnet_lab):
    lab = await qosnet_lab("ring:3", settings={"protocols.extra": ["faulty.py:Nowhere"]})
    assert lab.backend == "abacus"

@pytest.mark.qosnet_backends("sim", "loopback")
async def test_raises(qosnet_lab):
    lab = await qosnet_lab("ring:3", settings={"protocols.extra": ["faulty.py:Raises"]})
    await lab.fail("n0", "n1")

async def test_skips(qosnet_lab):
    await qosnet_lab("ring:3")
    pytest.skip("my own reason")

def test_plain(qosnet_lab):
    pass

class TestInAClass:
    async def test_two_labs(self, qosnet_lab, qosnet_backend):
        with trio.fail_after(60):
            first = await qosnet_lab("nets/pair.yaml", settings={"protocols.extra": [DV]})
        second = await qosnet_lab("ring:5", seed=2)
        assert len(await first.show("distance_vector")) == 2
        assert (await second.call("n0", "n2", rate="1Mbps")).accepted
        assert first.backend == qosnet_backend == "sim"

DV = "my_protocol.py:DistanceVector"
"""


@pytest.fixture
def project(pytester, monkeypatch):
    """Runs tests that lie in a folder below the working one, and gives each one's verdict."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    folder = pytester.mkdir("course")
    shutil.copy(ROOT / "examples" / "my_protocol.py", folder)
    (folder / "faulty.py").write_text(FAULTY)
    (folder / "nets").mkdir()
    (folder / "nets" / "pair.yaml").write_text("topology: {links: [[A, B]]}")

    def run(tests, *options):
        (folder / "test_mine.py").write_text(tests)
        options = ("-p", PLUGIN, "--strict-markers", "-Werror", "--junitxml=out.xml", *options)
        pytester.runpytest_subprocess(*options, timeout=120)
        return {
            case.get("name"): " ".join(f"{each.tag}: {each.get('message')}" for each in case)
            for case in ElementTree.parse(pytester.path / "out.xml").iter("testcase")
        }

    return run


@needs_mininet
def test_the_example_of_the_docs_passes_on_each_backend_asked_for(project):
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    example = re.search(r"## Tests with pytest.*?```python\n(.*?)```", page, re.DOTALL)[1]
    backends = ("sim", "loopback", "mininet")
    verdicts = project(example, *(f"--qosnet-backend={name}" for name in backends))
    assert verdicts == {f"test_routes_go_round_a_cut[{name}]": "" for name in backends}


@pytest.mark.parametrize("options", [(), ("-p", "pytest_trio.plugin", "-o", "trio_mode=true")])
def test_each_fault_fails_its_test_and_says_why(project, options):
    verdicts = project(TESTS, *options)
    expected = {
        "test_audit[sim]": "failure: .*the audit failed: unreachable_pairs: 6",
        "test_expectation[sim]": "failure: .*expected calls.offered == 1, but it is 0",
        "test_assertion[sim]": "failure: .*AssertionError.*assert 'sim' == 'abacus'",
        "test_raises[sim]": "failure: .*faulty.py.*line 10.*ZeroDivisionError",
        "test_raises[loopback]": "failure: .*faulty.py.*line 10.*ZeroDivisionError",
        "test_skips[sim]": "skipped",
        "test_plain[sim]": "error: .*must be an `async def`",
        "test_two_labs[sim]": "$",
    }
    assert verdicts.keys() == expected.keys()
    for name, pattern in expected.items():
        assert re.match(pattern, verdicts[name]), (name, verdicts[name])


def test_a_backend_that_cannot_run_here_is_skipped_with_the_reason(project):
    tests = """
import sys, pytest
sys.modules["mininet"] = None

@pytest.mark.qosnet_backends("mininet")
async def test_it(qosnet_lab):
    await qosnet_lab("ring:3")
"""
    (verdict,) = project(tests, "--qosnet-backend=sim").values()
    assert re.match(
        "skipped: the mininet backend cannot run here: .*(not installed|Linux)", verdict
    )


def test_other_tests_are_left_alone_and_load_next_to_nothing(project):
    tests = """
import sys

def test_it():
    loaded = [name for name in sys.modules if name.startswith(("qosnet.", "trio", "msgspec"))]
    assert len(loaded) == 3, loaded
"""
    assert project(tests) == {"test_it": ""}


def test_an_unknown_backend_is_a_usage_error(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    result = pytester.runpytest_subprocess("-p", PLUGIN, "--qosnet-backend=simm")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*unknown backend 'simm' (there are *sim*"])
