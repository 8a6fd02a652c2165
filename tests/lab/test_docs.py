"""The tutorial's commands and the guide's examples, run as they stand in the docs."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import yaml
from labs import user_in
from scenarios import sim

DOCS = Path(__file__).parents[2] / "docs"
# What differs from run to run: measured times, and with them the width of a column.
_MEASURED = re.compile(r"(?<= in )[\d.]+ [mµun]?s\b|^ *\d+\.\d{6}")


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def plain(text):
    return [" ".join(_MEASURED.sub("", line).split()) for line in text.splitlines()]


def test_the_tutorial_prints_what_it_shows(tmp_path):
    session = "".join(blocks("guide/tutorial.md", "console"))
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
