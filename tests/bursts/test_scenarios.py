import csv
import json
from pathlib import Path

import pytest
from burst_rig import network
from real_backends import needs_mininet

from qosnet.emulation import run
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.trace.decoding import Decoder
from qosnet.emulation.trace.reader import open_capture
from qosnet.topologies import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
SQUARE = network("SI ID SB BD")
BURST = {"route": list("SID"), "rate": "20Mbps", "hold": "50ms"}


def rows_of(result):
    with (result.folder / "bursts.csv").open() as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def play(tmp_path, backend="sim", topology=SQUARE, **scenario):
    result = run({"topology": topology, **scenario}, backend=backend, out=tmp_path / "run")
    assert result.passed, result.summary
    return result


@pytest.mark.parametrize("name", ["bypass", "short-bursts", "virtual-path"])
def test_examples(name):
    summary = run(EXAMPLES / f"{name}.yaml", backend="sim").summary
    assert summary["passed"]
    assert summary["expectations"]


def test_rows_and_summary(tmp_path):
    events = [
        {"at": "0s", "burst": BURST | {"id": "early"}},
        {"at": "1s", "occupy": {"link": ["I", "D"], "rate": "90Mbps"}},
        {"at": "2s", "burst": BURST | {"id": "=long"}},
        {
            "at": "3s",
            "burst": {"from": "B", "to": "D", "rate": "8Mbps", "packets": 5, "form": "short"},
        },
        {"at": "4s", "burst": BURST | {"id": "big", "rate": "1Gbps"}},
        {"at": "5s", "burst": BURST | {"id": "cut", "hold": "1s"}},
        {"at": "5.5s", "fail": {"node": "S"}},
        {"at": "6s", "burst": BURST | {"id": "dead"}},
    ]
    result = play(tmp_path, events=events, warmup="1s")
    rows = rows_of(result)
    long = rows["'=long"]
    assert [json.loads(long[key]) for key in ("path", "planned", "links")] == [
        list("SBD"),
        list("SID"),
        [2, 3],
    ]
    assert [float(long[key]) for key in ("deflections", "start_s", "end_s")] == [1, 2.004, 2.054]
    assert (rows["b1"]["end_s"], rows["b1"]["packets_delivered"]) == ("3.005", "5")
    assert (rows["cut"]["outcome"], rows["cut"]["end_s"]) == ("accepted", "5.5")
    assert [rows[name]["cause"] for name in ("big", "dead")] == ["bandwidth", "source_down"]
    bursts = result.summary["bursts"]
    keys = ("offered", "accepted", "deflected", "success", "packets_sent", "packets_lost")
    assert [bursts[key] for key in keys] == [5, 3, 2, 0.6, 5, 0]


def test_a_seed_offers_the_same_bursts_under_every_setting(tmp_path):
    load = [{"bursts": {"per_second": 300, "rate": "10Mbps..60Mbps", "hold": "50ms"}}]
    offers, successes = [], []
    for bypass in ("off", "eager"):
        result = play(tmp_path / bypass, load=load, duration="2s", protocols={"bypass": bypass})
        keys = ("source", "destination", "rate_bps", "offered_s")
        offers.append({name: [row[key] for key in keys] for name, row in rows_of(result).items()})
        successes.append(result.summary["bursts"]["success"])
    assert offers[0] == offers[1]
    assert len(offers[0]) == pytest.approx(600, abs=75)
    assert successes[0] < successes[1]
    assert run(result.folder, backend="sim").summary["bursts"] == result.summary["bursts"]


def test_lost_packets_are_counted(tmp_path):
    burst = {"route": ["S", "I"], "form": "unreserved", "rate": "8Mbps", "packets": 1000}
    events = [{"at": "0s", "impair": {"link": "all", "loss": "20%"}}, {"at": "0s", "burst": burst}]
    bursts = play(tmp_path, events=events, duration="2s").summary["bursts"]
    assert bursts["packets_lost"] == pytest.approx(200, abs=40)
    assert (bursts["packets_sent"], bursts["rejected_by_cause"]["lost"]) == (1000, 1)


def test_a_route_picks_among_parallel_links(tmp_path):
    burst = BURST | {"route": list("ABC"), "index": [1, 0]}
    result = play(tmp_path, topology=network("AB AB BC"), events=[{"at": "0s", "burst": burst}])
    assert json.loads(rows_of(result)["b1"]["links"]) == [1, 2]


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("burst", BURST | {"route": list("SD")}, "no link joins"),
        ("burst", BURST | {"route": ["S"]}, "a route lists from 2"),
        ("burst", BURST | {"route": list("SIS")}, "both ends"),
        ("burst", BURST | {"route": ["S", "Z"]}, "unknown node"),
        ("burst", BURST | {"from": "S", "to": "D"}, "either route or from"),
        ("burst", BURST | {"route": None, "from": "S"}, "`from` and `to`"),
        ("burst", BURST | {"index": [0, 1]}, "first has index 0"),
        ("burst", BURST | {"hold": None}, "how long it lasts"),
        ("burst", BURST | {"rate": "0"}, "more than zero"),
        ("burst", BURST | {"packets": 126}, "only 125 fit"),
        ("burst", BURST | {"form": "short", "hold": "1000s"}, "the most is 100,000"),
        ("burst", BURST | {"packet_size": "1500B"}, "more than 1000B"),
        ("burst", BURST | {"circuit": 1}, "virtual_path"),
        ("burst", BURST | {"route": None, "virtual_path": "v9"}, "no earlier"),
        ("virtual_path", {"route": list("SID"), "load": "50%"}, "bypasses: loaded"),
        ("virtual_path", {}, "give a `route`"),
        ("close_path", "v9", "no earlier"),
    ],
)
def test_bad_events(kind, body, message):
    with pytest.raises(InputError, match=rf"events\.0\.{kind}.*{message}"):
        read_scenario({"topology": SQUARE, "events": [{"at": "0s", kind: body}]})


REAL = ["sim", pytest.param("mininet", marks=needs_mininet)]


@pytest.mark.parametrize("backend", REAL)
def test_the_trace_shows_a_deflection(tmp_path, backend):
    events = [
        {"at": "0s", "occupy": {"link": ["I", "D"], "rate": "90Mbps"}},
        {"at": "1s", "burst": BURST},
    ]
    result = play(tmp_path, backend, events=events, expect=["burst.b1.path == [S, B, D]"])
    with open_capture(result.folder / "trace.pcapng") as capture:
        decoder = Decoder(capture)
        passages = sorted(decoder.passages(), key=lambda passage: passage.time_ns)
    story = []
    for passage in passages:
        link = decoder.name(passage.sender) + decoder.name(passage.receiver)
        if passage.type in ("burst_reserve", "burst_ack"):
            story.append((link, passage.type, "".join(map(decoder.name, passage.message.route))))
        elif passage.type == "neighbour_load" and link == "IS":
            story.append((link, passage.type, max(each.load for each in passage.message.links)))
    assert list(dict.fromkeys(story)) == [
        ("IS", "neighbour_load", 0),
        ("IS", "neighbour_load", 90_000_000),
        ("SB", "burst_reserve", "SBD"),
        ("BD", "burst_reserve", "SBD"),
        ("DB", "burst_ack", "SBD"),
        ("BS", "burst_ack", "SBD"),
    ]


@pytest.mark.parametrize("backend", REAL)
def test_the_audit_is_clean_after_loss_and_crashes(tmp_path, backend):
    terms = {"per_second": 40, "rate": "40Mbps", "hold": "150ms", "packets": 3}
    result = play(
        tmp_path,
        backend,
        "triangular:3x3",
        capacity="100Mbps",
        duration="2s",
        protocols={"deflections": 2},
        events=[
            {"at": "0s", "virtual_path": {"id": "v", "from": "n0", "to": "n8"}},
            {"at": "0.1s", "impair": {"link": "all", "loss": "20%"}},
            {"at": "0.6s", "fail": {"node": "n4"}},
            {"at": "1.0s", "restore": {"node": "n4"}},
            {"at": "1.4s", "fail": {"node": "n1"}},
        ],
        load=[
            *({"bursts": terms | {"form": form}} for form in ("long", "short", "unreserved")),
            {"bursts": terms | {"virtual_path": "v"}},
        ],
    )
    assert set(result.summary["audit"].values()) == {0}
    assert result.summary["bursts"]["deflected"] > 0
    assert len(rows_of(result)) == result.summary["bursts"]["offered"] > 250
