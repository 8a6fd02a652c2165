"""Plug-ins that never return, and those that only take their time."""

import json
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from labs import user_in
from scenarios import on_every_backend, qosnet
from sweeps import rows_of, run_sweep, wait_for, write_sweep

from qosnet.emulation import plan_routes, run
from qosnet.emulation.cli.example import EXAMPLES
from qosnet.emulation.core.errors import EmulationError
from qosnet.node.plugins import PluginError, load_admission
from qosnet.topologies import InputError, load

LOOP = "while True: pass"
KINDS = {
    "premium": ("PathWeight", "prepend"),
    "call_routing": ("CallPolicy", "route"),
    "predictor": ("Predictor", "allowance"),
    "admission": ("Admission", "admit"),
    "extra": ("Protocol", "neighbour_up"),
}
STOPPED = r"mine.py:Mine failed at line 4: it [\w ]+ for 0.\d s without returning\. If it needs"


@pytest.fixture(autouse=True)
def impatient(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QOSNET_PLUGIN_LIMIT", "0.1s")


@pytest.fixture
def mine(tmp_path):
    def write(key, *body, head="pass"):
        """The body starts at line 4."""
        base, method = KINDS[key]
        (tmp_path / "mine.py").write_text(
            f"import re, time; from qosnet.protocols import *; {head}\n"
            f"class Mine({base}):\n    def {method}(self, *given):\n"
            + "".join(f"        {line}\n" for line in body)
        )
        return f"{tmp_path / 'mine.py'}:Mine"

    return write


def one_call(**protocols):
    return {
        "topology": {"links": [["A", "B"]]},
        "protocols": protocols,
        "duration": "50ms",
        "events": [{"at": "0s", "call": {"from": "A", "to": "B", "rate": "1Mbps"}}],
    }


@pytest.mark.parametrize("key", KINDS)
def test_a_loop_of_any_kind_is_stopped_off_the_main_thread(key, mine):
    settings = {f"protocols.{key}": mine(key, LOOP)}
    scenario = EXAMPLES / ("my-predictor.yaml" if key == "predictor" else "my-policy.yaml")
    with ThreadPoolExecutor() as pool:
        done = pool.submit(run, scenario, backend="sim", settings=settings)
    with pytest.raises(EmulationError, match=STOPPED):
        done.result()


@on_every_backend
def test_a_loop_reads_the_same_on_every_backend(backend, mine):
    with pytest.raises(EmulationError, match=rf"^switch '?A'? died: \S+{STOPPED}"):
        run(one_call(admission=mine("admission", LOOP)), backend=backend)


def test_a_loop_at_import_is_refused_before_the_run(mine, tmp_path):
    text = mine("extra", "pass", head="[0 for _ in iter(int, 1) if 0]")
    with pytest.raises(InputError, match="failed to load at line 1: it computed for"):
        run(one_call(extra=[text]), backend="sim", out="out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("body", "what"),
    [
        (["time.sleep(1e6)"], "4: it waited for 0.3 s"),
        (["while True: time.sleep(0.001)"], "4: it waited for 0.3 s"),
        (["try:", f"  {LOOP}", "except BaseException: return True"], "5: it computed"),
        (["while True:", "  try:", f"    {LOOP}", "  except: pass"], "6: it computed"),
    ],
)
def test_sleeping_or_catching_everything_is_no_escape(body, what, mine):
    with pytest.raises(PluginError, match=f"failed at line {what}"):
        load_admission(mine("admission", *body)).admit(None)


def test_a_long_call_into_c_is_stopped_offline(mine):
    text = mine("premium", "re.match('(a+)+$', 'a' * 99 + 'b')")
    done = qosnet("route", "ring:3", "--algorithm", text)
    assert done.returncode == 2 and "failed at line 4: it computed for" in done.stderr


def test_c_code_that_heeds_no_signal_ends_the_command_and_shows_its_line(mine):
    text = mine("premium", "sum(iter(int, 1))")
    program = "from qosnet.node import watchdog as w; w._LAST_RESORT_S = 0.7\n"
    program += "from qosnet.emulation.cli.main import main; main()"
    command = [sys.executable, "-c", program, "route", "ring:3", "--algorithm", text]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == -signal.SIGPROF and 'mine.py", line 4 in prepend' in done.stderr


def test_a_loop_costs_a_sweep_one_run(mine, tmp_path):
    vary = {"protocols.admission": [mine("admission", LOOP), "none"]}
    run_sweep(write_sweep(tmp_path, scenario=one_call(), vary=vary), tmp_path / "out")
    stuck, plain = rows_of(tmp_path / "out")
    assert "at line 4: it computed for" in json.dumps(stuck) and plain["status"] == "passed"


def test_a_loop_leaves_nothing_of_a_lab(mine, tmp_path):
    setting = f"protocols.extra={mine('extra', LOOP)}"
    with user_in(tmp_path) as user:
        done = user.run("up", "ring:3", "--backend", "loopback", "--set", setting, status=3)
        assert re.search(STOPPED, done.stderr)
        wait_for(lambda: not user.processes())


def test_the_limit_is_for_each_call_and_can_be_lifted(mine, monkeypatch):
    text = mine(
        "admission",
        "end = time.thread_time() + given[0]",
        "while time.thread_time() < end: pass",
        "return True",
    )
    rule = load_admission(text)
    assert all(rule.admit(0.01) for _ in range(60))
    monkeypatch.setenv("QOSNET_PLUGIN_LIMIT", "off")
    assert load_admission(text).admit(0.6)


def test_a_bad_limit_is_refused(mine, monkeypatch):
    monkeypatch.setenv("QOSNET_PLUGIN_LIMIT", "soon")
    with pytest.raises(InputError, match="QOSNET_PLUGIN_LIMIT takes seconds"):
        plan_routes(load("ring:3"), mine("premium", "return 1"))


def test_the_watchdog_ends_with_the_last_plug_in(mine):
    program = f"""
import gc, threading
from qosnet.node.plugins import load_admission
rule = load_admission({mine("admission", "return True")!r})
watching = [each for each in threading.enumerate() if each.name == "watchdog"]
del rule
gc.collect()
watching[-1].join()
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_protocols_that_clash_are_refused_even_on_different_switches(tmp_path):
    for name in ("One", "Two"):
        (tmp_path / f"{name}.py").write_text(
            "from qosnet.protocols import Message, Protocol\nclass Probe(Message): pass\n"
            f"class {name}(Protocol):\n    messages = [Probe]\n"
        )
    extra = [{"use": "One.py:One", "nodes": ["A"]}, {"use": "Two.py:Two", "nodes": ["B"]}]
    wanted = r"Two.py:Two failed to load at line 2: \S+One.py:One has a message named 'probe'"
    with pytest.raises(InputError, match=wanted):
        run(one_call(extra=extra), backend="sim", out="out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match=r"no subclass of qosnet.protocols.Protocol named 'Probe'"):
        run(one_call(extra=["One.py:Probe"]), backend="sim")
