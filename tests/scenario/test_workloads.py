"""Holding times, rate mixes, profiles, counts and files of calls."""

import codecs
import random
from itertools import islice

import pytest
from scipy import stats

from qosnet.emulation import run
from qosnet.emulation.features.calls import call_file
from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies import InputError

CALLS = {"per_second": 100, "rate": "1Mbps", "hold": "1s"}


def drawn(first=4000, top=None, **keys):
    scenario = read_scenario(
        {"topology": "ring:4", "load": [{"calls": CALLS | keys}]} | (top or {})
    )
    return list(islice(scenario.workloads[0].workload.actions(random.Random(1), "L0-"), first))


@pytest.mark.parametrize(
    ("hold", "law"),
    [
        ({"exponential": "3s"}, stats.expon(scale=3)),
        ({"pareto": 1.5, "mean": "180s"}, stats.pareto(1.5, scale=60)),
        ({"lognormal": 2, "mean": "10s"}, stats.lognorm(2, scale=10 / stats.lognorm(2).mean())),
    ],
)
def test_holding_times_follow_their_law_and_leave_the_other_draws_alone(hold, law):
    calls = drawn(hold=hold)
    assert stats.kstest([call.hold / 1e9 for _, call in calls], law.cdf).pvalue > 0.01
    assert [(t, c.source) for t, c in calls] == [(t, c.source) for t, c in drawn()]


def test_mixes_follow_their_weights_and_count_in_the_utilisation(tmp_path):
    (tmp_path / "holds.csv").write_text("hold (s)\n1\n1\n1\n5\n")
    keys = {"rate": {"1Mbps": "75%", "5Mbps": "25%"}, "hold": {"empirical": tmp_path / "holds.csv"}}
    calls = drawn(**keys)
    for key, large in (("rate", 5 * 10**6), ("hold", 5 * 10**9)):
        assert sum(getattr(c, key) == large for _, c in calls) == pytest.approx(1000, rel=0.08)
    load = [{"calls": keys | {"utilisation": "50%"}}]
    scenario = read_scenario({"topology": "line:2", "capacity": "100Mbps", "load": load})
    assert scenario.workloads[0].workload.per_second == pytest.approx(100e6 / (2e6 * 2))


@pytest.mark.parametrize(
    ("profile", "wanted"),
    [
        ({"steps": {"0s": "50%", "10s": 0, "20s": 2}}, [500, 0, 2000, 2000]),
        ({"ramps": {"0s": 0, "20s": 2}}, [500, 1500, 2000, 2000]),
        ({"ramps": {"0s": 0, "20s": 2}, "repeat": "40s"}, [500, 1500, 1500, 500, 500]),
        ({"steps": {"0s": 1, "10s": 0}, "repeat": "20s"}, [1000, 0, 1000, 0]),
        ({"steps": {"0s": 1, "10s": 0}}, [1000, 0, 0]),
    ],
)
def test_a_load_varies_in_time(profile, wanted):
    tens = [time // 10**10 for time, _ in drawn(6000, profile=profile)]
    assert [tens.count(n) for n in range(len(wanted))] == pytest.approx(wanted, rel=0.12)


def test_one_knob_scales_every_load_and_a_count_ends_the_scenario(tmp_path):
    plain, doubled = drawn(100), drawn(100, top={"load_factor": "200%"})
    assert doubled[-1][0] == pytest.approx(plain[-1][0] / 2)
    scenario = {"topology": "ring:4", "load": [{"calls": CALLS | {"count": 77}, "start": "20s"}]}
    result = run(scenario, backend="sim", out=tmp_path / "run")
    last = max(row["offered_s"] for row in result.calls)
    assert len(result.calls) == 77 and result.summary["duration_s"] == pytest.approx(last)
    assert run(tmp_path / "run", backend="model", seed=5).summary["calls"]["offered"] == 77
    assert "cut short" in read_scenario(scenario | {"duration": "20.1s"}).topology.notes[-1]


def from_file(path, backend="model", **keys):
    return run({"topology": "ring:4", "load": [{"calls": {"file": path, **keys}}]}, backend=backend)


PLAIN = "at,from,to,rate,hold,class\n2.5s,n1,n2,2Mbps,1s,b\n1s,n0,n2,1Mbps,,a\n"


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.encode(),
        codecs.BOM_UTF8 + PLAIN.replace("\n", "\r\n").encode() + b",,,,,\r\n",
        PLAIN.replace(",", "\t").encode("utf-16"),
        ("sep=;\nCalls für Ø\n" + PLAIN.replace(",", " ; ").replace(".", ",")).encode("cp1252"),
        b'# Time (s),Source,Destination,"Rate [Mbps]",hold_s,Class\r'
        b"2.5,n1,n2,2,1,b\r\r1,n0,n2,1,,a",
    ],
)
def test_a_file_of_calls_is_read_however_it_was_saved(saved, tmp_path):
    (tmp_path / "calls.csv").write_bytes(saved)
    keys = ("id", "offered_s", "source", "requested_bps", "hold_s", "class")
    assert sorted(
        [row[key] for key in keys] for row in from_file(tmp_path / "calls.csv").calls
    ) == [
        ["L0-1", 1, "n0", 1e6, None, "a"],
        ["L0-2", 2.5, "n1", 2e6, 1, "b"],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN + "3s,n0,n9,1Mbps\n", r"calls.csv:4: to: unknown node 'n9'"),
        (PLAIN + "\n3,n0,n1,1Mbps\n", r"calls.csv:5: at: '3' has no unit"),
        (PLAIN + "3s,n0,n1\n", r"calls.csv:4: rate: is empty"),
        (PLAIN + "3s,n0,n1,1Mbps,1s,a b\n", r"calls.csv:4: class"),
        (PLAIN + "3,5s,n0,n1,1Mbps,1s,a\n", r"calls.csv:4: this row has 7 cells"),
        (PLAIN.replace("class", "clas"), r"calls.csv:1: a call has no 'clas'.*class"),
        (PLAIN + "#N/A,n0,n1,1Mbps,1s,a\n", r"calls.csv:4: at: '#N/A' is not a time"),
        ("at,from,to,rate\n0,n0,n1,3\n", r"calls.csv:2: rate: .* like 'rate \(Mbps\)'"),
        ("at_s;from;to;rate_bps\n1.500;n0;n1;3\n", r"calls.csv:2: at: '1.500' is ambiguous"),
        (PLAIN.replace("hold", "holds"), r"calls.csv:1: a call has no 'holds'"),
        ("1s,n0,n1,1Mbps\n", "has no header"),
        ("at,from,to,rate\n", "holds no call"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(text, words, tmp_path):
    (tmp_path / "calls.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        from_file(tmp_path / "calls.csv")


@pytest.mark.parametrize("backend", ["sim", "model"])
def test_a_runs_calls_replay_as_they_were_and_the_replay_keeps_its_file(
    backend, tmp_path, monkeypatch
):
    monkeypatch.setattr(call_file, "_SORTED_AT_ONCE", 16)
    terms = {"burst": "9kB", "slack": 1.2, "rate": "5Mbps..300Mbps", "class": "x", "priority": 3}
    load = [{"calls": CALLS | terms | {"count": 100}}]
    first = run({"topology": "ring:4", "load": load}, backend=backend, out=tmp_path / "first")
    replay = {"topology": "ring:4", "load": [{"calls": {"file": tmp_path / "first/calls.csv"}}]}
    assert run(replay, backend=backend, out=tmp_path / "second").calls == first.calls
    (tmp_path / "first/calls.csv").unlink()
    assert len(run(tmp_path / "second", backend="model").calls) == 100
    assert 0 < first.summary["calls"]["rejected"] < 100


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"hold": {"pareto": 1, "mean": "1s"}}, "above 1"),
        ({"hold": {"pareto": 2}}, "mean"),
        ({"hold": {"fixed": "1s", "mean": "1s"}}, "goes with pareto"),
        ({"rate": {"1Mbps": "50%", "2Mbps": "20%"}}, "70%"),
        ({"profile": {"steps": {"1s": 1}}}, "begin at 0s"),
        ({"count": 0}, "count"),
    ],
)
def test_a_bad_load_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        drawn(**keys)


@pytest.mark.parametrize(
    "rows",
    [
        "1,250;n0;n1;1.200\n2,5;n0;n1;1 200",
        "1.250;n0;n1;1,200\n2.5;n0;n1;1200",
        "1,250 s;n0;n1;1.200 kbps\n# gone; for; now; at least\n2,5 s;n0;n1;1'200",
    ],
)
def test_three_digits_after_a_mark_are_read_as_the_other_figures_are(rows, tmp_path):
    (tmp_path / "calls.csv").write_text(f"at (s);from;to;rate (kbps)\n{rows}\n")
    calls = from_file(tmp_path / "calls.csv").calls
    found = [(row["offered_s"], row["requested_bps"]) for row in calls]
    assert found == [(1.25, 1_200_000), (2.5, 1_200_000)]


def test_what_a_file_gives_in_vain_is_noted(tmp_path):
    (tmp_path / "calls.csv").write_text("at,from,to,rate,hold,Remarks\n1s,n0,n1,1Mbps,1s,late\n")
    load = [{"calls": {"file": tmp_path / "calls.csv", "count": 2}}]
    *_, column, count = read_scenario({"topology": "ring:4", "load": load}).topology.notes
    assert "'remarks' is not used" in column and "`count` is 2, but it holds only 1" in count


def test_a_file_is_checked_again_only_if_it_or_its_network_changes(tmp_path):
    def read(topology="ring:4", **keys):
        load = [{"calls": {"file": tmp_path / "calls.csv"}}]
        scenario = read_scenario({"topology": topology, "load": load} | keys)
        assert scenario.classes == {"a", "b"}
        return scenario.workloads[0].workload.calls

    (tmp_path / "calls.csv").write_text(PLAIN)
    assert read() is read(load_factor=2, protocols={"call_routing": "widest"})
    with pytest.raises(InputError, match="n2"):
        read("line:2")
    (tmp_path / "calls.csv").write_text(PLAIN.replace("2.5s", "3.5s"))
    assert read().last == 3_500_000_000
