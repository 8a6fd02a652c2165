"""The rows of `sweep`, a second backend, and the words on plots."""

import pytest
from sweeps import LOADED, write_sweep

from qosnet.emulation import EmulationError, run, sweep
from qosnet.emulation.studies.findings import Figure, Panel, Series
from qosnet.emulation.studies.plots import compose
from qosnet.emulation.studies.sweep import running
from qosnet.emulation.studies.sweep.figures import figure_of
from qosnet.topologies import InputError

CALLS = {"per_second": 60, "hold": "200ms"}
SCENARIO = LOADED | {
    "duration": "2s",
    "load": [
        {"calls": CALLS | {"class": "thin", "rate": "5Mbps"}},
        {"calls": CALLS | {"class": "wide", "rate": "15Mbps"}},
    ],
}
KEYS = {
    "scenario": SCENARIO,
    "backend": "model",
    "vary": {"load_factor": ["100%", "150%"], "timers.advertise_period": ["500ms"]},
    "rerun": {"backend": "sim", "at": {"load_factor": ["150.0%"]}},
}


def test_rows_have_numbers_and_a_rerun_is_drawn_over_the_curve(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        running, "figure_of", lambda *a: figures.append(figure_of(*a)) or figures[-1]
    )
    plot = {"x": "load_factor", "y": "classes.*.blocking", "labels": {"wide": "Video"}}
    path = write_sweep(tmp_path, **KEYS, plot=plot)
    rows = sweep(path, out=tmp_path / "out", jobs=1)
    settings = [(r["backend"], r["load_factor"], r["timers.advertise_period"]) for r in rows]
    assert settings == [("model", 1, 0.5), ("model", 1.5, 0.5), ("sim", 1.5, 0.5)]
    alone = SCENARIO | {"load_factor": 1.5, "timers": {"advertise_period": "500ms"}}
    for row in rows[1:]:
        classes = run(alone, backend=row["backend"]).summary["classes"]
        assert row["classes.wide.blocking"] == classes["wide"]["blocking"] > 0

    ((panel,),) = [figure.panels for figure in figures]
    drawn = {series.label: series for series in panel.series}
    assert drawn["Video"].y == [row["classes.wide.blocking"] for row in rows[:2]]
    (point,) = [s for s in panel.series if s.colour == drawn["Video"].colour and s.style != "line"]
    assert (point.x, point.y) == ([150], [rows[2]["classes.wide.blocking"]])
    assert panel.log_y and (tmp_path / "out/plot.pdf").exists()


def test_a_rerun_of_a_point_that_is_not_swept_is_refused():
    with pytest.raises(InputError, match="200%"):
        sweep(KEYS | {"rerun": {"backend": "sim", "at": {"load_factor": ["200%"]}}})


@pytest.mark.parametrize(
    ("measure", "error", "words"),
    [
        ("classes.wdie.blocking", InputError, "no call has the class 'wdie'; did you mean 'wide'"),
        ("calls.setup_p50_s", EmulationError, "needs switches"),
        ("messages.datagrams", EmulationError, "needs switches"),
    ],
)
def test_a_plot_that_would_be_empty_is_refused_before_the_runs(measure, error, words, tmp_path):
    with pytest.raises(error, match=words):
        sweep(KEYS | {"plot": measure}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_panels_on_one_log_scale_show_every_point():
    values = [0.01, 0.02], [1e-5, 0.9], [0.1, 0.2]
    panels = [Panel("", "", "", [Series("", [3, 30], y)], True, True) for y in values]
    for axes in compose(Figure("f", panels, 3, "row")).axes:
        low, high = axes.get_ylim()
        assert 1e-6 < low < 1e-5 and 0.9 < high < 3
        assert list(axes.get_xticks()) == [3, 30]


def test_a_sweep_says_once_what_its_runs_would_note():
    keys = {"scenario": SCENARIO, "backend": "model", "seeds": 2}
    with pytest.warns(RuntimeWarning) as caught:
        sweep(keys | {"set": {"timers.setup": "1s", "load.0.calls.count": 10**4}}, jobs=1)
    said = [str(each.message) for each in caught]
    assert said.count("timers.setup: no effect on model; use --backend sim") == 1
    assert any(text.startswith("load 0 is cut short at 2 s") for text in said)
    assert caught[0].filename == __file__
