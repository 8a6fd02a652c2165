"""What a report holds, against the run's other files."""

import base64
import json
import shutil
from collections import Counter

import pytest
from reports import SCENARIO, run_into, runs_in
from scenarios import qosnet

from qosnet.emulation import Lab
from qosnet.emulation.core.sheets import read_sheet
from qosnet.emulation.results import forwarding
from qosnet.emulation.results.calls import read_calls
from qosnet.emulation.view import calls, trees
from qosnet.emulation.view.page import write_comparison, write_report
from qosnet.topologies.text.errors import InputError

BUSY = {
    "topology": "grid:3x3",
    "capacity": "20Mbps..300Mbps",
    "duration": "3s",
    "events": [
        {"at": "0.1s", "call": {"id": "named", "from": "n0", "to": "n8", "rate": "1Mbps"}},
        {"at": "0.5s", "impair": {"link": "all", "loss": "3%"}},
        {"at": "1s", "fail": {"link": ["n1", "n2"]}},
        {"at": "2s", "fail": {"node": "n2"}},
    ],
    "load": [{"calls": {"per_second": 100, "rate": "10Mbps", "hold": "0.7s", "slack": 2}}],
}


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    return run_into(tmp_path_factory.mktemp("busy"), BUSY)


@pytest.fixture(scope="module")
def shown(busy):
    return runs_in(busy / "report.html")[0]


@pytest.fixture
def copy(busy, tmp_path):
    return shutil.copytree(busy, tmp_path / "copy")


def test_each_attempt_is_told_as_in_calls_csv(busy, shown):
    names = [node["name"] for node in shown["nodes"]]
    told = {
        (call["id"], a["number"]): (
            *(a["outcome"], a["cause"], [names[node] for node in a["path"]], a["links"]),
            *(a["start"], a["end"], a["crankbacks"], a["delay_bound"]),
        )
        for call in shown["calls"]
        for a in call["attempts"]
    }
    assert told == {
        (row["id"], row["attempt"]): (
            *(row["outcome"], row["cause"] or row["end_cause"], row["path"], row["links"]),
            *(row["start_s"], row["end_s"], row["crankbacks"], row["delay_bound_s"]),
        )
        for row in read_calls(busy / "calls.csv")
    }
    assert {"link_down", "source_down", "normal"} <= {entry[1] for entry in told.values()}


def test_ladders_are_on_the_clock_of_calls_csv_and_hold_every_signalling_hop(busy, shown):
    # Later, a message that has arrived may wait for a lost one before it.
    undisturbed = [c for c in shown["calls"] if (c["attempts"][-1]["start"] or 9) < 0.5]
    assert len(undisturbed) > 20
    for call in undisturbed:
        (attempt,) = call["attempts"]
        rungs = [rung for rung in call["rungs"] if rung[7] != "repeat"]
        hops = [rung for rung in rungs if rung[4] == "setup" or rung[7] == "crankback"]
        assert len(hops) == attempt["signalling_hops"]
        arrival = [rung[0] for rung in rungs if rung[4] == "connect"][-1]
        assert arrival == pytest.approx(attempt["start"], abs=1e-6)


def test_link_loads_add_up_to_the_means_of_links_csv(busy, shown):
    cells, directions = base64.b64decode(shown["loads"]), 2 * len(shown["links"])
    frames = round(shown["frames"] * 3 / shown["end"])  # links.csv stops with the load
    for row in read_sheet(busy / "links.csv"):
        link = int(row["link"])
        backwards = shown["nodes"][shown["links"][link]["a"]]["name"] != row["from"]
        column = cells[2 * link + backwards :: directions][:frames]
        share = int(row["mean_reserved_bps"]) / int(row["capacity_bps"])
        assert sum(column) / frames / 240 == pytest.approx(share, abs=0.006)


def test_charts_count_what_the_summary_counts(busy, shown):
    summary = json.loads((busy / "summary.json").read_text())
    causes = {cause.replace(" ", "_"): count for cause, count in shown["charts"]["rejections"]}
    assert causes == summary["calls"]["rejected_by_cause"]
    median = next(time for time, share in shown["charts"]["setup"] if share >= 0.5)
    assert median == pytest.approx(summary["calls"]["setup_p50_s"], rel=0.01)


def next_hops(run, kind):
    names = [node["name"] for node in run["nodes"]]
    found = {}
    for destination, both in run["trees"].items():
        for node, code in enumerate(both[kind]):
            links = [link for link in run["links"] if node in (link["a"], link["b"])]
            if code != "#":
                link = links[ord(code) - ord("#") - 1]
                hop = names[link["a"] + link["b"] - node]
                found.setdefault(names[node], {})[names[int(destination)]] = hop
    return found


def test_trees_are_the_tables(busy, shown):
    recorded = json.loads((busy / "tables.json").read_text())
    assert recorded["premium"] != recorded["best_effort"]
    assert [next_hops(shown, 0), next_hops(shown, 1)] == [recorded[k] for k in forwarding.CLASSES]


def test_trees_follow_routes_to_whole_groups(tmp_path, monkeypatch):
    expanded = run_into(tmp_path / "expanded")
    monkeypatch.setattr(forwarding, "_MOST_EXPANDED", 0)
    grouped = run_into(tmp_path / "grouped")
    assert "groups" in json.loads((grouped / "tables.json").read_text())
    first, second = (runs_in(f / "report.html")[0]["trees"] for f in (expanded, grouped))
    assert first == second


def test_a_large_run_is_sampled_and_says_so(copy, shown, monkeypatch):
    monkeypatch.setattr(calls, "_SAMPLE", 20)
    monkeypatch.setattr(trees, "_MAX_ENTRIES", 30)
    (small,) = runs_in(write_report(copy))
    kept = {call["id"] for call in small["calls"]}
    assert len(kept) == 20 and "named" in kept and len(small["trees"]) == 3
    outcomes = Counter(call["attempts"][0]["outcome"] for call in small["calls"])
    assert min(outcomes["accepted"], outcomes["rejected"]) >= 3
    assert f"20 of {len(shown['calls'])} calls" in " ".join(small["notes"])
    assert "3 of 9 destinations" in " ".join(small["notes"])
    assert all(small[key] == shown[key] for key in ("charts", "figures", "loads", "in_progress"))

    left_out = next(call["id"] for call in shown["calls"] if call["id"] not in kept)
    (pinned,) = runs_in(write_report(copy, pinned=[left_out]))
    assert left_out in {call["id"] for call in pinned["calls"]}

    other = run_into(copy.parent / "other", BUSY, capacity="30Mbps")
    first, second = runs_in(write_comparison([copy, other], copy / "both.html"))
    assert {call["id"] for call in first["calls"]} <= {call["id"] for call in second["calls"]}


def test_the_same_run_gives_the_same_page(copy, tmp_path):
    again = run_into(tmp_path / "again" / "copy", BUSY)
    assert write_report(copy).read_bytes() == (again / "report.html").read_bytes()


@pytest.mark.parametrize("share", [0, 0.0001, 0.3, 0.7])
def test_a_run_that_was_killed(copy, share):
    for name in ("summary.json", "tables.json"):
        (copy / name).unlink()
    for name in ("events.jsonl", "calls.csv", "bursts.csv", "trace.pcapng"):
        data = (copy / name).read_bytes()
        (copy / name).write_bytes(data[: int(len(data) * share)])
    (run,) = runs_in(write_report(copy))
    assert run["verdict"] == "unfinished" and not run["trees"]
    if share > 0.1:
        assert 0 < run["end"] < 3 and dict(run["charts"]["messages"])["setup"] > 0
        assert any(a["start"] and not a["end"] for call in run["calls"] for a in call["attempts"])
        assert run["figures"][0]["label"] == "Calls accepted"


def test_without_a_trace_calls_still_tell_their_crankbacks(tmp_path):
    (run,) = runs_in(run_into(tmp_path, SCENARIO | {"capture": False}) / "report.html")
    assert not run["captured"] and not run["calls"][0]["rungs"]
    assert [block["cause"] for block in run["calls"][0]["attempts"][0]["blocks"]] == ["bandwidth"]


@pytest.mark.parametrize(
    ("name", "old", "new", "error"),
    [
        ("summary.json", '"format": 1', '"format": 2', "needs a newer qosnet"),
        ("summary.json", '"format"', "format", "summary.json: is not as qosnet wrote it"),
        ("summary.json", '"acceptance"', '"a"', "missing 'acceptance'"),
        ("events.jsonl", '"rate_bps"', '"rate"', r"events.jsonl:\d+: .* field `rate_bps`"),
        ("events.jsonl", '"n3"', '"elsewhere"', "unknown node 'elsewhere'"),
        ("tables.json", '"premium"', '"p"', "tables.json: is not as qosnet wrote it"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_stays(copy, name, old, new, error):
    (copy / name).write_text((copy / name).read_text().replace(old, new))
    before = (copy / "report.html").read_bytes()
    with pytest.raises(InputError, match=error):
        write_report(copy)
    assert (copy / "report.html").read_bytes() == before


def test_the_command(busy, copy, tmp_path):
    done = qosnet("report", busy, copy, "--json", cwd=tmp_path)
    assert json.loads(done.stdout) == {"path": "comparison.html"}
    assert [run["label"] for run in runs_in(tmp_path / "comparison.html")] == [busy.name, "copy"]
    refused = qosnet("report", tmp_path)
    assert refused.returncode == 2 and "not a run folder" in refused.stderr
    results = (copy / "calls.csv").read_bytes()
    assert qosnet("report", copy, "--out", copy / "calls.csv").returncode == 2
    assert (copy / "calls.csv").read_bytes() == results


def test_total_loss_is_a_failure_and_a_call_released_under_it_is_not_pending(tmp_path):
    events = [
        {"at": "0s", "call": {"id": "c", "from": "n0", "to": "n1", "rate": "1Mbps"}},
        {"at": "1s", "impair": {"link": ["n0", "n1"], "loss": "100%"}},
        {"at": "2s", "release": {"id": "c", "by": "destination"}},
        {"at": "6s", "impair": {"link": ["n0", "n1"], "loss": "1%"}},
        {"at": "7s", "impair": {"link": ["n0", "n1"]}},
    ]
    (run,) = runs_in(run_into(tmp_path, {"topology": "ring:4", "events": events}) / "report.html")
    assert [each["outcome"] for each in run["calls"][0]["attempts"]] == ["accepted", "withdrawn"]
    kinds = [mark["kind"] for mark in run["marks"] if mark["kind"] != "note"]
    assert kinds == ["fail", "restore", "change"]


async def test_each_use_of_an_id_has_its_own_story(tmp_path):
    async with Lab("ring:4", backend="sim", out=tmp_path / "lab") as lab:
        await lab.call("n0", "n1", rate="1Mbps", id="v")
        await lab.fail("n0", "n1")
        await lab.sleep("1s")
        await lab.release("v")
        await lab.call("n2", "n3", rate="1Mbps", id="v")
    first, second = runs_in(tmp_path / "lab" / "report.html")[0]["calls"]
    assert (first["id"], second["id"]) == ("v", "v~2")
    assert first["attempts"][0]["outage"] > 0.05 and second["attempts"][0]["outage"] == 0
    assert len(first["rungs"]) >= 8 and len(second["rungs"]) == 3


def test_busiest_links_leave_out_the_warm_up_as_links_csv_does(tmp_path):
    (run,) = runs_in(run_into(tmp_path, BUSY | {"warmup": "2s"}) / "report.html")
    rows = read_sheet(tmp_path / "links.csv")
    shares = [int(row["mean_reserved_bps"]) / int(row["capacity_bps"]) for row in rows]
    assert max(shares) > 0.1 and run["mean_loads"] == pytest.approx(shares, abs=1e-5)


def test_expectations_are_answered_in_their_own_units(tmp_path):
    expect = ["calls.acceptance < 50%", "call.c1.setup_s < 1500ms", "call.c1.rate_bps > 1kbps"]
    (run,) = runs_in(run_into(tmp_path, SCENARIO | {"expect": expect}) / "report.html")
    found = [each["found"] for each in run["expectations"]]
    assert (found[0], found[1][-3:], found[2]) == ("50%", " ms", "30,000 kbps")


def test_an_unknown_id_is_refused(copy):
    with pytest.raises(InputError, match=r"no call or burst has the id 'nmed'.*named"):
        write_report(copy, pinned=["nmed"])
