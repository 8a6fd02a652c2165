import json
import random

import pytest
from msgspec.structs import replace
from scenarios import qosnet

from qosnet.emulation.backends.sim.backend import SimBackend
from qosnet.emulation.cli.reproduce import reproduce
from qosnet.emulation.core.feature import TimedAction
from qosnet.emulation.runner.runs import conduct
from qosnet.emulation.studies.crankback_points import Sample, score
from qosnet.emulation.studies.crankback_trials import (
    NONE,
    Design,
    Trial,
    draw_calls,
    run_trials,
    scenario_of,
)
from qosnet.emulation.studies.intervals import ratio_interval
from qosnet.emulation.studies.pairing import Outcome, outcomes_of
from qosnet.topologies import InputError

NETWORK = ("hierarchy:4x4x3", 2, "plain", "average", 0.3)


def test_a_predictor_changed_in_place_acts_as_in_a_run_of_its_own():
    designs = [NONE, Design("decay3", 1.5), Design("conv", None, 0.05)]
    found = run_trials(*NETWORK, [Trial(1.1, design) for design in designs], 40)
    assert len({tuple(outcomes.values()) for outcomes in found.values()}) == 3
    scenario = scenario_of(*NETWORK)
    calls = draw_calls(scenario, 1.1, 40)
    events = tuple(TimedAction(n * 10**9, call) for n, call in enumerate(calls))
    for design in designs:
        given = {key: value for key, value in design._asdict().items() if value}
        settings = replace(scenario.settings, **given)
        own = replace(scenario, settings=settings, events=events, duration=40 * 10**9)
        assert outcomes_of(conduct(own, SimBackend).calls, 0) == found[Trial(1.1, design)]


def test_a_lost_call_is_no_gain():
    def outcomes(*pairs):
        return {str(number): Outcome(*pair) for number, pair in enumerate(pairs)}

    without = outcomes((True, 10), (True, 6), (False, 4), (True, 30), (False, 8))
    predicting = outcomes((True, 7), (True, 8), (False, 2), (False, 0), (True, 5))
    found = score([Sample.of(without, predicting)])
    assert (found.cpg.value, found.fpl.value) == (100 * 5 / 20, 100 * 2 / 20)
    assert (found.lost.value, found.gained.value, found.accepted.value) == (20, 20, 60)


def test_the_interval_of_a_ratio_covers_the_truth_19_times_in_20():
    rng, covered = random.Random(1), 0
    for _ in range(1000):
        wholes = [rng.uniform(50, 150) for _ in range(12)]
        ratio, error = ratio_interval([(whole * rng.gauss(0.3, 0.1), whole) for whole in wholes])
        covered += abs(ratio - 0.3) <= error
    assert 925 <= covered <= 970


def test_the_command_gives_tables_figures_and_claims(tmp_path):
    done = qosnet("reproduce", "crankback", "--quick", "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    findings = json.loads(done.stdout)
    assert {path.name for path in tmp_path.iterdir()} == {*findings["files"], "findings.json"}
    assert {"points.csv", "figure-11.png", "figure-11.pdf"} <= set(findings["files"])
    for name in ("designs", "designs-equal", "designs-equal-two-links"):
        first, *others = findings["tables"][name]
        assert first["cpg"] == first["fpl"] == first["lost"] == first["gained"] == 0
        assert ("learn", "mesh") in {(row["crankback"], row["aggregation"]) for row in others}
        for row in (row for row in others if row["slack"] == first["slack"]):
            assert row["accepted"] == pytest.approx(first["accepted"] - row["lost"] + row["gained"])
    # Two networks decide nothing, but for what one lost call refutes.
    assert [claim["holds"] for claim in findings["claims"]] == 2 * [*5 * [None], False]
    with pytest.raises(InputError, match="is not empty"):
        reproduce("crankback", quick=True, out=tmp_path)


def test_an_unknown_study_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'crankback'"):
        reproduce("crankbak")
