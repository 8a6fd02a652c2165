"""The tutorial's commands and the guide's examples, run as they stand in the docs."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from labs import user_in
from real_backends import needs_mininet
from scenarios import sim

DOCS = Path(__file__).parents[2] / "docs"
# What differs from run to run: measured times, and with them the width of a column.
_MEASURED = re.compile(r"(?<= in )[\d.]+ [mµun]?s\b|^ *\d+\.\d{6}")


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def plain(text):
    return [" ".join(_MEASURED.sub("", line).split()) for line in text.splitlines()]


def sessions():
    """The tutorial's commands before its part with real packets, and in it."""
    whole = "".join(blocks("guide/tutorial.md", "console"))
    cut = whole.index("$ qosnet example studio")
    return whole[:cut], whole[cut:]


@needs_mininet
@pytest.mark.alone
def test_the_tutorials_real_packets(tmp_path):
    def shapes(text):
        """Figures are measured, and a flow may add to its line."""
        return re.sub(r"[\d.]+( [mµ]?s\b)?", "#", " ".join(text.split()))

    delays = []
    with user_in(tmp_path) as user:
        for step in re.split(r"^\$ ", sessions()[1].replace("3s", "1s"), flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            done = user.run(*shlex.split(command)[1:], status=int(shown.startswith("rejected")))
            for line in shown.splitlines():
                assert shapes(line) in shapes(done.stdout + done.stderr), command
            delays += map(float, re.findall(r"delay ([\d.]+) ms", done.stderr))
    assert delays[0] > 2 * delays[1] >= 24


def test_the_tutorial_prints_what_it_shows(tmp_path):
    session, _ = sessions()
    steps = re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]
    assert len(steps) > 20
    with user_in(tmp_path) as user:
        for step in steps:
            command, _, shown = step.partition("\n")
            program, *words = shlex.split(command)
            if program == "qosnet":
                done = user.run(*words, status=1 if shown.startswith("rejected") else 0)
                printed = done.stdout + done.stderr
            else:
                printed = subprocess.check_output([program, *words], cwd=tmp_path, text=True)
            for line in set(plain(shown)) - {"..."}:
                assert line in plain(printed), f"{command}\n{printed}"
    assert ",rejected,bandwidth," in printed  # the answer to the last question
    assert os.path.getsize(tmp_path / "lecture/report.html")


async def test_the_python_example_passes():
    (example,) = blocks("guide/lab.md", "python")
    names = {}
    exec(example, names)
    await names["test_a_call_survives_a_cut"]()


def test_the_guides_own_network_runs_and_routes_by_weight():
    (network,) = blocks("guide/networks.md", "yaml")
    result = sim(yaml.safe_load(network), protocols={"best_effort": "igp"})
    assert result.passed
    # The way round is lighter in both directions, but its turn is prohibited from A.
    assert result.tables["best_effort"]["C"]["A"] == "B"
    assert result.tables["best_effort"]["A"]["C"] == "C"
